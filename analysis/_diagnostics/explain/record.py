"""The figures of an explanation, which its report and its plots take."""

import math
from dataclasses import dataclass

from mpmath import mpf

from mpemu import Array
from mpemu.analysis._diagnostics.explain.curve import Curve
from mpemu.analysis._diagnostics.explain.diagnosis import Evaluation
from mpemu.analysis._diagnostics.explain.roundings import Rounding, Setting
from mpemu.analysis._io.output.numbers import compact


@dataclass(frozen=True, repr=False, eq=False)
class ErrorAnalysis:
    """A formula at a point, evaluated in each of several arithmetics."""

    _setting: Setting
    _runs: dict[str, Evaluation]
    curve: Curve | None

    @property
    def _first(self) -> Evaluation:
        return next(iter(self._runs.values()))

    @property
    def formula(self) -> str:
        return self._setting.program.source

    @property
    def at(self) -> dict[str, str]:
        """The value of each name, as text."""
        return {name: value.source for name, value in self._setting.point.items()}

    @property
    def formats(self) -> tuple[str, ...]:
        return tuple(self._runs)

    @property
    def exact(self) -> mpf:
        """The true value, an mpf good to 96 bits more than any of the formats; NaN if undefined."""
        return self._setting.exact

    @property
    def condition(self) -> float:
        """The problem's relative condition number, Σ |xᵢ ∂f/∂xᵢ| / |f| over the inputs."""
        condition = compact(self._setting.sensitivity.condition)
        return condition if self.exact else math.inf if condition else math.nan

    @property
    def computed(self) -> Array:
        return self._first.computed

    @property
    def error(self) -> float:
        """(computed - exact) / |exact|. To first order it is the sum of all contributions."""
        return self._first.error

    @property
    def bound(self) -> float:
        """The first-order bound on |error|, with every rounding at its worst."""
        return self._first.bound

    @property
    def digits(self) -> float:
        """The correct digits, -log₁₀|error|: at least 0, and ∞ for no error."""
        return self._first.digits

    @property
    def steps(self) -> tuple[Rounding, ...]:
        """One entry for each rounded operation, in the order written."""
        return self._first.steps

    @property
    def inputs(self) -> tuple[Rounding, ...]:
        """The same for each input and constant."""
        return self._first.inputs

    @property
    def verdict(self) -> str:
        """One of stable, unstable, ill-conditioned, out-of-range, nonlinear and undefined."""
        return self._first.verdict

    @property
    def culprit(self) -> Rounding | None:
        """The operation to blame, if there is one."""
        return None if self._first.culprit is None else self.steps[self._first.culprit]
