"""What an emulated program calls in the place of each function."""

import functools
from collections.abc import Hashable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain
from operator import attrgetter, itemgetter, methodcaller
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MethodDescriptorType,
    MethodType,
    ModuleType,
)
from typing import NewType

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._dispatch import HANDLERS
from mpemu._numpy.elementwise import erf, fma
from mpemu._programs import arrays, creation, objects
from mpemu._programs.foreign import call_foreign, module_of
from mpemu._programs.mathematics import apply
from mpemu._programs.rewrite import Template, bound, is_rewritten, template_of
from mpemu._programs.source import is_users
from mpemu._programs.standard import REPLACEMENTS, as_text, by_key, on_iterable, plain_type
from mpemu._programs.values import EMULATED, Call, Policy, Value, Values, mapped

# These hold, pass on or rearrange any object, so they are given emulated values as they are.
_TRANSPARENT = {
    *("builtins", "collections", "_collections", "itertools", "functools", "_functools", "heapq"),
    *("_heapq", "bisect", "_bisect", "copy", "dataclasses", "operator", "_operator", "typing"),
    *("abc", "_abc", "enum", "contextlib", "types", "inspect", "queue", "_queue", "weakref", "re"),
    *("_thread", "_io", "io", "pathlib", "sys", "warnings", "importlib", "asyncio", "_asyncio"),
}
# These call the user's functions with the values that they were given.
_SCHEDULERS = {"threading", "concurrent", "multiprocessing", "timeit", "atexit"}
# The methods of those, and of queues, whose only number is a timeout.
_WAITING = {"wait", "join", "acquire", "result", "get"}
_CHOOSERS = {"choice", "shuffle", "sample", "choices"}
# The methods of containers that read the items of their argument.
_READERS = {"extend", "extendleft", "update", "fromkeys", "_make"}
LRU_CACHE = type(functools.lru_cache(len))
_NAMED = (FunctionType, BuiltinFunctionType, type, np.ufunc, type(np.sum), LRU_CACHE)


def native() -> AbstractContextManager[None]:
    """Inside emulated code, run a block on plain floats. Elsewhere it does nothing.

    Use it for bookkeeping, such as a count of steps or a timing. Arguments, globals and literals
    have their unrounded values in the block, and computed values their nearest floats.
    """
    return nullcontext()


class Callees(Values):
    """The user's functions are rewritten, those of the libraries replaced, and the rest foreign."""

    def __init__(self, arithmetic: Arithmetic, policy: Policy) -> None:
        super().__init__(arithmetic, policy)
        self._callees: dict[object, Call] = {}
        self._own_classes: dict[type, bool] = {}

    def close(self) -> None:
        """Write the program's updates into the plain arrays that it was given."""
        self.mirrors.write_back()
        self.mirrors.clear()
        # The garbage collector cannot see a cycle through code, which these hold.
        self._callees.clear()

    def is_own(self, value: Value) -> bool:
        kind = type(value)
        if kind is FunctionType:
            names = value.__globals__
            return is_users(str(names.get("__name__")), names.get("__file__"), self.policy.include)
        if kind is LRU_CACHE:
            return self.is_own(value.__wrapped__)
        kind = value if isinstance(value, type) else kind
        if (known := self._own_classes.get(kind)) is None:
            known = is_users(str(kind.__module__), None, self.policy.include)
            self._own_classes[kind] = known
        return known

    def decorator(self, function: Value) -> Call:
        if module_of(function).startswith("numba."):
            return lambda decorated: decorated
        return self.callee(function) if self.is_own(function) else function

    def callee(self, function: Value) -> Call:
        if self._native and self.is_native():
            return self._native_callee(function)
        if type(function) is MethodType:
            return self._method(function)
        owner = function.__self__ if type(function) is BuiltinFunctionType else None
        if owner is not None and not isinstance(owner, ModuleType):
            return self._builtin_method(function, owner)
        if not isinstance(function, _NAMED):
            return self._callable_object(function)
        if (known := self._callees.get(function)) is None:
            known = self._function(function)
            if known is not function:
                self._callees[function] = known
        return known

    def _native_callee(self, function: Value) -> Call:
        sees_frame = any(function is f for f in (super, locals, globals, vars, eval, exec, native))
        if sees_frame or isinstance(getattr(function, "__self__", None), (list, dict, *EMULATED)):
            return function
        return lambda *given, **named: call_foreign(self, function, given, named)

    def _method(self, method: MethodType) -> Call:
        function, owner = method.__func__, method.__self__
        if self.is_own(function) or self.is_own(getattr(function, "__wrapped__", None)):
            return MethodType(self.callee(function), owner)
        if objects.is_derived(function):
            return partial(objects.call_derived, self, function, owner)
        if not isinstance(owner, EMULATED):
            return self._other(method)
        if method.__name__ == "astype":
            return partial(REPLACEMENTS[np.astype], self, owner)
        if method.__name__ == "tolist":
            return partial(_as_list, owner)
        if method.__name__ == "item":
            return lambda *index: (
                (owner.reshape(-1) if len(index) == 1 else owner)[index].reshape(()).copy()
            )
        return partial(arrays.call_method, method, self)

    def _builtin_method(self, method: BuiltinFunctionType, owner: Value) -> Call:
        name = method.__name__
        if isinstance(owner, str) and name.startswith("format"):
            return partial(as_text, method, self)
        if isinstance(owner, list) and name == "sort":
            return partial(by_key, list.sort, self, owner)
        if isinstance(owner, np.ufunc):
            return partial(arrays.call_numpy, method, self)
        if type(owner) is np.ndarray and owner.dtype.kind in "iubOU":
            return arrays.method(self, owner, name)
        if isinstance(owner, dict) and name in ("get", "pop", "setdefault"):
            return lambda key, *rest: method(objects.stored_key(self, owner, key), *rest)
        if owner is chain and name == "from_iterable":
            return lambda iterables: method(map(self.operand, self.operand(iterables)))
        if isinstance(owner, list | dict | type):
            return partial(on_iterable, method, self) if name in _READERS else method
        return self._other(method)

    def _callable_object(self, function: Value) -> Call:
        if isinstance(function, partial):
            return partial(self.callee(function.func), *function.args, **function.keywords)
        if isinstance(function, itemgetter | attrgetter | methodcaller):
            return partial(on_iterable, function, self)
        if type(function) is MethodDescriptorType and function.__objclass__ in (np.ndarray, float):
            name = function.__name__
            return lambda x, *given, **named: self.callee(self.attribute(x, name))(*given, **named)
        if isinstance(function, np.vectorize):
            return partial(creation.call_vectorized, function, self)
        if self.is_own(function) and (call := objects.own_method(self, function, "__call__")):
            return MethodType(call, function)
        if type(function).__module__.startswith("numba.") and hasattr(function, "py_func"):
            return self.callee(function.py_func)
        is_transparent = isinstance(function, NewType) or not callable(function)
        return function if is_transparent else self._other(function)

    def _function(self, function: Value) -> Call:
        if function is native:
            return self.native
        if function in REPLACEMENTS:
            return partial(REPLACEMENTS[function], self)
        if function in HANDLERS:
            return partial(arrays.call_numpy, function, self)
        if objects.is_derived(function):
            return partial(objects.call_derived, self, function)
        if type(function) is LRU_CACHE and self.is_own(function):
            # The results of one run are no results of another, or of the plain function.
            inner = self.callee(function.__wrapped__)
            cached = functools.lru_cache(**function.cache_parameters())
            return function if inner is function.__wrapped__ else cached(inner)
        if isinstance(function, type) and self.is_own(function):
            is_plain = type(function).__call__ is type.__call__
            return partial(objects.construct, self, function) if is_plain else function
        if type(function) is FunctionType and self.is_own(function):
            return self.rewritten(function) or self.without_source(function)
        if type(function) is FunctionType and self.is_own(getattr(function, "__wrapped__", None)):
            return self._decorated(function)
        return self._other(function)

    def _other(self, function: Value) -> Call:
        """Return what replaces a function that is not the user's."""
        is_key = isinstance(function, Hashable) and not isinstance(function, MethodType)
        if is_key and function in REPLACEMENTS:
            return partial(REPLACEMENTS[function], self)
        module = module_of(function)
        package = module.partition(".")[0]
        if function is erf or function is fma:
            return lambda *given: apply(function, *(self.array(self.number(x)) for x in given))
        if module.startswith("mpemu.linalg"):
            return lambda *given, **named: function(*map(self.number, given), **named)
        if package == "mpemu":
            return lambda *given, **named: function(*self.current(given), **self.current(named))
        name = getattr(function, "__name__", "")
        if (package == "random" and name in _CHOOSERS) or (
            package in _TRANSPARENT and name in _READERS
        ):
            return partial(on_iterable, function, self)
        if package in _SCHEDULERS | {"queue", "_queue"} and name in _WAITING:
            return lambda *given, **named: function(
                *mapped(self.exported, given), **mapped(self.exported, named)
            )
        if package in _TRANSPARENT:
            return function
        if package in _SCHEDULERS:
            return partial(self._schedule, function)
        if arrays.is_draw(function):
            return partial(arrays.draw, function, self)
        if arrays.is_numpys(function):
            return partial(arrays.call_numpy, function, self)
        return lambda *given, **named: call_foreign(self, function, given, named)

    def _schedule(self, function: Call, /, *given: Value, **named: Value) -> Value:
        def emulated(x: Value) -> Value:
            is_own = isinstance(x, partial | MethodType) or (callable(x) and self.is_own(x))
            return self.callee(x) if is_own else x

        if "timeout" in named:
            named["timeout"] = self.exported(named["timeout"])
        return function(*map(emulated, given), **{k: emulated(x) for k, x in named.items()})

    def _decorated(self, wrapper: FunctionType) -> Call:
        """Emulate the user's function inside a library's decorator, such as `contextmanager`."""
        if hasattr(wrapper, "dispatch") and hasattr(wrapper, "registry"):  # singledispatch
            return lambda first, *rest, **named: self.callee(wrapper.dispatch(plain_type(first)))(
                first, *rest, **named
            )
        inner = wrapper.__wrapped__  # type: ignore[attr-defined]
        cells = wrapper.__closure__ or ()
        if not any(cell.cell_contents is inner for cell in cells):
            return self._other(wrapper)
        closure = [CellType(self.callee(inner)) if x.cell_contents is inner else x for x in cells]
        return copied(wrapper, wrapper.__code__, wrapper.__globals__, tuple(closure))

    def namespace(self, function: FunctionType) -> dict[str, Value]:
        """Return the globals with which `function` runs."""
        return function.__globals__

    def rewritten(self, function: FunctionType) -> FunctionType | None:
        """Return a copy of `function` that runs in this runtime, or None if it has no source."""
        code = function.__code__
        if is_rewritten(code) and code.co_consts[-2] is self:
            return function
        if (template := template_of(code, function.__globals__)) is None:
            return None
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        closure = tuple(cells[name] for name in template.code.co_freevars)
        result = copied(function, bound(template, self), self.namespace(function), closure)
        if not template.defaults:
            return result
        defaults, keywords = list(result.__defaults__ or ()), dict(result.__kwdefaults__ or {})
        for key, default in template.defaults:
            holder: Value = keywords if isinstance(key, str) else defaults
            holder[key] = self.default(default, holder[key])
        result.__defaults__, result.__kwdefaults__ = tuple(defaults), keywords
        return result

    def default(self, code: CodeType, value: Value) -> Value:
        """Evaluate a default argument anew: a float from its text, and a cache as empty."""
        if not isinstance(value, float | complex | tuple | list | dict):
            return value
        names: dict[str, Value] = {}
        exec(bound(Template(code), self), names)
        return names["default"]

    def without_source(self, function: FunctionType) -> Call:
        """Return what runs in the place of a function of the user's that has no source."""
        if not objects.is_generated(function):
            return lambda *given, **named: call_foreign(self, function, given, named, NO_SOURCE)
        if function.__name__ == "__init__":
            return partial(objects.initialize_dataclass, self, function)
        return function


NO_SOURCE = "has no source that Python can find, or its file has changed since it was imported"


def copied(
    function: FunctionType, code: Value, names: dict[str, Value], closure: tuple
) -> FunctionType:
    result = FunctionType(code, names, function.__name__, function.__defaults__, closure)
    result.__kwdefaults__, result.__dict__ = function.__kwdefaults__, function.__dict__
    result.__qualname__ = function.__qualname__
    return result


def _as_list(array: Value) -> Value:
    return [_as_list(row) for row in array] if array.ndim else array
