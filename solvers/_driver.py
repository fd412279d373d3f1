"""The one loop that every method runs in."""

from typing import Any

from mpemu.solvers._history import Callback, Recorder
from mpemu.solvers._magnitudes import Magnitudes
from mpemu.solvers._methods.adamw import AdamW
from mpemu.solvers._methods.bfgs import Bfgs
from mpemu.solvers._methods.newton import NewtonFamily
from mpemu.solvers._newton import PlainIteration
from mpemu.solvers._point import Point, RunContext, Step
from mpemu.solvers._precisions import Precisions, with_streams
from mpemu.solvers._problems.base import Problem
from mpemu.solvers._recovery.escalation import escalate
from mpemu.solvers._recovery.restarts import Restarts
from mpemu.solvers._recovery.saddle import leave_saddle, reach_origin
from mpemu.solvers._result import Result
from mpemu.solvers._settings import Settings
from mpemu.solvers._start import check_problem, round_start
from mpemu.solvers._status import Status
from mpemu.solvers._termination.breakdown import failed_point
from mpemu.solvers._termination.final_status import as_seen_from_afar, conclude, why_no_minimum
from mpemu.solvers._termination.record import Breakdown, Termination
from mpemu.solvers._termination.rule import Monitor
from mpemu.solvers._trust_region.rule import TrustRegion
from mpemu.solvers._trust_region.scaling import Metric

_ROUND = 16  # steps between the checks that are too costly to make at each


def run(problem: Problem, x0: Any, settings: Settings, callback: Callback | None) -> Result:
    """Iterate until the run ends, with a raised precision or a restart where one is due."""
    check_problem(problem, settings)
    state = _Run(problem, x0, settings, callback)
    while True:
        termination = state.iterate()
        if state.exhausted or not (
            state.raise_precision(termination) or state.restart(termination)
        ):
            return state.result(termination)


class _Run:
    """The state of a run: the current point, and the history that led to it."""

    def __init__(
        self, problem: Problem, x0: Any, settings: Settings, callback: Callback | None
    ) -> None:
        self._problem, self._settings = problem, settings
        self._recorder = Recorder(callback)
        self.history = self._recorder.history
        self._epoch = 0
        self._restarts = Restarts(problem, settings)
        self._x0 = x0
        self._enter(settings.precision, x0)

    @property
    def exhausted(self) -> bool:
        return len(self.history) > self._settings.maxiter

    def _enter(self, precisions: Precisions, x: Any) -> None:
        """Start, or start again, from x in the given precisions."""
        self.precisions = with_streams(precisions, self._settings.seed, self._epoch)
        x = round_start(self._problem, x, self.precisions.working)
        start = self.history[0].x if self.history else x
        self._context = RunContext(self._problem, self._settings, self.precisions, start)
        self.point = Point(self._context, x)
        self._origin_is_tried = False
        self._forget()

    def iterate(self) -> Termination:
        """Take steps in the current precisions until something ends them."""
        if not self.point.usable:
            return failed_point(self.point, "the last iterate" if self.history else "the start")
        if not self.history or self._recorder.raises:
            self._record(None)
        while not (
            self._recorder.stopped or self.exhausted or self._restarts.budget_spent(self.history)
        ):
            try:
                termination = self._advance()
            except Breakdown as breakdown:
                termination = conclude(self.point, self.history, breakdown.termination)
            if termination and not (termination.status is Status.SADDLE and self._leave_saddle()):
                return termination
        if self._recorder.stopped:
            return Termination(Status.STOPPED, "The callback stopped the run.")
        return self._at_origin() or conclude(self.point, self.history, Status.MAX_ITERATIONS)

    def raise_precision(self, termination: Termination) -> bool:
        """Go on with more precision in the stage that is blamed, if that is allowed."""
        precisions, raises = escalate(self.precisions, termination, self._settings.raise_precision)
        if not raises or (self.history and self._restarts.budget_spent(self.history)):
            return False
        self._recorder.raises += raises
        self._enter(precisions, self.point.x if self.history else self._x0)
        return True

    def restart(self, termination: Termination) -> bool:
        """Move to where the safeguard wants to try again, if it does."""
        x = self._restarts.after(termination, self.history) if self.history else None
        if x is None or why_no_minimum(self.point):
            return False
        point = Point(self._context, self.precisions.working.array(x))
        self._record(Step(point, point.x - self.point.x, "restart", damped=True))
        self._forget()
        return True

    def result(self, termination: Termination) -> Result:
        if not self.history or self._recorder.raises:
            self._record(None)
        if termination.status is not Status.STOPPED:
            termination = why_no_minimum(self.point) or termination
        return Result(
            self.point.x,
            self.point.f,
            termination.status,
            termination.message,
            tuple(self._problem.parameters),
            self._settings,
            tuple(self.history),
        )

    def _advance(self) -> Termination | None:
        """Try for one step, and return the termination if the run is over."""
        point, watching = self.point, self._settings.early_stop
        step = self._stepper.attempt(point)
        if step is None:
            return self._monitor.examine(point) if watching else None
        if not step.point.usable:
            raise Breakdown(failed_point(step.point, f"step {len(self.history)}"))
        if step.point is point and watching and self._would_repeat():
            return conclude(point, self.history, Status.STALLED)
        self._record(step)
        if not watching or self._recorder.stopped:
            return None
        if termination := self._monitor.after(point, step) or self._look_around():
            return as_seen_from_afar(self.point, self.history, termination)
        return conclude(self.point, self.history, Status.STALLED) if self._monitor.stuck else None

    def _look_around(self) -> Termination | None:
        """Check for the ends that steps approach without ever slowing down."""
        if termination := self._at_origin():
            return termination
        steps = len(self.history) - 1
        if steps % _ROUND:
            return None
        if steps.bit_count() == 1 and (termination := why_no_minimum(self.point)):
            return termination
        return self._crawl()

    def _at_origin(self) -> Termination | None:
        """End a run that has come within u‖x₀‖ of a stationary point at 0."""
        point = self.point
        near = Magnitudes.of(self._context.start).log2_norm() - point.x.format.t
        if self._origin_is_tried or not point.approx_x.log2_norm() < near:
            return None
        self._origin_is_tried = True
        step = reach_origin(point)
        if step is None:
            return None
        if self._settings.safeguard and not self.exhausted and step.point is not point:
            self._record(step)
        return conclude(step.point, self.history, Status.STALLED)

    def _crawl(self) -> Termination | None:
        """Count a round of slow steps as a stall, if a precision can be raised to cure it."""
        ladder, recent = self._settings.raise_precision, self.history[-_ROUND - 1 :]
        if not ladder or any(entry.raises for entry in recent):
            return None
        if min(entry.gradient_norm for entry in recent[-4:]) < recent[0].gradient_norm / 16:
            return None
        termination = conclude(self.point, self.history, Status.STALLED)
        return termination if escalate(self.precisions, termination, ladder)[1] else None

    def _would_repeat(self) -> bool:
        """Whether a step that left x as it was is sure to do so again."""
        random = any(stage.is_random for stage in vars(self.precisions).values())
        return not (random or self._settings.subsample or self._settings.method == "adamw")

    def _leave_saddle(self) -> bool:
        allowed = self._settings.safeguard and self._settings.method != "adamw"
        step = leave_saddle(self.point) if allowed and not self.exhausted else None
        if step is not None:
            self._record(step)
            self._forget()
        return step is not None

    def _forget(self) -> None:
        """Make a new stepper and a new monitor, which know nothing of the way here."""
        self._stepper = _stepper(self._context, self._epoch, self._restarts.metric)
        self._monitor = Monitor(self._context)
        self._epoch += 1

    def _record(self, step: Step | None) -> None:
        self.point = self.point if step is None else step.point
        self._recorder.add(self.point, step)


def _stepper(
    context: RunContext, epoch: int, metric: Metric
) -> AdamW | PlainIteration | TrustRegion:
    if context.settings.method == "adamw":
        return AdamW(context)
    method = Bfgs(context) if context.settings.method == "bfgs" else NewtonFamily(context, epoch)
    return (
        TrustRegion(context, method, metric)
        if context.settings.safeguard
        else PlainIteration(method)
    )
