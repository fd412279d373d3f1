"""The fast path for rounding to nearest: operate in float64, then round with one addition.

Rounding twice is harmless for + - * / and sqrt when both operands have t bits and 53 ≥ 2t + 2
(Figueroa, 1995), subnormal results included (Roux, 2014), provided that float64 itself neither
overflows nor underflows. It is not harmless for fma, so there is none here.
"""

import math

from mpemu._format import Format
from mpemu._kernels.native import exceeds, is_nan, is_zero, negate  # noqa: F401
from mpemu._kernels.primitives import from_bits, fused, inline, to_bits
from mpemu._rounding import Rule

_EXPONENT = 0x7FF << 52

SELECTABLE = ("convert", "add", "subtract", "multiply", "divide", "sqrt")


def converts(fmt: Format) -> bool:
    """Whether `convert` rounds every float64 correctly to `fmt`."""
    return fmt.subnormals and 2 <= fmt.t <= 51 and fmt.emin >= -1022 and fmt.emax < 950


def operates(fmt: Format) -> bool:
    """Whether the operations are right for operands that are numbers of `fmt`."""
    return converts(fmt) and fmt.t <= 25 and fmt.emin >= -450 and fmt.emax <= 450


@inline
def unlimited(rule: Rule, high: float, low: float, bits: int) -> float:
    """Round `high`, as one of `attempt`'s roundings: with no overflow, and NaN for an infinity."""
    # The power of two that |high| starts with, or 2^emin if that is larger.
    binade, tiny = from_bits(to_bits(high) & _EXPONENT), from_bits((rule.emin + 1023) << 52)
    binade = binade if binade > tiny else tiny
    # In the binade of 2^e, the last place of 1.5·2^(e+53-t) is the format's last place, and stays
    # so when `high` is added. So float64's addition rounds it, ties to even.
    factor = from_bits(((1023 + 53 - rule.t) << 52) + (1 << 51))
    result = fused(-binade, factor, fused(binade, factor, high))
    # A zero comes out as +0, and any other result has its sign already.
    return from_bits(to_bits(result) | (to_bits(high) & (int(rule.signed_zero) << 63)))


@inline
def saturating(rule: Rule, high: float, low: float, bits: int) -> float:
    """The same for an arithmetic that saturates. Rounding is monotonic, so it may come second."""
    high = rule.largest if high > rule.largest else high
    return unlimited(rule, -rule.largest if high < -rule.largest else high, low, bits)


@inline
def convert(rule: Rule, x: float, n: int) -> float:
    result = unlimited(rule, x, 0.0, 0)
    if abs(result) <= rule.largest:
        return result
    return math.copysign(rule.infinity, x) if x == x else x


@inline
def add(rule: Rule, a: float, b: float, n: int) -> float:
    return convert(rule, a + b, n)


@inline
def subtract(rule: Rule, a: float, b: float, n: int) -> float:
    return convert(rule, a - b, n)


@inline
def multiply(rule: Rule, a: float, b: float, n: int) -> float:
    return convert(rule, a * b, n)


@inline
def divide(rule: Rule, a: float, b: float, n: int) -> float:
    return convert(rule, a / b, n)


@inline
def sqrt(rule: Rule, a: float, n: int) -> float:
    return convert(rule, math.sqrt(a), n)


@inline
def selected(rule: Rule, a: float, b: float, n: int) -> float:
    """Apply the operation of `SELECTABLE` whose index stands in place of the rule's random key.

    One kernel of this serves all small arrays, so that a short run has little to compile.
    """
    index = rule.key
    if index < 4:
        x = a if index == 0 else a + b if index == 1 else a - b if index == 2 else a * b
    else:
        x = a / b if index == 4 else math.sqrt(a)
    return convert(rule, x, n)
