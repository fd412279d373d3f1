"""Products of a large exact matrix with multiprecision vectors, at the speed of BLAS.

Integers are cut into 16-bit digits. A sum of up to 2^21 products of two digits is exact in
float64, so each pair of digit planes takes one ordinary matrix product, and nothing is rounded
between the conversion of the vector to fixed point and that of the result (Ozaki's scheme).
"""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
from mpmath import MPContext, libmp

from mpemu.analysis._theory.reference.exact import numbers

_Exact = float | Decimal | Fraction
_WIDTH = 16
_BLOCK = 4096


class SlicedMatrix:
    """A matrix as digit planes of integers, with one rational unit for each column.

    Parameters
    ----------
    values : ndarray of float64, or of int, float, Decimal and Fraction
    bits : int
        A column that needs more bits than this is cut off that far below its largest entry.
    signs : ndarray of ±1, optional
        A factor for each row.

    Attributes
    ----------
    is_exact : bool
        Whether no column was cut off.
    """

    def __init__(self, values: np.ndarray, bits: int, signs: np.ndarray | int = 1) -> None:
        self.shape, self.is_exact = values.shape, True
        self._blocks = [slice(first, first + _BLOCK) for first in range(0, len(values), _BLOCK)]
        self._units: list[Fraction] = []
        # Digits are exact in float32, which halves the memory. Planes are stored by column.
        self._planes: list[np.ndarray] = []
        for j, column in enumerate(values.T):
            distinct, where = _distinct(column)
            integers, unit, is_exact = _common_unit(distinct, bits)
            self.is_exact &= is_exact
            self._units.append(unit)
            for level, digits in enumerate(_digits(integers).T):
                if level == len(self._planes):
                    self._planes.append(np.zeros(self.shape[::-1], dtype=np.float32))
                self._planes[level][j] = digits[where] * signs

    def times(self, ctx: MPContext, x: np.ndarray) -> np.ndarray:
        """Return A x for a finite x."""
        integers, exponent = _fixed_point(ctx, x * numbers(ctx, self._units))
        digits = _digits(integers)
        sums = np.zeros((self.shape[0], digits.shape[1] + len(self._planes)), dtype=np.int64)
        for rows in self._blocks:
            for level, plane in enumerate(self._planes):
                product = plane[:, rows].T.astype(float) @ digits
                sums[rows, level : level + digits.shape[1]] += product.astype(np.int64)
        return _assemble(ctx, sums, exponent)

    def transposed_times(self, ctx: MPContext, y: np.ndarray) -> np.ndarray:
        """Return Aᵀ y for a finite y."""
        integers, exponent = _fixed_point(ctx, y)
        total = numbers(ctx, [0] * self.shape[1])
        for rows in self._blocks:
            digits = _digits(integers[rows])
            sums = np.zeros((self.shape[1], digits.shape[1] + len(self._planes)), dtype=np.int64)
            for level, plane in enumerate(self._planes):
                product = plane[:, rows].astype(float) @ digits
                sums[:, level : level + digits.shape[1]] += product.astype(np.int64)
            total += _assemble(ctx, sums, exponent)
        return total * numbers(ctx, self._units)


def _distinct(column: np.ndarray) -> tuple[list[_Exact], np.ndarray]:
    """The distinct entries, and the place of each entry among them."""
    if column.dtype != object:
        values, where = np.unique(column, return_inverse=True)
        return values.tolist(), where
    places: dict[_Exact, int] = {}
    where = np.array([places.setdefault(value, len(places)) for value in column.tolist()])
    return list(places), where


def _common_unit(values: list[_Exact], bits: int) -> tuple[list[int], Fraction, bool]:
    """Write the values as integers times one unit, and say whether that is exact."""
    ratios = [value.as_integer_ratio() for value in values]
    top = max(p.bit_length() - q.bit_length() for p, q in ratios if p or len(ratios) == 1)
    denominator = 1
    for q in {q for _, q in ratios}:
        denominator = math.lcm(denominator, q)
        if denominator.bit_length() + top > bits:
            unit = Fraction(2) ** (top - bits)
            return [p * unit.denominator // (q * unit.numerator) for p, q in ratios], unit, False
    return [p * (denominator // q) for p, q in ratios], Fraction(1, denominator), True


def _fixed_point(ctx: MPContext, values: np.ndarray) -> tuple[list[int], int]:
    """Integers n and one exponent e with values ≈ n 2^e, to the context's bits of the largest."""
    raw = [value._mpf_ for value in values]
    exponent = max((exp + size for _, man, exp, size in raw if man), default=0) - ctx.prec
    return [int(libmp.to_fixed(value, -exponent)) for value in raw], exponent


def _digits(integers: list[int]) -> np.ndarray:
    """Digits, least significant first and each with the sign of its integer, one row apiece."""
    count = -(-max(n.bit_length() for n in integers) // _WIDTH) or 1
    packed = b"".join(abs(n).to_bytes(2 * count, "little") for n in integers)
    signs = np.array([-1.0 if n < 0 else 1.0 for n in integers])
    return np.frombuffer(packed, dtype="<u2").reshape(-1, count) * signs[:, None]


def _assemble(ctx: MPContext, sums: np.ndarray, exponent: int) -> np.ndarray:
    """Return Σ_k sums[i, k] 2^(16k + exponent) for each i."""
    # Four more digits take the last carry, and end in the sign of the two's complement.
    digits = np.empty((len(sums), sums.shape[1] + 4), dtype="<u2")
    carry = np.zeros(len(sums), dtype=np.int64)
    for level in range(digits.shape[1]):
        if level < sums.shape[1]:
            carry += sums[:, level]
        digits[:, level] = carry & 0xFFFF
        carry >>= _WIDTH
    integers = (int.from_bytes(row, "little", signed=True) for row in digits)
    values = (ctx.make_mpf(libmp.from_man_exp(n, exponent)) for n in integers)
    return np.fromiter(values, dtype=object, count=len(sums))
