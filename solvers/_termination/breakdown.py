"""Say which stage produced a non-finite value and why, by repeating it with its events counted."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mpemu import Arithmetic, count_events
from mpemu.linalg import LinAlgError
from mpemu.solvers._linear.iteration import LinearStatus
from mpemu.solvers._magnitudes import FLOAT64_BITS, show
from mpemu.solvers._methods.balanced import FLOAT_RESOLUTION
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._methods.system import System
from mpemu.solvers._point import Point
from mpemu.solvers._status import Breakdown, Status, Termination


def in_stage(point: Point, stage: str) -> str:
    """Name a stage with its arithmetic."""
    whose = "Hessian's" if stage == "hessian" else stage
    return f"the {whose} precision {getattr(point.context.precisions, stage).name}"


def failed_point(point: Point, where: str) -> Termination:
    """Explain why x, f or g is not finite at a point that `where` describes."""
    if not point.approx_x.finite:
        return _overflow(point, "working", f"x overflowed at {where}")
    what = "The gradient" if point.approx_f.finite else "f"

    def repeat() -> None:
        again = Point(point.context, point.x)
        _ = again.g if point.approx_f.finite else again.f

    return _explain(point, "gradient", what, where, repeat)


def check_matrix(model: QuadraticModel) -> None:
    """Raise `Breakdown` unless the matrix of a model is finite."""
    if model.approx.finite:
        return
    point = model.point
    problem, settings = point.context.problem, point.context.settings
    if model.kind == "bfgs":
        raise Breakdown(_overflow(point, "hessian", "The BFGS matrix overflowed"))

    def repeat() -> None:
        problem.hessian(point.context.precisions.hessian.array(point.x))

    termination = _explain(point, "hessian", "The matrix", "the last iterate", repeat)
    tail = settings.tail_precision
    if tail and termination.stage is None and model.fallback and model.fallback.approx.finite:
        message = f"The second derivatives are not finite; widen the tail precision {tail.name}."
        termination = Termination(Status.OVERFLOW, message)
    raise Breakdown(termination)


def failed_solve(model: QuadraticModel) -> Termination:
    """Explain why B d = -g gave no step."""
    point = model.point
    settings = point.context.settings
    status = None
    with count_events() as events, suppress(LinAlgError):
        status = System(model, model.scale if settings.safeguard else None).solve(point.g).status
    remedy = "Raise that precision" + ("." if settings.safeguard else ", or use the safeguard.")
    if events.overflow:
        return _overflow(point, "linear", f"The {settings.linear} solve overflowed")
    eigenvalues = np.linalg.eigvalsh(model.balanced)
    if np.abs(eigenvalues).min() <= FLOAT_RESOLUTION * np.abs(eigenvalues).max():
        return Termination(
            Status.SINGULAR,
            f"The matrix is singular (rank-deficient) as formed in {in_stage(point, 'hessian')}.",
            "hessian" if point.context.t_h < FLOAT64_BITS else None,
            Status.SINGULAR.advice,
        )
    needs_definite = settings.linear == "cholesky" or status is LinearStatus.NEGATIVE_CURVATURE
    if eigenvalues[0] < 0 and needs_definite:
        return Termination(
            Status.STALLED,
            f"The matrix has negative curvature, and {settings.linear} needs a positive definite "
            "one. Use the safeguard, or start closer.",
        )
    if events.underflow:
        cause = f"The {settings.linear} solve underflowed in {in_stage(point, 'linear')}"
        return Termination(Status.STALLED, f"{cause}.", "linear", remedy)
    cause = f"The matrix became singular or indefinite in {in_stage(point, 'linear')}"
    return Termination(Status.SINGULAR, f"{cause}.", "linear", remedy)


def _explain(
    point: Point, stage: str, what: str, where: str, repeat: Callable[[], None]
) -> Termination:
    problem = point.context.problem
    arithmetic: Arithmetic = getattr(point.context.precisions, stage)
    problem.clear_cache()
    with count_events() as events:
        repeat()
    culprit = problem.why_not_finite(arithmetic.array(point.x))
    if events.overflow:
        return _overflow(point, stage, f"{what} overflowed at {where}", culprit)
    if culprit is None:
        culprit = "a division by zero" if events.divide_by_zero else "an invalid operation"
        culprit += " occurred"
    place = f"{what} is not finite at {where}, in {in_stage(point, stage)}: {culprit}."
    if events.underflow:
        return Termination(
            Status.INVALID, f"{place} A value underflowed.", stage, "Widen that format."
        )
    return Termination(Status.INVALID, f"{place} {Status.INVALID.advice}")


def _overflow(point: Point, stage: str, what: str, culprit: str | None = None) -> Termination:
    limits = getattr(point.context.precisions, stage).format
    largest = f"{limits.max:.5g}" if isinstance(limits.max, float) else show(limits.emax + 1)
    remedy = Status.OVERFLOW.advice
    if not point.context.settings.safeguard:
        remedy += " The safeguard may also help."
    detail = f": {culprit}" if culprit else ""
    reason = f"{what}, in {in_stage(point, stage)} (largest number {largest}){detail}."
    return Termination(Status.OVERFLOW, reason, stage, remedy)
