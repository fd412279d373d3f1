"""The error of a run's gradient at nine points around x*."""

import numpy as np
from mpmath import mpf

from mpemu import Arithmetic, Format
from mpemu.analysis._theory.reference.exact import all_finite
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.solvers import Precisions, Result
from mpemu.solvers._internal import compute_gradient, with_stream

_OFFSETS = (-4, -3, -2, -1, 1, 2, 3, 4)
_WIDENINGS = 64
# No power of two, which would put every point where the steps of the computed gradient are exact.
_GROWTH = 3.7
# Beyond the streams that the stages of a run draw from.
_FIRST_EPOCH = 1 << 30


def sample_errors(
    minimiser: Minimiser, precisions: Precisions, run: Result, length: mpf
) -> list[np.ndarray] | None:
    """Return the computed minus the exact gradient at nine points; None if one is not finite.

    The points are x* in the working precision and eight more, up to four units in the last place
    away. The units are those of the coarser of π_g and π_w, since closer points would be one point
    to the gradient; for a component that is zero they are those of `length`.

    A component of the computed gradient that is the same at all nine has absorbed the differences,
    as exp(a) does for a tiny a. That is one sample and not nine, and a run may stop wherever it is
    constant. So its parameter's offsets grow until it responds.
    """
    x, _, reference = minimiser
    ctx, t = reference.ctx, min(precisions.working.format.t, precisions.gradient.format.t)
    units = np.array([ctx.ldexp(1, ctx.mag(v) - t) if v else ctx.ldexp(length, -t) for v in x])
    widest = np.maximum(abs(x), ctx.one) / 8
    points, computed = _sample(minimiser, precisions, run, units)
    if not all_finite(computed):
        return None
    for count in range(_WIDENINGS):
        flat = np.all(computed == computed[0], axis=0) & (units > 0) & (units < widest)
        if not flat.any():
            break
        units = np.where(flat, np.minimum(units * _GROWTH ** (1 + count // 8), widest), units)
        wider = _sample(minimiser, precisions, run, units)
        if not all_finite(wider[1]):
            break
        points, computed = wider
    # A wrong formula for the gradient is a fault to report, not noise to allow for.
    analytic = run.settings.gradient == "analytic"
    exact = reference.unrounded_gradient if analytic else reference.gradient
    errors = [g - exact(point) for point, g in zip(points, computed, strict=True)]
    return errors if all(map(all_finite, errors)) else None


def stored(minimiser: Minimiser, working: Format) -> np.ndarray:
    """Return x* rounded to nearest in `working`."""
    return minimiser.reference.point(Arithmetic(working).array(minimiser.x))


def _sample(
    minimiser: Minimiser, precisions: Precisions, run: Result, units: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The nine points, and the gradients there as rows."""
    x, _, reference = minimiser
    working, rng = precisions.working.format, np.random.default_rng(0)
    offsets = rng.permuted(np.tile(_OFFSETS, (len(x), 1)), axis=1).T.astype(float)
    if precisions.gradient.format.t < working.t:
        offsets += rng.uniform(-0.5, 0.5, offsets.shape)
    # Saturating keeps a neighbour of the largest number finite; x* itself may still overflow.
    clipped = Arithmetic(working, saturate=True)
    points = [stored(minimiser, working), *reference.point(clipped.array(x + offsets * units))]
    # A stream for each point samples the rounding of the data too, and is the same every time.
    seed, start, gradients = run.settings.seed or 0, run.history[0].x, list(points)
    for i, point in enumerate(points):
        if all_finite(point):
            at = with_stream(precisions.gradient, seed, _FIRST_EPOCH + i, "gradient").array(point)
            g = compute_gradient(reference.problem, at, run.settings, start)
            gradients[i] = reference.point(g)
    return points, np.array(gradients)
