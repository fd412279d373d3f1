"""What a report says about the fit of a formula."""

import math
from decimal import Decimal
from pathlib import PurePath

import numpy as np

from mpemu import Array
from mpemu.analysis._io.output.numbers import digits_text, short_number
from mpemu.analysis._io.output.page import Block, Image
from mpemu.analysis._io.output.text import counted
from mpemu.analysis._io.preparation.regression import FitInput
from mpemu.analysis.cli._report.outcome import Subject
from mpemu.analysis.cli._report.tables import loss_text
from mpemu.solvers import Regression, Result

_CERTIFIED_DIGITS = 11.0


def agreement(x: Array, certified: Decimal) -> float:
    """The digits that `x` shares with a certified value: NIST's log relative error, 0 to 11."""
    if not math.isfinite(float(x)):
        return 0.0
    value = x.to_decimal() if float(x) else Decimal(0)
    error = abs(value - certified) / (abs(certified) or 1)
    return min(max(0.0, -float(error.log10())), _CERTIFIED_DIGITS)


class FitSubject(Subject):
    """A regression, with standard errors and, for NIST's files, the certified values."""

    problem: Regression

    def __init__(self, fit: FitInput) -> None:
        self.fit, self.problem, self.start, self.notes = fit, fit.problem, fit.start, fit.notes
        self.title = f"{PurePath(fit.source).name}: {fit.problem.formula}"
        fixed = "".join(f", {name} fixed at {value}" for name, value in fit.problem.fixed.items())
        rows = counted(fit.problem.n_rows, "row")
        weighted = f" weighted by {fit.weighting}" if fit.weighting else ""
        self.description = f"{rows}{weighted}, {counted(len(fit.names), 'parameter')}{fixed}"
        self._errors: tuple[Result, dict[str, float]] | None = None

    def standard_errors(self, result: Result) -> dict[str, float]:
        """By name; NaN after a failed run, since they mean nothing away from the minimiser."""
        if self._errors is None or self._errors[0] is not result:
            unknown = np.full(len(result.names), np.nan)
            errors = self.problem.standard_errors(result.x) if result.success else unknown
            self._errors = result, dict(zip(result.names, errors.tolist(), strict=True))
        return self._errors[1]

    def _agreement(self, result: Result) -> dict[str, float]:
        certified = self.fit.certified
        return {n: agreement(x, certified[n]) for n, x in result.parameters.items() if certified}

    def parameter_columns(self, result: Result) -> dict[str, list[str]]:
        columns = {}
        if self.fit.certified:
            columns["vs NIST"] = list(map(digits_text, self._agreement(result).values()))
        errors = self.standard_errors(result).values()
        if not all(map(math.isnan, errors)):
            columns["std. error"] = [short_number(error, 4) for error in errors]
        return columns

    def quality(self, result: Result) -> list[Block]:
        if np.isnan(result.fun):
            return []
        nist = " NIST certifies 11 digits." if self.fit.certified else ""
        kind = "Weighted residual" if self.fit.weighting else "Residual"
        return [f"{kind} sum of squares {loss_text(result, 2)}.{nist}"]

    def figures(self, result: Result) -> list[Image]:
        from mpemu.analysis._io.output.figures import data_uri
        from mpemu.analysis.cli._report.plots import fit_figure

        figure = fit_figure(self.fit, result.x)
        caption = "The data with the model at the last iterate, and what the model leaves over."
        return [Image(data_uri(figure), caption)] if figure else []

    def to_dict(self, result: Result) -> dict[str, object]:
        nist = {
            "parameters": self.fit.certified,
            "standard_errors": self.fit.certified_errors,
            "digits": self._agreement(result),
        }
        return {
            "model": self.problem.formula,
            "rows": self.problem.n_rows,
            "start": dict(zip(result.names, map(str, self.start), strict=True)),
            "fixed": {name: str(value) for name, value in self.problem.fixed.items()},
            "standard_errors": self.standard_errors(result),
            "residual_sum_of_squares": 2 * result.fun.to_mpmath(),
            "nist": nist if self.fit.certified else None,
        }
