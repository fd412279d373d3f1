"""No verdict on a logistic regression depends on one far row."""

import numpy as np
import pytest

from mpemu.analysis import validate
from mpemu.solvers import Logistic, minimize

ACCURATE = "fp128,fp64,fp64"
X, Y = [-2, -1, 0.5, 1, 2, 3, -0.5], [0, 1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(("far", "precision"), [(1e15, ACCURATE), (1e40, "fp64"), (1e15, "fp32")])
def test_a_far_row_is_no_separation(far, precision):
    problem = Logistic([[1, 0]] * 4 + [[1, 1]] * 4 + [[1, far]], [1, 0, 0, 0, 1, 1, 1, 0, 1], l2=0)
    result = minimize(problem, precision=precision)
    assert result.success, result.message
    truth = np.log(3) * np.array([-1, 2])
    np.testing.assert_allclose(np.asarray(result.x), truth, rtol=16 * result.x.format.u)


def test_a_penalised_problem_is_never_singular():
    problem = Logistic([[1, v] for v in (*X, 1e100)], [*Y, 1], l2=1)
    result = minimize(problem, precision=ACCURATE)
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x), [-0.0545224, 0.0420232], atol=5e-8)
    assert validate(problem, result).holds


def test_a_far_row_on_the_wrong_side_holds_its_coefficient_near_zero():
    problem = Logistic([[1, v] for v in (*X, 1e40)], [*Y, 0], l2=1)
    result = minimize(problem, precision=ACCURATE)
    assert result.success, result.message
    assert min(validate(problem, result).correct_digits) > 14


@pytest.mark.parametrize(
    ("rows", "labels", "status"),
    [
        ([[1, v] for v in (1, 2, 3, 4, 1e15)], [0, 0, 1, 1, 1], "no-minimum"),
        ([[1, v, v] for v in (*X, 1e15)], [*Y, 1], "singular"),
    ],
)
def test_a_far_row_hides_no_true_verdict(rows, labels, status):
    assert minimize(Logistic(rows, labels, l2=0)).status == status
