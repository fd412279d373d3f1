"""What the analysis asks of a problem's reference."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from mpmath import mpf

from mpemu._multiprecision import context
from mpemu._number import RawMpf
from mpemu._types import ArrayLike
from mpemu.analysis._theory.reference.exact import all_finite, numbers
from mpemu.analysis._theory.reference.hessian import GUARD_BITS, Hessian
from mpemu.solvers import Problem


class BoundedGradient(NamedTuple):
    """A gradient, and a bound on the error of each component, which may be infinite or NaN."""

    gradient: np.ndarray
    error: np.ndarray


class Reference(ABC):
    """f and its derivatives on the exact data, to `bits` bits. Points are arrays of mpf.

    The approximate derivatives serve where a few digits are enough, which is nearly everywhere
    but in the gradient next to x*. They are good to about `approx_bits` bits, and may be float64.
    """

    def __init__(self, problem: Problem, bits: int) -> None:
        self.problem, self.bits, self.ctx = problem, bits, context(bits)
        self.approx_bits = bits
        self._gradients: dict[tuple[RawMpf, ...], np.ndarray] = {}
        self._analysed: tuple[np.ndarray, Hessian | None] | None = None

    @abstractmethod
    def value(self, x: np.ndarray) -> mpf:
        """Return f(x)."""

    @abstractmethod
    def _gradient(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def hessian(self, x: np.ndarray) -> np.ndarray:
        """Return ∇²f(x)."""

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return ∇f(x). No point is evaluated twice."""
        key = tuple(value._mpf_ for value in x)
        if key not in self._gradients:
            self._gradients[key] = self._gradient(x)
        return self._gradients[key]

    def bounded_gradients(self, x: np.ndarray) -> Iterator[BoundedGradient]:
        """Yield ∇f(x) with ever smaller error bounds, if those cost less than `doubled` does."""
        return iter(())

    def hessian_product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return ∇²f(x) v."""
        return self.hessian(x) @ v

    def approx_gradient(self, x: np.ndarray) -> np.ndarray:
        """Return ∇f(x), cheaply."""
        return self.gradient(x)

    def approx_hessian(self, x: np.ndarray) -> np.ndarray:
        """Return ∇²f(x), cheaply."""
        return self.hessian(x)

    def unrounded_gradient(self, x: np.ndarray) -> np.ndarray:
        """Return what the problem's own gradient gives without rounding: ∇f, unless it is wrong."""
        return self.gradient(x)

    def analysed_hessian(self, x: np.ndarray) -> Hessian | None:
        """Return the approximate Hessian, or the precise one if needed; None if not finite."""
        if self._analysed is None or not np.array_equal(self._analysed[0], x):
            self._analysed = x, self._analyse(x)
        return self._analysed[1]

    def _analyse(self, x: np.ndarray) -> Hessian | None:
        matrix = self.approx_hessian(x)
        if all_finite(matrix):
            hessian = Hessian(self.ctx, matrix)
            if not hessian.ill_conditioned or self.approx_bits == self.bits:
                return hessian
            # Even the least eigenvalue may have all the bits of a float.
            if hessian.balanced_condition <= 2.0 ** (self.approx_bits - GUARD_BITS - 53):
                return hessian
        matrix = self.hessian(x)
        return Hessian(self.ctx, matrix) if all_finite(matrix) else None

    @cached_property
    def doubled(self) -> Self:
        """The same reference with twice the bits."""
        return self._with_bits(2 * self.bits)

    def _with_bits(self, bits: int) -> Self:
        return type(self)(self.problem, bits)

    def point(self, x: ArrayLike) -> np.ndarray:
        """Convert an emulated vector, or any other, to this reference's numbers."""
        return numbers(self.ctx, x)
