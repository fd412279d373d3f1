"""The plain iteration: solve B d = -g and add d, whatever comes of it."""

from collections.abc import Callable

import numpy as np

from mpemu.linalg import LinAlgError
from mpemu.solvers._linear.iteration import LinearStatus
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._methods.system import System
from mpemu.solvers._point import Point, Step
from mpemu.solvers._termination.breakdown import check_matrix, failed_solve
from mpemu.solvers._termination.record import Breakdown


class PlainIteration:
    """No scaling, no damping and no test of the step: Algorithms 2, 3 and 5 of the thesis."""

    def __init__(self, method: Callable[[Point], QuadraticModel]) -> None:
        self._method = method

    def attempt(self, point: Point) -> Step:
        """Take the next step, or raise `Breakdown` where there is none."""
        model = self._method(point)
        check_matrix(model)
        try:
            d, iterations, status = System(model).solve(point.g)
        except LinAlgError:
            raise Breakdown(failed_solve(model)) from None
        gave_up = not iterations and status is not LinearStatus.CONVERGED
        if gave_up or not np.isfinite(d).all():
            raise Breakdown(failed_solve(model))
        return Step(point.moved(d), d, model.kind, model, inner_iterations=iterations)
