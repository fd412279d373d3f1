"""Run expression programs on emulated arrays."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

import mpemu

if TYPE_CHECKING:
    from mpemu import Arithmetic, Array


class EmulatedBackend:
    """Rounds every constant and every operation in one arithmetic; operands broadcast."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic

    def constant(self, value: Fraction) -> Array:
        return self.arithmetic.array(value)

    def pi(self) -> Array:
        return self.arithmetic.pi

    def apply(self, op: str, *operands: Array) -> Array:
        if op == "guarded_multiply":
            return _guarded_multiply(*operands)
        return getattr(mpemu if op in ("erf", "fma") else np, op)(*operands)


def _guarded_multiply(a: Array, b: Array) -> Array:
    finite = np.isfinite(b)
    if finite.all():
        return a * b
    return a * np.where(finite | (a != 0), b, 0)
