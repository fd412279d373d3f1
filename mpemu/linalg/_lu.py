"""Gaussian elimination with partial pivoting."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from mpemu._array import Array, wrap
from mpemu._errors import whole_number
from mpemu._numpy.elementwise import arithmetic_of, emulated
from mpemu._numpy.ranges import in_range
from mpemu._types import ArrayLike
from mpemu.linalg._operands import (
    also_implements,
    complex_as,
    matrix,
    over_stack,
    right_hand_side,
    stacked,
)
from mpemu.linalg._triangular import require_pivots, solve_triangular


@dataclass(frozen=True, eq=False)
class LU:
    """Factors with ``A[permutation] ≈ L @ U``, from `lu_factor`."""

    _packed: Array
    permutation: np.ndarray

    @property
    def L(self) -> Array:
        """The unit lower triangular factor."""
        lower = np.tril(self._packed, -1)
        np.fill_diagonal(lower, 1)
        return lower

    @property
    def U(self) -> Array:
        """The upper triangular factor."""
        return np.triu(self._packed)

    def solve(self, b: ArrayLike) -> Array:
        """Solve A·x = b."""
        b = right_hand_side("solve", self._packed.arithmetic, b, len(self._packed))
        y = solve_triangular(self._packed, b[self.permutation], lower=True, unit_diagonal=True)
        return solve_triangular(self._packed, y)


def _eliminate(a: Array) -> LU:
    from mpemu._kernels.elimination import lu

    order = np.arange(len(a), dtype=np.int64)
    packed, _ = a.arithmetic._accumulator.eliminate(lu, (), a._stored, order)
    return LU(wrap(a.arithmetic, packed), order)


def lu_factor(a: Array) -> LU:
    """Factorise a square matrix, pivoting on the first entry of largest magnitude in each column.

    Multipliers are quotients by the pivot, not products with its reciprocal (Higham, Accuracy
    and Stability of Numerical Algorithms, chapter 9).

    Raises
    ------
    LinAlgError
        If a pivot is zero.
    """
    factors = _eliminate(matrix("lu_factor", a))
    require_pivots(factors._packed)
    return factors


@complex_as(np.linalg.solve)
@also_implements(np.linalg.solve)
def solve(a: ArrayLike, b: ArrayLike) -> Array:
    """Solve a·x = b by `lu_factor`, for a vector or each column of a matrix. Stacks broadcast."""
    arithmetic = arithmetic_of("solve", a, b)
    a = emulated(arithmetic, a, "solve")
    if a.ndim < 2 or max(a.ndim, np.ndim(b)) == 2:
        return lu_factor(matrix("solve", a)).solve(b)
    b = emulated(arithmetic, b, "solve")
    return over_stack(solve, a, b) if b.ndim > 1 else over_stack(lambda one: solve(one, b), a)


@also_implements(np.linalg.tensorsolve)
def _tensorsolve(a: Array, b: ArrayLike) -> Array:
    b = emulated(a.arithmetic, b, "tensorsolve")
    return solve(a.reshape(b.size, -1), b.ravel()).reshape(a.shape[b.ndim :])


@also_implements(np.linalg.tensorinv)
def _tensorinv(a: Array, ind: int = 2) -> Array:
    rows, columns = a.shape[: whole_number("ind", ind, 1, a.ndim)], a.shape[ind:]
    return inv(a.reshape(prod(rows), -1)).reshape(columns + rows)


@complex_as(np.linalg.inv)
@also_implements(np.linalg.inv)
@stacked
def inv(a: Array) -> Array:
    """Return the inverse, by solving for the columns of the identity."""
    a = matrix("inv", a)
    return solve(a, np.eye(len(a)))


@complex_as(np.linalg.det)
@also_implements(np.linalg.det)
@stacked
def det(a: Array) -> Array:
    """Return the determinant, as the product of LU's pivots from the first to the last."""
    pivots = _signed_pivots(matrix("det", a))
    # Each pivot is below 2^e and at least half of that, which bounds the partial products.
    partial = pivots.arithmetic._storage.exponents(pivots._stored).cumsum()[:-1]
    low = (partial - np.arange(2, len(pivots) + 1)).min(initial=pivots.format.emin)
    return in_range(np.prod, pivots, low=int(low), high=int(partial.max(initial=0)))


class SlogdetResult(NamedTuple):
    sign: Array
    logabsdet: Array


@also_implements(np.linalg.slogdet)
@stacked
def _slogdet(a: Array) -> SlogdetResult:
    pivots = _signed_pivots(matrix("slogdet", a))
    sign = emulated(a.arithmetic, np.prod(np.asarray(np.sign(pivots))) + 0.0, "slogdet")
    return SlogdetResult(sign, np.log(abs(pivots)).sum())


@also_implements(np.linalg.matrix_power)
@stacked
def _matrix_power(a: Array, n: int) -> Array:
    """Multiply the repeated squares that make up the power, from the lowest to the highest."""
    a, n = matrix("matrix_power", a), whole_number("the power", n, -(2**63), 2**63)
    square, result = inv(a) if n < 0 else a.copy(), None
    for bit in range(n.bit_length()):
        square = square @ square if bit else square
        if abs(n) >> bit & 1:
            result = square if result is None else result @ square
    return a.arithmetic.eye(len(a)) if result is None else result


def _signed_pivots(a: Array) -> Array:
    factors = _eliminate(a)
    order, exchanges = factors.permutation.tolist(), 0
    for i in range(len(order)):
        while (j := order[i]) != i:
            order[i], order[j] = order[j], j
            exchanges += 1
    pivots = factors._packed.diagonal().copy()
    # The sign goes in first, so that a directed mode rounds the determinant and not its negative.
    if exchanges % 2:
        pivots[0] = -pivots[0]
    return pivots
