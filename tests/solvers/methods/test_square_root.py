"""Fits whose JᵀJ is numerically singular, although J is not."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

from mpemu.analysis import validate
from mpemu.solvers import Regression, minimize

Y = [10, 13, 14, 19, 19]
TIMES = [1812345678000 + 100 * i for i in range(5)]
YEARS, COUNTS = list(range(1990, 2021)), [i * i * 37 % 101 for i in range(31)]


def polynomial(x, y, degree):
    """Return the problem, its exact minimiser and its standard errors."""
    A, b = sympy.Matrix([[v**k for k in range(degree + 1)] for v in x]), sympy.Matrix(y)
    inverse = (A.T * A).inv()
    solution = inverse * A.T * b
    variance = (A * solution - b).dot(A * solution - b) / (len(x) - degree - 1)
    errors = [float(sympy.sqrt(variance * entry)) for entry in inverse.diagonal()]
    formula = "y = c0 + " + " + ".join(f"c{k}*x^{k}" for k in range(1, degree + 1))
    problem = Regression(formula, {"x": x, "y": y}, start=[1] * (degree + 1))
    return problem, [Fraction(v.p, v.q) for v in solution], errors


def worst_error(x, solution):
    return max(abs(Fraction(float(v)) / truth - 1) for v, truth in zip(x, solution, strict=True))


@pytest.mark.parametrize(
    "case",
    [(TIMES, Y, 1), ([10**16 + 100 * i for i in range(5)], Y, 1), (YEARS, COUNTS, 5)],
)
def test_every_digit_is_reached(case):
    problem, solution, errors = polynomial(*case)
    result = minimize(problem, precision="fp128,fp64,fp64")
    assert result.success, result.message
    assert result.nit <= 20
    assert worst_error(result.x, solution) <= 2**-52
    assert validate(problem, result).holds
    np.testing.assert_allclose(problem.standard_errors(result), errors, rtol=1e-10)


def test_the_same_in_fp32():
    problem, solution, _ = polynomial(range(100000, 100005), Y, 1)
    result = minimize(problem, precision="fp64,fp32,fp32", method="gauss-newton")
    assert result.success, result.message
    assert worst_error(result.x, solution) <= 2**-23


def test_a_gradient_whose_noise_takes_half_the_digits_still_ends_the_run():
    problem, _, _ = polynomial(YEARS, COUNTS, 5)
    result = minimize(problem, precision="fp64")
    assert result.success, result.message
    assert result.nit <= 20
    assert validate(problem, result).holds
