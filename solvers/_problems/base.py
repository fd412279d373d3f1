"""What the driver asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu._autodiff import Recording
from mpemu._errors import UnsupportedError
from mpemu._types import Real
from mpemu.solvers._problems.model import Model


class Definition(NamedTuple):
    """What a problem is made of. A part that it does not have is None or empty."""

    #: The formula, with its derivatives and its data.
    model: Model | None
    #: The exact X and the labels of a logistic regression.
    samples: tuple[np.ndarray, np.ndarray] | None
    #: The user's own functions, by the names of their arguments.
    functions: Mapping[str, Callable[..., object]]
    #: What messages call each row. Whoever read the rows from a file writes its numbers here.
    row_numbers: np.ndarray


class Problem(ABC):
    """A smooth function f of n named parameters, to be minimised.

    Every method takes the point as an emulated vector and computes wholly in ``x.arithmetic``,
    so one problem serves all the precisions of a run.

    Attributes
    ----------
    parameters : tuple of str
        The names of the free parameters, in the order of x.
    start : tuple or None
        The default starting point, as exact numbers, where the problem has one.
    n_rows : int
        The number of rows of data that f sums over; 0 where f is no such sum.
    """

    parameters: tuple[str, ...]
    start: tuple[Real, ...] | None = None
    n_rows: int = 0
    _row_numbers: np.ndarray = np.arange(0)
    #: The orders of the derivatives that come from differences, and so keep only some digits.
    _differenced: tuple[int, ...] = ()
    #: Whether f is float64 code, so that a wider arithmetic gives it no more digits.
    _black_box: bool = False

    @abstractmethod
    def value(self, x: Array) -> Array:
        """Return f(x), as a 0-d array."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Return ∇f(x), of shape (n,)."""

    @abstractmethod
    def hessian(self, x: Array) -> Array:
        """Return ∇²f(x), of shape (n, n)."""

    def sampled_hessian(self, x: Array, rows: np.ndarray) -> Array:
        """Estimate ∇²f(x) from the given indices into ``range(n_rows)``.

        The estimate is scaled to be unbiased when the rows are drawn uniformly.
        """
        raise UnsupportedError(
            f"a problem of type {type(self).__name__} has no rows of data to sample a Hessian from"
        )

    def why_no_minimizer(self, x: Array) -> str | None:
        """Return the reason that f has no minimiser, if the point x reveals one.

        The driver asks at the end of a run, and reports no success where there is a reason.
        """
        return None

    def why_not_finite(self, x: Array) -> str | None:
        """Name the operation that makes f or a derivative infinite or NaN at x, if it is known.

        The answer is a clause for a failed run's message: "log(a*x) is undefined at -1 in row 1".
        """
        return None

    def clear_cache(self) -> None:  # noqa: B027
        """Drop the rounded data and the intermediate results kept from earlier calls.

        This frees memory, and makes the next call carry out every operation again.
        """

    def _is_never_flat(self) -> bool:
        """Whether f is known to have no valley, and no asymptote but what `why_no_minimizer` finds.

        Near a point, the curvature of one far row can hide that of all the others.
        """
        return False

    def _recorded_value(self, x: Array) -> Recording | None:
        """Return f at x, ready to differentiate, if the problem is code that allows it."""
        return None

    def _definition(self) -> Definition:
        """The one way for the analysis to look inside a problem."""
        return Definition(None, None, getattr(self, "_given", {}), self._row_numbers)


class LeastSquares(Problem):
    """A problem of the form f = ½‖r(x)‖², open to Gauss-Newton and GN_k.

    Then ∇f = Jᵀr and ∇²f = JᵀJ + Σ r_j ∇²r_j, where J is the Jacobian of r. The first
    ``n_rows`` residuals belong to rows of data; any after them are penalty terms.
    """

    @abstractmethod
    def residuals(self, x: Array) -> Array:
        """Return r(x), of shape (m,)."""

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """Return J(x), of shape (m, n)."""

    @abstractmethod
    def curvature(self, x: Array, weights: Array, rows: np.ndarray | None = None) -> Array:
        """Return Σ_i weights[i] ∇²r_j(x) with j = rows[i], of shape (n, n).

        Only the chosen rows are evaluated, and no m × n × n array is formed.

        Parameters
        ----------
        x : Array
            The point.
        weights : Array
            One weight for each chosen row, in the arithmetic of x.
        rows : ndarray of int, optional
            Indices of residuals, summed in the order given; all of them by default.
        """

    def value(self, x: Array) -> Array:
        r = self.residuals(x)
        return (r @ r) / 2

    def gradient(self, x: Array) -> Array:
        return self.residuals(x) @ self.jacobian(x)

    def normal_matrix(self, x: Array) -> Array:
        """Return JᵀJ, the Gauss-Newton approximation of the Hessian."""
        J = self.jacobian(x)
        return J.T @ J

    def hessian(self, x: Array) -> Array:
        return self.normal_matrix(x) + self.curvature(x, self.residuals(x))

    def sampled_hessian(self, x: Array, rows: np.ndarray) -> Array:
        r, J = self.residuals(x)[rows], self.jacobian(x)[rows]
        return (J.T @ J + self.curvature(x, r, rows)) * Fraction(self.n_rows, len(rows))
