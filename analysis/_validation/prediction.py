"""The limits that a gradient's noise and a working precision set, before any run is looked at."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpemu import Arithmetic, Format
from mpemu.analysis._validation.exact import all_finite, norm
from mpemu.analysis._validation.minimiser import Minimiser
from mpemu.analysis._validation.reference import Reference
from mpemu.solvers._gradient import compute_gradient
from mpemu.solvers._precisions import Precisions, with_stream
from mpemu.solvers._result import Result

_OFFSETS = (-4, -3, -2, -1, 1, 2, 3, 4)
# Beyond the streams that the stages of a run draw from.
_FIRST_EPOCH = 1 << 30


@dataclass(frozen=True)
class Prediction:
    """ψ and what follows from it, as mpmath numbers.

    Attributes
    ----------
    psi, lim_acc, lim_g
        (3.28), (3.7) and (3.11). They are infinite if the gradient is not finite near x*.
    size
        What errors are divided by: ‖x*‖, or 1 where that is zero.
    units : ndarray
        The same for each parameter.
    spread : ndarray
        The largest |H*⁻¹e| over the sampled errors e, for each parameter, divided by `units`.
    floor : ndarray
        The like error from storing x* in the working precision.
    """

    psi: Any
    lim_acc: Any
    lim_g: Any
    size: Any
    units: np.ndarray
    spread: np.ndarray
    floor: np.ndarray

    @property
    def binding(self) -> str:
        """The stage that limits the least accurate parameter: "gradient" or "working"."""
        return "gradient" if max(self.spread) > max(self.floor) else "working"


def predict(minimiser: Minimiser, precisions: Precisions, run: Result) -> Prediction:
    """Sample the gradient's error around x*, and derive the limits of `run` in these precisions.

    Where x* = 0 there is no relative error. The errors are then absolute, and min(1, ‖x₀‖) takes
    the place of ‖x*‖ in the terms with u.
    """
    x, H, reference = minimiser
    ctx, working = reference.ctx, precisions.working.format
    u, size = ctx.ldexp(1, -working.t), norm(ctx, x)
    length = size or min(ctx.one, norm(ctx, reference.point(run.history[0].x)))
    units = np.where(x == 0, size or ctx.one, abs(x))
    errors, seed = [], run.settings.seed or 0
    for i, point in enumerate(_sample(minimiser, working, precisions.gradient.format, length)):
        # A stream for each point samples the rounding of the data too, and is the same every time.
        arithmetic = with_stream(precisions.gradient, seed, _FIRST_EPOCH + i, "gradient")
        errors.append(_gradient_error(reference, point, arithmetic, run))
    if all(all_finite(error) for error in errors):
        psi = max(norm(ctx, error) for error in errors)
        spread = np.max([abs(H.solve(error)) for error in errors], axis=0) / units
    else:
        psi, spread = ctx.inf, units * ctx.inf
    lim_acc = (H.inverse_norm * psi + u * length) / (size or 1)
    lim_g = psi + u * H.norm * length
    floor = np.maximum(abs(_stored(minimiser, working, x) - x), np.where(x == 0, length, units) * u)
    floor = floor / units if all_finite(floor) else units * ctx.inf
    return Prediction(psi, lim_acc, lim_g, size or ctx.one, units, spread, floor)


def digits(errors: np.ndarray, working: Format) -> tuple[float, ...]:
    """Return −log₁₀ of relative errors, from 0 up to the digits that `working` has."""
    most = working.t * float(np.log10(2))
    return tuple(
        min(float(-error.context.log10(error)), most) if error < 1 else 0.0 for error in errors
    )


def _stored(minimiser: Minimiser, working: Format, x: np.ndarray) -> np.ndarray:
    return minimiser.reference.point(Arithmetic(working).array(x))


def _sample(
    minimiser: Minimiser, working: Format, gradient: Format, length: Any
) -> list[np.ndarray]:
    """x* in the working precision, and eight points up to four units in the last place from it.

    The units are those of the coarser format: closer points would be one point to the gradient.
    """
    x, _, reference = minimiser
    ctx, t = reference.ctx, min(working.t, gradient.t)
    ulps = [ctx.ldexp(1, ctx.mag(v) - t) if v else ctx.ldexp(length, -t) for v in x]
    rng = np.random.default_rng(0)
    offsets = rng.permuted(np.tile(_OFFSETS, (len(x), 1)), axis=1).T.astype(float)
    if gradient.t < working.t:
        offsets += rng.uniform(-0.5, 0.5, offsets.shape)
    # Saturating keeps a neighbour of the largest number finite; x* itself may still overflow.
    clipped = Arithmetic(working, saturate=True)
    around = [reference.point(clipped.array(x + offset * np.array(ulps))) for offset in offsets]
    return [_stored(minimiser, working, x), *around]


def _gradient_error(
    reference: Reference, point: np.ndarray, arithmetic: Arithmetic, run: Result
) -> np.ndarray:
    if not all_finite(point):
        return point
    x, start = arithmetic.array(point), run.history[0].x
    computed = reference.point(compute_gradient(reference.problem, x, run.settings, start))
    if run.settings.gradient == "analytic":
        # A wrong formula for the gradient is a fault to report, not noise to allow for.
        return computed - reference.intended_gradient(point)
    return computed - reference.gradient(point)
