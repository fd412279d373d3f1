"""Piecewise formulas reach their minimum at a kink."""

from fractions import Fraction

import numpy as np
import pytest

from mpemu.analysis import validate
from mpemu.solvers import Objective, Regression, minimize

ACCURATE = "fp128,fp64,fp64"


def hinge():
    data = {"x": range(1, 7), "y": [0, 2, 4, 8, 6, 6]}
    return Regression("y = p + s*min(x-k, 0)", data, ["p", "s", "k"], start=[4, 1, 3.5])


@pytest.mark.parametrize(
    "options",
    [{"precision": ACCURATE}, {"precision": "fp32"}, {"precision": "fp64", "method": "gn-k"}],
)
def test_a_breakpoint_on_a_row(options):
    result = minimize(hinge(), **options)
    assert result.success, result.message
    assert "kink of min(x-k, 0) in row 4" in result.message
    for value, truth in zip(result.x, (Fraction(79, 12), Fraction(9, 4), 4), strict=True):
        assert abs(Fraction(float(value)) / truth - 1) <= 4 * result.x.format.u
    assert result.nit < 100


def test_the_theorems_do_not_apply():
    check = validate(hinge(), minimize(hinge(), precision=ACCURATE))
    assert not check.holds
    assert "kink" in check.explanation
    assert "theorems do not apply" in check.explanation


def test_two_breakpoints_with_a_zero_slope_on_one_side():
    data = {"x": range(1, 12), "y": [0, 2, 4, 8, 6, 6, 6, 4, 8, 10, 12]}
    problem = Regression("y = p + s*min(x-k, 0) + r*max(x-m, 0)", data, list("pskrm"))
    result = minimize(problem, [4, 1, 3.5, 1, 7.6], precision=ACCURATE)
    assert "row 4 and max(x-m, 0) in row 8" in result.message
    np.testing.assert_allclose(np.asarray(result.x), [6, 2, 4, 2, 8], rtol=1e-15)


@pytest.mark.parametrize(
    ("formula", "start", "solution"),
    [
        ("abs(a - 1) + a^2/10", [3], [1]),
        ("abs(a - 0.1) + abs(b - 0.3)", [3, 2], [0.1, 0.3]),
        ("abs(a) + (a - 0.5)^2 + abs(b) + (b - 2)^2 + a*b/10", [1, 1], [0, 1.5]),
        ("8*abs(b - a^2) + abs(1 - a)", [-1.2, 1], [1, 1]),
        ("max(a^2, max((a - 2)^2, a/4))", [5], [1]),
    ],
)
def test_objectives(formula, start, solution):
    result = minimize(Objective(formula), start, precision=ACCURATE)
    assert result.success, result.message
    assert "kink" in result.message
    np.testing.assert_allclose(np.asarray(result.x), solution, rtol=1e-15)


@pytest.mark.parametrize(
    "formula", ["abs(a - b)", "abs(a - 1) + abs(a - 2) + b^2", "abs(a - 1) + b^3"]
)
def test_a_kink_that_leaves_a_direction_flat_is_no_success(formula):
    assert minimize(Objective(formula), [3, 1]).status == "singular"


def test_a_row_that_no_parameter_moves_is_no_kink():
    problem = Regression("y = max(a*x, 0)", {"x": [0, 1, 2], "y": [0, 1, 3]})
    result = minimize(problem, [1])
    assert result.success
    assert "kink" not in result.message
