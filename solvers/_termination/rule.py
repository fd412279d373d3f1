"""The stopping rule: the one place that ends an iteration."""

from collections.abc import Callable

from mpemu.solvers._history import History
from mpemu.solvers._methods.model import Step
from mpemu.solvers._point import Point
from mpemu.solvers._precisions import next_precision
from mpemu.solvers._status import Breakdown, Cause, Status, Termination
from mpemu.solvers._termination.breakdown import failed_point
from mpemu.solvers._termination.divergence import no_minimizer
from mpemu.solvers._termination.final_status import final_status
from mpemu.solvers._termination.noise import is_far_from_stationary
from mpemu.solvers._termination.progress import WINDOW, ConvergenceDetector, StallDetector, is_slow
from mpemu.solvers._termination.stationary import meets_gtol


class StoppingRule:
    """Ends an iteration only where it must: at a limit on the steps, or a value that is not finite.

    `budget_spent` says whether the run should leave its remaining steps to a restart.
    """

    def __init__(self, history: History, budget_spent: Callable[[], bool]) -> None:
        self._history, self._budget_spent = history, budget_spent

    def limit_reached(self, point: Point) -> Cause | None:
        """Return the reason that no step may be taken from `point`."""
        history = self._history
        if not point.usable:
            return failed_point(point, "the last iterate" if history else "the start")
        if history.stopped:
            return Status.STOPPED
        if history.is_full or self._budget_spent():
            return self._at_origin(point) or Status.MAX_ITERATIONS
        return None

    def is_solved(self, point: Point) -> bool:
        """Whether a step rule may give up at `point`, where rounding errors defeat its step."""
        return False

    def rejects(self, point: Point, step: Step) -> Cause | None:
        """Return the reason to end at `point` without taking the step."""
        if not step.point.usable:
            return Breakdown(failed_point(step.point, f"step {len(self._history)}"))
        return None

    def after(self, point: Point, step: Step) -> Cause | None:
        """Take note of a step from `point`, and return the reason to end where it leads."""
        return None

    def _at_origin(self, point: Point) -> Termination | None:
        """End a run that has come within u‖x₀‖ of a stationary point at 0, where f is no higher.

        A minimiser at 0 can be approached for ever, with a relative error of 1 at each step.
        """
        context, history = point.context, self._history
        near = point.approx_x.log2_norm() < context.approx_start.log2_norm() - context.t_w
        if context.origin_is_tested or not near:
            return None
        context.origin_is_tested = True
        origin = point.moved_to(point.x + -point.x)
        if not (origin.usable and not origin.approx_g.fractions.any() and origin.f <= point.f):
            return None
        step = Step(origin, -point.x, "origin", damped=True)
        if context.settings.safeguard and not history.is_full and origin is not point:
            history.add(step)
        return final_status(origin, history, Status.STALLED)


class EarlyStopping(StoppingRule):
    """Also ends an iteration that has converged, stalled or found that there is no minimum."""

    def __init__(self, history: History, budget_spent: Callable[[], bool]) -> None:
        super().__init__(history, budget_spent)
        self._convergence = ConvergenceDetector()
        self._stall = StallDetector(history.point.context)
        self._solved: Termination | None = None

    def limit_reached(self, point: Point) -> Cause | None:
        return super().limit_reached(point) or meets_gtol(point)

    def is_solved(self, point: Point) -> bool:
        self._solved = self._convergence.check(point)
        return self._solved is not None

    def rejects(self, point: Point, step: Step) -> Cause | None:
        if step.point is not point:
            return super().rejects(point, step)
        return self._solved or (Status.STALLED if self._stall.is_deterministic else None)

    def after(self, point: Point, step: Step) -> Cause | None:
        if self._history.stopped:
            return None
        new = step.point
        flat = self._convergence.observe(point, step)
        stalled = self._stall.has_stalled(new, flat)
        return (
            self._convergence.has_converged(new, flat)
            or self._at_origin(new)
            or self._periodic_checks(new)
            or (Status.STALLED if stalled else None)
        )

    def _periodic_checks(self, point: Point) -> Termination | None:
        """Make the checks that are too costly for every step."""
        steps = len(self._history) - 1
        if steps % WINDOW:
            return None
        if steps.bit_count() == 1 and (
            termination := no_minimizer(point) or self._check_slow_approach(point)
        ):
            return termination
        return self._check_slow_progress(point)

    def _check_slow_approach(self, point: Point) -> Termination | None:
        """Check a slow run too: towards a singular point at 0, no step is small beside x."""
        due = is_slow(self._history) and not is_far_from_stationary(point)
        return self._convergence.check(point) if due else None

    def _check_slow_progress(self, point: Point) -> Termination | None:
        """Count slow progress as a stall, if a precision can be raised to cure it."""
        context = point.context
        ladder = context.settings.raise_precision
        if not (ladder and is_slow(self._history)):
            return None
        end = final_status(point, self._history, Status.STALLED)
        return end if next_precision(context.precisions, end.stage, end.status, ladder) else None
