"""The linear system of one step, scaled, shifted, rounded to π_l and solved there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu.linalg import cholesky_factor, lu_factor, qr_factor
from mpemu.solvers._linear.cg import cg_steps, cgls_steps, normal_product
from mpemu.solvers._linear.gmres import lu_preconditioner, refinement_steps
from mpemu.solvers._linear.iteration import ITERATIONS_PER_UNKNOWN, LinearStatus, Steps, iterate
from mpemu.solvers._magnitudes import Magnitudes, both_sides, log2
from mpemu.solvers._methods.model import QuadraticModel

_DIRECT: dict[str, Callable] = {"lu": lu_factor, "cholesky": cholesky_factor, "qr": qr_factor}


class Solution(NamedTuple):
    """A step in the working precision, with what an iterative solver has to say about it."""

    d: Array
    iterations: int = 0
    status: LinearStatus = LinearStatus.CONVERGED

    @property
    def failed(self) -> bool:
        """Whether d is not finite, or an iterative solver ended before its first iteration."""
        gave_up = not self.iterations and self.status is not LinearStatus.CONVERGED
        return gave_up or not np.isfinite(self.d).all()


class System:
    """The matrix of a model, ready to solve B d = -g for any number of right-hand sides.

    Parameters
    ----------
    model : QuadraticModel
    scale : ndarray of int, optional
        With E = diag(2**scale), solve for Ed with E⁻¹BE⁻¹ and a right-hand side of unit size.
        This is exact, and happens before anything is rounded to the narrower π_l.
    shift : ndarray, optional
        Added to the diagonal of the scaled matrix.

    Raises
    ------
    LinAlgError
        For a zero pivot, or a Cholesky factorisation that fails.
    """

    def __init__(
        self,
        model: QuadraticModel,
        scale: np.ndarray | None = None,
        shift: np.ndarray | None = None,
    ) -> None:
        self._model, self._scale, self._shift = model, scale, shift
        self._context = context = model.point.context
        self._name = context.settings.linear
        self._arithmetic = low = context.precisions.linear
        if model.factored:
            self._A = low.array(model.J if scale is None else np.ldexp(model.J, -scale))
            S = model.S
            if S is None and shift is not None:
                S = context.precisions.hessian.zeros((len(shift), len(shift)))
            self._S = None if S is None else low.array(self._prepared(S))
            return
        self._B = self._prepared(model.B)
        if self._name == "gmres-ir":
            self._arithmetic = self._B.arithmetic
            self._inverse = lu_preconditioner(low.array(self._B), self._arithmetic)
        elif self._name == "cg":
            self._B = low.array(self._B)
        else:
            self._factors = _DIRECT[self._name](low.array(self._B))

    def solve(self, g: Array, eta: float | None = None) -> Solution:
        """Return d = -B⁻¹g. An iterative solver stops at `eta`, by default that of the run."""
        working = self._context.precisions.working
        if self._scale is None:
            y, iterations, status = self._solve(self._arithmetic.array(-g), eta)
            return Solution(working.array(y), iterations, status)
        top = Magnitudes.of(g).max_exponent(-self._scale)
        c = self._arithmetic.array(np.ldexp(-g, -self._scale - top))
        y, iterations, status = self._solve(c, eta)
        return Solution(np.ldexp(working.array(y), top - self._scale), iterations, status)

    def _prepared(self, matrix: Array) -> Array:
        """Scale and shift a matrix, in the precision that formed it."""
        if self._scale is not None:
            matrix = np.ldexp(matrix, both_sides(self._scale))
        if self._shift is not None:
            matrix = matrix + np.diag(self._shift)
        return matrix

    def _solve(self, c: Array, eta: float | None) -> tuple[Array, int, LinearStatus]:
        if self._name in _DIRECT:
            return self._factors.solve(c), 0, LinearStatus.CONVERGED
        settings = self._context.settings
        factor = log2((settings.eta or 0) if eta is None else eta)
        # The tolerance is promised for the system as it was posed, and matters for the scaled one.
        scales = [0] if self._scale is None else [0, self._scale]
        approx = Magnitudes.of(c)
        targets = [(scale, approx.log2_norm(scale) + factor) for scale in scales]
        result = iterate(
            self._steps(c),
            lambda residual: all(residual.log2_norm(scale) <= target for scale, target in targets),
            settings.inner_maxiter or ITERATIONS_PER_UNKNOWN * len(c),
        )
        return result.x, result.nit, result.status

    def _steps(self, c: Array) -> Steps:
        zero = self._arithmetic.zeros(c.shape)
        if self._name == "cg":
            return cg_steps(lambda p: self._B @ p, c, zero)
        if self._name == "gmres-ir":
            return refinement_steps(self._B, c, zero, self._inverse, self._arithmetic)
        if self._name == "cg-smart":
            return cg_steps(normal_product(self._A, self._S), c, zero)
        settings = self._context.settings
        if self._scale is None and settings.subsample is None and settings.gradient == "analytic":
            b = self._arithmetic.array(-self._model.point.r)
            return cgls_steps(self._A, self._S, b, zero, zero)
        # With b = -r the solver would form the gradient anew in π_l, and lose what π_g gave.
        return cgls_steps(self._A, self._S, self._arithmetic.zeros(len(self._A)), c, zero)
