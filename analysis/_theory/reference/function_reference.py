"""The reference for a problem that is code: the same code, run in a much wider arithmetic."""

from collections.abc import Callable

import numpy as np
from mpmath import mpf

from mpemu import Arithmetic, Array
from mpemu._autodiff import Recording
from mpemu._multiprecision import context
from mpemu.analysis._theory.reference.exact import all_finite, numbers
from mpemu.analysis._theory.reference.reference import Reference

# The widest arithmetic that the problem's code is run in, which bounds the cost of a tiny x.
_MAX_BITS = 16384
# Few distinct widths, because problems keep a rounded copy of their data for each.
_WIDTH_STEP = 128
# The gradient is also sized this far from x, relatively, since its size says nothing at x*.
_NEARBY = 2.0**-10


class FunctionReference(Reference):
    """Trusts the problem's value alone, since derivatives that a user writes may be wrong.

    The value is differentiated automatically, if it is code that allows this. Otherwise the
    problem's gradient is used only if it matches central differences of the value at the first
    point asked for, which for the reference that confirms x* is x*; if not, those are used. The
    Hessian then comes from differences of the gradient, as the problem's may be an approximation.
    """

    _trusted: bool | None = None

    def value(self, x: np.ndarray) -> mpf:
        return self.point(self._call(self.problem.value, x, self.bits))[()]

    def unrounded_gradient(self, x: np.ndarray) -> np.ndarray:
        return self.point(self._call(self.problem.gradient, x, self._working_bits(x)))

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        if (g := self._automatic(Recording.gradient, x)) is not None:
            return g
        if self._trusted is None:
            self._trusted = self._agrees(x)
        return self.point(self._slope(x, self._working_bits(x)))

    def hessian(self, x: np.ndarray) -> np.ndarray:
        if (H := self._automatic(Recording.hessian, x)) is not None:
            return H
        self.gradient(x)
        H = self.point(self._differences(self._slope, x, self._working_bits(x)))
        return (H + H.T) / 2

    def _automatic(self, sweep: Callable[[Recording], Array], x: np.ndarray) -> np.ndarray | None:
        wide = Arithmetic(f"t{self._working_bits(x)}")
        if (recording := self.problem._recorded_value(wide.array(x))) is None:
            return None
        derivative = sweep(recording)
        return self.point(derivative) if np.isfinite(derivative).all() else None

    def _slope(self, x: np.ndarray, bits: int) -> np.ndarray:
        if self._trusted:
            return self._call(self.problem.gradient, x, bits)
        return self._differences(lambda y, b: self._call(self.problem.value, y, b), x, bits)

    def _agrees(self, x: np.ndarray) -> bool:
        """Whether the problem's gradient is the derivative of its value, to half the bits."""
        bits = self._working_bits(x)
        given, derived = self.unrounded_gradient(x), self._slope(x, bits)
        if not all_finite(derived):
            return True
        nearby = self._call(self.problem.gradient, x + self._lengths(x) * _NEARBY, bits)
        allowed = (abs(derived) + abs(nearby)) * self.ctx.ldexp(1, -self.bits // 2)
        return bool(np.all(abs(given - derived) <= allowed))

    def _differences(
        self, function: Callable[[np.ndarray, int], np.ndarray], x: np.ndarray, bits: int
    ) -> np.ndarray:
        """Central differences with relative step h, of error h² + 2^-bits/h (or /h², nested)."""
        x, ctx = numbers(context(bits), x), context(bits)
        rows = []
        for j, length in enumerate(self._lengths(x)):
            h, shift = ctx.ldexp(length, -self.bits // 2), x * 0
            shift[j] = h
            rows.append(np.divide(function(x + shift, bits) - function(x - shift, bits), 2 * h))
        return np.array(rows, dtype=object)

    def _lengths(self, x: np.ndarray) -> np.ndarray:
        return np.where(x == 0, self.ctx.one, abs(x))

    def _working_bits(self, x: np.ndarray) -> int:
        """Enough for second differences, also if a tiny parameter has a natural size near 1."""
        smallness = max(0, -min(self.ctx.mag(length) for length in self._lengths(x)))
        return min(2 * (self.bits + smallness - smallness % _WIDTH_STEP), _MAX_BITS)

    @staticmethod
    def _call(method: Callable[[Array], Array], x: np.ndarray, bits: int) -> np.ndarray:
        wide = Arithmetic(f"t{min(bits, _MAX_BITS)}")
        return numbers(context(bits), method(wide.array(x)))
