"""Minimising a formula."""

from collections.abc import Iterable, Mapping

from mpemu import Array
from mpemu._formula import parse
from mpemu._types import Real
from mpemu.solvers._problems.base import Definition, Problem
from mpemu.solvers._problems.faults import first_fault
from mpemu.solvers._problems.model import Model, split_names
from mpemu.solvers._problems.parameters import PointLike, exact_start


class Objective(Problem):
    """The function f given by a formula, computed in the order written.

    Parameters
    ----------
    formula : str
        For example ``"100*(b - a^2)^2 + (1 - a)^2"``.
    parameters : iterable of str, optional
        The order of the parameters; by default, every name in order of first appearance.
    fixed : mapping, optional
        Exact values of names that are held constant.
    start : sequence or mapping, optional
        A default starting point.
    """

    def __init__(
        self,
        formula: str,
        parameters: Iterable[str] | None = None,
        *,
        fixed: Mapping[str, Real] | None = None,
        start: PointLike | None = None,
    ) -> None:
        program = parse(formula)
        self.parameters, constants = split_names(program.inputs, parameters, fixed)
        self.formula = formula
        self.fixed = {name: data.exact.item() for name, data in constants.items()}
        self.start = exact_start(start, self.parameters)
        self._model = Model(program, self.parameters, constants)

    def __repr__(self) -> str:
        return f"Objective({self.formula!r}, parameters={list(self.parameters)})"

    def value(self, x: Array) -> Array:
        return self._model.evaluate(x, 0)[()].copy()

    def gradient(self, x: Array) -> Array:
        slopes = self._model.evaluate(x, 1)
        g = x.arithmetic.zeros(len(self.parameters))
        for (i,), slope in slopes.items():
            g[i] = slope
        return g

    def hessian(self, x: Array) -> Array:
        return self._model.symmetric(x, self._model.evaluate(x, 2))

    def why_not_finite(self, x: Array) -> str | None:
        fault = first_fault(self._model, x)
        return fault[0] if fault else None

    def clear_cache(self) -> None:
        self._model.clear_cache()

    def _definition(self) -> Definition:
        return super()._definition()._replace(model=self._model)
