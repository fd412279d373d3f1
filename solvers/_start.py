"""Check that a problem, a start and the settings of a run fit together."""

from typing import Any

import numpy as np

from mpemu import Arithmetic, Array, InputError, UnsupportedError, count_events
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.parameters import in_order
from mpemu.solvers._settings import Settings


def check_problem(problem: Any, settings: Settings) -> None:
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


def round_start(problem: Problem, x0: Any, working: Arithmetic) -> Array:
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
