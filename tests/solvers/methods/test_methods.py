from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from support.fits import (
    LEVELS,
    START,
    TIMES,
    decay,
    decay_minimizer,
    error_in_u,
    iterates,
    rosenbrock,
)

import mpemu
from mpemu.solvers import Logistic, Objective, Regression, minimize

NEAR = [2.9, 1.25, 0.5]
ACCURATE = "fp128,fp64,fp32"
LINEAR = ["lu", "cholesky", "qr", "cg", "cg-smart", "cgls-k", "gmres-ir"]


@pytest.fixture(scope="module")
def truth():
    return decay_minimizer()


class Watched(Regression):
    """The decay fit, with a note of each call that forms second derivatives."""

    def __init__(self):
        super().__init__("y = a*exp(-b*t) + c", {"t": TIMES, "y": LEVELS}, ["a", "b", "c"])
        self.calls, self.counts = [], Counter()

    def curvature(self, x, weights, rows=None):
        self.calls.append((x.arithmetic.name, list(range(20) if rows is None else rows)))
        return super().curvature(x, weights, rows)

    def hessian(self, x):
        # Only the check of the last point asks for this, and it is no part of any step.
        self.counts["hessian"] += 1
        return decay().hessian(x)

    def gradient(self, x):
        self.counts["gradient"] += 1
        return super().gradient(x)

    def value(self, x):
        self.counts["value"] += 1
        return super().value(x)


@pytest.mark.parametrize("linear", LINEAR)
@pytest.mark.parametrize("method", ["newton", "gauss-newton", "gn-k"])
@pytest.mark.parametrize("safeguard", [True, False])
def test_every_method_converges_with_every_solver(truth, method, linear, safeguard):
    precision, start = (ACCURATE, [1, 3, 0]) if safeguard else ("fp64", NEAR)
    result = minimize(
        decay(), start, precision=precision, method=method, linear=linear, safeguard=safeguard
    )
    assert result.success, result.message
    assert error_in_u(result.x, truth) <= (2 if safeguard else 16)
    assert (result.history[-1].inner_iterations > 0) == (linear not in LINEAR[:3])


@pytest.mark.parametrize(("k", "twin"), [(0, "gauss-newton"), (1, "newton")])
@pytest.mark.parametrize("precision", ["fp64", ACCURATE, "fp32,fp16,bf16"])
def test_gn_k_spans_gauss_newton_and_newton(k, twin, precision):
    options = {"precision": precision, "safeguard": False}
    ours = minimize(decay(), NEAR, method="gn-k", k=k, **options)
    assert ours.nit > 1
    assert iterates(ours) == iterates(minimize(decay(), NEAR, method=twin, **options))


@pytest.mark.parametrize(("k", "count"), [(0, 0), (0.01, 1), (0.3, 6), (0.35, 7), (1, 20)])
def test_gn_k_evaluates_the_largest_residuals_only(k, count):
    problem = Watched()
    result = minimize(problem, NEAR, method="gn-k", k=k, safeguard=False, maxiter=3)
    assert [entry.rows for entry in result.history[1:]] == [count] * 3
    assert sum(len(rows) for _, rows in problem.calls) == 3 * count
    t, y = np.array(TIMES, dtype=float), np.array(LEVELS, dtype=float)
    for entry, (_, rows) in zip(result.history, problem.calls, strict=False):
        a, b, c = np.asarray(entry.x)
        assert rows == sorted(np.argsort(-np.abs(a * np.exp(-b * t) + c - y))[:count])


def test_k_shrinks_as_the_run_converges(truth):
    result = minimize(decay(), NEAR, precision=ACCURATE, method="gn-k", k=0.8, shrink_k=True)
    assert [entry.rows for entry in result.history[1:6]] == [16, 8, 4, 2, 1]
    assert error_in_u(result.x, truth) <= 2


def test_the_smaller_residuals_get_the_lower_precision(truth):
    problem = Watched()
    options = {"precision": ACCURATE, "method": "gn-k", "k": 0.1}
    result = minimize(problem, NEAR, tail_precision="bf16", **options)
    (high, head), (low, tail) = problem.calls[:2]
    assert (high, len(head), low, sorted(head + tail)) == ("fp64", 2, "bf16", list(range(20)))
    assert error_in_u(result.x, truth) <= 2
    assert result.nit < minimize(decay(), NEAR, **options).nit


@pytest.mark.parametrize("method", ["newton", "gauss-newton", "gn-k"])
def test_a_subsample_is_seeded(truth, method):
    def run(seed):
        return minimize(decay(), START, precision=ACCURATE, method=method, subsample=0.6, seed=seed)

    first = run(None)
    assert iterates(first) == iterates(run(first.settings.seed))
    results = run(1), run(2)
    assert iterates(results[0]) != iterates(results[1])
    assert all(result.success and error_in_u(result.x, truth) <= 8 for result in results)


@pytest.mark.parametrize("safeguard", [True, False])
def test_inexact_newton_keeps_to_eta(safeguard):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 12)) * np.logspace(-1, 1, 12)
    problem = Logistic(X, rng.random(200) < 0.5, l2=1e-3)
    result = minimize(problem, linear="cg", eta=0.1, safeguard=safeguard)
    assert result.success, result.message
    ratios = []
    for before, after in pairwise(result.history):
        g, d = np.asarray(before.gradient), np.asarray(after.step)
        if not after.damped:
            ratios.append(
                np.linalg.norm(np.asarray(problem.hessian(before.x)) @ d + g) / np.linalg.norm(g)
            )
    assert 0.01 < max(ratios) <= 0.1


@pytest.mark.parametrize("precision", ["fp32", "fp64", ACCURATE])
def test_bfgs_needs_no_second_derivatives(truth, precision):
    problem = Watched()
    result = minimize(problem, [1, 3, 0], method="bfgs", precision=precision)
    assert result.success, result.message
    assert error_in_u(result.x, truth) <= 16
    assert problem.calls == []
    assert error_in_u(minimize(rosenbrock(), method="bfgs", precision=precision).x, [1, 1]) <= 16


def test_plain_bfgs_is_the_textbook_iteration():
    problem = Objective("a^2/2 + a*b/4 + b^2/3 + b^4/10 - a", ["a", "b"])
    result = minimize(problem, [1, 1], method="bfgs", safeguard=False)

    def gradient(a, b):
        return np.array([a + b / 4 - 1, a / 4 + 2 * b / 3 + 0.4 * b**3])

    x, inverse = np.ones(2), np.eye(2)
    for entry in result.history[1:7]:
        s = -inverse @ gradient(*x)
        y = gradient(*(x + s)) - gradient(*x)
        x, V = x + s, np.eye(2) - np.outer(y, s) / (y @ s)
        inverse = V.T @ inverse @ V + np.outer(s, s) / (y @ s)
        np.testing.assert_allclose(np.asarray(entry.x), x, rtol=1e-12)
    assert result.success


@pytest.mark.parametrize("safeguard", [True, False])
def test_adamw_is_the_textbook_iteration(safeguard):
    options = {"learning_rate": 0.05, "weight_decay": 0.1, "maxiter": 30, "safeguard": safeguard}
    result = minimize(rosenbrock(), method="adamw", **options)
    x, m, v = np.array([-1.2, 1]), 0, 0
    for t in range(1, 31):
        g = np.array([-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)])
        m, v = 0.9 * m + 0.1 * g, 0.999 * v + 0.001 * g * g
        x = x - 0.05 * (m / (1 - 0.9**t) / (np.sqrt(v / (1 - 0.999**t)) + 1e-8) + 0.1 * x)
    np.testing.assert_allclose(np.asarray(result.x), x, rtol=1e-11)
    assert result.status == "max-iterations"


@pytest.mark.parametrize("size", ["1e-5", "1e4"])
def test_the_safeguard_keeps_adamw_in_the_range_of_fp16(size):
    problem = Objective(f"{size}*(a - 1)^2", ["a"])
    options = {"method": "adamw", "precision": "fp32,fp16,fp16", "learning_rate": 0.05}
    assert abs(float(minimize(problem, [2], maxiter=200, **options).x[0]) - 1) < 0.01
    assert not minimize(problem, [2], maxiter=200, safeguard=False, **options).success


def test_central_differences_with_a_given_step():
    problem = Objective("a^4", ["a"])
    result = minimize(problem, [1], gradient="central", difference_step=0.5, maxiter=0)
    assert float(result.history[0].gradient[0]) == 1.5**4 - 0.5**4
    assert float(result.gradient_at(problem, [2])[0]) == 2.5**4 - 1.5**4


@pytest.mark.parametrize(
    ("precision", "bound"), [("fp32", 1e-4), ("fp64", 1e-10), (ACCURATE, 3e-16)]
)
def test_central_differences_keep_two_thirds_of_the_digits(truth, precision, bound):
    result = minimize(decay(), START, gradient="central", precision=precision)
    assert result.success, result.message
    assert error_in_u(result.x, truth) * result.x.format.u < bound


def test_forward_differences_with_a_given_step():
    result = minimize(Objective("a^4"), [1], gradient="forward", difference_step=0.5, maxiter=0)
    assert float(result.history[0].gradient[0]) == (1.5**4 - 1) / 0.5


@pytest.mark.parametrize("precision", ["fp32", "fp64", ACCURATE])
def test_forward_differences_keep_half_the_digits(truth, precision):
    result = minimize(decay(), START, gradient="forward", precision=precision)
    assert result.success, result.message
    error = error_in_u(result.x, truth) * result.x.format.u
    assert error < 100 * result.precisions.gradient.u**0.5


def test_the_default_step_suits_a_small_parameter():
    problem = Objective("exp(1e7*a) - 2e7*a", ["a"])
    result = minimize(problem, [1e-7], gradient="central")
    assert float(result.x[0]) == pytest.approx(np.log(2) / 1e7, rel=1e-9)


def test_a_step_that_is_absorbed_is_no_success():
    result = minimize(decay(), START, gradient="central", difference_step=1e-14, precision="fp32")
    assert result.status == "stalled"
    assert "step of the differences" in result.message


def test_a_newton_step_costs_one_evaluation_of_each_kind():
    problem = Watched()
    result = minimize(problem, NEAR, precision=ACCURATE)
    assert result.success
    assert result.nit <= 5
    assert problem.counts == {"value": result.nit + 1, "gradient": result.nit + 1}
    assert len(problem.calls) == result.nit


def test_scaling_changes_no_bit_where_the_range_suffices():
    options = {"precision": ACCURATE, "linear": "cholesky"}
    plain = minimize(decay(), NEAR, safeguard=False, **options)
    assert iterates(minimize(decay(), NEAR, **options)) == iterates(plain)


def test_the_stages_of_a_stochastic_run_draw_apart_and_repeat():
    problem = decay()

    def run(seed, precision="fp16:stochastic"):
        return minimize(problem, START, precision=precision, seed=seed)

    first = run(None)
    assert iterates(run(first.settings.seed)) == iterates(first)
    assert iterates(run(1)) == iterates(run(1)) != iterates(run(2))
    assert len({stage.seed for stage in vars(first.precisions).values()}) == 4
    seeded = mpemu.Arithmetic("fp16", rounding="stochastic", seed=1)
    assert iterates(run(None, seeded)) == iterates(run(None, seeded)) == iterates(run(1))
