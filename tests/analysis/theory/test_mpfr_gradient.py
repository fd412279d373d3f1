"""The gradient on MPFR's numbers is mpmath's, or is left to mpmath."""

from decimal import Decimal
from fractions import Fraction

import pytest

from mpemu._formula import FUNCTIONS
from mpemu._formula.operations import OPERATIONS
from mpemu.analysis._theory.reference.formula_reference import FormulaReference
from mpemu.analysis._theory.reference.mpfr_gradient import mpfr_gradient
from mpemu.solvers import Regression

DATA = {"x": [Decimal("0.1"), Fraction(2, 7), 0.45, 1], "y": [3, 1, -2, 0.5]}


def gradients(model):
    problem = Regression(f"y = {model}", DATA, parameters=["a", "b"])
    reference = FormulaReference(problem, 300)
    x = reference.point([Fraction(2, 3), Fraction(-1, 9)])
    return mpfr_gradient(problem, reference.ctx, x), reference.gradient(x)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_agrees_with_mpmath(name):
    operands = ["a*x + 1" if name in ("acosh", "arccosh") else "a*x", "b + 0.3", "pi"]
    call = f"{name}({', '.join(operands[: OPERATIONS[FUNCTIONS[name]].arity])})"
    fast, slow = gradients(f"b*{call} + x^a/a")
    assert max(abs(fast - slow)) <= max(abs(slow)) * 2.0**-290


@pytest.mark.parametrize("model", ["b*(1 - x)^a", "b*exp(-a/(1 - x))"])
def test_an_exact_infinity_on_the_way_is_no_failure(model):
    fast, slow = gradients(model)
    assert max(abs(fast - slow)) <= max(abs(slow)) * 2.0**-290


@pytest.mark.parametrize("model", ["log(b*x) + a", "a/(1 + exp(1e6*x)) + b", "a*max(1, log(b))"])
def test_overflows_and_undefined_steps_are_left_to_mpmath(model):
    assert gradients(model)[0] is None
