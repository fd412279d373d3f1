"""What a run returns: the last iterate, how it ended, its settings and its history."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mpemu import Array
from mpemu._display import _table
from mpemu._types import ArrayLike
from mpemu.solvers._gradient import compute_gradient
from mpemu.solvers._precisions import Precisions
from mpemu.solvers._problems.base import Problem
from mpemu.solvers._settings import Settings
from mpemu.solvers._status import Status

_SHOWN = 10  # parameters in a summary


class Raise(NamedTuple):
    """One stage moved to a higher precision, and why."""

    stage: str
    old: str
    new: str
    reason: str


@dataclass(frozen=True)
class Iteration:
    """One entry of a history: an iterate, and the step that led to it.

    Entry i has x_i with f and g there, and the step d with x_i = fl(x_{i-1} + d). That step was
    computed from the x and the gradient of entry i - 1. Entry 0 is the start, and has no step.

    Attributes
    ----------
    index : int
    x : Array
        In the working precision.
    f, gradient_norm : float
        As the run computed them; an mpf where no float holds the value.
    gradient : Array
        As the run computed it, in the gradient precision.
    step : Array or None
        In the working precision.
    kind : str
        "start", or the matrix that gave the step: "newton", "gauss-newton", "gn-k", "bfgs",
        "adamw"; or a move that solves no system: "curvature" (off a saddle), "origin" (to a
        minimiser at 0), "restart" (back to an earlier x), "raise" (the same x in new precisions);
        or the result of several steps on a smoothed f: "kink" (to a minimum at a kink), "smoothed";
        or "extrapolation", a move along the last step followed by Newton's step from there.
    damped : bool
        Whether the safeguard shifted or shortened the step. If not, it solves B d = -g.
    shift : float
        What the safeguard added to the diagonal of the scaled matrix; 0 for nothing.
    inner_iterations : int
        Iterations of an iterative linear solver, in all solves of the step; or the steps on a
        smoothed f.
    rows : int or None
        How many rows gave second derivatives (or were sampled); None where B has no rows.
    elapsed : float
        Seconds since the run began.
    precisions : Precisions
        Those in force for this entry.
    raises : tuple of (stage, old, new, reason)
        Precisions raised just before this entry.
    """

    index: int
    x: Array
    f: float
    gradient_norm: float
    gradient: Array = field(repr=False)
    precisions: Precisions = field(repr=False)
    step: Array | None = field(default=None, repr=False)
    kind: str = "start"
    damped: bool = False
    shift: float = 0.0
    inner_iterations: int = 0
    rows: int | None = None
    elapsed: float = 0.0
    raises: tuple[Raise, ...] = ()


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of `minimize`.

    Attributes
    ----------
    x : Array
        The last iterate, in the working precision. It is ``history[-1].x``.
    fun : Array
        f(x), in the gradient precision.
    status : Status
    message : str
        What happened and, after a failure, the stage, its format and a remedy.
    names : tuple of str
        The parameters' names, in the order of x.
    settings : Settings
        The arguments of `minimize` as attributes, with defaults filled in, the seed that was
        used, and under `precision` the precisions that the run began with.
    history : tuple of Iteration
        The start, then one entry for each step.
    """

    x: Array
    fun: Array
    status: Status
    message: str
    names: tuple[str, ...]
    settings: Settings
    history: tuple[Iteration, ...]

    @property
    def success(self) -> bool:
        """Whether x is a strict local minimiser, to the attainable accuracy, or meets `gtol`."""
        return self.status is Status.CONVERGED

    @property
    def nit(self) -> int:
        """The number of steps taken."""
        return len(self.history) - 1

    @property
    def precisions(self) -> Precisions:
        """The precisions that the run ended with."""
        return self.history[-1].precisions

    @property
    def raises(self) -> tuple[tuple[int, Raise], ...]:
        """Each raise of a precision, with the index of the first iterate that it shaped."""
        return tuple((entry.index, change) for entry in self.history for change in entry.raises)

    @property
    def parameters(self) -> dict[str, Array]:
        """x by name."""
        return {name: self.x[i] for i, name in enumerate(self.names)}

    def gradient_at(self, problem: Problem, x: ArrayLike) -> Array:
        """Compute the gradient as the run did at its end: same arithmetic, mode and step.

        x is first rounded to the working precision. With stochastic rounding, each call draws
        anew.
        """
        x = self.precisions.gradient.array(self.precisions.working.array(x))
        return compute_gradient(problem, x, self.settings, self.history[0].x)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self._shown())
        return f"<Result {self._headline()}: {values}>"

    def _repr_html_(self) -> str:
        rows = [*self._shown(), ("f", str(self.fun)), ("message", self.message)]
        return _table(self._headline(), [list(row) for row in rows])

    def _headline(self) -> str:
        return f"{self.status} after {self.nit} step{'s' * (self.nit != 1)} in {self.precisions}"

    def _shown(self) -> list[tuple[str, str]]:
        shown = [(name, str(self.x[i])) for i, name in enumerate(self.names[:_SHOWN])]
        hidden = len(self.names) - len(shown)
        return [*shown, (f"{hidden} more", "...")] if hidden else shown
