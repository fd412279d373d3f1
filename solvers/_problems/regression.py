"""Fitting a formula to data by least squares."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._errors import InputError
from mpemu._formula import EmulatedBackend, Equation, Program, Step, parse_equation
from mpemu._types import ArrayLike, Real
from mpemu.solvers._problems.base import Definition, LeastSquares
from mpemu.solvers._problems.data import describe_rows
from mpemu.solvers._problems.faults import first_fault
from mpemu.solvers._problems.model import Model, split_names
from mpemu.solvers._problems.parameters import PointLike, Run, exact_start, read_solution
from mpemu.solvers._problems.table import Columns, column_names, exact_columns, select_columns
from mpemu.solvers._problems.uncertainty import FitStatistics, fit_statistics, uncertainty


class Regression(LeastSquares):
    """The fit of a formula to data: f = ½‖r‖², with r_j = √w_j (right side - left side) on row j.

    Parameters
    ----------
    formula : str
        For example ``"y = b1*(1 - exp(-b2*x))"`` or ``"log(y) = a + b*x"``.
    data : mapping or DataFrame
        Columns by name, of any real type. Integers, decimal strings, Decimal and Fraction keep
        their exact value. Columns that the formula does not name may hold anything.
    parameters : iterable of str, optional
        The order of the parameters; by default, every name that is no column, as they appear.
    weights : str or array_like, optional
        The weights w_j ≥ 0, or the name of their column: 1/σ_j² for errors of deviation σ_j.
    fixed : mapping, optional
        Exact values of parameters that are held constant. They are not part of x.
    start : sequence or mapping, optional
        A default starting point.
    drop_missing : bool
        Leave out rows with a missing, infinite or non-numeric cell, which are otherwise an error.

    Attributes
    ----------
    n_rows : int
        The number of rows that are fitted.
    dropped : ndarray of int
        The indices of the rows that were left out.
    """

    def __init__(
        self,
        formula: str,
        data: Columns,
        parameters: Iterable[str] | None = None,
        *,
        weights: ArrayLike | None = None,
        fixed: Mapping[str, Real] | None = None,
        start: PointLike | None = None,
        drop_missing: bool = False,
    ) -> None:
        equation = parse_equation(formula)
        if equation.left is None:
            raise InputError("the formula needs a left side, as in 'y = a + b*x'")
        self.formula = formula
        self._left, self._right = equation.left, equation.right
        if hasattr(data, "_for_formula"):  # a file's table
            data = data._for_formula(equation.names, drop_missing)
        available = column_names(data)
        self.parameters, constants = split_names(equation.names, parameters, fixed, available)
        self.fixed = {name: value.exact.item() for name, value in constants.items()}
        self.start = exact_start(start, self.parameters)
        # A left side made of undeclared names alone is a mistyped column, not a parameter.
        if parameters is None and set(self._left.inputs) <= set(self.parameters):
            select_columns(data, self._left.inputs)

        names = self._column_names(equation.names)
        if not names:
            raise InputError(f"the formula names none of the data's columns: {available!r:.200}")
        selected = select_columns(data, names)
        self._weights = _add_weights(selected, weights, data, equation)
        columns, self.dropped = exact_columns(selected, drop_missing)
        self.n_rows = self._n_observations = len(columns[names[0]].exact)
        rows = np.delete(np.arange(self.n_rows + len(self.dropped)), self.dropped)
        self._row_numbers = rows + 1
        if self._weights is not None:
            self._n_observations = _count_weighted(columns[self._weights].exact, rows)
        program = _residual_program(self._left, self._right, self._weights)
        self._model = Model(program, self.parameters, columns | constants)

    def __repr__(self) -> str:
        return f"<Regression {self.formula!r}: {self.n_rows} rows, {list(self.parameters)}>"

    def residuals(self, x: Array) -> Array:
        return self._model.evaluate(x, 0)[()].copy()

    def jacobian(self, x: Array) -> Array:
        return self._jacobian(x, None)

    def curvature(self, x: Array, weights: Array, rows: np.ndarray | None = None) -> Array:
        def weighted_sum(column: Array) -> Array:
            return weights @ (column if column.ndim else np.broadcast_to(column, weights.shape))

        return self._model.symmetric(x, self._model.evaluate(x, 2, rows, weighted_sum))

    def sampled_hessian(self, x: Array, rows: np.ndarray) -> Array:
        r, J = self._model.evaluate(x, 0, rows)[()].copy(), self._jacobian(x, rows)
        return (J.T @ J + self.curvature(x, r, rows)) * Fraction(self.n_rows, len(rows))

    def predict(self, x: Run | PointLike, data: Columns | None = None) -> Array:
        """Return the right side of the formula at x, on the fitted rows or on other data.

        x is a `Result` or an emulated point, whose arithmetic is used, or numbers, taken in fp64.
        """
        x = read_solution(x, self.parameters)
        inputs, n_rows = self._model.inputs(x), self.n_rows
        if data is not None:
            names = self._column_names(self._right.inputs) or column_names(data)[:1]
            columns, _ = exact_columns(select_columns(data, names), drop_missing=False)
            inputs |= {name: column.rounded(x.arithmetic) for name, column in columns.items()}
            n_rows = max((len(column.exact) for column in columns.values()), default=1)
        (values,) = self._right.run(EmulatedBackend(x.arithmetic), inputs)
        return np.broadcast_to(values, (n_rows,)).copy()

    def observed(self, x: Run | PointLike) -> Array:
        """Return the left side of the formula on the fitted rows, in the arithmetic of x."""
        x = read_solution(x, self.parameters)
        (values,) = self._left.run(EmulatedBackend(x.arithmetic), self._model.inputs(x))
        return np.broadcast_to(values, (self.n_rows,)).copy()

    def standard_errors(self, x: Run | PointLike, *, absolute_sigma: bool = False) -> np.ndarray:
        """Return the standard error of each parameter at x, as `statistics` does."""
        return self.statistics(x, absolute_sigma=absolute_sigma).standard_errors

    def statistics(
        self, x: Run | PointLike, *, absolute_sigma: bool = False, confidence: float = 0.95
    ) -> FitStatistics:
        """Return standard errors, confidence intervals, covariance, R² and AIC at the minimiser x.

        They describe the noise in the data and not the arithmetic of the run, so r and J are
        evaluated in at least 113 bits.

        Parameters
        ----------
        x : Result or point
            The solution.
        absolute_sigma : bool
            Take the weights as 1/σ² for known deviations σ. By default only their ratios matter,
            and the size of the noise is estimated from the residuals.
        confidence : float
            The level of the intervals.
        """
        if not 0 < confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, as 0.95 does, not {confidence}")
        x = read_solution(x, self.parameters, "fp128")
        point = Arithmetic(x.format if x.format.t > 113 else "fp128").array(x)
        r, y = self.residuals(point), self.observed(point)
        spread = uncertainty(r, self.jacobian(point), self._n_observations, absolute_sigma)
        w = np.ones_like(y) if self._weights is None else self._model.inputs(point)[self._weights]
        return fit_statistics(self.parameters, point, spread, r, y[w > 0], w[w > 0], confidence)

    def why_not_finite(self, x: Array) -> str | None:
        fault = first_fault(self._model, x)
        return f"{fault[0]} in row {self._row_numbers[fault[1]]}" if fault else None

    def clear_cache(self) -> None:
        self._model.clear_cache()

    def _definition(self) -> Definition:
        return super()._definition()._replace(model=self._model)

    def _column_names(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.parameters and name not in self.fixed]

    def _jacobian(self, x: Array, rows: np.ndarray | None) -> Array:
        columns = self._model.evaluate(x, 1, rows)
        J = x.arithmetic.zeros((self.n_rows if rows is None else len(rows), len(self.parameters)))
        for (i,), column in columns.items():
            J[:, i] = column
        return J


def _add_weights(
    columns: dict[str, ArrayLike], weights: ArrayLike | None, data: Columns, equation: Equation
) -> str | None:
    """Put the weights among the columns, under a name that the formula does not use."""
    if weights is None:
        return None
    name = "weights"
    if isinstance(weights, str):
        name, weights = weights, select_columns(data, [weights])[weights]
    while name in equation.names:
        name += " "
    columns[name] = weights
    return name


def _count_weighted(weights: np.ndarray, rows: np.ndarray) -> int:
    """Return the number of positive weights, having checked that none is negative."""
    if (weights < 0).any():
        raise InputError(f"the weight is negative in {describe_rows(rows[weights < 0])}")
    if not (weights > 0).any():
        raise InputError("every weight is zero")
    return int(np.count_nonzero(weights > 0))


def _residual_program(left: Program, right: Program, weights: str | None) -> Program:
    """Append to the two sides the steps for √w (right - left)."""
    steps = [*right.steps, Step("subtract", (*right.outputs, *left.outputs))]
    if weights is not None:
        difference = len(steps) - 1
        steps.append(Step("input", value=weights))
        steps.append(Step("sqrt", (difference + 1,)))
        # A row of weight zero has no say, even where the formula is undefined on it.
        steps.append(Step("guarded_multiply", (difference + 2, difference)))
    return Program(tuple(steps), (len(steps) - 1,), right.source)
