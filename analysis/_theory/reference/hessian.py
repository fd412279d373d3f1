"""Norms, definiteness and inverse of a symmetric matrix of any range and any condition."""

from functools import cached_property

import numpy as np
from mpmath import MPContext, mpf

from mpemu.analysis._theory.reference.exact import numbers, product

#: x* is trusted to half the bits of its reference, less these.
GUARD_BITS = 16
# The balanced matrix is of unit size, so this bounds a step along a direction of no curvature.
_LEAST_EIGENVALUE = 1e-12
_HUGE = 1e100
_SOLVE_BITS = 15
_BALANCING_SWEEPS = 12
# float64 decides while the balanced matrix has a reciprocal condition number above these. Past
# them the work is cubic in mpmath, so a large matrix stays in float64 for as long as is safe.
_SMALL_ORDER, _SMALL_RCOND, _LARGE_RCOND = 32, 1e-6, 1e-11


class Hessian:
    """A finite symmetric H, held as D A D with D a diagonal of powers of two and A of unit size.

    The range sits in D, so A fits float64. So does its inverse unless A is nearly singular, and
    then the elimination is done in the context's precision.

    Parameters
    ----------
    ctx : MPContext
    matrix : ndarray of float64 or of mpf

    Attributes
    ----------
    scale : ndarray of mpf
        The diagonal of D. For a definite H it is near the square root of H's diagonal.
    ill_conditioned : bool
        Whether A is so nearly singular that `matrix` must be accurate beyond float64.
    """

    def __init__(self, ctx: MPContext, matrix: np.ndarray) -> None:
        self.ctx, self.matrix = ctx, matrix
        fractions, exponents = _split(ctx, matrix)
        self._halves = halves = _balance(exponents)
        self.scale = numbers(ctx, [ctx.ldexp(1, int(e)) for e in halves])
        self._balanced = _join(fractions, exponents - np.add.outer(halves, halves))
        self._values, self._vectors = np.linalg.eigh(self._balanced)
        sizes = abs(self._values)
        rcond = _SMALL_RCOND if len(matrix) <= _SMALL_ORDER else _LARGE_RCOND
        self.ill_conditioned = bool(sizes.min() <= rcond * sizes.max())

    @property
    def kind(self) -> str:
        """One of "positive definite", "negative definite", "indefinite" and "singular"."""
        pivots = self._inversion[1]
        if any(pivot < 0 for pivot in pivots):
            return "negative definite" if all(pivot < 0 for pivot in pivots) else "indefinite"
        return "positive definite" if self.invertible else "singular"

    @property
    def invertible(self) -> bool:
        """Whether H is nonsingular, as far as the context's precision can tell."""
        return self._inversion[0] is not None

    @cached_property
    def norm(self) -> mpf:
        """‖H‖₂."""
        return self._dominant(self._balanced, self._halves)[0]

    @cached_property
    def inverse_norm(self) -> mpf:
        """‖H⁻¹‖₂, infinite for a singular H."""
        inverse = self._inversion[0]
        return self.ctx.inf if inverse is None else self._dominant(inverse, -self._halves)[0]

    @property
    def condition(self) -> mpf:
        """κ₂(H)."""
        return self.norm * self.inverse_norm if self.invertible else self.ctx.inf

    @property
    def balanced_condition(self) -> mpf:
        """κ₂(A), which is what a solver that scales its matrix has to cope with."""
        inverse = self._inversion[0]
        if inverse is None:
            return self.ctx.inf
        return self._dominant(inverse, 0 * self._halves)[0] * float(abs(self._values).max())

    @property
    def dominant_direction(self) -> np.ndarray:
        """A unit eigenvector for the eigenvalue of largest magnitude."""
        return self._dominant(self._balanced, self._halves)[1]

    def scaled_norm(self, vector: np.ndarray) -> mpf:
        """Return ‖D v‖∞, a length that does not depend on the parameters' units."""
        return max(abs(vector * self.scale))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return H⁻¹b, to at least `_SOLVE_BITS` in `scaled_norm`. H must be invertible."""
        return self._apply(self._inversion[0], b)

    def solve_error(self, d: np.ndarray, b_error: np.ndarray) -> np.ndarray:
        """Bound the error of each component of d = `solve`(b), given such a bound for b."""
        own = self.scale**-1 * self.ctx.ldexp(self.scaled_norm(d), -_SOLVE_BITS)
        inverse = self._inversion[0]
        assert inverse is not None
        return self._apply(abs(inverse), b_error) + own

    def descent_direction(self, g: np.ndarray) -> np.ndarray:
        """Return Newton's step, with the eigenvalues made positive where they are not."""
        if self.kind == "positive definite":
            return -self.solve(g)
        values = np.maximum(abs(self._values), _LEAST_EIGENVALUE)
        return -self._apply((self._vectors / values) @ self._vectors.T, g)

    def coupled_error(self, v: np.ndarray) -> np.ndarray:
        """Return the typical |H⁻¹ E v|, for independent errors with |E| = |H|."""
        v = v * self.scale
        size = max(abs(v)) or self.ctx.one
        inverse = _join(*_split(self.ctx, self._inversion[0]))
        squares = inverse**2 @ (self._balanced**2 @ (v / size).astype(float) ** 2)
        return numbers(self.ctx, np.sqrt(squares)) * size / self.scale

    def _apply(self, inverse: np.ndarray, b: np.ndarray) -> np.ndarray:
        return product(self.ctx, inverse, b / self.scale) / self.scale

    @cached_property
    def _inversion(self) -> tuple[np.ndarray | None, list[mpf]]:
        """A⁻¹, or None, and numbers with the signs of the eigenvalues."""
        if not self.ill_conditioned:
            return (self._vectors / self._values) @ self._vectors.T, list(self._values)
        balanced = numbers(self.ctx, self.matrix) / np.outer(self.scale, self.scale)
        # x* is trusted to half the bits, and a pivot that its error could explain counts as zero.
        return _invert(balanced, self.ctx.ldexp(1, GUARD_BITS - self.ctx.prec // 2))

    def _dominant(self, matrix: np.ndarray, halves: np.ndarray) -> tuple[mpf, np.ndarray]:
        """The largest |eigenvalue| of matrix[i, j] 2^(halves[i] + halves[j]), and its vector."""
        fractions, exponents = _split(self.ctx, matrix)
        exponents = exponents + np.add.outer(halves, halves)
        top = exponents.max() if fractions.any() else 0
        values, vectors = np.linalg.eigh(_join(fractions, exponents - top))
        best = abs(values).argmax()
        return self.ctx.ldexp(float(abs(values[best])), int(top)), vectors[:, best]


def _split(ctx: MPContext, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fractions and exponents as two float arrays; the exponent of zero is -inf."""
    if matrix.dtype == object:
        fractions, exponents = (a.astype(float) for a in np.frompyfunc(ctx.frexp, 1, 2)(matrix))
    else:
        fractions, exponents = np.frexp(matrix)
    return fractions, np.where(fractions == 0, -np.inf, exponents)


def _join(fractions: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return fractions * np.exp2(np.clip(exponents, -1100, np.log2(_HUGE)))


def _balance(exponents: np.ndarray) -> np.ndarray:
    """Exponents e that bring the largest |H[i, j]| 2^-(e[i] + e[j]) of each row near 1.

    The diagonal settles a definite matrix. Ruiz's sweeps then deal with a diagonal that is tiny
    beside the rest, as at a saddle.
    """
    halves = np.nan_to_num(np.floor(exponents.diagonal() / 2), neginf=0)
    for _ in range(_BALANCING_SWEEPS):
        largest = (exponents - np.add.outer(halves, halves)).max(axis=1)
        change = np.nan_to_num(np.trunc(largest / 2), neginf=0)
        if not change.any():
            break
        halves += change
    return halves


def _invert(A: np.ndarray, tiny: mpf) -> tuple[np.ndarray | None, list[mpf]]:
    """Invert by symmetric Gauss-Jordan sweeps. By Sylvester's law the pivots give the inertia."""
    left = list(range(len(A)))
    pivots: list[mpf] = []
    while left:
        k = max(left, key=lambda i: abs(A[i, i]))
        pivot = A[k, k]
        if abs(pivot) <= tiny:
            # What is left has a zero diagonal: it is zero, or else has eigenvalues of both signs.
            indefinite = abs(A[np.ix_(left, left)]).max() > 2 * tiny
            return None, pivots + ([1, -1] if indefinite else [0])
        column = A[:, k] / pivot
        A = A - np.outer(column, A[k])
        A[:, k] = A[k] = column
        A[k, k] = -1 / pivot
        left.remove(k)
        pivots.append(pivot)
    return -A, pivots
