"""Two steps that no linear system gives: off a saddle, and on to a minimiser at the origin."""

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, log2
from mpemu.solvers._point import Point, Step
from mpemu.solvers._termination.hessian import Hessian

_MOST_HALVINGS = 60


def leave_saddle(point: Point) -> Step | None:
    """Step along the direction of most negative curvature, as far as f falls like a parabola.

    At a saddle g vanishes and so does every Newton-type step. The direction is an eigenvector
    from float64, rounded to π_w; any direction near it would do.
    """
    H = Hessian(point.context.problem.hessian(point.context.precisions.hessian.array(point.x)))
    if not (H.approx.finite and point.approx_f.finite and H.spectrum[0][0] < 0):
        return None
    curvature, v = H.spectrum[0][0], np.round(H.spectrum[1][:, 0] * 2**20) / 2**20
    slope = v @ point.approx_g.floats(-H.scale - point.approx_g.max_exponent(-H.scale))
    direction = point.x.arithmetic.array(v * -np.sign(slope or -v[np.abs(v).argmax()]))
    longest = round(max(point.approx_x.log2_norm(H.scale), point.approx_f.log2_norm() / 2, 0))
    for length in range(longest, longest - _MOST_HALVINGS, -1):
        d = np.ldexp(direction, length - H.scale)
        trial = point.moved(d)
        promised = 2 * length + log2(-curvature / 2)
        fell = trial.f < point.f and Magnitudes.of(point.f - trial.f).log2_norm() >= promised - 2
        if fell and trial.usable:
            return Step(trial, d, "curvature", damped=True)
    return None


def reach_origin(point: Point) -> Step | None:
    """Step to 0 if the gradient vanishes there and f is no higher.

    A minimiser at 0 can be approached for ever, with a relative error of 1 at each step.
    """
    origin = point.moved(-point.x)
    if origin.usable and not origin.approx_g.fractions.any() and origin.f <= point.f:
        return Step(origin, -point.x, "origin", damped=True)
    return None
