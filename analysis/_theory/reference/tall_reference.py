"""The reference for a regression with many rows, whose approximate derivatives are in fp128."""

from collections.abc import Callable

import numpy as np
from mpmath import mpf

from mpemu import Arithmetic, Array
from mpemu.analysis._theory.reference.exact import all_finite
from mpemu.analysis._theory.reference.formula_reference import FormulaReference
from mpemu.solvers import Regression

#: Above this many rows the compiled fp128 kernels give the approximate derivatives.
MANY_ROWS = 64
FP128 = Arithmetic("fp128")


class TallReference(FormulaReference):
    """A `FormulaReference` that spares mpmath wherever 113 bits do."""

    problem: Regression

    def __init__(self, problem: Regression, bits: int) -> None:
        super().__init__(problem, bits)
        self.approx_bits = 113

    def approx_gradient(self, x: np.ndarray) -> np.ndarray:
        return self._compiled(self._fp128_gradient, super()._gradient, x)

    def approx_hessian(self, x: np.ndarray) -> np.ndarray:
        return self._compiled(self._fp128_hessian, self.hessian, x)

    def _fp128_gradient(self, x: Array) -> Array:
        return self.problem.gradient(x)

    def _fp128_hessian(self, x: Array) -> Array:
        return self.problem.hessian(x)

    def _compiled(
        self,
        method: Callable[[Array], Array],
        precise: Callable[[np.ndarray], mpf | np.ndarray],
        x: np.ndarray,
    ) -> mpf | np.ndarray:
        """Call `method` in fp128, or `precise` if the result is not finite there."""
        result = self.point(method(FP128.array(x)))
        return result[()] if all_finite(result) else precise(x)
