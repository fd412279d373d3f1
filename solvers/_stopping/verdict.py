"""Turn an examination into an ending."""

import math

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, log2, show
from mpemu.solvers._point import Point
from mpemu.solvers._status import Status
from mpemu.solvers._stopping.diagnosis import failed_point, in_stage
from mpemu.solvers._stopping.ending import Ending
from mpemu.solvers._stopping.examination import Examination, Shape


def converged(relative_error: float) -> Ending:
    """The one successful ending, given the size of the estimated relative error."""
    message = "Converged to the accuracy that these precisions can attain"
    if -math.inf < relative_error < 0:
        message += f": the relative error is about {show(relative_error)}"
    return Ending(Status.CONVERGED, message + ".")


def verdict(examination: Examination, final: bool) -> Ending | None:
    """Return the ending for a point at its limits, or None for one that is short of them.

    The theorems hide constants, so the limits count twice. A run that can go no further (`final`)
    is allowed a few bits more: a linearly convergent step is absorbed a few ulps before the end.
    """
    point = examination.point
    t = min(point.x.format.t, point.g.format.t)
    allowed = min(max(t / 4, 1), 5) if final else 1
    if examination.excess(point, scaled_only=final) > allowed:
        if examination.gradient_excess(point) > allowed or examination.shape is Shape.MINIMUM:
            return None
        if not final and examination.shape is not Shape.RECEDING:
            return None
    if not point.rough_f.finite:
        return failed_point(point, "the last iterate")
    if examination.shape is Shape.MINIMUM:
        if not _has_digits(examination):
            return _no_digits(examination) if final else None
        return converged(examination.error.size() - point.rough_x.size())
    if examination.noise_size > _largest_true_gradient(examination):
        return _no_digits(examination) if final else None
    if examination.shape is Shape.SADDLE:
        return _saddle(examination)
    if examination.shape is Shape.RECEDING:
        return Ending(
            Status.NO_MINIMUM,
            f"f levels off as {_involved(examination)} moves on, and has no minimum that way. "
            "Add a penalty, or start elsewhere.",
        )
    return _singular(examination)


def _largest_true_gradient(examination: Examination) -> float:
    """The size of noise that can pass for a vanishing gradient: that of an error of x/8."""
    if not examination.H.definite:
        scale = examination.H.scale
        start = Magnitudes.of(examination.point.task.start)
        return max(examination.point.rough_x.size(scale), start.size(scale)) - 3
    return math.inf


def _has_digits(examination: Examination) -> bool:
    """Whether the attainable accuracy is worth the name: x, or else f, has a correct digit."""
    point, scale = examination.point, examination.H.scale
    size_x = point.rough_x.size(scale)
    error = examination.error.size(scale)
    if error <= size_x - min(3, point.x.format.t - 1):
        return True
    # Around a minimiser at 0 no relative error is small, so the start and f have to give the scale.
    t = min(point.x.format.t, point.g.format.t)
    size_start = Magnitudes.of(point.task.start).size(scale)
    gap = error + Magnitudes.of(examination.g).size(-scale)
    return error <= size_start - max(3, t / 2) or gap <= point.rough_f.size() - t


def _no_digits(examination: Examination) -> Ending:
    point = examination.point
    remedy = "Raise the gradient precision"
    if point.task.settings.gradient == "central":
        remedy += ", or change the step of the differences"
    return Ending(
        Status.STALLED,
        f"Stalled with no correct digit: the gradient is lost in its own errors in "
        f"{in_stage(point, 'gradient')}. {remedy}.",
        "gradient",
    )


def _saddle(examination: Examination) -> Ending:
    what = "maximum" if examination.H.spectrum[0][-1] < 0 else "saddle point"
    safeguard = examination.point.task.settings.safeguard
    return Ending(
        Status.SADDLE,
        f"The gradient vanishes at a {what}, not at a minimum: f curves downwards along "
        f"{_involved(examination)}. Start elsewhere{'' if safeguard else ', or use the safeguard'}.",
    )


def _singular(examination: Examination) -> Ending:
    point = examination.point
    stage = "gradient" if point.g.format.t < point.x.format.t else "working"
    return Ending(
        Status.SINGULAR,
        f"The problem is singular (rank-deficient) here, as far as {in_stage(point, stage)} can "
        f"tell: f does not determine {_involved(examination)}. {Status.SINGULAR.advice}",
        stage if min(point.x.format.t, point.g.format.t) < 53 else None,
    )


def _involved(examination: Examination) -> str:
    """Name the parameters of the direction of least curvature."""
    weights = np.abs(examination.H.spectrum[1][:, 0])
    if examination.shape is Shape.RECEDING:
        error = examination.error
        weights = np.abs(error.floats(-error.top()))
    parameters = examination.point.task.problem.parameters
    names = [parameters[i] for i in np.flatnonzero(weights >= weights.max() / 8)]
    if len(names) == 1:
        return names[0]
    rest = f"{len(names) - 5} more" if len(names) > 6 else names[-1]
    return f"a combination of {', '.join(names[:-1][:5])} and {rest}"


def blame(examination: Examination, shifted: bool) -> tuple[str | None, str]:
    """Find what keeps a run from its limits: the stage, if it is a precision, and a sentence.

    `shifted` says whether the safeguard had to shift the last system.
    """
    point, H = examination.point, examination.H
    settings, precisions = point.task.settings, point.task.precisions
    if H.rough.finite and examination.noise_size >= point.rough_g.size(-H.scale) - 2:
        return "gradient", _raise(point, "gradient", "The gradient is mostly rounding error in")
    if settings.method == "adamw":
        return None, "Change the learning rate, or use a second-order method."
    if not settings.safeguard and _underflows(point):
        cause = _raise(point, "linear", "The gradient underflows in")
        return "linear", cause.removesuffix(".") + ", or use the safeguard."
    if settings.linear == "cgls-k" and not settings.safeguard and _is_coarse(point, "linear"):
        return "linear", _raise(point, "linear", "CGLS_k forms the gradient anew in")
    if H.rough.finite:
        eigenvalues = np.abs(H.spectrum[0])
        kappa = log2(eigenvalues.max()) - log2(eigenvalues.min())
        for stage in sorted(("linear", "hessian"), key=lambda s: getattr(precisions, s).format.t):
            if kappa - getattr(precisions, stage).format.t > -3 and (H.definite or shifted):
                about = f"{show(kappa)}" if kappa < 50 else "over 1e15"
                cause = f"The scaled Hessian's condition number, {about}, is too large for"
                return stage, _raise(point, stage, cause)
    if H.definite and examination.gradient_excess(point) < 3:
        return "working", _raise(point, "working", "The steps are lost in")
    if settings.method != "newton" or settings.subsample is not None or settings.eta is not None:
        return None, "Try Newton's method with all the rows and a direct solver, or start closer."
    if not settings.safeguard:
        return None, "Use the safeguard, or start closer."
    return None, "Start closer, and check that f is smooth there and its gradient is right."


def _raise(point: Point, stage: str, cause: str) -> str:
    return f"{cause} {in_stage(point, stage)}. Raise that precision."


def _underflows(point: Point) -> bool:
    return point.rough_g.size() < point.task.precisions.linear.format.emin


def _is_coarse(point: Point, stage: str) -> bool:
    return getattr(point.task.precisions, stage).format.t < point.g.format.t
