"""Medians and quantiles. A result between two elements never overflows."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from math import ceil, floor

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements_each
from mpemu._errors import InputError, unknown_name
from mpemu._numpy.ranges import between, with_headroom
from mpemu._numpy.reductions import reduction_terms
from mpemu._types import ArrayLike, Axis

_HALF = Fraction(1, 2)


def _plotting(alpha: Fraction | int) -> Callable[[Fraction, int], Fraction]:
    return lambda q, n: q * (n + 1 - 2 * alpha) + alpha - 1


# Where the quantile q lies among n sorted elements, counting from 0 (Hyndman and Fan, 1996).
_POSITIONS: dict[str, Callable[[Fraction, int], Fraction | int]] = {
    "linear": _plotting(1),
    "hazen": _plotting(_HALF),
    "weibull": _plotting(0),
    "median_unbiased": _plotting(Fraction(1, 3)),
    "normal_unbiased": _plotting(Fraction(3, 8)),
    "interpolated_inverted_cdf": lambda q, n: q * n - 1,
    "inverted_cdf": lambda q, n: ceil(q * n) - 1,
    "averaged_inverted_cdf": lambda q, n: (ceil(q * n) + floor(q * n) - 1) * _HALF,
    "closest_observation": lambda q, n: round(q * n) - 1,
    "lower": lambda q, n: floor(q * (n - 1)),
    "higher": lambda q, n: ceil(q * (n - 1)),
    "nearest": lambda q, n: round(q * (n - 1)),
    "midpoint": lambda q, n: (floor(q * (n - 1)) + ceil(q * (n - 1))) * _HALF,
}


def _of_sorted(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis,
    keepdims: bool,
    statistic: Callable[[Array], Array],
    leading: tuple[int, ...] = (),
) -> Array:
    """Apply `statistic`, which reduces sorted columns to `leading` axes, and deal with NaN."""
    terms, shape = reduction_terms(arithmetic, a, axis, keepdims)
    columns = np.sort(wrap(arithmetic, terms), 0).reshape(len(terms), np.prod(shape, dtype=int))
    counts = np.count_nonzero(~np.isnan(columns), 0)
    if function.__name__.startswith("nan"):
        result = arithmetic.full((*leading, len(counts)), np.nan)
        for count in np.unique(counts[counts > 0]):
            result[..., counts == count] = statistic(columns[:count, counts == count])
    else:
        result = statistic(columns if len(terms) else arithmetic.full((1, len(counts)), np.nan))
        result[..., counts < len(terms)] = np.nan
    return result.reshape((*leading, *shape))


@implements_each(np.median, np.nanmedian)
def _median(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    axis: Axis = None,
    *,
    keepdims: bool = False,
) -> Array:
    def middle(rows: Array) -> Array:
        return with_headroom(lambda x: x.mean(0), rows[(len(rows) - 1) // 2 : len(rows) // 2 + 1])

    return _of_sorted(function, arithmetic, a, axis, keepdims, middle)


def _decimal(q: object) -> Fraction:
    """Take a probability at its shortest decimal, so that 0.1 of 11 elements is the second."""
    try:
        return Fraction(str(q))
    except ValueError:
        raise InputError(f"a quantile must be a finite number, not {q!r}") from None


@implements_each(np.quantile, np.percentile, np.nanquantile, np.nanpercentile)
def _quantile(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    q: ArrayLike,
    axis: Axis = None,
    *,
    method: str = "linear",
    keepdims: bool = False,
) -> Array:
    """The position is exact, and a value between two elements is rounded once."""
    if method not in _POSITIONS:
        raise unknown_name("method", method, _POSITIONS)
    whole = 100 if "percentile" in function.__name__ else 1
    levels = [_decimal(level) / whole for level in _flattened(q)]
    if not all(0 <= level <= 1 for level in levels):
        raise InputError(f"{function.__name__} takes q from 0 to {whole}")

    def interpolated(rows: Array) -> Array:
        n, result = len(rows), arithmetic.zeros((len(levels), rows.shape[1]))
        for i, level in enumerate(levels):
            below, g = divmod(min(max(_POSITIONS[method](level, n), 0), n - 1), 1)
            result[i] = (
                between(rows[below], rows[below + 1], *g.as_integer_ratio()) if g else rows[below]
            )
        return result.reshape((*np.shape(q), rows.shape[1]))

    return _of_sorted(function, arithmetic, a, axis, keepdims, interpolated, np.shape(q))


def _flattened(q: object) -> list[object]:
    return (
        [x for part in q for x in _flattened(part)]
        if isinstance(q, Iterable) and np.ndim(q)
        else [q]
    )
