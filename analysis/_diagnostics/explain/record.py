"""The figures of an explanation, which its report and its plots take."""

import math
from dataclasses import dataclass

from mpmath import mpf

from mpemu.analysis._diagnostics.explain.curve import Curve
from mpemu.analysis._diagnostics.explain.diagnosis import Evaluation
from mpemu.analysis._diagnostics.explain.roundings import Setting
from mpemu.analysis._io.output.numbers import compact


@dataclass(frozen=True, repr=False, eq=False)
class ErrorAnalysis(Evaluation):
    """A formula at a point, evaluated in several arithmetics; its own figures are the first's."""

    _setting: Setting
    _runs: dict[str, Evaluation]
    curve: Curve | None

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
