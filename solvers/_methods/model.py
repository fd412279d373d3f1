"""The quadratic model f + gᵀd + ½dᵀBd at a point."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from mpemu import Array
from mpemu.solvers._magnitudes import Magnitudes, balance, both_sides, zero_if_undefined
from mpemu.solvers._point import Point

#: Eigenvalues of a matrix with unit diagonal are noise in float64 below this.
FLOAT_RESOLUTION = 2.0**-46


class QuadraticModel:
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

    def __init__(
        self,
        point: Point,
        kind: str,
        form: Callable[[], Array],
        *,
        jacobian: Callable[[], Array] | None = None,
        S: Array | None = None,
        rows: int | None = None,
        exact: bool = False,
        fallback: "QuadraticModel | None" = None,
    ) -> None:
        self.point, self.kind, self.S, self.rows = point, kind, S, rows
        self.exact, self.fallback = exact, fallback
        self._form, self._jacobian = form, jacobian
        self.factored = point.context.settings.linear in ("cg-smart", "cgls-k")

    @cached_property
    def B(self) -> Array:
        return self._form()

    @cached_property
    def J(self) -> Array:
        return cast(Callable[[], Array], self._jacobian)()

    @cached_property
    def approx(self) -> Magnitudes:
        """B, approximately."""
        if not self.factored:
            return Magnitudes.of(self.B)
        J = Magnitudes.of(self.J)
        columns = zero_if_undefined(J.exponents.max(axis=0))
        A = J.floats(-columns)
        S = 0 if self.S is None else Magnitudes.of(self.S).floats(both_sides(columns))
        with np.errstate(invalid="ignore"):
            return Magnitudes.of_floats(A.T @ A + S, -both_sides(columns))

    @cached_property
    def exponents(self) -> np.ndarray:
        """The exponents that balance B, hugely negative for a row of zeros."""
        return balance(self.approx)

    @cached_property
    def scale(self) -> np.ndarray:
        """The exponents of the scaling E that gives E⁻¹BE⁻¹ a near-unit diagonal."""
        return zero_if_undefined(self.exponents)

    @cached_property
    def balanced(self) -> np.ndarray:
        """E⁻¹BE⁻¹ in float64."""
        return self.approx.floats(both_sides(self.scale))

    @cached_property
    def inverse(self) -> np.ndarray | None:
        """The inverse of `balanced`, or None if that has a clearly negative eigenvalue."""
        matrix = self.balanced + FLOAT_RESOLUTION * np.eye(len(self.scale))
        try:
            np.linalg.cholesky(matrix)
            return np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return None

    def distance(self, g: Magnitudes) -> Magnitudes | None:
        """Estimate B⁻¹g, the way to the model's minimiser; None if it has none."""
        if self.inverse is None:
            return None
        top = g.max_exponent(-self.scale)
        return Magnitudes.of_floats(self.inverse @ g.floats(-self.scale - top), top - self.scale)
