"""An iterate with what has been computed there, and a step from one to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from mpemu import Array
from mpemu.solvers._gradient import compute_gradient
from mpemu.solvers._magnitudes import NO_EXPONENT, Magnitudes
from mpemu.solvers._precisions import Precisions
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._settings import Settings

if TYPE_CHECKING:
    from mpemu.solvers._methods.model import QuadraticModel


class RunContext(NamedTuple):
    """What all parts of a run share. `precisions` are those in force, with their streams."""

    problem: Problem
    settings: Settings
    precisions: Precisions
    start: Array


class Point:
    """An x in the working precision. f, g and r are computed in π_g, once, when first needed.

    `reach` holds the largest exponent that each parameter had on the way here.
    """

    def __init__(
        self, context: RunContext, x: Array, reach: np.ndarray | int = NO_EXPONENT
    ) -> None:
        self.context, self.x, self.reach = context, x, reach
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
    def approx_x(self) -> Magnitudes:
        return Magnitudes.of(self.x)

    @cached_property
    def approx_f(self) -> Magnitudes:
        return Magnitudes.of(self.f)

    @cached_property
    def approx_g(self) -> Magnitudes:
        return Magnitudes.of(self.g)

    @property
    def usable(self) -> bool:
        """Whether a step can start here. An f that overflowed to +inf does not prevent one."""
        return (
            self.approx_x.finite
            and bool(self.approx_f.fractions > -np.inf)
            and self.approx_g.finite
        )

    @property
    def at_rest(self) -> np.ndarray:
        """Mark the parameters that have no slope and are still where they started."""
        flat = self.approx_g.fractions == 0
        return (
            flat & (self.x == self.x.arithmetic.array(self.context.start)) if flat.any() else flat
        )

    def moved(self, d: Array) -> "Point":
        """Return the point fl(x + d), which is this very object where the step is absorbed."""
        x = self.x + d
        if not self.context.precisions.gradient.is_random and (x == self.x).all():
            return self
        return Point(self.context, x, np.maximum(self.reach, self.approx_x.exponents))


@dataclass(frozen=True)
class Step:
    """A step d, the point that it leads to, and how it was found."""

    point: Point
    d: Array
    kind: str
    model: "QuadraticModel | None" = None
    damped: bool = False
    shift: float = 0.0
    inner_iterations: int = 0
