"""Keeps a function's new arrays, and its calls to `math`, inside the trace.

``np.zeros(n)`` has no traced argument by which NumPy could hand it over, and ``np.asarray`` and
``math.sqrt`` never ask. So the function runs as a copy, in a copy of its module's namespace, where
these names lead to traced versions. The user's module and NumPy itself are left as they are.
"""

import math
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

import mpemu
from mpemu._dispatch import HANDLERS, Function
from mpemu.analysis._diagnostics.trace.recorder import Recorder
from mpemu.analysis._diagnostics.trace.value import Traced, leaves

_Maker = Callable[..., np.ndarray]

_MAKERS = (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity)
_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
# NumPy does not look for traced numbers inside a list that is given to one of these.
_REDUCERS = (np.sum, np.prod, np.mean, np.var, np.std, np.max, np.min, np.cumsum, np.dot, np.sort)
_MATH = (
    *("sqrt", "cbrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "pow", "hypot"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh"),
    *("acosh", "atanh", "fabs", "copysign", "isnan", "isinf", "isfinite"),
)


class _Module:
    """A module, seen through `swap`."""

    def __init__(self, module: object, swap: Callable[[object], object]) -> None:
        self.__module, self.__swap = module, swap

    def __getattr__(self, name: str) -> object:
        return self.__swap(getattr(self.__module, name))


def rebound(function: Function, recorder: Recorder) -> Function:
    """Return a copy of `function` that sees the traced versions, as do its module's functions."""
    if isinstance(function, MethodType):
        return MethodType(rebound(function.__func__, recorder), function.__self__)
    if isinstance(function, partial):
        return partial(rebound(function.func, recorder), *function.args, **function.keywords)
    if not isinstance(function, FunctionType):
        return function
    versions, original = _traced_versions(recorder), function.__globals__
    namespace = dict(original)

    def swap(value: object) -> Any:
        if value is np or value is math or value is mpemu:
            return _Module(value, swap)
        if not isinstance(value, FunctionType) or value.__globals__ is not original:
            return versions.get(id(value), value)
        copy = FunctionType(
            value.__code__, namespace, value.__name__, value.__defaults__, value.__closure__
        )
        copy.__kwdefaults__, copy.__dict__ = value.__kwdefaults__, value.__dict__
        return copy

    namespace.update({name: swap(value) for name, value in original.items()})
    return swap(function)


def _traced_versions(recorder: Recorder) -> dict[int, Function]:
    """Map the identity of each function to the version that takes its place."""
    versions: dict[Function, Function] = {f: partial(_make, recorder, f) for f in _MAKERS}
    versions |= {f: partial(_convert, recorder, f) for f in _CONVERTERS}
    versions |= {f: partial(_reduce, recorder, f) for f in _REDUCERS}
    equivalents = {getattr(math, name): getattr(np, name) for name in _MATH}
    equivalents = {f: emulated for f, emulated in equivalents.items() if emulated in HANDLERS}
    equivalents |= {math.erf: mpemu.erf, mpemu.erf: mpemu.erf, mpemu.fma: mpemu.fma}
    versions |= {f: partial(_compute, recorder, f, emulated) for f, emulated in equivalents.items()}
    return {id(function): version for function, version in versions.items()}


def _make(recorder: Recorder, maker: _Maker, *arguments: object, **options: object) -> object:
    if maker is np.full and len(arguments) > 1 and isinstance(arguments[1], Traced):
        return recorder.convert(np.broadcast_to(arguments[1], arguments[0]))
    # What np.empty leaves in memory would count as overflow.
    plain = (np.zeros if maker is np.empty else maker)(*arguments, **options)
    return recorder.convert(plain) if plain.dtype == Traced.dtype else plain


def _convert(
    recorder: Recorder, converter: _Maker, values: object, dtype: object = None, **options: Any
) -> object:
    if not leaves(values, Traced) or np.dtype(dtype) != Traced.dtype:
        return _make(recorder, converter, values, dtype, **options)
    shares = not options.get("copy", converter is np.array)
    result = values if shares and isinstance(values, Traced) else recorder.convert(values)
    missing = options.get("ndmin", 0) - result.ndim
    return result[(None,) * missing] if missing > 0 else result


def _reduce(recorder: Recorder, reducer: Function, *arguments: object, **options: object) -> object:
    if arguments and isinstance(arguments[0], list | tuple) and leaves(arguments[0], Traced):
        arguments = recorder.convert(arguments[0]), *arguments[1:]
    return reducer(*arguments, **options)


def _compute(
    recorder: Recorder, original: Function, emulated: Function, *arguments: object
) -> object:
    if not leaves(arguments, Traced):
        return original(*arguments)
    if original is math.log and len(arguments) == 2:
        return np.log(arguments[0]) / np.log(recorder.convert(arguments[1]))
    if len(arguments) != getattr(emulated, "nin", len(arguments)):
        return original(*arguments)
    return recorder.elementwise(emulated, arguments, {})
