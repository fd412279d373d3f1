"""Signs, comparisons, extremes and sorting, none of which round."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements, implements_each
from mpemu._engine.storage import DOUBLE
from mpemu._errors import InputError
from mpemu._events import COUNTERS, uncounted
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.reductions import reduction_terms, selected
from mpemu._types import ArrayLike, Axis, OptionalArray, ShapeLike


@implements_each(np.signbit, np.isnan, np.isfinite, np.isinf, rounds=False)
def _classify(ufunc: np.ufunc, arithmetic: Arithmetic, x: ArrayLike) -> np.ndarray:
    storage, data = arithmetic._storage, arithmetic._operand(x, "a test")
    if ufunc is np.isinf:
        return ~(storage.isfinite(data) | storage.isnan(data))
    return getattr(storage, ufunc.__name__)(data)


def all_finite(x: Array) -> bool:
    """Return ``np.isfinite(x).all()``, in a quarter of its time on a short array."""
    return x.arithmetic._storage.all_finite(x._stored)


implements(np.isposinf, rounds=False)(lambda arithmetic, x: np.isinf(x) & ~np.signbit(x))
implements(np.isneginf, rounds=False)(lambda arithmetic, x: np.isinf(x) & np.signbit(x))


@implements_each(np.any, np.all, np.count_nonzero, rounds=False)
@implements_each(np.nonzero, np.flatnonzero, np.argwhere, rounds=False)
def _on_nonzero(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, *arguments: object, **options: object
) -> object:
    return function(np.asarray(a, bool), *arguments, **options)


@implements_each(np.logical_and, np.logical_or, np.logical_xor, np.logical_not, rounds=False)
def _logical(ufunc: np.ufunc, arithmetic: Arithmetic, *operands: ArrayLike) -> np.ndarray:
    return ufunc(*(np.asarray(x, bool) for x in operands))


def _signed(arithmetic: Arithmetic, data: np.ndarray, negative: np.ndarray) -> Array:
    storage = arithmetic._storage
    if not arithmetic.format.signed_zero:
        negative = negative & ~storage.iszero(data)
    return wrap(arithmetic, storage.with_sign(data, negative))


@implements(np.negative, rounds=False)
def _negative(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    data = arithmetic._operand(x, "negative")
    if arithmetic.format.signed_zero:
        return wrap(arithmetic, arithmetic._storage.negated(data))
    return _signed(arithmetic, data, ~arithmetic._storage.signbit(data))


implements(np.real, rounds=False)(lambda arithmetic, val: emulated(arithmetic, val, "real"))
implements(np.real_if_close, rounds=False)(lambda arithmetic, a, tol=100: np.real(a))


@implements(np.positive, np.conjugate, rounds=False)
def _positive(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    return emulated(arithmetic, x, "positive").copy()


@implements(np.absolute, np.fabs, rounds=False)
def _absolute(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    return wrap(arithmetic, arithmetic._storage.with_sign(arithmetic._operand(x, "abs"), False))


@implements(np.copysign, rounds=False)
def _copysign(arithmetic: Arithmetic, x: ArrayLike, y: ArrayLike) -> Array:
    data, signs = np.broadcast_arrays(arithmetic._operand(x, "copysign"), comparand(arithmetic, y))
    return _signed(arithmetic, data, arithmetic._storage.signbit(signs))


@implements(np.sign, rounds=False)
def _sign(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    x = emulated(arithmetic, x, "sign")
    return emulated(arithmetic, np.where(np.isnan(x), np.nan, 1.0 * (x > 0) - (x < 0)), "sign")


def comparand(arithmetic: Arithmetic, value: ArrayLike) -> np.ndarray:
    """Return the stored form of an operand that is only compared: see `Arithmetic._comparer`."""
    owner = arithmetic if isinstance(value, Array) else arithmetic._comparer
    if owner is arithmetic or not COUNTERS.get():
        return owner._operand(value, "a comparison")
    with uncounted():
        return owner._operand(value, "a comparison")


@implements_each(np.less, np.less_equal, np.greater, np.greater_equal, rounds=False)
@implements_each(np.equal, np.not_equal, rounds=False)
def _comparison(ufunc: np.ufunc, arithmetic: Arithmetic, x: ArrayLike, y: ArrayLike) -> np.ndarray:
    storage, a, b = arithmetic._storage, comparand(arithmetic, x), comparand(arithmetic, y)
    if storage is DOUBLE:
        return ufunc(a, b)
    unordered = storage.isnan(a) | storage.isnan(b)
    result = ufunc(storage.keys(a), storage.keys(b))
    return result | unordered if ufunc is np.not_equal else result & ~unordered


@implements_each(np.maximum, np.minimum, np.fmax, np.fmin, rounds=False)
def _extreme(ufunc: np.ufunc, arithmetic: Arithmetic, x: ArrayLike, y: ArrayLike) -> Array:
    """IEEE 754's maximum, minimum, maximumNumber or minimumNumber, for which -0 < +0."""
    largest, keeps_nan = ufunc in (np.maximum, np.fmax), ufunc in (np.maximum, np.minimum)
    a, b = (emulated(arithmetic, value, "maximum or minimum") for value in (x, y))
    better = (a > b if largest else a < b) | ((a == b) & (np.signbit(a) != largest))
    chosen = better | np.isnan(a if keeps_nan else b)
    return wrap(arithmetic, np.where(chosen, a._stored, b._stored))


@implements(np.clip, rounds=False)
def _clip(
    arithmetic: Arithmetic,
    a: ArrayLike,
    a_min: OptionalArray = None,
    a_max: OptionalArray = None,
    *,
    min: OptionalArray = None,
    max: OptionalArray = None,
) -> Array:
    result = emulated(arithmetic, a, "clip").copy()
    lower, upper = a_min if min is None else min, a_max if max is None else max
    for bound, beyond in ((lower, np.less), (upper, np.greater)):
        if bound is not None:
            # Selecting keeps a bound that overflows to NaN from touching what is inside it.
            is_nan = arithmetic._storage.isnan(comparand(arithmetic, bound))
            result = np.where(beyond(result, bound) | is_nan, bound, result)
    return result


@implements_each(np.argmax, np.argmin, rounds=False)
def _arg_extreme(
    function: Callable[..., np.ndarray],
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: int | None = None,
    *,
    keepdims: bool = False,
) -> np.ndarray:
    storage, a = arithmetic._storage, emulated(arithmetic, a, function.__name__)
    index = function(storage.keys(a._stored), axis, keepdims=keepdims)
    if storage is DOUBLE or not (nans := storage.isnan(a._stored)).any():
        return index
    first_nan = np.argmax(nans, axis, keepdims=keepdims)
    return np.where(nans.any(axis, keepdims=keepdims), first_nan, index)[()]


@implements_each(np.max, np.amax, np.nanmax, np.min, np.amin, np.nanmin, rounds=False)
def _extreme_value(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    initial: OptionalArray = None,
    where: ArrayLike = True,
) -> Array:
    position = np.argmax if function in (np.max, np.amax, np.nanmax) else np.argmin
    if where is not True:
        if initial is None:
            raise InputError(f"{function.__name__} needs initial= beside where=")
        a = selected(emulated(arithmetic, a, "a reduction"), where, initial)
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims, initial)
    if len(terms) == 0:
        raise InputError("an empty array has no largest or smallest element; give initial=")
    if function in (np.nanmax, np.nanmin):
        nans = arithmetic._storage.isnan(terms)
        terms = np.where(nans, np.take_along_axis(terms, nans.argmin(0, keepdims=True), 0), terms)
    index = _arg_extreme(position, arithmetic, wrap(arithmetic, terms), 0, keepdims=True)
    storage, best = arithmetic._storage, np.take_along_axis(terms, index, 0)
    if (zero := storage.iszero(best)).any():
        # As for maximum and minimum, -0 is below +0.
        signs = storage.signbit(terms)
        negative = signs.all(0) if position is np.argmax else signs.any(0)
        best = np.where(zero, storage.with_sign(best, negative), best)
    return wrap(arithmetic, best.reshape(shape))


@implements(np.ptp)
def _ptp(
    arithmetic: Arithmetic, a: ArrayLike, axis: Axis = None, *, keepdims: bool = False
) -> Array:
    a = emulated(arithmetic, a, "ptp")
    return a.max(axis, keepdims=keepdims) - a.min(axis, keepdims=keepdims)


@implements_each(np.sort, np.argsort, rounds=False)
def _sort(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: int | None = -1,
    kind: str | None = None,
    *,
    stable: bool | None = None,
) -> Array | np.ndarray:
    """Always stable, which every `kind` allows."""
    np.empty(0).sort(kind=kind, stable=stable)  # NumPy checks the options.
    data = arithmetic._operand(a, "sort")
    order = np.argsort(arithmetic._storage.keys(data), axis, kind="stable")
    return wrap(arithmetic, np.take_along_axis(data, order, axis)) if function is np.sort else order


@implements_each(np.partition, np.argpartition, rounds=False)
def _partition(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, kth: ShapeLike, axis: int | None = -1
) -> Array | np.ndarray:
    data = arithmetic._operand(a, "partition")
    order = np.argpartition(arithmetic._storage.keys(data), kth, axis)
    if function is np.argpartition:
        return order
    return wrap(arithmetic, np.take_along_axis(data, order, axis))


@implements(np.array_equal, rounds=False)
def _array_equal(
    arithmetic: Arithmetic, a1: ArrayLike, a2: ArrayLike, equal_nan: bool = False
) -> bool:
    a, b = (wrap(arithmetic, comparand(arithmetic, value)) for value in (a1, a2))
    return a.shape == b.shape and bool(np.all((a == b) | (equal_nan & np.isnan(a) & np.isnan(b))))


def close(
    function: Function,
    convert: Callable[[Arithmetic, ArrayLike], Any],
    arithmetic: Arithmetic,
    a: ArrayLike,
    b: ArrayLike,
    rtol: float = 1e-5,
    atol: float = 1e-8,
    equal_nan: bool = False,
) -> np.ndarray | bool:
    """NumPy's test |a - b| ≤ atol + rtol·|b|, carried out on the arrays that `convert` makes."""
    x, y = convert(arithmetic, a), convert(arithmetic, b)
    near = (abs(x - y) <= atol + rtol * abs(y)) & np.isfinite(y)
    near = near | (x == y) | (equal_nan & np.isnan(x) & np.isnan(y))
    return bool(np.all(near)) if function is np.allclose else near


for _function in np.isclose, np.allclose:
    implements(_function, rounds=False)(
        partial(close, _function, lambda arithmetic, x: emulated(arithmetic, x, "isclose"))
    )
