"""Operations for t ≤ 53 in every mode, on float64 storage and in a form that vectorises.

Each operation finds its exact result as (high + low)·2^scale, where `high` is float64's nearest
and `low` the error, and hands that to the one rounder. Products, quotients and roots are taken of
significands in [1, 2), so that no error term underflows. The operands may be any float64.
"""

import math

from mpemu._kernels.native import exceeds, is_nan, is_zero, negate  # noqa: F401
from mpemu._kernels.primitives import (
    flipped_bit,
    from_bits,
    fused,
    inline,
    is_odd,
    steps_up,
    to_bits,
)
from mpemu._rounding import DIVIDE_BY_ZERO, INVALID, NEVER, OVERFLOW, REST_BITS, UNDERFLOW, Rule

_MAGNITUDE = 2**63 - 1
_FRACTION = 2**52 - 1
_EXPONENT = 0x7FF << 52
_SMALL, _LIFT, _LIFT_EXPONENT = 2.0**-500, 2.0**600, 600
_LARGE = 2.0**900

# A term this many binades below another one is beyond the rest: only its presence counts.
_APART = 250


@inline
def _two_to(exponent: int) -> float:
    return from_bits((exponent + 1023) << 52)


@inline
def _ordinary(x: float) -> bool:
    return (x != 0.0) & (abs(x) < math.inf)


@inline
def shift_right_sticky(bits: int, count: int) -> int:
    """Shift right, and set the last bit if a set bit is lost."""
    count = min(count, 63)
    kept = bits >> count
    return kept | int(kept << count != bits)


@inline
def _round_pair(rule: Rule, high: float, low: float, scale: int, n: int) -> float:
    """Round (high + low)·2^scale. If `high` is 0, infinite or NaN, it is the exact result."""
    lift = abs(high) < _SMALL
    factor = _LIFT if lift else 1.0
    inwards = (low != 0.0) & ((to_bits(low) ^ to_bits(high)) < 0)
    bits = to_bits(abs(high) * factor) - int(inwards)
    exponent = (bits >> 52) - 1023
    fraction = abs(low) * factor * _two_to(min(52 + REST_BITS - exponent, 1023))
    tail = int(fraction) if fraction < 2.0**REST_BITS else 0
    tail |= int((float(tail) != fraction) | ((tail == 0) & (low != 0.0)))
    top = exponent + scale - (_LIFT_EXPONENT if lift else 0)
    return _round(rule, high, top, bits, (-tail if inwards else tail) & NEVER, n)


@inline
def _round(rule: Rule, high: float, top: int, bits: int, tail: int, n: int) -> float:
    """Round a number with the sign and class of `high`. This is the engine's one rounder.

    Its leading bit is worth 2^top. The next 52 are the fraction in `bits`, and the next 62 `tail`.
    """
    negative, significand = to_bits(high) < 0, (bits & _FRACTION) | (1 << 52)
    exp = top - rule.t + 1 if top >= rule.emin else rule.least_exponent
    shift = exp - top + 52
    kept = significand >> min(shift, 63)
    left = (significand << max(REST_BITS - shift, 0)) & NEVER
    rest = shift_right_sticky(left, max(shift - REST_BITS, 0)) | shift_right_sticky(tail, shift)
    kept += int(steps_up(rule, negative, is_odd(rule, kept, top), rest, n))
    # Two factors reach float64's subnormals, and its overflow.
    exp = min(exp, 1100)
    result = float(kept) * _two_to(exp >> 1) * _two_to(exp - (exp >> 1))
    if rule.instrumented and _ordinary(high):
        result = _flip(rule, result, n)
        rule.tally[UNDERFLOW] += (rest != 0) & (top < rule.emin)
        rule.tally[OVERFLOW] += result > rule.largest
    if result > rule.largest:
        result = rule.negative_overflow if negative else rule.positive_overflow
    if not _ordinary(high):
        result = rule.infinity if abs(high) == math.inf else abs(high)
    return -result if negative & (rule.signed_zero | (result != 0.0)) else result


@inline
def _flip(rule: Rule, x: float, n: int) -> float:
    bit = flipped_bit(rule, n)
    if bit < 0 or x == 0.0 or x > rule.largest:
        return x
    exp = max(_split(x)[1], rule.emin) - rule.t + 1
    first, second = _two_to(exp >> 1), _two_to(exp - (exp >> 1))
    return float(int(x / first / second) ^ (1 << bit)) * first * second


@inline
def _split(x: float) -> tuple[float, int]:
    """Return m and e with x = m·2^e and 1 ≤ |m| < 2. Zero, infinity and NaN are their own m."""
    lift = abs(x) < _SMALL
    bits = to_bits(x * (_LIFT if lift else 1.0))
    exponent = ((bits & _EXPONENT) >> 52) - (1023 + _LIFT_EXPONENT if lift else 1023)
    return (from_bits((bits & ~_EXPONENT) | (1023 << 52)) if _ordinary(x) else x), exponent


@inline
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Return a + b and its error. With the operands in order, no step overflows by itself."""
    total = a + b
    return total, ((b - (total - a)) if abs(a) >= abs(b) else (a - (total - b)))


@inline
def _count_invalid(rule: Rule, result: float, a: float, b: float, c: float) -> None:
    if rule.instrumented:
        rule.tally[INVALID] += (result != result) & (a == a) & (b == b) & (c == c)


@inline
def convert(rule: Rule, a: float, n: int) -> float:
    lift = abs(a) < _SMALL
    bits = to_bits(abs(a) * (_LIFT if lift else 1.0))
    return _round(rule, a, (bits >> 52) - (1023 + _LIFT_EXPONENT if lift else 1023), bits, 0, n)


@inline
def add(rule: Rule, a: float, b: float, n: int) -> float:
    # Only two large numbers can overflow float64, and halving them is exact.
    large = (abs(a) > _LARGE) & (abs(b) > _LARGE)
    factor = 0.5 if large else 1.0
    high, low = _two_sum(a * factor, b * factor)
    if rule.cancels_to_negative & (high == 0.0):
        high = from_bits((to_bits(a) | to_bits(b)) & ~_MAGNITUDE)
    _count_invalid(rule, high, a, b, b)
    return _round_pair(rule, high, low, 1 if large else 0, n)


@inline
def subtract(rule: Rule, a: float, b: float, n: int) -> float:
    return add(rule, a, -b, n)


@inline
def multiply(rule: Rule, a: float, b: float, n: int) -> float:
    (x, x_exp), (y, y_exp) = _split(a), _split(b)
    high = x * y
    _count_invalid(rule, high, a, b, b)
    return _round_pair(rule, high, fused(x, y, -high), x_exp + y_exp, n)


@inline
def divide(rule: Rule, a: float, b: float, n: int) -> float:
    (x, x_exp), (y, y_exp) = _split(a), _split(b)
    high = x / y
    _count_invalid(rule, high, a, b, b)
    if rule.instrumented:
        rule.tally[DIVIDE_BY_ZERO] += _ordinary(a) & (b == 0.0)
    # The remainder is exact. Dividing it rounds, but never to zero or to half a last place.
    return _round_pair(rule, high, fused(-high, y, x) / y, x_exp - y_exp, n)


@inline
def sqrt(rule: Rule, a: float, n: int) -> float:
    x, exponent = _split(a)
    x *= 2.0 if exponent & 1 else 1.0
    high = math.sqrt(x)
    _count_invalid(rule, high, a, a, a)
    # Newton's correction can be half a last place, though the root is never a tie: shrink it.
    low = fused(-high, high, x) / high * (0.5 - 2.0**-53)
    return _round_pair(rule, high, low, exponent >> 1, n)


@inline
def fma(rule: Rule, a: float, b: float, c: float, n: int) -> float:
    (x, x_exp), (y, y_exp), (z, z_exp) = _split(a), _split(b), _split(c)
    gap = z_exp - (x_exp + y_exp)
    if x * y == 0.0:
        gap = _APART
    if z == 0.0:
        gap = 0
    scale = z_exp - _APART if gap >= _APART else x_exp + y_exp
    z *= _two_to(min(max(gap, -_APART), _APART))
    # The error of a fused operation is the sum of two floats (Boldo and Muller, 2011).
    high, product = fused(x, y, z), x * y
    partial, last = _two_sum(z, fused(x, y, -product))
    total, middle = _two_sum(product, partial)
    low, beyond = _two_sum((total - high) + middle, last)
    # Rounded to odd, one float stands for both: it is a tie only if their sum is.
    if beyond != 0.0:
        low = from_bits((to_bits(low) - (1 if (beyond < 0.0) != (low < 0.0) else 0)) | 1)
    if rule.cancels_to_negative & (high == 0.0):
        high = from_bits((to_bits(product) | to_bits(z)) & ~_MAGNITUDE)
    _count_invalid(rule, high, a, b, c)
    return _round_pair(rule, high, low, scale, n)
