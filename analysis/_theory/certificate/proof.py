"""The three proofs of a certificate: a unique zero of g, a definite H, and a bound on L_H."""

from collections.abc import Iterable
from itertools import permutations

import numpy as np
from mpmath import mpf
from mpmath.ctx_iv import ivmpf

from mpemu.analysis._theory.certificate.intervals import UNDEFINED, IntervalBackend
from mpemu.analysis._theory.reference.expansion import Expansion
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.solvers import Objective, Regression

_RADIUS_TRIES = 24
# The box is this many Newton steps wide, so that Krawczyk's image falls well inside it.
_INFLATION = 16
# The estimate of the least eigenvalue has more than these three digits right.
_BELOW_ESTIMATE = 0.999
# A little over the 8 of (3.6), so that the inequality survives rounding the figures outward.
_OVER_EIGHT = 8.001
# A radius this near its region is worth no more passes. A region with no bound shrinks this much.
_NEAR_ENOUGH, _MOST_SHRINKING = 4, 64


class NotProved(Exception):
    """A step of the proof failed. The message says which."""


class Prover:
    """Interval arithmetic on a formula problem. Vectors and matrices are object arrays.

    Numbers that come from outside, such as the centre and the approximate inverse, only steer the
    proofs: if they are poor a proof fails, and it never becomes false.
    """

    def __init__(self, problem: Regression | Objective, bits: int) -> None:
        self.backend = backend = IntervalBackend(bits)
        self.iv, self.ends = backend.iv, backend.ends
        self.points = np.frompyfunc(backend.point, 1, 1)
        self._expansion = Expansion(problem, backend, backend.constant, np.dot, _require_smooth)

    def isolate(self, centre: np.ndarray, H: Hessian) -> tuple[np.ndarray, np.ndarray]:
        """Return a box with exactly one zero of g, and an enclosure of the Hessian on it.

        Krawczyk's test: if c − Y g(c) + (I − Y H(X))(X − c) lies inside X for some Y, then g has
        exactly one zero in X.
        """
        n, ctx, c = len(centre), H.ctx, self.points(centre)
        identity = np.eye(n, dtype=int).astype(object)
        Y = self.points(np.array([H.solve(e * ctx.one) for e in identity]).T)
        step = Y @ self._expansion.tensor(c, 1)
        radius = _INFLATION * H.scaled_norm(np.array([self.ends(abs(s))[1] for s in step]))
        radius += ctx.ldexp(H.scaled_norm(centre) or min(H.scale), -ctx.prec // 2)
        box = c + self.points(radius / H.scale) * self.iv.mpf([-1, 1])
        hessian = self._expansion.tensor(box, 2)
        image = c - step + (identity - Y @ hessian) @ (box - c)
        for inner, outer in zip(image, box, strict=True):
            (low, high), (first, last) = self.ends(inner), self.ends(outer)
            if not first < low <= high < last:
                raise NotProved("Krawczyk's test fails on a box around the refined point")
        return box, hessian

    def least_eigenvalue(self, hessian: np.ndarray, estimate: mpf) -> mpf:
        """Return λ > 0, just below `estimate`, with H − λI positive definite for all enclosed H.

        Elimination without pivoting has only positive pivots exactly if a matrix is definite.
        """
        bound = abs(estimate) * _BELOW_ESTIMATE
        A = hessian - np.diag([self.backend.point(bound)] * len(hessian))
        while len(A):
            if not (bound > 0 and self.ends(A[0, 0])[0] > 0):
                raise NotProved("the Hessian could not be proved positive definite")
            A = A[1:, 1:] - np.outer(A[1:, 0] / A[0, 0], A[0, 1:])
        return bound

    def neighbourhood(self, box: np.ndarray, eigenvalue: mpf, guess: mpf) -> tuple[mpf, mpf]:
        """Return L and r such that L bounds L_H within r of the box, and 8 L r ≤ `eigenvalue`.

        A wider region has a larger L and so allows a smaller r. The search begins at `guess`, and
        ends once the region and the r that it allows are within a factor of 4.
        """
        best, radius = None, guess
        for _ in range(_RADIUS_TRIES):
            lipschitz = self._lipschitz(box, radius)
            allowed = radius if lipschitz == 0 else 0
            if lipschitz:
                limit = self.points(eigenvalue) / self.points(lipschitz) / _OVER_EIGHT
                allowed = self.ends(limit)[0]
            if allowed and (best is None or min(radius, allowed) > best[1]):
                best = lipschitz, min(radius, allowed)
            if best is not None and _NEAR_ENOUGH * best[1] >= radius:
                return best
            radius = min(radius, 1 + self.ends(self.norm(box))[1])
            radius = max((radius * allowed) ** 0.5, radius / _MOST_SHRINKING)
        if best is None:
            raise NotProved("the third derivatives could not be bounded near the minimiser")
        return best

    def hull(self, points: np.ndarray) -> np.ndarray:
        """Return the least box that holds the rows of `points`."""
        return np.array([self.iv.make_mpf((min(c)._mpf_, max(c)._mpf_)) for c in points.T])

    def norm(self, vector: np.ndarray) -> ivmpf:
        """Enclose the Euclidean norm."""
        return self.iv.sqrt(sum((entry**2 for entry in vector), self.iv.zero))

    def _lipschitz(self, box: np.ndarray, radius: mpf) -> mpf | None:
        """Bound the Frobenius norm of the third derivative, which bounds L_H; None if unbounded."""
        around = self.iv.make_mpf(((-radius)._mpf_, radius._mpf_))
        try:
            entries = self._expansion.derivatives(box + around, 3)
        except NotProved:
            return None
        squares = (entry**2 * len(set(permutations(index))) for index, entry in entries.items())
        bound = self.ends(self.iv.sqrt(sum(squares, self.iv.zero)))[1]
        return None if bound.context.isinf(bound) else bound


def _require_smooth(columns: Iterable[np.ndarray]) -> None:
    if any(entry is UNDEFINED for column in columns for entry in column):
        raise NotProved(
            "the formula has a kink, a jump or the edge of its domain at the refined point"
        )
