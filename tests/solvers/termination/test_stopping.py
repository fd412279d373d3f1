"""A run ends at its attainable accuracy, and calls nothing else a success."""

import numpy as np
import pytest
from support.fits import CONTEXT, START, decay, decay_minimizer, error_in_u, rosenbrock

from mpemu.solvers import Function, Logistic, Objective, Regression, Residuals, Status, minimize
from mpemu.solvers.testproblems import exponential

both_ways = pytest.mark.parametrize("safeguard", [True, False])
NEAR = [2.9, 1.25, 0.5]
LINE = {"x": [1, 2, 3, 4, 5], "y": ["2.1", "3.9", "6.2", "7.8", "10.1"]}


@pytest.fixture(scope="module")
def truth():
    return decay_minimizer()


@both_ways
@pytest.mark.parametrize(
    "precision",
    ["fp16", "bf16", "fp32", "fp64", "fp128", "t500", "fp32:up", "fp32:zero", "fp32:stochastic"],
)
def test_one_precision_ends_within_its_noise(truth, precision, safeguard):
    result = minimize(decay(), NEAR, precision=precision, safeguard=safeguard, seed=0)
    assert result.success, result.message
    assert error_in_u(result.x, truth) <= 16
    assert result.nit <= 12


@pytest.mark.parametrize(
    "precision",
    ["fp64,fp16,fp16", "fp64,fp32,bf16", "fp128,fp64,fp16", "fp128,fp80,fp32", "t600,t500,fp64"],
)
def test_an_accurate_gradient_gives_the_last_bit(truth, precision):
    result = minimize(decay(), START, precision=precision)
    assert result.success, result.message
    assert error_in_u(result.x, truth) <= 2


@both_ways
@pytest.mark.parametrize("gradient", ["fp16", "fp32", "fp32:stochastic"])
def test_a_coarse_gradient_sets_the_limit(truth, gradient, safeguard):
    precision = (gradient, "fp64", "fp64")
    result = minimize(decay(), NEAR, precision=precision, safeguard=safeguard, seed=0)
    assert result.success, result.message
    assert error_in_u(result.x, truth) * 2**-53 <= 16 * result.precisions.gradient.u
    assert result.nit <= 12


@pytest.mark.parametrize("scale", ["1e-900", "1e900"])
@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_values_beyond_the_range_of_float64(scale, method):
    problem = Objective(f"{scale}*(100*(b/{scale} - a^2)^2 + (1 - a)^2)", ["a", "b"])
    result = minimize(problem, ["-1.2", scale], precision="fp128", method=method)
    assert result.success, result.message
    assert abs(result.x[0] - 1) < 1e-31
    assert abs(result.history[0].f / CONTEXT.mpf(scale) - 24.2) < 1e-12


def test_errors_beyond_the_range_of_float64():
    result = minimize(Objective("a^3/3 - 2*a", ["a"]), [1], precision="t3000")
    assert result.success
    assert abs(np.ldexp(result.x[0] * result.x[0] - 2, 3000)) <= 16
    assert (
        0 < min(e.gradient_norm for e in result.history if e.gradient_norm) < CONTEXT.mpf("1e-400")
    )


@pytest.mark.parametrize("precision", ["fp32", "fp64", "fp128,fp64,fp32", "t100"])
@pytest.mark.parametrize("method", ["newton", "gauss-newton"])
def test_zero_residuals(precision, method):
    problem = Regression("y = a*b^x", {"x": [0, 1, 2, 3], "y": ["0.3", "0.51", "0.867", "1.4739"]})
    result = minimize(problem, {"a": 1, "b": 1}, precision=precision, method=method)
    assert result.success, result.message
    assert error_in_u(result.x, [CONTEXT.mpf("0.3"), CONTEXT.mpf("1.7")]) <= 8


@both_ways
@pytest.mark.parametrize("precision", ["fp32", "fp64", "t100,t60,t20"])
@pytest.mark.parametrize(
    "formula", ["a^2 + a*b + b^2/3 + a^4", "cosh(a) + cosh(a + b) - 2", "exp(a) - a + exp(b) - b"]
)
def test_a_minimiser_at_the_origin(formula, precision, safeguard):
    problem = Objective(formula, ["a", "b"])
    result = minimize(problem, [0.7, -0.3], precision=precision, safeguard=safeguard)
    assert result.success, result.message
    assert np.abs(np.asarray(result.x)).max() <= 8 * result.x.format.u
    assert result.nit <= 12


def test_the_origin_is_recognised_without_early_stop():
    problem = Objective("cosh(a) + (a + b)^2")
    assert minimize(problem, [1, 2], precision="t100,t60,t20", maxiter=20, early_stop=False).success


def test_a_small_minimiser_is_not_taken_for_zero():
    result = minimize(Objective("(a - 1e-40)^2 + a^4", ["a"]), [1])
    assert result.success
    assert float(result.x[0]) == 1e-40


def test_a_small_parameter_gets_all_its_digits():
    problem = Objective("(a - 1e9)^2 + exp(b*1e3) - 3e3*b", ["a", "b"])
    result = minimize(problem, [9e8, 0], precision="fp128,fp64,fp16")
    assert float(result.x[1]) == pytest.approx(np.log(3) / 1e3, rel=3e-16, abs=0)


@pytest.mark.parametrize("method", ["newton", "bfgs"])
@pytest.mark.parametrize("precision", ["fp64", "fp128,fp64,bf16", "fp64,fp32,bf16"])
def test_a_run_goes_on_while_one_parameter_is_gaining_digits(precision, method):
    problem = Objective("(a - 1e9)^2 + exp(b) - 3*b")
    result = minimize(problem, [9e8, 0], precision=precision, method=method)
    assert error_in_u(result.x[1:], [CONTEXT.log(3)]) <= 2


def test_a_run_that_plainly_converged_needs_no_wider_arithmetic():
    seen = set()

    def gradient(p):
        seen.add(p.arithmetic.name)
        return p * p - 2

    problem = Function(
        lambda p: np.sum(p**3 / 3 - 2 * p), 1, gradient=gradient, hessian=lambda p: np.diag(2 * p)
    )
    assert minimize(problem, [1], precision="fp64,fp32,fp32").success
    assert seen == {"fp64"}
    assert minimize(problem, [1], precision="fp32").success
    assert "fp128" in seen


@pytest.mark.parametrize("options", [{}, {"safeguard": False}, {"method": "bfgs"}])
@pytest.mark.parametrize(("precision", "large"), [("fp64", 1e20), ("fp32", 1e9), ("bf16", 512)])
def test_a_large_parameter_does_not_hide_the_error_of_a_small_one(precision, large, options):
    problem = Objective(f"(a - {large})^2 + exp(b) - 2*b")
    result = minimize(problem, [large, 5], precision=precision, **options)
    assert result.success, result.message
    assert float(result.x[1]) == pytest.approx(np.log(2), rel=result.x.format.u**0.5)


@pytest.mark.parametrize(
    ("terms", "start", "solution"),
    [
        ("exp(b) - 2*b", [30], [np.log(2)]),
        (
            "(1.5 - b*(1 - c))^2 + (2.25 - b*(1 - c^2))^2 + (2.625 - b*(1 - c^3))^2",
            [1, 1],
            [3, 0.5],
        ),
    ],
)
def test_a_large_parameter_does_not_make_the_others_look_flat(terms, start, solution):
    result = minimize(Objective(f"(a - 1e20)^2 + {terms}"), [1e20, *start])
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x[1:]), solution, rtol=2**-26)


def test_a_parameter_that_leaves_zero_and_returns_needs_no_relative_accuracy():
    problem = Objective("exp(a) - 3*a + b^2 + b^3/10 + c^2 + c*b")
    result = minimize(problem, [0, 1, 0], method="bfgs")
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x), [np.log(3), 0, 0], rtol=0, atol=2**-50)


def test_a_fit_on_a_large_offset_finds_its_other_parameters():
    t = np.linspace(0, 3, 30)
    problem = Regression("y = c + a*exp(-b*t)", {"t": t, "y": 1e7 + 3 * np.exp(-1.3 * t)})
    result = minimize(problem, [1e7, 1, 4], precision="fp64,fp32,fp32")
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x), [1e7, 3, 1.3], rtol=2**-12)


def test_a_small_parameter_that_cannot_move_is_named():
    problem = Objective("(a - 1e20)^2 + 100*(c - b^2)^2 + (1 - b)^2", ["a", "b", "c"])
    result = minimize(problem, [9e19, -1.2, 1], method="bfgs")
    assert result.status is Status.STALLED
    assert "steps of b" in result.message


def test_a_parameter_that_noise_spoils_is_named():
    problem = Objective("(a - 1e9)^2 + ((b + 1e8) - 1e8 - 8)^2")
    result = minimize(problem, [9e8, 5], precision="fp32")
    assert result.message.endswith(f"b is off by about {abs(float(result.x[1]) - 8):.2g}.")


def test_a_gradient_that_cancels_to_zero_is_no_success():
    problem = Objective("((a + 1e8) - 1e8 - 8)^2 + (b - 1)^2 + exp(b)")
    result = minimize(problem, [5, 0], precision="fp32")
    assert result.status is Status.STALLED
    assert "no correct digit" in result.message


def test_differences_that_vanish_in_a_large_f_are_not_taken_for_a_singular_problem():
    brown = Objective("(a - 1e6)^2 + (b - 2e-6)^2 + (a*b - 2)^2")
    result = minimize(brown, [1, 1], precision="fp32", gradient="central")
    assert result.status is Status.STALLED
    assert "step of the differences" in result.message


def test_differences_that_step_over_a_peak_are_no_success():
    t = np.linspace(-3, 3, 13)
    problem = Regression("y = exp(-(t - a)^2)", {"t": t + 1e6, "y": np.exp(-t * t)})
    result = minimize(problem, [1e6 + 0.5], precision="fp32", gradient="central")
    assert result.status is Status.STALLED
    assert "step of the differences" in result.message


@pytest.mark.parametrize(
    ("function", "start", "precision"),
    [
        (lambda p: (p[0] - 1) ** 3, 1, "fp128,fp64,fp64"),
        (lambda p: abs(p[0] - 1) + p[0] ** 2 / 10, 3, "fp32"),
        (lambda p: np.sqrt(abs(p[0] - 1)), 1, "fp128,fp64,fp64"),
    ],
)
@pytest.mark.parametrize("derivatives", ["automatic", "differences"])
@pytest.mark.filterwarnings("ignore:derivatives of the value function")
def test_curvature_that_only_differences_show_is_no_success(
    function, start, precision, derivatives
):
    problem = Function(function, 1, derivatives=derivatives)
    assert not minimize(problem, [start], precision=precision).success


def test_differences_do_not_hide_a_redundant_parameter():
    t = np.linspace(0, 3, 12)
    y = 3 * np.exp(-1.3 * t) + 0.05 * np.sin(40 * t)
    problem = Residuals(lambda p: p[0] * p[1] * np.exp(-p[2] * t) - y, 3, derivatives="differences")
    assert minimize(problem, [0.9, 0.3, 2], precision="fp128").status is Status.SINGULAR


def test_a_start_at_the_minimiser_takes_no_step():
    result = minimize(rosenbrock(), [1, 1])
    assert (result.status, result.nit) == ("converged", 0)


@pytest.mark.parametrize("start", [[0, 0], [1e-3, 1e-3], [1e6, -1e6]])
def test_a_linear_fit_takes_one_step_from_anywhere(start):
    result = minimize(Regression("y = a + b*x", LINE, ["a", "b"]), start)
    assert result.success
    np.testing.assert_allclose(np.asarray(result.history[1].x), [0.05, 1.99], atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "word"), [("a^2 - b^2 + b^4", "saddle"), ("cos(a) + cos(b)", "maximum")]
)
@pytest.mark.parametrize("start", [[0, 0], [0.3, 0], [0.1, 0.1]])
def test_saddles_and_maxima(formula, word, start):
    problem = Objective(formula, ["a", "b"])
    plain = minimize(problem, start, safeguard=False)
    assert plain.status is Status.SADDLE
    assert word in plain.message
    for method in ("newton", "bfgs"):
        safe = minimize(problem, start, method=method)
        assert safe.success, safe.message
        assert float(safe.fun) == pytest.approx(-0.25 if word == "saddle" else -2)


@both_ways
@pytest.mark.parametrize("precision", ["fp32", "fp64", "fp128,fp64,fp64"])
@pytest.mark.parametrize("formula", ["a^3", "(a - 1)^3", "a^3 - 3*a^2 + 3*a - 1", "(a - 0.1)^5"])
def test_an_inflection_is_no_minimum(formula, precision, safeguard):
    result = minimize(Objective(formula, ["a"]), [2], precision=precision, safeguard=safeguard)
    assert not result.success


@both_ways
@pytest.mark.parametrize("precision", ["fp32", "fp64", "fp128,fp64,fp32"])
@pytest.mark.parametrize("method", ["newton", "gauss-newton"])
@pytest.mark.parametrize("model", ["(a + b)*x", "a*b*x", "a*x + 0*b", "a*exp(b)*x"])
def test_a_redundant_parameter_is_named(model, method, precision, safeguard):
    problem = Regression(f"y = {model}", LINE, ["a", "b"])
    result = minimize(problem, [1.7, 0.6], precision=precision, method=method, safeguard=safeguard)
    assert not result.success
    if safeguard:
        assert result.status is Status.SINGULAR, result.message
        assert "rank-deficient" in result.message
        assert ("along b" if "0*b" in model else "a and b") in result.message
        assert float(result.fun) == pytest.approx((220.91 - 110.2**2 / 55) / 2, rel=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        Objective("(a^2 + b^2 - 2)^2", ["a", "b"]),
        Objective("0*a + 0*b + 1", ["a", "b"]),
        Regression("y = a + b*x", {"x": [3], "y": [1]}),
        Function(lambda p: (p[0] * p[1] - 3) ** 2 + 1, 2),
        Residuals(lambda p: np.exp(p[0] + p[1]) - p.arithmetic.array([2, 3]), 2),
    ],
)
def test_other_singular_problems(problem):
    assert minimize(problem, [0.7, 1.9]).status is Status.SINGULAR


@both_ways
@pytest.mark.parametrize("precision", ["fp16", "fp64"])
@pytest.mark.parametrize("loss", ["cross-entropy", "squared"])
def test_separable_classes(loss, precision, safeguard):
    problem = Logistic([-2, -1, 1, 2], [0, 0, 1, 1], l2=0, loss=loss)
    result = minimize(problem, precision=precision, safeguard=safeguard)
    assert result.status is Status.NO_MINIMUM
    assert "separable" in result.message
    assert result.nit <= 16


def test_no_precision_is_raised_for_separable_classes():
    problem = Logistic([-2, -1, 1, 2], [0, 0, 1, 1], l2=0)
    result = minimize(problem, precision="e4m3", raise_precision=True)
    assert (result.status, result.raises) == (Status.NO_MINIMUM, ())


@pytest.mark.parametrize("formula", ["a", "-a^2", "exp(-a)", "1 + exp(-a)", "1/a", "-log(a)"])
def test_functions_without_a_minimum(formula):
    result = minimize(Objective(formula, ["a"]), [1])
    assert result.status is Status.NO_MINIMUM, result.message


@both_ways
def test_an_invalid_operation_is_named(safeguard):
    result = minimize(
        Regression("y = log(a*x)", {"x": [1, 2], "y": [0, 1]}), [-1], safeguard=safeguard
    )
    assert (result.status, result.nit) == (Status.INVALID, 0)
    assert "log" in result.message


@both_ways
@pytest.mark.parametrize("name", ["fp16", "e4m3"])
def test_an_overflow_is_named_with_its_format(name, safeguard):
    problem = Regression("y = exp(a*x)", {"x": [12], "y": [1]})
    result = minimize(problem, [1], precision=name, safeguard=safeguard)
    assert result.status is Status.OVERFLOW
    assert f"gradient precision {name}" in result.message
    assert "overflow" in result.message


@pytest.mark.parametrize(
    ("precision", "start", "stage"),
    [
        ("fp64,fp16,fp64", 1e6, "working"),
        ("fp64,fp16,fp64", 1, "Hessian's"),
        ("fp64,fp64,fp16", 1, "linear"),
    ],
)
def test_an_overflow_is_named_with_its_stage(precision, start, stage):
    problem = Objective("1e6*(a - 3)^2", ["a"])
    result = minimize(problem, [start], precision=precision, safeguard=False)
    assert result.status is Status.OVERFLOW
    assert f"{stage} precision fp16" in result.message


def test_a_step_out_of_the_domain():
    problem = Objective("a - log(a)", ["a"])
    plain = minimize(problem, [5], safeguard=False)
    assert plain.status is Status.INVALID
    assert float(plain.x[0]) == 5
    assert float(minimize(problem, [5]).x[0]) == pytest.approx(1, rel=1e-15)


def test_a_wrong_gradient_stalls():
    problem = Function(lambda p: p @ p, 2, gradient=lambda p: 2 * p - 6)
    result = minimize(problem, [1, 1])
    assert result.status is Status.STALLED
    assert "gradient is right" in result.message


@pytest.mark.parametrize("precision", ["fp16", "fp64"])
@pytest.mark.parametrize(
    ("term", "status"),
    [("a^2 - abs(a)", "saddle"), ("min((a-1)^2, (a+1)^2)", "saddle"), ("a^2+abs(a)", "converged")],
)
def test_a_start_on_a_kink_is_a_minimum_only_in_a_valley(term, status, precision):
    problem = Objective(f"{term} + exp(b) - 2*b", ["a", "b"])
    assert minimize(problem, [0, 1], precision=precision).status == status


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
def test_plain_solvers_refuse_negative_curvature(linear):
    result = minimize(Objective("cos(a)", ["a"]), [0.5], linear=linear, safeguard=False)
    assert not result.success
    assert "negative curvature" in result.message


def test_a_large_sample_of_the_noise_does_not_excuse_newtons_remainder():
    calls = []

    def gradient(p):
        calls.append(p.format.t)
        g = np.exp(p) - 2
        # At the first iterate, the noise happens to cancel the gradient.
        return g / 1000 if calls.count(38) == 2 and calls[-1] == 38 else g

    problem = Function(
        lambda p: np.sum(np.exp(p) - 2 * p),
        1,
        gradient=gradient,
        hessian=lambda p: np.diag(np.exp(p)),
    )
    result = minimize(problem, [np.log(2) + 4e-5], precision="t38,fp64,fp64", safeguard=False)
    assert result.success
    assert abs(float(result.x[0]) - np.log(2)) < 2**-35


@pytest.mark.parametrize("method", ["gauss-newton", "bfgs", "adamw"])
def test_a_run_cut_short_far_away_needs_no_hessian_and_no_wider_arithmetic(method):
    t, seen = np.linspace(0, 3, 12), []

    def residuals(p):
        seen.append(p.arithmetic.name)
        return p[0] * np.tanh(p[1] * t + p[2]) - np.sin(t)

    def jacobian(p):
        slope = p[0] / np.cosh(p[1] * t + p[2]) ** 2
        return np.stack([np.tanh(p[1] * t + p[2]), slope * t, slope], axis=1)

    problem = Residuals(residuals, 3, jacobian=jacobian, curvature=lambda *_: 1 / 0)
    assert minimize(problem, [3, 2, 1], method=method, maxiter=3).status == "max-iterations"
    assert set(seen) == {"fp64"}


def test_gtol_ends_a_run_sooner():
    full, early = minimize(rosenbrock()), minimize(rosenbrock(), gtol=1e-2)
    assert early.success
    assert early.nit < full.nit
    assert [e.gradient_norm <= 1e-2 for e in early.history] == [False] * early.nit + [True]


def test_gtol_accepts_a_valley_but_no_saddle():
    assert minimize(Objective("(a*b - 2)^2"), [1, 3], gtol=1e-8).success
    assert minimize(Objective("(a*b)^2"), [1e-9, 2], gtol=1e-8).nit == 0
    saddle = Objective("a^2 - b^2 + b^4")
    assert minimize(saddle, [1, 0], gtol=1e-8, safeguard=False).status == "saddle"
    assert float(minimize(saddle, [0, 0], gtol=1e-8).fun) == pytest.approx(-0.25)


def test_gtol_is_not_met_by_a_gradient_that_cancels_to_zero():
    problem = Objective("((a + 1e8) - 1e8 - 8)^2")
    assert not minimize(problem, [5], precision="fp32", gtol=1e-3).success


def test_a_run_that_is_cut_short():
    result = minimize(rosenbrock(), maxiter=3)
    assert (result.status, result.nit, result.success) == ("max-iterations", 3, False)


@both_ways
def test_without_early_stop_the_plateau_is_recorded(truth, safeguard):
    result = minimize(decay(), NEAR, maxiter=30, early_stop=False, safeguard=safeguard)
    assert (result.status, result.nit) == ("converged", 30)
    assert max(error_in_u(entry.x, truth) for entry in result.history[8:]) <= 16


def test_plain_newton_diverges_where_the_safeguard_does_not():
    problem = Objective("sqrt(1 + a^2)", ["a"])
    assert minimize(problem, [3], safeguard=False).status is Status.DIVERGED
    safe = minimize(problem, [3])
    assert (safe.status, float(safe.x[0])) == ("converged", 0)


def test_powells_singular_function_is_named_without_a_crawl():
    problem = Objective("(a + 10*b)^2 + 5*(c - d)^2 + (b - 2*c)^4 + 10*(a - d)^4")
    result = minimize(problem, [3, -1, 0, 1])
    assert result.success
    assert "degenerate" in result.message
    assert np.abs(np.asarray(result.x)).max() < 1e-7
    assert result.nit < 150


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {"precision": "fp64,fp16,bf16", "method": "bfgs"}),
        (1, {"precision": "fp16,fp32,e4m3", "gradient": "central"}),
    ],
)
def test_small_steps_or_a_noisy_gradient_far_from_the_minimum_are_no_success(seed, options):
    assert minimize(exponential(seed=seed), **options).status is Status.STALLED


@pytest.mark.parametrize(
    ("x0", "t", "mode"),
    [([1, 0.4, 0.4], 42, "odd"), ([0, 0, 0], 37, "nearest"), ([1, 0.5, 0.5], 24, "nearest")],
)
def test_a_cycle_within_the_noise_has_converged(x0, t, mode):
    problem = Objective("exp(a) - pi*a + 100*(b - a^2/3)^2 + log(1 + (c - b)^2)")
    result = minimize(problem, x0, precision=(f"t{t}:{mode}", "fp64", "fp64"))
    a = np.log(np.pi)
    assert result.success
    assert abs(np.asarray(result.x) - [a, a**2 / 3, a**2 / 3]).max() < 2.0**-t
