"""Each device of the trust region has a problem here that needs it."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from mpemu.solvers import Objective, Regression, Residuals, minimize


def test_the_geodesic_correction_follows_a_curved_valley():
    valley = Residuals(lambda p: np.stack([100 * (p[1] - p[0] ** 2), 1 - p[0]]), 2)
    result = minimize(valley, [-1.2, 1], method="gauss-newton")
    assert result.success, result.message
    assert result.nit <= 10  # 42 without the correction


@pytest.mark.parametrize("precision", ["fp32", "fp64"])
def test_the_gradient_rates_a_step_where_f_is_a_difference_of_large_terms(precision):
    problem = Objective("(100*(b - a*a)^2 + (1 - a)^2 + 1e4) - 1e4", ["a", "b"])
    result = minimize(problem, [3, 1], precision=precision)
    assert result.success, result.message


def test_a_tighter_eta_at_the_end_lets_cg_solve_an_ill_conditioned_fit():
    x = [Fraction(i, 12) for i in range(13)]
    model = "y = " + " + ".join(f"c{i}*x^{i}" for i in range(1, 7)) + " + c0"
    problem = Regression(model, {"x": x, "y": [sum(v**i for i in range(7)) for v in x]})
    result = minimize(problem, [0] * 7, precision="fp32", linear="cg", eta=0.1)
    assert result.success, result.message


def test_extrapolation_follows_a_valley_that_takes_over_a_thousand_steps_without_it():
    result = minimize(Objective("1e8*(b - a*a)^2 + (1 - a)^2", ["a", "b"]), [-1.2, 1], maxiter=400)
    assert result.success, result.message
    assert "extrapolation" in {entry.kind for entry in result.history}
    for before, after in pairwise(result.history):
        assert (before.x + after.step == after.x).all()
        assert after.kind != "extrapolation" or after.f <= before.f
