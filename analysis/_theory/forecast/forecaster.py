"""`forecast`: the errors of the gradient and of storing x, combined for each parameter."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from mpemu import Arithmetic, Format, InputError, UnsupportedError
from mpemu._events import uncounted
from mpemu.analysis._io.output.numbers import compact
from mpemu.analysis._theory.forecast.budget import Budget
from mpemu.analysis._theory.forecast.formula import FormulaSweep
from mpemu.analysis._theory.forecast.logistic import LogisticSweep
from mpemu.analysis._theory.forecast.operations import unmodelled
from mpemu.analysis._theory.forecast.record import Forecast
from mpemu.analysis._theory.reference.choice import is_formula, reference_for
from mpemu.analysis._theory.reference.exact import all_finite
from mpemu.analysis._theory.reference.logistic_reference import LogisticReference
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.analysis._theory.validation.prediction import digits, units_of
from mpemu.analysis._theory.validation.verdict import reference_of_run
from mpemu.solvers import Logistic, Objective, Precisions, Problem, Regression, Result
from mpemu.solvers._internal import (
    PointLike,
    PrecisionsLike,
    exact_point,
    get_precisions,
    with_stream,
)

# The parameters are swept in groups, so that their adjoints hold about this many numbers.
_HELD = 2**23

#: From each source of error to the rows mean, variance and bound, as relative errors in mpmath.
Moments = dict[str, np.ndarray]


def forecast(problem: Problem, x: Result | PointLike, precision: PrecisionsLike) -> Forecast:
    """Predict the error of each parameter in a run that converges to x, without making the run.

    An error e in the gradient moves its zero by W e, with W = H⁻¹. One backward sweep over the
    gradient's operations gives a = ∂(Wg)/∂v for every value v that is rounded. With h half an ulp
    of v in the gradient precision and w half an ulp of x in the working precision, to nearest

        typical = √(Σ (a h)² / 3 + w² / 3)        bound = Σ |a| h + w.

    Other modes have other variances and bounds, and the biases of directed ones add with their
    signs. The gradient is the analytic one, and sums are made as its arithmetic says.

    Parameters
    ----------
    problem : Regression, Objective or Logistic
    x : sequence, Array, mapping from parameter names, or Result
        The minimiser, or an estimate of it. It is not refined.
    precision
        As for `minimize`.

    Returns
    -------
    Forecast

    Raises
    ------
    UnsupportedError
        For any other problem, and for an arithmetic with bit flips or a matrix unit.
    InputError
        If the Hessian at x is not finite and positive definite.
    """
    precisions = get_precisions(precision)
    if isinstance(x, Result):
        reference = reference_of_run(problem, x)
    else:
        reference = reference_for(problem, vars(precisions).values())
    if reason := obstacle(reference, precisions):
        raise UnsupportedError(f"{reason}; validate samples the errors of a run instead")
    point = reference.point(x.x if isinstance(x, Result) else exact_point(x, problem.parameters))
    H = reference.analysed_hessian(point) if all_finite(point) else None
    if H is None or H.kind != "positive definite":
        raise InputError(
            f"the Hessian at x is {H.kind if H else 'not finite'}, so x is no isolated minimiser; "
            "give a point nearer to one, such as the result of a run in fp64"
        )
    return Forecaster(Minimiser(point, H, reference))(precisions)


def obstacle(reference: Reference, precisions: Precisions) -> str | None:
    """Return the reason that there can be no forecast, if there is one."""
    if not (is_formula(reference.problem) or isinstance(reference, LogisticReference)):
        return (
            "a forecast needs the gradient's operations, which are known for a Regression, an "
            f"Objective and a Logistic but not for a {type(reference.problem).__name__}"
        )
    feature = unmodelled(precisions.gradient) or unmodelled(precisions.working)
    return feature and f"a forecast does not cover an arithmetic with {feature}"


class Forecaster:
    """Makes forecasts at one minimiser, with one sweep for each gradient arithmetic."""

    def __init__(self, minimiser: Minimiser) -> None:
        self._x, self._H, self._reference = minimiser
        self._units = units_of(minimiser)
        self._sweeps: dict[Arithmetic, Moments] = {}

    @cached_property
    def _identity(self) -> np.ndarray:
        """Turns errors into relative ones."""
        return np.diag(1 / self._units) * self._reference.ctx.one

    @cached_property
    def _W(self) -> np.ndarray:
        return np.array([self._H.solve(row) for row in self._identity])

    def __call__(self, precisions: Precisions) -> Forecast:
        gradient, working = precisions.gradient, precisions.working
        with uncounted(), np.errstate(all="ignore"):
            if gradient not in self._sweeps:
                self._sweeps[gradient] = self._sweep(gradient)
            in_gradient = dict(self._sweeps[gradient])
            if not working.format._within(gradient.format):
                in_gradient |= self._rounding_of_x("x in the gradient precision", gradient, 1)
            # g's errors move x by -W e, so this one has the other sign.
            in_working = self._rounding_of_x("x in the working precision", working, -1)
            in_working |= self._coupling(precisions)
        sources = in_gradient | in_working
        typical, bound = self._totals(sources)
        storage, noise = (max(self._totals(part)[0]) for part in (in_working, in_gradient))
        return Forecast(
            parameters=tuple(self._reference.problem.parameters),
            precision=precisions,
            typical=np.array([compact(error) for error in typical * self._units]),
            bound=np.array([compact(error) for error in bound * self._units]),
            digits=digits(typical, working.format),
            limited_by="gradient" if noise > storage else "working",
            contributions=_shares(sources),
        )

    def _totals(self, sources: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The typical relative errors, and their bounds."""
        ctx = self._reference.ctx
        mean, variance, bound = sum(sources.values(), np.full((3, len(self._x)), ctx.zero))
        return np.array([ctx.sqrt(square) for square in mean**2 + variance]), bound

    def _sweep(self, arithmetic: Arithmetic) -> Moments:
        problem, n = self._reference.problem, len(self._x)
        narrow = with_stream(arithmetic, 0, 0, "gradient").array(self._x)
        if not np.isfinite(problem.gradient(narrow)).all():
            return self._overflow("the gradient")
        assert isinstance(problem, Logistic | Regression | Objective)
        x, W = (_wide(arithmetic).array(values) for values in (self._x, self._W))
        sweep = (
            LogisticSweep(problem, x, arithmetic)
            if isinstance(problem, Logistic)
            else FormulaSweep(problem, x, arithmetic)
        )
        size = max(_HELD // sweep.held, 1)
        return self._moments(
            *(sweep.budget(W[first : first + size]) for first in range(0, n, size))
        )

    def _rounding_of_x(self, source: str, arithmetic: Arithmetic, sign: int) -> Moments:
        if max(abs(self._x)) > arithmetic.format.max:
            return self._overflow(source)
        budget, wide = Budget(), _wide(arithmetic)
        budget.add(source, wide.array(self._x[None]), wide.array(sign * self._identity), arithmetic)
        return self._moments(budget)

    def _coupling(self, precisions: Precisions) -> Moments:
        """x's storage error is never corrected, and an inexact H d = -g passes some of it on."""
        ctx, t = self._reference.ctx, min(precisions.linear.format.t, precisions.hessian.format.t)
        H, stored = self._H, self._x * ctx.ldexp(1, -precisions.working.format.t)
        share = np.minimum(H.coupled_error(stored) / 2**t, H.scaled_norm(stored) / H.scale)
        share = share / self._units
        # A product of two errors that are spread evenly has a ninth of the largest square.
        return {"the linear solve": np.array([0 * share, share**2 / 9, share])}

    def _moments(self, *budgets: Budget) -> Moments:
        """Join the budgets of consecutive groups of parameters."""
        reference = self._reference
        moments: Moments = defaultdict(lambda: np.full((3, len(self._x)), reference.ctx.zero))
        for source, t in budgets[0].entries:
            entry = np.hstack([budget.entries[source, t] for budget in budgets])
            u = reference.ctx.ldexp(1, -t)
            entry = reference.point(np.where(np.isfinite(entry), entry, np.inf))
            moments[source] += entry * np.array([[u], [u * u], [u]])
        return dict(moments)

    def _overflow(self, source: str) -> Moments:
        return {f"{source}, which overflows": np.full((3, len(self._x)), self._reference.ctx.inf)}


def _wide(arithmetic: Arithmetic) -> Arithmetic:
    """fp128, for the cancellation in W times a column, or more if the arithmetic has more."""
    fmt = arithmetic.format
    return Arithmetic(Format(max(fmt.t, 113), max(fmt.emax, -fmt.emin, 16383)))


def _shares(sources: Moments) -> dict[str, float]:
    squares = {source: mean**2 + variance for source, (mean, variance, _) in sources.items()}
    if infinite := [source for source, square in squares.items() if not all_finite(square)]:
        return dict.fromkeys(infinite, 1 / len(infinite))
    total = np.sum(list(squares.values()), axis=0)
    shares = {
        s: float(np.mean(v[total > 0] / total[total > 0])) for s, v in squares.items() if v.any()
    }
    return dict(sorted(shares.items(), key=lambda pair: -pair[1]))
