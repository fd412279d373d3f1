"""NumPy, as an emulated program calls it."""

import inspect
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from types import FunctionType, MethodType, ModuleType

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import HANDLERS, NEVER_ROUND, SPECIAL_HANDLERS, call_function, call_ufunc
from mpemu._dtype import DType, dtype_kind
from mpemu._engine.storage import DOUBLE
from mpemu._errors import UnsupportedError
from mpemu._programs.foreign import call_foreign, holds_floats, module_of, name_of, returns_floats
from mpemu._programs.objects import contents
from mpemu._programs.standard import REPLACEMENTS, replaces
from mpemu._programs.values import (
    EMULATED,
    Call,
    Value,
    Values,
    is_inexact,
    leaves,
    mapped,
)
from mpemu._proxy import Proxy

# Without an emulated argument these compute nothing: their floats are constants or data.
_SOURCES = {
    *("ones", "ndarray", "eye", "identity", "tri"),
    *("loadtxt", "genfromtxt", "load", "fromfile", "frombuffer", "fromstring"),
    *("indices", "fromregex"),
}
# These take a list of arrays first. For any other function a list is one array.
_OF_SEQUENCES = {
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block),
    *(np.select, np.choose, np.lexsort, np.linalg.multi_dot),
}
# The random draws that choose among given elements; and the leading parameters of some draws.
_CHOOSING = {"shuffle", "permutation", "permuted", "choice"}
_PARAMETERS = dict.fromkeys(_CHOOSING, ("x",)) | {
    "choice": ("a", "size", "replace", "p"),
    "multinomial": ("n", "pvals"),
}


def _is_dtype(value: Value) -> bool:
    is_scalar_type = isinstance(value, type) and issubclass(value, float | complex | np.inexact)
    return is_scalar_type or isinstance(value, np.dtype | DType)


def _operand(run: Values, value: Value) -> Value:
    """Return an argument in the format, with a list of numbers as an array."""
    value = contents(run, value)
    if isinstance(value, list | tuple):
        if not any(map(is_inexact, leaves(value))):
            return mapped(lambda x: _callback(run, x), value)
        if any(map(callable, value)):
            return _each(run, value)
        try:
            return run.array(value)
        except (ValueError, TypeError):
            return _each(run, value)
    if _is_dtype(value) and (kind := dtype_kind(value)) in "fc":
        return None if kind == "f" else complex
    value = run.number(value)
    is_other_array = not isinstance(value, EMULATED) and hasattr(type(value), "__array__")
    if is_other_array and holds_floats(value) and not isinstance(value, np.ma.MaskedArray):
        return run.array(value)
    return _callback(run, value)


def _callback(run: Values, value: Value) -> Value:
    return run.callee(value) if isinstance(value, FunctionType | MethodType) else value


def _each(run: Values, values: Value) -> Value:
    if not isinstance(values, list | tuple):
        return _operand(run, values)
    items = [(_each if isinstance(x, list) and _is_nested(x) else _operand)(run, x) for x in values]
    return items if isinstance(values, list) else tuple(items)


def _is_nested(values: list[Value]) -> bool:
    return any(getattr(x, "ndim", 0) for x in values)


def call_numpy(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    """Call a function of NumPy's in the format, or else as foreign code."""
    if len(arguments) == getattr(function, "nin", None) and not keywords:
        operands = list(map(run.read, arguments))
        if function in HANDLERS and all(type(x) is Array for x in operands):
            return function(*operands)
    if "dtype" in keywords and isinstance(keywords["dtype"], str):
        keywords["dtype"] = np.dtype(keywords["dtype"])
    owner = getattr(function, "__self__", None)
    ufunc = owner if isinstance(owner, np.ufunc) else function
    name = getattr(function, "__name__", "")
    is_special = isinstance(function, np.ufunc) and name in SPECIAL_HANDLERS
    # The result keeps a table's labels, by which the operands are matched too.
    of_tables = isinstance(function, np.ufunc) and any(hasattr(type(x), "loc") for x in arguments)
    if of_tables or not (ufunc in HANDLERS or is_special or name in _SOURCES):
        return _not_emulated(function, run, arguments, keywords)
    given = [(_each if function in _OF_SEQUENCES else _operand)(run, x) for x in arguments]
    named = {k: (_each if type(x) is tuple else _operand)(run, x) for k, x in keywords.items()}
    if any(isinstance(x, EMULATED) for x in leaves((given, named))):
        if function in NEVER_ROUND:
            # The result may be a view, through which a constant would be changed.
            given = [x.copy() if isinstance(x, EMULATED) and not x.ndim else x for x in given]
        try:
            result = _dispatched(function, run, given, named)
        except UnsupportedError as error:
            if "is not emulated" not in str(error):
                raise
            return call_foreign(
                run, function, arguments, keywords, "is not emulated with these arguments"
            )
        return mapped(run.number, result) if isinstance(result, np.ndarray) else result
    with np.errstate(all="ignore"):
        result = function(*mapped(run.exported, arguments), **mapped(run.exported, keywords))
    if not any(map(is_inexact, leaves(result))):
        return result
    if name not in _SOURCES:
        # Integers gave floats, as in np.sqrt(2).
        return run.make(partial(_computed, function, given, named))
    if name == "ndarray" and "buffer" not in keywords:
        result = np.zeros_like(result)
    return mapped(lambda x: run.array(x) if is_inexact(x) else x, result)


def _dispatched(function: Call, run: Values, given: list[Value], named: dict[str, Value]) -> Value:
    """Call `function`, also where NumPy would not look at the argument that is emulated."""
    if any(isinstance(x, Proxy) for x in leaves((given, named))):
        return function(*given, **named)
    return _computed(function, given, named, run.arithmetic)


def _computed(
    function: Call, given: list[Value], named: dict[str, Value], arithmetic: Arithmetic
) -> Value:
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc):
        return call_ufunc(arithmetic, owner, function.__name__, given, named)
    if isinstance(function, np.ufunc):
        inputs, outs = given[: function.nin], given[function.nin :]
        outs += [None] * (function.nout - len(outs)) if outs else []
        named = {"out": tuple(outs), **named} if outs else named
        return call_ufunc(arithmetic, function, "__call__", inputs, named)
    return call_function(arithmetic, function, given, named)


def _not_emulated(function: Call, run: Values, arguments: tuple, keywords: dict) -> Value:
    result = call_foreign(run, function, arguments, keywords)
    is_computed = not any(map(holds_floats, leaves((arguments, keywords))))
    if is_computed and not isinstance(result, list | dict | Iterator) and returns_floats(result):
        run.left_format(name_of(function))
    return result


@replaces(np.diag)
def _diag(function: Call, run: Values, v: Value, k: int = 0) -> Value:
    """A plain program gets a view of the diagonal, where an emulated array gives a copy."""
    v = _operand(run, v)
    return call_numpy(np.diagonal if np.ndim(v) == 2 else function, run, v, k)


@replaces(np.put, np.putmask, np.place, np.put_along_axis, np.copyto, np.fill_diagonal)
@replaces(np.insert, np.pad, np.piecewise)
def _storing(function: Call, run: Values, /, *given: Value, **named: Value) -> Value:
    """These cast values to the dtype of their first argument, so integers stay integers."""
    if not (given and type(given[0]) is np.ndarray and given[0].dtype.kind in "iub"):
        return call_numpy(function, run, *given, **named)
    given, named = mapped(lambda x: _truncated(run, x, given[0].dtype), (given, named))
    return function(*given, **named)


def _truncated(run: Values, value: Value, dtype: np.dtype) -> Value:
    value = _callback(run, run.number(value))
    return np.asarray(value, dtype) if isinstance(value, EMULATED) else value


def method(run: Values, array: np.ndarray, name: str) -> Call:
    """Return what replaces a method of a plain array of integers, which may give floats."""
    if name == "astype":
        return partial(REPLACEMENTS[np.astype], run, array)
    if name in ("mean", "std", "var", "dot", "sum", "cumsum", "prod", "clip", "searchsorted"):
        return partial(call_numpy, getattr(np, name), run, array)
    return getattr(array, name)


def draw(generator_method: Call, run: Values, /, *given: Value, **named: Value) -> Value:
    """Draw at random. Elements are chosen by their indices, and so keep all their digits."""
    name = generator_method.__name__
    by_position = dict(zip(_PARAMETERS.get(name, ()), given, strict=False))
    given, named = given[len(by_position) :], by_position | named
    for key in ("p", "pvals"):
        if named.get(key) is not None:
            named[key] = _normalized(run, named[key])
    key = "a" if name == "choice" else "x"
    if name not in _CHOOSING or key not in named or "out" in named:
        return call_foreign(run, generator_method, given, named)
    population = named.pop(key)
    if name == "shuffle" and isinstance(population, list):
        return generator_method(population, **named)
    if not isinstance(x := _operand(run, population), EMULATED):
        return call_foreign(run, generator_method, (population, *given), named)
    indices = np.arange(x.size).reshape(x.shape)
    chosen = call_foreign(run, generator_method, (indices, *given), named)
    if name != "shuffle":
        return x.reshape(-1)[chosen]
    x[...] = x.reshape(-1)[indices]
    return None


def _normalized(run: Values, probabilities: Value) -> np.ndarray:
    """Rounded probabilities do not sum to 1 as closely as NumPy demands."""
    p = np.asarray(mapped(run.exported, run.current(probabilities)))
    is_near = p.ndim == 1 and abs(p.sum() - 1) <= len(p) * 2 * run.arithmetic.u
    return p / p.sum() if is_near else p


def is_numpys(function: Value) -> bool:
    """Whether `function` is a function of NumPy's, or any ufunc, and not a method or a class."""
    if isinstance(function, np.ufunc) or function is np.ndarray:
        return True
    is_function = inspect.isroutine(function) or hasattr(function, "_implementation")
    is_method = not isinstance(getattr(function, "__self__", None), ModuleType | None)
    return module_of(function).partition(".")[0] == "numpy" and is_function and not is_method


def call_method(method: Call, run: Values, /, *given: Value, **named: Value) -> Value:
    """Call a method of an emulated array."""
    if method.__name__ == "view" and (given or named):
        if isinstance(kind := [*given, *named.values()][-1], type) and issubclass(kind, np.ndarray):
            return call_foreign(run, np.ndarray.view, (method.__self__, *given), named)  # type: ignore[attr-defined]
        raise UnsupportedError("an emulated array has no view of another type; see mpemu.encode")
    if isinstance(named.get("dtype"), str):
        named["dtype"] = np.dtype(named["dtype"])
    arguments = [_operand(run, x) for x in given]
    return method(*arguments, **{name: _operand(run, x) for name, x in named.items()})


def is_draw(function: Value) -> bool:
    return module_of(function).startswith("numpy.random") and not isinstance(function, type)


def quotient(a: Value, b: Value, arithmetic: Arithmetic) -> Array:
    """Divide integers, or arrays of them, exactly and round once, as Python does."""
    from mpemu._engine.engine import move

    if np.ndim(a) == np.ndim(b) == 0 and b and (a or b > 0):
        return arithmetic.array(Fraction(int(a), int(b)))
    engine = arithmetic._engine
    a, b = (move(np.array(x, np.float64), DOUBLE, engine.storage) for x in (a, b))
    return wrap(arithmetic, engine.apply("divide", a, b, members=False))
