"""Ball arithmetic in float64: each number is a midpoint, and a radius that bounds its error.

Every radius is linear in the unit roundoff and in the radii of the inputs, to first order. So one
run bounds the rounding error of the same program in any higher precision.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._formula import OPERATIONS, EmulatedBackend

FP64 = Arithmetic("fp64")
U = 2.0**-53
#: Functions are checked to be nearly linear over this many radii.
REACH = 2.0**16
#: Below this a radius may underflow, so it is also the radius of whatever is smaller.
TINY = 2.0**-900
# Over a longer share of max(|x|, 1), a secant could span a period or a whole sigmoid.
_LONGEST_SECANT = 2.0**-8
# The rounding error of a second difference of library functions, relative to their value.
_FUNCTION_NOISE = 16 * U


class Ball(NamedTuple):
    """The radius is infinite or NaN where float64 gives no bound."""

    mid: np.ndarray
    radius: np.ndarray

    @property
    def is_zero(self) -> np.ndarray:
        return (self.mid == 0) & (self.radius == 0)


def enclose(exact: np.ndarray, rounded: Array) -> Ball:
    """Return balls around exact numbers, given their values in fp64."""
    mid = np.asarray(rounded)
    if exact.dtype == float:
        return Ball(mid, np.zeros(exact.shape))
    return Ball(mid, np.where(exact == 0, 0, U * abs(mid) + TINY))


class BallBackend:
    """Runs programs on columns of balls. Call it with NumPy's warnings turned off."""

    def constant(self, value: Fraction) -> Ball:
        rounded = FP64.array(value)
        return enclose(np.array(float(rounded) if value == float(rounded) else value), rounded)

    def pi(self) -> Ball:
        return Ball(np.array(np.pi), np.array(np.pi * U))

    def apply(self, op: str, *operands: Ball) -> Ball:
        a, b = operands[0], operands[-1]
        if op == "negative":
            return Ball(-a.mid, a.radius)
        if op in ("add", "subtract"):
            mid = getattr(np, op)(a.mid, b.mid)
            return Ball(mid, a.radius + b.radius + U * abs(mid))
        if op == "guarded_multiply":
            return Ball(*(np.where(a.is_zero, 0, part) for part in self.apply("multiply", a, b)))
        if op in ("multiply", "square"):
            mid, radius = a.mid * b.mid, (abs(a.mid) + a.radius) * b.radius + a.radius * abs(b.mid)
        else:
            mid, radius = _by_secants(op, operands)
        size = abs(mid)
        if not np.min(size) >= TINY:
            radius = radius + TINY * ~(a.is_zero | b.is_zero)
        return Ball(mid, radius + U * size)


def _by_secants(op: str, operands: tuple[Ball, ...]) -> Ball:
    """Pass on each operand's radius by the slopes over `REACH` radii to either side of it."""

    def function(*points: np.ndarray) -> np.ndarray:
        return np.asarray(EmulatedBackend(FP64).apply(op, *map(FP64.array, points)))

    mids = [operand.mid for operand in operands]
    mid = function(*mids)
    total = np.zeros(mid.shape)
    for k, (x, radius) in enumerate(operands):
        if not np.any(radius):
            continue
        step = REACH * radius
        up, down = (function(*mids[:k], y, *mids[k + 1 :]) - mid for y in (x + step, x - step))
        rise = abs(up) + abs(down)
        if OPERATIONS[op].piecewise_constant or (op, k) == ("copysign", 1):
            is_smooth = rise == 0
        else:
            is_smooth = abs(up + down) <= rise / 2 + _FUNCTION_NOISE * abs(mid) + TINY
            is_smooth &= step <= _LONGEST_SECANT * np.maximum(abs(x), 1)
        total = total + np.where(is_smooth, rise / REACH, np.inf)
    return Ball(mid, total)
