"""A run with its checks, and what a report needs to know of the problem that it solved."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpemu import Arithmetic, Array
from mpemu._types import Real
from mpemu.analysis._io.output.page import Block, Image, Verdict, versions
from mpemu.analysis._io.output.text import counted, sentence
from mpemu.analysis._io.reading.names import listed
from mpemu.analysis._theory.validation.hypotheses import stopped_at_gtol
from mpemu.solvers import Problem, Result, Status

if TYPE_CHECKING:
    from mpemu.analysis._theory.certificate import Certificate
    from mpemu.analysis._theory.validation import Validation

# Without a validation these keys are null, so that a program can count on finding them.
_CHECKED = (
    *("holds", "assumptions_met", "relative", "limited_by", "explanation", "reference_bits"),
    *("psi", "lim_acc", "lim_g", "kappa", "error", "gradient_norm", "error_ratio"),
    *("gradient_ratio", "lipschitz", "predicted_digits", "correct_digits", "x_star", "assumptions"),
    "scaled",
)
# Past 2 to this power, a number's exact decimal expansion is too long to be of use.
_LONGEST_EXPANSION = 40_000


class Subject(ABC):
    """A problem and its start, with what a report says about this kind of problem."""

    title: str
    description: str
    problem: Problem
    start: Sequence[Real]
    notes: Sequence[str]

    def parameter_columns(self, result: Result) -> dict[str, list[str]]:
        """Further columns for the table of parameters."""
        return {}

    def standard_errors(self, result: Result) -> list[float]:
        """Each parameter's, to set beside its rounding error; NaN where there is none."""
        return [math.nan] * len(result.names)

    def write_files(self, result: Result) -> None:  # noqa: B027
        """Write the files that only this kind of problem has, if they were asked for."""

    def figures(self, result: Result) -> list[Image]:
        """Figures of the solution, for the page."""
        return []

    @abstractmethod
    def quality(self, result: Result) -> list[Block]:
        """How well the solution fits the data."""

    @abstractmethod
    def to_dict(self, result: Result) -> dict[str, object]:
        """This kind of problem's own keys in the JSON document."""


@dataclass(frozen=True)
class Outcome:
    """Everything that is known about one run."""

    subject: Subject
    result: Result
    validation: "Validation | None" = None
    certificate: "Certificate | None" = None

    def verdict(self) -> Verdict:
        """Whether the run converged and kept to its limits, and what decided that."""
        result, check = self.result, self.validation and self.validation._leading
        steps = counted(result.nit, "iteration")
        raises = [
            f"At iteration {index} the {change.stage} precision was raised from {change.old} to "
            f"{change.new}. {sentence(change.reason)}"
            for index, change in result.raises
        ]
        explanation = [check.explanation] if check else []
        if not result.success:
            if result.status == Status.NO_MINIMUM and check and check.x_star is None:
                explanation = []  # It would give the same reason again.
            headline = f"Did not converge: {result.status} after {steps}."
            return Verdict("bad", headline, [result.message, *raises, *explanation])
        if check is None:
            return Verdict("warn", f"Converged in {steps}; not validated.", raises)
        if check.x_star is None:
            # Only the run's own message says how far such a point can be trusted.
            headline = f"Converged in {steps}, but no limits can be predicted here."
            return Verdict("warn", headline, [result.message, *raises, *explanation])
        if check.holds:
            headline = f"Converged in {steps}, and the predicted limits {check._outcome}."
            pairs = zip(check.parameters, check.correct_digits, strict=True)
            if wrong := [name for name, digits in pairs if digits < 1]:
                warning = f"But these precisions leave no correct digit in {listed(wrong, 5)}."
                return Verdict("warn", headline, [warning, *raises, *explanation])
            return Verdict(
                "good" if check.lim_acc < 1 else "warn", headline, [*raises, *explanation]
            )
        if stopped_at_gtol(result) and check.limited_by == "iteration":
            return Verdict("good", f"Converged to the tolerance in {steps}.", raises + explanation)
        if not check.assumptions_met:
            explanation.append("The run is outside the theorems' assumptions, so refutes nothing.")
        headline = f"Converged in {steps}, but the predicted limits do not hold."
        return Verdict("warn", headline, [*raises, *explanation])

    def to_dict(self) -> dict[str, object]:
        """The document that ``--json`` prints."""
        result = self.result
        checks = self.validation.to_dict() if self.validation else dict.fromkeys(_CHECKED)
        # A validation's loss is f(x*); the document's is the run's own.
        checks["minimum_loss"] = checks.pop("loss", None)
        return {
            "status": result.status,
            "success": result.success,
            "message": result.message,
            "iterations": result.nit,
            "parameters": {name: exact_text(x) for name, x in result.parameters.items()},
            "loss": result.fun.to_mpmath(),
            **checks,
            **self.subject.to_dict(result),
            "certificate": None if self.certificate is None else self.certificate.to_dict(),
            "raises": [{"iteration": index, **change._asdict()} for index, change in result.raises],
            "notes": list(self.subject.notes),
            "settings": settings_of(result),
            "versions": versions(),
        }


def exact_text(x: Array) -> str:
    """Every digit of `x`, so that it reads back the same in any format that can hold it."""
    value = x.to_mpmath()
    if value and math.isfinite(size := float(value.context.mag(value))):
        return str(x.to_decimal() if abs(size) < _LONGEST_EXPANSION else x)
    return str(float(x))


def settings_of(result: Result) -> dict[str, Any]:
    """The arguments of `minimize` with the seed that was used, and arithmetics by name."""

    def named(value: object) -> object:
        if isinstance(value, tuple):
            return list(map(named, value))
        return value.name if isinstance(value, Arithmetic) else value

    settings = {name: named(value) for name, value in vars(result.settings).items()}
    stages = vars(result.settings.precision)
    settings["precision"] = {stage: arithmetic.name for stage, arithmetic in stages.items()}
    settings["arithmetic"] = {stage: repr(arithmetic) for stage, arithmetic in stages.items()}
    return settings
