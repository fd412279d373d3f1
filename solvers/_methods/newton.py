"""Newton, Gauss-Newton and GN_k: B = JᵀJ + Σ r_j ∇²r_j over all rows, none, or the largest."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial

import numpy as np

from mpemu import Array
from mpemu.solvers._magnitudes import Magnitudes, fits_float64
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._point import Point, RunContext
from mpemu.solvers._precisions import with_stream
from mpemu.solvers._problems.base import LeastSquares


class NewtonFamily:
    """Forms the model of each iterate, from all the rows or from a fresh sample of them.

    `epoch` counts the restarts of a run, and keeps their random streams apart.
    """

    def __init__(self, context: RunContext, epoch: int) -> None:
        self._context = context
        settings = context.settings
        self._k = {"newton": 1.0, "gauss-newton": 0.0}.get(settings.method, settings.k or 0.0)
        self._halvings = 0
        self._log2_g: float | None = None
        self._tail = settings.tail_precision
        if settings.seed is not None:
            self._random = np.random.default_rng([settings.seed, epoch])
            self._tail = self._tail and with_stream(self._tail, settings.seed, epoch, "tail")

    def __call__(self, point: Point) -> QuadraticModel:
        problem = self._context.problem
        x = self._context.precisions.hessian.array(point.x)
        sample = self._sample()
        if isinstance(problem, LeastSquares):
            return self._least_squares(problem, point, x, sample)
        if sample is None:
            form, rows = partial(problem.hessian, x), problem.n_rows or None
        else:
            form, rows = partial(problem.sampled_hessian, x, sample), len(sample)
        return QuadraticModel(point, "newton", form, rows=rows, exact=sample is None)

    def _least_squares(
        self, problem: LeastSquares, point: Point, x: Array, sample: np.ndarray | None
    ) -> QuadraticModel:
        jacobian, normal = _first_order(problem, x, sample)
        sampled = 0 if sample is None else len(sample)
        gauss_newton = QuadraticModel(point, "gauss-newton", normal, jacobian, rows=sampled)
        if not self._k and self._tail is None:
            return gauss_newton
        pool = np.arange(problem.n_rows or len(point.r)) if sample is None else sample
        count = row_count(self._k * self._shrinkage(point, len(pool)), len(pool))
        whole = sample is None and count == len(pool)
        if whole:
            S = problem.curvature(x, x.arithmetic.array(point.r))
        else:
            S = self._partial_curvature(problem, point, x, pool, count)
            S = S if sample is None else S * Fraction(problem.n_rows, len(sample))
        kind = self._context.settings.method
        return QuadraticModel(
            point, kind, lambda: normal() + S, jacobian, S, count, whole, fallback=gauss_newton
        )

    def _partial_curvature(
        self, problem: LeastSquares, point: Point, x: Array, pool: np.ndarray, count: int
    ) -> Array:
        """Sum r_j ∇²r_j over the `count` largest residuals, and cheaply over the rest if asked."""
        chosen = largest(point.r[pool], count)
        head, tail = pool[chosen], pool[~chosen]
        if len(head):
            S = problem.curvature(x, x.arithmetic.array(point.r[head]), head)
        else:
            S = x.arithmetic.zeros((len(x), len(x)))
        if self._tail is None or not len(tail):
            return S
        # These residuals are the small ones, and would be the first to underflow.
        r = point.r[tail]
        top = Magnitudes.of(r).max_exponent() if self._context.settings.safeguard else 0
        weights = self._tail.array(np.ldexp(r, -top))
        cheap = problem.curvature(self._tail.array(point.x), weights, tail)
        return S + np.ldexp(x.arithmetic.array(cheap), top)

    def _sample(self) -> np.ndarray | None:
        fraction, m = self._context.settings.subsample, self._context.problem.n_rows
        if fraction is None or row_count(fraction, m) == m:
            return None
        return np.sort(self._random.choice(m, row_count(fraction, m), replace=False))

    def _shrinkage(self, point: Point, m: int) -> float:
        """Halve k when the last step cut ‖g‖ fourfold; double it when it did not halve ‖g‖."""
        if not self._context.settings.shrink_k:
            return 1.0
        before, self._log2_g = self._log2_g, point.approx_g.log2_norm()
        if before is not None:
            gain = before - self._log2_g
            if gain >= 2 and self._k * m > 2**self._halvings:
                self._halvings += 1
            elif gain < 1:
                self._halvings = max(self._halvings - 1, 0)
        return 2.0**-self._halvings


def row_count(fraction: float, m: int) -> int:
    """Return ⌈fraction · m⌉, without letting the binary error of 0.1 or 1/3 add a row."""
    return math.ceil(fraction * m * (1 - 2.0**-48))


def largest(r: Array, count: int) -> np.ndarray:
    """Mark the `count` entries of largest magnitude, in linear time. Ties go to the first."""
    if not count:
        return np.zeros(len(r), dtype=bool)
    exact = fits_float64(r)
    if exact:
        magnitudes = np.abs(np.asarray(r))
    else:
        approx = Magnitudes.of(r)
        magnitudes = np.abs(approx.floats(-approx.max_exponent()))
    threshold = np.partition(magnitudes, -count)[-count]
    chosen = magnitudes > threshold
    ties = np.flatnonzero(magnitudes == threshold)
    if len(ties) > 1 and not exact:
        ties = ties[np.argsort(-np.abs(r[ties]), kind="stable")]
    chosen[ties[: count - np.count_nonzero(chosen)]] = True
    return chosen


def _first_order(
    problem: LeastSquares, x: Array, sample: np.ndarray | None
) -> tuple[Callable[[], Array], Callable[[], Array]]:
    """Return functions that give J and JᵀJ, each computed at most once."""

    @cache
    def jacobian() -> Array:
        J = problem.jacobian(x)
        if sample is None:
            return J
        weight = np.sqrt(x.arithmetic.array(Fraction(problem.n_rows, len(sample))))
        return np.concatenate([J[sample] * weight, J[problem.n_rows :]])

    own = type(problem).normal_matrix is not LeastSquares.normal_matrix
    if sample is None and (own or x.arithmetic.is_random):
        return jacobian, cache(lambda: problem.normal_matrix(x))
    return jacobian, cache(lambda: jacobian().T @ jacobian())
