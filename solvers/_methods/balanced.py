"""Symmetric matrices scaled to a near-unit diagonal, for decisions about them."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mpemu import Array
from mpemu.linalg import LinAlgError, cholesky_factor
from mpemu.solvers._magnitudes import NO_EXPONENT, Magnitudes, both_sides, log2, zero_if_undefined

#: Eigenvalues of a matrix with unit diagonal are noise in float64 below this, which is 128u.
FLOAT_RESOLUTION = 2.0**-46
_MARGIN = 24  # bits by which an eigenvalue must stand above the matrix's rounding errors
_KANTOROVICH_BOUND = 1 / 4  # half the theorem's ½, which a step on x³ just meets


class BalancedMatrix(ABC):
    """What follows from an approximate copy of a matrix B."""

    @property
    @abstractmethod
    def approx(self) -> Magnitudes:
        """B, approximately."""

    @cached_property
    def exponents(self) -> np.ndarray:
        """Exponents e for which 2**(-e_i - e_j) B_ij has a diagonal between ½ and 2.

        That is so for a positive semidefinite B. Otherwise a diagonal entry may be dwarfed by its
        row, and e_i grows to keep the row moderate. A row of zeros gets a huge negative exponent.
        """
        exponents = self.approx.exponents
        rows = exponents.max(axis=1)
        rows = np.where(rows > NO_EXPONENT, (rows + 3) // 2, 0)  # 2**rows ≥ 2√(largest entry)
        return np.maximum(np.diagonal(exponents) // 2, (exponents - rows).max(axis=1))

    @cached_property
    def scale(self) -> np.ndarray:
        """The exponents of the scaling E that gives E⁻¹BE⁻¹ a near-unit diagonal."""
        return zero_if_undefined(self.exponents)

    @cached_property
    def balanced(self) -> np.ndarray:
        """E⁻¹BE⁻¹ in float64."""
        return self.approx.floats(both_sides(self.scale))

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, ascending, and the eigenvectors of the balanced matrix."""
        return np.linalg.eigh(self.balanced)

    @property
    def log2_condition(self) -> float:
        """Of the balanced matrix. Beyond what float64 resolves, it only means huge."""
        eigenvalues = np.abs(self.spectrum[0])
        return log2(eigenvalues.max()) - log2(eigenvalues.min()) if eigenvalues.any() else np.inf


def satisfies_kantorovich(change: np.ndarray, bound: float) -> bool:
    """Whether `change`, H⁻¹(H' - H) over one step, is within `bound`: Kantorovich's condition."""
    # The trace of the square is the sum of the squared eigenvalues, whatever the scaling.
    return bool(abs(np.sum(change * change.T)) <= bound**2)


class Hessian(BalancedMatrix):
    """A symmetric matrix, balanced, and factorised in its own arithmetic.

    A matrix from differences has errors far above its rounding errors. It comes with `coarser`,
    the same matrix from longer steps, and is believed only if the two are alike. Of a
    `black_box` there are only float64's digits, and its eigenvalues must stand above those.
    """

    def __init__(
        self, matrix: Array, coarser: Array | None = None, black_box: bool = False
    ) -> None:
        self.matrix, self._coarser = matrix, coarser
        self._margin = round(log2(FLOAT_RESOLUTION)) if black_box else _MARGIN - matrix.format.t

    @cached_property
    def approx(self) -> Magnitudes:
        return Magnitudes.of(self.matrix)

    @cached_property
    def definite(self) -> bool:
        """Whether the matrix is positive definite by more than its errors."""
        if not self.approx.finite:
            return False
        arithmetic = self.matrix.arithmetic
        balanced = np.ldexp(self.matrix, both_sides(self.scale))
        margin = np.ldexp(arithmetic.eye(len(balanced)), self._margin)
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
