"""Rate a trial step by f where f can tell, and by the gradient where it cannot."""

import math
from typing import NamedTuple

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, log2
from mpemu.solvers._point import Point
from mpemu.solvers._problems.base import LeastSquares
from mpemu.solvers._trust_region.subproblem import Proposal

#: The gain ratios at which a step is accepted, and the radius shrinks or grows. They are Moré's.
ACCEPTABLE, POOR, GOOD = 1e-4, 0.25, 0.75

_SUM_BITS = 10  # of f, that rounding may spoil in a sum of a thousand terms
_ROUNDING_BITS = 2  # x and the model's values are good to about 4u
_CANCELLATION_BITS = 4  # a difference of large terms is good to about 16u of those
_AGREEMENT = 0.5  # a ratio from g overrules a poor one from f only if it is this close to 1
_NEGLIGIBLE_BITS = 8  # a step this far below a parameter's last place does not involve it


class GainRatio(NamedTuple):
    """The actual over the predicted reduction in f, and whether both are lost in rounding."""

    ratio: float
    below_noise: bool = False


def gain_ratio(point: Point, trial: Point, proposal: Proposal, log2_largest_f: float) -> GainRatio:
    """Compare what a step gained with what the model predicted.

    Differences of f are lost in rounding once the error is near √u. The trapezoidal rule
    -½(g + g⁺)ᵀd gives the same reduction with no cancellation, and takes over from there.
    """
    if not trial.approx_x.finite or (point.approx_f.finite and not trial.approx_f.finite):
        return GainRatio(-math.inf)
    if not point.approx_f.finite:
        return GainRatio(1.0 if trial.approx_f.finite else _by_gradient(point, trial, proposal))
    log2_predicted = log2(proposal.predicted_reduction) + 2 * proposal.unit
    log2_x = point.approx_x.log2_norm(proposal.model.scale)
    actual = Magnitudes.of(point.f - trial.f)
    log2_actual = actual.log2_norm()
    if max(log2_actual, log2_predicted) <= _log2_noise_in_f(point, log2_x):
        unseen = log2_predicted <= _log2_effect_of_rounding_x(point, proposal)
        return GainRatio(1.0 if unseen else _by_gradient(point, trial, proposal), below_noise=True)
    ratio = float(actual.floats(-2 * proposal.unit)) / proposal.predicted_reduction
    # f may be a small difference of large terms, and so far noisier than its own size suggests.
    log2_terms = max(log2_largest_f, 2 * log2_x)
    if ratio < POOR and log2_actual <= log2_terms + _CANCELLATION_BITS - point.context.t_g:
        second = _by_gradient(point, trial, proposal)
        return GainRatio(second if abs(second - 1) <= _AGREEMENT else ratio, below_noise=True)
    return GainRatio(ratio)


def _log2_noise_in_f(point: Point, log2_x: float) -> float:
    """Return log₂ of the change in f that may be rounding, given log₂ ‖Ex‖."""
    t, log2_f = point.context.t_g, point.approx_f.log2_norm()
    log2_rounding = log2_x + _ROUNDING_BITS
    noise = max(log2_f - max(t - _SUM_BITS, t / 2), 2 * (log2_rounding - point.context.t))
    if isinstance(point.context.problem, LeastSquares):
        # Each residual is off by u times the model's value, and ‖Ex‖ estimates their norm.
        noise = max(noise, log2_f / 2 + log2_rounding - t)
    return noise


def _log2_effect_of_rounding_x(point: Point, proposal: Proposal) -> float:
    """Return log₂ (2u‖Ex‖)², by which rounding x alone changes f: no test can see less.

    A parameter whose step is far below its last place counts for that much less. Otherwise a large
    one that has converged would let any step of the others pass.
    """
    x, t = point.approx_x, point.context.t
    exponents = np.minimum(x.exponents, proposal.approx.exponents + t + _NEGLIGIBLE_BITS)
    return 2 * (x._replace(exponents=exponents).log2_norm(proposal.model.scale) + 1 - t)


def _by_gradient(point: Point, trial: Point, proposal: Proposal) -> float:
    if not trial.usable:
        return -math.inf
    scale, unit = proposal.model.scale, proposal.unit
    mean = (point.approx_g.floats(-scale - unit) + trial.approx_g.floats(-scale - unit)) / 2
    return -float(mean @ proposal.approx.floats(scale - unit)) / proposal.predicted_reduction
