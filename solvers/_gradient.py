"""The gradient, from the problem's own derivatives or by differences of f."""

import numpy as np

from mpemu import Array
from mpemu.solvers._magnitudes import Magnitudes
from mpemu.solvers._problems.base import Problem
from mpemu.solvers._settings import Settings


def compute_gradient(problem: Problem, x: Array, settings: Settings, start: Array) -> Array:
    """Return ∇f(x) in the arithmetic of x, the way that a run from `start` computes it."""
    if settings.gradient == "analytic":
        return problem.gradient(x)
    central = settings.gradient == "central"
    if settings.difference_step is None:
        h = _default_steps(x, start, root=3 if central else 2)
    else:
        h = x.arithmetic.full(x.shape, settings.difference_step)
    # (f(x + h_i e_i) - f(x - h_i e_i)) / 2h_i is (3.32) in Carrino's thesis.
    here = None if central else problem.value(x)
    differences = x.arithmetic.zeros(x.shape)
    for i in range(len(x)):
        above, below = x.copy(), x.copy()
        above[i] = x[i] + h[i]
        if central:
            below[i] = x[i] - h[i]
        differences[i] = problem.value(above) - (problem.value(below) if here is None else here)
    return differences / (2 * h if central else h)


def _default_steps(x: Array, start: Array, root: int) -> Array:
    """Return the powers of two next below u^(1/root) max(|x_i|, s_i).

    That balances the truncation error h^(root - 1) against the rounding error u/h. s_i keeps the
    step from vanishing with x_i. It is 1, or the start's |x_i| where that is smaller and not zero,
    since a parameter that starts at 1e-7 is not one to be moved by 1e-5.
    """
    first = Magnitudes.of(start)
    typical = np.where(first.fractions == 0, 1, np.minimum(first.exponents, 1))
    exponents = np.maximum(Magnitudes.of(x).exponents, typical) - 1 - round(x.format.t / root)
    least = x.format.emin - (x.format.t - 1 if x.format.subnormals else 0)
    return np.ldexp(x.arithmetic.ones(x.shape), np.maximum(exponents, least))
