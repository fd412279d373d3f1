"""The fast path for sums and products in binary128 storage, in a form that vectorises.

It serves normal operands whose result is normal too, and gives NaN for the others, which `quad`
then does again. Numbers are cut into limbs small enough to leave room for carries: `high` and
`low` hold the significand, and `tail` the next 62 bits, the last set if anything lies below.
"""

from numpy import ndarray

from mpemu._kernels.double import shift_right_sticky
from mpemu._kernels.interface import Kernel, ScalarOps
from mpemu._kernels.loops import BLOCK
from mpemu._kernels.primitives import from_bits, inline, load_rule, pointer, steps_up, to_bits
from mpemu._kernels.quad import BIAS, SPECIAL
from mpemu._kernels.wide_integers import top_bit
from mpemu._rounding import NEVER, REST_BITS, Rule

# From this t on, the last bit that the rounder keeps lies within `low`.
LEAST_T = 60

_SIGN = -(2**63)
_LIMB, _HALF_LIMB = 2**56 - 1, 2**28 - 1
_UNHANDLED = -1  # as a high word, this is a NaN


@inline
def _unpack(a: complex) -> tuple[int, int, int]:
    """Return the exponent field, and limbs of 57 and 56 bits."""
    upper, lower = to_bits(a.imag), to_bits(a.real)
    high = ((upper << 8) & _LIMB) | ((lower >> 56) & 255) | (1 << 56)
    return (upper >> 48) & SPECIAL, high, lower & _LIMB


@inline
def _normal(field: int) -> bool:
    return (field > 0) & (field < SPECIAL)


@inline
def _clamped(count: int) -> int:
    return min(max(count, 0), 63)


@inline
def _moved(limb: int, places: int) -> int:
    """Shift left, or right if `places` is negative."""
    return (limb << _clamped(places)) >> _clamped(-places)


@inline
def _round(
    rule: Rule, able: bool, sign: int, field: int, high: int, low: int, tail: int, n: int
) -> complex:
    """Round limbs that lead at bit 56, 57 or 58 of `high`. The exponent `field` is bit 56's."""
    excess = min(high >> 57, 2)
    field, cut = field + excess, 113 - rule.t + excess
    # The top binade is left out, so that rounding up cannot overflow.
    able &= (field >= max(rule.emin + BIAS, 1)) & (field < to_bits(rule.largest.imag) >> 48)
    rest = ((low << (REST_BITS - cut)) & NEVER) | shift_right_sticky(tail, cut)
    kept = low >> cut
    low = (kept + int(steps_up(rule, sign < 0, kept & 1 != 0, rest, n))) << cut
    high, low = high + (low >> 56), low & _LIMB
    # The leading bit adds one to the exponent field, or two after a carry.
    upper = (high >> (8 + excess)) + (((field if able else 1) - 1) << 48)
    lower = (high << (56 - excess)) | (low >> excess)
    return complex(from_bits(lower), from_bits(upper | (sign & _SIGN) if able else _UNHANDLED))


@inline
def add(rule: Rule, a: complex, b: complex, n: int) -> complex:
    a_field, a_high, a_low = _unpack(a)
    b_field, b_high, b_low = _unpack(b)
    swap = (b_field - a_field) + ((b_high - a_high + ((b_low - a_low) >> 56)) >> 57) >= 0
    field, x_high, x_low = (b_field, b_high, b_low) if swap else (a_field, a_high, a_low)
    y_high, y_low = (a_high, a_low) if swap else (b_high, b_low)
    # With both terms doubled, a difference that has a tail never needs a shift to the left.
    gap = abs(a_field - b_field) - 1
    lost = (y_low & ~(-1 << _clamped(gap - 62))) | (y_high & ~(-1 << _clamped(gap - 118)))
    tail = ((_moved(y_high, 118 - gap) | _moved(y_low, 62 - gap)) & NEVER) | int(lost != 0)
    low = (_moved(y_high, 56 - gap) & _LIMB) + _moved(y_low, -gap)
    high = _moved(y_high, -gap)
    if to_bits(a.imag) ^ to_bits(b.imag) < 0:
        high, low, tail = -high, -low, -tail
    low += 2 * x_low + (tail >> REST_BITS)
    high += 2 * x_high + (low >> 56)
    low &= _LIMB
    able = _normal(a_field) & _normal(b_field) & (high != 0)
    lead = max(56 - top_bit(high | 1), 0)
    high, low = (high << lead) | (low >> (56 - lead)), (low << lead) & _LIMB
    sign = to_bits(b.imag if swap else a.imag)
    return _round(rule, able, sign, field - 1 - lead, high, low, tail & NEVER, n)


@inline
def subtract(rule: Rule, a: complex, b: complex, n: int) -> complex:
    return add(rule, a, complex(b.real, from_bits(to_bits(b.imag) ^ _SIGN)), n)


@inline
def _halves(limb: int) -> tuple[int, int]:
    return limb >> 28, limb & _HALF_LIMB


@inline
def multiply(rule: Rule, a: complex, b: complex, n: int) -> complex:
    a_field, a_high, a_low = _unpack(a)
    b_field, b_high, b_low = _unpack(b)
    (a3, a2), (a1, a0) = _halves(a_high), _halves(a_low)
    (b3, b2), (b1, b0) = _halves(b_high), _halves(b_low)
    # Long multiplication in digits of 28 bits. Column k of the product is ck.
    c1 = a0 * b1 + a1 * b0
    c3 = a0 * b3 + a1 * b2 + a2 * b1 + a3 * b0
    c5 = a2 * b3 + a3 * b2
    last = a0 * b0 + ((c1 & _HALF_LIMB) << 28)
    third = a0 * b2 + a1 * b1 + a2 * b0 + ((c3 & _HALF_LIMB) << 28) + (c1 >> 28) + (last >> 56)
    low = a1 * b3 + a2 * b2 + a3 * b1 + ((c5 & _HALF_LIMB) << 28) + (c3 >> 28) + (third >> 56)
    high = a3 * b3 + (c5 >> 28) + (low >> 56)
    tail = ((third & _LIMB) << 6) | shift_right_sticky(last & _LIMB, 50)
    able, sign = _normal(a_field) & _normal(b_field), to_bits(a.imag) ^ to_bits(b.imag)
    return _round(rule, able, sign, a_field + b_field - BIAS, high, low & _LIMB, tail, n)


OPERATIONS = {"add": add, "subtract": subtract, "multiply": multiply}


def in_two_passes(ops: ScalarOps[complex], instrumented: bool, name: str, arity: int) -> Kernel:
    """Replace an uninstrumented `loops.elementwise`: the fast path, then `ops` where it fails."""
    fast, general = OPERATIONS[name], getattr(ops, name)

    def kernel(
        words: ndarray, limits: ndarray, first: int,
        a: ndarray, b: ndarray, c: ndarray, out: ndarray, start: int, stop: int,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, False)
        for at in range(start, stop, BLOCK):
            x = pointer(a, at if a.size == out.size else 0)
            y = pointer(b, at if b.size == out.size else 0)
            result, count, left_over = pointer(out, at), min(BLOCK, stop - at), 0
            for i in range(count):
                z = result[i] = fast(rule, x[i], y[i], first + at + i)
                left_over += to_bits(z.imag) == _UNHANDLED
            for i in range(count if left_over else 0):
                if to_bits(result[i].imag) == _UNHANDLED:
                    result[i] = general(rule, x[i], y[i], first + at + i)

    return kernel, "w c1 i c1 c1 c1 o1 i i"
