"""Find a step that lowers the model, although π_l may be far too coarse for the matrix."""

import math
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu.linalg import LinAlgError
from mpemu.solvers._magnitudes import FLOAT32_BITS, FLOAT64_BITS, SAFE_EXPONENT, Magnitudes
from mpemu.solvers._methods.balanced import FLOAT_RESOLUTION
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._methods.square_root import SquareRootModel, SquareRootSystem
from mpemu.solvers._methods.system import System

# Beyond this the shifted matrix is all but diagonal, and a solve that still fails always will.
_LARGEST_FLOOR = 64.0
# A floor below this grows 16-fold, since doubling would take a solve for each bit of a wide format.
_SMALL_FLOOR, _FAST_GROWTH = 2.0**-12, 16
_LIMIT_EXPONENT = 300  # bounds λ and the radius, so that their squares are floats
_OVERSHOOT = 1.5  # dᵀBd over -gᵀd is at most 1 for an exact solve, and at 2 the model gains nothing
_ROUNDING_BITS = 4  # a g within 16u‖B‖‖x‖ may be due to the rounding error in x alone
# Candidates for λ, as fractions of its upper bound: steps of 1/8 or less, each of four bits.
_DAMPINGS = np.ldexp(np.arange(15, 7, -1) / 16, -np.arange(100)[:, None]).ravel()


class Proposal(NamedTuple):
    """A step and the system that gave it. `predicted_reduction` is in units of 4**`unit`."""

    model: QuadraticModel
    system: System | SquareRootSystem
    d: Array
    approx: Magnitudes
    predicted_reduction: float
    unit: int
    shift: float
    iterations: int
    corrected: bool = False


def damping_for(model: QuadraticModel, scaling: np.ndarray, radius: float) -> float:
    """Return about the least λ for which (B + λD²) d = -g has ‖Dd‖ ≤ 2**radius.

    D is diag(2**scaling). Where B is indefinite, λ is at least twice its most negative eigenvalue,
    so that the shifted matrix is no closer to singular than B.
    """
    eigenvalues, vectors = model.spectrum_in(scaling)
    top = model.point.approx_g.max_exponent(-scaling)
    g = model.point.approx_g.floats(-scaling - top) @ vectors
    limit = 2.0 ** min(max(radius - top, -_LIMIT_EXPONENT), _LIMIT_EXPONENT)
    least = -2 * eigenvalues[0] if eigenvalues[0] < -FLOAT_RESOLUTION * eigenvalues[-1] else 0.0
    bound = max(math.hypot(*g) / limit + least, 2.0**-_LIMIT_EXPONENT)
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
        self, model: QuadraticModel, damping: float, scaling: np.ndarray, radius: float
    ) -> Proposal | None:
        """Solve (B + damping·D²) d = -g. Return None if no floor makes the answer sound."""
        least = 2.0 ** -min(model.point.context.t_solve, SAFE_EXPONENT)
        scale, shift = model.scale, np.zeros(len(scaling))
        if damping:
            scale = np.maximum(model.exponents, scaling + math.frexp(damping)[1] // 2)
            shift = np.ldexp(damping, np.maximum(2 * (scaling - scale), -2 * SAFE_EXPONENT))
        floor = self.floor / 2 if self.floor > least else 0.0
        growth = 2
        while floor <= _LARGEST_FLOOR:
            proposal = _solve(model, scale, shift + floor, damping + floor)
            if proposal and (proposal.approx.log2_norm(scaling) <= radius + 1 or not damping):
                self.floor = floor
                return proposal
            floor = max(growth * floor, least)
            growth = 2 if floor > _SMALL_FLOOR else _FAST_GROWTH
        return None


def _solve(
    model: QuadraticModel, scale: np.ndarray, shift: np.ndarray, total: float
) -> Proposal | None:
    point = model.point
    by_qr = isinstance(model, SquareRootModel) and shift.min() < model.resolution
    system: System | SquareRootSystem
    try:
        if by_qr:
            system = SquareRootSystem(model, scale, shift)
        else:
            system = System(model, scale, shift if total else None)
        d, iterations, _ = system.solve(point.g, _tolerance(model))
    except LinAlgError:
        return None
    approx = Magnitudes.of(d)
    if not approx.finite:
        return None
    unit = point.approx_g.max_exponent(-scale)
    g, y = point.approx_g.floats(-scale - unit), approx.floats(scale - unit)
    slope, curvature = -(g @ y), model.curvature(y, scale)
    if FLOAT_RESOLUTION * (y @ y) > slope and _is_finer_than_float64(model) and not by_qr:
        curvature = slope - (shift * y) @ y
    # A step that underflowed is for the caller to notice.
    if y.any() and not (slope > 0 and curvature <= _OVERSHOOT * slope):
        return None
    if not y.any() and g.any() and not iterations and point.context.settings.eta is not None:
        return None
    return Proposal(model, system, d, approx, slope - curvature / 2, unit, total, iterations)


def _is_finer_than_float64(model: QuadraticModel) -> bool:
    """Whether the solve resolves curvature that float64 cannot, and so has to be trusted."""
    t = model.point.context.t_solve
    return t >= FLOAT64_BITS or (model.factored and t > FLOAT32_BITS)


def _tolerance(model: QuadraticModel) -> float | None:
    """Return a tighter η, u_l^(3/4), once g is dominated by the rounding error in x.

    A solve to η would remove that part of g and stop, and never see the error that remains along
    the directions of small curvature.
    """
    point, context = model.point, model.point.context
    if context.settings.eta is None:
        return None
    rounding = point.approx_x.log2_norm(model.scale) - context.t
    if point.approx_g.log2_norm(-model.scale) > rounding + _ROUNDING_BITS:
        return None
    return min(context.settings.eta, 2.0 ** -min(context.t_l * 3 // 4, SAFE_EXPONENT))
