"""New arrays in the arithmetic of another: casts, the ``*_like`` functions, and ``like=``."""

from collections.abc import Callable
from fractions import Fraction
from math import ceil

import numpy as np
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import Function, implements, implements_each
from mpemu._dtype import arithmetic_for, dtype_kind
from mpemu._errors import InputError, whole_number
from mpemu._events import uncounted
from mpemu._format import Format
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.ranges import between, with_headroom
from mpemu._types import ArrayLike, OptionalArray, Order, ShapeLike

#: What makes a new array, by the kind of its dtype. Other kinds give plain arrays.
CONVERTERS: dict[str, Callable[[Arithmetic, ArrayLike, DTypeLike], Array]] = {
    "f": lambda arithmetic, values, dtype: arithmetic_for(arithmetic, dtype).array(values)
}


def converted(arithmetic: Arithmetic, values: ArrayLike, dtype: DTypeLike) -> Array:
    """Return a new array of `dtype`, where None means `arithmetic`."""
    if convert := CONVERTERS.get(dtype_kind(dtype)):
        return convert(arithmetic, values, dtype)
    return np.array(values, dtype)


def _constant(arithmetic: Arithmetic, values: ArrayLike, dtype: DTypeLike) -> Array:
    """Like `converted`, but with no bit flips, and perhaps no copy."""
    if dtype_kind(dtype) == "f" and arithmetic_for(arithmetic, dtype) is arithmetic:
        return emulated(arithmetic, values, "a new array")
    return converted(arithmetic, values, dtype)


def _laid_out(x: Array, order: Order | None) -> Array:
    return x.copy("F") if order == "F" else x


@implements(np.array)
def _array(
    arithmetic: Arithmetic,
    object: ArrayLike,
    dtype: DTypeLike = None,
    *,
    copy: bool | None = True,
    order: Order | None = "K",
    ndmin: int = 0,
) -> Array:
    target = arithmetic_for(arithmetic, dtype) if dtype_kind(dtype) == "f" else None
    if not isinstance(object, Array) or object.arithmetic != target:
        result = _laid_out(converted(arithmetic, object, dtype), order)
    elif copy or (order in ("C", "F") and not object.flags[order]):
        result = object.copy(order or "K")
    else:
        result = object
    if copy is False and result is not object:
        raise InputError("this array cannot be made without a copy")
    return result[(None,) * (ndmin - result.ndim)] if ndmin > result.ndim else result


@implements(np.asarray, np.asanyarray)
def _asarray(
    arithmetic: Arithmetic,
    a: ArrayLike,
    dtype: DTypeLike = None,
    order: Order | None = None,
    *,
    copy: bool | None = None,
) -> Array:
    return _array(arithmetic, a, dtype, copy=copy, order=order)


@implements_each(np.ascontiguousarray, np.asfortranarray)
def _contiguous(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, dtype: DTypeLike = None
) -> Array:
    order: Order = "F" if function is np.asfortranarray else "C"
    return _array(arithmetic, a, dtype, copy=None, order=order, ndmin=1)


@implements(np.astype)
def _astype(
    arithmetic: Arithmetic, x: Array, dtype: DTypeLike, order: Order = "K", *, copy: bool = True
) -> Array:
    result = _array(arithmetic, x, dtype, copy=copy or None, order=order)
    return result[()] if isinstance(result, np.ndarray) else result


@implements(np.full)
def _full(
    arithmetic: Arithmetic,
    shape: ShapeLike,
    fill_value: ArrayLike,
    dtype: DTypeLike = None,
    order: Order = "C",
) -> Array:
    return np.broadcast_to(_constant(arithmetic, fill_value, dtype), shape).copy(order)


@implements_each(np.zeros, np.empty, np.ones)
def _filled(
    function: Function,
    arithmetic: Arithmetic,
    shape: ShapeLike,
    dtype: DTypeLike = None,
    order: Order = "C",
) -> Array:
    if function is np.ones or dtype_kind(dtype) != "f":
        return _full(arithmetic, shape, int(function is np.ones), dtype, order)
    return _laid_out(arithmetic_for(arithmetic, dtype).zeros(shape), order)


def _layout(a: ArrayLike, order: Order, shape: ShapeLike | None) -> tuple[ShapeLike, Order]:
    """Return the shape and the order of an array like `a`."""
    if order in ("K", "A"):
        order = "F" if isinstance(a, Array) and a._stored.flags.fnc else "C"
    return np.shape(a) if shape is None else shape, order


@implements_each(np.zeros_like, np.empty_like, np.ones_like)
def _filled_like(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    dtype: DTypeLike = None,
    order: Order = "K",
    *,
    shape: ShapeLike | None = None,
) -> Array:
    shape, order = _layout(a, order, shape)
    return _filled(
        np.ones if function is np.ones_like else np.zeros, arithmetic, shape, dtype, order
    )


@implements(np.full_like)
def _full_like(
    arithmetic: Arithmetic,
    a: ArrayLike,
    fill_value: ArrayLike,
    dtype: DTypeLike = None,
    order: Order = "K",
    *,
    shape: ShapeLike | None = None,
) -> Array:
    shape, order = _layout(a, order, shape)
    return _full(arithmetic, shape, fill_value, dtype, order)


implements(np.imag)(lambda arithmetic, val: arithmetic.zeros(np.shape(val)))


@implements_each(np.eye, np.tri)
def _diagonals(
    function: Callable[..., np.ndarray],
    arithmetic: Arithmetic,
    N: int,
    M: int | None = None,
    k: int = 0,
    dtype: DTypeLike = None,
    order: Order = "C",
) -> Array:
    # NumPy passes on its default, `float`, which cannot be told from one that was asked for.
    dtype = None if dtype is float else dtype
    return _laid_out(_constant(arithmetic, function(N, M, k), dtype), order)


@implements(np.identity)
def _identity(arithmetic: Arithmetic, n: int, dtype: DTypeLike = None) -> Array:
    return _constant(arithmetic, np.eye(n), dtype)


@implements(np.arange)
def _arange(
    arithmetic: Arithmetic,
    start: ArrayLike,
    stop: OptionalArray = None,
    step: OptionalArray = None,
    dtype: DTypeLike = None,
) -> Array:
    """start + k·step, rounded once.

    The length is taken as NumPy takes it, in float64 and from plain arguments as they were given.
    """
    ends = (0, start) if stop is None else (start, stop)
    first, end, stride = map(_fraction, (*ends, 1 if step is None else step))
    if dtype_kind(dtype) in "iu":
        plain = (int(x) if x.denominator == 1 else float(x) for x in (first, end, stride))
        return np.arange(*plain, dtype=dtype)
    count = ceil((float(end) - float(first)) / float(stride))
    return _constant(arithmetic, [first + k * stride for k in range(count)], dtype)


def _fraction(x: ArrayLike) -> Fraction:
    value = x.item() if isinstance(x, np.generic | np.ndarray) else x
    return Fraction(*value.as_integer_ratio()) if isinstance(value, Array) else Fraction(value)  # type: ignore[arg-type]


@implements(np.linspace)
def _linspace(
    arithmetic: Arithmetic,
    start: ArrayLike,
    stop: ArrayLike,
    num: int = 50,
    endpoint: bool = True,
    retstep: bool = False,
    dtype: DTypeLike = None,
    axis: int = 0,
) -> Array | tuple[Array, Array]:
    """Each point is the exact start + k·(stop - start) / steps, rounded once."""
    if dtype is not None and dtype_kind(dtype) == "f":
        if (target := arithmetic_for(arithmetic, dtype)) is not arithmetic:
            start, stop = target.array(start), target.array(stop)
        arithmetic, dtype = target, None
    a, b = (emulated(arithmetic, x, "linspace") for x in (start, stop))
    a, b = np.broadcast_arrays(a, b)
    steps = whole_number("num", num, 0, 2**53 - 1) - bool(endpoint)
    points = between(a, b, np.arange(num).reshape(-1, *[1] * a.ndim), max(steps, 1))
    # Seeded programs rely on the number of draws: one for each step of NumPy's formula.
    arithmetic._engine.reserve(points.size + 2 * a.size)
    points[:1] = a
    if endpoint and num > 1:
        points[-1] = b
    points = np.moveaxis(points, 0, axis)
    if dtype is not None:
        points = converted(
            arithmetic, np.floor(points) if dtype_kind(dtype) in "iu" else points, dtype
        )
    if not retstep:
        return points
    if steps < 1:
        return points, arithmetic.full((), np.nan)
    return points, with_headroom(
        lambda a, b: between(np.zeros_like(a), b - a, np.ones(()), steps), a, b
    )


@implements(np.logspace)
def _logspace(
    arithmetic: Arithmetic,
    start: ArrayLike,
    stop: ArrayLike,
    num: int = 50,
    endpoint: bool = True,
    base: ArrayLike = 10,
    *,
    axis: int = 0,
) -> Array:
    """`base` to the power of each point of `linspace`."""
    given = (emulated(arithmetic, x, "logspace") for x in (start, stop, base))
    a, b, bases = np.broadcast_arrays(*given)
    return np.moveaxis(bases ** _linspace(arithmetic, a, b, num, endpoint), 0, axis)


@implements(np.geomspace)
def _geomspace(
    arithmetic: Arithmetic,
    start: ArrayLike,
    stop: ArrayLike,
    num: int = 50,
    endpoint: bool = True,
    *,
    axis: int = 0,
) -> Array:
    """start·(stop / start)^(k / steps), found with 40 more bits so that the points do not drift."""
    a, b = np.broadcast_arrays(*(emulated(arithmetic, x, "geomspace") for x in (start, stop)))
    if not (a.all() and b.all()):
        raise InputError("a geometric sequence cannot include zero")
    fmt = arithmetic.format
    wide = Arithmetic(Format(fmt.t + 40, max(fmt.emax + 1, 64), min(fmt._least_exponent, -64)))
    with uncounted():
        sign = np.sign(wide.array(a))
        low, high = (np.log2(wide.array(x) * sign) for x in (a, b))
        exact = sign * np.exp2(_linspace(wide, low, high, num, endpoint))
        exact[:1] = wide.array(a)
        if endpoint and num > 1:
            exact[-1] = wide.array(b)
    return np.moveaxis(arithmetic.array(exact), 0, axis)
