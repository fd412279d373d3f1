"""Sums, products and moments along axes."""

from math import prod

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements, implements_each
from mpemu._errors import InputError, whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike, Axis, OptionalArray


def reduction_terms(
    arithmetic: Arithmetic, a: ArrayLike, axis: Axis, keepdims: bool, initial: OptionalArray = None
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the terms, their reduced axes merged in C order as the first, and the final shape."""
    data = arithmetic._operand(a, "a reduction")
    if axis is None:
        terms, shape = data.reshape(-1), (1,) * data.ndim if keepdims else ()
    else:
        axes = sorted(normalize_axis_tuple(axis, data.ndim))
        others = [i for i in range(data.ndim) if i not in axes]
        kept = tuple(data.shape[i] for i in others)
        terms = data.transpose(axes + others).reshape(prod(data.shape[i] for i in axes), *kept)
        shape = tuple(1 if i in axes else n for i, n in enumerate(data.shape)) if keepdims else kept
    if initial is not None:
        start = np.broadcast_to(arithmetic._operand(initial, "a reduction"), (1, *terms.shape[1:]))
        terms = np.concatenate([start, terms])
    return terms, shape


def round_totals(arithmetic: Arithmetic, totals: np.ndarray, shape: tuple[int, ...]) -> Array:
    """Round totals from the accumulator's format to the array's."""
    return wrap(arithmetic, arithmetic._accumulator.finish(totals).reshape(shape))


@implements_each(np.sum, np.prod)
def _total(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    initial: OptionalArray = None,
) -> Array:
    total = arithmetic._accumulator.sum if function is np.sum else arithmetic._accumulator.product
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims, initial)
    return round_totals(arithmetic, total(terms), shape)


@implements_each(np.cumsum, np.cumprod)
def _cumulative(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, axis: int | None = None
) -> Array:
    data = arithmetic._operand(a, "a reduction")
    data, axis = (data.reshape(-1), 0) if axis is None else (data, axis)
    totals = arithmetic._accumulator.running(np.moveaxis(data, axis, 0), function is np.cumprod)
    return round_totals(arithmetic, np.moveaxis(totals, 0, axis), data.shape)


@implements(np.mean)
def _mean(
    arithmetic: Arithmetic, a: ArrayLike, axis: Axis = None, *, keepdims: bool = False
) -> Array:
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims)
    totals = arithmetic._accumulator.divide_by_count(arithmetic._accumulator.sum(terms), len(terms))
    return round_totals(arithmetic, totals, shape)


@implements_each(np.var, np.std)
def _variance(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    ddof: int = 0,
    keepdims: bool = False,
) -> Array:
    """Two passes: the mean, and then the dot product of the deviations with themselves."""
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims)
    values, accumulator = wrap(arithmetic, terms), arithmetic._accumulator
    deviations = (values - _mean(arithmetic, values, 0))._stored
    count = max(len(terms) - whole_number("ddof", ddof, -(2**31), 2**31), 0)
    totals = accumulator.divide_by_count(accumulator.dot(deviations, deviations), count)
    variance = round_totals(arithmetic, totals, shape)
    return np.sqrt(variance) if function is np.std else variance


@implements(np.average)
def _average(
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    weights: OptionalArray = None,
    *,
    keepdims: bool = False,
) -> Array:
    """The dot product with the weights over their sum, both in the accumulator's format."""
    if weights is None:
        return _mean(arithmetic, a, axis, keepdims=keepdims)
    a, weights = emulated(arithmetic, a, "average"), emulated(arithmetic, weights, "average")
    if weights.shape != a.shape:
        if not isinstance(axis, int | np.integer) or weights.shape != (a.shape[axis],):
            raise InputError(f"weights of shape {weights.shape} do not fit shape {a.shape}")
        weights = np.moveaxis(weights.reshape(-1, *[1] * (a.ndim - 1)), 0, axis)
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims)
    factors, _ = reduction_terms(arithmetic, np.broadcast_to(weights, a.shape), axis, keepdims)
    accumulator = arithmetic._accumulator
    sums = accumulator.dot(terms, factors), accumulator.sum(factors)
    return round_totals(arithmetic, accumulator.engine.apply("divide", *sums), shape)


@implements(np.median)
def _median(
    arithmetic: Arithmetic, a: ArrayLike, axis: Axis = None, *, keepdims: bool = False
) -> Array:
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims)
    ordered = np.sort(wrap(arithmetic, terms), 0)
    middle = _mean(arithmetic, ordered[(len(terms) - 1) // 2 : len(terms) // 2 + 1], 0)
    return np.where(np.isnan(ordered).any(0), np.nan, middle).reshape(shape)


@implements(np.trace)
def _trace(
    arithmetic: Arithmetic, a: ArrayLike, offset: int = 0, axis1: int = 0, axis2: int = 1
) -> Array:
    return np.diagonal(a, offset, axis1, axis2).sum(-1)
