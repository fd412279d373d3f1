"""Derivatives of users' functions by central differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpemu import Array


def central_differences(function: Callable[[Array], Array], x: Array, order: int = 1) -> Array:
    """Differentiate a scalar or vector function by each entry of x, along a new last axis.

    The step is about u^(1/3) of the entry's size, which balances truncation against rounding; it is
    u^(1/4) where the result is differenced again for a derivative of `order` 2.
    """
    steps = np.ldexp(_sizes(x), -max(1, x.format.t // (order + 2)))
    slopes = []
    for i in range(len(x)):
        above, below = x.copy(), x.copy()
        above[i], below[i] = x[i] + steps[i], x[i] - steps[i]
        # Dividing by the distance between the rounded points takes their rounding out of the error.
        slopes.append((function(above) - function(below)) / (above[i] - below[i]))
    return np.stack(slopes, axis=-1)


def _sizes(x: Array) -> Array:
    """The scale of each parameter: its magnitude, or 1 where that is too near 0 to tell one."""
    magnitudes = np.abs(x)
    negligible = np.ldexp(x.arithmetic.ones(()), -(x.format.t // 3))
    return np.where(magnitudes > negligible, magnitudes, 1)
