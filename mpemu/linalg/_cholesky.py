"""The Cholesky factorisation."""

from dataclasses import dataclass

import numpy as np

from mpemu._array import Array, wrap
from mpemu._types import ArrayLike
from mpemu.linalg._operands import LinAlgError, also_implements, matrix, stacked
from mpemu.linalg._triangular import solve_triangular


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The lower triangular factor with ``A ≈ L @ L.T``, from `cholesky_factor`."""

    L: Array

    def solve(self, b: ArrayLike) -> Array:
        """Solve A·x = b."""
        return solve_triangular(self.L.T, solve_triangular(self.L, b, lower=True))


def cholesky_factor(a: Array) -> Cholesky:
    """Factorise a symmetric positive definite matrix, reading its lower triangle.

    Raises
    ------
    LinAlgError
        If a pivot is not positive, which rounding can cause in a matrix that is definite.
    """
    from mpemu._kernels.elimination import cholesky as kernel

    a = matrix("cholesky", a)
    upper, failed = a.arithmetic._accumulator.eliminate(kernel, (), a._stored.T)
    if failed >= 0:
        raise LinAlgError(
            f"the matrix is not positive definite in {a.arithmetic.name}: "
            f"pivot {failed + 1} of {len(a)} is not positive"
        )
    return Cholesky(np.tril(wrap(a.arithmetic, upper.T)))


@also_implements(np.linalg.cholesky)
@stacked
def cholesky(a: Array, *, upper: bool = False) -> Array:
    """Return L, or with `upper` read the upper triangle and return Lᵀ."""
    a = matrix("cholesky", a)
    return cholesky_factor(a.T).L.T if upper else cholesky_factor(a).L
