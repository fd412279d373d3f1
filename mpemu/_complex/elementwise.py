"""Quotients, elementary functions and comparisons of complex numbers z = a + ib."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._complex.array import ComplexArray, as_complex, operand, split
from mpemu._dispatch import Function, Handler, handler, implements, implements_complex
from mpemu._multiprecision import context
from mpemu._numpy.ordering import close

# Whole powers up to this size are products. NumPy draws the line at the same place.
_MOST_FACTORS = 100


def _of_z(*functions: Function) -> Callable[[Handler], Handler]:
    """Register a formula whose first argument is a complex array."""

    def register(formula: Handler) -> Handler:
        implements_complex(*functions)(
            lambda arithmetic, z, *more, **options: formula(
                as_complex(arithmetic, z), *more, **options
            )
        )
        return formula

    return register


def _exponents(z: ComplexArray) -> np.ndarray:
    """Return frexp's exponent of the larger part."""
    return z.arithmetic._storage.exponents(np.fmax(abs(z.real), abs(z.imag))._stored)


def _scaled(z: ComplexArray) -> tuple[Array, Array, np.ndarray]:
    """Return a·2^k, b·2^k and k, where |a| + |b| neither overflows nor is below 1 unless 0."""
    exponents, top = _exponents(z), z.format.emax - 1
    shift = np.minimum(np.maximum(exponents, 1), top) - exponents
    return (*(np.ldexp(z, shift) if shift.any() else z)._parts, shift)


def _log_of(z: ComplexArray, base: int) -> Any:
    return context(2 * z.format.t + 64).log(base)


def _times(x: Array, y: Array) -> Array:
    """Return x·y, where a y of 0 counts as exact, so that an infinite x gives no NaN."""
    return np.where((y == 0) & ~np.isfinite(x), np.copysign(1, x), x) * y


@implements_complex(np.divide)
def _divide(arithmetic: Arithmetic, x: object, y: object) -> ComplexArray:
    """Smith's method, on operands that are scaled if they are small or near overflow."""
    z, w = as_complex(arithmetic, x), operand(arithmetic, y)
    if isinstance(w, Array):
        return ComplexArray(z.real / w, z.imag / w)
    (a, b, j), (c, d, k) = _scaled(z), _scaled(w)
    # Multiplying both by -i puts the larger part of the divisor first.
    turn = abs(c) < abs(d)
    a, b, c, d = (np.where(turn, new, old) for new, old in ((b, a), (-a, b), (d, c), (-c, d)))
    ratio = d / np.where(c == 0, 1, c)
    divisor = c + d * ratio
    quotient = ComplexArray((a + b * ratio) / divisor, (b - a * ratio) / divisor)
    return np.ldexp(quotient, k - j) if np.any(k != j) else quotient


@_of_z(np.sqrt)
def _sqrt(z: ComplexArray) -> ComplexArray:
    """One part is r = √((|a| + |z|) / 2), with z scaled by a power of 4; the other is b / 2r."""
    half = _exponents(z) // 2
    a, b = np.ldexp(z, -2 * half)._parts
    root = np.ldexp(np.sqrt((abs(a) + np.hypot(a, b)) / 2), half)
    other = abs(z.imag) / (2 * np.where((root == 0) | np.isinf(z.imag), 1, root))
    left = z.real < 0
    imag = np.copysign(np.where(left, root, other), z.imag)
    return ComplexArray(np.where(left, other, root), imag)


@_of_z(np.exp)
def _exp(z: ComplexArray) -> ComplexArray:
    size = np.exp(z.real)
    return ComplexArray(size * np.cos(z.imag), _times(size, np.sin(z.imag)))


@_of_z(np.expm1)
def _expm1(z: ComplexArray) -> ComplexArray:
    a, b = z._parts
    return ComplexArray(np.expm1(a) * np.cos(b) - 2 * np.sin(b / 2) ** 2, _exp(z).imag)


@_of_z(np.log)
def _log(z: ComplexArray) -> ComplexArray:
    """log|z| + i·arg z. Near the unit circle, log|z| comes from |z|² - 1 without forming |z|."""
    exponents = _exponents(z)
    excess = np.asarray(exponents - np.clip(exponents, z.format.emin + 1, z.format.emax))
    size, beyond = abs(np.ldexp(z, -excess)), excess != 0
    real = np.log(size)
    real[beyond] += excess[beyond] * _log_of(z, 2)
    near = (size > 0.75) & (size < 1.5) & ~beyond
    a, b = abs(z.real[near]), abs(z.imag[near])
    x, y = np.maximum(a, b), np.minimum(a, b)
    real[near] = np.log1p((x - 1) * (x + 1) + y * y) / 2
    return ComplexArray(real, np.angle(z))


@_of_z(np.log1p)
def _log1p(z: ComplexArray) -> ComplexArray:
    result, near = _log(np.add(z, 1)), (abs(z.real) < 0.5) & (abs(z.imag) < 0.5)
    a, b = z[near]._parts
    result.real[near] = np.log1p(a * (a + 2) + b * b) / 2
    return result


@_of_z(np.sinh)
def _sinh(z: ComplexArray) -> ComplexArray:
    a, b = z._parts
    return ComplexArray(np.sinh(a) * np.cos(b), _times(np.cosh(a), np.sin(b)))


@_of_z(np.cosh)
def _cosh(z: ComplexArray) -> ComplexArray:
    a, b = z._parts
    return ComplexArray(np.cosh(a) * np.cos(b), _times(np.sinh(a), np.sin(b)))


@_of_z(np.tanh)
def _tanh(z: ComplexArray) -> ComplexArray:
    """(sinh a·cosh a + i·sin b·cos b) / (sinh² a + cos² b), divided through by cosh² a."""
    a, b = z._parts
    decay, tanh = np.exp(-abs(a)), np.tanh(a)
    sech = 2 * decay / (1 + decay * decay)
    cosine, sine = np.cos(b) * sech, np.sin(b) * sech
    return ComplexArray(tanh, sine * cosine) / (tanh * tanh + cosine * cosine)


def _turned(hyperbolic: Callable[[ComplexArray], ComplexArray], z: ComplexArray) -> ComplexArray:
    """Return -i·f(iz)."""
    w = hyperbolic(ComplexArray(-z.imag, z.real))
    return ComplexArray(w.imag, -w.real)


@implements_complex(np.power, np.float_power)
def _power(arithmetic: Arithmetic, x: object, y: object) -> ComplexArray:
    """Repeated squares for small whole exponents, and exp(w·log z) for the others."""
    z, w = np.broadcast_arrays(as_complex(arithmetic, x), as_complex(arithmetic, y))
    counts = np.asarray(w.real)
    whole = (w.imag == 0) & (w.real == np.rint(counts)) & (abs(counts) < _MOST_FACTORS)
    if whole.all():
        return _whole_power(z, counts.astype(int))
    result = np.zeros_like(z)
    result[whole] = _whole_power(z[whole], counts[whole].astype(int))
    others = ~whole & ((z != 0) | ~(w.real > 0))
    result[others] = np.exp(w[others] * np.log(z[others]))
    return result


def _whole_power(z: ComplexArray, counts: np.ndarray) -> ComplexArray:
    result, square, rest = np.ones_like(z), z.copy(), abs(counts)
    # The reciprocal comes first, so that no square overflows on the way to a small result.
    if (negative := counts < 0).any():
        square[negative] = 1 / z[negative]
    started = np.zeros(z.shape, bool)
    while rest.any():
        odd, rest = rest % 2 == 1, rest // 2
        if (first := _selection(odd & ~started)) is not None:
            result[first] = square[first]
        if (later := _selection(odd & started)) is not None:
            result[later] *= square[later]
        if (more := _selection(rest > 0)) is not None:
            square[more] *= square[more]
        started |= odd
    return result


def _selection(mask: np.ndarray) -> Any:
    """Return the cheapest index for `mask`, or None if it selects nothing."""
    return ... if mask.all() else mask if mask.any() else None


def _real_if_close(z: ComplexArray, tol: float = 100) -> Array | ComplexArray:
    return z.real if np.all(abs(z.imag) < (tol * 2 * z.format.u if tol > 1 else tol)) else z


def _angle(arithmetic: Arithmetic, z: object, deg: bool = False) -> Array:
    a, b = as_complex(arithmetic, z)._parts
    return np.arctan2(b, a) * (180 / context(2 * a.format.t + 64).pi) if deg else np.arctan2(b, a)


implements(np.angle)(implements_complex(np.angle)(_angle))

_FORMULAS: dict[Function, Callable[..., object]] = {
    np.real: lambda z: z.real,
    np.imag: lambda z: z.imag,
    np.conjugate: lambda z: ComplexArray(z.real.copy("K"), -z.imag),
    np.absolute: lambda z: np.hypot(z.real, z.imag),
    np.sign: lambda z: (w := np.ldexp(z, -_exponents(z))) / np.where(z == 0, 1, abs(w)),
    np.square: lambda z: z * z,
    np.reciprocal: lambda z: 1 / z,
    np.exp2: lambda z: _exp(z * _log_of(z, 2)),
    np.log2: lambda z: _log(z) / _log_of(z, 2),
    np.log10: lambda z: _log(z) / _log_of(z, 10),
    np.sin: partial(_turned, _sinh),
    np.tan: partial(_turned, _tanh),
    np.cos: lambda z: _cosh(ComplexArray(-z.imag, z.real)),
    np.isnan: lambda z: np.isnan(z.real) | np.isnan(z.imag),
    np.isinf: lambda z: np.isinf(z.real) | np.isinf(z.imag),
    np.isfinite: lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    np.isreal: lambda z: z.imag == 0,
    np.iscomplex: lambda z: z.imag != 0,
    np.real_if_close: _real_if_close,
    np.isrealobj: lambda z: False,
    np.iscomplexobj: lambda z: True,
}
for _function, _formula in _FORMULAS.items():
    _of_z(_function)(_formula)
for _function in (np.any, np.all, np.count_nonzero, np.nonzero, np.flatnonzero, np.argwhere):
    _of_z(_function)(partial(lambda f, z, *more, **options: f(z != 0, *more, **options), _function))


@implements_complex(np.equal)
def _equal(arithmetic: Arithmetic, x: object, y: object) -> np.ndarray:
    (a, b), (c, d) = split(x), split(y)
    return handler(np.equal)(arithmetic, a, c) & handler(np.equal)(arithmetic, b, d)


implements_complex(np.not_equal)(lambda arithmetic, x, y: ~_equal(arithmetic, x, y))


@implements_complex(np.array_equal)
def _array_equal(arithmetic: Arithmetic, a1: object, a2: object, equal_nan: bool = False) -> bool:
    pairs = zip(split(a1), split(a2), strict=True)
    return all(handler(np.array_equal)(arithmetic, *pair, equal_nan) for pair in pairs)


for _function in np.isclose, np.allclose:
    implements_complex(_function)(partial(close, _function, as_complex))
