"""Sums, products and moments along axes."""

from math import prod

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements, implements_each
from mpemu._engine.storage import DOUBLE
from mpemu._errors import InputError, MpemuError
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.ranges import exponent_span, in_range
from mpemu._types import ArrayLike, Axis, OptionalArray


class ZeroWeightsError(MpemuError, ZeroDivisionError):
    """The weights of an average sum to zero."""


def merged_axes(data: np.ndarray, axis: Axis, keepdims: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return `data`, its reduced axes merged in C order as the first, and the final shape."""
    if axis is None or (data.ndim == 0 and axis in (0, -1)):
        return data.reshape(-1), (1,) * data.ndim if keepdims else ()
    axes = sorted(normalize_axis_tuple(axis, data.ndim))
    others = [i for i in range(data.ndim) if i not in axes]
    kept = tuple(data.shape[i] for i in others)
    terms = data.transpose(axes + others).reshape(prod(data.shape[i] for i in axes), *kept)
    return terms, tuple(
        1 if i in axes else n for i, n in enumerate(data.shape)
    ) if keepdims else kept


def reduction_terms(
    arithmetic: Arithmetic, a: ArrayLike, axis: Axis, keepdims: bool, initial: OptionalArray = None
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return `merged_axes` of the stored terms, which begin with `initial` if there is one."""
    terms, shape = merged_axes(arithmetic._operand(a, "a reduction"), axis, keepdims)
    if initial is not None:
        start = np.broadcast_to(arithmetic._operand(initial, "a reduction"), (1, *terms.shape[1:]))
        terms = np.concatenate([start, terms])
    return terms, shape


def round_totals(arithmetic: Arithmetic, totals: np.ndarray, shape: tuple[int, ...]) -> Array:
    """Round totals from the accumulator's format to the array's."""
    return wrap(arithmetic, arithmetic._accumulator.finish(totals).reshape(shape))


def divided_totals(arithmetic: Arithmetic, totals: np.ndarray, counts: np.ndarray | float) -> Array:
    """Divide in the accumulator's format by exact counts, which it need not hold, and round."""
    from mpemu._engine.engine import move

    accumulator = arithmetic._accumulator
    if isinstance(counts, int):
        quotients = accumulator.divide_by_count(totals, max(counts, 0))
    else:
        divisors = move(np.asarray(np.maximum(counts, 0.0)), DOUBLE, accumulator.engine.storage)
        quotients = accumulator.engine.apply("divide", totals, divisors, members=False)
    return round_totals(arithmetic, quotients, quotients.shape)


def selected(a: Array, where: ArrayLike, otherwise: ArrayLike) -> Array:
    """Return `a` with the elements that `where` leaves out replaced."""
    return a if where is True else np.where(np.broadcast_to(where, a.shape), a, otherwise)


def _without_nan(function: Function, a: Array, where: ArrayLike) -> ArrayLike:
    """Return the terms to take: for a function named nan..., only the numbers among them."""
    return ~np.isnan(a) & where if function.__name__.startswith("nan") else where


@implements_each(np.sum, np.prod, np.nansum, np.nanprod)
def _total(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    initial: OptionalArray = None,
    where: ArrayLike = True,
) -> Array:
    multiply, accumulator = function in (np.prod, np.nanprod), arithmetic._accumulator
    a = emulated(arithmetic, a, "a reduction")
    a = selected(a, _without_nan(function, a, where), int(multiply))
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims, initial)
    totals = accumulator.product(terms) if multiply else accumulator.sum(terms)
    return round_totals(arithmetic, totals, shape)


@implements_each(np.cumsum, np.cumprod, np.nancumsum, np.nancumprod)
def _cumulative(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, axis: int | None = None
) -> Array:
    multiply, a = function in (np.cumprod, np.nancumprod), emulated(arithmetic, a, "a reduction")
    data = np.atleast_1d(selected(a, _without_nan(function, a, True), int(multiply))._stored)
    data, axis = (data.reshape(-1), 0) if axis is None else (data, axis)
    totals = arithmetic._accumulator.running(np.moveaxis(data, axis, 0), multiply)
    return round_totals(arithmetic, np.moveaxis(totals, 0, axis), data.shape)


def _cumulative_from(
    function: Function,
    arithmetic: Arithmetic,
    x: ArrayLike,
    *,
    axis: int | None = None,
    include_initial: bool = False,
) -> Array:
    multiply, x = "prod" in function.__name__, emulated(arithmetic, x, "a reduction")
    if axis is None and x.ndim > 1:
        raise InputError(f"{function.__name__} needs an axis for an array of shape {x.shape}")
    totals = x.cumprod(axis) if multiply else x.cumsum(axis)
    return np.insert(totals, 0, int(multiply), axis) if include_initial else totals


if hasattr(np, "cumulative_sum"):  # From NumPy 2.1 on.
    implements_each(np.cumulative_sum, np.cumulative_prod)(_cumulative_from)


def _counts(a: Array, axis: Axis, where: ArrayLike) -> np.ndarray | int:
    """Return how many terms each result has."""
    if where is True:
        return len(merged_axes(np.broadcast_to(False, a.shape), axis, False)[0])
    return np.count_nonzero(merged_axes(np.broadcast_to(where, a.shape), axis, False)[0], 0) * 1.0


@implements_each(np.mean, np.nanmean)
def _mean(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    where: ArrayLike = True,
) -> Array:
    a = emulated(arithmetic, a, "a reduction")
    where = _without_nan(function, a, where)
    terms, shape = reduction_terms(arithmetic, selected(a, where, 0), axis, keepdims)
    counts = len(terms) if where is True else _counts(a, axis, where)
    return divided_totals(arithmetic, arithmetic._accumulator.sum(terms), counts).reshape(shape)


@implements_each(np.var, np.std, np.nanvar, np.nanstd)
def _variance(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    ddof: float = 0,
    keepdims: bool = False,
    where: ArrayLike = True,
    mean: OptionalArray = None,
    correction: float | None = None,
) -> Array:
    """Two passes: the mean, and then the dot product of the deviations with themselves."""
    if correction is not None and ddof != 0:
        raise InputError("ddof and correction are one option; give only one of them")
    ddof = float(ddof if correction is None else correction)
    a = emulated(arithmetic, a, "a reduction")
    where = _without_nan(function, a, where)
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims)
    values = wrap(arithmetic, terms)
    if where is not True:
        where = merged_axes(np.broadcast_to(where, a.shape), axis, False)[0]
    if mean is None:
        mean = _mean(np.mean, arithmetic, values, 0, where=where)
    else:
        given = np.broadcast_to(arithmetic._operand(mean, "a reduction"), a.shape)
        mean = wrap(arithmetic, merged_axes(given, axis, False)[0])
    deviations = np.subtract(values, mean, out=None, where=where)._stored
    counts = _counts(values, 0, where) - (int(ddof) if ddof.is_integer() else ddof)
    variance = divided_totals(
        arithmetic, arithmetic._accumulator.dot(deviations, deviations), counts
    )
    if function in (np.nanvar, np.nanstd):
        variance = selected(variance, counts > 0, np.nan)
    variance = variance.reshape(shape)
    return np.sqrt(variance) if function in (np.std, np.nanstd) else variance


@implements(np.average)
def _average(
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    weights: OptionalArray = None,
    returned: bool = False,
    *,
    keepdims: bool = False,
) -> Array | tuple[Array, Array]:
    """The dot product with the weights over their sum, both in the accumulator's format."""
    a = emulated(arithmetic, a, "average")
    if weights is None:
        mean = a.mean(axis, keepdims=keepdims)
        return (mean, np.full_like(mean, _counts(a, axis, True))) if returned else mean
    weights = emulated(arithmetic, weights, "average")
    if weights.shape != a.shape:
        axes = () if axis is None else normalize_axis_tuple(axis, a.ndim)
        if not axes or weights.shape != tuple(a.shape[i] for i in axes):
            raise InputError(f"weights of shape {weights.shape} do not fit shape {a.shape}")
        weights = weights[(..., *[None] * (a.ndim - len(axes)))]
        weights = np.moveaxis(weights, range(len(axes)), axes)

    def formula(a: Array, weights: Array) -> Array:
        wide, accumulator = a.arithmetic, a.arithmetic._accumulator
        terms, shape = reduction_terms(wide, a, axis, keepdims)
        factors, _ = reduction_terms(wide, weights, axis, keepdims)
        products, total = accumulator.dot(terms, factors), accumulator.sum(factors)
        if accumulator.engine.storage.iszero(total).any():
            raise ZeroWeightsError(f"the weights sum to zero in {arithmetic.name}")
        mean = round_totals(wide, accumulator.engine.apply("divide", products, total), shape)
        return np.stack([mean, round_totals(wide, total, shape)]) if returned else mean

    spread = np.broadcast_to(weights, a.shape)
    if isinstance(arithmetic, Arithmetic):
        high = max(exponent_span(a)[1], 0) + exponent_span(spread)[1] + a.size.bit_length() + 1
        result = in_range(formula, a, spread, high=high)
    else:  # Automatic differentiation runs this on ids, which have no range to widen.
        result = formula(a, spread)
    return (result[0], result[1]) if returned else result


@implements(np.trace)
def _trace(
    arithmetic: Arithmetic, a: ArrayLike, offset: int = 0, axis1: int = 0, axis2: int = 1
) -> Array:
    return emulated(arithmetic, a, "trace").diagonal(offset, axis1, axis2).sum(-1)


implements(np.linalg.trace)(
    lambda arithmetic, x, *, offset=0: _trace(arithmetic, x, offset, -2, -1)
)
