"""The reference for formulas: their expression programs, run on mpmath's numbers."""

from functools import partial

import numpy as np
from mpmath import mpf

from mpemu._formula import MpmathBackend
from mpemu.analysis._theory.reference.exact import number
from mpemu.analysis._theory.reference.expansion import Expansion
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.solvers import Objective, Regression


class FormulaReference(Reference):
    """The reference of a `Regression` or an `Objective`."""

    def __init__(self, problem: Regression | Objective, bits: int) -> None:
        super().__init__(problem, bits)
        ctx = self.ctx
        self._expansion = Expansion(problem, MpmathBackend(ctx), partial(number, ctx), ctx.fdot)

    def value(self, x: np.ndarray) -> mpf:
        return self._expansion.derivatives(x, 0)[()]

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self._expansion.derivatives(x, 1)
        return np.array([slopes.get((j,), self.ctx.zero) for j in range(len(x))], dtype=object)

    def hessian(self, x: np.ndarray) -> np.ndarray:
        H = np.full((len(x), len(x)), self.ctx.zero, dtype=object)
        for (i, j), entry in self._expansion.derivatives(x, 2).items():
            H[i, j] = H[j, i] = entry
        return H
