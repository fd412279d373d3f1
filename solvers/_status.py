"""How a run ended, and how each of its iterations did."""

from enum import StrEnum
from typing import NamedTuple, TypeAlias


class Status(StrEnum):
    """How a run ended. Each member equals its string, and has `advice` on what to try."""

    CONVERGED = "converged"
    """At a strict local minimum, as closely as the precisions allow, or within `gtol`."""
    MAX_ITERATIONS = "max-iterations"
    """`maxiter` steps were taken first."""
    STALLED = "stalled"
    """The steps stopped making progress short of the attainable accuracy."""
    DIVERGED = "diverged"
    """The plain iteration left the start for a place where f is higher, and did not return."""
    OVERFLOW = "overflow"
    """A value left the range of its format."""
    INVALID = "invalid"
    """An operation had no result, such as 0/0 or the logarithm of a negative number."""
    SINGULAR = "singular"
    """The matrix is singular: the data do not determine every parameter."""
    SADDLE = "saddle"
    """The gradient vanishes, but at a saddle point or a maximum."""
    NO_MINIMUM = "no-minimum"
    """f keeps falling as x grows without bound, as it does for separable classes."""
    STOPPED = "stopped"
    """The callback asked to stop."""

    @property
    def advice(self) -> str:
        """One sentence on what to try next."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "For more digits, raise the working and the gradient precision.",
    Status.MAX_ITERATIONS: "Raise maxiter, start closer, or use a method that converges faster.",
    Status.STALLED: "Raise the precision that is to blame, or start closer to the solution.",
    Status.DIVERGED: "Use the safeguard, or start closer to the solution.",
    Status.OVERFLOW: "Use a format with a wider range, rescale the data, or start closer.",
    Status.INVALID: "Start where the model and its derivatives are defined.",
    Status.SINGULAR: "Remove or fix a redundant parameter, add a penalty, or start elsewhere.",
    Status.SADDLE: "Start elsewhere, with the safeguard on.",
    Status.NO_MINIMUM: "Add a penalty, check the sign of the objective, or start elsewhere.",
    Status.STOPPED: "Start a new run from result.x to go on.",
}


class Termination(NamedTuple):
    """A status with its reason, and the stage whose precision is to blame, if one is.

    Advice on that stage goes into `remedy`, so that a run which raises it can report the rest.
    """

    status: Status
    reason: str
    stage: str | None = None
    remedy: str = ""

    @property
    def message(self) -> str:
        """The reason, and then the remedy."""
        return f"{self.reason} {self.remedy}".rstrip()


class Breakdown(Exception):
    """No step can be computed. The loop catches this; users never see it."""

    def __init__(self, termination: Termination) -> None:
        super().__init__(termination.message)
        self.termination = termination


#: Why the loop stopped. After a `Breakdown`, STALLED or MAX_ITERATIONS the last point is yet to be
#: checked, and may be a minimum after all. A `Termination` needs no further check.
Cause: TypeAlias = Termination | Breakdown | Status
