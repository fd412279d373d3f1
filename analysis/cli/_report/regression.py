"""What a report says about the fit of a formula."""

import math
from decimal import Decimal
from itertools import combinations
from pathlib import Path, PurePath

import numpy as np

from mpemu import Array
from mpemu.analysis._io.output.files import write_text
from mpemu.analysis._io.output.numbers import digits_text, short_number
from mpemu.analysis._io.output.page import Block, Image
from mpemu.analysis._io.output.text import counted
from mpemu.analysis._io.preparation.regression import FitInput
from mpemu.analysis.cli._report.outcome import Subject
from mpemu.analysis.cli._report.residuals import residuals_csv
from mpemu.analysis.cli._report.tables import loss_text
from mpemu.analysis.cli._terminal import warn
from mpemu.solvers import FitStatistics, Regression, Result

_CERTIFIED_DIGITS = 11.0
_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 6
_FIGURES = ("degrees_of_freedom", "residual_standard_error", "r_squared", "aic")


def agreement(x: Array, certified: Decimal) -> float:
    """The digits that `x` shares with a certified value: NIST's log relative error, 0 to 11."""
    if not math.isfinite(float(x)):
        return 0.0
    value = x.to_decimal() if float(x) else Decimal(0)
    error = abs(value - certified) / (abs(certified) or 1)
    return min(max(0.0, -float(error.log10())), _CERTIFIED_DIGITS)


class FitSubject(Subject):
    """A regression, with its statistics and, for NIST's files, the certified values."""

    problem: Regression

    def __init__(
        self,
        fit: FitInput,
        absolute_sigma: bool = False,
        residuals: Path | None = None,
        plot: Path | None = None,
    ) -> None:
        self._absolute_sigma, self._residuals, self._plot = absolute_sigma, residuals, plot
        self.fit, self.problem, self.start, self.notes = fit, fit.problem, fit.start, fit.notes
        self.title = f"{PurePath(fit.source).name}: {fit.problem.formula}"
        fixed = "".join(f", {name} fixed at {value}" for name, value in fit.problem.fixed.items())
        rows = counted(fit.problem.n_rows, "row")
        weighted = f" weighted by {fit.weighting}" if fit.weighting else ""
        self.description = f"{rows}{weighted}, {counted(len(fit.names), 'parameter')}{fixed}"
        self._last: tuple[Result, FitStatistics] | None = None

    def _statistics(self, result: Result) -> FitStatistics | None:
        """None after a failed run, since they mean nothing away from the minimiser."""
        if result.success and (self._last is None or self._last[0] is not result):
            found = self.problem.statistics(result, absolute_sigma=self._absolute_sigma)
            self._last = result, found
        return self._last[1] if result.success and self._last else None

    def standard_errors(self, result: Result) -> list[float]:
        found = self._statistics(result)
        return found.standard_errors.tolist() if found else super().standard_errors(result)

    def _agreement(self, result: Result) -> dict[str, float]:
        certified = self.fit.certified
        return {n: agreement(x, certified[n]) for n, x in result.parameters.items() if certified}

    def parameter_columns(self, result: Result) -> dict[str, list[str]]:
        columns, found = {}, self._statistics(result)
        if found and not np.isnan(found.standard_errors).all():
            columns["std. error"] = [short_number(error, 4) for error in found.standard_errors]
            columns["95% interval"] = [_interval(*ends) for ends in found.confidence_intervals]
        if self.fit.certified:
            columns["vs NIST"] = list(map(digits_text, self._agreement(result).values()))
        return columns

    def quality(self, result: Result) -> list[Block]:
        if np.isnan(result.fun):
            return []
        kind = "Weighted residual" if self.fit.weighting else "Residual"
        squares = f"{kind} sum of squares {loss_text(result, 2)}"
        found = self._statistics(result)
        lines = [f"{squares}."]
        if found and found.degrees_of_freedom:
            lines = [
                f"Residual standard error {short_number(found.residual_standard_error, 4)} on "
                f"{counted(found.degrees_of_freedom, 'degree')} of freedom.",
                f"{squares}, R^2 {_near_one(found.r_squared)}, AIC {found.aic:.2f}.",
                *_correlations(found),
            ]
        elif found:
            lines.append("No degree of freedom is left to estimate the noise from.")
        if found and self._absolute_sigma:
            lines.append(
                "The standard errors take the given deviations as true. If they are, the residual "
                "standard error is near 1."
            )
        if self.fit.certified:
            lines.append("'vs NIST' counts the digits that agree with the 11 that NIST certifies.")
        return list(lines)

    def write_files(self, result: Result) -> None:
        if self._residuals:
            write_text(self._residuals, residuals_csv(self.fit, result.x))
        if self._plot:
            from mpemu.analysis._io.output.figures import save_figure
            from mpemu.analysis.cli._report.plots import fit_figure

            if figure := fit_figure(self.fit, result.x, self.title):
                save_figure(figure, self._plot)
            else:
                warn(f"note: {self._plot} is not drawn, as the model has no finite value to draw")

    def figures(self, result: Result) -> list[Image]:
        from mpemu.analysis._io.output.figures import data_uri
        from mpemu.analysis.cli._report.plots import fit_figure

        figure = fit_figure(self.fit, result.x)
        caption = "The data with the model at the last iterate, and the residuals."
        return [Image(data_uri(figure), caption)] if figure else []

    def to_dict(self, result: Result) -> dict[str, object]:
        found, names = self._statistics(result), result.names
        intervals = found.confidence_intervals if found else np.full((len(names), 2), np.nan)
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
            "standard_errors": dict(zip(names, self.standard_errors(result), strict=True)),
            "confidence_intervals": dict(zip(names, intervals, strict=True)),
            "covariance": found.covariance if found else np.full((len(names),) * 2, np.nan),
            "absolute_sigma": self._absolute_sigma,
            **{key: getattr(found, key, None) for key in _FIGURES},
            "residual_sum_of_squares": 2 * result.fun.to_mpmath(),
            "nist": nist if self.fit.certified else None,
        }


def _interval(low: float, high: float) -> str:
    """Both ends, to the third digit of their distance."""
    if not math.isfinite(high - low):
        return "-"
    width = max(high - low, math.ulp(high))
    place = math.floor(math.log10(width)) - 2
    digits = (math.floor(math.log10(abs(end) or width)) - place + 1 for end in (low, high))
    return " to ".join(map(short_number, (low, high), (min(max(d, 2), 17) for d in digits)))


def _near_one(value: float) -> str:
    """A figure of at most 1 in size, with the digits to tell it from 1."""
    if not abs(value) < 1:
        return "undefined" if math.isnan(value) else f"{value:.4g}"
    return f"{value:.{min(max(3, 1 - math.floor(math.log10(1 - abs(value)))), 16)}f}"


def _correlations(found: FitStatistics) -> list[str]:
    """A sentence on the pairs of parameters that the data can hardly tell apart, if any."""
    pairs = combinations(enumerate(found.parameters), 2)
    values = [(found.correlation[i, j], a, b) for (i, a), (j, b) in pairs]
    strong = [entry for entry in values if abs(entry[0]) >= _STRONG_CORRELATION]
    strong.sort(key=lambda entry: -abs(entry[0]))
    texts = [f"{a} and {b} ({_near_one(value)})" for value, a, b in strong[:_MOST_CORRELATIONS]]
    if len(strong) > len(texts):
        texts.append(f"and {len(strong) - len(texts):,} more")
    return [f"Strongly correlated: {', '.join(texts)}."] if texts else []
