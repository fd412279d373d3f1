"""Tell an isolated degenerate minimum, as of x⁴, from a valley, an inflection or a plateau."""

import math

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.solvers._magnitudes import Magnitudes, both_sides, fits_float64, zero_if_undefined
from mpemu.solvers._methods.balanced import FLOAT_RESOLUTION
from mpemu.solvers._termination.optimality import OptimalityCheck

# On |x|^p Newton's step goes 1/(p - 1) of the way. So 32 steps reach past the minimiser for any
# likely p, and a step that goes less than 1/32 of the way does not lead back.
_REACH_BITS = 5
_MOST_RETURN = 1.5  # of the way: a longer step has crossed a kink, or heads for another point
_ROOT = 8  # at a radius of u^(1/8) the curvature of x⁸ stands clear of the rounding errors
_STEADY = 1 / 4  # the most by which a regular curvature changes, as in Kantorovich's condition
_RELAXATIONS = 3  # steps in the regular directions, which follow a curved floor


def degenerate_error(check: OptimalityCheck) -> float | None:
    """Return log₂ ‖x - x*‖ if x is next to an isolated minimiser x*, although H is singular there.

    f is probed on either side of x, along the directions whose curvature vanishes. At each probe
    the Hessian must be definite and Newton's step must lead back. In a valley it does not.
    """
    if not check.H.approx.finite or (probes := _Probes(check)).radius > -1:
        return None
    generic = np.random.default_rng(0).uniform(0.5, 1, len(check.x))
    if not probes.split_directions(generic):
        return None
    first = probes.flat @ (generic @ probes.flat)
    if not (probes.leads_back(first) and probes.leads_back(-first)):
        return None
    if probes.flat.shape[1] > 1:
        # A valley or a descent would lie along an axis, or the least curvature found so far.
        if not all(map(probes.curves_upwards, (probes.least_curved, *probes.flat.T))):
            return None
        second = probes.least_curved + first / np.abs(first).max() / 8
        if not (probes.leads_back(second) and probes.leads_back(-second)):
            return None
    return probes.log2_error


class _Probes:
    """Points at a distance of 2**`radius` from x, with each parameter in units of its own size."""

    def __init__(self, check: OptimalityCheck) -> None:
        self._check, context, H = check, check.point.context, check.H
        start = context.approx_start
        typical = np.where(start.fractions == 0, 1, np.minimum(start.exponents, 1))
        self._sizes = np.maximum(check.point.approx_x.exponents, typical) - 1
        self.radius = math.ceil(-check.bits / _ROOT)
        if H.definite:
            exact = not (context.problem._differenced or context.problem._black_box)
            reach = max(check.error.log2_norm(-self._sizes), -context.t) + _REACH_BITS
            self.radius = math.ceil(reach if exact else max(reach, self.radius))
        self.log2_error = -math.inf

    def split_directions(self, move: np.ndarray) -> bool:
        """Sort H's eigenvectors by whether a move changes their curvature. Return if any does."""
        check, y = self._check, self._moved(move)
        # fp64's errors can only make a regular direction seem flat, which costs more probes.
        here, there = check.H, check.hessian(Arithmetic("fp64").array(y))
        if not (there.approx.finite and fits_float64(check.point.x)):
            there = check.hessian(y)
        if not there.approx.finite:
            return False
        self._scale = zero_if_undefined(np.maximum(here.exponents, there.exponents))
        A, B = (H.approx.floats(both_sides(self._scale)) for H in (here, there))
        curvatures, Q = np.linalg.eigh(A)
        change = np.abs(np.sum(Q * ((B - A) @ Q), axis=0))
        regular = (change <= _STEADY * curvatures) & (curvatures > len(A) * FLOAT_RESOLUTION)
        self._inverse = (Q[:, regular] / curvatures[regular]) @ Q[:, regular].T
        if regular.all():
            return False
        columns = [self._relative(q, self._scale) for q in Q[:, ~regular].T]
        self.flat = np.linalg.qr(np.transpose(columns))[0]
        return True

    def leads_back(self, move: np.ndarray) -> bool:
        """Probe in one direction, and note the error of x and the least curvature that it shows."""
        check, move = self._check, move / np.abs(move).max()
        y, gradient = self._moved(move), check.point.context.problem.gradient
        for _ in range(_RELAXATIONS if self._inverse.any() else 0):
            g = Magnitudes.of(gradient(y))
            top = g.max_exponent(-self._scale)
            if top > (self._sizes + self._scale).max():  # The steps diverge, beyond the size of x.
                return False
            correction = y.arithmetic.array(self._inverse @ g.floats(-self._scale - top))
            y = y - np.ldexp(correction, top - self._scale)
        H = check.conclusive_hessian(y)
        if not H.definite:
            return False
        step = Magnitudes.of(H.solve(gradient(y)))
        way = step.floats(-self._sizes - self.radius) @ move / (move @ move)
        if not 2.0**-_REACH_BITS <= way <= _MOST_RETURN:
            return False
        # The gradient grows as the power 1/way of the distance, which tells how far x is.
        rest = max(Magnitudes.of(H.solve(g)).log2_norm(-self._sizes) for g in check.gradients)
        closer = min(rest - step.log2_norm(-self._sizes), 0) * way
        distance = Magnitudes.of(y - check.x).log2_norm()
        self.log2_error = max(self.log2_error, distance + closer)
        least = self.flat @ (self._relative(H.spectrum[1][:, 0], H.scale) @ self.flat)
        self.least_curved = least / (np.abs(least).max() or 1)
        return True

    def curves_upwards(self, move: np.ndarray) -> bool:
        """Whether the slope grows along a line through x. This probe needs no Hessian."""
        gradient = self._check.point.context.problem.gradient
        above, below = self._moved(move), self._moved(-move)
        return bool((gradient(above) - gradient(below)) @ (above - below) > 0)

    def _moved(self, move: np.ndarray) -> Array:
        x = self._check.x
        return x + np.ldexp(x.arithmetic.array(move), self._sizes + self.radius)

    def _relative(self, scaled: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Take a direction from the scaling of a Hessian to the units of the parameters' sizes."""
        direction = Magnitudes.of_floats(scaled, -scale - self._sizes)
        return direction.floats(-direction.max_exponent())
