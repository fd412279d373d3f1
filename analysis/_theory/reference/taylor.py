"""A regression's gradient next to a point where it is known, by Taylor's series."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpemu.analysis._theory.reference.balls import REACH, TINY, Ball, U
from mpemu.analysis._theory.reference.error_bounds import error_bounds
from mpemu.analysis._theory.reference.exact import all_finite, norm, numbers
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.reference import BoundedGradient
from mpemu.solvers import Regression

# A difference of two fp128 Hessians is most accurate over this share of x.
_DIFFERENCE = 2.0**-56
# A smaller share of δ changes the quadratic term by less than the cubic term, which is left out.
_NEGLIGIBLE = 2.0**-50
_FP128_OVER_FP64 = 2.0**-60
# The cubic term is taken to be at most this many times its estimate.
_SAFETY = 32


class Taylor:
    """g(a + δ) = g(a) + H δ + ½ H'[δ] δ + O(δ³), for δ of a few units in a run's last place.

    Parameters
    ----------
    problem : Regression
    a, g : ndarray of mpf
        The point and its gradient.
    bits : int
        The precision in which pairwise sums would give g no less accurately.
    H : Hessian
        At a.
    hessian : callable
        Gives the Hessian at any point in fp128, as it gave H.
    """

    def __init__(
        self,
        problem: Regression,
        a: np.ndarray,
        g: np.ndarray,
        bits: int,
        H: Hessian,
        hessian: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._problem, self._a, self._g, self._bits = problem, a, g, bits
        self._H, self._hessian, self._ctx = H, hessian, H.ctx
        self._size = H.scaled_norm(a)
        # Orthonormal directions in scaled variables, each with the derivative of H along it.
        self._slopes: list[tuple[np.ndarray, np.ndarray]] = []

    def gradient(self, x: np.ndarray, bits: int) -> BoundedGradient | None:
        """Return g(x), unless the series' remainder would change it as much as 2^-bits of x does.

        The remainder of the linear series is bounded by the range of H around a. That of the
        quadratic one is estimated, from the square of H's relative change.
        """
        H, delta = self._H, x - self._a
        allowed, length = self._ctx.ldexp(self._size, -bits), H.scaled_norm(delta)
        if not length**3 <= allowed * self._size**2 or not self._size:
            return None
        g_error, H_error = self._error_bounds
        radii = length / (U * self._size)
        spread = H_error @ abs(delta) if radii <= REACH else H.scale * self._ctx.inf
        # H(a) and the exact H between a and x lie in one ball, which grows with the distance.
        remainder = spread * (2 + radii)
        if np.all(remainder <= H.scale * allowed):
            return BoundedGradient(self._g + H.matrix @ delta, g_error + remainder)
        change = self._change(delta) / 2
        if not all_finite(change):
            return None
        relative = max(abs(change / np.outer(H.scale, H.scale)).max(), length / self._size)
        if relative**2 * length > allowed:
            return None
        rounding = spread * (_FP128_OVER_FP64 * (1 + radii * U / _DIFFERENCE))  # in H and H'
        remainder = H.scale * (_SAFETY * relative**2 * length) + rounding
        return BoundedGradient(self._g + (H.matrix + change) @ delta, g_error + remainder)

    @cached_property
    def _error_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The error of g; and that of H in float64, within u times a's scaled norm of a."""
        radius = (self._H.scale**-1 * self._size * U).astype(float) + TINY
        g, H = error_bounds(self._problem, Ball(self._a.astype(float), radius))
        return numbers(self._ctx, g) * self._ctx.ldexp(1, 53 - self._bits), numbers(self._ctx, H)

    def _change(self, delta: np.ndarray) -> np.ndarray:
        """H'[δ]. It is linear in δ, so n directions at most cost a Hessian each."""
        ctx, H = self._ctx, self._H
        rest, change = delta * H.scale, H.matrix * 0
        for direction, slope in self._slopes:
            along = ctx.fdot(direction, rest)
            rest, change = rest - direction * along, change + slope * along
        if (along := norm(ctx, rest)) > _NEGLIGIBLE * H.scaled_norm(delta):
            direction, step = rest / along, self._size * _DIFFERENCE
            slope = (self._hessian(self._a + direction / H.scale * step) - H.matrix) / step
            self._slopes.append((direction, slope))
            change = change + slope * along
        return change
