"""Signs, comparisons, extremes and sorting, none of which round."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import HANDLERS, implements
from mpemu._engine.storage import DOUBLE
from mpemu._errors import InputError
from mpemu._events import COUNTERS, uncounted
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.reductions import along


def _test(test: Callable[[Any, np.ndarray], Any]) -> Callable[..., Any]:
    return lambda arithmetic, x: test(arithmetic._storage, arithmetic._operand(x, "a test"))


HANDLERS[np.signbit] = _test(lambda storage, x: storage.signbit(x))
HANDLERS[np.isnan] = _test(lambda storage, x: storage.isnan(x))
HANDLERS[np.isfinite] = _test(lambda storage, x: storage.isfinite(x))
HANDLERS[np.isinf] = _test(lambda storage, x: ~(storage.isfinite(x) | storage.isnan(x)))
HANDLERS[np.isposinf] = lambda arithmetic, x: np.isinf(x) & ~np.signbit(x)
HANDLERS[np.isneginf] = lambda arithmetic, x: np.isinf(x) & np.signbit(x)


def _on_truth(function: Any) -> Callable[..., Any]:
    def handler(arithmetic: Arithmetic, a: Array, *arguments: Any, **options: Any) -> Any:
        return function(~arithmetic._storage.iszero(a._stored), *arguments, **options)

    return handler


HANDLERS |= {
    f: _on_truth(f)
    for f in (np.any, np.all, np.nonzero, np.flatnonzero, np.argwhere, np.count_nonzero)
}


def _signed(arithmetic: Arithmetic, data: np.ndarray, negative: Any) -> Array:
    storage = arithmetic._storage
    if not arithmetic.format.signed_zero:
        negative = negative & ~storage.iszero(data)
    return wrap(arithmetic, storage.with_sign(data, negative))


@implements(np.negative)
def _negative(arithmetic: Arithmetic, x: Any) -> Array:
    data = arithmetic._operand(x, "negative")
    if arithmetic.format.signed_zero:
        return wrap(arithmetic, arithmetic._storage.negated(data))
    return _signed(arithmetic, data, ~arithmetic._storage.signbit(data))


@implements(np.positive, np.conjugate, np.real)
def _positive(arithmetic: Arithmetic, x: Any) -> Array:
    return emulated(arithmetic, x, "positive").copy()


@implements(np.absolute, np.fabs)
def _absolute(arithmetic: Arithmetic, x: Any) -> Array:
    return wrap(arithmetic, arithmetic._storage.with_sign(arithmetic._operand(x, "abs"), False))


@implements(np.copysign)
def _copysign(arithmetic: Arithmetic, x: Any, y: Any) -> Array:
    data, signs = np.broadcast_arrays(arithmetic._operand(x, "copysign"), _compared(arithmetic, y))
    return _signed(arithmetic, data, arithmetic._storage.signbit(signs))


@implements(np.sign)
def _sign(arithmetic: Arithmetic, x: Array) -> Array:
    return emulated(arithmetic, np.where(np.isnan(x), np.nan, 1.0 * (x > 0) - (x < 0)), "sign")


def _compared(arithmetic: Arithmetic, value: Any) -> np.ndarray:
    owner = arithmetic if isinstance(value, Array) else arithmetic._comparer
    if owner is arithmetic or not COUNTERS.get():
        return owner._operand(value, "a comparison")
    with uncounted():
        return owner._operand(value, "a comparison")


def _comparison(ufunc: np.ufunc) -> Callable[..., Any]:
    def handler(arithmetic: Arithmetic, x: Any, y: Any) -> Any:
        storage, a, b = arithmetic._storage, _compared(arithmetic, x), _compared(arithmetic, y)
        if storage is DOUBLE:
            return ufunc(a, b)
        unordered = storage.isnan(a) | storage.isnan(b)
        result = ufunc(storage.keys(a), storage.keys(b))
        return result | unordered if ufunc is np.not_equal else result & ~unordered

    return handler


HANDLERS |= {
    f: _comparison(f)
    for f in (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
}


def _extreme(largest: bool, keeps_nan: bool) -> Callable[..., Array]:
    """Make IEEE 754's maximum, minimum, maximumNumber or minimumNumber, for which -0 < +0."""

    def handler(arithmetic: Arithmetic, x: Any, y: Any) -> Array:
        a, b = (emulated(arithmetic, value, "maximum or minimum") for value in (x, y))
        better = (a > b if largest else a < b) | ((a == b) & (np.signbit(a) != largest))
        chosen = better | np.isnan(a if keeps_nan else b)
        return wrap(arithmetic, np.where(chosen, a._stored, b._stored))

    return handler


HANDLERS[np.maximum], HANDLERS[np.minimum] = _extreme(True, True), _extreme(False, True)
HANDLERS[np.fmax], HANDLERS[np.fmin] = _extreme(True, False), _extreme(False, False)


@implements(np.clip)
def _clip(
    arithmetic: Arithmetic,
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Array:
    result = emulated(arithmetic, a, "clip").copy()
    lower, upper = a_min if min is None else min, a_max if max is None else max
    for bound, beyond in ((lower, np.less), (upper, np.greater)):
        if bound is not None:
            # Selecting keeps a bound that overflows to NaN from touching what is inside it.
            outside = beyond(result, bound) | arithmetic._storage.isnan(
                _compared(arithmetic, bound)
            )
            result = np.where(outside, bound, result)
    return result


def _position(function: Any) -> Callable[..., Any]:
    def handler(
        arithmetic: Arithmetic, a: Array, axis: Any = None, *, keepdims: bool = False
    ) -> Any:
        storage = arithmetic._storage
        place = function(storage.keys(a._stored), axis, keepdims=keepdims)
        if storage is DOUBLE or not (nans := storage.isnan(a._stored)).any():
            return place
        first_nan = np.argmax(nans, axis, keepdims=keepdims)
        return np.where(nans.any(axis, keepdims=keepdims), first_nan, place)[()]

    return handler


def _value_at(position: Any) -> Callable[..., Array]:
    def handler(
        arithmetic: Arithmetic,
        a: Array,
        axis: Any = None,
        *,
        keepdims: bool = False,
        initial: Any = None,
    ) -> Array:
        terms, shape = along(arithmetic, a, axis, keepdims, initial)
        if len(terms) == 0:
            raise InputError("an empty array has no largest or smallest element; give initial=")
        place = HANDLERS[position](arithmetic, wrap(arithmetic, terms), 0, keepdims=True)
        storage, best = arithmetic._storage, np.take_along_axis(terms, place, 0)
        if (zero := storage.iszero(best)).any():
            # As for maximum and minimum, -0 is below +0.
            signs = storage.signbit(terms)
            negative = signs.all(0) if position is np.argmax else signs.any(0)
            best = np.where(zero, storage.with_sign(best, negative), best)
        return wrap(arithmetic, best.reshape(shape))

    return handler


HANDLERS[np.argmax], HANDLERS[np.argmin] = _position(np.argmax), _position(np.argmin)
HANDLERS[np.max] = HANDLERS[np.amax] = _value_at(np.argmax)
HANDLERS[np.min] = HANDLERS[np.amin] = _value_at(np.argmin)


@implements(np.argsort)
def _argsort(
    arithmetic: Arithmetic, a: Array, axis: Any = -1, kind: Any = None, *, stable: Any = None
) -> np.ndarray:
    return np.argsort(arithmetic._storage.keys(a._stored), axis, kind="stable")


@implements(np.sort)
def _sort(
    arithmetic: Arithmetic, a: Array, axis: Any = -1, kind: Any = None, *, stable: Any = None
) -> Array:
    return wrap(arithmetic, np.take_along_axis(a._stored, _argsort(arithmetic, a, axis), axis))


@implements(np.argpartition)
def _argpartition(arithmetic: Arithmetic, a: Array, kth: Any, axis: Any = -1) -> np.ndarray:
    return np.argpartition(arithmetic._storage.keys(a._stored), kth, axis)


@implements(np.partition)
def _partition(arithmetic: Arithmetic, a: Array, kth: Any, axis: Any = -1) -> Array:
    places = _argpartition(arithmetic, a, kth, axis)
    return wrap(arithmetic, np.take_along_axis(a._stored, places, axis))


@implements(np.unique)
def _unique(
    arithmetic: Arithmetic,
    ar: Array,
    return_index: bool = False,
    return_inverse: bool = False,
    return_counts: bool = False,
) -> Any:
    _, first, *more = np.unique(arithmetic._storage.keys(ar._stored), True, True, True)
    extras = list(compress((first, *more), (return_index, return_inverse, return_counts)))
    return (ar.ravel()[first], *extras) if extras else ar.ravel()[first]


@implements(np.searchsorted)
def _searchsorted(arithmetic: Arithmetic, a: Any, v: Any, side: Any = "left") -> Any:
    keys = arithmetic._storage.keys
    return np.searchsorted(keys(_compared(arithmetic, a)), keys(_compared(arithmetic, v)), side)


@implements(np.array_equal)
def _array_equal(arithmetic: Arithmetic, a1: Any, a2: Any, equal_nan: bool = False) -> bool:
    a, b = (wrap(arithmetic, _compared(arithmetic, value)) for value in (a1, a2))
    return a.shape == b.shape and bool(np.all((a == b) | (equal_nan & np.isnan(a) & np.isnan(b))))


@implements(np.isclose)
def _isclose(
    arithmetic: Arithmetic,
    a: Any,
    b: Any,
    rtol: Any = 1e-5,
    atol: Any = 1e-8,
    equal_nan: bool = False,
) -> Any:
    """NumPy's test |a - b| ≤ atol + rtol·|b|, carried out in the arithmetic."""
    a, b = emulated(arithmetic, a, "isclose"), emulated(arithmetic, b, "isclose")
    near = (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)
    return near | (a == b) | (equal_nan & np.isnan(a) & np.isnan(b))


@implements(np.allclose)
def _allclose(arithmetic: Arithmetic, *arguments: Any, **options: Any) -> bool:
    return bool(np.all(_isclose(arithmetic, *arguments, **options)))
