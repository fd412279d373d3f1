"""Logistic regression, with the cross-entropy or the squared loss."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._errors import InputError, unknown_name
from mpemu._formula.inputs import exact_array, exact_number, require_same_index
from mpemu._types import ArrayLike, Real
from mpemu.solvers._problems.base import Definition, LeastSquares, Problem
from mpemu.solvers._problems.cache import ArithmeticCache, same_point
from mpemu.solvers._problems.data import describe_rows
from mpemu.solvers._problems.features import Features
from mpemu.solvers._problems.means import mean_over_rows
from mpemu.solvers._problems.parameters import (
    PointLike,
    Run,
    check_point,
    parameter_names,
    read_solution,
)
from mpemu.solvers._problems.separation import has_full_rank, separated_rows

LOSSES = ("cross-entropy", "squared")


class _Sigmoid(NamedTuple):
    """σ and its relatives at t, all from the one exponential e = exp(-|t|), which is at most 1."""

    t: Array
    e: Array
    value: Array

    @classmethod
    def at(cls, t: Array) -> Self:
        e = np.exp(-np.abs(t))
        return cls(t, e, np.where(t >= 0, 1, e) / (1 + e))

    def complement(self) -> Array:
        """1 - σ(t), without cancellation."""
        return np.where(self.t >= 0, self.e, 1) / (1 + self.e)

    def slope(self) -> Array:
        """σ'(t) = σ(t)(1 - σ(t))."""
        return self.e / np.square(1 + self.e)

    def softplus(self) -> Array:
        """log(1 + exp(t))."""
        return np.maximum(self.t, 0) + np.log1p(self.e)


class Logistic(Problem):
    """Logistic regression: f(θ) = (1/N) Σ loss_j + (λ/2)‖θ‖², with p_j = σ(X_j·θ).

    The cross-entropy is -y log p - (1 - y) log(1 - p). The squared loss is ½(y - p)², as in (3.38)
    of Carrino's thesis; with it the problem is also a `LeastSquares`, whose residuals are the N
    values (p_j - y_j)/√N and then the n values √λ θ_i.

    No exponential overflows and no probability is subtracted from 1, so a saturated sigmoid stays
    accurate in fp16. In narrow formats the means are taken in blocks, so that they do not stagnate.

    Parameters
    ----------
    X : array_like of shape (N, n)
        The features, of any real type, held exactly. No intercept is added.
    y : array_like of shape (N,)
        The labels: 0 and 1, -1 and 1, or booleans.
    l2 : number
        The penalty λ ≥ 0. A float stands for its binary value, a string for its decimal one.
    loss : {"cross-entropy", "squared"}
    parameters : iterable of str, optional
        Names for the coefficients; by default a DataFrame's columns, or x0, x1, ...
    """

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        l2: Real = 0,
        loss: str = "cross-entropy",
        *,
        parameters: Iterable[str] | None = None,
    ) -> None:
        if loss not in LOSSES:
            raise unknown_name("loss", loss, LOSSES)
        if loss == "squared" and type(self) is Logistic:
            self.__class__ = _SquaredLogistic  # Only with this loss is it a `LeastSquares`.
        self.loss = loss
        self.l2 = Fraction(exact_number(l2, "l2").item())
        if self.l2 < 0:
            raise InputError(f"l2 must not be negative, but is {l2}")
        self._features = Features(X)
        self.n_rows, n = self._features.exact.shape
        self._labels = _labels(y, self.n_rows)
        require_same_index({"X": X, "y": y})
        if parameters is None and hasattr(X, "columns"):
            parameters = map(str, X.columns)
        self.parameters = parameter_names(n if parameters is None else parameters)
        if len(self.parameters) != n:
            raise InputError(f"there are {len(self.parameters)} names for the {n} columns of X")
        self.start = (0,) * n
        self._row_numbers = np.arange(1, self.n_rows + 1)
        self._last: ArithmeticCache[tuple[Array, _Sigmoid]] = ArithmeticCache(size=3)

    def __repr__(self) -> str:
        shape = f"{self.n_rows} rows, {len(self.parameters)} features"
        return f"<Logistic {self.loss}: {shape}, l2={float(self.l2):g}>"

    def value(self, x: Array) -> Array:
        losses = self._losses(self._misfit(x))
        mean = mean_over_rows(lambda rows: losses[rows].sum(), self.n_rows, x.arithmetic)
        # ‖θ‖² can overflow where (λθ)·θ does not.
        return mean + ((x * self.l2) @ x) / 2

    def gradient(self, x: Array) -> Array:
        slopes = self._signed(self._slopes(self._misfit(x)))
        return self._features.mean_row(slopes) + x * self.l2

    def hessian(self, x: Array) -> Array:
        return self._penalized(self._features.mean_outer(self._curvatures(self._misfit(x))))

    def sampled_hessian(self, x: Array, rows: np.ndarray) -> Array:
        return self._penalized(
            self._features.mean_outer(self._curvatures(self._misfit(x, rows)), rows)
        )

    def probabilities(self, x: Run | PointLike, X: ArrayLike | None = None) -> Array:
        """Return the probability of class 1 for each fitted row, or for each row of X.

        x is a `Result` or an emulated point, whose arithmetic is used, or numbers, taken in fp64.
        """
        return _Sigmoid.at(self._scores(x, X)).value

    def predict(self, x: Run | PointLike, X: ArrayLike | None = None) -> np.ndarray:
        """Return the likelier class, 0 or 1, for each fitted row or each row of X; 0 on a tie."""
        return (self._scores(x, X) > 0).astype(int)

    def why_no_minimizer(self, x: Array) -> str | None:
        if self.l2:
            return None
        X = np.asarray(self._features.rounded(Arithmetic("fp64")))
        count = separated_rows(np.where(self._labels[:, None], X, -X), np.asarray(x))
        if not count:
            return None
        ties = self.n_rows - count
        how = f" but for {ties:,} rows that lie on the dividing plane" if ties else ""
        return (
            f"the classes are separable{how}, so the loss falls for ever as the coefficients grow "
            "(a penalty l2 > 0 stops that)"
        )

    def _is_never_flat(self) -> bool:
        X = np.asarray(self._features.rounded(Arithmetic("fp64")))
        return bool(self.l2) or (self.loss == "cross-entropy" and has_full_rank(X))

    def why_not_finite(self, x: Array) -> str | None:
        X = self._features.rounded(x.arithmetic)
        for row, column in np.argwhere(~np.isfinite(X))[:1]:
            return (
                f"the feature {self.parameters[column]} overflows in row {self._row_numbers[row]}"
            )
        for row in np.flatnonzero(~np.isfinite(X @ x))[:1]:
            return f"the score overflows in row {self._row_numbers[row]}"
        return None

    def clear_cache(self) -> None:
        self._last.clear()
        self._features.clear_cache()

    def _definition(self) -> Definition:
        return super()._definition()._replace(samples=(self._features.exact, self._labels))

    # Each loss is a function of t = ∓X_j·θ, signed so that σ(t) is the probability given to the
    # wrong class. These three are that function and its first two derivatives.

    def _losses(self, misfit: _Sigmoid) -> Array:
        return misfit.softplus()

    def _slopes(self, misfit: _Sigmoid) -> Array:
        return misfit.value

    def _curvatures(self, misfit: _Sigmoid) -> Array:
        return misfit.slope()

    def _misfit(self, x: Array, rows: np.ndarray | None = None) -> _Sigmoid:
        """Return σ(t) on all rows or the given ones, reusing the last evaluation at x."""
        check_point(x, self.parameters)
        last = self._last.get(x.arithmetic)
        if last and same_point(last[0], x):
            return last[1] if rows is None else _Sigmoid(*(part[rows] for part in last[1]))
        misfit = _Sigmoid.at(self._signed(self._features.times(x, rows), rows))
        if rows is None and not x.arithmetic.is_random and np.isfinite(misfit.t).all():
            self._last.put(x.arithmetic, (x.copy(), misfit))
        return misfit

    def _signed(self, values: Array, rows: np.ndarray | None = None) -> Array:
        return np.where(self._labels if rows is None else self._labels[rows], -values, values)

    def _scores(self, x: Run | PointLike, X: Any) -> Array:
        x = read_solution(x, self.parameters)
        if hasattr(X, "columns") and set(self.parameters) <= set(X.columns):
            X = X[list(self.parameters)]
        features = self._features if X is None else Features(X)
        if features.exact.shape[1] != len(x):
            raise InputError(f"X has {features.exact.shape[1]} columns for {len(x)} parameters")
        return features.times(x)

    def _penalized(self, matrix: Array) -> Array:
        diagonal = np.diag_indices(len(matrix))
        matrix[diagonal] = matrix[diagonal] + self.l2
        return matrix


class _SquaredLogistic(Logistic, LeastSquares):
    """What ``Logistic(..., loss="squared")`` returns."""

    def residuals(self, x: Array) -> Array:
        errors = self._signed(self._misfit(x).value) / self._root(x, self.n_rows)
        return np.concatenate([errors, x * self._root(x, self.l2)])

    def jacobian(self, x: Array) -> Array:
        slopes = self._misfit(x).slope() / self._root(x, self.n_rows)
        penalty = x.arithmetic.eye(len(x)) * self._root(x, self.l2)
        return np.concatenate([slopes[:, None] * self._features.rounded(x.arithmetic), penalty])

    def normal_matrix(self, x: Array) -> Array:
        return self._penalized(self._features.mean_outer(np.square(self._misfit(x).slope())))

    def curvature(self, x: Array, weights: Array, rows: np.ndarray | None = None) -> Array:
        chosen = np.arange(len(weights)) if rows is None else np.asarray(rows)
        curved = chosen < self.n_rows  # the penalty's residuals are linear
        if not curved.any():
            return x.arithmetic.zeros((len(x), len(x)))
        rows = None if rows is None else chosen[curved]
        misfit = self._misfit(x, rows)
        second = self._signed(misfit.slope() * (misfit.complement() - misfit.value), rows)
        mean = self._features.mean_outer(
            weights[curved] * self._root(x, self.n_rows) * second, rows
        )
        return mean * Fraction(len(second), self.n_rows)

    def _losses(self, misfit: _Sigmoid) -> Array:
        return np.square(misfit.value) / 2

    def _slopes(self, misfit: _Sigmoid) -> Array:
        return misfit.value * misfit.slope()

    def _curvatures(self, misfit: _Sigmoid) -> Array:
        return misfit.value * misfit.slope() * (2 * misfit.complement() - misfit.value)

    @staticmethod
    def _root(like: Array, value: Fraction | int) -> Array:
        """√value in the arithmetic of `like`, which need only hold the root."""
        half = (value.numerator.bit_length() - value.denominator.bit_length()) // 2
        return np.ldexp(np.sqrt(like.arithmetic.array(value / Fraction(4) ** half)), half)


def _labels(y: ArrayLike, n_rows: int) -> np.ndarray:
    exact, _ = exact_array(y, "y")
    if exact.shape not in ((n_rows,), (n_rows, 1)):
        raise InputError(f"y has shape {exact.shape}, but X has {n_rows} rows")
    exact = exact.ravel()
    positive = exact == 1
    valid = positive | (exact == (0 if (exact == 0).any() else -1))
    if not valid.all():
        raise InputError(
            f"labels must be 0 and 1, or -1 and 1, but y has a missing or other value in "
            f"{describe_rows(np.flatnonzero(~valid))}"
        )
    return positive
