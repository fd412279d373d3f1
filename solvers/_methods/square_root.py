"""Gauss-Newton from the QR factors of J, where forming JᵀJ has lost its least eigenvalue."""

from functools import cached_property

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.linalg import qr_factor, solve_triangular
from mpemu.solvers._magnitudes import FLOAT32_BITS, FLOAT64_BITS, Magnitudes, log2
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._methods.system import Solution
from mpemu.solvers._problems.base import LeastSquares
from mpemu.solvers._settings import DIRECT_SOLVERS

_SUM_BITS = 10  # of JᵀJ, that rounding may spoil in sums of a thousand terms
_CONTRACTION_BITS = 2  # with κu above a quarter, a step gains next to nothing
_MOST_REFINEMENTS = 8  # each of which gains a factor of about κ(J)u


class SquareRootModel(QuadraticModel):
    """B = JᵀJ, with every decision made from J, so that κ(J) counts and not its square."""

    #: J in float64, scaled as `balanced` is.
    A: np.ndarray
    #: The error in the eigenvalues of `balanced`. With a larger shift, JᵀJ serves.
    resolution: float

    @classmethod
    def replacing(cls, model: QuadraticModel) -> "SquareRootModel | None":
        """Return the model to use instead, if JᵀJ is numerically singular and J is not."""
        context = model.point.context
        problem, settings = context.problem, context.settings
        context.log2_condition = 0.0
        direct = settings.linear in DIRECT_SOLVERS and settings.subsample is None
        t = min(context.t_h, FLOAT64_BITS)
        # In a narrower format, a J that is regular leaves a shift only some dozens of steps.
        if not (direct and isinstance(problem, LeastSquares)) or t < FLOAT32_BITS:
            return None
        least, largest = model.spectrum[0][[0, -1]]
        if not least < largest * 2.0 ** (_SUM_BITS - t):
            return None
        # A mere decision must not use up random numbers of the run.
        high = context.precisions.hessian
        x = Arithmetic(high.format).array(model.point.x) if high.is_random else None
        J = Magnitudes.of(model.J if x is None else problem.jacobian(x))
        if not J.finite or len(J.fractions) < len(model.scale):
            return None
        new = cls(model.point, model.kind, lambda: model.B, model.jacobian, rows=model.rows)
        new.A = J.floats(-model.scale)
        squares = new.spectrum[0]
        error = max(largest * 2.0**-t, abs(least - squares[0]))
        new.resolution = error * 2**_CONTRACTION_BITS
        # Differences keep two thirds of the bits of J.
        t_J = min(t * 2 // 3 if 1 in problem._differenced else t, context.t_l)
        condition = log2(squares[-1]) - log2(squares[0])
        if not (squares[0] < new.resolution and condition / 2 < t_J - _CONTRACTION_BITS):
            return None
        context.log2_condition = condition
        return new

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return self.spectrum_in(self.scale)

    def spectrum_in(self, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, sigma, Vt = np.linalg.svd(np.ldexp(self.A, self.scale - scale), full_matrices=False)
        return np.square(sigma[::-1]), Vt[::-1].T

    def curvature(self, y: np.ndarray, scale: np.ndarray) -> float:
        return float(np.square(self.A @ np.ldexp(y, self.scale - scale)).sum())

    def estimate_error(self, g: Magnitudes) -> Magnitudes:
        top, (squares, V) = g.max_exponent(-self.scale), self.spectrum
        y = V @ (g.floats(-self.scale - top) @ V / squares)
        return Magnitudes.of_floats(y, top - self.scale)


class SquareRootSystem:
    """Solves (JᵀJ + shift) d = -g by the corrected seminormal equations, scaled as a `System` is.

    R is the triangular factor of J with √shift below it, in π_l. Solving RᵀR d = -g, and not
    R d = -Qᵀr, keeps the accuracy that π_g gave to g. The residuals that refine d are in π_g too.

    References
    ----------
    Å. Björck, *Stability analysis of the method of seminormal equations for linear least squares
    problems*, 1987.
    """

    def __init__(self, model: QuadraticModel, scale: np.ndarray, shift: np.ndarray) -> None:
        point, self._scale, self._shift = model.point, scale, shift
        self._precisions = point.context.precisions
        low = self._precisions.linear
        rows = [low.array(np.ldexp(model.J, -scale)), low.array(np.diag(np.sqrt(shift)))]
        self._R = qr_factor(np.concatenate(rows)).R
        self._J = np.ldexp(point.J, -scale)

    def solve(self, g: Array, eta: float | None = None) -> Solution:
        """Return d, refined for as long as the corrections halve in the norm ‖Rd‖."""
        R, J, top = self._R, self._J, Magnitudes.of(g).max_exponent(-self._scale)
        c = J.arithmetic.array(np.ldexp(-g, -self._scale - top))
        y, residual, previous = np.zeros_like(c), c, np.inf
        for _ in range(_MOST_REFINEMENTS):
            unit = Magnitudes.of(residual).max_exponent()
            z = solve_triangular(R.T, R.arithmetic.array(np.ldexp(residual, -unit)), lower=True)
            size = Magnitudes.of(z).log2_norm(unit)
            if size > previous - 1 or size == -np.inf:
                break
            y = y + np.ldexp(J.arithmetic.array(solve_triangular(R, z, lower=False)), unit)
            residual, previous = c - (J @ y) @ J - y * self._shift, size
        return Solution(np.ldexp(self._precisions.working.array(y), top - self._scale))
