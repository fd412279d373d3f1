"""Turn an examination into an ending."""

import math

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, show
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

    The theorems hide constants, so the limits count twice. For a run that can go no further
    (`final`) they count four times: a linearly convergent step is absorbed just before the end.
    """
    point = examination.point
    allowed = 2 if final else 1
    if examination.excess(point) > allowed:
        if examination.gradient_excess(point) > allowed or examination.shape is Shape.MINIMUM:
            return None
        if not (final or examination.shape is Shape.RECEDING or _is_hopeless(examination)):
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


def _is_hopeless(examination: Examination) -> bool:
    """Whether the Hessian is so close to singular that more steps would only crawl."""
    precisions = examination.point.task.precisions
    t = min(precisions.hessian.format.t, precisions.linear.format.t)
    return t <= 53 and examination.H.condition > 48


def _largest_true_gradient(examination: Examination) -> float:
    """The size of noise that can pass for a vanishing gradient: that of an error of x/8."""
    if not examination.H.definite:
        scale = examination.H.scale
        start = Magnitudes.of(examination.point.task.start)
        return max(examination.point.rough_x.size(scale), start.size(scale)) - 3
    return math.inf


def _has_digits(examination: Examination) -> bool:
    """Whether the attainable accuracy is worth the name: x, or else f, has a correct digit."""
    point, error, scale = examination.point, examination.error, examination.H.scale
    t = min(point.x.format.t, point.g.format.t)

    def is_below(reference: Magnitudes, bits: float) -> bool:
        return all(error.size(s) <= reference.size(s) - bits for s in (scale, 0))

    # Around a minimiser at 0 no relative error is small, so the start or f has to give the scale.
    return (
        is_below(point.rough_x, min(3, point.x.format.t - 1))
        or is_below(Magnitudes.of(point.task.start), max(3, t / 2))
        or error.size(scale) + Magnitudes.of(examination.g).size(-scale) <= point.rough_f.size() - t
    )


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
    remedy = "" if examination.point.task.settings.safeguard else ", or use the safeguard"
    return Ending(
        Status.SADDLE,
        f"The gradient vanishes at a {what}, not at a minimum: f curves downwards along "
        f"{_involved(examination)}. Start elsewhere{remedy}.",
    )


def _singular(examination: Examination) -> Ending:
    point = examination.point
    stage = "gradient" if point.g.format.t < point.x.format.t else "working"
    return Ending(
        Status.SINGULAR,
        f"The problem is singular (rank-deficient) here, as far as {in_stage(point, stage)} can "
        f"tell: f has no curvature along {_involved(examination)}. {Status.SINGULAR.advice}",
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
