"""An iterate, with what has been computed there."""

from functools import cached_property
from typing import cast

import numpy as np

from mpemu import Arithmetic, Array, InputError, count_events
from mpemu.solvers._gradient import compute_gradient
from mpemu.solvers._magnitudes import FLOAT64_BITS, NO_EXPONENT, Magnitudes
from mpemu.solvers._precisions import Precisions
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.parameters import PointLike, in_order
from mpemu.solvers._settings import Settings


class RunContext:
    """What all parts of a run share, for as long as its precisions stay the same.

    Attributes
    ----------
    precisions : Precisions
        Those in force, with their random streams.
    start : Array
        The first iterate of the whole run.
    t_g, t_w, t_l, t_h : int
        The significand bits of π_g, π_w, π_l and π_h. A black box gives g and B at most 53.
    t, t_solve : int
        min(t_w, t_g), which limits the accuracy of x, and min(t_l, t_h), which limits that of d.
    origin_is_tested : bool
        Whether x = 0 has been tested for a stationary point in these precisions.
    log2_condition : float
        Of JᵀJ, if the last step found it numerically singular and J not; else 0.
    """

    def __init__(
        self, problem: Problem, settings: Settings, precisions: Precisions, start: Array
    ) -> None:
        self.problem, self.settings, self.precisions = problem, settings, precisions
        self.start, self.approx_start = start, Magnitudes.of(start)
        self.t_g, self.t_w = precisions.gradient.format.t, precisions.working.format.t
        self.t_l, self.t_h = precisions.linear.format.t, precisions.hessian.format.t
        if problem._black_box:
            self.t_g, self.t_h = min(self.t_g, FLOAT64_BITS), min(self.t_h, FLOAT64_BITS)
        self.t, self.t_solve = min(self.t_w, self.t_g), min(self.t_l, self.t_h)
        self.origin_is_tested, self.log2_condition = False, 0.0


class Point:
    """An x in the working precision. f, g, r and J are computed in π_g, once, when first needed.

    `peak` holds the largest exponent that each parameter had on the way here.
    """

    def __init__(self, context: RunContext, x: Array, peak: np.ndarray | int = NO_EXPONENT) -> None:
        self.context, self.x, self.peak = context, x, peak
        self.argument = context.precisions.gradient.array(x)

    @cached_property
    def f(self) -> Array:
        return self.context.problem.value(self.argument)

    @cached_property
    def g(self) -> Array:
        context = self.context
        return compute_gradient(context.problem, self.argument, context.settings, context.start)

    @cached_property
    def r(self) -> Array:
        return cast(LeastSquares, self.context.problem).residuals(self.argument)

    @cached_property
    def J(self) -> Array:
        return cast(LeastSquares, self.context.problem).jacobian(self.argument)

    @cached_property
    def approx_x(self) -> Magnitudes:
        return Magnitudes.of(self.x)

    @cached_property
    def approx_f(self) -> Magnitudes:
        return Magnitudes.of(self.f)

    @cached_property
    def approx_g(self) -> Magnitudes:
        return Magnitudes.of(self.g)

    @cached_property
    def usable(self) -> bool:
        """Whether a step can start here. An f that overflowed to +inf does not prevent one."""
        x = self.approx_x
        return x.finite and bool(self.approx_f.fractions > -np.inf) and self.approx_g.finite

    @property
    def unmoved(self) -> np.ndarray:
        """Mark the parameters that have a zero derivative and are still where they started."""
        flat, start = self.approx_g.fractions == 0, self.context.start
        return flat & (self.x == self.x.arithmetic.array(start)) if flat.any() else flat

    def moved_to(self, x: Array) -> "Point":
        """Return the next point, which is this very object if rounding absorbed the step to x."""
        if not self.context.precisions.gradient.is_random and (x == self.x).all():
            return self
        return Point(self.context, x, np.maximum(self.peak, self.approx_x.exponents))


def starting_point(
    problem: Problem,
    settings: Settings,
    precisions: Precisions,
    x: PointLike | None,
    first: Array | None,
) -> Point:
    """Return x as a point in new precisions. `first` is the run's first iterate, if it has one."""
    x = _round_start(problem, x, precisions.working)
    return Point(RunContext(problem, settings, precisions, x if first is None else first), x)


def _round_start(problem: Problem, x0: PointLike | None, working: Arithmetic) -> Array:
    """Round the start once. It may overflow, which is for the run to report."""
    names = problem.parameters
    if x0 is None:
        x0 = problem.start
    if x0 is None:
        raise InputError(f"give a start x0 for {', '.join(names)}")
    x0 = in_order(x0, names, "x0")
    x = Array(x0, working)
    if x.ndim > 1 or x.size != len(names):
        raise InputError(f"x0 has shape {x.shape}, but there are {len(names)} parameters")
    x = x.reshape(len(names))
    for i in np.flatnonzero(~np.isfinite(x)):
        with count_events() as events:
            wide = Arithmetic("fp128").array(x0).reshape(len(names))
        if not (np.isfinite(wide[i]) or events.overflow):
            raise InputError(f"the start of {names[i]!r} is {wide[i]}, but must be finite")
    return x
