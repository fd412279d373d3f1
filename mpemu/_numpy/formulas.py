"""Element-wise NumPy functions that are short formulas in others, with each step rounded."""

from collections.abc import Callable

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import Function, implements, implements_each
from mpemu._events import uncounted
from mpemu._format import MAX_T, Format
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.ranges import in_range, with_headroom
from mpemu._types import ArrayLike, OptionalArray


def _constant(arithmetic: Arithmetic, formula: Callable[[Arithmetic], Array]) -> Array:
    """Return a constant rounded once, from a value with 64 more bits."""
    with uncounted():
        value = formula(Arithmetic(Format(min(arithmetic.format.t + 64, MAX_T))))
    return arithmetic.full((), value)


@implements_each(np.deg2rad, np.radians, np.rad2deg, np.degrees)
def _angle_unit(ufunc: np.ufunc, arithmetic: Arithmetic, x: ArrayLike) -> Array:
    def factor(wide: Arithmetic) -> Array:
        return wide.pi / 180 if ufunc in (np.deg2rad, np.radians) else 180 / wide.pi

    x = emulated(arithmetic, x, ufunc.__name__)
    return in_range(lambda x: x * _constant(x.arithmetic, factor), x, low=-6, high=6)


@implements(np.sinc)
def _sinc(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    def formula(x: Array) -> Array:
        y = x.arithmetic.pi * x
        return np.divide(np.sin(y), y, out=np.ones_like(y), where=y != 0)

    return with_headroom(formula, emulated(arithmetic, x, "sinc"), bits=2)


@implements_each(np.logaddexp, np.logaddexp2)
def _logaddexp(ufunc: np.ufunc, arithmetic: Arithmetic, x1: ArrayLike, x2: ArrayLike) -> Array:
    """The larger operand plus log1p(exp(-|x1 - x2|))."""

    def formula(a: Array, b: Array) -> Array:
        # Equal infinities have no difference.
        gap = -abs(np.subtract(a, b, out=None, where=a != b))
        if ufunc is np.logaddexp:
            return np.maximum(a, b) + np.log1p(np.exp(gap))
        log2e = _constant(a.arithmetic, lambda wide: 1 / np.log(wide.array(2)))
        return np.maximum(a, b) + np.log1p(np.exp2(gap)) * log2e

    return with_headroom(formula, *(emulated(arithmetic, x, ufunc.__name__) for x in (x1, x2)))


@implements(np.heaviside, rounds=False)
def _heaviside(arithmetic: Arithmetic, x1: ArrayLike, x2: ArrayLike) -> Array:
    x = emulated(arithmetic, x1, "heaviside")
    return np.where(x == 0, emulated(arithmetic, x2, "heaviside"), np.maximum(np.sign(x), 0))


implements(np.fix)(lambda arithmetic, x: np.trunc(emulated(arithmetic, x, "fix")))


@implements(np.modf)
def _modf(arithmetic: Arithmetic, x: ArrayLike) -> tuple[Array, Array]:
    x = emulated(arithmetic, x, "modf")
    whole = np.trunc(x)
    return np.copysign(np.subtract(x, whole, out=None, where=x != whole), x), whole


@implements(np.nan_to_num)
def _nan_to_num(
    arithmetic: Arithmetic,
    x: ArrayLike,
    copy: bool = True,
    nan: ArrayLike = 0,
    posinf: OptionalArray = None,
    neginf: OptionalArray = None,
) -> Array:
    x = emulated(arithmetic, x, "nan_to_num")
    largest = emulated(arithmetic, arithmetic.format.max, "nan_to_num")
    result = x.copy() if copy else x
    fills = nan, largest if posinf is None else posinf, -largest if neginf is None else neginf
    for where, fill in zip((np.isnan(x), np.isposinf(x), np.isneginf(x)), fills, strict=True):
        np.copyto(result, fill, where=where)
    return result


# The coefficients of cos(kπs), for s from -1 to 1.
_WINDOWS = {
    np.hanning: ("0.5", "0.5"),
    np.hamming: ("0.54", "0.46"),
    np.blackman: ("0.42", "0.5", "0.08"),
}


@implements_each(*_WINDOWS, np.bartlett)
def _window(function: Function, arithmetic: Arithmetic, M: int) -> Array:
    if M < 2:
        return arithmetic.ones(max(M, 0))
    s = np.linspace(arithmetic.full((), -1), 1, M)
    if function is np.bartlett:
        return 1 - abs(s)
    return np.stack(
        [c * np.cos(k * arithmetic.pi * s) for k, c in enumerate(_WINDOWS[function])]
    ).sum(0)
