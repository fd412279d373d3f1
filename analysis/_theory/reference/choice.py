"""Which reference serves a problem, and with how many bits."""

from collections.abc import Iterable

import numpy as np

from mpemu import Arithmetic, InputError, UnsupportedError
from mpemu.analysis._theory.reference.formula_reference import FormulaReference
from mpemu.analysis._theory.reference.function_reference import FunctionReference
from mpemu.analysis._theory.reference.logistic_reference import LogisticReference
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.analysis._theory.reference.tall_reference import MANY_ROWS, TallReference
from mpemu.analysis._theory.reference.very_tall_reference import VERY_MANY_ROWS, VeryTallReference
from mpemu.solvers import Logistic, Objective, Problem, Regression

_LEAST_BITS = 192
_SPARE_BITS = 16  # of range in a column, which any reference has room for


def reference_for(problem: Problem, arithmetics: Iterable[Arithmetic] = ()) -> Reference:
    """Return a reference of 2t + 80 bits, and at least 192, for the widest t in `arithmetics`."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem, such as a Regression, not {type(problem).__name__}")
    if problem._black_box:
        raise UnsupportedError("a black box runs in float64 only, so it has no exact reference")
    bits = max([_LEAST_BITS, *(2 * arithmetic.format.t + 80 for arithmetic in arithmetics)])
    if isinstance(problem, Regression | Objective) and _is_unchanged(problem):
        if isinstance(problem, Regression) and problem.n_rows > MANY_ROWS:
            kind = VeryTallReference if problem.n_rows > VERY_MANY_ROWS else TallReference
            return kind(problem, bits)
        return FormulaReference(problem, bits)
    if isinstance(problem, Logistic) and _is_unchanged(problem):
        return LogisticReference(problem, bits + _bits_for_far_rows(problem))
    return FunctionReference(problem, bits)


def _bits_for_far_rows(problem: Logistic) -> int:
    """Products with X are in fixed point, and the Hessian has the square of a column's range."""
    samples = problem._definition().samples
    assert samples is not None
    X = np.asarray(Arithmetic("fp64").array(samples[0]))
    exponents = (np.frexp(column[column != 0])[1] for column in X.T)
    spread = max((e.max() - np.median(e) for e in exponents if e.size), default=0)
    return 2 * max(int(spread) - _SPARE_BITS, 0)


def is_formula(problem: Problem) -> bool:
    """Whether the problem's expression program is all there is to it."""
    return isinstance(problem, Regression | Objective) and _is_unchanged(problem)


def _is_unchanged(problem: Problem) -> bool:
    """A user who overrides a method may have another f than the formula or the data say."""
    methods = ("value", "gradient", "residuals", "jacobian")
    found = (getattr(problem, name) for name in methods if hasattr(problem, name))
    return all(str(getattr(method, "__module__", "")).startswith("mpemu.") for method in found)
