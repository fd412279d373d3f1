"""Say what kind of stationary point an optimality check has found, if any."""

import math

import numpy as np

from mpemu import Arithmetic
from mpemu.solvers._magnitudes import FLOAT32_BITS, FLOAT64_BITS, Magnitudes, real, show
from mpemu.solvers._methods.balanced import Hessian
from mpemu.solvers._point import Point
from mpemu.solvers._problems.base import LeastSquares
from mpemu.solvers._status import Status, Termination
from mpemu.solvers._termination.breakdown import failed_point, in_stage
from mpemu.solvers._termination.degenerate import degenerate_error
from mpemu.solvers._termination.divergence import asymptote
from mpemu.solvers._termination.optimality import OptimalityCheck, Shape

# Bits by which a point may miss the limits, since the theorems hide constants. A run that can go
# no further gets one more: a linearly convergent step is absorbed just before the end.
_SLACK, _FINAL_SLACK = 1, 2
_DIGIT = 3  # bits in a decimal digit
_SOLVED_BITS = 5  # a solve that keeps no more has about one digit
# A message names a parameter whose error is over 3% of it, and 16 times that of x as a whole. One
# that has shrunk is measured against a sixteenth of its start.
_POOR_BITS, _OUTLIER_BITS, _SHRUNK_BITS = -5, 4, 4
_MOST_NAMES = 5  # of parameters in a message, before the last

_CONCAVE_KINK = Termination(
    Status.SADDLE, "The start lies on a kink from which f falls away. Start a little to one side."
)


def classify_point(check: OptimalityCheck, final: bool) -> Termination | None:
    """Return the termination for a point at its limits, or None for one that is short of them.

    `final` says that the run can go no further.
    """
    point, slack = check.point, _FINAL_SLACK if final else _SLACK
    if check.excess(point) > slack:
        if check.gradient_excess(point) > slack or check.shape is Shape.MINIMUM:
            return None
        if not (final or check.shape is Shape.ASYMPTOTE or _is_numerically_singular(check)):
            return None
    if not point.approx_f.finite:
        return failed_point(point, "the last iterate")
    # Only at a regular minimum is there reason to wait for more digits.
    if check.unconverged_parameters(final or check.shape is not Shape.MINIMUM).any():
        return None
    if check.true_excess > slack + 1:  # The true error includes the noise.
        return None
    if _only_seems_flat(check, final):
        return None
    if _is_lost_in_noise(check):
        return _no_digits(point) if final else None
    match check.shape:
        case Shape.MINIMUM:
            return _CONCAVE_KINK if check.is_on_concave_kink else converged(point, check.error)
        case Shape.SADDLE:
            return _saddle(check)
        case Shape.ASYMPTOTE:
            return asymptote(_direction(check))
        case Shape.SINGULAR:
            error = degenerate_error(check)
            return _singular(check) if error is None else _degenerate(check, error)


def meets_gtol(point: Point) -> Termination | None:
    """Return the success that `gtol` allows. The true gradient must be within it too."""
    gtol = point.context.settings.gtol
    if gtol is None or not (point.approx_f.finite and point.approx_g.norm() <= gtol):
        return None
    check = OptimalityCheck(point)
    if not (Magnitudes.of(check.g).norm() <= gtol and check.H.approx.finite):
        return None
    if check.is_on_concave_kink or (check.has_negative_curvature and not _is_slight(check, gtol)):
        return None
    norm = show(point.approx_g.log2_norm())
    message = f"The gradient norm, {norm}, is within gtol, and f has no negative curvature here."
    return Termination(Status.CONVERGED, message)


def _is_slight(check: OptimalityCheck, gtol: float) -> bool:
    """Whether negative curvature is within gtol, and √u of the greatest, in the plain norm.

    Beside a valley such as that of (ab)², scaling the Hessian magnifies it to 1.
    """
    top = check.H.approx.max_exponent()
    least, greatest = np.linalg.eigvalsh(check.H.approx.floats(-top))[[0, -1]]
    return -least <= greatest * 2.0 ** (-check.point.context.t / 2) and real(-least, top) <= gtol


def converged(point: Point, error: Magnitudes | None) -> Termination:
    """The termination at a regular minimum, given x - x* where that is known."""
    message = "Converged to the accuracy that these precisions can attain"
    relative = error.log2_norm() - point.approx_x.log2_norm() if error else math.inf
    if error and -math.inf < relative < 0:
        message += f": the relative error is about {show(relative)}"
        errors, start = error.log2_abs(), point.context.approx_start.log2_abs()
        least = np.where(start > -np.inf, start - _SHRUNK_BITS, np.inf)
        relatives = errors - np.maximum(point.approx_x.log2_abs(), least)
        worst = int(np.argmax(relatives))
        if relatives[worst] > max(_POOR_BITS, relative + _OUTLIER_BITS):
            name = point.context.problem.parameters[worst]
            message += f", but {name} is off by about {show(errors[worst])}"
    return Termination(Status.CONVERGED, message + ".")


def _degenerate(check: OptimalityCheck, log2_error: float) -> Termination:
    context, size = check.point.context, check.point.approx_x.log2_norm()
    log2_error = max(log2_error, size - context.t)
    trust = "Trust all digits: x and the gradient there are exactly 0"
    if log2_error > -math.inf:
        # A minimiser at 0 has no significant digits.
        unit, size = ("digits", size) if log2_error < size - _DIGIT else ("decimal places", 0)
        digits = max(math.floor((size - log2_error) * math.log10(2)), 0)
        trust = f"Trust about {digits} {unit}: the error in x is about {show(log2_error)}"
    what = "Converged to a degenerate minimum: the Hessian is singular, but f rises on every side"
    return Termination(Status.CONVERGED, f"{what}. {trust}.")


def _only_seems_flat(check: OptimalityCheck, final: bool) -> bool:
    """Whether the problem itself contradicts a verdict of singular, or of an asymptote."""
    problem = check.point.context.problem
    if check.shape not in (Shape.SINGULAR, Shape.ASYMPTOTE):
        return False
    if problem._is_never_flat():
        return True
    # Residuals that shorter steps would still remove can cancel the curvature of a regular J.
    if final or check.H.definite or not isinstance(problem, LeastSquares):
        return False
    return Hessian(problem.normal_matrix(Arithmetic("fp64").array(check.point.x))).definite


def _is_numerically_singular(check: OptimalityCheck) -> bool:
    """Whether the Hessian is so close to singular that more steps would gain next to nothing."""
    context = check.point.context
    t = max(context.t_solve, FLOAT32_BITS)
    by_qr = bool(context.log2_condition)  # Such steps feel only κ(J), and still gain.
    return t <= FLOAT64_BITS and not by_qr and check.H.log2_condition > t - _SOLVED_BITS


def _is_lost_in_noise(check: OptimalityCheck) -> bool:
    """Whether the errors in g are so large that its vanishing does not fix one digit of x."""
    if check.shape is Shape.MINIMUM:
        return check.has_truncation_bias or not _has_digits(check)
    x, start, scale = check.point.approx_x, check.point.context.approx_start, check.H.scale
    tolerable = max(x.log2_norm(scale), start.log2_norm(scale)) - _DIGIT
    return check.shape is not Shape.ASYMPTOTE and check.log2_noise > tolerable


def _has_digits(check: OptimalityCheck) -> bool:
    """Whether x, or else f, has a correct digit at a regular minimum."""
    point, context, error, scale = check.point, check.point.context, check.error, check.H.scale

    def is_below(reference: Magnitudes, bits: float) -> bool:
        return all(error.log2_norm(s) <= reference.log2_norm(s) - bits for s in (scale, 0))

    # Around a minimiser at 0 no relative error is small, so the start or f has to give the scale.
    error_in_f = error.log2_norm(scale) + Magnitudes.of(check.g).log2_norm(-scale)
    return (
        is_below(point.approx_x, min(_DIGIT, context.t_w - 1))
        or is_below(context.approx_start, max(_DIGIT, context.t / 2))
        or error_in_f <= point.approx_f.log2_norm() - context.t
    )


def _no_digits(point: Point) -> Termination:
    remedy = "Raise the gradient precision"
    if point.context.settings.gradient != "analytic":
        remedy += ", or change the step of the differences"
    elif 1 in point.context.problem._differenced:
        remedy += ", or give the derivatives"
    return Termination(
        Status.STALLED,
        f"Stalled with no correct digit: the gradient is lost in its own errors in "
        f"{in_stage(point, 'gradient')}.",
        "gradient",
        f"{remedy}.",
    )


def _saddle(check: OptimalityCheck) -> Termination:
    what = "maximum" if check.H.spectrum[0][-1] < 0 else "saddle point"
    remedy = "" if check.point.context.settings.safeguard else ", or use the safeguard"
    return Termination(
        Status.SADDLE,
        f"The gradient vanishes at a {what}, not at a minimum: f curves downwards along "
        f"{_direction(check)}. Start elsewhere{remedy}.",
    )


def _singular(check: OptimalityCheck) -> Termination:
    context = check.point.context
    stage = "gradient" if context.t_g < context.t_w else "working"
    coarse = context.t < FLOAT64_BITS
    remedy = Status.SINGULAR.advice
    if coarse:
        remedy = f"Raise that precision; if the fault stays, {remedy[0].lower()}{remedy[1:]}"
    return Termination(
        Status.SINGULAR,
        f"The problem is singular (rank-deficient) here, as far as {in_stage(check.point, stage)} "
        f"can tell: f has no curvature along {_direction(check)}.",
        stage if coarse else None,
        remedy,
    )


def _direction(check: OptimalityCheck) -> str:
    """Name the parameters that make up the first digit of the direction of least curvature."""
    weights = np.abs(check.H.spectrum[1][:, 0])
    if check.shape is Shape.ASYMPTOTE:
        weights = np.abs(check.error.floats(-check.error.max_exponent()))
    parameters = check.point.context.problem.parameters
    names = [parameters[i] for i in np.flatnonzero(weights >= weights.max() / 2**_DIGIT)]
    if len(names) == 1:
        return names[0]
    rest = f"{len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES + 1 else names[-1]
    return f"a combination of {', '.join(names[:-1][:_MOST_NAMES])} and {rest}"
