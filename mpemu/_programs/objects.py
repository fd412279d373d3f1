"""The user's objects, whose special methods and properties Python would call without rewriting."""

import copy
import dataclasses
import inspect
import operator
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import FunctionType, MethodType

import numpy as np

from mpemu._array import Array
from mpemu._programs.values import EMULATED, Call, Value, Values, mapped

_OPERATORS = (
    *("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul"),
    *("and", "or", "xor", "lshift", "rshift"),
)
_SWAPPED = {"lt": "gt", "gt": "lt", "le": "ge", "ge": "le", "eq": "eq", "ne": "ne"}
#: Python's binary operators, by the names of their methods.
BINARY: dict[str, Call] = {
    name: getattr(operator, f"__{name}__")
    for name in (*_OPERATORS, *(f"i{name}" for name in _OPERATORS), *_SWAPPED)
}
#: The functions that call one special method of their first argument.
SPECIAL: dict[str, Call] = {
    **{name: getattr(operator, name) for name in ("neg", "pos", "invert", "contains", "index")},
    **{name: getattr(operator, name) for name in ("getitem", "setitem", "delitem")},
    **{f.__name__: f for f in (abs, bool, complex, float, format, hash, int, iter, len)},
    **{f.__name__: f for f in (next, repr, reversed, round, str, delattr)},
}


def _lookup(value: object, name: str) -> Value:
    """Return what the class of `value` holds under `name`, or None."""
    classes = type(value).__mro__
    if isinstance(value, super):
        classes = value.__self_class__.__mro__  # type: ignore[attr-defined]
        classes = classes[classes.index(value.__thisclass__) + 1 :]  # type: ignore[attr-defined]
    for kind in classes:
        if name in kind.__dict__:
            return kind.__dict__[name]
    return None


def own_method(run: Values, value: object, name: str) -> Call | None:
    """Return the emulated method of `value`, unbound, if it is one that the user wrote."""
    method = _lookup(value, name)
    is_emulated = _is_written(method) and (run.is_own(method) or is_derived(method))
    return run.callee(method) if is_emulated else None


def is_derived(method: Value) -> bool:
    """Whether an abstract container or `total_ordering` makes `method` of the user's methods."""
    if type(method) is not FunctionType:
        return False
    module = method.__globals__.get("__name__")
    return module == "collections.abc" or (
        module == "functools" and "_from_" in method.__qualname__
    )


def call_derived(
    run: Values, method: Call, value: Value, /, *given: Value, **named: Value
) -> Value:
    return unwrapped(method(run.operand(value), *given, **named))


def operate(run: Values, name: str, a: Value, b: Value) -> Value:
    """Apply a binary operator by the user's methods, in Python's order; or else NotImplemented."""
    plain = name[1:] if name[1:] in _OPERATORS else name
    tries = [(a, plain, b), (b, _SWAPPED.get(name, f"r{plain}"), a)]
    if type(a) is not type(b) and isinstance(b, type(a)):
        tries.reverse()
    for first, method_name, second in [(a, name, b)] * (name != plain) + tries:
        method = own_method(run, first, f"__{method_name}__")
        if method and (result := method(first, second)) is not NotImplemented:
            return result
    return NotImplemented


def special(run: Values, name: str, value: Value, *arguments: Value) -> Value:
    """Call the special method `name` of the user's object, as Python would."""
    if method := own_method(run, value, f"__{name}__"):
        result = method(value, *arguments)
    elif name == "str" and _lookup(value, "__str__") is object.__str__:
        result = special(run, "repr", value)
    elif (
        name == "format"
        and _lookup(value, "__format__") is object.__format__
        and not any(arguments)
    ):
        result = special(run, "str", value)
    elif name == "iter" and not _lookup(value, "__iter__") and _lookup(value, "__getitem__"):
        result = _by_index(run, value)
    elif name == "getitem" and _lookup(value, "__getitem__") is dict.__getitem__:
        result = Keyed(run, value).__getitem__(*arguments)
    elif name in SPECIAL:
        result = SPECIAL[name](value, *arguments)
    else:
        result = getattr(value, f"__{name}__")(*arguments)
    return Instance(run, result) if name == "iter" and run.is_own(result) else result


def contents(run: Values, value: Value) -> Value:
    """Return `value` as NumPy is to read it, with arrays and lists for the user's containers."""
    if isinstance(value, list | tuple):
        if {float, int}.issuperset(map(type, value)):
            return value
        items = [contents(run, item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if not run.is_own(value):
        return run.number(value) if run.mirrors.holds(value) else value
    if own_method(run, value, "__array__"):
        return special(run, "array", value)
    is_sequence = _lookup(value, "__getitem__") and _lookup(value, "__len__")
    is_ready = hasattr(value, "__array__") or isinstance(value, Mapping)
    return contents(run, list(Instance(run, value))) if is_sequence and not is_ready else value


def _by_index(run: Values, value: object) -> Iterator[Value]:
    try:
        for index in range(2**63):
            yield special(run, "getitem", value, index)
    except IndexError:
        return


def get_attribute(run: Values, value: Value, name: str) -> Value:
    found = _lookup(value, name)
    owner = value.__self__ if isinstance(value, super) else value  # type: ignore[attr-defined]
    if isinstance(found, property) and run.is_own(found.fget):
        return run.callee(found.fget)(owner)
    if isinstance(found, cached_property) and name not in vars(owner):
        return vars(owner).setdefault(name, run.callee(found.func)(owner))
    if (
        found is not None
        and (getter := own_method(run, found, "__get__"))
        and (_lookup(found, "__set__") or name not in getattr(owner, "__dict__", ()))
    ):
        return getter(found, owner, type(owner))
    if (
        found is None
        and name not in getattr(owner, "__dict__", ())
        and (fallback := own_method(run, value, "__getattr__"))
    ):
        return fallback(owner, name)
    return getattr(value, name)


def set_attribute(run: Values, value: Value, name: str, new: Value) -> None:
    found = _lookup(value, name)
    if setter := own_method(run, value, "__setattr__"):
        setter(value, name, new)
    elif isinstance(found, property) and run.is_own(found.fset):
        run.callee(found.fset)(value, new)
    elif found is not None and (setter := own_method(run, found, "__set__")):
        setter(found, value, new)
    else:
        setattr(value, name, new)


def construct(run: Values, kind: type, /, *arguments: Value, **keywords: Value) -> Value:
    """Make an instance of the user's class."""
    new: Call = kind.__new__
    if new is object.__new__:
        value = new(kind)
    else:
        value = (run.callee(new) if _is_written(new) else new)(kind, *arguments, **keywords)
    if isinstance(value, kind) and (kind.__init__ is not object.__init__ or new is object.__new__):  # type: ignore[misc]
        initializer = type(value).__init__
        (run.callee(initializer) if run.is_own(initializer) else initializer)(
            value, *arguments, **keywords
        )
    return value


def is_generated(function: FunctionType) -> bool:
    """Whether `function` is a special method that `dataclass` or `namedtuple` has written."""
    code = getattr(inspect.unwrap(function), "__code__", function.__code__)
    by_dataclass = code.co_qualname.startswith("__create_fn__")
    return by_dataclass or str(function.__globals__.get("__name__")).startswith("namedtuple_")


def _is_written(function: Call) -> bool:
    return type(function) is FunctionType and not is_generated(function)


def initialize_dataclass(
    run: Values, generated: Call, value: Value, /, *arguments: Value, **keywords: Value
) -> None:
    """Do what a `generated` ``__init__`` does, with factories and ``__post_init__`` emulated."""
    kind = next(x for x in type(value).__mro__ if vars(x).get("__init__") is generated)
    given = inspect.signature(generated).bind(value, *arguments, **keywords).arguments
    stored, passed = {x.name for x in dataclasses.fields(kind)}, []
    parameters = inspect.signature(generated).parameters
    for name, field in vars(kind)["__dataclass_fields__"].items():
        item = given.get(name, field.default)
        if item is dataclasses.MISSING and field.default_factory is not dataclasses.MISSING:
            item = run.callee(field.default_factory)()
        if name not in stored:
            passed += [item] * (name in parameters)
        elif item is not dataclasses.MISSING and vars(kind)["__dataclass_params__"].frozen:
            object.__setattr__(value, name, item)
        elif item is not dataclasses.MISSING:
            set_attribute(run, value, name, item)
    if hasattr(kind, "__post_init__"):
        run.callee(value.__post_init__)(*passed)


def with_fields(convert: Call, value: Value) -> Value:
    """Copy an instance of a dataclass, and apply `convert` to all that is in its fields."""
    value = copy.copy(value)
    for name in (x.name for x in dataclasses.fields(value) if hasattr(value, x.name)):
        object.__setattr__(value, name, mapped(convert, getattr(value, name)))
    return value


class _StandIn:
    __slots__ = ("_held",)

    def __init__(self, run: Values, value: object) -> None:
        object.__setattr__(self, "_held", (run, value))


def _held(stand_in: _StandIn) -> tuple[Values, Value]:
    return object.__getattribute__(stand_in, "_held")


def unwrapped(value: Value) -> Value:
    return _held(value)[1] if type(value) is Instance else value


class Instance(_StandIn):
    """Stands in for the user's object during one operation, and calls its emulated methods."""

    __slots__ = ()

    def __setattr__(self, name: str, new: object) -> None:
        set_attribute(*_held(self), name, new)

    def __getattr__(self, name: str) -> Value:
        run, value = _held(self)
        found = get_attribute(run, value, name)
        return run.callee(found) if isinstance(found, MethodType) else found

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """The standard library asks which kind of container it has been given."""
        return next((x for x in (Mapping, Sequence) if isinstance(_held(self)[1], x)), Instance)

    # NumPy would take an object with a length for a sequence.
    __array_ufunc__ = None


def stored_key(run: Values, mapping: dict, key: Value) -> Value:
    """Return the key of `mapping` that stands for the same constant as `key`, or else `key`."""
    if not isinstance(key, (float, *EMULATED)) or key in mapping:
        return key
    if isinstance(key, float):
        forms = [run.number(key), run.array(repr(float(key)))]
    else:
        forms = [run.exported(key)] if run.original(key) is not key else []
    return next((form for form in forms if form in mapping), key)


class Keyed(_StandIn):
    """Stands in for a dictionary, in which a key such as ``0.1`` is found rounded or not."""

    __slots__ = ()

    def __contains__(self, key: Value) -> bool:
        return stored_key(*_held(self), key) in _held(self)[1]

    def __getitem__(self, key: Value) -> Value:
        run, mapping = _held(self)
        key = stored_key(run, mapping, key)
        if type(mapping) is not dict and key not in mapping:
            if missing := own_method(run, mapping, "__missing__"):
                return missing(mapping, key)
            if isinstance(mapping, defaultdict) and mapping.default_factory:
                mapping[key] = run.callee(mapping.default_factory)()
        return mapping[key]

    def __setitem__(self, key: Value, new: Value) -> None:
        _held(self)[1][stored_key(*_held(self), key)] = new

    def __delitem__(self, key: Value) -> None:
        del _held(self)[1][stored_key(*_held(self), key)]


class Reshaped(_StandIn):
    """Stands in for an emulated array in ``a.shape = ...``."""

    __slots__ = ()

    def __setattr__(self, name: str, new: Value) -> None:
        run, array = _held(self)
        new = contents(run, new)
        if name == "flat":
            array[...] = np.resize(run.array(new), array.shape)
        elif name != "shape":
            setattr(array, name, new)
        elif isinstance(array, Array):
            array._stored = array._stored.reshape(new)
        else:
            array.__dict__.update(vars(array.reshape(new)))


class Target(_StandIn):
    """Stands in for `a` in ``a[i] += b`` and ``a.i += b``, so that Python keeps its own order."""

    __slots__ = ()

    def __getitem__(self, key: object) -> "_Updated":
        run, value = _held(self)
        return _Updated(run, run.indexed(value)[key])

    def __setitem__(self, key: object, new: object) -> None:
        run, value = _held(self)
        holder = run.indexed(value)
        # Other containers hold `new` itself, but these read its elements.
        if isinstance(holder, EMULATED) or (type(holder) is np.ndarray and holder.dtype != object):
            new = contents(run, new)
        elif isinstance(value, list) and isinstance(key, slice):
            new = run.operand(new)
        holder[key] = new

    def __getattribute__(self, name: str) -> "_Updated":
        run, value = _held(self)
        return _Updated(run, run.attribute(value, name))

    def __setattr__(self, name: str, new: object) -> None:
        run, value = _held(self)
        setattr(run.owner(value), name, new)


class _Updated(_StandIn):
    __slots__ = ()


def _forward(name: str) -> Call:
    def method(self: Instance, *arguments: object) -> Value:
        run, value = _held(self)
        return special(run, name, value, *map(unwrapped, arguments))

    return method


def _forward_binary(name: str) -> Call:
    def method(self: _StandIn, other: object) -> Value:
        run, value = _held(self)
        return run.binary(name, value, unwrapped(other))

    return method


for _name in _SWAPPED:
    setattr(Instance, f"__{_name}__", _forward_binary(_name))
for _name in (*SPECIAL, "enter", "exit", "aenter", "aexit"):
    setattr(Instance, f"__{_name}__", _forward(_name))
for _name in _OPERATORS:
    setattr(_Updated, f"__i{_name}__", _forward_binary(f"i{_name}"))
