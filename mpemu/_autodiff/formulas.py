"""NumPy's functions that are differentiated as formulas in others.

Arguments by position that are arrays arrive as variables, and `.value` is their constant value.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from math import factorial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mpemu._numpy.reductions import merged_axes
from mpemu._types import Axis

# A `Dual`, whose module imports this one.
Variable = Any


def _extreme(ufunc: np.ufunc, a: Variable, b: Variable) -> Variable:
    """Select an operand. At a tie the derivative is the mean of both, as in a formula."""
    a, b = np.broadcast_arrays(a, b)
    chosen = ufunc(a.value, b.value)
    result = np.where((chosen == a.value) | (np.isnan(chosen) & np.isnan(a)), a, b)
    if (ties := (a == b) & np.isfinite(a)).any():
        result[ties] = a[ties] + (b[ties] - a[ties]) / 2
    return result


def _clip(
    a: Variable, a_min: Variable = None, a_max: Variable = None, **named: Variable
) -> Variable:
    low, high = named.get("min", a_min), named.get("max", a_max)
    a = a.copy() if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _select(find: Callable, a: Variable, axis: Axis = None, *, keepdims: bool = False) -> Variable:
    terms, shape = merged_axes(a, axis, keepdims)
    return np.take_along_axis(terms, find(terms, axis=0, keepdims=True), 0).reshape(shape)


def _sort(a: Variable, axis: int | None = -1, **options: object) -> Variable:
    return np.take_along_axis(a, np.argsort(a, axis, **options), axis)


def _median(a: Variable, axis: Axis = None, *, keepdims: bool = False) -> Variable:
    terms, shape = merged_axes(a, axis, keepdims)
    return np.sort(terms, 0)[(len(terms) - 1) // 2 : len(terms) // 2 + 1].mean(0).reshape(shape)


def _with_value(x: Variable, value: Variable) -> Variable:
    """Return `value`, with the derivatives of x."""
    return (x - x.value) + value


def _remainder(ufunc: np.ufunc, a: Variable, b: Variable) -> Variable:
    value = ufunc(a.value, b.value)
    return _with_value(a - b * np.rint((a.value - value) / b.value), value)


def _logaddexp(a: Variable, b: Variable) -> Variable:
    # Either order gives the same smooth function, so a tie is no kink.
    high, low = np.where(a >= b, a, b), np.where(a >= b, b, a)
    return high + np.log1p(np.exp(low - high))


def _norm(
    x: Variable, ord: float | str | None = None, axis: Axis = None, keepdims: bool = False
) -> Variable:
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    if len(axes) != 1 and ord not in (None, "fro"):
        raise x.tape.refuse(f"the matrix norm {ord!r} has no rule")
    if ord in (1, np.inf, -np.inf):
        reduce = {1: np.sum, np.inf: np.max, -np.inf: np.min}[ord]
        return reduce(abs(x), axes, keepdims=keepdims)
    shift = np.frexp(abs(x.value).max(axes, keepdims=True, initial=0))[1]
    x = np.ldexp(x, -shift)
    if ord in (None, 2, "fro"):
        root = np.sqrt(np.sum(x * x, axes, keepdims=True))
    else:
        root = np.sum(abs(x) ** ord, axes, keepdims=True) ** (1 / x.arithmetic.array(ord))
    return np.ldexp(root, shift) if keepdims else np.ldexp(root, shift).squeeze(axes)


def _ldexp(x: Variable, exponents: np.ndarray) -> Variable:
    one = np.ones_like(x.value, shape=())
    # In two factors, since the power of two may be out of range.
    return x * np.ldexp(one, exponents // 2) * np.ldexp(one, exponents - exponents // 2)


def _solve(a: Variable, b: Variable) -> Variable:
    """Each step of refinement with a constant inverse makes one more order of derivatives right."""
    if b.ndim == 1:
        return _solve(a, b[:, None])[..., 0]
    x = value = np.linalg.solve(a.value, b.value)
    inverse = np.linalg.inv(a.value)
    for _ in range(2):
        x = _with_value(x + inverse @ (b - a @ x), value)
    return x


def _inv(a: Variable) -> Variable:
    return _solve(a, a.arithmetic.eye(a.shape[-1]))


def _log_det_change(a: Variable) -> Variable:
    """log det(I + E) = tr E - ½ tr E² + O(E³), where E = A₀⁻¹(A - A₀) has the value zero."""
    E = np.linalg.inv(a.value) @ (a - a.value)
    return np.linalg.trace(E) - np.sum(E * E.mT, (-2, -1)) / 2


def _slogdet(a: Variable) -> Variable:
    result = np.linalg.slogdet(a.value)
    return result._replace(logabsdet=result.logabsdet + _log_det_change(a))


def _matrix_power(a: Variable, n: int) -> Variable:
    if n <= 0:
        return _matrix_power(_inv(a), -n) if n else np.linalg.matrix_power(a.value, 0) + 0 * a
    if n == 1:
        return a.copy()
    power = _matrix_power(a @ a, n // 2)
    return a @ power if n % 2 else power


def _cholesky(a: Variable, *, upper: bool = False) -> Variable:
    """As `_solve`: L gains L₀ Φ(L₀⁻¹ (A - LLᵀ) L₀⁻ᵀ), the lower triangle with half the diagonal."""
    if upper:
        return _cholesky(a.mT).mT
    L = value = np.linalg.cholesky(a.value)
    a, inverse = np.tril(a) + np.tril(a, -1).mT, np.linalg.inv(value)
    for _ in range(2):
        E = inverse @ (a - L @ L.mT) @ inverse.mT
        L = _with_value(L + value @ (np.tril(E) + np.tril(E, -1)) / 2, value)
    return L


def _sinc(x: Variable) -> Variable:
    """The derivatives of sin(y)/y cancel for a small y, so there it is its series."""
    y = x * x.arithmetic.pi
    square, series = y * y, 1
    terms = next(k for k in count(2) if factorial(2 * k - 1) >> x.format.t)
    for k in range(terms, 0, -1):
        series = 1 - square * series / (2 * k) / (2 * k + 1)
    return _with_value(np.where(abs(y) < 1, series, np.sin(y) / y), np.sinc(x.value))


def _linspace(a: Variable, b: Variable, *rest: int, **named: bool) -> Variable:
    ends = (a.arithmetic.array(end).value for end in (0, 1))
    shares = np.linspace(*ends, *rest, **named)
    value = np.linspace(a.value, b.value, *rest, **named)
    if named.get("axis"):
        raise a.tape.refuse("linspace has a rule for the first axis only")
    return _with_value(a + np.multiply.outer(shares, b - a), value)


def _piecewise(
    x: Variable, conditions: Variable, pieces: list, *rest: object, **named: object
) -> Variable:
    result, masks = np.zeros_like(x), np.asarray(conditions, bool).reshape(-1, *x.shape)
    for mask, piece in zip([*masks, ~masks.any(0)], pieces, strict=False):
        if mask.any():
            result[mask] = piece(x[mask], *rest, **named) if callable(piece) else piece
    return result


def _trapezoid(y: Variable, x: Variable = None, dx: Variable = 1, axis: int = -1) -> Variable:
    if x is not None:
        x = y.arithmetic.array(x)
        dx = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    f = np.moveaxis(y, axis, -1)
    return np.sum(dx * (f[..., 1:] + f[..., :-1]) / 2, -1)


def _interp(x: Variable, xp: Variable, fp: Variable) -> Variable:
    j = np.clip(np.searchsorted(xp, x, "right") - 1, 0, len(xp) - 2)
    line = (fp[j + 1] - fp[j]) / (xp[j + 1] - xp[j]) * (x - xp[j]) + fp[j]
    return np.where(x < xp[0], fp[0], np.where(x > xp[-1], fp[-1], line))


def _scaled(ufunc: np.ufunc, x: Variable) -> Variable:
    return x * ufunc(np.ones_like(x.value, shape=()))


#: For each function, how many of its first arguments are arrays, and its formula.
FORMULAS: dict[Callable, tuple[int, Callable[..., Variable]]] = {
    **{f: (2, partial(_extreme, f)) for f in (np.maximum, np.minimum, np.fmax, np.fmin)},
    **{f: (2, partial(_remainder, f)) for f in (np.fmod, np.remainder)},
    **{f: (1, partial(_scaled, f)) for f in (np.deg2rad, np.radians, np.rad2deg, np.degrees)},
    **dict.fromkeys((np.max, np.amax), (1, partial(_select, np.argmax))),
    **dict.fromkeys((np.min, np.amin), (1, partial(_select, np.argmin))),
    **dict.fromkeys((np.positive, np.conjugate), (1, np.copy)),
    np.fabs: (1, abs),
    np.heaviside: (2, lambda x, at_0: np.where(x == 0, at_0, np.heaviside(x.value, 0))),
    np.nansum: (1, lambda a, *rest, **named: np.where(np.isnan(a), 0, a).sum(*rest, **named)),
    np.float_power: (2, np.power),
    np.copysign: (2, lambda a, b: np.where(np.signbit(a) == np.signbit(b), a, -a)),
    np.divmod: (2, lambda a, b: (a // b, a % b)),
    np.ptp: (1, lambda a, *axis, **named: np.max(a, *axis, **named) - np.min(a, *axis, **named)),
    np.clip: (1, _clip),
    np.sort: (1, _sort),
    np.median: (1, _median),
    np.logaddexp: (2, _logaddexp),
    np.ldexp: (1, _ldexp),
    np.sinc: (1, _sinc),
    np.linspace: (2, _linspace),
    np.piecewise: (1, _piecewise),
    np.trapezoid: (1, _trapezoid),
    np.interp: (3, _interp),
    np.linalg.norm: (1, _norm),
    np.linalg.solve: (2, _solve),
    np.linalg.inv: (1, _inv),
    np.linalg.matrix_power: (1, _matrix_power),
    np.linalg.cholesky: (1, _cholesky),
    np.linalg.det: (1, lambda a: np.linalg.det(a.value) * np.exp(_log_det_change(a))),
    np.linalg.slogdet: (1, _slogdet),
}
