"""Approximate copies of emulated arrays, for the solver's decisions.

Whether to accept a step or to stop needs a few digits only, but of numbers that may lie far
outside float64's range. They are therefore kept as float64 fractions with integer exponents, and
norms are compared as base-2 logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu._engine.storage import DOUBLE
from mpemu._multiprecision import context

#: Stands for the exponent of zero: below any real one, and safe to add a few times in int64.
NO_EXPONENT = -(1 << 60)
#: The significand bits of float32 and float64. A failure in fewer than 53 may be the format's.
FLOAT32_BITS, FLOAT64_BITS = 24, 53
#: 2 to this power, or to its negative, is safely within float64's range.
SAFE_EXPONENT = 1000
_SQUARABLE_EXPONENT = 400  # sums of squares of such numbers are finite too
# NumPy takes twice as long over a short array if the other operand is a Python number.
_OF_ZERO, _LEAST, _MOST = map(np.array, (NO_EXPONENT, -SAFE_EXPONENT, _SQUARABLE_EXPONENT))


def fits_float64(values: Array) -> bool:
    """Whether float64 holds every number of the array's format."""
    return values.arithmetic._storage is DOUBLE


class Magnitudes(NamedTuple):
    """The numbers ``fractions * 2**exponents``, with each fraction 0 or of magnitude in [½, 1]."""

    fractions: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, values: Array) -> "Magnitudes":
        """Approximate an emulated array."""
        if fits_float64(values):
            fractions, exponents = np.frexp(values._stored)
            return cls(fractions, np.where(fractions, exponents, _OF_ZERO))
        fractions, exponents = np.frexp(values)
        return cls.of_floats(np.asarray(fractions), exponents)

    @classmethod
    def of_floats(cls, values: np.ndarray, shift: np.ndarray | int = 0) -> "Magnitudes":
        """Hold ``values * 2**shift``."""
        fractions, exponents = np.frexp(values)
        return cls(fractions, np.where(fractions, exponents + np.int64(shift), _OF_ZERO))

    @property
    def finite(self) -> bool:
        """Whether no entry is infinite or NaN."""
        return DOUBLE.all_finite(self.fractions)

    def floats(self, shift: np.ndarray | int = 0) -> np.ndarray:
        """Return the numbers times ``2**shift``, capped so that their squares stay finite."""
        exponents = np.maximum(self.exponents + shift, _LEAST)
        return np.ldexp(self.fractions, np.minimum(exponents, _MOST))

    def max_exponent(self, shift: np.ndarray | int = 0) -> int:
        """Return the largest exponent of the numbers times ``2**shift``; 0 if all are zero."""
        exponents = np.asarray(self.exponents + shift)
        top = exponents.item(exponents.argmax())
        return top if top > NO_EXPONENT // 2 else 0

    def log2_norm(self, shift: np.ndarray | int = 0) -> float:
        """Return log₂ of the 2-norm of the numbers times ``2**shift``; -inf for zero."""
        fraction, top = self._norm(shift)
        return top + log2(fraction)

    def log2_abs(self) -> np.ndarray:
        """Return log₂ of each magnitude; -inf for zero."""
        with np.errstate(divide="ignore"):
            return np.log2(np.abs(self.fractions)) + self.exponents

    def norm(self) -> float:
        """Return the 2-norm: a float, or an mpf where no float holds it."""
        return real(*self._norm(0))

    def _norm(self, shift: np.ndarray | int) -> tuple[float, int]:
        exponents = (self.exponents + shift).ravel().tolist()
        top = top if (top := max(exponents)) > NO_EXPONENT // 2 else 0
        pairs = zip(self.fractions.ravel().tolist(), exponents, strict=True)
        return math.hypot(*[math.ldexp(fraction, e - top) for fraction, e in pairs]), top


def real(fraction: float, exponent: int) -> float:
    """Return ``fraction * 2**exponent``: a float, or an mpf where no float holds it."""
    if not fraction or not math.isfinite(fraction):
        return fraction
    if -1021 <= math.frexp(fraction)[1] + exponent <= 1024:
        return math.ldexp(fraction, exponent)
    return context(53).ldexp(fraction, exponent)


def show(size: float) -> str:
    """Write 2**size with two digits."""
    if abs(size) < 1000 or not math.isfinite(size):
        return f"{2.0**size:.2g}"
    return context(53).nstr(context(53).power(2, size), 2)


def log2(value: float) -> float:
    """Return log₂ of a number that is not negative; -inf for zero."""
    return math.log2(value) if value else -math.inf


def log2_sum(a: float, b: float) -> float:
    """Return log₂(2**a + 2**b)."""
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log2(1 + 2.0 ** (low - high))


def zero_if_undefined(scale: np.ndarray) -> np.ndarray:
    """Replace the exponents that stem from a zero, and so from `NO_EXPONENT`, by 0."""
    return np.where(scale > NO_EXPONENT // 4, scale, 0)


def both_sides(scale: np.ndarray) -> np.ndarray:
    """Return the exponents -e_i - e_j of a symmetric scaling."""
    return -(scale[:, None] + scale)
