"""Numbers to bit patterns and back."""

from typing import NamedTuple

import numpy as np

from mpemu._arithmetic import get_arithmetic
from mpemu._array import Array, wrap
from mpemu._engine.storage import DOUBLE
from mpemu._errors import InputError
from mpemu._format import Format
from mpemu._number import INFINITY, NAN, Exact
from mpemu._numpy.elementwise import arithmetic_of
from mpemu._types import ArithmeticLike, ArrayLike


class _Codes(NamedTuple):
    """The codes of magnitudes, with the leading bit hidden. A special value may have none."""

    sign: int
    largest: int
    infinity: int | None
    nan: int | None


def _codes(fmt: Format) -> _Codes:
    fraction_bits = fmt.t - 1
    sign = 1 << (fmt._exponent_bits + fraction_bits)
    largest = ((fmt.emax - fmt.emin) << fraction_bits) + fmt._largest.man
    if not fmt.signed_zero:
        return _Codes(sign, largest, sign - 1 if fmt.infinity else None, sign if fmt.nan else None)
    if not fmt.infinity:
        return _Codes(sign, largest, None, sign - 1 if fmt.nan and fraction_bits else None)
    infinity = sign - (1 << fraction_bits)
    return _Codes(
        sign, largest, infinity, infinity + (1 << fraction_bits) // 2 if fraction_bits else None
    )


def _vectorised(array: Array) -> bool:
    return array.arithmetic._storage is DOUBLE and array.format.bits <= 64


def encode(array: Array) -> np.ndarray:
    """Return the bit patterns of an emulated array: sign, biased exponent, fraction.

    The dtype is the narrowest unsigned one that holds ``format.bits``, or Python integers above
    64 bits. fp80 has x87's explicit leading bit. Every NaN gets the format's one positive quiet
    pattern; in a format without NaN, a NaN is an error.
    """
    arithmetic, fmt = arithmetic_of("encode", array), array.format
    storage, codes, data = arithmetic._storage, _codes(fmt), array._stored.reshape(-1)
    nan, finite = storage.isnan(data), storage.isfinite(data)
    if codes.nan is None and nan.any():
        raise InputError(
            f"element {np.argmax(nan)} is NaN, for which {fmt.name} has no bit pattern"
        )
    ordinary = finite & ~storage.iszero(data)
    top = np.where(ordinary, np.maximum(storage.exponents(data) - 1, fmt.emin), fmt.emin)
    last = top - fmt.t + 1
    if _vectorised(array):
        man = np.ldexp(np.where(ordinary, np.abs(data), 0), -last.astype(np.intc)).astype(np.uint64)
    else:
        man = np.array(list(map(Exact.scaled, storage.unpack(data), last.tolist())), object)
    bits = ((top - fmt.emin).astype(man.dtype) << (fmt.t - 1)) + man
    bits[~finite] = codes.infinity or 0
    bits[storage.signbit(data)] |= codes.sign
    bits[nan] = codes.nan or 0
    if fmt._stores_leading_bit:
        leading = (bits % codes.sign >> 63 > 0).astype(object)
        bits = (bits >> 63 << 64) | (leading << 63) | (bits % 2**63)
    return bits.astype(np.min_scalar_type(2 ** min(fmt.bits, 65) - 1)).reshape(array.shape)


def decode(bits: ArrayLike, precision: ArithmeticLike) -> Array:
    """Return the numbers with the given bit patterns, as an array in `precision`.

    Without subnormals, a subnormal pattern is an error, as is any other that names no number.
    """
    result = get_arithmetic(precision).zeros(0)
    arithmetic, fmt, codes = result.arithmetic, result.format, _codes(result.format)
    patterns = _checked(bits, fmt)
    flat = patterns.reshape(-1).astype(np.uint64 if _vectorised(result) else object)
    if fmt._stores_leading_bit:
        unnormal = (flat >> 63) % 2 != ((flat >> 64) % 2**15 > 0)
        _refuse(unnormal, patterns, fmt)
        flat = (flat >> 64 << 63) | (flat % 2**63)
    negative, size = flat >= codes.sign, flat % codes.sign
    nan = np.zeros(flat.shape, bool)
    if codes.nan is not None:
        nan = size > codes.infinity if fmt.infinity and fmt.signed_zero else size == codes.nan
        nan |= flat == codes.nan
    infinite = size == (codes.sign if codes.infinity is None else codes.infinity)
    ordinary = ~(nan | infinite)
    unused = (size > codes.largest) | ((size == 0) & negative & (not fmt.signed_zero))
    unused |= (size > 0) & (size < 1 << (fmt.t - 1)) & (not fmt.subnormals)
    _refuse(unused & ordinary, patterns, fmt)

    size[~ordinary] = 0
    binade = np.maximum(size >> (fmt.t - 1), 1) - 1
    man, last = size - (binade << (fmt.t - 1)), binade.astype(np.int64) + fmt.emin - fmt.t + 1
    storage = arithmetic._storage
    if _vectorised(result):
        data = np.ldexp(man.astype(np.float64), last.astype(np.intc))
    else:
        data = storage.pack([Exact(False, *x) for x in zip(man, last.tolist(), strict=True)])
    data[infinite], data[nan] = storage.pack([INFINITY]), storage.pack([NAN])
    return wrap(arithmetic, storage.with_sign(data, negative & ~nan).reshape(patterns.shape))


def _checked(bits: ArrayLike, fmt: Format) -> np.ndarray:
    patterns = bits if isinstance(bits, np.ndarray) else np.array(bits, object)
    if patterns.dtype == object and all(isinstance(x, int | np.integer) for x in patterns.flat):
        patterns = np.array([int(x) for x in patterns.flat], object).reshape(patterns.shape)
    elif patterns.dtype.kind not in "iu":
        raise InputError("bit patterns must be integers")
    if patterns.size and not 0 <= int(patterns.min()) <= int(patterns.max()) < 2**fmt.bits:
        raise InputError(f"a bit pattern of {fmt.name} is from 0 to 2**{fmt.bits} - 1")
    return patterns


def _refuse(bad: np.ndarray, patterns: np.ndarray, fmt: Format) -> None:
    if bad.any():
        raise InputError(f"{int(patterns.flat[np.argmax(bad)]):#x} is no number of {fmt.name}")
