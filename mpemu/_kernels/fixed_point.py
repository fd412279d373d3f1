"""Fixed-point numbers of 256 bits, 192 of them after the point, and elementary functions of them.

Signed numbers are in two's complement. Every function here is right to 2^-175: the largest errors
are those of k·log 2 and k·π/2 for |k| < 2^16, and the remainders of the series.
"""

import math

import numpy as np
from mpmath import libmp

from mpemu._kernels.primitives import inline, outline, pointer
from mpemu._kernels.quad import Wide, unpack
from mpemu._kernels.wide_integers import low_word, shifted_product, top_bit, u256

POINT = 192
# The convergent of this degree is within 2^-185 of the tangent, up to π/4.
_PADE_DEGREE = 21

# The places of the constants in the table.
LOG_2, LOG2_E, LOG10_E, HALF_PI, THIRD = range(5)
_FACTORIALS = THIRD + 1
_PADE = _FACTORIALS + 42
_ODD = _PADE + _PADE_DEGREE + 1
_ANGLES = _ODD + 13
_COARSE = _ANGLES + 65
_FINE = _COARSE + 256


def _constants() -> np.ndarray:
    """Return the table of constants.

    After the five named ones come 1/k!, the coefficients of Padé's numerator for exp(2x),
    1/(2k + 1), arctan(k/64), exp(k/2^8) and exp(k/2^16).
    """
    guarded = POINT + 32
    log_2, log_10 = libmp.ln2_fixed(guarded), libmp.ln10_fixed(guarded)
    values = [log_2 >> 32, *((1 << POINT + guarded) // x for x in (log_2, log_10))]
    values += [libmp.pi_fixed(guarded) >> 33, (1 << POINT) // 3]
    values += [(1 << POINT) // math.factorial(k) for k in range(_PADE - _FACTORIALS)]
    n = _PADE_DEGREE
    values += [(math.comb(n, k) << POINT + k) // math.perm(2 * n, k) for k in range(n + 1)]
    values += [(1 << POINT) // (2 * k + 1) for k in range(_ANGLES - _ODD)]
    angles = (libmp.mpf_atan(libmp.from_man_exp(k, -6), guarded) for k in range(_COARSE - _ANGLES))
    values += [libmp.to_fixed(angle, POINT) for angle in angles]
    for exponent in (-8, -16):
        factor = libmp.to_fixed(libmp.mpf_exp(libmp.from_man_exp(1, exponent), guarded), guarded)
        power = 1 << guarded
        for _ in range(256):
            values.append(power >> 32)
            power = (power * factor) >> guarded
    words = [(int(value) >> (64 * i)) % 2**64 for value in values for i in range(4)]
    return np.array(words, np.uint64)


_TABLE = _constants()


@outline
def constant(index: int) -> Wide:
    words = pointer(_TABLE, 4 * index)
    low = u256(words[0]) | (u256(words[1]) << 64)
    return low | (u256(words[2]) << 128) | (u256(words[3]) << 192)


@outline
def times(a: Wide, b: Wide) -> Wide:
    """Multiply two numbers that are not negative."""
    return shifted_product(a, b, POINT)


@inline
def _fraction_times(a: Wide, b: Wide) -> Wide:
    """Multiply two numbers in [0, 1), which have three words each in place of four."""
    return shifted_product((a << 64) >> 64, (b << 64) >> 64, POINT)


@inline
def is_negative(x: Wide) -> bool:
    return x >> 255 != 0


@inline
def negated(x: Wide, condition: bool) -> Wide:
    return u256(0) - x if condition else x


@inline
def _approximate(x: Wide) -> float:
    """Return a number below 2^22 in magnitude, to within 2^-40."""
    return low_word(x >> (POINT - 40)) * 2.0**-40


@outline
def fixed(a: complex, limit: int) -> tuple[bool, Wide]:
    """Return whether |a| < 2^limit, and if so a in fixed point."""
    negative, man, exp = unpack(a)
    return exp + 112 < limit, negated(scaled(u256(man), min(exp + POINT, 140)), negative)


@outline
def exponential(x: Wide) -> tuple[Wide, int]:
    """Return m in [1, 2] and k with exp(x) = m·2^k, for |x| < 2^15."""
    k = int(math.floor(_approximate(x) / math.log(2.0) - 2.0**-20))  # noqa: RUF046
    r = x - constant(LOG_2) * k
    if r >= constant(LOG_2):
        k, r = k + 1, r - constant(LOG_2)
    index = low_word(r >> (POINT - 16))
    r = r - (u256(index) << (POINT - 16))
    series = constant(_FACTORIALS + 9)
    for term in range(8, -1, -1):
        series = times(series, r) + constant(_FACTORIALS + term)
    tabled = times(constant(_COARSE + (index >> 8)), constant(_FINE + (index & 255)))
    return times(series, tabled), k


@outline
def logarithm(man: Wide, exp: int) -> Wide:
    """Return log(man·2^exp), by correcting float64's logarithm of the significand."""
    top = top_bit(man)
    m = scaled(man, POINT - top)
    below = max(math.log(_to_float(m)) - 2.0**-47, 0.0)
    guess = u256(int(below * 2.0**60)) << (POINT - 60)
    inverse, k = exponential(u256(0) - guess)
    z = (times(m, inverse) >> -k) - one()
    square = times(z, z)
    series = z - (square >> 1) + times(times(square, z), constant(THIRD))
    return guess + series + constant(LOG_2) * (top + exp)


@inline
def one() -> Wide:
    return u256(1) << POINT


@inline
def magnitude(x: Wide) -> Wide:
    return negated(x, is_negative(x))


@inline
def scaled(x: Wide, exponent: int) -> Wide:
    """Return x·2^exponent for an x that is not negative."""
    return x << exponent if exponent >= 0 else x >> min(-exponent, 255)


@inline
def signed_times(a: Wide, b: Wide) -> Wide:
    return negated(times(magnitude(a), magnitude(b)), is_negative(a) != is_negative(b))


@inline
def _to_float(m: Wide) -> float:
    """Return a number in [0, 8) to within 2^-60, then rounded."""
    return low_word(m >> (POINT - 60)) * 2.0**-60


@inline
def _below(guess: float) -> Wide:
    """Return a number just below what `guess`, from 1/8 to 2, stands for to a few last places."""
    return u256(int(guess * (2.0**60 - 2.0**10))) << (POINT - 60)


@inline
def _alternating(x: Wide, first: int, stride: int, terms: int) -> Wide:
    """Sum c₀ - c₁x + c₂x² - ... by Horner's rule, with every `stride`-th constant from `first`."""
    series = constant(first + stride * (terms - 1))
    for k in range(terms - 2, -1, -1):
        series = constant(first + stride * k) - _fraction_times(series, x)
    return series


@outline
def reciprocal(m: Wide) -> Wide:
    """Return 1/m for m in [1/2, 8), as y(1 + e)(1 + e²) where e = 1 - my is below 2^-49."""
    y = _below(1 / _to_float(m))
    e = one() - times(m, y)
    y = y + times(y, e)
    return y + times(y, _fraction_times(e, e))


@outline
def square_root(x: Wide) -> Wide:
    """Return √x for 0 < x < 8. With x = m·4^k and e = 1 - my², √m is my(1 - e)^(-1/2)."""
    k = (top_bit(x) - POINT) >> 1
    m = scaled(x, -2 * k)
    y = _below(1 / math.sqrt(_to_float(m)))
    root = times(m, y)
    e = one() - times(root, y)
    square = _fraction_times(e, e)
    series = (e * 8 + square * 6 + _fraction_times(square, e) * 5) >> 4
    return scaled(root + times(root, series), k)


@outline
def angle(y: Wide, x: Wide) -> Wide:
    """Return arctan(y/x) for numbers that are not negative, the larger in [1/2, 2].

    With c = k/64 next to the smaller ratio, it is arctan c + arctan((y - cx)/(x + cy)).
    """
    steep = y > x
    x, y = (y, x) if steep else (x, y)
    k = int(64 * _to_float(y) / _to_float(x) + 0.5)
    top = y - ((x * k) >> 6)
    z = times(magnitude(top), reciprocal(x + ((y * k) >> 6)))
    series = _alternating(times(z, z), _ODD, 1, 13)
    result = constant(_ANGLES + k) + negated(times(series, z), is_negative(top))
    return constant(HALF_PI) - result if steep else result


@outline
def quarter_turns(x: Wide) -> tuple[Wide, int]:
    """Return r, at most about π/4 in magnitude, and k with x = r + k·π/2, for |x| < 2^16."""
    k = int(math.floor(_approximate(x) / (math.pi / 2) + 0.5))  # noqa: RUF046
    return x - constant(HALF_PI) * k, k


@outline
def sine(r: Wide, k: int) -> Wide:
    """Return sin(r + k·π/2) for such an r."""
    square, odd_powers = times(magnitude(r), magnitude(r)), 1 - (k & 1)
    series = _alternating(square, _FACTORIALS + odd_powers, 2, 21)
    return negated(signed_times(series, r) if odd_powers else series, k & 2 != 0)


@outline
def tangent(r: Wide) -> tuple[Wide, Wide]:
    """Return p and q with tan r = p/q, for such an r that is not negative.

    They are the imaginary and the real part of Padé's numerator for exp(2ir).
    """
    square, terms = times(r, r), (_PADE_DEGREE + 1) // 2
    odd, even = _alternating(square, _PADE + 1, 2, terms), _alternating(square, _PADE, 2, terms)
    return times(odd, r), even
