"""NumPy's functions bound to an arithmetic, and the arrays that they hand to a library."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._complex.array import ComplexArray
from mpemu._dispatch import HANDLERS, Function, call_function, call_ufunc
from mpemu._dtype import DType


class Integers(NDArrayOperatorsMixin):
    """Integers or truth values that belong to an arithmetic's namespace, and act as NumPy's do.

    Libraries refuse to combine arrays of two namespaces, and an ndarray is always of NumPy's.
    A quotient of two is emulated.
    """

    __array_priority__ = 5500

    def __init__(self, values: np.ndarray, arithmetic: Arithmetic) -> None:
        self._values, self._arithmetic = np.asarray(values), arithmetic

    def __array_namespace__(self, *, api_version: str | None = None) -> object:
        return self._arithmetic.zeros(()).__array_namespace__(api_version=api_version)  # type: ignore[attr-defined]

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype, copy=copy)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return call(self._arithmetic, function, *inputs, **options)

    def __getattr__(self, name: str) -> object:
        return getattr(object.__getattribute__(self, "_values"), name)

    def __getitem__(self, key: object) -> "Integers":
        return Integers(self._values[_unwrapped(key)], self._arithmetic)

    def __setitem__(self, key: object, value: object) -> None:
        self._values[_unwrapped(key)] = value

    def __len__(self) -> int:
        return len(self._values)

    def __int__(self) -> int:
        return int(self._values)

    def __bool__(self) -> bool:
        return bool(self._values)

    def __index__(self) -> int:
        return operator.index(self._values)

    def __float__(self) -> float:
        return float(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


def _comparison(name: str) -> Callable[[Array, object], Any]:
    return lambda self, other: _handed_over(self.arithmetic, getattr(Array, name)(self, other))


class _Member(Array):
    """An array whose comparisons give `Integers`. What is computed from it is a usual `Array`."""

    __slots__ = ()
    __lt__, __le__, __eq__ = map(_comparison, ("__lt__", "__le__", "__eq__"))
    __gt__, __ge__, __ne__ = map(_comparison, ("__gt__", "__ge__", "__ne__"))
    __hash__ = Array.__hash__


def _handed_over(arithmetic: Arithmetic, result: object) -> object:
    if isinstance(result, tuple | list):
        items = [_handed_over(arithmetic, item) for item in result]
        return result._make(items) if hasattr(result, "_make") else type(result)(items)
    if type(result) is Array:
        member = object.__new__(_Member)
        member.arithmetic, member._stored = result.arithmetic, result._stored
        return member
    is_whole = isinstance(result, np.ndarray | np.generic) and result.dtype.kind in "biu"
    return Integers(result, arithmetic) if is_whole else result


def _unwrapped(value: object) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return value._values if isinstance(value, Integers) else value


def _holds(test: Callable[[object], bool], value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds(test, item) for item in value)
    return test(value)


def _is_emulated(value: object) -> bool:
    return isinstance(value, Array | ComplexArray | DType)


def call(arithmetic: Arithmetic, function: Function, /, *given: object, **named: object) -> Any:
    """Call a NumPy function, in `arithmetic` unless operands and result are all plain integers."""
    arguments, options = _unwrapped(given), {k: _unwrapped(v) for k, v in named.items()}
    is_plain = not _holds(_is_emulated, [*arguments, *options.values()])
    if is_plain or function not in HANDLERS:
        with np.errstate(all="ignore"):
            result = function(*arguments, **options)
        if not (is_plain and _holds(lambda x: np.asarray(x).dtype.kind in "fcO", result)):
            return _handed_over(arithmetic, result)
    if isinstance(function, np.ufunc):
        result = call_ufunc(arithmetic, function, "__call__", arguments, options)
    else:
        result = call_function(arithmetic, function, arguments, options)
    return _handed_over(arithmetic, result)


@dataclass(frozen=True)
class Functions:
    """The functions of a module of NumPy, which compute in `arithmetic` whatever they are given."""

    arithmetic: Arithmetic
    module: ModuleType = np

    def __getattr__(self, name: str) -> Callable[..., Any]:
        found = None if name.startswith("_") else getattr(self.module, name, None)
        if found is None or not callable(found) or isinstance(found, type):
            raise AttributeError(f"the emulated namespace has no {name!r}")
        return partial(call, self.arithmetic, found)
