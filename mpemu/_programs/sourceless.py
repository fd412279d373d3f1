"""What can still be done for a function that has no source."""

import math
import sys
from types import FunctionType

import numpy as np

from mpemu._programs.callees import copied
from mpemu._programs.values import Call, Value, Values


class _Module:
    def __init__(self, module: object, swap: Call) -> None:
        self.__module, self.__swap = module, swap

    def __getattr__(self, name: str) -> object:
        return self.__swap(getattr(self.__module, name))


def with_emulated_names(run: Values, function: FunctionType) -> Call:
    """Copy `function` into a copy of its globals, whose functions are those that `run` calls.

    So ``np.zeros`` and ``math.sqrt`` stay in the format. Literals and ``1 / k`` are plain floats.
    """
    original = function.__globals__
    names = dict(original)

    def swap(value: Value) -> Value:
        if value is np or value is math or value is sys.modules["mpemu"]:
            return _Module(value, swap)
        if isinstance(value, FunctionType) and value.__globals__ is original:
            return copied(value, value.__code__, names, value.__closure__ or ())
        if type(value) in (FunctionType, type(len), type(np.sum)):
            return lambda *given, **named: run.callee(value)(*given, **named)
        return value

    names.update({name: swap(value) for name, value in original.items()})
    return swap(function)
