"""The fast path for any mode: scale so that the format's last place is 1, and round to an integer.

An operation gives its result in float64, `high`, and the error of that, `low`, just as `double`
does. Here the range is so narrow that neither overflows or underflows, and scaling is exact. No
step depends on the values, so zeros and subnormals cost nothing more, and loops vectorise.
"""

import math
from collections.abc import Callable

import numpy as np

from mpemu._format import Format
from mpemu._kernels.native import exceeds, is_nan, is_zero, negate  # noqa: F401
from mpemu._kernels.primitives import choose, from_bits, fused, inline, random_threshold, to_bits
from mpemu._rounding import NEVER, REST_BITS, Rule, draw

REACH = 300
_MAX_T = 45
# Below a product of two numbers within 2^±REACH, and its error.
_FLOOR = -900

_SIGN = -(2**63)
_EXPONENT = 0x7FF << 52
_ONE = 1023 << 52

Pair = tuple[float, float]
Rounding = Callable[[Rule, float, float, int], float]


def rounds(fmt: Format) -> bool:
    """Whether the operations are right for operands that are zero or within 2^±`REACH`."""
    return 2 <= fmt.t <= _MAX_T and fmt.emin <= 0


def operates(fmt: Format) -> bool:
    """Whether they are right for all numbers of `fmt`, and `convert` for every float64."""
    return rounds(fmt) and fmt.emin >= -REACH and fmt.emax <= REACH


def fuses(fmt: Format) -> bool:
    """Whether float64 holds the product of two numbers of `fmt`, as `fma` needs."""
    return fmt.t <= 26


# Each operation's `high` and `low`, from as many of a, b and c as it takes. Rounding `down`,
# a sum that cancels is -0.


@inline
def _itself(down: bool, a: float, b: float, c: float) -> Pair:
    return a, 0.0


@inline
def _sum(down: bool, a: float, b: float, c: float) -> Pair:
    high = a + b
    part = high - a
    low = (a - (high - part)) + (b - part)
    cancelled = (to_bits(a) | to_bits(b)) & (_SIGN if down else 0)
    return from_bits(to_bits(high) | choose(high == 0.0, cancelled, 0)), low


@inline
def _difference(down: bool, a: float, b: float, c: float) -> Pair:
    return _sum(down, a, -b, c)


@inline
def _product(down: bool, a: float, b: float, c: float) -> Pair:
    return a * b, fused(a, b, -(a * b))


@inline
def _quotient(down: bool, a: float, b: float, c: float) -> Pair:
    return a / b, fused(-(a / b), b, a) / b


@inline
def _root(down: bool, a: float, b: float, c: float) -> Pair:
    high = math.sqrt(a)
    return high, fused(-high, high, a) / high * (0.5 - 2.0**-53)


@inline
def _fused_sum(down: bool, a: float, b: float, c: float) -> Pair:
    return _sum(down, a * b, c, c)


PAIRS = {"convert": _itself, "add": _sum, "subtract": _difference, "multiply": _product}
PAIRS |= {"divide": _quotient, "sqrt": _root, "fma": _fused_sum}


@inline
def _to_odd(high: float, low: float) -> float:
    """Round high + low to odd in float64, which passes no number of the format and no tie."""
    inexact = int(abs(low) > 0.0)
    inwards = int((to_bits(high) ^ to_bits(low)) < 0) & inexact
    return from_bits((to_bits(high) - inwards) | inexact)


@inline
def _last_place(rule: Rule, x: float, sign: int) -> Pair:
    """Return the format's last place at x, with the sign bit `sign`, and the reciprocal of that."""
    tiny = from_bits((max(rule.emin, _FLOOR) + 1023) << 52)
    least = (max(rule.least_exponent, _FLOOR) + 1023) << 52
    binade = to_bits(x) & _EXPONENT
    place = choose(from_bits(binade) < tiny, least, binade - ((rule.t - 1) << 52)) ^ sign
    return from_bits(place), from_bits(2 * _ONE - place)


@inline
def _scaled_back(rule: Rule, integer: float, place: float) -> float:
    # Adding +0 turns -0 into +0, and adding -0 changes nothing.
    return fused(integer, place, -0.0 if rule.signed_zero else 0.0)


# The ways to round high + low, given `REST_BITS` random bits. None of them knows of overflow.


@inline
def directed(rule: Rule, high: float, low: float, bits: int) -> float:
    """Round up, down or toward zero: up, after negating the numbers that are to go down."""
    x = _to_odd(high, low)
    if_positive = _SIGN if rule.positive_even == NEVER else 0
    if_negative = _SIGN if rule.negative_even == 0 else 0
    place, inverse = _last_place(rule, x, choose(to_bits(x) < 0, if_negative, if_positive))
    return _scaled_back(rule, np.ceil(x * inverse), place)


def _in_one_direction(to_integer: np.ufunc) -> Rounding:
    """Return `directed` for a mode that is known at compile time, which saves a quarter."""

    def rounding(rule: Rule, high: float, low: float, bits: int) -> float:
        x = _to_odd(high, low)
        place, inverse = _last_place(rule, x, 0)
        return _scaled_back(rule, to_integer(x * inverse), place)

    rounding.__name__ = rounding.__qualname__ = f"by_{to_integer.__name__}"
    return inline(rounding)


_TO_INTEGER = {"up": np.ceil, "down": np.floor, "zero": np.trunc}
DIRECTED = {mode: _in_one_direction(function) for mode, function in _TO_INTEGER.items()}


@inline
def _as_float(threshold: int) -> float:
    # An odd threshold stands for "just below" 1/2 or 1.
    return from_bits(to_bits(threshold * 2.0**-REST_BITS) - (threshold & 1))


@inline
def by_parity(rule: Rule, high: float, low: float, bits: int) -> float:
    """Round to nearest with any rule for ties, or to odd."""
    x = _to_odd(high, low)
    place, inverse = _last_place(rule, x, to_bits(x) & _SIGN)
    kept = np.floor(x * inverse)
    odd = to_bits(kept + 2.0**52) << 63 < 0
    threshold = choose(odd, _as_float(rule.positive_odd), _as_float(rule.positive_even))
    return _scaled_back(rule, kept + choose(x * inverse - kept > threshold, 1.0, 0.0), place)


@inline
def at_random(rule: Rule, high: float, low: float, bits: int) -> float:
    """Round in a stochastic mode, comparing the rest with all 62 bits of the threshold."""
    x = _to_odd(high, low)
    place, inverse = _last_place(rule, x, to_bits(x) & _SIGN)
    kept = np.floor(x * inverse)
    # The last bit of a rest is sticky. So it exceeds an odd threshold on reaching the next one.
    threshold = rule.positive_even | random_threshold(rule, bits)
    even = (threshold + 1) >> 1
    first, last = from_bits(_ONE + (even >> 9)) - 1.0, from_bits(_ONE | (even & 511)) - 1.0
    # `lead` is exact where it is below 2^-8, and for t ≤ 45 the error is smaller than that.
    lead = fused(last, -(2.0**-9), (high * inverse - kept) - first)
    lead += choose(low != 0.0, low * inverse, 0.0)
    steps = (lead > 0.0) | ((lead == 0.0) & (threshold & 1 != 0))
    return _scaled_back(rule, kept + choose(steps, 1.0, 0.0), place)


@inline
def by_leading_bits(rule: Rule, high: float, low: float, bits: int) -> float:
    """Round stochastically by `high` and 31 random bits. Give NaN if the others could matter."""
    place, inverse = _last_place(rule, high, to_bits(high) & _SIGN)
    # With the draw θ in [0, 1) and the scaled magnitude y, the result is ⌈y - θ⌉.
    shifted = fused(high, inverse, 1.5 - from_bits(_ONE | (bits >> 31 << 21)))
    integer = (shifted + 1.5 * 2.0**52) - 1.5 * 2.0**52
    margin = 2.0**-30 + from_bits((rule.t - 51 + 1023) << 52)
    doubt = choose(abs(shifted - integer) > 0.5 - margin, -1, 0)
    return from_bits(to_bits(_scaled_back(rule, integer, place)) | doubt)


@inline
def limited(rule: Rule, result: float, high: float) -> float:
    """Return a rounded `result`, or what takes its place if it overflows or `high` is infinite."""
    beyond = choose(high < 0.0, rule.negative_overflow, rule.positive_overflow)
    beyond = choose(abs(high) == math.inf, rule.infinity, beyond)
    overflows = (abs(result) > rule.largest) | (abs(high) == math.inf)
    return choose(overflows, from_bits(to_bits(beyond) | (to_bits(high) & _SIGN)), result)


@inline
def _round(rule: Rule, pair: Pair, n: int) -> float:
    high, low = pair
    if rule.proportional | rule.coin:
        result = at_random(rule, high, low, draw(rule.key, n))
    elif rule.positive_even == rule.positive_odd and rule.positive_even % NEVER == 0:
        result = directed(rule, high, low, 0)
    else:
        result = by_parity(rule, high, low, 0)
    return limited(rule, result, high)


@inline
def convert(rule: Rule, a: float, n: int) -> float:
    return _round(rule, _itself(False, a, a, a), n)


@inline
def add(rule: Rule, a: float, b: float, n: int) -> float:
    return _round(rule, _sum(rule.cancels_to_negative, a, b, b), n)


@inline
def subtract(rule: Rule, a: float, b: float, n: int) -> float:
    return _round(rule, _difference(rule.cancels_to_negative, a, b, b), n)


@inline
def multiply(rule: Rule, a: float, b: float, n: int) -> float:
    return _round(rule, _product(False, a, b, b), n)


@inline
def divide(rule: Rule, a: float, b: float, n: int) -> float:
    return _round(rule, _quotient(False, a, b, b), n)


@inline
def sqrt(rule: Rule, a: float, n: int) -> float:
    return _round(rule, _root(False, a, a, a), n)


@inline
def fma(rule: Rule, a: float, b: float, c: float, n: int) -> float:
    return _round(rule, _fused_sum(rule.cancels_to_negative, a, b, c), n)
