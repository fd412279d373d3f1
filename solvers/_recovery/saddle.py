"""Leave a saddle point, where g vanishes and so does every Newton-type step."""

import numpy as np

from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import Magnitudes, log2
from mpemu.solvers._methods.model import Step
from mpemu.solvers._status import Status
from mpemu.solvers._termination.hessian import Hessian
from mpemu.solvers._termination.record import Termination

_MOST_HALVINGS = 60  # by then the step is below u‖x‖ in fp64
_GRID = 2**20  # rounding the eigenvector to this keeps the run independent of LAPACK's last bits
_SUFFICIENT_BITS = 2  # f must fall by a quarter of the prediction, as in the trust region


def escape_saddle(termination: Termination, history: History) -> bool:
    """Step along the direction of most negative curvature, as far as f falls like a parabola.

    The direction is an eigenvector from float64, rounded to π_w; any direction near it would do.
    """
    if termination.status is not Status.SADDLE:
        return False
    point, context, g = history.point, history.point.context, history.point.approx_g
    H = Hessian(context.problem.hessian(context.precisions.hessian.array(point.x)))
    if not (H.approx.finite and point.approx_f.finite and H.spectrum[0][0] < 0):
        return False
    curvature, v = H.spectrum[0][0], np.round(H.spectrum[1][:, 0] * _GRID) / _GRID
    slope = v @ g.floats(-H.scale - g.max_exponent(-H.scale))
    direction = point.x.arithmetic.array(v * -np.sign(slope or -v[np.abs(v).argmax()]))
    longest = round(max(point.approx_x.log2_norm(H.scale), point.approx_f.log2_norm() / 2, 0))
    for length in range(longest, longest - _MOST_HALVINGS, -1):
        d = np.ldexp(direction, length - H.scale)
        trial = point.moved_to(point.x + d)
        sufficient = 2 * length + log2(-curvature / 2) - _SUFFICIENT_BITS
        fell = trial.f < point.f and Magnitudes.of(point.f - trial.f).log2_norm() >= sufficient
        if fell and trial.usable:
            history.add(Step(trial, d, "curvature", damped=True))
            return True
    return False
