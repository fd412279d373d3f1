"""Calling code on emulated arrays as it is, and emulating it only if it would leave their format.

Code that is written for emulated arrays thus keeps its meaning: ``0.1`` is a Python float there.
"""

import weakref
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType

import numpy as np

from mpemu._array import Array
from mpemu._programs.mathematics import MATH_FUNCTIONS
from mpemu._programs.objects import BINARY, is_generated
from mpemu._programs.runtime import Runtime
from mpemu._programs.sourceless import with_emulated_names
from mpemu._programs.values import EMULATED, Call, Policy, Value, leaves

# NumPy does not look for emulated numbers inside a list that is given to one of these.
_OF_LISTS = {np.array, np.asarray, np.sum, np.prod, np.mean, np.dot, np.linalg.norm}
_MOST_KEPT = 256


class _Watcher(Runtime):
    """Changes nothing, and notes whether emulated numbers are turned into floats by the way."""

    leaves_format = False

    def number(self, value: Value) -> Value:
        return value

    operand = indexed = keyed = owner = target = shown = number

    def decorator(self, function: Value) -> Call:
        return function

    def literal(self, text: str) -> Value:
        return complex(text) if text.endswith("j") else float(text)

    def attribute(self, value: Value, name: str) -> Value:
        return getattr(value, name)

    def binary(self, name: str, a: Value, b: Value) -> Value:
        return BINARY[name](a, b)

    def callee(self, function: Value) -> Call:
        kind = type(function)
        if kind is FunctionType:
            if function not in self._callees:
                rewritten = self.is_own(function) and self.rewritten(function)
                if not rewritten or rewritten is function or len(self._callees) > _MOST_KEPT:
                    return rewritten or function
                self._callees[function] = rewritten
            return self._callees[function]
        if kind is MethodType and type(function.__func__) is FunctionType:
            return MethodType(self.callee(function.__func__), function.__self__)
        if kind is partial:
            return partial(self.callee(function.func), *function.args, **function.keywords)
        if kind in (type(len), type(np.sum)) and (
            function in MATH_FUNCTIONS or function in _OF_LISTS
        ):
            return partial(self._watched, function)
        if self.is_own(function) and not isinstance(function, type):
            return self.callee(function.__call__) if callable(function) else function
        return function

    def _watched(self, function: Call, /, *given: Value, **named: Value) -> Value:
        lost = [x for x in given if function in MATH_FUNCTIONS or isinstance(x, list | tuple)]
        self.leaves_format |= any(isinstance(x, EMULATED) for x in leaves(lost))
        return function(*given, **named)

    def default(self, code: Value, value: Value) -> Value:
        return value


class _Emulator(Runtime):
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
            if not (self._is_refused or watcher.leaves_format):
                return result
            if stream:
                # A seed gives the same bits, whether or not this is the first call.
                stream.used = drawn
        run = _Emulator(x.arithmetic, Policy(strict=self._is_refused))
        try:
            result = run.callee(self.function)(x.copy(), *(y.copy() for y in others))
        finally:
            run.close()
        self.is_emulated = True
        return result
