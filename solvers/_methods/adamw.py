"""AdamW in the working precision: the first-order baseline."""

import numpy as np

from mpemu import Array
from mpemu.solvers._magnitudes import Magnitudes, zero_if_undefined
from mpemu.solvers._methods.model import Step
from mpemu.solvers._point import Point, RunContext

_EPSILON = "1e-8"
# ε·2²⁷ is near 1, so it can be rounded in formats that ε itself is too small for.
_SCALED_EPSILON, _EPSILON_EXPONENT = "1.34217728", -27
_MOST_HALVINGS = 30  # a billionth of the step, beyond which it is of no use


class AdamW:
    """Steps d = -rate (m̂/(√v̂ + ε) + decay x), with β₁ = 0.9, β₂ = 0.999 and ε = 1e-8.

    The means are updated as m + (1 - β)(g - m), because 0.999 rounds to 1 in bf16 and 0.001 does
    not round to 0. The safeguard keeps each parameter's m and v scaled by a power of two, which
    changes no bit unless g² would leave the range, and halves a step that leaves the domain of f.

    References
    ----------
    I. Loshchilov and F. Hutter, *Decoupled weight decay regularization*, 2019.
    """

    def __init__(self, context: RunContext) -> None:
        self._settings = context.settings
        self._working = working = context.precisions.working
        n = len(context.start)
        self._m, self._v = working.zeros(n), working.zeros(n)
        self._rates = working.array(["0.1", "0.001"])
        self._weights = working.zeros(2)  # 1 - βᵗ, for the bias correction
        self._scale = np.zeros(n, dtype=np.int64)

    def __call__(self, point: Point) -> Step:
        """Take the next step."""
        if self._settings.safeguard:
            g, epsilon = self._rescaled(point)
        else:
            g, epsilon = self._working.array(point.g), self._working.array(_EPSILON)
        self._m = self._m + self._rates[0] * (g - self._m)
        self._v = self._v + self._rates[1] * (g * g - self._v)
        self._weights = self._weights + self._rates * (1 - self._weights)
        direction = (self._m / self._weights[0]) / (np.sqrt(self._v / self._weights[1]) + epsilon)
        if self._settings.safeguard:
            direction = np.where(self._m == 0, 0, direction)
        if self._settings.weight_decay:
            direction = direction + self._settings.weight_decay * point.x
        d = -(direction * self._settings.learning_rate)
        step = Step(point.moved_to(point.x + d), d, "adamw")
        for _ in range(_MOST_HALVINGS if self._settings.safeguard else 0):
            if step.point.usable:
                break
            d = d / 2
            step = Step(point.moved_to(point.x + d), d, "adamw", damped=True)
        return step

    def _rescaled(self, point: Point) -> tuple[Array, Array]:
        """Bring the larger of |g| and √v near 1 for each parameter; return g and ε to match."""
        root = Magnitudes.of(self._v).exponents // 2 + self._scale
        scale = zero_if_undefined(np.maximum(point.approx_g.exponents - 1, root))
        self._m = np.ldexp(self._m, self._scale - scale)
        self._v = np.ldexp(self._v, 2 * (self._scale - scale))
        self._scale = scale
        exponents = np.minimum(_EPSILON_EXPONENT - scale, self._working.format.emax - 1)
        epsilon = np.ldexp(self._working.full(scale.shape, _SCALED_EPSILON), exponents)
        return self._working.array(np.ldexp(point.g, -scale)), epsilon
