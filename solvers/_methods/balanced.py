"""A symmetric matrix scaled to a near-unit diagonal, in float64, for decisions about it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mpemu.solvers._magnitudes import NO_EXPONENT, Magnitudes, both_sides, zero_if_undefined

#: Eigenvalues of a matrix with unit diagonal are noise in float64 below this, which is 128u.
FLOAT_RESOLUTION = 2.0**-46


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


def satisfies_kantorovich(change: np.ndarray, bound: float) -> bool:
    """Whether `change`, H⁻¹(H' - H) over one step, is within `bound`: Kantorovich's condition."""
    # The trace of the square is the sum of the squared eigenvalues, whatever the scaling.
    return bool(abs(np.sum(change * change.T)) <= bound**2)
