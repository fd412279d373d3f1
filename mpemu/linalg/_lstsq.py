"""Least squares: by QR where the rank is full, and else by the singular value decomposition."""

from functools import cached_property

import numpy as np

from mpemu._array import Array, wrap
from mpemu._types import ArrayLike
from mpemu.linalg._operands import LinAlgError, also_implements, matrix, right_hand_side
from mpemu.linalg._qr import padded, qr_factor
from mpemu.linalg._svd import svd, svdvals
from mpemu.linalg._triangular import solve_triangular


class _SingularValues(Array):
    """Those of a matrix, computed at first use: they cost far more than the solution."""

    def __init__(self, r: Array) -> None:
        self.arithmetic, self._r = r.arithmetic, r

    @cached_property
    def _stored(self) -> np.ndarray:  # type: ignore[override]
        # With a generator of their own, looking at them changes no later random draw.
        return svdvals(wrap(self.arithmetic.replace(), self._r._stored))._stored


@also_implements(np.linalg.lstsq)
def lstsq(
    a: ArrayLike, b: ArrayLike, rcond: float | None = None
) -> tuple[Array, Array, int, Array]:
    """Minimise ‖a·x - b‖, and where several x do, find the least.

    Singular values of at most `rcond` times the largest count as zero. As in LAPACK, an `rcond`
    that is not between 0 and 1 means u.

    Returns
    -------
    x, residuals, rank, singular values
        As NumPy does.

    Raises
    ------
    LinAlgError
        Without `rcond`, if a diagonal entry of R is at most 4u times the largest of its column.
        NumPy's default, max(m, n)·2u, would drop every direction of a long fit in bf16.
    """
    a = matrix("lstsq", a, b, square=False)
    (rows, columns), arithmetic = a.shape, a.arithmetic
    b = right_hand_side("lstsq", arithmetic, b, rows)
    factors = qr_factor(a if rows >= columns else a.T)
    values, residuals = _SingularValues(factors.R), arithmetic.zeros(0)
    if rcond is None:
        _require_full_rank(factors.R)
    elif (rank := _rank(values, rcond)) < len(values):
        u, s, vh = svd(a, full_matrices=False)
        return vh[:rank].T @ ((u[:, :rank].T @ b).T / s[:rank]).T, residuals, rank, values
    if rows < columns:
        y = solve_triangular(factors.R.T, b, lower=True)
        return factors._apply_q(padded(y, columns)), residuals, rows, values
    qtb = factors._apply_qt(b)
    if rows > columns:
        residuals = (qtb[columns:] ** 2).sum(axis=0).reshape(-1)
    return solve_triangular(factors.R, qtb[:columns]), residuals, columns, values


def _rank(values: Array, rcond: float) -> int:
    # The threshold is a decision, not a result, and `rcond` may be far below the format's range.
    exact = np.atleast_1d(values.to_mpmath())
    fraction = float(rcond) if 0 < rcond < 1 else values.format.u
    return int(np.count_nonzero(exact > exact[:1] * fraction))


def _require_full_rank(r: Array) -> None:
    largest = abs(r).max(axis=0, initial=0)
    # In the narrowest formats 4u is 1, which would refuse every matrix.
    threshold = np.ldexp(largest, min(2 - r.format.t, -3))
    deficient = (abs(r.diagonal()) <= threshold) & np.isfinite(largest)
    if deficient.any():
        raise LinAlgError(
            f"the matrix is rank deficient in {r.arithmetic.name}: "
            f"number {np.argmax(deficient) + 1} of its {len(r)} directions depends on the others; "
            f"give rcond for the solution of least norm"
        )
