"""An isolated degenerate minimum is a success, and no other singular point is."""

import re

import numpy as np
import pytest

from mpemu.analysis import validate
from mpemu.solvers import Objective, Residuals, minimize

POWELL = "(a + 10*b)^2 + 5*(c - d)^2 + (b - 2*c)^4 + 10*(a - d)^4"


@pytest.mark.parametrize(
    ("formula", "start", "solution", "precision"),
    [
        ("(a - 1)^4", [1], [1], "fp64"),
        ("(a - 1)^4", [3], [1], "fp16"),
        ("a^4 - 4*a^3 + 6*a^2 - 4*a + 1", [3], [1], "fp64"),
        ("cosh(a - 2) - (a - 2)^2/2", [3], [2], "fp32"),
        ("(a + b - 3)^6 + (a - b)^2", [3, 1], [1.5, 1.5], "fp32"),
        ("(a - 1)^4 + (b - a^2)^2", [2, 2], [1, 1], "fp64"),
        (POWELL, [3, -1, 0, 1], [0] * 4, "fp128,fp64,fp64"),
        (POWELL, [3, -1, 0, 1], [0] * 4, "fp32"),
    ],
)
def test_the_digits_that_are_promised_are_right(formula, start, solution, precision):
    result = minimize(Objective(formula), start, precision=precision)
    assert result.success, result.message
    assert "degenerate" in result.message
    assert result.nit < 200
    digits = int(re.search(r"Trust about (\d+)", result.message)[1])
    error = np.linalg.norm(np.asarray(result.x) - solution) / (np.linalg.norm(solution) or 1)
    assert 10.0 ** -(digits + 3) < max(error, result.x.format.u) < 10.0**-digits


def test_powells_function_as_residuals():
    def residuals(p):
        a, b, c, d = p
        return [a + 10 * b, 2 * (c - d), (b - 2 * c) ** 2, 3 * (a - d) ** 2]

    result = minimize(Residuals(residuals, 4), [3, -1, 0, 1], method="gauss-newton")
    assert result.success, result.message
    assert "degenerate" in result.message


@pytest.mark.parametrize(
    ("formula", "start"),
    [
        ("(a*b - 2)^2", [1, 3]),
        ("(a*b - 2)^4", [1, 3]),
        ("(a*b - 2)^2 + c^4", [1, 3, 1]),
        ("a^4 + b^4 + (c - d)^4", [0, 0, 1, 1]),
        ("(a*b)^2", [0, 0]),
        ("a^4 + b^3", [0, 0]),
        ("a^4 + a^2*b^2 - b^4", [1, 0.01]),
        ("a^4 + b^4 - 3*a^2*b^2", [0, 0]),
        ("(b - a^2)*(b - 2*a^2)", [0, 0]),
    ],
)
def test_valleys_and_flat_saddles_stay_singular(formula, start):
    assert minimize(Objective(formula), start).status == "singular"


@pytest.mark.parametrize("formula", ["(a*b)^2", "(a*sin(b))^2"])
def test_a_valley_along_an_axis_is_no_saddle(formula):
    assert minimize(Objective(formula), [0.3, -4], precision="fp32").status == "singular"


def test_the_theorems_do_not_apply():
    problem = Objective("(a - 1)^4")
    check = validate(problem, minimize(problem, [3], precision="fp32"))
    assert not check.holds
    assert "theorems do not apply" in check.explanation
