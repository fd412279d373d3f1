"""The reference for a regression with many rows, which spares mpmath wherever 113 bits do."""

from collections.abc import Callable

import numpy as np
from mpmath import mpf

from mpemu import Arithmetic, Array
from mpemu.analysis._theory.reference.exact import all_finite
from mpemu.analysis._theory.reference.formula_reference import FormulaReference
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.mpfr_gradient import mpfr_gradient
from mpemu.solvers import Regression

#: Above this many rows the compiled fp128 kernels give the approximate derivatives.
MANY_ROWS = 64
# Above this many they also stand in for mpmath in the gradient, where their error allows.
_VERY_MANY_ROWS = 2000
# What rounding in the sums over the rows is allowed to cost.
_SLACK_BITS = 8
_FP128_TRUSTED_BITS = 113 - _SLACK_BITS


class TallReference(FormulaReference):
    """A `FormulaReference` whose cost in multiprecision is one or two passes over the rows.

    Gradients are needed to half of `bits`. If fp128 has that many, it computes them. Otherwise
    MPFR computes one, at a, and the rest follow from g(a + δ) = g(a) + H(a + δ/2) δ + O(δ³)
    with H in fp128: δ is a few units in the last place of the run, so both errors are tiny. The
    reference of twice the bits, which confirms x*, begins with MPFR again.
    """

    problem: Regression

    def __init__(self, problem: Regression, bits: int) -> None:
        super().__init__(problem, bits)
        self.approx_bits = 113
        self._base_point: tuple[np.ndarray, np.ndarray, Hessian] | None = None

    def value(self, x: np.ndarray) -> mpf:
        if self.problem.n_rows <= _VERY_MANY_ROWS:
            return super().value(x)
        return self._compiled(self.problem.value, super().value, x)

    def approx_gradient(self, x: np.ndarray) -> np.ndarray:
        return self._compiled(self.problem.gradient, super()._gradient, x)

    def approx_hessian(self, x: np.ndarray) -> np.ndarray:
        return self._compiled(self.problem.hessian, self.hessian, x)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        if self.problem.n_rows <= _VERY_MANY_ROWS:
            return super()._gradient(x)
        if self.bits // 2 <= _FP128_TRUSTED_BITS:
            return self.approx_gradient(x)
        g = self._from_base_point(x)
        if g is None:
            g = mpfr_gradient(self.problem, self.ctx, x) if all_finite(x) else None
            g, H = super()._gradient(x) if g is None else g, self.approx_hessian(x)
            self._base_point = (x, g, Hessian(self.ctx, H)) if all_finite(H) else None
        return g

    def _from_base_point(self, x: np.ndarray) -> np.ndarray | None:
        """The midpoint rule from the base point, or None where its estimated error is too large."""
        if self._base_point is None:
            return None
        ctx, (a, g, H) = self.ctx, self._base_point
        allowed, delta = ctx.ldexp(H.scaled_norm(x), _SLACK_BITS - self.bits // 2), x - a
        if ctx.ldexp(H.scaled_norm(delta), -_FP128_TRUSTED_BITS) > allowed:
            return None
        middle = self.approx_hessian(a + delta / 2)
        # H changes by this share over half the way, and the rule's error goes with its square.
        change = abs((middle - H.matrix) / np.outer(H.scale, H.scale)).max()
        if all_finite(middle) and change**2 * H.scaled_norm(delta) <= allowed:
            return g + middle @ delta
        return None

    def _compiled(
        self,
        method: Callable[[Array], Array],
        precise: Callable[[np.ndarray], mpf | np.ndarray],
        x: np.ndarray,
    ) -> mpf | np.ndarray:
        """Call the problem's method in fp128, or `precise` if the result is not finite there."""
        result = self.point(method(Arithmetic("fp128").array(x)))
        return result[()] if all_finite(result) else precise(x)
