"""The rounder and the basic operations on `Exact` numbers, for any t and any range.

This module has the interface of the compiled operation modules, so the same loops run on it.
"""

from math import isqrt

from mpemu._number import FINITE, INFINITE, NAN, NOT_A_NUMBER, Exact
from mpemu._rounding import (
    DIVIDE_BY_ZERO,
    INVALID,
    OVERFLOW,
    REST_BITS,
    UNDERFLOW,
    Rule,
    flipped_bit,
    is_odd,
    steps_up,
)

# Bits beyond t that an inexact value must carry, so that all of the rest is right.
GUARD_BITS = REST_BITS + 4


def convert(rule: Rule, x: Exact, n: int) -> Exact:
    """Round `x`. This is the engine's one rounder."""
    negative, man = x.negative, x.man
    if man == 0:
        if x.kind == FINITE:
            return Exact(negative and rule.signed_zero, 0, 0)
        return rule.infinity.with_sign(negative) if x.kind == INFINITE else NAN
    top = x.exp + man.bit_length() - 1
    exp = top - rule.t + 1 if top >= rule.emin else rule.least_exponent
    shift = exp - x.exp
    if shift <= 0:
        kept = man << -shift
    else:
        kept = man >> shift
        rest = _leading_rest(man - (kept << shift), shift)
        if rest:
            kept += steps_up(rule, negative, is_odd(rule, kept & 1, top), rest, n)
            rule.tally[UNDERFLOW] += top < rule.emin
    if kept == 0:
        return Exact(negative and rule.signed_zero, 0, 0)
    result = Exact(negative, kept, exp)
    if rule.flip and not result.exceeds(rule.largest):
        result = _flip(rule, result, n)
    return _bounded(rule, result) if top >= rule.largest.exp + rule.t - 2 else result


def _leading_rest(dropped: int, width: int) -> int:
    spare = width - REST_BITS
    if spare <= 0:
        return dropped << -spare
    rest = dropped >> spare
    return rest | (rest << spare != dropped)


def _flip(rule: Rule, x: Exact, n: int) -> Exact:
    bit = flipped_bit(rule, n)
    if bit < 0:
        return x
    exp = max(x.top, rule.emin) - rule.t + 1
    man = x.scaled(exp) ^ (1 << bit)
    return Exact(x.negative and (man != 0 or rule.signed_zero), man, exp)


def _bounded(rule: Rule, x: Exact) -> Exact:
    if not x.exceeds(rule.largest):
        return x
    rule.tally[OVERFLOW] += 1
    return (rule.negative_overflow if x.negative else rule.positive_overflow).with_sign(x.negative)


def finish(rule: Rule, result: Exact, operands: tuple[Exact, ...], n: int) -> Exact:
    """Round the exact `result` of an operation, counting a NaN or an infinity that it made."""
    if result.kind and result.kind > max(operand.kind for operand in operands):
        rule.tally[INVALID if result.kind == NOT_A_NUMBER else DIVIDE_BY_ZERO] += 1
    return convert(rule, result, n)


def _sum(rule: Rule, a: Exact, b: Exact) -> Exact:
    if a.man == 0 or b.man == 0:
        if a.kind != b.kind:
            return a if a.kind > b.kind else b
        if a.man or b.man:
            return a if a.man else b
        if a.negative == b.negative:
            return a
        return Exact(rule.cancels_to_negative, 0, 0) if a.kind == FINITE else NAN
    if a.top < b.top:
        a, b = b, a
    # Far below the last bit of both a and the rest, b only shows that the sum is inexact.
    floor = min(a.exp, a.top - rule.t - GUARD_BITS) - 2
    if b.top < floor:
        b = Exact(b.negative, 1, floor)
    exp = min(a.exp, b.exp)
    left, right = a.man << (a.exp - exp), b.man << (b.exp - exp)
    total = left + right if a.negative == b.negative else left - right
    return Exact(a.negative != (total < 0) if total else rule.cancels_to_negative, abs(total), exp)


def _product(a: Exact, b: Exact) -> Exact:
    kind = max(a.kind, b.kind)
    if kind == INFINITE and (a.is_zero or b.is_zero):
        return NAN
    return Exact(a.negative != b.negative, a.man * b.man, a.exp + b.exp, kind)


def _quotient(a: Exact, b: Exact, bits: int) -> Exact:
    negative = a.negative != b.negative
    if a.man and b.man:
        return Exact.from_ratio(negative, a.man, b.man, a.exp - b.exp, bits)
    if NOT_A_NUMBER in (a.kind, b.kind) or (a.kind == b.kind and a.man == b.man):
        return NAN
    return Exact(negative, 0, 0, INFINITE if a.kind == INFINITE or b.is_zero else FINITE)


def square_root(x: Exact, bits: int) -> Exact:
    """Return √x to more than `bits` bits, the last set if it is inexact."""
    if x.man == 0 or x.negative:
        return NAN if x.negative and not x.is_zero else x
    shift = 2 * bits + 2 + (x.exp & 1)
    root = isqrt(x.man << shift)
    return Exact(False, root | (root * root != x.man << shift), (x.exp - shift) // 2)


def add(rule: Rule, a: Exact, b: Exact, n: int) -> Exact:
    return finish(rule, _sum(rule, a, b), (a, b), n)


def subtract(rule: Rule, a: Exact, b: Exact, n: int) -> Exact:
    return add(rule, a, negate(b), n)


def multiply(rule: Rule, a: Exact, b: Exact, n: int) -> Exact:
    return finish(rule, _product(a, b), (a, b), n)


def divide(rule: Rule, a: Exact, b: Exact, n: int) -> Exact:
    return finish(rule, _quotient(a, b, rule.t + GUARD_BITS), (a, b), n)


def sqrt(rule: Rule, a: Exact, n: int) -> Exact:
    return finish(rule, square_root(a, rule.t + GUARD_BITS), (a,), n)


def fma(rule: Rule, a: Exact, b: Exact, c: Exact, n: int) -> Exact:
    return finish(rule, _sum(rule, _product(a, b), c), (a, b, c), n)


def negate(a: Exact) -> Exact:
    return Exact(not a.negative, a.man, a.exp, a.kind)


def exceeds(a: Exact, b: Exact) -> bool:
    """Whether |a| > |b|; false if either is NaN."""
    return a.kind != NOT_A_NUMBER and a.exceeds(b)


def is_zero(a: Exact) -> bool:
    return a.is_zero


def is_nan(a: Exact) -> bool:
    return a.kind == NOT_A_NUMBER
