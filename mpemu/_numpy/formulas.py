"""NumPy functions that are short formulas in others, with each step rounded."""

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import implements
from mpemu._errors import InputError, unknown_name, whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike, Axis, OptionalArray


@implements(np.diff)
def _diff(arithmetic: Arithmetic, a: Array, n: int = 1, axis: int = -1) -> Array:
    a = np.moveaxis(a, axis, 0)
    for _ in range(whole_number("n", n, 0, 2**31)):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@implements(np.polyval)
def _polyval(arithmetic: Arithmetic, p: ArrayLike, x: ArrayLike) -> Array:
    """Horner's rule."""
    p, x = emulated(arithmetic, p, "polyval"), emulated(arithmetic, x, "polyval")
    value = arithmetic.zeros(x.shape)
    for coefficient in p:
        value = value * x + coefficient
    return value


@implements(np.vander)
def _vander(
    arithmetic: Arithmetic, x: Array, N: int | None = None, increasing: bool = False
) -> Array:
    """Each power is the one before it times x."""
    powers = arithmetic.ones((len(x), len(x) if N is None else N))
    for k in range(1, powers.shape[1]):
        powers[:, k] = powers[:, k - 1] * x
    return powers if increasing else powers[:, ::-1]


@implements(np.ptp)
def _ptp(arithmetic: Arithmetic, a: Array, axis: Axis = None, *, keepdims: bool = False) -> Array:
    return a.max(axis, keepdims=keepdims) - a.min(axis, keepdims=keepdims)


@implements(np.nan_to_num)
def _nan_to_num(
    arithmetic: Arithmetic,
    x: Array,
    *,
    nan: ArrayLike = 0,
    posinf: OptionalArray = None,
    neginf: OptionalArray = None,
) -> Array:
    largest, result = emulated(arithmetic, arithmetic.format.max, "nan_to_num"), x.copy()
    result[np.isnan(x)] = nan
    result[np.isposinf(x)] = largest if posinf is None else posinf
    result[np.isneginf(x)] = -largest if neginf is None else neginf
    return result


@implements(np.kron)
def _kron(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    a, b = emulated(arithmetic, a, "kron"), emulated(arithmetic, b, "kron")
    own, other = (np.arange(x.size).reshape(x.shape) for x in (a, b))
    left, right = np.kron(own, np.ones_like(other)), np.kron(np.ones_like(own), other)
    return a.ravel()[left] * b.ravel()[right]


@implements(np.cross, np.linalg.cross)
def _cross(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    a, b = emulated(arithmetic, a, "cross"), emulated(arithmetic, b, "cross")
    if not a.shape[-1:] == b.shape[-1:] == (3,):
        raise InputError(f"cross needs vectors of length 3, not shapes {a.shape} and {b.shape}")
    after, before = (..., [1, 2, 0]), (..., [2, 0, 1])
    return a[after] * b[before] - a[before] * b[after]


@implements(np.trapezoid)
def _trapezoid(
    arithmetic: Arithmetic, y: ArrayLike, x: OptionalArray = None, dx: ArrayLike = 1, axis: int = -1
) -> Array:
    """Sum width·(left + right)/2 over the intervals."""
    f = np.moveaxis(emulated(arithmetic, y, "trapezoid"), axis, -1)
    if x is not None:
        x = emulated(arithmetic, x, "trapezoid")
        dx = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    return np.sum(dx * (f[..., 1:] + f[..., :-1]) / 2, -1)


@implements(np.convolve)
def _convolve(arithmetic: Arithmetic, a: ArrayLike, v: ArrayLike, mode: str = "full") -> Array:
    """Each entry is a dot product, in ascending order along the longer operand."""
    f, g = (np.atleast_1d(emulated(arithmetic, x, "convolve")) for x in (a, v))
    if f.ndim > 1 or g.ndim > 1:
        raise InputError(f"convolve needs vectors, not shapes {f.shape} and {g.shape}")
    f, g = (g, f) if len(g) > len(f) else (f, g)
    n, m = len(f), len(g)
    spans = {"full": (0, n + m - 1), "same": ((m - 1) // 2, n), "valid": (m - 1, n - m + 1)}
    if mode not in spans:
        raise unknown_name("mode", mode, spans)
    if m == 0:
        raise InputError("convolve needs operands that are not empty")
    (start, count), g = spans[mode], g[::-1]
    entries = [
        f[max(k - m + 1, 0) : k + 1] @ g[max(m - 1 - k, 0) : n + m - 1 - k]
        for k in range(start, start + count)
    ]
    return np.stack(entries)
