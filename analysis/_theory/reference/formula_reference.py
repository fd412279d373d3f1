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
        return self._expansion.tensor(x, 1)

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return self._expansion.tensor(x, 2)
