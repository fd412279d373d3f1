"""Questions about a Hessian that float64 may be too coarse to answer."""

from functools import cached_property

import numpy as np

from mpemu import Array
from mpemu.linalg import LinAlgError, cholesky_factor
from mpemu.solvers._magnitudes import Magnitudes, balance, both_sides, log2, zero_if_undefined

# Bits by which an eigenvalue must stand above the matrix's rounding errors to be believed.
_MARGIN = 24


class Hessian:
    """A symmetric matrix, balanced, and factorised in its own arithmetic.

    A matrix from differences has errors far above its rounding errors. It comes with `coarser`,
    the same matrix from longer steps, and is believed only if the two are alike.
    """

    def __init__(self, matrix: Array, coarser: Array | None = None) -> None:
        self.matrix, self._coarser = matrix, coarser
        self.approx = Magnitudes.of(self.matrix)
        self.scale = zero_if_undefined(balance(self.approx))
        self.balanced = self.approx.floats(both_sides(self.scale))

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, ascending, and the eigenvectors of the balanced matrix."""
        return np.linalg.eigh(self.balanced)

    @property
    def condition(self) -> float:
        """The size of the balanced matrix's condition number; beyond 50 it only means huge."""
        eigenvalues = np.abs(self.spectrum[0])
        return log2(eigenvalues.max()) - log2(eigenvalues.min()) if eigenvalues.any() else np.inf

    @cached_property
    def definite(self) -> bool:
        """Whether the matrix is positive definite by more than its errors."""
        if not self.approx.finite:
            return False
        arithmetic = self.matrix.arithmetic
        balanced = np.ldexp(self.matrix, both_sides(self.scale))
        margin = np.ldexp(arithmetic.eye(len(balanced)), _MARGIN - arithmetic.format.t)
        try:
            cholesky_factor(balanced - margin)
        except LinAlgError:
            return False
        self._factors = cholesky_factor(balanced)
        return self._coarser is None or self.satisfies_kantorovich(
            Hessian(arithmetic.array(self._coarser))
        )

    def solve(self, g: Array) -> Array:
        """Return H⁻¹g in the arithmetic of g, for a definite H."""
        top = Magnitudes.of(g).max_exponent(-self.scale)
        y = self._factors.solve(self.matrix.arithmetic.array(np.ldexp(g, -self.scale - top)))
        return np.ldexp(g.arithmetic.array(y), top - self.scale)

    def satisfies_kantorovich(self, other: "Hessian") -> bool:
        """Whether ‖H⁻¹(H' - H)‖ ≤ 1/4: Kantorovich's condition, sampled along one step."""
        change = np.ldexp(other.matrix - self.matrix, both_sides(self.scale))
        # The trace of the square is the sum of the squared eigenvalues, whatever the scaling.
        ratio = Magnitudes.of(self._factors.solve(change))
        return ratio.finite and abs(np.sum(ratio.floats() * ratio.floats().T)) <= 1 / 16
