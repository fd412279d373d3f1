"""What `validate` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from mpemu._number import FloatOrMpf
from mpemu.analysis._io.output.numbers import mpf_text, short_number
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._io.output.table import TextTable, as_html, as_text
from mpemu.analysis._theory.reference.hessian import GUARD_BITS

# Stored pickles look for Assumption and StepCheck in this module.
from mpemu.analysis._theory.validation.hypotheses import Assumption, CheckedTrajectory
from mpemu.analysis._theory.validation.trajectory import StepCheck

#: The theorems hide constants of order one, so a limit holds up to this factor.
SLACK = 4


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A run beside its predicted limits. Norms are Euclidean.

    Figures are floats, or mpmath numbers where no float holds them. Where there is no minimiser
    next to the last iterate, `x_star` is None, `explanation` says why, `holds` is False, and the
    figures that need x* are NaN.

    Attributes
    ----------
    parameters : tuple of str
        The names, in the order of `x_star` and of the digits.
    x_star : ndarray of mpf, or None
        The minimiser next to the last iterate, for the exact data.
    loss : float
        f(x*).
    psi : float
        The largest error of the run's gradient over nine points around x*, (3.28) and (3.33).
    lim_acc, lim_g : float
        The limits of the error (3.7) and of the gradient norm (3.11).
    kappa : float
        The condition number of the Hessian at x*.
    error, gradient_norm : float
        ‖x − x*‖ / ‖x*‖ and the exact ‖g(x)‖ at the last iterate.
    relative : bool
        False where x* = 0: `error`, `lim_acc` and the digits are then absolute.
    error_ratio, gradient_ratio : float
        Attained over predicted; NaN where the limits are infinite.
    holds : bool
        Whether both ratios are at most 4. It is False for a run that overflowed or met an invalid
        operation, and for any failed run if 4 `lim_acc` ≥ 1.
    predicted_digits, correct_digits : tuple of float
        Decimal digits of each parameter, from 0 up to what the working precision can show.
    limited_by : {"gradient", "working", "linear", "hessian", "iteration", None}
        The precision that limits the accuracy; ``iteration`` if the run stopped short of its
        limits through no fault of a precision; None without a minimiser.
    explanation : str
        A sentence that says so, in ASCII.
    reference_bits : int
        The precision of the reference.
    scale : tuple of float, or None
        The diagonal of D in a validation that is `scaled`; None in any other.
    """

    parameters: tuple[str, ...]
    x_star: np.ndarray | None
    loss: FloatOrMpf
    psi: FloatOrMpf
    lim_acc: FloatOrMpf
    lim_g: FloatOrMpf
    kappa: FloatOrMpf
    error: FloatOrMpf
    gradient_norm: FloatOrMpf
    relative: bool
    error_ratio: FloatOrMpf
    gradient_ratio: FloatOrMpf
    holds: bool
    predicted_digits: tuple[float, ...]
    correct_digits: tuple[float, ...]
    limited_by: str | None
    explanation: str
    reference_bits: int
    _details: CheckedTrajectory  # costs more than the verdict, and so is computed on demand
    scale: tuple[FloatOrMpf, ...] | None = None
    _rescale: "Callable[[], Validation] | None" = None

    @cached_property
    def scaled(self) -> "Validation | None":
        """The same validation in the variables D⁻¹x, with gradient Dg and Hessian DHD.

        D holds the powers of two that bring the diagonal of H* nearest to 1. Newton's method does
        not depend on the parameters' units, and in these variables nor do its limits and
        assumptions, up to a factor of 2. `x_star`, `loss` and the digits stay as they are. This is
        None in a validation that is scaled already, or was pickled by version 1.0.0.
        """
        return self._rescale() if self._rescale else None

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        """The hypotheses that apply to this run's method and linear solver."""
        return self._details.assumptions

    @property
    def assumptions_met(self) -> bool:
        """Whether all of `assumptions` are met. A run outside them refutes nothing."""
        return all(assumption.met for assumption in self.assumptions)

    @property
    def errors(self) -> tuple[FloatOrMpf, ...]:
        """`error` at each iterate, from the start to the last."""
        return self._details.errors

    @property
    def gradient_norms(self) -> tuple[FloatOrMpf, ...]:
        """`gradient_norm` at each iterate, from the start to the last."""
        return self._details.gradient_norms

    @property
    def steps(self) -> tuple[StepCheck, ...]:
        """Backward error, contraction factor and observed rate of each step."""
        return self._details.steps

    @property
    def lipschitz(self) -> FloatOrMpf:
        """L_H near x*, sampled: a lower estimate. `certify` proves an upper bound."""
        return self._details.lipschitz

    def to_dict(self, *, history: bool = False) -> dict[str, Any]:
        """Return the figures and assumptions in a form that strict JSON can hold.

        NaN and infinity become None; `x_star` and figures beyond float64 become decimal strings.
        With `history`, the dict also has `errors`, `gradient_norms` and `steps`.
        """
        figures = ["loss", "psi", "lim_acc", "lim_g", "kappa", "error", "gradient_norm"]
        figures += ["error_ratio", "gradient_ratio", "lipschitz"]
        facts = ("holds", "assumptions_met", "relative", "limited_by", "explanation")
        document = {name: getattr(self, name) for name in (*facts, "reference_bits")}
        document |= {name: plain(getattr(self, name)) for name in figures}
        for name in ("predicted_digits", "correct_digits"):
            digits = map(plain, getattr(self, name))
            document[name] = dict(zip(self.parameters, digits, strict=True))
        document["x_star"] = None
        if self.x_star is not None:
            count = int((self.reference_bits // 2 - GUARD_BITS) * 0.301)
            texts = (mpf_text(x._mpf_, count) for x in self.x_star)
            document["x_star"] = dict(zip(self.parameters, texts, strict=True))
        document["assumptions"] = [assumption.to_dict() for assumption in self.assumptions]
        if self.scale is not None:
            document["scale"] = dict(zip(self.parameters, plain(self.scale), strict=True))
        else:
            document["scaled"] = self.scaled and self.scaled.to_dict(history=history)
        if history:
            document["errors"] = [plain(value) for value in self.errors]
            document["gradient_norms"] = [plain(value) for value in self.gradient_norms]
            document["steps"] = [step.to_dict() for step in self.steps]
        return document

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle holds the details in full, and lets go of the problem and the run."""
        names = ("errors", "gradient_norms", "steps", "lipschitz", "assumptions")
        details = SimpleNamespace(**{name: getattr(self, name) for name in names})
        return vars(self) | {"_details": details, "scaled": self.scaled, "_rescale": None}

    @property
    def _leading(self) -> "Validation":
        """The form that a report shows: the scaled one if it alone has its assumptions met."""
        if not self.assumptions_met and self.scaled and self.scaled.assumptions_met:
            return self.scaled
        return self

    @property
    def _is_loose(self) -> bool:
        """Whether `lim_acc` allows any error, where the sharper `predicted_digits` do not."""
        return bool(self.lim_acc >= 1 and max(self.predicted_digits) >= 1)

    @property
    def _outcome(self) -> str:
        """What a headline says of the limits. One of 1 or more holds for an answer of 0."""
        outcome = "hold" if self.lim_acc < 1 or self._is_loose else "promise no correct digit"
        where = "" if self.scale is None else " in scaled variables"
        if not self.holds:
            is_cut_short = any(a.name == "finished" and not a.met for a in self.assumptions)
            is_untested = is_cut_short and self.limited_by == "iteration"
            outcome = "were not reached" if is_untested else "do not hold"
        return outcome + where

    def _blocks(self) -> list[str | TextTable]:
        """The verdict, and attained beside predicted."""
        if self.x_star is None:
            return [self.explanation]
        norms = {
            "error": (self.error, self.lim_acc, self.error_ratio),
            "gradient norm": (self.gradient_norm, self.lim_g, self.gradient_ratio),
        }
        rows = [[name, *map(short_number, values)] for name, values in norms.items()]
        return [
            f"The limits {self._outcome}. {self.explanation}",
            TextTable(["", "attained", "predicted", "ratio"], rows, "lrrr"),
        ]

    def __str__(self) -> str:
        return as_text(self._leading._blocks())

    def __repr__(self) -> str:
        names = ("error", "lim_acc", "psi", "kappa")
        figures = ", ".join(f"{name}={short_number(getattr(self, name))}" for name in names)
        return f"<Validation holds={self.holds}, {figures}>"

    def _repr_html_(self) -> str:
        return as_html(self._leading._blocks())
