"""A problem's reference in the variables y = D⁻¹x, where its gradient is Dg and its Hessian DHD."""

import numpy as np
from mpmath import mpf

from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.reference.reference import Reference


def unit_diagonal_scale(H: Hessian) -> np.ndarray:
    """Return the powers of two d_i nearest, in exponent, to 1/√H_ii, for a definite H."""
    ctx = H.ctx
    return np.array([ctx.ldexp(1, round(float(-ctx.log(h, 2) / 2))) for h in H.matrix.diagonal()])


def in_scaled_variables(minimiser: Minimiser, scale: np.ndarray) -> Minimiser:
    """Return D⁻¹x*, DH*D and their reference, for D = diag(scale)."""
    x, H, base = minimiser
    reference = ScaledReference(base, scale)
    return Minimiser(x / scale, Hessian(base.ctx, reference.both_sides(H.matrix)), reference)


class ScaledReference(Reference):
    """Asks another reference at x = Dy. The scale holds powers of two, so nothing is rounded."""

    def __init__(self, base: Reference, scale: np.ndarray) -> None:
        super().__init__(base.problem, base.bits)
        self._base, self._scale = base, scale
        self.ctx, self.approx_bits = base.ctx, base.approx_bits

    def value(self, x: np.ndarray) -> mpf:
        return self._base.value(x * self._scale)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return self._base.gradient(x * self._scale) * self._scale

    def approx_gradient(self, x: np.ndarray) -> np.ndarray:
        return self._base.approx_gradient(x * self._scale) * self._scale

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return self.both_sides(self._base.hessian(x * self._scale))

    def approx_hessian(self, x: np.ndarray) -> np.ndarray:
        return self.both_sides(self._base.approx_hessian(x * self._scale))

    def hessian_product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._base.hessian_product(x * self._scale, v * self._scale) * self._scale

    def both_sides(self, matrix: np.ndarray) -> np.ndarray:
        """Return D M D, in float64 if M is."""
        scale = self._scale.astype(matrix.dtype)
        return matrix * scale * scale[:, None]
