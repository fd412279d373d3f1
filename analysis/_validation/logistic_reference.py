"""The reference for logistic regression: exact products with X, and mpmath for the sigmoid."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from mpemu.analysis._validation.exact import all_finite, number, numbers
from mpemu.analysis._validation.reference import Reference
from mpemu.analysis._validation.sliced import SlicedMatrix
from mpemu.solvers._problems import Logistic

# Past this margin the sigmoid's tail is millions of bits below anything else in a sum.
_SATURATION = 1 << 24


class LogisticReference(Reference):
    """f = mean of ℓ(m_i) + λ‖θ‖²/2, with margins m_i = ±x_iᵀθ, positive for a correct class.

    With p = 1/(1 + eᵐ), the probability given to the wrong class, and q = 1 − p, the loss ℓ is
    −log q (cross-entropy) or p²/2 (squared). The rough derivatives are the same formulas in
    float64.
    """

    problem: Logistic

    def __init__(self, problem: Logistic, bits: int, features: SlicedMatrix | None = None) -> None:
        super().__init__(problem, bits)
        self.rough_bits = 53
        self._features = features or SlicedMatrix(problem._features.exact, bits)
        self._signs = np.where(problem._labels, 1, -1)
        self._squared = problem.loss == "squared"
        self._l2 = number(self.ctx, problem.l2)

    def value(self, x: np.ndarray) -> Any:
        ctx = self.ctx
        if not all_finite(x):
            return ctx.nan
        if self._squared:
            p, _ = self._probabilities(x)
            total = ctx.fdot(p, p) / 2
        else:
            # One logarithm of the product of 1 + e^-|m| stands for a logarithm a row.
            margins = self._margins(x)
            total = ctx.log(ctx.fprod(self._tails(margins) + 1))
            total -= ctx.fsum(margins[margins < 0])
        return total / len(self._signs) + self._l2 * ctx.fdot(x, x) / 2

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        if not all_finite(x):
            return x * self.ctx.nan
        slopes = self._slopes(*self._probabilities(x))
        return self._mean(np.negative(slopes, out=slopes, where=self._signs > 0)) + x * self._l2

    def hessian(self, x: np.ndarray) -> np.ndarray:
        weights = self._weights(*self._probabilities(x))
        return np.array([self._product(weights, v) for v in self.point(np.eye(len(x)))])

    def hessian_product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._product(self._weights(*self._probabilities(x)), v)

    def rough_gradient(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            X, theta = self._floats, x.astype(float)
            slopes = self._slopes(*self._rough_probabilities(theta)) * -self._signs
            return numbers(self.ctx, slopes @ X / len(X) + float(self._l2) * theta)

    def rough_hessian(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            X, weights = self._floats, self._weights(*self._rough_probabilities(x.astype(float)))
            return (X.T * weights) @ X / len(X) + float(self._l2) * np.eye(len(x))

    def _with_bits(self, bits: int) -> Self:
        return type(self)(self.problem, bits, self._features if self._features.is_exact else None)

    def _slopes(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """−dℓ/dm."""
        return p * p * q if self._squared else p

    def _weights(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """d²ℓ/dm²."""
        return p * p * q * (q + q - p) if self._squared else p * q

    def _margins(self, x: np.ndarray) -> np.ndarray:
        scores = self._features.times(self.ctx, x)
        return np.negative(scores, out=scores, where=self._signs < 0)

    def _tails(self, margins: np.ndarray) -> np.ndarray:
        ctx, limit = self.ctx, self.ctx.mpf(_SATURATION)
        return np.frompyfunc(lambda m: ctx.exp(-min(abs(m), limit)), 1, 1)(margins)

    def _probabilities(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._margins(x)
        return _sigmoids(margins > self.ctx.zero, self._tails(margins), self.ctx.one)

    def _rough_probabilities(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._floats @ theta * self._signs
        return _sigmoids(margins > 0, np.exp(-abs(margins)), 1.0)

    def _product(self, weights: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._mean(weights * self._features.times(self.ctx, v)) + v * self._l2

    def _mean(self, factors: np.ndarray) -> np.ndarray:
        return self._features.transposed_times(self.ctx, factors) / len(factors)

    @cached_property
    def _floats(self) -> np.ndarray:
        return np.asarray(self.problem._features.exact, dtype=float)


def _sigmoids(correct: np.ndarray, tails: np.ndarray, one: Any) -> tuple[np.ndarray, np.ndarray]:
    """p and q from e^-|m|, each without cancellation."""
    large = np.divide(one, tails + one)
    small = tails * large
    return np.where(correct, small, large), np.where(correct, large, small)
