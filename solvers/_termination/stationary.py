"""Turn an examination into an termination."""

import math

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, show
from mpemu.solvers._point import Point
from mpemu.solvers._status import Status
from mpemu.solvers._termination.breakdown import failed_point, in_stage
from mpemu.solvers._termination.optimality import OptimalityCheck, Shape
from mpemu.solvers._termination.record import Termination

_RIDGE = Termination(
    Status.SADDLE, "The start lies on a kink from which f falls away. Start a little to one side."
)


def converged(point: Point, error: Magnitudes | None) -> Termination:
    """The one successful termination, given x - x* where that is known."""
    message = "Converged to the accuracy that these precisions can attain"
    if (
        error is not None
        and -math.inf < (relative := error.log2_norm() - point.approx_x.log2_norm()) < 0
    ):
        message += f": the relative error is about {show(relative)}"
        errors, start = error.log2_abs(), Magnitudes.of(point.context.start).log2_abs()
        sizes = np.maximum(point.approx_x.log2_abs(), np.where(start > -np.inf, start - 4, np.inf))
        worst = int(np.argmax(errors - sizes))
        if errors[worst] - sizes[worst] > max(-5, relative + 4):
            name = point.context.problem.parameters[worst]
            message += f", but {name} is off by about {show(errors[worst])}"
    return Termination(Status.CONVERGED, message + ".")


def verdict(examination: OptimalityCheck, final: bool) -> Termination | None:
    """Return the termination for a point at its limits, or None for one that is short of them.

    The theorems hide constants, so the limits count twice. For a run that can go no further
    (`final`) they count four times: a linearly convergent step is absorbed just before the end.
    """
    point = examination.point
    allowed = 2 if final else 1
    if examination.excess(point) > allowed:
        if examination.gradient_excess(point) > allowed or examination.shape is Shape.MINIMUM:
            return None
        if not (
            final or examination.shape is Shape.RECEDING or is_numerically_singular(examination)
        ):
            return None
    if not point.approx_f.finite:
        return failed_point(point, "the last iterate")
    # Only at a regular minimum is there reason to wait for more digits.
    if examination.unconverged_parameters(final or examination.shape is not Shape.MINIMUM).any():
        return None
    if examination.shape is Shape.MINIMUM:
        if examination.has_truncation_bias or not _has_digits(examination):
            return _no_digits(examination) if final else None
        return _RIDGE if examination.is_on_ridge else converged(point, examination.error)
    if examination.noise_size > _largest_true_gradient(examination):
        return _no_digits(examination) if final else None
    if examination.shape is Shape.SADDLE:
        return _saddle(examination)
    if examination.shape is Shape.RECEDING:
        return Termination(
            Status.NO_MINIMUM,
            f"f levels off as {_involved(examination)} moves on, and has no minimum that way. "
            "Add a penalty, or start elsewhere.",
        )
    return _singular(examination)


def is_numerically_singular(examination: OptimalityCheck) -> bool:
    """Whether the Hessian is so close to singular that more steps would only crawl."""
    precisions = examination.point.context.precisions
    t = min(precisions.hessian.format.t, precisions.linear.format.t)
    return t <= 53 and examination.H.condition > 48


def _largest_true_gradient(examination: OptimalityCheck) -> float:
    """The size of noise that can pass for a vanishing gradient: that of an error of x/8."""
    if examination.shape is Shape.RECEDING:
        return math.inf
    point, scale = examination.point, examination.H.scale
    return (
        max(point.approx_x.log2_norm(scale), Magnitudes.of(point.context.start).log2_norm(scale))
        - 3
    )


def _has_digits(examination: OptimalityCheck) -> bool:
    """Whether the attainable accuracy is worth the name: x, or else f, has a correct digit."""
    point, error, scale = examination.point, examination.error, examination.H.scale
    t = min(point.x.format.t, point.g.format.t)

    def is_below(reference: Magnitudes, bits: float) -> bool:
        return all(error.log2_norm(s) <= reference.log2_norm(s) - bits for s in (scale, 0))

    # Around a minimiser at 0 no relative error is small, so the start or f has to give the scale.
    return (
        is_below(point.approx_x, min(3, point.x.format.t - 1))
        or is_below(Magnitudes.of(point.context.start), max(3, t / 2))
        or error.log2_norm(scale) + Magnitudes.of(examination.g).log2_norm(-scale)
        <= point.approx_f.log2_norm() - t
    )


def _no_digits(examination: OptimalityCheck) -> Termination:
    point = examination.point
    remedy = "Raise the gradient precision"
    if point.context.settings.gradient == "central":
        remedy += ", or change the step of the differences"
    elif 1 in point.context.problem._differenced:
        remedy += ", or give the derivatives"
    return Termination(
        Status.STALLED,
        f"Stalled with no correct digit: the gradient is lost in its own errors in "
        f"{in_stage(point, 'gradient')}. {remedy}.",
        "gradient",
    )


def _saddle(examination: OptimalityCheck) -> Termination:
    what = "maximum" if examination.H.spectrum[0][-1] < 0 else "saddle point"
    remedy = "" if examination.point.context.settings.safeguard else ", or use the safeguard"
    return Termination(
        Status.SADDLE,
        f"The gradient vanishes at a {what}, not at a minimum: f curves downwards along "
        f"{_involved(examination)}. Start elsewhere{remedy}.",
    )


def _singular(examination: OptimalityCheck) -> Termination:
    point = examination.point
    stage = "gradient" if point.g.format.t < point.x.format.t else "working"
    coarse = min(point.x.format.t, point.g.format.t) < 53
    remedy = Status.SINGULAR.advice
    if coarse:
        remedy = f"Raise that precision; if the fault stays, {remedy[0].lower()}{remedy[1:]}"
    return Termination(
        Status.SINGULAR,
        f"The problem is singular (rank-deficient) here, as far as {in_stage(point, stage)} can "
        f"tell: f has no curvature along {_involved(examination)}. {remedy}",
        stage if coarse else None,
    )


def _involved(examination: OptimalityCheck) -> str:
    """Name the parameters of the direction of least curvature."""
    weights = np.abs(examination.H.spectrum[1][:, 0])
    if examination.shape is Shape.RECEDING:
        error = examination.error
        weights = np.abs(error.floats(-error.max_exponent()))
    parameters = examination.point.context.problem.parameters
    names = [parameters[i] for i in np.flatnonzero(weights >= weights.max() / 8)]
    if len(names) == 1:
        return names[0]
    rest = f"{len(names) - 5} more" if len(names) > 6 else names[-1]
    return f"a combination of {', '.join(names[:-1][:5])} and {rest}"
