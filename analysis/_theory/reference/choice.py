"""Which reference serves a problem, and with how many bits."""

from collections.abc import Iterable

from mpemu import Arithmetic, InputError
from mpemu.analysis._theory.reference.formula_reference import FormulaReference
from mpemu.analysis._theory.reference.function_reference import FunctionReference
from mpemu.analysis._theory.reference.logistic_reference import LogisticReference
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.analysis._theory.reference.tall_reference import MANY_ROWS, TallReference
from mpemu.solvers import Logistic, Objective, Problem, Regression

_LEAST_BITS = 192


def reference_for(problem: Problem, arithmetics: Iterable[Arithmetic] = ()) -> Reference:
    """Return a reference of 2t + 80 bits, and at least 192, for the widest t in `arithmetics`."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem, such as a Regression, not {type(problem).__name__}")
    bits = max([_LEAST_BITS, *(2 * arithmetic.format.t + 80 for arithmetic in arithmetics)])
    if isinstance(problem, Regression | Objective) and _is_unchanged(problem):
        if isinstance(problem, Regression) and problem.n_rows > MANY_ROWS:
            return TallReference(problem, bits)
        return FormulaReference(problem, bits)
    if isinstance(problem, Logistic) and _is_unchanged(problem):
        return LogisticReference(problem, bits)
    return FunctionReference(problem, bits)


def is_formula(problem: Problem) -> bool:
    """Whether the problem's expression program is all there is to it."""
    return isinstance(problem, Regression | Objective) and _is_unchanged(problem)


def _is_unchanged(problem: Problem) -> bool:
    """A user who overrides a method may have another f than the formula or the data say."""
    methods = ("value", "gradient", "residuals", "jacobian")
    found = (getattr(problem, name) for name in methods if hasattr(problem, name))
    return all(str(getattr(method, "__module__", "")).startswith("mpemu.") for method in found)
