"""The reference for a regression with so many rows that even its gradient avoids mpmath."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from mpmath import mpf

from mpemu import Array
from mpemu.analysis._theory.reference.exact import all_finite
from mpemu.analysis._theory.reference.hessian import GUARD_BITS, Hessian
from mpemu.analysis._theory.reference.mpfr_gradient import mpfr_gradient
from mpemu.analysis._theory.reference.reference import BoundedGradient
from mpemu.analysis._theory.reference.tall_reference import FP128, TallReference
from mpemu.analysis._theory.reference.taylor import Taylor
from mpemu.solvers import Regression

VERY_MANY_ROWS = 2000
# What rounding in the sums over the rows is allowed to cost.
_FP128_TRUSTED_BITS = 113 - 8


class VeryTallReference(TallReference):
    """A reference that takes all its gradients from one or two passes over the rows.

    Gradients are needed to half of `bits`. If fp128 has that many it makes the pass, and otherwise
    MPFR does. Gradients nearby follow from Taylor's series. x* is confirmed by the error bound of
    a pass in MPFR.
    """

    def __init__(self, problem: Regression, bits: int) -> None:
        super().__init__(problem, bits)
        model = problem._definition().model
        assert model is not None
        self._model, self._in_fp128 = model, bits // 2 <= _FP128_TRUSTED_BITS
        self._series: Taylor | None = None
        self._hessians: dict[tuple[mpf, ...], Array] = {}

    def value(self, x: np.ndarray) -> mpf:
        return self._compiled(self.problem.value, super().value, x)

    def bounded_gradients(self, x: np.ndarray) -> Iterator[BoundedGradient]:
        found = self._from_series(x)
        if found and not all_finite(found.error):
            return
        if found and not self._in_fp128:
            yield found
        self._pass_over_rows(x, in_fp128=False)
        if found := self._from_series(x):
            yield found

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        found = self._from_series(x)
        return found.gradient if found else self._pass_over_rows(x, self._in_fp128)

    def _from_series(self, x: np.ndarray) -> BoundedGradient | None:
        if self._series is None or not all_finite(x):
            return None
        return self._series.gradient(x, self.bits // 2 - GUARD_BITS)

    def _pass_over_rows(self, x: np.ndarray, in_fp128: bool) -> np.ndarray:
        """Return g(x), and expand it about x."""
        if in_fp128:
            g, bits = self.approx_gradient(x), self.approx_bits
        else:
            found = mpfr_gradient(self.problem, self.ctx, x) if all_finite(x) else None
            g = super()._gradient(x) if found is None else found
            bits = self.bits - self.problem.n_rows.bit_length()  # its sums are recursive
        self._series = None
        if all_finite(x) and all_finite(H := self.approx_hessian(x)):
            hessian = Hessian(self.ctx, H)
            self._series = Taylor(self.problem, x, g, bits, hessian, self.approx_hessian)
        return g

    def _with_bits(self, bits: int) -> Self:
        finer = super()._with_bits(bits)
        finer._hessians = self._hessians
        return finer

    def _fp128_gradient(self, x: Array) -> Array:
        r, g = self._model.evaluate(x, 0)[()], FP128.zeros(len(x))
        for index, column in self._model.evaluate(x, 1).items():
            g[index] = _pairwise_sum(r * column)
        return g

    def _fp128_hessian(self, x: Array) -> Array:
        if (key := tuple(self.point(x))) not in self._hessians:
            model, shape = self._model, self.problem.n_rows
            r = model.evaluate(x, 0)[()]
            entries = model.evaluate(x, 2, None, lambda column: _pairwise_sum(r * column))
            J = {i: np.broadcast_to(column, shape) for (i,), column in model.evaluate(x, 1).items()}
            for i, j in ((i, j) for i in J for j in J if i <= j):
                entries[i, j] = _pairwise_sum(J[i] * J[j]) + entries.get((i, j), 0)
            self._hessians[key] = model.symmetric(x, entries)
        return self._hessians[key]


def _pairwise_sum(terms: Array) -> Array:
    """Add one half to the other, in place, which vectorises where a recursive sum cannot."""
    while (half := len(terms) // 2) > 0:
        terms[:half] = terms[:half] + terms[-half:]
        terms = terms[:-half]
    return terms[0].copy()
