"""The shape of the trust region ‖Dd‖ ≤ radius, where D is a diagonal of powers of two."""

from enum import Enum

import numpy as np

from mpemu.solvers._magnitudes import NO_EXPONENT, zero_if_undefined
from mpemu.solvers._methods.model import QuadraticModel

_MOST_BITS = 64  # by which D may exceed √B_ii, so that the λ of a free step is within range


class Metric(Enum):
    """How D is chosen. The value is log₂ of the first radius over ‖Dx‖.

    Later tries begin more cautiously, with steps of about 30% and 10% of x.
    """

    #: The largest √B_ii so far, so that a parameter cannot run off once f ceases to depend on it.
    CURVATURE = 0.0
    #: The reciprocal of each parameter's recent size, so that steps are relative.
    RECENT_SIZE = -1.75
    #: The reciprocal of each parameter's size, now or at the start if that was larger.
    FIRST_SIZE = -3.25


class Scaling:
    """Follows D from one iterate to the next."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._memory: np.ndarray | int = NO_EXPONENT
        self._unit: int | None = None

    def at(self, model: QuadraticModel) -> np.ndarray:
        """Return the exponents of D at the point of a model."""
        if self._metric is Metric.CURVATURE:
            # Early BFGS matrices are guesses, and not worth remembering.
            memory = NO_EXPONENT if model.kind == "bfgs" else self._memory
            curved = model.exponents == model.scale
            memory = np.where(curved, np.minimum(memory, model.scale + _MOST_BITS), memory)
            self._memory = np.maximum(memory, model.exponents)
            return zero_if_undefined(self._memory)
        sizes = model.point.approx_x.exponents
        if self._metric is Metric.RECENT_SIZE:
            self._memory = np.maximum(self._memory - 1, sizes)
        elif isinstance(self._memory, int):
            self._memory = zero_if_undefined(sizes)
        # One factor for all keeps B/D² near 1, and so λ within the range of a float.
        inverse = -zero_if_undefined(np.maximum(self._memory, sizes))
        if self._unit is None:
            self._unit = int((model.scale - inverse).max())
        return inverse + self._unit
