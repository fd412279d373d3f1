"""Judge a trial step by f where f can tell, and by the gradient where it cannot."""

import math
from typing import NamedTuple

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, log2
from mpemu.solvers._point import Point
from mpemu.solvers._problems.base import LeastSquares
from mpemu.solvers._trust_region.subproblem import Proposal


class GainRatio(NamedTuple):
    """The fall in f over the fall in the model, and whether both are lost in rounding."""

    ratio: float
    below_noise: bool = False


def gain_ratio(point: Point, trial: Point, proposal: Proposal, largest_f: float) -> GainRatio:
    """Compare what a step gained with what the model promised.

    Differences of f drown in rounding once the error is near √u. The trapezoidal rule
    -½(g + g⁺)ᵀd gives the same fall with no cancellation, and takes over from there.
    `largest_f` is the size of the largest f of the run.
    """
    if not trial.approx_x.finite or (point.approx_f.finite and not trial.approx_f.finite):
        return GainRatio(-math.inf)
    promised = log2(proposal.predicted_reduction) + 2 * proposal.unit
    size_x = point.approx_x.log2_norm(proposal.model.scale)
    if not point.approx_f.finite:
        return GainRatio(1.0 if trial.approx_f.finite else _by_gradient(point, trial, proposal))
    fall = Magnitudes.of(point.f - trial.f)
    change = fall.log2_norm()
    if max(change, promised) <= noise_in_f(point, size_x):
        unseen = promised <= _rounding_of_x(point, proposal)
        return GainRatio(1.0 if unseen else _by_gradient(point, trial, proposal), below_noise=True)
    ratio = float(fall.floats(-2 * proposal.unit)) / proposal.predicted_reduction
    # f may be a small difference of large terms, and so far noisier than its own size suggests.
    if ratio < 0.25 and change <= max(largest_f, 2 * size_x) + 4 - point.f.format.t:
        second = _by_gradient(point, trial, proposal)
        return GainRatio(second if 0.5 <= second <= 1.5 else ratio, below_noise=True)
    return GainRatio(ratio)


def noise_in_f(point: Point, size_x: float) -> float:
    """Return the size below which a change in f may be rounding; `size_x` is that of Ex."""
    t = point.f.format.t
    size_f = point.approx_f.log2_norm()
    noise = max(size_f - max(t - 10, t / 2), 2 * (size_x + 2 - min(t, point.x.format.t)))
    if isinstance(point.context.problem, LeastSquares):
        # Each residual is off by u times the model's value, and ‖Ex‖ estimates their norm.
        noise = max(noise, size_f / 2 + size_x + 2 - t)
    return noise


def _rounding_of_x(point: Point, proposal: Proposal) -> float:
    """Return the size of u²‖Ex‖², by which rounding x alone changes f: no test can see less.

    A parameter whose step is far below its last place counts for that much less. Otherwise a large
    one that has arrived would let any step of the others pass.
    """
    t = min(point.x.format.t, point.f.format.t)
    x = point.approx_x
    moving = x._replace(exponents=np.minimum(x.exponents, proposal.approx.exponents + t + 8))
    return 2 * (moving.log2_norm(proposal.model.scale) + 1 - t)


def _by_gradient(point: Point, trial: Point, proposal: Proposal) -> float:
    if not trial.usable:
        return -math.inf
    scale, unit = proposal.model.scale, proposal.unit
    mean = (point.approx_g.floats(-scale - unit) + trial.approx_g.floats(-scale - unit)) / 2
    return -float(mean @ proposal.approx.floats(scale - unit)) / proposal.predicted_reduction
