"""Ways to go on after a termination. Each moves the history to a new start, and says if it did."""

from typing import cast

import numpy as np

from mpemu import Arithmetic
from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import FLOAT32_BITS, FLOAT64_BITS, Magnitudes, log2
from mpemu.solvers._methods.balanced import Hessian
from mpemu.solvers._methods.model import Step
from mpemu.solvers._point import Point, starting_point
from mpemu.solvers._precisions import next_precision, with_streams
from mpemu.solvers._problems.base import LeastSquares
from mpemu.solvers._problems.parameters import PointLike
from mpemu.solvers._result import Iteration, Raise
from mpemu.solvers._status import Status, Termination
from mpemu.solvers._termination.divergence import PATH_FAILURES, has_drifted, no_minimizer
from mpemu.solvers._trust_region.scaling import Metric

_MOST_HALVINGS = 60  # by then the step is below u‖x‖ in fp64
_GRID = 2**20  # rounding the eigenvector to this keeps the run independent of LAPACK's last bits
_SUFFICIENT_BITS = 2  # f must fall by a quarter of the prediction, as in the trust region
# Budgets of steps, chosen so that all tries fit into the default maxiter of 1,000. The first try
# gets the short one if its parameters have drifted, and is only ended while every step is shifted.
_SHORT_BUDGET, _LONG_BUDGET, _LATER_BUDGET = 128, 384, 250
_SHIFTED_STEPS = 8  # in a row, which show that the try is not yet near a minimum
_LEAST_STEPS = 30  # that must be left for a restart to be of use


def escape_saddle(termination: Termination, history: History) -> bool:
    """Step along the direction of most negative curvature, as far as f falls like a parabola.

    The direction is an eigenvector from float64, rounded to π_w; any direction near it would do.
    """
    if termination.status is not Status.SADDLE:
        return False
    point, context, g = history.point, history.point.context, history.point.approx_g
    H = Hessian(context.problem.hessian(context.precisions.hessian.array(point.x)))
    if not (H.approx.finite and point.approx_f.finite and H.spectrum[0][0] < 0):
        return False
    curvature, v = H.spectrum[0][0], np.round(H.spectrum[1][:, 0] * _GRID) / _GRID
    slope = v @ g.floats(-H.scale - g.max_exponent(-H.scale))
    direction = point.x.arithmetic.array(v * -np.sign(slope or -v[np.abs(v).argmax()]))
    longest = round(max(point.approx_x.log2_norm(H.scale), point.approx_f.log2_norm() / 2, 0))
    for length in range(longest, longest - _MOST_HALVINGS, -1):
        d = np.ldexp(direction, length - H.scale)
        trial = point.moved_to(point.x + d)
        sufficient = 2 * length + log2(-curvature / 2) - _SUFFICIENT_BITS
        fell = trial.f < point.f and Magnitudes.of(point.f - trial.f).log2_norm() >= sufficient
        if fell and trial.usable:
            history.add(Step(trial, d, "curvature", damped=True))
            return True
    return False


def raise_precision(
    termination: Termination, history: History, x0: PointLike | None, epoch: int
) -> bool:
    """Go on with the blamed stage in the next better precision, if there is one.

    A raised working precision takes the Hessian's along, if the two were the same. Where the start
    itself was unusable, `x0` is rounded again.
    """
    context, stage = history.point.context, termination.stage
    settings, precisions = context.settings, context.precisions
    new = next_precision(precisions, stage, termination.status, settings.raise_precision)
    if stage is None or new is None:
        return False
    old = getattr(precisions, stage).name
    both = stage == "working" and precisions.hessian.name == old
    stages = (stage, "hessian") if both else (stage,)
    raised = with_streams(precisions.replace(**dict.fromkeys(stages, new)), settings.seed, epoch)
    x, start = (history.point.x, history[0].x) if history else (x0, None)
    raises = tuple(Raise(each, old, new.name, termination.reason) for each in stages)
    history.start_at(starting_point(context.problem, settings, raised, x, start), raises)
    return True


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
