"""The last word on a run that cannot go on."""

from collections.abc import Sequence
from itertools import pairwise

from mpemu.solvers._magnitudes import Magnitudes, show
from mpemu.solvers._point import Point
from mpemu.solvers._result import Iteration
from mpemu.solvers._status import Status
from mpemu.solvers._termination.blame import blame
from mpemu.solvers._termination.optimality import OptimalityCheck
from mpemu.solvers._termination.record import Termination
from mpemu.solvers._termination.stationary import verdict


def conclude(
    point: Point, history: Sequence[Iteration], cause: Termination | Status
) -> Termination:
    """Examine the last point. It may be a minimum after all; if not, say what is to blame.

    `cause` is the breakdown that ended the run, or else STALLED or MAX_ITERATIONS.
    """
    cut_short = cause is Status.MAX_ITERATIONS and point.context.settings.early_stop
    examination = OptimalityCheck(point)
    termination = verdict(examination, final=not cut_short)
    if termination is None and cause is Status.STALLED and not examination.noise_is_measured:
        examination = OptimalityCheck(point, thorough=True)
        termination = verdict(examination, final=True)
    if termination is not None and termination.status is Status.CONVERGED:
        return termination
    if isinstance(cause, Termination) and not (termination and termination.status is Status.SADDLE):
        termination = cause
    status = Status.STALLED if isinstance(cause, Termination) else cause
    return as_seen_from_afar(point, history, termination or _short(examination, history, status))


def as_seen_from_afar(
    point: Point, history: Sequence[Iteration], termination: Termination
) -> Termination:
    """Replace a failure by its cause, where the whole history shows one."""
    if termination.status is not Status.CONVERGED and _runs_off(history):
        return Termination(
            Status.NO_MINIMUM,
            f"f seems to have no minimum this way: it fell at every step while |x| grew to "
            f"{show(point.approx_x.log2_norm())}. {Status.NO_MINIMUM.advice}",
        )
    settings = point.context.settings
    vague = termination.status in (Status.SINGULAR, Status.STALLED, Status.NO_MINIMUM)
    if vague and not settings.safeguard and settings.method != "adamw":
        first, last = history[0], history[-1]
        if last.f - first.f > abs(first.f) / 2:
            rise = f"f rose from {float(first.f):.3g} to {float(last.f):.3g}"
            return Termination(Status.DIVERGED, f"Diverged: {rise}. {Status.DIVERGED.advice}")
    return termination


def _short(
    examination: OptimalityCheck, history: Sequence[Iteration], cause: Status
) -> Termination:
    """The termination of a run that stalled or ran out of steps."""
    point = examination.point
    stage, reason = blame(examination, shifted=bool(history[-1].shift))
    state = f"the gradient norm is {show(point.approx_g.log2_norm())}"
    if examination.H.definite:
        error = examination.error.log2_norm() - point.approx_x.log2_norm()
        state += f" and the relative error about {show(error)}" if error < -1 else ""
    if cause is Status.STALLED:
        return Termination(cause, f"Stalled short of a minimum: {state}. {reason}", stage)
    reason = reason if stage else cause.advice
    return Termination(
        cause, f"Not converged after {len(history) - 1} steps: {state}. {reason}", stage
    )


def why_no_minimum(point: Point) -> Termination | None:
    """Ask the problem whether the point reveals that it has no minimiser."""
    reason = point.context.problem.why_no_minimizer(point.x) if point.approx_x.finite else None
    return Termination(Status.NO_MINIMUM, f"There is no minimum: {reason}.") if reason else None


def _runs_off(history: Sequence[Iteration]) -> bool:
    """Whether f never rose, and x is far beyond the start and was not turning back at the end."""
    if len(history) < 8 or not all(b.f <= a.f for a, b in pairwise(history)):
        return False
    first, *last = (Magnitudes.of(entry.x).log2_norm() for entry in (history[0], *history[-4:]))
    limits = history[-1].x.format
    far = last[-1] - max(first, 0) > min(limits.t, 53, limits.emax) / 2
    return far and all(a <= b for a, b in pairwise(last))
