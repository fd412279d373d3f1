"""BFGS: a matrix B built from the gradients seen so far."""

import numpy as np

from mpemu import Array
from mpemu.solvers._magnitudes import Magnitudes, both_sides, zero_if_undefined
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._point import Point, RunContext

_FIRST_STEP_BITS = 4  # the first step moves no parameter by more than about an eighth of its size
_POWELL = 4  # damping keeps yᵀs ≥ sᵀBs/4; Powell has 5, but a power of two divides exactly


class Bfgs:
    """Updates B ← B - (Bs)(Bs)ᵀ/sᵀBs + yyᵀ/yᵀs, with s the last step and y the change in g.

    B itself is kept, and not its inverse, so that the linear precision and solver mean what they
    mean for Newton. The plain method starts from the identity and skips an update with yᵀs ≤ 0.
    The safeguarded one starts from a diagonal that suits the sizes of x and g, and applies
    Powell's damping, so that it goes on learning where f is not convex.

    References
    ----------
    J. Nocedal and S. J. Wright, *Numerical Optimization*, (6.19) and Procedure 18.2.
    """

    def __init__(self, context: RunContext) -> None:
        self._arithmetic = context.precisions.hessian
        self._safeguard = context.settings.safeguard
        self._last: QuadraticModel | None = None

    def __call__(self, point: Point) -> QuadraticModel:
        B = self._initial(point) if self._last is None else self._updated(self._last, point)
        self._last = QuadraticModel(point, "bfgs", lambda: B)
        return self._last

    def _initial(self, point: Point) -> Array:
        identity = self._arithmetic.eye(len(point.x))
        if not self._safeguard:
            return identity
        sizes = zero_if_undefined(point.approx_x.exponents)
        exponents = point.approx_g.max_exponent(sizes) + _FIRST_STEP_BITS - 2 * sizes
        limits = self._arithmetic.format
        return np.ldexp(identity, np.clip(exponents, limits.emin, limits.emax - 1))

    def _updated(self, last: QuadraticModel, point: Point) -> Array:
        s, y = point.x - last.point.x, point.g - last.point.g
        if not self._safeguard:
            return self._update(last.B, self._arithmetic.array(s), self._arithmetic.array(y))
        # The update commutes with scaling, which keeps its products in range as s and y vanish.
        scale = last.scale
        top = Magnitudes.of(s).max_exponent(scale)
        B = self._update(
            np.ldexp(last.B, both_sides(scale)),
            self._arithmetic.array(np.ldexp(s, scale - top)),
            self._arithmetic.array(np.ldexp(y, -scale - top)),
        )
        B = np.ldexp(B, -both_sides(scale))
        return B if np.isfinite(B).all() else last.B

    def _update(self, B: Array, s: Array, y: Array) -> Array:
        Bs = B @ s
        sBs, ys = s @ Bs, y @ s
        if self._safeguard and ys < sBs / _POWELL:
            theta = (1 - 1 / _POWELL) * sBs / (sBs - ys)
            y = theta * y + (1 - theta) * Bs
            ys = y @ s
        if not (ys > 0 and sBs > 0):
            return B
        return B - np.outer(Bs, Bs) / sBs + np.outer(y, y) / ys
