"""The last word on a run that cannot go on."""

from collections.abc import Sequence
from itertools import pairwise

from mpemu.solvers._magnitudes import Magnitudes, show
from mpemu.solvers._point import Point
from mpemu.solvers._result import Iteration
from mpemu.solvers._status import Status
from mpemu.solvers._stopping.blame import blame
from mpemu.solvers._stopping.ending import Ending
from mpemu.solvers._stopping.examination import Examination
from mpemu.solvers._stopping.verdict import verdict


def conclude(point: Point, history: Sequence[Iteration], cause: Ending | Status) -> Ending:
    """Examine the last point. It may be a minimum after all; if not, say what is to blame.

    `cause` is the breakdown that ended the run, or else STALLED or MAX_ITERATIONS.
    """
    cut_short = cause is Status.MAX_ITERATIONS and point.task.settings.early_stop
    examination = Examination(point)
    ending = verdict(examination, final=not cut_short)
    if ending is None and cause is Status.STALLED and not examination.noise_is_measured:
        examination = Examination(point, thorough=True)
        ending = verdict(examination, final=True)
    if ending is not None and ending.status is Status.CONVERGED:
        return ending
    if isinstance(cause, Ending) and not (ending and ending.status is Status.SADDLE):
        ending = cause
    status = Status.STALLED if isinstance(cause, Ending) else cause
    return as_seen_from_afar(point, history, ending or _short(examination, history, status))


def as_seen_from_afar(point: Point, history: Sequence[Iteration], ending: Ending) -> Ending:
    """Replace a failure by its cause, where the whole history shows one."""
    if ending.status is not Status.CONVERGED and _runs_off(history):
        return Ending(
            Status.NO_MINIMUM,
            f"f seems to have no minimum this way: it fell at every step while |x| grew to "
            f"{show(point.rough_x.size())}. {Status.NO_MINIMUM.advice}",
        )
    settings = point.task.settings
    vague = ending.status in (Status.SINGULAR, Status.STALLED, Status.NO_MINIMUM)
    if vague and not settings.safeguard and settings.method != "adamw":
        first, last = history[0], history[-1]
        if last.f - first.f > abs(first.f) / 2:
            rise = f"f rose from {float(first.f):.3g} to {float(last.f):.3g}"
            return Ending(Status.DIVERGED, f"Diverged: {rise}. {Status.DIVERGED.advice}")
    return ending


def _short(examination: Examination, history: Sequence[Iteration], cause: Status) -> Ending:
    """The ending of a run that stalled or ran out of steps."""
    point = examination.point
    stage, reason = blame(examination, shifted=bool(history[-1].shift))
    state = f"the gradient norm is {show(point.rough_g.size())}"
    if examination.H.definite:
        error = examination.error.size() - point.rough_x.size()
        state += f" and the relative error about {show(error)}" if error < -1 else ""
    if cause is Status.STALLED:
        return Ending(cause, f"Stalled short of a minimum: {state}. {reason}", stage)
    reason = reason if stage else cause.advice
    return Ending(cause, f"Not converged after {len(history) - 1} steps: {state}. {reason}", stage)


def why_no_minimum(point: Point) -> Ending | None:
    """Ask the problem whether the point reveals that it has no minimiser."""
    reason = point.task.problem.why_no_minimizer(point.x) if point.rough_x.finite else None
    return Ending(Status.NO_MINIMUM, f"There is no minimum: {reason}.") if reason else None


def _runs_off(history: Sequence[Iteration]) -> bool:
    """Whether f never rose, and x is far beyond the start and was not turning back at the end."""
    if len(history) < 8 or not all(b.f <= a.f for a, b in pairwise(history)):
        return False
    first, *last = (Magnitudes.of(entry.x).size() for entry in (history[0], *history[-4:]))
    limits = history[-1].x.format
    far = last[-1] - max(first, 0) > min(limits.t, 53, limits.emax) / 2
    return far and all(a <= b for a, b in pairwise(last))
