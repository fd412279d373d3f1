"""Check that a problem, a start and the settings of a run fit together, and round the start."""

import numpy as np

from mpemu import Arithmetic, Array, InputError, UnsupportedError, count_events
from mpemu.solvers._point import Point, RunContext
from mpemu.solvers._precisions import Precisions
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.parameters import PointLike, in_order
from mpemu.solvers._settings import Settings


def check_problem(problem: Problem, settings: Settings) -> None:
    """Raise unless the problem has what the method and the linear solver need."""
    if not isinstance(problem, Problem):
        raise UnsupportedError(
            f"minimize needs a problem such as Objective, Regression, Logistic or Function, not a "
            f"{type(problem).__name__}"
        )
    for name in (settings.method, settings.linear):
        needs_residuals = name in ("gauss-newton", "gn-k", "cg-smart", "cgls-k")
        if needs_residuals and not isinstance(problem, LeastSquares):
            raise InputError(
                f"{name} needs a least-squares problem: Regression, Residuals, or Logistic with "
                "the squared loss"
            )
    if settings.subsample is not None and not problem.n_rows:
        raise InputError("subsample needs a problem with rows of data")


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
    x = working.array(x0)
    if x.ndim > 1 or x.size != len(names):
        raise InputError(f"x0 has shape {x.shape}, but there are {len(names)} parameters")
    x = x.reshape(len(names))
    for i in np.flatnonzero(~np.isfinite(x)):
        with count_events() as events:
            wide = Arithmetic("fp128").array(x0).reshape(len(names))
        if not (np.isfinite(wide[i]) or events.overflow):
            raise InputError(f"the start of {names[i]!r} is {wide[i]}, but must be finite")
    return x
