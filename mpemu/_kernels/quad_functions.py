"""Elementary functions for t ≤ 113, computed in fixed point.

Each returns (y, scale, error): the true value is within 2^error units of y·2^scale, where y is
signed, in two's complement. Outside its domain it returns y = 0. `enclosed` rounds both ends of
that interval and trusts the result only if they agree, so an error bound may be generous.
"""

from collections.abc import Callable

import numpy as np

from mpemu._kernels.fixed_point import (
    HALF_PI,
    LOG2_E,
    LOG10_E,
    LOG_2,
    POINT,
    THIRD,
    angle,
    constant,
    exponential,
    fixed,
    is_negative,
    logarithm,
    magnitude,
    negated,
    one,
    quarter_turns,
    reciprocal,
    scaled,
    signed_times,
    sine,
    square_root,
    tangent,
    times,
)
from mpemu._kernels.interface import Kernel
from mpemu._kernels.primitives import inline, load_rule, outline
from mpemu._kernels.quad import Wide, from_double, is_finite, is_zero, round_scaled, unpack
from mpemu._kernels.wide_integers import low_word, top_bit, u256, unwrap

Enclosure = tuple[Wide, int, int]

# 2^-170 leaves room for a few of the errors of `fixed_point`, each below 2^-175.
_ERROR = POINT - 170


@inline
def _unknown() -> Enclosure:
    return u256(0), 0, 0


@outline
def _quotient(p: Wide, q: Wide, negative: bool) -> Enclosure:
    """Enclose ±p/q for p and q from 0 to 4. A small q magnifies its own error."""
    if q == 0:
        return _unknown()
    shift = POINT - top_bit(q)
    y = times(p, reciprocal(scaled(q, shift)))
    return negated(y, negative), shift - POINT, _ERROR + 2 + max(shift, 0)


@outline
def _aligned(a: complex, b: complex) -> tuple[bool, Wide, Wide, int]:
    """Return whether x, y and k exist with |a| = x·2^k, |b| = y·2^k and the larger in [1, 2)."""
    (_, x, x_exp), (_, y, y_exp) = unpack(a), unpack(b)
    k = max(x_exp, y_exp) + 112
    valid = is_finite(a) and is_finite(b) and (x | y) != 0
    return valid, scaled(u256(x), x_exp + POINT - k), scaled(u256(y), y_exp + POINT - k), k


@outline
def _leg(x: Wide, y: Wide) -> Wide:
    """Return √(x² - y²), or 0 below 2^-15, where the root would magnify the error too much."""
    square = times(x, x) - times(y, y)
    return square_root(square) if x > y and square >> (POINT - 30) != 0 else u256(0)


@inline
def exp(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 15)
    m, k = exponential(x) if small else (u256(0), 0)
    return m, k - POINT, _ERROR


@inline
def expm1(a: complex, b: complex) -> Enclosure:
    m, scale, _ = exp(a, b)
    k = scale + POINT
    if m == 0 or k > POINT:
        return m, scale, _ERROR
    if k >= 0:
        return m - (u256(1) << (POINT - k)), scale, _ERROR
    return (m >> min(-k, 255)) - one(), -POINT, _ERROR


@inline
def log(a: complex, b: complex) -> Enclosure:
    negative, man, scale = unpack(a)
    positive = not negative and man != 0 and is_finite(a)
    return (logarithm(u256(man), scale) if positive else u256(0)), -POINT, _ERROR


@inline
def log1p(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 50)
    x = x + one()
    positive = small and x != 0 and not is_negative(x)
    return (logarithm(x, -POINT) if positive else u256(0)), -POINT, _ERROR


@inline
def power(a: complex, b: complex) -> Enclosure:
    negative, man, scale = unpack(a)
    small, y = fixed(b, 20)
    # An exponent below 2^-80 has lost bits, and may only look like a whole number.
    whole = y << (256 - POINT) == 0 and y != 0
    if man == 0 or not is_finite(a) or not small or (negative and not whole):
        return _unknown()
    exponent = signed_times(logarithm(u256(man), scale), y)
    if magnitude(exponent) >> (POINT + 15) != 0:
        return _unknown()
    m, k = exponential(exponent)
    odd = low_word(y >> POINT) & 1 != 0
    return negated(m, negative and odd), k - POINT, _ERROR + 22


@inline
def exp2(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 15)
    m, k = exponential(signed_times(x, constant(LOG_2))) if small else (u256(0), 0)
    return m, k - POINT, _ERROR


@inline
def log2(a: complex, b: complex) -> Enclosure:
    return signed_times(log(a, b)[0], constant(LOG2_E)), -POINT, _ERROR


@inline
def log10(a: complex, b: complex) -> Enclosure:
    return signed_times(log(a, b)[0], constant(LOG10_E)), -POINT, _ERROR


@inline
def cbrt(a: complex, b: complex) -> Enclosure:
    negative, man, scale = unpack(a)
    if is_zero(a) or not is_finite(a):
        return _unknown()
    m, k = exponential(signed_times(logarithm(u256(man), scale), constant(THIRD)))
    return negated(m, negative), k - POINT, _ERROR


@inline
def hypot(a: complex, b: complex) -> Enclosure:
    valid, x, y, k = _aligned(a, b)
    return (square_root(times(x, x) + times(y, y)), k - POINT, _ERROR) if valid else _unknown()


@inline
def sin(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 16)
    r, k = quarter_turns(x)
    return (sine(r, k), -POINT, _ERROR) if small else _unknown()


@inline
def cos(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 16)
    r, k = quarter_turns(x)
    return (sine(r, k + 1), -POINT, _ERROR) if small else _unknown()


@inline
def tan(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 16)
    if not small:
        return _unknown()
    r, k = quarter_turns(x)
    s, c = tangent(magnitude(r))
    return _quotient(c, s, not is_negative(r)) if k & 1 else _quotient(s, c, is_negative(r))


@inline
def arctan2(a: complex, b: complex) -> Enclosure:
    valid, y, x, _ = _aligned(a, b)
    if not valid:
        return _unknown()
    result = angle(y, x)
    result = (constant(HALF_PI) << 1) - result if unpack(b)[0] else result
    return negated(result, unpack(a)[0]), -POINT, _ERROR


@inline
def arctan(a: complex, b: complex) -> Enclosure:
    return arctan2(a, from_double(1.0))


@outline
def _arcsine(a: complex) -> tuple[bool, Wide]:
    small, x = fixed(a, 0)
    cosine = _leg(one(), magnitude(x))
    if not small or cosine == 0:
        return False, u256(0)
    return True, negated(angle(magnitude(x), cosine), is_negative(x))


@inline
def arcsin(a: complex, b: complex) -> Enclosure:
    return _arcsine(a)[1], -POINT, _ERROR


@inline
def arccos(a: complex, b: complex) -> Enclosure:
    valid, result = _arcsine(a)
    return (constant(HALF_PI) - result, -POINT, _ERROR) if valid else _unknown()


@outline
def _hyperbolic(a: complex, odd: bool) -> Enclosure:
    """Enclose sinh a if `odd`, or else cosh a."""
    small, x = fixed(a, 15)
    if not small:
        return _unknown()
    m, k = exponential(magnitude(x))
    y = m + negated(scaled(reciprocal(m), -2 * k), odd)
    return negated(y, odd and is_negative(x)), k - 1 - POINT, _ERROR


@inline
def sinh(a: complex, b: complex) -> Enclosure:
    return _hyperbolic(a, True)


@inline
def cosh(a: complex, b: complex) -> Enclosure:
    return _hyperbolic(a, False)


@inline
def tanh(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 14)
    if not small:
        return _unknown()
    m, k = exponential(magnitude(x) << 1)
    return _quotient(m - scaled(one(), -k), m + scaled(one(), -k), is_negative(x))


@inline
def arcsinh(a: complex, b: complex) -> Enclosure:
    valid, x, y, k = _aligned(a, from_double(1.0))
    if not valid:
        return _unknown()
    result = logarithm(x + square_root(times(x, x) + times(y, y)), k - POINT)
    return negated(result, unpack(a)[0]), -POINT, _ERROR


@inline
def arccosh(a: complex, b: complex) -> Enclosure:
    valid, x, y, k = _aligned(a, from_double(1.0))
    root = _leg(x, y)
    if not valid or root == 0 or unpack(a)[0]:
        return _unknown()
    return logarithm(x + root, k - POINT), -POINT, _ERROR


@inline
def arctanh(a: complex, b: complex) -> Enclosure:
    small, x = fixed(a, 0)
    if not small:
        return _unknown()
    return logarithm(one() + x, -POINT) - logarithm(one() - x, -POINT), -1 - POINT, _ERROR


FUNCTIONS = {
    f.__name__: f
    for family in (
        (exp, exp2, expm1, log, log2, log10, log1p, power, cbrt, hypot),
        (sin, cos, tan, arcsin, arccos, arctan, arctan2),
        (sinh, cosh, tanh, arcsinh, arccosh, arctanh),
    )
    for f in family
}


def enclosed(function: Callable[[complex, complex], Enclosure]) -> Kernel:
    """Round `function` of each pair of elements, and mark where its enclosure cannot tell."""

    def kernel(
        words: np.ndarray, limits: np.ndarray, first: int,
        a: np.ndarray, b: np.ndarray, out: np.ndarray, undecided: np.ndarray,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, False)
        for i in range(out.size):
            y, scale, error = function(a[i], b[i])
            negative, slack = is_negative(y), u256(1) << error
            y = negated(y, negative)
            undecided[i] = True
            if y > slack:
                inner = round_scaled(rule, negative, y - slack, scale, first + i)
                outer = round_scaled(rule, negative, y + slack, scale, first + i)
                out[i], undecided[i] = inner, unwrap(inner) != unwrap(outer)

    return kernel, "w c1 i c1 c1 o1 m"
