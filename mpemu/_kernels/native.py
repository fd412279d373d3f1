"""Operations in fp64 rounded to nearest, which is what the processor does."""

import math

from mpemu._kernels.primitives import fused, inline
from mpemu._rounding import Rule


@inline
def convert(rule: Rule, a: float, n: int) -> float:
    return a


@inline
def add(rule: Rule, a: float, b: float, n: int) -> float:
    return a + b


@inline
def subtract(rule: Rule, a: float, b: float, n: int) -> float:
    return a - b


@inline
def multiply(rule: Rule, a: float, b: float, n: int) -> float:
    return a * b


@inline
def divide(rule: Rule, a: float, b: float, n: int) -> float:
    return a / b


@inline
def sqrt(rule: Rule, a: float, n: int) -> float:
    return math.sqrt(a)


@inline
def fma(rule: Rule, a: float, b: float, c: float, n: int) -> float:
    return fused(a, b, c)


@inline
def negate(a: float) -> float:
    return -a


@inline
def exceeds(a: float, b: float) -> bool:
    """Whether |a| > |b|; false if either is NaN."""
    return abs(a) > abs(b)


@inline
def is_zero(a: float) -> bool:
    return a == 0.0


@inline
def is_nan(a: float) -> bool:
    return a != a
