"""The status of a run that cannot go on."""

from mpemu.solvers._history import History
from mpemu.solvers._point import Point
from mpemu.solvers._status import Status
from mpemu.solvers._termination.blame import short_of_minimum
from mpemu.solvers._termination.divergence import classify_divergence, no_minimizer
from mpemu.solvers._termination.optimality import OptimalityCheck
from mpemu.solvers._termination.record import Breakdown, Cause, Termination
from mpemu.solvers._termination.stationary import classify_point


def final_status(point: Point, history: History, cause: Cause) -> Termination:
    """Decide how a run ends at `point`. The first of these that holds is the answer.

    1. The callback stopped it.
    2. The problem shows that it has no minimiser.
    3. The point is a minimum, whatever stopped the loop.
    4. The history shows that x ran off, or that the plain iteration diverged.
    5. The point is a saddle.
    6. A step broke down.
    7. The point is stationary but no minimum: singular, on an asymptote, or lost in noise.
    8. The run stalled or used up its steps, short of a stationary point.
    """
    if cause is Status.STOPPED:
        return Termination(Status.STOPPED, "The callback stopped the run.")
    if termination := no_minimizer(point):
        return termination
    local = cause if isinstance(cause, Termination) else _local_status(point, history, cause)
    if local.status is Status.CONVERGED:
        return local
    return classify_divergence(point, history, local.status) or local


def _local_status(point: Point, history: History, cause: Breakdown | Status) -> Termination:
    """What the last point itself shows: 3, and 5 to 8."""
    cut_short = cause is Status.MAX_ITERATIONS and point.context.settings.early_stop
    check = OptimalityCheck(point)
    found = classify_point(check, final=not cut_short)
    if found is None and cause is Status.STALLED and not check.noise_is_measured:
        check = OptimalityCheck(point, thorough=True)
        found = classify_point(check, final=True)
    if isinstance(cause, Breakdown):
        explains = found is not None and found.status in (Status.CONVERGED, Status.SADDLE)
        return found if found and explains else cause.termination
    return found or short_of_minimum(check, history, cause)
