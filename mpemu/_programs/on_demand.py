"""Calling code on emulated arrays as it is, and emulating it only if it would leave their format.

Code that is written for emulated arrays thus keeps its meaning: ``0.1`` is a Python float there.
"""

from collections.abc import Sequence
from functools import partial
from types import FunctionType, MethodType

import numpy as np

from mpemu._array import Array
from mpemu._programs.objects import is_generated
from mpemu._programs.runtime import Runtime
from mpemu._programs.sourceless import with_emulated_names
from mpemu._programs.standard import MATH_FUNCTIONS
from mpemu._programs.objects import BINARY
from mpemu._programs.values import EMULATED, Call, Policy, Value, leaves

# NumPy does not look for emulated numbers inside a list that is given to one of these.
_OF_LISTS = {np.array, np.asarray, np.sum, np.prod, np.mean, np.dot, np.linalg.norm}


class _Watcher(Runtime):
    """Changes nothing, and notes whether emulated numbers are turned into floats by the way."""

    leaves_format = False

    def number(self, value: Value) -> Value:
        return value

    operand = indexed = target = shown = decorator = number

    def literal(self, text: str) -> Value:
        return complex(text) if text.endswith("j") else float(text)

    def attribute(self, value: Value, name: str) -> Value:
        return getattr(value, name)

    def binary(self, name: str, a: Value, b: Value) -> Value:
        return BINARY[name](a, b)

    def callee(self, function: Value) -> Call:
        kind = type(function)
        if kind is FunctionType:
            return self.is_own(function) and self.rewritten(function) or function
        if kind is MethodType and type(function.__func__) is FunctionType:
            return MethodType(self.callee(function.__func__), function.__self__)
        if kind is partial:
            return partial(self.callee(function.func), *function.args, **function.keywords)
        if kind in (type(len), type(np.sum)) and (function in MATH_FUNCTIONS or function in _OF_LISTS):
            return partial(self._watched, function)
        if self.is_own(function) and not isinstance(function, type):
            return self.callee(getattr(function, "__call__", None)) or function  # noqa: B004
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


def call_as_it_is(function: Call, arguments: Sequence[Array]) -> tuple[Value, bool]:
    """Return the result of `function`, and whether it gave emulated numbers to `math` or the like."""
    run = _Watcher(arguments[0].arithmetic, Policy())
    return run.callee(function)(*arguments), run.leaves_format


def call_emulated(function: Call, arguments: Sequence[Array], strict: bool) -> Value:
    """Return the result of `function` emulated in the arithmetic of its first argument."""
    run = _Emulator(arguments[0].arithmetic, Policy(strict=strict))
    try:
        return run.callee(function)(*arguments)
    finally:
        run.close()
