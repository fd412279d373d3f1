"""Covariances and histograms."""

from collections.abc import Sequence, Sized

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import implements
from mpemu._errors import InputError, whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.ranges import exponent_span, in_range
from mpemu._numpy.reductions import divided_totals
from mpemu._types import ArrayLike, OptionalArray

_Limits = Sequence[ArrayLike] | None


def _variables(arithmetic: Arithmetic, m: ArrayLike, y: OptionalArray, rowvar: bool) -> Array:
    """Return a matrix with a row for each variable."""
    parts = [emulated(arithmetic, x, "cov") for x in (m, y) if x is not None]
    if any(x.ndim > 2 for x in parts):
        raise InputError("covariances need vectors or matrices")
    return np.vstack([x if rowvar else x.T for x in parts])


@implements(np.cov)
def _cov(
    arithmetic: Arithmetic,
    m: ArrayLike,
    y: OptionalArray = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: int | None = None,
    fweights: OptionalArray = None,
    aweights: OptionalArray = None,
) -> Array:
    """Two passes, as for `var`."""
    x = _variables(arithmetic, m, y, rowvar)
    ddof = int(not bias) if ddof is None else ddof
    given = [emulated(arithmetic, w, "cov") for w in (fweights, aweights) if w is not None]
    if not given:
        x = (x - x.mean(1, keepdims=True))._stored
        return divided_totals(arithmetic, arithmetic._matmul(x, x.T), x.shape[1] - ddof).squeeze()
    if any(w.shape != x.shape[1:] or (w < 0).any() for w in given):
        raise InputError(f"cov needs {x.shape[1]} weights that are not negative")
    if fweights is not None and (np.rint(given[0]) != given[0]).any():
        raise InputError("the fweights of cov must be whole numbers")
    weights = given[0] * given[1] if len(given) == 2 else given[0]
    x, total = x - np.average(x, 1, weights, keepdims=True), weights.sum()
    count = total - (ddof if aweights is None else ddof * (weights @ given[-1]) / total)
    return (x @ (x * weights).T / np.maximum(count, 0)).squeeze()


@implements(np.corrcoef)
def _corrcoef(
    arithmetic: Arithmetic, x: ArrayLike, y: OptionalArray = None, rowvar: bool = True
) -> Array:
    """The covariances, divided by one standard deviation and then by the other."""

    def formula(x: Array) -> Array:
        c = np.atleast_2d(np.cov(x))
        deviations = np.sqrt(c.diagonal())
        return np.clip(c / deviations[:, None] / deviations, -1, 1).squeeze()

    x = _variables(arithmetic, x, y, rowvar)
    (low, high), bits = exponent_span(x), x.shape[1].bit_length()
    low, high = 2 * (min(low, 0) - x.format.t) - bits, 2 * (max(high, 0) + 1) + bits
    return in_range(formula, x, low=low, high=high)


@implements(np.bincount)
def _bincount(
    arithmetic: Arithmetic, x: ArrayLike, weights: OptionalArray = None, minlength: int = 0
) -> Array | np.ndarray:
    """Each bin is the `sum` of its weights."""
    counts = np.bincount(np.asarray(x), minlength=minlength)
    if weights is None:
        return counts
    weights = emulated(arithmetic, weights, "bincount")
    if weights.shape != np.shape(x):
        raise InputError(f"weights of shape {weights.shape} do not fit shape {np.shape(x)}")
    sums, starts = arithmetic.zeros(len(counts)), (counts.cumsum() - counts)[counts > 0]
    sums[counts > 0] = np.add.reduceat(weights[np.argsort(x, kind="stable")], starts)
    return sums


@implements(np.histogram_bin_edges)
def _edges(
    arithmetic: Arithmetic,
    a: ArrayLike,
    bins: ArrayLike = 10,
    range: _Limits = None,
    weights: OptionalArray = None,
) -> Array:
    """Equal bins have the edges of `linspace`. In a narrow format, some may be empty."""
    a = emulated(arithmetic, a, "histogram")
    if np.ndim(bins):
        edges = emulated(arithmetic, bins, "histogram")
        if edges.ndim > 1 or (edges[:-1] > edges[1:]).any():
            raise InputError("the edges of the bins must be a vector in ascending order")
        return edges
    if range is None:
        range = (a.min(), a.max()) if a.size else (0, 1)
    low, high = (emulated(arithmetic, end, "histogram") for end in range)
    if not (np.isfinite(low) and np.isfinite(high) and low <= high):
        raise InputError(f"the range of a histogram must be finite and ascend, not {low} to {high}")
    if isinstance(bins, str):
        # The rule only chooses how many bins there are.
        limits, plain = (
            (float(low), float(high)),
            weights if weights is None else np.asarray(weights),
        )
        bins = len(np.histogram_bin_edges(np.asarray(a), bins, limits, plain)) - 1
    low, high = (low - 0.5, high + 0.5) if low == high else (low, high)
    return np.linspace(low, high, whole_number("bins", bins, 1, 2**31) + 1)


@implements(np.histogramdd)
def _histogramdd(
    arithmetic: Arithmetic,
    sample: ArrayLike,
    bins: ArrayLike = 10,
    range: Sequence[_Limits] | None = None,
    density: bool | None = None,
    weights: OptionalArray = None,
) -> tuple[Array, list[Array]]:
    points = emulated(arithmetic, sample, "histogram")
    columns = np.atleast_2d(points.T if hasattr(sample, "shape") else points)
    each = [bins] * len(columns) if isinstance(bins, int | np.integer) else bins
    arguments = zip(columns, each, range or [None] * len(columns), strict=True)  # type: ignore[arg-type]
    edges = [_edges(arithmetic, *along) for along in arguments]
    counts = _binned(columns, edges, density, weights)
    return emulated(arithmetic, counts, "histogram"), edges


def _binned(
    columns: Array, edges: list[Array], density: bool | None, weights: OptionalArray
) -> Array | np.ndarray:
    """Return the count or the weight in each bin. The last along an axis includes its end."""
    pairs, arithmetic = zip(columns, edges, strict=True), columns.arithmetic
    places = [np.searchsorted(e, x, "right") - (x == e[-1]) for x, e in pairs]
    # There is one more bin at each end, for what lies outside.
    shape, inner = [len(e) + 1 for e in edges], (np.s_[1:-1],) * len(edges)
    flat = np.ravel_multi_index(places, shape)
    counts = _bincount(arithmetic, flat, weights, np.prod(shape)).reshape(shape)[inner]
    if not density:
        return counts

    def formula(first: Array, counts: Array | np.ndarray, *others: Array) -> Array:
        result = emulated(first.arithmetic, counts, "histogram") / counts.sum()
        for axis, e in enumerate((first, *others)):
            result = result / np.diff(e).reshape(-1, *[1] * (len(others) - axis))
        return result

    high = max(exponent_span(*edges, *([] if weights is None else [counts]))[1], 0)
    bits = len(flat).bit_length()
    return in_range(formula, edges[0], counts, *edges[1:], low=-bits, high=high + bits + 1)


@implements(np.histogram)
def _histogram(
    arithmetic: Arithmetic,
    a: ArrayLike,
    bins: ArrayLike = 10,
    range: _Limits = None,
    density: bool | None = None,
    weights: OptionalArray = None,
) -> tuple[Array | np.ndarray, Array]:
    a = emulated(arithmetic, a, "histogram")
    if weights is not None:
        weights = emulated(arithmetic, weights, "histogram")
        if weights.shape != a.shape:
            raise InputError(f"weights of shape {weights.shape} do not fit shape {a.shape}")
        weights = weights.ravel()
    edges = _edges(arithmetic, a, bins, range, weights)
    return _binned(a.reshape(1, -1), [edges], density, weights), edges


@implements(np.histogram2d)
def _histogram2d(
    arithmetic: Arithmetic,
    x: ArrayLike,
    y: ArrayLike,
    bins: ArrayLike = 10,
    range: Sequence[_Limits] | None = None,
    density: bool | None = None,
    weights: OptionalArray = None,
) -> tuple[Array, ...]:
    is_pair = isinstance(bins, Sized) and len(bins) == 2
    each = bins if is_pair else [bins, bins]
    counts, edges = _histogramdd(arithmetic, [x, y], each, range, density, weights)
    return counts, *edges
