"""Runs on one problem, measured against its minimiser and its limits.

The limits belong to the problem and the precisions, not to a start. They are therefore taken once,
at the intended minimiser, and a run that ends anywhere else counts as having missed them.
"""

import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._types import ArrayLike
from mpemu.analysis._theory.validation import Validation, validate
from mpemu.analysis._theory.validation.record import SLACK
from mpemu.solvers import Problem, Result, minimize

SEEDS = range(5)
#: The thesis's long double, double and single.
MIXED = "fp80,fp64,fp32"
RATIO = "the larger of error/lim_acc and ‖g‖/lim_g at the end"

_WIDE = Arithmetic("fp128")


class Case:
    """A problem with the minimiser next to `near`, found in fp128."""

    def __init__(self, problem: Problem, near: ArrayLike | None = None) -> None:
        self.problem, self._near = problem, near
        self._limits: dict[tuple[object, ...], Validation] = {}

    @cached_property
    def x_star(self) -> Array:
        """The minimiser."""
        return minimize(self.problem, self._near, precision="fp128,fp128,fp64").x

    def run(self, offset: float | None = None, **options: Any) -> "Trial":
        """Minimise from x* + `offset`, or else from `x0` or the problem's own start.

        Unless `options` say otherwise this is the thesis's plain iteration, for all of 20 steps. It
        also ends at the first iterate after the processor time of the option ``seconds``.
        """
        start = {} if offset is None else {"x0": self.x_star + offset}
        options = {"safeguard": False, "early_stop": False, "maxiter": 20} | start | options
        seconds = options.pop("seconds", math.inf)
        clock: list[float] = []

        def is_late(_: object) -> bool:
            clock.append(time.process_time())
            return clock[-1] - clock[0] > seconds

        result = minimize(self.problem, callback=is_late, **options)
        return Trial(self, result, np.array(clock) - clock[0])

    def limits(self, result: Result) -> Validation:
        """The limits for the gradient and the working precision of a run."""
        settings, stages = result.settings, result.precisions
        options: dict[str, Any] = {
            "gradient": settings.gradient,
            "difference_step": settings.difference_step,
        }
        key = (stages.gradient.name, stages.working.name, *options.values())
        if key not in self._limits:
            at_solution = minimize(
                self.problem, self.x_star, precision=stages, maxiter=0, seed=0, **options
            )
            self._limits[key] = validate(self.problem, at_solution)
        return self._limits[key]


@dataclass(frozen=True)
class Trial:
    """A run, with the processor time at each iterate."""

    case: Case
    result: Result
    seconds: np.ndarray

    @property
    def limits(self) -> Validation:
        """ψ, κ, lim_acc and lim_g."""
        return self.case.limits(self.result)

    @cached_property
    def errors(self) -> np.ndarray:
        """‖x − x*‖ / ‖x*‖ at each iterate."""
        x_star = self.case.x_star
        distances = [_norm(_WIDE.array(entry.x) - x_star) for entry in self.result.history]
        return np.array(distances) / _norm(x_star)

    @cached_property
    def gradient_norms(self) -> np.ndarray:
        """‖g‖ at each iterate, computed in fp128."""
        return np.array([self._gradient_norm(entry.x) for entry in self.result.history])

    @property
    def computed_norms(self) -> np.ndarray:
        """‖g‖ as the run computed it, which costs nothing more."""
        return np.array([float(entry.gradient_norm) for entry in self.result.history])

    @property
    def losses(self) -> np.ndarray:
        """f as the run computed it."""
        return np.array([float(entry.f) for entry in self.result.history])

    @cached_property
    def ratio(self) -> float:
        """`RATIO`; NaN where there are no finite limits."""
        limits, norm = self.limits, self._gradient_norm(self.result.x)
        if not math.isfinite(limits.lim_acc):
            return math.nan
        return float(np.max([self.errors[-1] / limits.lim_acc, norm / limits.lim_g]))

    @property
    def steps(self) -> float:
        """The steps until the error is first within its limit; infinite if it never is."""
        within = np.flatnonzero(self.errors <= SLACK * self.limits.lim_acc)
        return float(within[0]) if len(within) else math.inf

    def _gradient_norm(self, x: Array) -> float:
        return _norm(self.case.problem.gradient(_WIDE.array(x)))


def _norm(x: Array) -> float:
    return float(np.linalg.norm(x))


def quotient(a: float, b: float) -> float:
    """a / b, where 0 / 0 is 1 and the rest over 0 is infinite."""
    return float(a) / float(b) if b else 1.0 if a == 0 else math.inf
