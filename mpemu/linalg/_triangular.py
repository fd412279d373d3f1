"""Forward and back substitution."""

import numpy as np

from mpemu._array import Array, wrap
from mpemu._types import ArrayLike
from mpemu.linalg._operands import LinAlgError, matrix, right_hand_side


def solve_triangular(
    a: ArrayLike, b: ArrayLike, *, lower: bool = False, unit_diagonal: bool = False
) -> Array:
    """Solve a triangular system for a vector or for each column of a matrix.

    Each unknown is x_i = (b_i - Σ a_ik·x_k) / a_ii, subtracting in ascending order of k. The
    other triangle is not read, nor is the diagonal if `unit_diagonal`.

    Raises
    ------
    LinAlgError
        If the diagonal has a zero.
    """
    from mpemu._kernels.elimination import substitute

    a = matrix("solve_triangular", a, b)
    arithmetic = a.arithmetic
    b = right_hand_side("solve_triangular", arithmetic, b, len(a))
    if not unit_diagonal:
        require_pivots(a)
    sides = b._stored[:, None] if b.ndim == 1 else b._stored
    flags = int(bool(lower)), int(bool(unit_diagonal))
    x, _ = arithmetic._accumulator.eliminate(substitute, (a._stored,), sides, *flags)
    return wrap(arithmetic, x.reshape(b.shape))


def require_pivots(a: Array) -> None:
    zeros = a.arithmetic._storage.iszero(a._stored.diagonal())
    if np.count_nonzero(zeros):
        raise LinAlgError(
            f"the matrix is singular in {a.arithmetic.name}: "
            f"pivot {np.argmax(zeros) + 1} of {len(a)} is zero"
        )
