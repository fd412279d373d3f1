"""Go back to the start of a fit that ran off, and set out again with another trust region."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.solvers._magnitudes import Magnitudes
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._result import Iteration
from mpemu.solvers._settings import Settings
from mpemu.solvers._status import Status
from mpemu.solvers._termination.hessian import Hessian
from mpemu.solvers._termination.record import Termination
from mpemu.solvers._trust_region.scaling import Metric

_LOST = (Status.SINGULAR, Status.NO_MINIMUM, Status.STALLED)
_CRAWL = 128  # damped steps allowed to a try whose parameters have run off; else thrice that
_FAR = 12  # bits by which a parameter has to grow or shrink to have run off
_LONGEST = 250  # steps of a later try


class Restarts:
    """Tries each `Metric` in turn from the start, and if none leads home resumes the best try.

    From a far start, a fit can slide into a valley that leads to infinity or collapse a peak on to
    one row. No step can tell that it is doing so, and which starts do depends on the metric.

    Attributes
    ----------
    metric : Metric
        That of the current try.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        applies = settings.safeguard and settings.early_stop and settings.method != "adamw"
        self._open = applies and isinstance(problem, LeastSquares)
        self._problem, self._maxiter = problem, settings.maxiter
        self._ends: list[tuple[Iteration, Metric]] = []
        self._untried = list(Metric)
        self.metric = self._untried.pop(0)

    def budget_spent(self, history: Sequence[Iteration]) -> bool:
        """Whether the current try has had its share of the steps."""
        if not self._open:
            return False
        if self._ends:
            began = self._ends[-1][0].index
            return history[-1].index - began >= min(_LONGEST, (self._maxiter - began) // 3)
        if not _CRAWL <= history[-1].index <= self._maxiter - _CRAWL:
            return False
        if not all(entry.shift for entry in history[-8:]):
            return False
        if history[-1].index >= 3 * _CRAWL and history[-1].precisions.linear.format.t >= 24:
            return True
        first, last = Magnitudes.of(history[0].x), Magnitudes.of(history[-1].x)
        moved = np.abs(last.exponents - first.exponents)[first.fractions != 0]
        return bool((moved >= _FAR).any())

    def after(self, termination: Termination, history: Sequence[Iteration]) -> Array | None:
        """Return the x to go on from, or None if the termination stands."""
        if not self._open or termination.status in (Status.CONVERGED, Status.STOPPED):
            return None
        if not self._ends and not (
            self._should_restart(termination, history) or self.budget_spent(history)
        ):
            return None
        self._ends.append((history[-1], self.metric))
        if self._untried:
            self.metric = self._untried.pop(0)
            return history[0].x
        self._open = False
        best, self.metric = min(self._ends, key=lambda end: end[0].f)
        return best.x

    def _should_restart(self, termination: Termination, history: Sequence[Iteration]) -> bool:
        """Whether a first try failed after a journey, and through no fault of a precision."""
        coarse = (
            termination.stage and getattr(history[-1].precisions, termination.stage).format.t < 53
        )
        if termination.status not in _LOST or coarse or len(history) > self._maxiter - 30:
            return False
        if not any(entry.shift for entry in history):
            return False
        # A rank that is missing at the start too is the model's fault, and no way round it exists.
        start = Arithmetic("fp128").array(history[0].x)
        return Hessian(cast(LeastSquares, self._problem).normal_matrix(start)).definite
