"""What `advise` returns."""

from dataclasses import dataclass, field
from typing import Any

from mpemu._number import FloatOrMpf
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._theory.validation.record import Validation
from mpemu.solvers import Precisions, Result


@dataclass(frozen=True)
class Trial:
    """A run that was made to confirm a choice of the theorems.

    Attributes
    ----------
    precision : Precisions
    predicted_digits, correct_digits : float
        Of the least accurate parameter, measured from the minimiser that the advice is about.
    confirmed : bool
        Whether the run converged, with the digits wanted.
    result : Result
    """

    precision: Precisions
    predicted_digits: float
    correct_digits: float
    confirmed: bool
    result: Result = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the trial in a form that strict JSON can hold."""
        return {
            "precision": str(self.precision),
            "predicted_digits": self.predicted_digits,
            "correct_digits": self.correct_digits,
            "confirmed": self.confirmed,
            "status": str(self.result.status),
            "iterations": self.result.nit,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The cheapest precisions that the theorems allow and a run confirmed, or why there are none.

    Attributes
    ----------
    digits : float
        The digits wanted in every parameter.
    precision : Precisions or None
        To hand to `minimize`.
    limited_by : {"gradient", "working", "linear", None}
        The precision that binds: the one to widen for more digits or, without advice, the one that
        falls short. None if no minimiser was found, or no run reached it.
    explanation : str
        The advice and its reason, in ASCII.
    kappa : float
        The condition number that the linear precision must cope with: of H* scaled to a unit
        diagonal, or of H* itself without the safeguard.
    trials : tuple of Trial
        The runs that were made, cheapest first.
    validation : Validation or None
        Of the confirming run.
    kappa_of : {"scaled Hessian", "Hessian", None}
        Which of the two `kappa` is. That of a `Validation` is always the Hessian's own.
    """

    digits: float
    precision: Precisions | None
    limited_by: str | None
    explanation: str
    kappa: FloatOrMpf
    trials: tuple[Trial, ...] = ()
    validation: Validation | None = None
    kappa_of: str | None = None

    @property
    def confirmed(self) -> bool:
        """Whether there is advice. None is given that a run has not confirmed."""
        return self.precision is not None

    @property
    def result(self) -> Result | None:
        """The confirming run."""
        return self.trials[-1].result if self.confirmed else None

    def to_dict(self) -> dict[str, Any]:
        """Return the advice in a form that strict JSON can hold."""
        stages = ("gradient", "working", "linear")
        names = self.precision and {stage: getattr(self.precision, stage).name for stage in stages}
        return {
            "digits": self.digits,
            "confirmed": self.confirmed,
            "precision": names,
            "limited_by": self.limited_by,
            "explanation": self.explanation,
            "kappa": plain(self.kappa),
            "kappa_of": self.kappa_of,
            "trials": [trial.to_dict() for trial in self.trials],
            "validation": self.validation and self.validation.to_dict(),
        }

    def __str__(self) -> str:
        return self.explanation

    def __repr__(self) -> str:
        return f"<Advice for {self.digits:g} digits: {self.precision or 'none'}>"
