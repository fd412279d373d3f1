"""Differences, derivatives, integrals and interpolation of sampled values."""

from functools import partial

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import implements
from mpemu._errors import InputError, whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.ordering import comparand
from mpemu._numpy.ranges import exponent_span, in_range
from mpemu._types import ArrayLike, Axis, OptionalArray


@implements(np.diff)
def _diff(
    arithmetic: Arithmetic,
    a: ArrayLike,
    n: int = 1,
    axis: int = -1,
    prepend: OptionalArray = None,
    append: OptionalArray = None,
) -> Array:
    rows = np.moveaxis(emulated(arithmetic, a, "diff"), axis, 0)

    def edge(values: ArrayLike) -> Array:
        x = emulated(arithmetic, values, "diff")
        return np.moveaxis(x, axis, 0) if x.ndim else np.broadcast_to(x, (1, *rows.shape[1:]))

    if whole_number("n", n, 0, 2**31):
        rows = rows if prepend is None else np.concatenate([edge(prepend), rows])
        rows = rows if append is None else np.concatenate([rows, edge(append)])
    for _ in range(n):
        rows = rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


@implements(np.ediff1d)
def _ediff1d(
    arithmetic: Arithmetic,
    ary: ArrayLike,
    to_end: OptionalArray = None,
    to_begin: OptionalArray = None,
) -> Array:
    parts = to_begin, np.diff(emulated(arithmetic, ary, "ediff1d").ravel()), to_end
    return np.concatenate([part for part in parts if part is not None], None)


@implements(np.trapezoid)
def _trapezoid(
    arithmetic: Arithmetic, y: ArrayLike, x: OptionalArray = None, dx: ArrayLike = 1, axis: int = -1
) -> Array:
    """Sum width·(left + right)/2 over the intervals."""
    y = emulated(arithmetic, y, "trapezoid")
    spacing = dx if x is None else emulated(arithmetic, x, "trapezoid")

    def formula(y: Array, width: ArrayLike) -> Array:
        if x is not None:
            width = np.diff(width, axis=0 if np.ndim(width) == 1 else axis)
        if np.ndim(width) > (x is not None):
            width = emulated(y.arithmetic, width, "trapezoid")
            width = np.moveaxis(width[(None,) * (y.ndim - width.ndim)], axis, -1)
        f = np.moveaxis(y, axis, -1)
        return np.sum(width * (f[..., 1:] + f[..., :-1]) / 2, -1)

    sizes = y, wrap(arithmetic, comparand(arithmetic, spacing))
    high = sum(max(exponent_span(part)[1], 0) + 1 for part in sizes) + y.size.bit_length()
    return in_range(formula, y, spacing, high=high)


def _slope_range(f: Array, x: Array) -> dict[str, int]:
    """Return exponents that enclose the differences of f and of x, and their quotients."""
    (f_low, f_high), (x_low, x_high), t = exponent_span(f), exponent_span(x), f.format.t
    return {"low": f_low - t - x_high - 2, "high": max(f_high + max(t - x_low, 0), x_high) + 3}


@implements(np.gradient)
def _gradient(
    arithmetic: Arithmetic,
    f: ArrayLike,
    *varargs: ArrayLike,
    axis: Axis = None,
    edge_order: int = 1,
) -> Array | tuple[Array, ...]:
    f = emulated(arithmetic, f, "gradient")
    axes = range(f.ndim) if axis is None else normalize_axis_tuple(axis, f.ndim)
    spacings = [emulated(arithmetic, x, "gradient") for x in varargs or [1]]
    if len(spacings) == 1 and not spacings[0].ndim:
        spacings *= len(axes)
    if len(spacings) != len(axes):
        raise InputError(f"gradient got {len(spacings)} spacings for {len(axes)} axes")
    formula, results = partial(_derivative, whole_number("edge_order", edge_order, 1, 2)), []
    for i, x in zip(axes, spacings, strict=True):
        if f.shape[i] <= edge_order:
            raise InputError(f"gradient needs more than {edge_order} values along axis {i}")
        if x.shape not in ((), (f.shape[i],)):
            raise InputError(f"coordinates of shape {x.shape} do not fit {f.shape[i]} values")
        along = in_range(formula, np.moveaxis(f, i, -1), x, **_slope_range(f, x))
        results.append(np.moveaxis(along, -1, i))
    return results[0] if len(results) == 1 else tuple(results)


def _derivative(edge_order: int, f: Array, x: Array) -> Array:
    """Differentiate the parabola through each three points; `x` is their spacing or places."""
    result, h = np.empty_like(f), np.diff(x) if x.ndim else np.broadcast_to(x, f.shape[-1] - 1)

    def slope(part: slice) -> Array:
        return (f[..., 1:][..., part] - f[..., :-1][..., part]) / h[part]

    def parabola(near: slice, far: slice) -> tuple[Array, Array]:
        """Return the slope of `near`, and how the derivative at its ends differs from that."""
        chord = slope(near)
        return chord, (slope(far) - chord) * (h[near] / (h[near] + h[far]))

    if x.ndim:
        result[..., 1:-1] = np.add(*parabola(np.s_[:-1], np.s_[1:]))
    else:
        result[..., 1:-1] = (f[..., 2:] - f[..., :-2]) / (2 * x)
    for end, inner in ((np.s_[:1], np.s_[1:2]), (np.s_[-1:], np.s_[-2:-1])):
        result[..., end] = slope(end) if edge_order == 1 else np.subtract(*parabola(end, inner))
    return result


@implements(np.interp)
def _interp(
    arithmetic: Arithmetic,
    x: ArrayLike,
    xp: ArrayLike,
    fp: ArrayLike,
    left: OptionalArray = None,
    right: OptionalArray = None,
    period: OptionalArray = None,
) -> Array:
    """slope·(x - xp[j]) + fp[j] between two points, and fp[j] itself at one."""
    x, xp, fp = (emulated(arithmetic, values, "interp") for values in (x, xp, fp))
    if xp.ndim != 1 or xp.shape != fp.shape or not len(xp):
        raise InputError(f"interp needs points of one length, not shapes {xp.shape} and {fp.shape}")
    if period is not None:
        if not (period := abs(emulated(arithmetic, period, "interp"))):
            raise InputError("the period of interp must not be zero")
        x, left, right = x % period, None, None
        xp, fp = _periodic(xp % period, fp, period)
    flat = x.ravel()
    j = np.maximum(np.searchsorted(xp, flat, "right") - 1, 0)
    result, inside = np.where(np.isnan(flat), flat, fp[j]), (flat > xp[j]) & (flat < xp[-1])
    j = j[inside]

    def formula(x: Array, xp: Array, fp: Array) -> Array:
        # Beside an infinite value, the line is that value, and has no slope to compute.
        start, end = fp[j], fp[j + 1]
        rise = np.subtract(end, start, out=None, where=np.isfinite(start))
        line = rise / (xp[j + 1] - xp[j]) * (x - xp[j]) + start
        return np.add(start, end, out=line, where=np.isinf(start))

    result[inside] = in_range(formula, flat[inside], xp, fp, **_slope_range(fp, xp))
    for outside, value in ((flat < xp[0], left), (flat > xp[-1], right)):
        if value is not None:
            result[outside] = value
    return result.reshape(x.shape)


def _periodic(xp: Array, fp: Array, period: Array) -> tuple[Array, Array]:
    """Return the points in order, with one more from the period on either side."""
    order = np.argsort(xp)
    places = np.hstack([xp[order[-1]] - period, xp[order], xp[order[0]] + period])
    return places, fp[np.r_[order[-1], order, order[0]]]


@implements(np.unwrap)
def _unwrap(
    arithmetic: Arithmetic,
    p: ArrayLike,
    discont: OptionalArray = None,
    axis: int = -1,
    *,
    period: OptionalArray = None,
) -> Array:
    """Subtract the running count of whole periods, times the period, so that nothing drifts."""
    phases = np.moveaxis(emulated(arithmetic, p, "unwrap"), axis, -1)
    period = 2 * arithmetic.pi if period is None else emulated(arithmetic, period, "unwrap")
    steps, half = np.diff(phases), period / 2
    turns = np.copysign(np.ceil(abs(steps) / period - 0.5), steps)
    turns[abs(steps) < (half if discont is None else discont)] = 0
    result = phases.copy()
    result[..., 1:] -= period * np.cumsum(np.asarray(turns), -1)
    return np.moveaxis(result, -1, axis)
