"""The commonest functions for t ≤ 113, in fixed point with 192 fraction bits.

Each returns (y, scale, error): the true value is within 2^error units of y·2^scale, where y is
signed, in two's complement. Outside its domain it returns y = 0. `enclosed` rounds both ends of
that interval and trusts the result only if they agree, so an error bound may be generous.
"""

import math
from collections.abc import Callable

import numpy as np
from mpmath import libmp

from mpemu._kernels.interface import Kernel
from mpemu._kernels.primitives import inline, load_rule, outline, pointer
from mpemu._kernels.quad import Wide, is_finite, round_scaled, unpack
from mpemu._kernels.wide_integers import low_word, shifted_product, top_bit, u256, unwrap

Enclosure = tuple[Wide, int, int]

_POINT = 192
# The largest errors are k·log 2 for |k| < 2^16 and the series' remainders: all below 2^-175.
_ERROR = _POINT - 170

_LOG_2, _HALF_PI, _FACTORIALS, _COARSE, _FINE = 0, 1, 2, 46, 46 + 256


def _constants() -> np.ndarray:
    """Return log 2, π/2, 1/k! for k < 44, and exp(j/2^8) and exp(j/2^16) for j < 256."""
    guarded = _POINT + 32
    values = [libmp.to_fixed(libmp.mpf_ln2(guarded), _POINT)]
    values += [libmp.to_fixed(libmp.mpf_pi(guarded), _POINT - 1)]
    values += [(1 << _POINT) // math.factorial(k) for k in range(_COARSE - _FACTORIALS)]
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
def _constant(index: int) -> Wide:
    words = pointer(_TABLE, 4 * index)
    low = u256(words[0]) | (u256(words[1]) << 64)
    return low | (u256(words[2]) << 128) | (u256(words[3]) << 192)


@outline
def _times(a: Wide, b: Wide) -> Wide:
    """Multiply two numbers that are not negative."""
    return shifted_product(a, b, _POINT)


@inline
def _is_negative(x: Wide) -> bool:
    return x >> 255 != 0


@inline
def _negated(x: Wide, condition: bool) -> Wide:
    return u256(0) - x if condition else x


@inline
def _approximate(x: Wide) -> float:
    """Return a number below 2^22 in magnitude, to within 2^-40."""
    return low_word(x >> (_POINT - 40)) * 2.0**-40


@outline
def _fixed(a: complex, limit: int) -> tuple[bool, Wide]:
    """Return whether |a| < 2^limit, and if so a in fixed point."""
    negative, man, exp = unpack(a)
    shift = min(exp + _POINT, 140)
    x = u256(man) << shift if shift >= 0 else u256(man) >> min(-shift, 255)
    return exp + 112 < limit, _negated(x, negative)


@outline
def _exponential(x: Wide) -> tuple[Wide, int]:
    """Return m in [1, 2] and k with exp(x) = m·2^k, for |x| < 2^15."""
    k = int(math.floor(_approximate(x) / math.log(2.0) - 2.0**-20))  # noqa: RUF046
    r = x - _constant(_LOG_2) * k
    if r >= _constant(_LOG_2):
        k, r = k + 1, r - _constant(_LOG_2)
    index = low_word(r >> (_POINT - 16))
    r = r - (u256(index) << (_POINT - 16))
    series = _constant(_FACTORIALS + 9)
    for term in range(8, -1, -1):
        series = _times(series, r) + _constant(_FACTORIALS + term)
    tabled = _times(_constant(_COARSE + (index >> 8)), _constant(_FINE + (index & 255)))
    return _times(series, tabled), k


@outline
def _logarithm(man: Wide, exp: int) -> Wide:
    """Return log(man·2^exp), by correcting float64's logarithm of the significand."""
    top = top_bit(man)
    m = man << (_POINT - top) if top <= _POINT else man >> (top - _POINT)
    below = max(math.log(low_word(m >> (_POINT - 60)) * 2.0**-60) - 2.0**-47, 0.0)
    guess = u256(int(below * 2.0**60)) << (_POINT - 60)
    inverse, k = _exponential(u256(0) - guess)
    z = (_times(m, inverse) >> -k) - (u256(1) << _POINT)
    square = _times(z, z)
    third = _constant(_FACTORIALS + 3) << 1
    series = z - (square >> 1) + _times(_times(square, z), third)
    return guess + series + _constant(_LOG_2) * (top + exp)


@inline
def exp(a: complex, b: complex) -> Enclosure:
    small, x = _fixed(a, 15)
    m, k = _exponential(x) if small else (u256(0), 0)
    return m, k - _POINT, _ERROR


@inline
def expm1(a: complex, b: complex) -> Enclosure:
    m, scale, _ = exp(a, b)
    k = scale + _POINT
    if m == 0 or k > _POINT:
        return m, scale, _ERROR
    if k >= 0:
        return m - (u256(1) << (_POINT - k)), scale, _ERROR
    return (m >> min(-k, 255)) - (u256(1) << _POINT), -_POINT, _ERROR


@inline
def log(a: complex, b: complex) -> Enclosure:
    negative, man, scale = unpack(a)
    positive = not negative and man != 0 and is_finite(a)
    return (_logarithm(u256(man), scale) if positive else u256(0)), -_POINT, _ERROR


@inline
def log1p(a: complex, b: complex) -> Enclosure:
    small, x = _fixed(a, 50)
    x = x + (u256(1) << _POINT)
    positive = small and x != 0 and not _is_negative(x)
    return (_logarithm(x, -_POINT) if positive else u256(0)), -_POINT, _ERROR


@inline
def power(a: complex, b: complex) -> Enclosure:
    negative, man, scale = unpack(a)
    small, y = _fixed(b, 20)
    # An exponent below 2^-80 has lost bits, and may only look like a whole number.
    whole = y << (256 - _POINT) == 0 and y != 0
    if man == 0 or not is_finite(a) or not small or (negative and not whole):
        return u256(0), 0, 0
    logarithm = _logarithm(u256(man), scale)
    size = _times(_negated(logarithm, _is_negative(logarithm)), _negated(y, _is_negative(y)))
    if size >> (_POINT + 15) != 0:
        return u256(0), 0, 0
    m, k = _exponential(_negated(size, _is_negative(logarithm) != _is_negative(y)))
    odd = low_word(y >> _POINT) & 1 != 0
    return _negated(m, negative and odd), k - _POINT, _ERROR + 22


@outline
def _sine(a: complex, quarter_turns: int) -> Enclosure:
    """Enclose sin(a + quarter_turns·π/2)."""
    small, x = _fixed(a, 16)
    if not small:
        return u256(0), 0, 0
    k = int(math.floor(_approximate(x) / (math.pi / 2) + 0.5))  # noqa: RUF046
    r = x - _constant(_HALF_PI) * k
    k += quarter_turns
    size = _negated(r, _is_negative(r))
    square, odd_powers = _times(size, size), 1 - (k & 1)
    series = _constant(_FACTORIALS + 40 + odd_powers)
    for term in range(38, -1, -2):
        series = _constant(_FACTORIALS + term + odd_powers) - _times(series, square)
    if odd_powers:
        series = _negated(_times(series, size), _is_negative(r))
    return _negated(series, k & 2 != 0), -_POINT, _ERROR


@inline
def sin(a: complex, b: complex) -> Enclosure:
    return _sine(a, 0)


@inline
def cos(a: complex, b: complex) -> Enclosure:
    return _sine(a, 1)


FUNCTIONS = {f.__name__: f for f in (exp, expm1, log, log1p, power, sin, cos)}


def enclosed(function: Callable[[complex, complex], Enclosure]) -> Kernel:
    """Round `function` of each pair of elements, and mark where its enclosure cannot tell."""

    def kernel(
        words: np.ndarray, limits: np.ndarray, first: int,
        a: np.ndarray, b: np.ndarray, out: np.ndarray, undecided: np.ndarray,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, False)
        for i in range(out.size):
            y, scale, error = function(a[i], b[i])
            negative, slack = _is_negative(y), u256(1) << error
            y = _negated(y, negative)
            undecided[i] = True
            if y > slack:
                inner = round_scaled(rule, negative, y - slack, scale, first + i)
                outer = round_scaled(rule, negative, y + slack, scale, first + i)
                out[i], undecided[i] = inner, unwrap(inner) != unwrap(outer)

    return kernel, "w c1 i c1 c1 o1 m"
