"""The quadratic model f + gᵀd + ½dᵀBd at a point, and the step that is taken from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from mpemu import Array
from mpemu.solvers._magnitudes import Magnitudes, both_sides, zero_if_undefined
from mpemu.solvers._methods.balanced import FLOAT_RESOLUTION, BalancedMatrix
from mpemu.solvers._point import Point


@dataclass(eq=False)
class QuadraticModel(BalancedMatrix):
    """A matrix B in the Hessian's precision, and float64 views of it for decisions.

    Parameters
    ----------
    point : Point
    kind : str
        The method, as the history names it.
    form : callable
        Returns B. Solvers that work on J and S never ask for it.
    jacobian, S : callable and Array, optional
        For least squares, where B = JᵀJ + S. S is None for zero.
    rows : int, optional
        How many rows gave second derivatives, or were sampled.
    exact : bool
        Whether B is the Hessian.
    fallback : QuadraticModel, optional
        A positive semidefinite model to use far from the solution.
    """

    point: Point
    kind: str
    form: Callable[[], Array]
    jacobian: Callable[[], Array] | None = None
    S: Array | None = None
    rows: int | None = None
    exact: bool = False
    fallback: "QuadraticModel | None" = None

    @property
    def factored(self) -> bool:
        """Whether the linear solver works on J and S."""
        return self.point.context.settings.linear in ("cg-smart", "cgls-k")

    @cached_property
    def B(self) -> Array:
        return self.form()

    @cached_property
    def J(self) -> Array:
        return cast(Callable[[], Array], self.jacobian)()

    @cached_property
    def approx(self) -> Magnitudes:
        if not self.factored:
            return Magnitudes.of(self.B)
        J = Magnitudes.of(self.J)
        columns = zero_if_undefined(J.exponents.max(axis=0))
        A = J.floats(-columns)
        S = 0 if self.S is None else Magnitudes.of(self.S).floats(both_sides(columns))
        with np.errstate(invalid="ignore"):
            return Magnitudes.of_floats(A.T @ A + S, -both_sides(columns))

    @cached_property
    def inverse(self) -> np.ndarray | None:
        """The inverse of `balanced`, or None if that has a clearly negative eigenvalue."""
        matrix = self.balanced + FLOAT_RESOLUTION * np.eye(len(self.scale))
        try:
            np.linalg.cholesky(matrix)
            return np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return None

    def spectrum_in(self, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues and eigenvectors of B under another scaling."""
        return np.linalg.eigh(self.approx.floats(both_sides(scale)))

    def curvature(self, y: np.ndarray, scale: np.ndarray) -> float:
        """Return yᵀBy for the scaled B."""
        B = self.balanced if scale is self.scale else self.approx.floats(both_sides(scale))
        return y @ B @ y

    def estimate_error(self, g: Magnitudes) -> Magnitudes | None:
        """Estimate B⁻¹g, which is x less the model's minimiser; None if it has none."""
        if self.inverse is None:
            return None
        top = g.max_exponent(-self.scale)
        return Magnitudes.of_floats(self.inverse @ g.floats(-self.scale - top), top - self.scale)


@dataclass(frozen=True)
class Step:
    """A step d, the point that it leads to, and how it was found."""

    point: Point
    d: Array
    kind: str
    model: QuadraticModel | None = None
    damped: bool = False
    shift: float = 0.0
    inner_iterations: int = 0


#: Forms B at each iterate in turn.
Method: TypeAlias = Callable[[Point], QuadraticModel]
#: Finds the next step, or raises `Breakdown`.
StepRule: TypeAlias = Callable[[Point], Step]
