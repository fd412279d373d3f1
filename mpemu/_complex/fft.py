"""The discrete Fourier transform of any length, and `numpy.fft` on it.

Van Loan, Computational Frameworks for the Fast Fourier Transform (SIAM, 1992).
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import isqrt

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._complex.array import ComplexArray, as_complex, operand
from mpemu._complex.twiddles import twiddles
from mpemu._dispatch import Function, implements, implements_complex
from mpemu._errors import InputError, UnsupportedError, unknown_name, whole_number
from mpemu._multiprecision import context
from mpemu._number import Exact

_NORMS = ("backward", "ortho", "forward")
# Up to this prime, the sums of the definition take fewer operations than Bluestein's method.
_LARGEST_RADIX = 31

_Either = Array | ComplexArray


def _dft(z: ComplexArray, roots: ComplexArray) -> ComplexArray:
    """Transform each column by Cooley and Tukey's decimation in time, one stage in each call."""
    n, columns = z.shape
    p = next((p for p in range(2, isqrt(n) + 1) if n % p == 0), n)
    if p == n:
        return _prime_dft(z, roots)
    m = n // p
    y = _dft(z.reshape(m, p * columns), roots[::p]).reshape(m, p, columns).swapaxes(0, 1).copy()
    y[1:, 1:] *= roots[np.outer(np.arange(1, p), np.arange(1, m)), None]
    return _prime_dft(y.reshape(p, m * columns), roots[::m]).reshape(n, columns)


def _prime_dft(z: ComplexArray, roots: ComplexArray) -> ComplexArray:
    p = len(z)
    if p == 1:
        return z.copy()
    if p == 2:
        return ComplexArray(*(np.stack([x[0] + x[1], x[0] - x[1]]) for x in z._parts))
    if p > _LARGEST_RADIX:
        return _bluestein(z)
    k = np.arange(p)
    total = z[0]
    for j in range(1, p):
        total = total + roots[j * k % p, None] * z[j]
    return total


def _bluestein(z: ComplexArray) -> ComplexArray:
    """With jk = (j² + k² - (k - j)²) / 2, the transform is a convolution with a chirp."""
    n = len(z)
    size = 1 << (2 * n - 2).bit_length()
    roots, chirp = twiddles(z.arithmetic, size), twiddles(z.arithmetic, 2 * n)
    chirp = chirp[np.arange(n) ** 2 % (2 * n), None]
    kernel = _resized(chirp.conj(), size)
    kernel[:-n:-1] = kernel[1:n]
    # Dividing here, and not at the end, keeps the products no larger than the result.
    spectrum = np.ldexp(_dft(kernel, roots), 1 - size.bit_length())
    return _dft(_dft(_resized(z * chirp, size), roots) * spectrum, roots.conj())[:n] * chirp


def _resized(z: ComplexArray, n: int) -> ComplexArray:
    """Cut the first axis to length n, or fill it up with zeros."""
    if len(z) >= n:
        return z[:n]
    return np.concatenate([z, np.zeros_like(z, shape=(n - len(z), *z.shape[1:]))])


def _transform(z: ComplexArray, n: int, inverse: bool, norm: str | None) -> ComplexArray:
    """Transform along the first axis, and divide by what `norm` asks."""
    if norm is not None and norm not in _NORMS:
        raise unknown_name("norm", norm, _NORMS)
    z, arithmetic = _resized(z, n), z.arithmetic
    # Exchanging the parts before and after changes the sign of the exponent.
    order = slice(None, None, -1 if inverse else 1)
    columns = ComplexArray(*z._parts[order]).reshape(n, z.size // n)
    z = ComplexArray(*_dft(columns, twiddles(arithmetic, n))._parts[order]).reshape(z.shape)
    if norm == "ortho":
        return z / context(2 * z.format.t + 64).sqrt(n)
    if inverse == (norm == "forward"):
        return z
    # The format need not hold n.
    count = arithmetic._storage.pack([Exact(False, n, 0)]).reshape(())
    parts = (arithmetic._engine.apply("divide", x._stored, count, members=False) for x in z._parts)
    return ComplexArray(*(wrap(arithmetic, part) for part in parts))


def _length(n: int | None, default: int) -> int:
    return whole_number("the number of points", default if n is None else n, 1, 2**31)


def _complex(inverse: bool, z: _Either, n: int | None, norm: str | None) -> ComplexArray:
    return _transform(as_complex(z.arithmetic, z), _length(n, len(z)), inverse, norm)


def _from_real(inverse: bool, x: _Either, n: int | None, norm: str | None) -> ComplexArray:
    """The first half of the complex transform."""
    if isinstance(x, ComplexArray):
        raise UnsupportedError("rfft and ihfft take real input; use fft or ifft")
    z = _complex(inverse, x, n, norm)
    z.imag[:: len(z) if len(z) % 2 else len(z) // 2] = 0
    return z[: len(z) // 2 + 1]


def _to_real(inverse: bool, z: _Either, n: int | None, norm: str | None) -> Array:
    """The complex transform of the Hermitian sequence that begins with z."""
    n = _length(n, 2 * (len(z) - 1))
    half = _resized(as_complex(z.arithmetic, z), n // 2 + 1)
    whole = np.concatenate([half, half[(n - 1) // 2 : 0 : -1].conj()])
    whole.imag[:: n if n % 2 else n // 2] = 0
    return _transform(whole, n, inverse, norm).real


_Method = Callable[[bool, _Either, int | None, str | None], _Either]


def _along_axis(
    method: _Method,
    inverse: bool,
    arithmetic: Arithmetic,
    a: object,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = None,
) -> _Either:
    result = method(inverse, np.moveaxis(operand(arithmetic, a), axis, 0), n, norm)
    return np.moveaxis(result, 0, axis).copy()


def _along_axes(
    method: _Method,
    inverse: bool,
    usual: tuple[int, ...] | None,
    arithmetic: Arithmetic,
    a: object,
    s: Sequence[int] | None = None,
    axes: Sequence[int] | None = None,
    norm: str | None = None,
) -> _Either:
    """From the last axis to the first, or the other way if the result is real, as NumPy does."""
    z = operand(arithmetic, a)
    if axes is None:
        axes = usual or range(-(z.ndim if s is None else len(s)), 0)
    if s is not None and len(s) != len(axes):
        raise InputError(f"s has {len(s)} lengths for {len(axes)} axes")
    given: Sequence[int | None] = [None] * len(axes) if s is None else s
    lengths = [z.shape[axis] if n == -1 else n for n, axis in zip(given, axes, strict=True)]
    for k in range(len(axes))[:: 1 if method is _to_real else -1]:
        own = method if k == len(axes) - 1 else _complex
        z = _along_axis(own, inverse, arithmetic, z, lengths[k], axes[k], norm)
    return z


def _register(function: Function, handler: Function) -> None:
    implements(function)(implements_complex(function)(handler))


_METHODS: dict[str, _Method] = {
    "fft": _complex,
    "ifft": _complex,
    "rfft": _from_real,
    "irfft": _to_real,
}
for _name, _method in _METHODS.items():
    _inverse = _name.startswith("i")
    _register(getattr(np.fft, _name), partial(_along_axis, _method, _inverse))
    _register(getattr(np.fft, _name + "2"), partial(_along_axes, _method, _inverse, (-2, -1)))
    _register(getattr(np.fft, _name + "n"), partial(_along_axes, _method, _inverse, None))
_register(np.fft.hfft, partial(_along_axis, _to_real, False))
_register(np.fft.ihfft, partial(_along_axis, _from_real, True))

for _shift in (np.fft.fftshift, np.fft.ifftshift):
    implements(_shift, rounds=False)(
        partial(lambda f, arithmetic, x, axes=None: wrap(arithmetic, f(x._stored, axes)), _shift)
    )
