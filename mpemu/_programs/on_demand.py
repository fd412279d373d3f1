"""Calling code on emulated arrays as it is, and emulating it only if it would leave their format.

Code that is written for emulated arrays thus keeps its meaning: ``0.1`` is a Python float there.
"""

import weakref
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._programs.mathematics import MATH_FUNCTIONS
from mpemu._programs.objects import BINARY, is_generated
from mpemu._programs.runtime import Runtime
from mpemu._programs.sourceless import with_emulated_names
from mpemu._programs.values import EMULATED, Call, Policy, Value, is_inexact, leaves

# NumPy does not look for emulated numbers inside a list that is given to one of these.
_OF_LISTS = {np.array, np.asarray, np.sum, np.prod, np.mean, np.dot, np.linalg.norm}
_WATCHED = {*MATH_FUNCTIONS, *_OF_LISTS, float, abs, sum, min, max, pow}
_MOST_KEPT = 256


class _Watcher(Runtime):
    """Changes nothing, and notes whether emulated numbers are turned into floats by the way.

    ``float(x)`` and ``plain[i] = x`` may serve a log, so they count only once such a float, or one
    that is computed from it, meets an emulated number again.
    """

    leaves_format = False

    def __init__(self, arithmetic: Arithmetic, policy: Policy) -> None:
        super().__init__(arithmetic, policy)
        #: The floats and plain arrays of this call that came from emulated numbers, by identity.
        self.converted: dict[int, Value] = {}

    def is_converted(self, value: Value) -> bool:
        return id(_base(value)) in self.converted

    def note(self, value: Value) -> None:
        self.converted[id(_base(value))] = _base(value)

    def followed(self, result: Value, *operands: Value) -> Value:
        """Return `result`, and note whether it depends on a converted operand."""
        if self.converted and any(map(self.is_converted, leaves(operands))):
            if isinstance(result, EMULATED):
                self.leaves_format = True
            elif is_inexact(result):
                self.note(result)
        return result

    def number(self, value: Value) -> Value:
        return value

    operand = keyed = owner = shown = number

    def indexed(self, value: Value) -> Value:
        if type(value) is np.ndarray:
            return _Items(self, value) if value.dtype.kind in "fc" else value
        return _Items(self, value) if self.converted and isinstance(value, EMULATED) else value

    target = indexed

    def pattern(self, kind: type) -> type:
        return kind

    def negated(self, value: Value) -> Value:
        return self.followed(-value, value)

    def decorator(self, function: Value) -> Call:
        return function

    def literal(self, text: str) -> Value:
        return complex(text) if text.endswith("j") else float(text)

    def attribute(self, value: Value, name: str) -> Value:
        return getattr(value, name)

    def binary(self, name: str, a: Value, b: Value) -> Value:
        return self.followed(BINARY[name](a, b), a, b)

    def callee(self, function: Value) -> Call:
        kind = type(function)
        if kind is FunctionType:
            if function not in self._callees:
                rewritten = self.is_own(function) and self.rewritten(function)
                if not rewritten or rewritten is function or len(self._callees) > _MOST_KEPT:
                    return rewritten or function
                self._callees[function] = rewritten
            return self._callees[function]
        if kind is MethodType and function.__func__ is Array.item:
            return partial(self._watched, function)
        if kind is MethodType and type(function.__func__) is FunctionType:
            return MethodType(self.callee(function.__func__), function.__self__)
        if kind is partial:
            return partial(self.callee(function.func), *function.args, **function.keywords)
        if kind in (np.ufunc, type(np.sum)) or (
            kind in (type(len), type)
            and (function in _WATCHED or self.is_converted(getattr(function, "__self__", None)))
        ):
            return partial(self._watched, function)
        if self.is_own(function) and not isinstance(function, type):
            return self.callee(function.__call__) if callable(function) else function
        return function

    def _watched(self, function: Call, /, *given: Value, **named: Value) -> Value:
        if function in MATH_FUNCTIONS or function in _OF_LISTS:
            lost = [x for x in given if function in MATH_FUNCTIONS or isinstance(x, list | tuple)]
            self.leaves_format |= any(isinstance(x, EMULATED) for x in leaves(lost))
        result = function(*given, **named)
        if type(function) is MethodType or (
            function is float and given and isinstance(given[0], EMULATED)
        ):
            self.note(result)
        return self.followed(result, getattr(function, "__self__", None), given, named)

    def default(self, code: Value, value: Value) -> Value:
        return value


def _base(value: Value) -> Value:
    return value.base if type(value) is np.ndarray and value.base is not None else value


class _Items:
    """Stands in for an array that is indexed, to see what is read from it and stored in it."""

    def __init__(self, watcher: _Watcher, array: Value) -> None:
        self.__dict__.update(_watcher=watcher, _array=array)

    def __getitem__(self, key: Value) -> Value:
        return self._watcher.followed(self._array[key], self._array)

    def __setitem__(self, key: Value, new: Value) -> None:
        self._array[key] = new
        self._watcher.followed(self._array, new)
        if type(self._array) is np.ndarray and any(isinstance(x, EMULATED) for x in leaves(new)):
            self._watcher.note(self._array)

    def __delitem__(self, key: Value) -> None:
        del self._array[key]

    def __getattr__(self, name: str) -> Value:
        return getattr(self._array, name)

    def __setattr__(self, name: str, new: Value) -> None:
        setattr(self._array, name, new)


class Emulator(Runtime):
    """A runtime in which a function without source runs `with_emulated_names`."""

    def without_source(self, function: FunctionType) -> Call:
        if is_generated(function):
            return super().without_source(function)
        return with_emulated_names(self, function)


class OnDemand:
    """A function of emulated arrays, which is emulated from the first call that needs it."""

    def __init__(self, function: Call) -> None:
        self.function = function
        self.is_emulated = self._is_refused = False
        self._watcher: _Watcher | None = None

    def __call__(self, accepts: Callable[[Value], bool], x: Array, *others: Value) -> Value:
        """Call the function on copies. `accepts` tells whether a result is in the format."""
        if not self.is_emulated:
            if self._watcher is None:
                self._watcher = _Watcher(x.arithmetic, Policy())
                weakref.finalize(self, self._watcher.close)
            watcher, stream = self._watcher, x.arithmetic._stream
            drawn = stream.used if stream else 0
            try:
                result = watcher.callee(self.function)(x.copy(), *(y.copy() for y in others))
                self._is_refused = not accepts(result)
            except TypeError:
                self._is_refused = True
            finally:
                watcher.converted.clear()
            if not (self._is_refused or watcher.leaves_format):
                return result
            if stream:
                # A seed gives the same bits, whether or not this is the first call.
                stream.used = drawn
        run = Emulator(x.arithmetic, Policy(strict=self._is_refused))
        try:
            result = run.callee(self.function)(x.copy(), *(y.copy() for y in others))
        finally:
            run.close()
        self.is_emulated = True
        return result
