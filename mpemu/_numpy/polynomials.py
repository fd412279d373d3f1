"""Polynomials as coefficients from the highest power down, and convolutions."""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import Function, implements, implements_each, not_emulated
from mpemu._errors import InputError, unknown_name, whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike, OptionalArray


def _vector(arithmetic: Arithmetic, values: ArrayLike, operation: str) -> Array:
    x = np.atleast_1d(emulated(arithmetic, values, operation))
    if x.ndim > 1:
        raise InputError(f"{operation} needs a vector, not shape {x.shape}")
    return x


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
    arithmetic: Arithmetic, x: ArrayLike, N: int | None = None, increasing: bool = False
) -> Array:
    """Each power is the one before it times x."""
    x = _vector(arithmetic, x, "vander")
    powers = arithmetic.ones((len(x), len(x) if N is None else N))
    for k in range(1, powers.shape[1]):
        powers[:, k] = powers[:, k - 1] * x
    return powers if increasing else powers[:, ::-1]


@implements(np.polyder)
def _polyder(arithmetic: Arithmetic, p: ArrayLike, m: int = 1) -> Array:
    c = _vector(arithmetic, p, "polyder")
    for _ in range(whole_number("m", m, 0, 2**31)):
        c = c[:-1] * np.arange(len(c) - 1, 0, -1)
    return c


@implements(np.polyint)
def _polyint(arithmetic: Arithmetic, p: ArrayLike, m: int = 1, k: OptionalArray = None) -> Array:
    c, k = (_vector(arithmetic, x, "polyint") for x in (p, 0 if k is None else k))
    if len(k) != 1 and len(k) < m:
        raise InputError(f"{m} integrations need one constant or {m}, not {len(k)}")
    for i in range(whole_number("m", m, 0, 2**31)):
        c = np.append(c / np.arange(len(c), 0, -1), k[i % len(k)])
    return c


@implements_each(np.polyadd, np.polysub)
def _polyadd(function: Function, arithmetic: Arithmetic, a1: ArrayLike, a2: ArrayLike) -> Array:
    pair = [_vector(arithmetic, p, function.__name__) for p in (a1, a2)]
    a, b = (np.pad(p, (max(map(len, pair)) - len(p), 0)) for p in pair)
    return a + b if function is np.polyadd else a - b


def _trimmed(p: Array) -> Array:
    return np.append(np.trim_zeros(p[:-1], "f"), p[-1])


@implements(np.polymul)
def _polymul(arithmetic: Arithmetic, a1: ArrayLike, a2: ArrayLike) -> Array:
    return np.convolve(*(_trimmed(_vector(arithmetic, p, "polymul")) for p in (a1, a2)))


@implements(np.polydiv)
def _polydiv(arithmetic: Arithmetic, u: ArrayLike, v: ArrayLike) -> tuple[Array, Array]:
    """Long division. Only exact zeros are dropped from the front of the remainder."""
    rest, v = _vector(arithmetic, u, "polydiv").copy(), _vector(arithmetic, v, "polydiv")
    quotient = arithmetic.zeros(max(len(rest) - len(v) + 1, 1))
    for k in range(len(rest) - len(v) + 1):
        quotient[k], rest[k] = rest[k] / v[0], 0
        rest[k + 1 : k + len(v)] -= quotient[k] * v[1:]
    return quotient, _trimmed(rest)


@implements(np.poly)
def _poly(arithmetic: Arithmetic, roots: ArrayLike) -> Array:
    if np.ndim(roots) > 1:
        raise not_emulated("numpy.poly of a matrix")
    factors = [np.hstack([1, -root]) for root in _vector(arithmetic, roots, "poly")]
    return reduce(np.convolve, factors) if factors else arithmetic.ones(())


@implements_each(np.convolve, np.correlate)
def _convolve(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, v: ArrayLike, mode: str | None = None
) -> Array:
    """Each entry is a dot product, in ascending order along the longer operand."""
    f, g = (_vector(arithmetic, x, function.__name__) for x in (a, v))
    mode = mode or ("full" if function is np.convolve else "valid")
    # NumPy centres a correlation with a longer second operand one place later.
    later = function is np.correlate and len(g) > len(f)
    g = g[::-1] if function is np.correlate else g
    f, g = (g, f) if len(g) > len(f) else (f, g)
    n, m, g = len(f), len(g), g[::-1]
    spans = {"full": (0, n + m - 1), "same": ((m - 1 + later) // 2, n), "valid": (m - 1, n - m + 1)}
    if mode not in spans:
        raise unknown_name("mode", mode, spans)
    if m == 0:
        raise InputError(f"{function.__name__} needs operands that are not empty")

    def entries(start: int, end: int) -> list[Array]:
        parts = ((f[max(k - m + 1, 0) : k + 1], g[max(m - 1 - k, 0) :]) for k in range(start, end))
        return [left @ right[: len(left)] for left, right in parts]

    start, count = spans[mode]
    before = entries(start, m - 1)
    # One matrix product has the same entries, but takes its random draws in another order.
    whole = entries(m - 1, n) if arithmetic.is_random else [sliding_window_view(f, m) @ g]
    return np.hstack([*before, *whole, *entries(n, start + count)])
