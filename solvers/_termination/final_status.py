"""The status of a run that cannot go on, and what kept it from its limits."""

from typing import NamedTuple

import numpy as np

from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import show
from mpemu.solvers._methods.balanced import BalancedMatrix
from mpemu.solvers._point import Point
from mpemu.solvers._status import Breakdown, Cause, Status, Termination
from mpemu.solvers._termination.breakdown import in_stage
from mpemu.solvers._termination.divergence import classify_divergence, no_minimizer
from mpemu.solvers._termination.noise import is_far_from_stationary
from mpemu.solvers._termination.optimality import NEAR_LIMIT, OptimalityCheck
from mpemu.solvers._termination.stationary import classify_point, meets_gtol

_NOISE_BITS = 2  # noise of a quarter of g can turn a step
_CONTRACTION_BITS = 3  # the theorems need κu below about 1/8
_FLOOR_BITS = 6  # a shift within 64u only makes up for the rounding errors of the solve
_MOST_CONDITION_BITS = 50  # that float64's eigenvalues can show: about 1e15


class _Blame(NamedTuple):
    """What to try, with the stage whose precision is at fault and the cause, if one is."""

    remedy: str
    stage: str | None = None
    cause: str = ""

    def termination(self, status: Status, outcome: str) -> Termination:
        return Termination(status, f"{outcome}. {self.cause}".rstrip(), self.stage, self.remedy)


def final_status(point: Point, history: History, cause: Cause) -> Termination:
    """Decide how a run ends at `point`. The first of these that holds is the answer.

    1. The callback stopped it.
    2. The problem shows that it has no minimiser.
    3. The point is a minimum or meets `gtol`, whatever stopped the loop.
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
    return meets_gtol(point) or classify_divergence(point, history, local.status) or local


def _local_status(point: Point, history: History, cause: Breakdown | Status) -> Termination:
    """What the last point itself shows: 3, and 5 to 8."""
    cut_short = cause is Status.MAX_ITERATIONS and point.context.settings.early_stop
    # The check needs a Hessian, which may cost far more than the steps of another method.
    dear = point.context.settings.method != "newton" or isinstance(cause, Breakdown)
    if dear and cause is not Status.STALLED and is_far_from_stationary(point):
        return cause.termination if isinstance(cause, Breakdown) else _cut_short(point, history)
    check = OptimalityCheck(point)
    found = classify_point(check, final=not cut_short)
    if found is None and cause is Status.STALLED:
        check = check if check.noise_is_measured else OptimalityCheck(point, thorough=True)
        if len(history) > 1:
            check.add_noise_of(history[-2])
        found = classify_point(check, final=True)
    if isinstance(cause, Breakdown):
        explains = found is not None and found.status in (Status.CONVERGED, Status.SADDLE)
        return found if found and explains else cause.termination
    return found or _short_of_minimum(check, history, cause)


def _cut_short(point: Point, history: History) -> Termination:
    """The termination of a run that used up its steps far from any stationary point."""
    status, context, B = Status.MAX_ITERATIONS, point.context, history.model
    blame = _Blame(status.advice)
    # A larger shift is the trust region's, and hides nothing that the solve would have resolved.
    if B and B.approx.finite and history[-1].shift < 2.0 ** (_FLOOR_BITS - context.t_solve):
        blame = _too_coarse(point, B) or blame
    state = f"the gradient norm is {show(point.approx_g.log2_norm())}"
    return blame.termination(status, f"Not converged after {len(history) - 1} steps: {state}")


def _short_of_minimum(check: OptimalityCheck, history: History, status: Status) -> Termination:
    """The termination of a run that stalled or ran out of steps."""
    point = check.point
    if status is Status.STALLED and not check.H.definite:
        check.widen()
    blame = _blame(check, shifted=bool(history[-1].shift))
    state = f"the gradient norm is {show(point.approx_g.log2_norm())}"
    if check.H.definite and (error := check.error.log2_norm() - point.approx_x.log2_norm()) < -1:
        state += f" and the relative error about {show(error)}"
    what = "Stalled short of a minimum"
    if status is Status.MAX_ITERATIONS:
        what = f"Not converged after {len(history) - 1} steps"
        blame = blame if blame.stage else _Blame(status.advice)
    return blame.termination(status, f"{what}: {state}")


def _blame(check: OptimalityCheck, shifted: bool) -> _Blame:
    """Return the stage whose precision is at fault, if one is, and the cause with a remedy.

    `shifted` says whether the safeguard had to shift the last system.
    """
    point, H, context = check.point, check.H, check.point.context
    settings, precisions = context.settings, context.precisions

    def fault(stage: str, cause: str, other_remedy: str = "") -> _Blame:
        remedy = f"Raise that precision{other_remedy}."
        return _Blame(remedy, stage, f"{cause} {in_stage(point, stage)}.")

    for stage in ("working", "gradient"):
        if point.approx_x.max_exponent() > getattr(precisions, stage).format.emax:
            return fault(stage, "x has reached the end of the range of")
    if H.approx.finite and check.log2_noise >= point.approx_g.log2_norm(-H.scale) - _NOISE_BITS:
        return fault("gradient", "The gradient is mostly rounding error in")
    if settings.method == "adamw":
        return _Blame("Change the learning rate, or use a second-order method.")
    if not settings.safeguard and point.approx_g.log2_norm() < precisions.linear.format.emin:
        return fault("linear", "The gradient underflows in", ", or use the safeguard")
    if not settings.safeguard and settings.linear == "cgls-k" and context.t_l < context.t_g:
        return fault("linear", "CGLS_k forms the gradient anew in")
    if H.approx.finite and (H.definite or shifted) and (coarse := _too_coarse(point, H)):
        return coarse
    if H.definite and check.gradient_excess(point) < NEAR_LIMIT:
        unconverged = np.flatnonzero(check.unconverged_parameters(final=True))
        whose = f" of {context.problem.parameters[unconverged[0]]}" if unconverged.size else ""
        return fault("working", f"The steps{whose} are lost in")
    if settings.method != "newton" or settings.subsample is not None or settings.eta is not None:
        return _Blame("Try Newton's method with all the rows and a direct solver, or start closer.")
    if not settings.safeguard:
        return _Blame("Use the safeguard, or start closer.")
    return _Blame("Start closer, and check that f is smooth there and its gradient is right.")


def _too_coarse(point: Point, matrix: BalancedMatrix) -> _Blame | None:
    """Blame the precision that forms or solves with a matrix, if κu is too large there."""
    context, kappa = point.context, matrix.log2_condition
    # Second differences keep half the bits.
    t_h = context.t_h // 2 if 2 in context.problem._differenced else context.t_h
    stage, t = ("linear", context.t_l) if context.t_l <= t_h else ("hessian", t_h)
    if kappa - t <= -_CONTRACTION_BITS:
        return None
    about = show(kappa) if kappa < _MOST_CONDITION_BITS else "over 1e15"
    cause = f"The scaled Hessian's condition number, {about}, is too large for"
    return _Blame("Raise that precision.", stage, f"{cause} {in_stage(point, stage)}.")
