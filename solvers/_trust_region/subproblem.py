"""Find a step that lowers the model, although π_l may be far too coarse for the matrix."""

import math
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu.linalg import LinAlgError
from mpemu.solvers._magnitudes import Magnitudes, both_sides
from mpemu.solvers._methods.model import FLOAT_RESOLUTION, QuadraticModel
from mpemu.solvers._methods.system import System

# Beyond this the shifted matrix is all but diagonal, and a solve that still fails always will.
_LARGEST_FLOOR = 64.0
# Candidates for λ, as fractions of its upper bound: steps of 1/8 or less, each of four bits.
_DAMPINGS = np.ldexp(np.arange(15, 7, -1) / 16, -np.arange(100)[:, None]).ravel()


class Proposal(NamedTuple):
    """A step and the system that gave it. The model falls by `fall` · 4**`unit` along it."""

    model: QuadraticModel
    system: System
    d: Array
    approx: Magnitudes
    predicted_reduction: float
    unit: int
    shift: float
    iterations: int
    bent: bool = False


def damping_for(model: QuadraticModel, region: np.ndarray, radius: float) -> float:
    """Return about the least λ for which (B + λD²) d = -g has ‖Dd‖ ≤ 2**radius.

    D is diag(2**region). Where B is indefinite, λ is at least twice its most negative eigenvalue,
    so that the shifted matrix is no closer to singular than B.
    """
    eigenvalues, vectors = np.linalg.eigh(model.approx.floats(both_sides(region)))
    top = model.point.approx_g.max_exponent(-region)
    g = model.point.approx_g.floats(-region - top) @ vectors
    limit = 2.0 ** min(max(radius - top, -300), 300)
    least = -2 * eigenvalues[0] if eigenvalues[0] < -FLOAT_RESOLUTION * eigenvalues[-1] else 0.0
    bound = max(math.hypot(*g) / limit + least, 2.0**-300)
    candidates = np.ldexp(_DAMPINGS, math.frexp(bound)[1] + 1)
    candidates = candidates[candidates >= least]
    shifted = np.maximum(eigenvalues, -least / 2) + candidates[:, None]
    fits = np.square(g / shifted).sum(axis=1) <= limit**2
    return float(candidates[max(np.count_nonzero(fits) - 1, 0)])


class ShiftedSolver:
    """Solves the scaled system, and adds a floor μ to its diagonal until the answer is sound.

    Rounding a matrix with κ > 1/u_l can make it singular or indefinite. The step then overshoots
    or climbs, which the model shows without an evaluation of f. μ starts at u_l and doubles; the
    next iterate begins with half of the μ that worked, so that the floor does not outlast its need.
    """

    def __init__(self) -> None:
        self.floor = 0.0

    def propose(
        self, model: QuadraticModel, damping: float, region: np.ndarray, radius: float
    ) -> Proposal | None:
        """Solve (B + damping·D²) d = -g. Return None if no floor makes the answer sound."""
        precisions = model.point.context.precisions
        least = 2.0 ** -min(precisions.linear.format.t, precisions.hessian.format.t, 1000)
        scale, shift = model.scale, np.zeros(len(region))
        if damping:
            scale = np.maximum(model.exponents, region + math.frexp(damping)[1] // 2)
            shift = np.ldexp(damping, np.maximum(2 * (region - scale), -2000))
        floor = self.floor / 2 if self.floor > least else 0.0
        growth = 2
        while floor <= _LARGEST_FLOOR:
            proposal = _solve(model, scale, shift + floor, damping + floor)
            if proposal and (proposal.approx.log2_norm(region) <= radius + 1 or not damping):
                self.floor = floor
                return proposal
            floor = max(growth * floor, least)
            # Doubling alone would take a solve for each bit of a wide format.
            growth = 2 if floor > 2.0**-12 else 16
        return None


def _solve(
    model: QuadraticModel, scale: np.ndarray, shift: np.ndarray, total: float
) -> Proposal | None:
    point = model.point
    try:
        system = System(model, scale, shift if total else None)
        d, iterations, _ = system.solve(point.g, _tolerance(model))
    except LinAlgError:
        return None
    approx = Magnitudes.of(d)
    if not approx.finite:
        return None
    unit = point.approx_g.max_exponent(-scale)
    g, y = point.approx_g.floats(-scale - unit), approx.floats(scale - unit)
    B = model.balanced if scale is model.scale else model.approx.floats(both_sides(scale))
    slope, curvature = -(g @ y), y @ B @ y
    if FLOAT_RESOLUTION * (y @ y) > slope and _is_beyond_floats(model):
        curvature = slope - (shift * y) @ y
    # An exact solve has curvature ≤ slope. A step that underflowed is for the caller to notice.
    if y.any() and not (slope > 0 and curvature <= 1.5 * slope):
        return None
    if not y.any() and g.any() and not iterations and point.context.settings.eta is not None:
        return None
    return Proposal(model, system, d, approx, slope - curvature / 2, unit, total, iterations)


def _is_beyond_floats(model: QuadraticModel) -> bool:
    """Whether the solve resolves curvature that float64 cannot, and so has to be trusted."""
    precisions = model.point.context.precisions
    t = min(precisions.linear.format.t, precisions.hessian.format.t)
    return t >= 53 or (model.factored and t > 24)


def _tolerance(model: QuadraticModel) -> float | None:
    """Return a tighter η once g is mostly the echo of rounding x.

    A solve to η would remove that echo and stop, and never see the error that remains along the
    directions of small curvature.
    """
    point = model.point
    eta, precisions = point.context.settings.eta, point.context.precisions
    if eta is None:
        return None
    echo = point.approx_x.log2_norm(model.scale) - min(point.x.format.t, point.g.format.t)
    if point.approx_g.log2_norm(-model.scale) > echo + 4:
        return None
    return min(eta, 2.0 ** -min(precisions.linear.format.t * 3 // 4, 1000))
