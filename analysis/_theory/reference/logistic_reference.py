"""The reference for logistic regression: exact products with X, and mpmath for the sigmoid."""

from functools import cached_property
from typing import Self

import numpy as np
from mpmath import libmp, mpf

from mpemu.analysis._theory.reference.exact import all_finite, number, numbers
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.analysis._theory.reference.sliced import SlicedMatrix
from mpemu.solvers import Logistic

# Past a margin of 2^60 the sigmoid's tail is far below anything else in a sum, and is cut off.
_SATURATION_BITS = 60


class LogisticReference(Reference):
    """f = mean of ℓ(m_i) + λ‖θ‖²/2, with margins m_i = ±x_iᵀθ, positive for a correct class.

    With p = 1/(1 + eᵐ), the probability given to the wrong class, and q = 1 − p, the loss ℓ is
    −log q (cross-entropy) or p²/2 (squared). The rows of X are kept with the sign of their
    class. The approximate derivatives are the same formulas in float64.
    """

    problem: Logistic

    def __init__(self, problem: Logistic, bits: int, features: SlicedMatrix | None = None) -> None:
        super().__init__(problem, bits)
        self.approx_bits = 53
        samples = problem._definition().samples
        assert samples is not None
        self._exact, self._signs = samples[0], np.where(samples[1], 1, -1)
        self._features = features or SlicedMatrix(self._exact, bits, self._signs)
        self._squared = problem.loss == "squared"
        self._l2 = number(self.ctx, problem.l2)

    def value(self, x: np.ndarray) -> mpf:
        ctx = self.ctx
        if not all_finite(x):
            return ctx.nan
        p, q = self._probabilities(x)
        # One logarithm of a product stands for a logarithm a row; mpmath's range allows it.
        total = ctx.fdot(p, p) / 2 if self._squared else -ctx.log(ctx.fprod(q))
        return total / len(p) + self._l2 * ctx.fdot(x, x) / 2

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        if not all_finite(x):
            return x * self.ctx.nan
        return x * self._l2 - self._mean(self._slopes(*self._probabilities(x)))

    def hessian(self, x: np.ndarray) -> np.ndarray:
        weights = self._weights(*self._probabilities(x))
        return np.array([self._product(weights, v) for v in self.point(np.eye(len(x)))])

    def hessian_product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._product(self._weights(*self._probabilities(x)), v)

    def approx_gradient(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            X, theta = self._floats, x.astype(float)
            slopes = self._slopes(*self._approx_probabilities(theta))
            return numbers(self.ctx, float(self._l2) * theta - slopes @ X / len(X))

    def approx_hessian(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            X, weights = self._floats, self._weights(*self._approx_probabilities(x.astype(float)))
            return (X.T * weights) @ X / len(X) + float(self._l2) * np.eye(len(x))

    def _with_bits(self, bits: int) -> Self:
        return type(self)(self.problem, bits, self._features if self._features.is_exact else None)

    def _slopes(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """−dℓ/dm."""
        return p * p * q if self._squared else p

    def _weights(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """d²ℓ/dm²."""
        return p * p * q * (q + q - p) if self._squared else p * q

    def _probabilities(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """p and q, each from e^-|m| without cancellation."""
        bits, make = self.bits, self.ctx.make_mpf

        # On mpmath's bare numbers, since this is nearly all of the reference's time.
        def sigmoids(margin: mpf) -> tuple[mpf, mpf]:
            negative, significand, exponent, length = margin._mpf_
            exponent = min(exponent, _SATURATION_BITS - length)
            tail = libmp.mpf_exp((1, significand, exponent, length), bits, "n")
            large = libmp.mpf_div(libmp.fone, libmp.mpf_add(libmp.fone, tail, bits, "n"), bits, "n")
            small = libmp.mpf_mul(tail, large, bits, "n")
            return (make(large), make(small)) if negative else (make(small), make(large))

        return np.frompyfunc(sigmoids, 1, 2)(self._features.times(self.ctx, x))

    def _approx_probabilities(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._floats @ theta
        return np.exp(-np.logaddexp(0, margins)), np.exp(-np.logaddexp(0, -margins))

    def _product(self, weights: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._mean(weights * self._features.times(self.ctx, v)) + v * self._l2

    def _mean(self, factors: np.ndarray) -> np.ndarray:
        return self._features.transposed_times(self.ctx, factors) / len(factors)

    @cached_property
    def _floats(self) -> np.ndarray:
        return np.asarray(self._exact, dtype=float) * self._signs[:, None]
