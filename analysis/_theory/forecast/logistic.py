"""The backward sweep over the gradient of a `Logistic`, in float64."""

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.analysis._theory.forecast.budget import Budget
from mpemu.analysis._theory.forecast.operations import is_inexact
from mpemu.solvers import Logistic
from mpemu.solvers._internal import block_length

_MEANS = "the means over the rows"


class LogisticSweep:
    """The values of g = mean of ±s(t_j) X_j + λθ, where t_j = ±X_j·θ and s is the loss's slope."""

    def __init__(self, problem: Logistic, x: Array, arithmetic: Arithmetic) -> None:
        samples = problem._definition().samples
        assert samples is not None
        self._problem, self._arithmetic, self._x = problem, arithmetic, np.asarray(x)
        self._X, self._signs = samples[0].astype(float), np.where(samples[1], -1, 1)
        #: About how many adjoints a row of W has at one time.
        self.held = 4 * problem.n_rows
        self._inexact = is_inexact(samples[0], arithmetic)
        self._scales_exactly = ~self._inexact & (abs(np.frexp(self._X)[0]) == 0.5)

    def budget(self, rows: Array) -> Budget:
        """Return the errors in W g, for some rows W of the inverse Hessian."""
        budget, arithmetic, W = Budget(), self._arithmetic, np.asarray(rows)
        X, x, count = self._X, self._x, len(self._X)
        t = self._signs * (X @ x)
        values, powers = _slope_steps(t, self._problem.loss == "squared")
        weights = self._signs * values[-1] / count
        by_log_slope = (W @ X.T) * weights
        for value, power in zip(values, powers, strict=True):
            adjoint = by_log_slope * power / np.where(value == 0, 1, value)
            budget.add("the sigmoid", value, adjoint, arithmetic)
        by_score = by_log_slope * (powers[0] * np.where(t < 0, 1, -1) * self._signs)
        budget.add_dot("the scores", (X * x).T, by_score, arithmetic, self._scales_exactly.T)
        for i in np.flatnonzero(self._inexact.any(axis=0)):
            adjoint = by_score * x[i] + W[:, i, None] * weights
            source = f"the data {self._problem.parameters[i]}"
            budget.add(source, X[:, i] * self._inexact[:, i], adjoint, arithmetic)

        products = X * (weights * count)[:, None]

        def total(first: int, last: int, depth: int) -> np.ndarray:
            """As `mean_over_rows` halves the rows; its factors of ½ change no relative error."""
            if not depth:
                terms, exact = products[first:last], self._scales_exactly[first:last]
                return np.asarray(budget.add_dot(_MEANS, terms, W / count, arithmetic, exact))
            middle = (first + last) // 2
            both = total(first, middle, depth - 1) + total(middle, last, depth - 1)
            budget.add(_MEANS, both[None], W / count, arithmetic)
            return both

        mean = total(0, count, (-(-count // block_length(arithmetic)) - 1).bit_length()) / count
        budget.add(_MEANS, mean[None], W, arithmetic)
        if l2 := self._problem.l2:
            penalty = x * float(l2)
            budget.add("the penalty", np.array([penalty, mean + penalty]), W, arithmetic)
            # The count and λ are rounded too. Without a penalty the mean is zero at x*.
            for source, number, change in ((_MEANS, count, -mean), ("the penalty", l2, penalty)):
                if is_inexact(number, arithmetic):
                    adjoint = W @ change[:, None] / float(number)
                    budget.add(source, np.array([[float(number)]]), adjoint, arithmetic)
        return budget


def _slope_steps(t: np.ndarray, squared: bool) -> tuple[list[np.ndarray], list[np.ndarray | int]]:
    """The rounded values from e = exp(-|t|) to s, and the derivative of log s by each one's log."""
    e = np.exp(-abs(t))
    d = 1 + e
    p = np.where(t < 0, e, 1) / d
    if not squared:
        return [e, d, p], [(t < 0) - e / d, -1, 1]
    q = e / d**2
    return [e, d, p, d**2, q, p * q], [(t < 0) + 1 - 3 * e / d, -3, 1, -1, 1, 1]
