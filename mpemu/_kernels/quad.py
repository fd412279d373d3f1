"""Operations for t ≤ 113 in every mode, in integer arithmetic on IEEE binary128 bit patterns.

Each operation finds its result as an integer of up to 256 bits times a power of two. That is
exact, or else has at least 176 bits with the last one set, and goes to the one rounder.
"""

import math

from mpemu._kernels.primitives import (
    choose,
    flipped_bit,
    from_bits,
    inline,
    is_odd,
    outline,
    steps_up,
    to_bits,
)
from mpemu._kernels.wide_integers import low_word, shifted_up, top_bit, u128, u256, unwrap, wrap
from mpemu._rounding import DIVIDE_BY_ZERO, INVALID, NEVER, OVERFLOW, REST_BITS, UNDERFLOW, Rule

# An integer from `wide_integers`, which has the operators of an int.
Wide = int

BIAS = 16383
SPECIAL = 0x7FFF
_LEAST = 1 - BIAS - 112


@inline
def unpack(a: complex) -> tuple[bool, Wide, int]:
    """Return (negative, m, e) with |a| = m·2^e and 2^112 ≤ m < 2^113.

    Zero has m = 0. Infinity and NaN come out as large numbers, which `is_finite` tells apart.
    """
    bits = unwrap(a)
    field = low_word(bits >> 112)
    negative, field, fraction = field > SPECIAL, field & SPECIAL, (bits << 16) >> 16
    if field != 0:
        return negative, fraction | (u128(1) << 112), field - 1 + _LEAST
    shift = 112 - top_bit(fraction)
    return negative, fraction << shift, _LEAST - shift


@outline
def _magnitude(man: Wide, exp: int) -> Wide:
    """Return the bits of man·2^exp, which is a binary128 number or overflows to above them all."""
    last = max(top_bit(man) + exp - 112, _LEAST)
    aligned = man << (exp - last) if exp >= last else man >> (last - exp)
    return u128(0) if man == 0 else aligned + (u128(min(last - _LEAST, SPECIAL)) << 112)


@inline
def _signed(rule: Rule, negative: bool, magnitude: Wide) -> complex:
    sign = int(negative & (rule.signed_zero | (magnitude != 0)))
    return wrap(magnitude | (u128(sign) << 127))


@inline
def _round(rule: Rule, negative: bool, top: int, high: Wide, low: Wide, n: int) -> complex:
    """Round 256 bits in two halves, the first bit set and worth 2^top. The engine's one rounder."""
    if (rule.t >= 64) & (top >= rule.emin) & (-BIAS < top <= BIAS) & (not rule.instrumented):
        # The usual case: the cut lies in the second word, so single words do all the shifting.
        into = (rule.t - 64) & 63
        window = low_word((((high << 64) | (low >> 64)) << into) >> 64)
        lost = (window & 3) | (low_word(low >> 64) << into) | low_word(low)
        rest = ((window >> 2) & NEVER) | int(lost != 0)
        kept, unit = high >> 15, 1 << (49 - into)
        up = steps_up(rule, negative, low_word(kept) & unit != 0, rest, n)
        result = (kept & -unit) + u128(choose(up, unit, 0)) + (u128(top + BIAS - 1) << 112)
    else:
        result = _round_anywhere(rule, negative, top, high, low, n)
    if result > unwrap(rule.largest):
        result = unwrap(rule.negative_overflow if negative else rule.positive_overflow)
    return _signed(rule, negative, result)


@inline
def _round_anywhere(rule: Rule, negative: bool, top: int, high: Wide, low: Wide, n: int) -> Wide:
    """Return the magnitude for `_round`, wherever the cut lies; count events and flip bits."""
    exp = top - rule.t + 1 if top >= rule.emin else rule.least_exponent
    width = top - exp + 1
    if width > 0:
        kept = high >> (128 - width)
        dropped, lost = (high << width) | (low >> (128 - width)), low << width != 0
    else:
        kept = u128(0)
        dropped = high >> min(-width, 127)
        lost = (low != 0) | (dropped << min(-width, 127) != high)
    rest = low_word(dropped >> (128 - REST_BITS)) | int(lost | (dropped << REST_BITS != 0))
    kept = kept + int(steps_up(rule, negative, is_odd(rule, low_word(kept), top), rest, n))
    result = _magnitude(kept, exp)
    if rule.instrumented:
        bit, largest = flipped_bit(rule, n), unwrap(rule.largest)
        if bit >= 0 and kept != 0 and not result > largest:
            last = max(top_bit(kept) + exp, rule.emin) - rule.t + 1
            kept = kept << (exp - last) if exp >= last else kept >> (last - exp)
            result = _magnitude(kept ^ (u128(1) << bit), last)
        rule.tally[UNDERFLOW] += (rest != 0) & (top < rule.emin)
        rule.tally[OVERFLOW] += result > largest
    return result


@inline
def round_scaled(rule: Rule, negative: bool, man: Wide, scale: int, n: int) -> complex:
    """Round ±man·2^scale, where `man` has 256 bits and is not 0."""
    # Shifts by less than a word stay in registers; LLVM does longer ones through memory.
    while man >> 192 == 0:
        man, scale = man << 64, scale - 64
    lead = top_bit(low_word(man >> 192))
    man = shifted_up(man, 63 - lead)
    return _round(rule, negative, scale + 192 + lead, u128(man >> 128), u128(man), n)


@inline
def is_finite(a: complex) -> bool:
    return low_word(unwrap(a) >> 112) & SPECIAL != SPECIAL


@inline
def is_zero(a: complex) -> bool:
    return unwrap(a) << 1 == 0


@inline
def is_nan(a: complex) -> bool:
    return unwrap(a) << 1 > u128(SPECIAL) << 113


@inline
def exceeds(a: complex, b: complex) -> bool:
    """Whether |a| > |b|; false if either is NaN."""
    return (unwrap(a) << 1 > unwrap(b) << 1) & (not is_nan(a))


@inline
def negate(a: complex) -> complex:
    return wrap(unwrap(a) ^ (u128(1) << 127))


@outline
def _proxy(a: complex) -> float:
    """Return the float of the same sign and class: 0, 1, infinity or NaN."""
    size = 0.0 if is_zero(a) else 1.0 if is_finite(a) else math.nan if is_nan(a) else math.inf
    return -size if unwrap(a) >> 127 != 0 else size


@inline
def _special(rule: Rule, result: float, a: float, b: float, c: float) -> complex:
    """Return a zero, infinite or NaN `result`, worked out in float64 from the proxies a, b, c."""
    if rule.instrumented:
        rule.tally[INVALID] += (result != result) & (a == a) & (b == b) & (c == c)
        rule.tally[DIVIDE_BY_ZERO] += (abs(result) == math.inf) & (abs(a + b + c) < math.inf)
    if result != result:
        return wrap(u128(2 * SPECIAL + 1) << 111)
    return _signed(rule, to_bits(result) < 0, u128(0) if result == 0.0 else unwrap(rule.infinity))


@inline
def _shift_right_sticky(man: Wide, shift: int) -> Wide:
    """Return man·2^128 >> shift in 256 bits, with the last set if a set bit is lost."""
    if shift < 64:
        return shifted_up(u256(man) << 65, 63 - shift)
    if shift < 128:
        return shifted_up(u256(man) << 1, 127 - shift)
    shift = min(shift - 128, 127)
    return u256((man >> shift) | int((man >> shift) << shift != man))


@inline
def convert(rule: Rule, a: complex, n: int) -> complex:
    negative, man, exp = unpack(a)
    if man == 0 or not is_finite(a):
        x = _proxy(a)
        return _special(rule, x, x, x, x)
    return _round(rule, negative, exp + 112, man << 15, u128(0), n)


@inline
def add(rule: Rule, a: complex, b: complex, n: int) -> complex:
    if not (is_finite(a) & is_finite(b)):
        p, q = _proxy(a), _proxy(b)
        return _special(rule, p + q, p, q, q)
    first, second = unwrap(a), unwrap(b)
    swap = second << 1 > first << 1
    negative, x, x_exp = unpack(wrap(choose(swap, second, first)))
    _, y, y_exp = unpack(wrap(choose(swap, first, second)))
    opposed = -low_word((first ^ second) >> 127)
    # The smaller term loses bits only if it is far smaller, and then almost nothing cancels.
    total = (u256(x) << 142) + ((_shift_right_sticky(y << 14, x_exp - y_exp) ^ opposed) - opposed)
    if total == 0:
        return _signed(rule, rule.cancels_to_negative if opposed else negative, u128(0))
    return round_scaled(rule, negative, total, x_exp - 142, n)


@inline
def subtract(rule: Rule, a: complex, b: complex, n: int) -> complex:
    return add(rule, a, negate(b), n)


@inline
def multiply(rule: Rule, a: complex, b: complex, n: int) -> complex:
    if not (is_finite(a) & is_finite(b)):
        p, q = _proxy(a), _proxy(b)
        return _special(rule, p * q, p, q, q)
    if is_zero(a) | is_zero(b):
        return _signed(rule, (unwrap(a) ^ unwrap(b)) >> 127 != 0, u128(0))
    (x_negative, x, x_exp), (y_negative, y, y_exp) = unpack(a), unpack(b)
    product = u256(x << 15) * u256(y << 15)
    carry = low_word(product >> 255)
    product = product + (product & (carry - 1))
    top = x_exp + y_exp + 224 + carry
    return _round(rule, x_negative != y_negative, top, u128(product >> 128), u128(product), n)


@inline
def fma(rule: Rule, a: complex, b: complex, c: complex, n: int) -> complex:
    if not (is_finite(a) & is_finite(b) & is_finite(c)):
        p, q, r = _proxy(a), _proxy(b), _proxy(c)
        return _special(rule, p * q + r, p, q, r)
    (a_negative, a_man, a_exp), (b_negative, b_man, b_exp) = unpack(a), unpack(b)
    negative, x_exp = a_negative != b_negative, a_exp + b_exp - 28
    x = (u256(a_man) * u256(b_man)) << 28
    z_negative, addend, z_exp = unpack(c)
    z, z_exp, opposed = u256(addend) << 141, z_exp - 141, negative != z_negative
    # Each term is 0 or has its leading bit at 252 or 253, and ends in 28 zeros. So one loses bits
    # only when it is shifted by more than 28, and then almost nothing cancels.
    if x == 0 or (z != 0 and z_exp > x_exp):
        negative, x, x_exp, z, z_exp = z_negative, z, z_exp, x, x_exp
    shift = min(max(x_exp - z_exp, 0), 255)
    aligned = (z >> shift) | int((z >> shift) << shift != z)
    total = x - aligned if opposed else x + aligned
    if total == 0:
        return _signed(rule, rule.cancels_to_negative if opposed else negative, u128(0))
    below = total >> 255 != 0
    return round_scaled(rule, negative != below, u256(0) - total if below else total, x_exp, n)


@inline
def divide(rule: Rule, a: complex, b: complex, n: int) -> complex:
    (x_negative, remainder, x_exp), (y_negative, y, y_exp) = unpack(a), unpack(b)
    if remainder == 0 or y == 0 or not (is_finite(a) & is_finite(b)):
        p, q = _proxy(a), _proxy(b)
        return _special(rule, p / q, p, q, q)
    # Long division in four digits of 45 bits. float64 guesses each to within one.
    quotient, inverse = u256(0), 2.0**45 / low_word(y >> 52)
    for _ in range(4):
        digit = int(low_word(remainder >> 52) * inverse)
        remainder = (remainder << 45) - y * digit
        if remainder >> 127 != 0:
            digit, remainder = digit - 1, remainder + y
        elif remainder >= y:
            digit, remainder = digit + 1, remainder - y
        quotient = (quotient << 45) + digit
    quotient = quotient | (1 if remainder != 0 else 0)
    return round_scaled(rule, x_negative != y_negative, quotient, x_exp - y_exp - 180, n)


@inline
def sqrt(rule: Rule, a: complex, n: int) -> complex:
    negative, man, exp = unpack(a)
    if negative or man == 0 or not is_finite(a):
        p = _proxy(a)
        return _special(rule, math.sqrt(p), p, p, p)
    square = u256(man) << (exp & 1)
    guess = math.sqrt(float(low_word(square >> 52))) * 2.0**26
    root = u256(int(guess))
    remainder = square - root * root
    # Each of Newton's corrections adds 40 bits, and leaves the root off by a few units at most.
    # The remainder is signed, in two's complement.
    for step in range(3):
        digit = int(low_word(remainder >> (40 * step + 8)) * 2.0**47 / guess)
        remainder = (remainder << 80) - ((root << 41) + digit) * digit
        root = (root << 40) + digit
    while remainder >> 255 != 0:
        root = root - 1
        remainder = remainder + (root << 1) + 1
    while remainder > root << 1:
        remainder = remainder - (root << 1) - 1
        root = root + 1
    return round_scaled(rule, False, root | (1 if remainder != 0 else 0), (exp >> 1) - 120, n)


@inline
def from_double(x: float) -> complex:
    bits = to_bits(x)
    field, fraction = (bits >> 52) & 0x7FF, bits & (2**52 - 1)
    if field == 0x7FF:
        magnitude = (u128(SPECIAL) << 112) | (u128(fraction) << 60)
    else:
        magnitude = _magnitude(u128(fraction | (min(field, 1) << 52)), max(field, 1) - 1075)
    return wrap(magnitude | (u128(1 if bits < 0 else 0) << 127))


@inline
def to_double(a: complex) -> float:
    """Convert a number that a float64 holds exactly."""
    negative, man, exp = unpack(a)
    if man == 0 or not is_finite(a):
        return _proxy(a)
    last = max(exp + 60, -1074)
    magnitude = from_bits(low_word(man >> (last - exp)) + ((last + 1074) << 52))
    return -magnitude if negative else magnitude
