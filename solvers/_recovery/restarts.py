"""Go back to the start of a fit that ran off, and try again with another trust region."""

from typing import cast

from mpemu import Arithmetic
from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import FLOAT32_BITS, FLOAT64_BITS
from mpemu.solvers._methods.model import Step
from mpemu.solvers._point import Point
from mpemu.solvers._problems.base import LeastSquares
from mpemu.solvers._result import Iteration
from mpemu.solvers._status import Status
from mpemu.solvers._termination.divergence import PATH_FAILURES, has_drifted, no_minimizer
from mpemu.solvers._termination.hessian import Hessian
from mpemu.solvers._termination.record import Termination
from mpemu.solvers._trust_region.scaling import Metric

# Budgets of steps, chosen so that all tries fit into the default maxiter of 1,000. The first try
# gets the short one if its parameters have drifted, and is only ended while every step is shifted.
_SHORT_BUDGET, _LONG_BUDGET, _LATER_BUDGET = 128, 384, 250
_SHIFTED_STEPS = 8  # in a row, which show that the try is not yet near a minimum
_LEAST_STEPS = 30  # that must be left for a restart to be of use


class Restarts:
    """Tries each `Metric` in turn from the start, and if none converges resumes the best try.

    From a far start, a fit can slide into a valley that leads to infinity or collapse a peak on to
    one row. No step can tell that it is doing so, and which starts do depends on the metric.

    Attributes
    ----------
    metric : Metric
        That of the current try.
    """

    def __init__(self, history: History, enabled: bool) -> None:
        self._history, self._enabled = history, enabled
        self._maxiter = history.point.context.settings.maxiter
        self._ends: list[tuple[Iteration, Metric]] = []
        self.metric, *self._untried = Metric

    def budget_spent(self) -> bool:
        """Whether the current try has had its part of the steps."""
        history = self._history
        if not (self._enabled and history):
            return False
        steps = len(history) - 1
        if self._ends:
            began = self._ends[-1][0].index
            return steps - began >= min(_LATER_BUDGET, (self._maxiter - began) // len(Metric))
        if not _SHORT_BUDGET <= steps <= self._maxiter - _SHORT_BUDGET:
            return False
        if not all(entry.shift for entry in history[-_SHIFTED_STEPS:]):
            return False
        # A coarse solve shifts every step, and is slow wherever it starts.
        too_long = steps >= _LONG_BUDGET and history.point.context.t_l >= FLOAT32_BITS
        return too_long or has_drifted(history)

    def restart(self, termination: Termination) -> bool:
        """Move to the start of the next try, unless the termination stands."""
        history, point = self._history, self._history.point
        if not (self._enabled and history and self._should_restart(termination)):
            return False
        self._ends.append((history[-1], self.metric))
        if self._untried:
            entry, self.metric = history[0], self._untried.pop(0)
        else:
            entry, self.metric = min(self._ends, key=lambda end: end[0].f)
            self._enabled = False
        new = Point(point.context, point.context.precisions.working.array(entry.x))
        history.add(Step(new, new.x - point.x, "restart", damped=True))
        return True

    def _should_restart(self, termination: Termination) -> bool:
        status, stage, history = termination.status, termination.stage, self._history
        if status in (Status.CONVERGED, Status.STOPPED) or no_minimizer(history.point):
            return False
        if self._ends or self.budget_spent():
            return True
        # A first try must have failed after damped steps, and through no fault of a precision.
        coarse = stage and getattr(history[-1].precisions, stage).format.t < FLOAT64_BITS
        late = len(history) > self._maxiter - _LEAST_STEPS
        if status not in PATH_FAILURES or coarse or late or not any(e.shift for e in history):
            return False
        # A rank that is missing at the start too is the model's fault, and no way round it exists.
        problem = cast(LeastSquares, history.point.context.problem)
        return Hessian(problem.normal_matrix(Arithmetic("fp128").array(history[0].x))).definite
