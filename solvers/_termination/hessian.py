"""Questions about a Hessian that float64 may be too coarse to answer."""

from functools import cached_property

import numpy as np

from mpemu import Array
from mpemu.linalg import LinAlgError, cholesky_factor
from mpemu.solvers._magnitudes import Magnitudes, both_sides, log2
from mpemu.solvers._methods.balanced import BalancedMatrix, satisfies_kantorovich

_MARGIN = 24  # bits by which an eigenvalue must stand above the matrix's rounding errors
_KANTOROVICH_BOUND = 1 / 4  # half the theorem's ½, which a step on x³ just meets


class Hessian(BalancedMatrix):
    """A symmetric matrix, balanced, and factorised in its own arithmetic.

    A matrix from differences has errors far above its rounding errors. It comes with `coarser`,
    the same matrix from longer steps, and is believed only if the two are alike.
    """

    def __init__(self, matrix: Array, coarser: Array | None = None) -> None:
        self.matrix, self._coarser = matrix, coarser

    @cached_property
    def approx(self) -> Magnitudes:
        return Magnitudes.of(self.matrix)

    @property
    def log2_condition(self) -> float:
        """Of the balanced matrix. Beyond what float64 resolves, it only means huge."""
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
        return self._coarser is None or self.is_close_to(Hessian(arithmetic.array(self._coarser)))

    def solve(self, g: Array) -> Array:
        """Return H⁻¹g in the arithmetic of g, for a definite H."""
        top = Magnitudes.of(g).max_exponent(-self.scale)
        y = self._factors.solve(self.matrix.arithmetic.array(np.ldexp(g, -self.scale - top)))
        return np.ldexp(g.arithmetic.array(y), top - self.scale)

    def is_close_to(self, other: "Hessian") -> bool:
        """Whether the change to `other` satisfies Kantorovich's condition, for a definite H."""
        difference = np.ldexp(other.matrix - self.matrix, both_sides(self.scale))
        change = Magnitudes.of(self._factors.solve(difference))
        return change.finite and satisfies_kantorovich(change.floats(), _KANTOROVICH_BOUND)
