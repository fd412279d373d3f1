import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest

import mpemu
from mpemu.analysis import read_table, validate
from mpemu.solvers import Function, Logistic, Objective, Regression, Residuals, minimize
from mpemu.solvers.testproblems import exponential

XS = ["0.1", "0.7", "1.3", "2.2", "3.1", "4.5"]
YS = ["2.31", "1.52", "1.09", "0.58", "0.37", "0.12"]
DATA = {"x": XS, "y": YS}


def decay():
    return Regression("y = a*exp(-b*x)", DATA, parameters=["a", "b"])


def line():
    return Regression("y = a + b*x", DATA, parameters=["a", "b"])


def exact(value):
    return Fraction(*map(int, mpmath.libmp.to_rational(value._mpf_)))


def line_solution():
    x, y = [Fraction(v) for v in XS], [Fraction(v) for v in YS]
    n, sx, sy = len(x), sum(x), sum(y)
    slope = (n * np.dot(x, y) - sx * sy) / (n * np.dot(x, x) - sx * sx)
    return (sy - slope * sx) / n, slope, np.array([[n, sx], [sx, np.dot(x, x)]])


def checked(problem, start, **options):
    return validate(problem, minimize(problem, start, **options))


def assumption(check, name):
    return next(a for a in check.assumptions if a.name == name)


def test_every_figure_matches_rational_arithmetic_on_a_line():
    result = minimize(line(), [0, 0], precision=("fp64", "fp32", "fp32"))
    check = validate(line(), result)
    *solution, H = line_solution()
    for found, true in zip(check.x_star, solution, strict=True):
        assert abs(exact(found) / true - 1) < 1e-28
    miss = np.array([exact(v) for v in result.x.to_mpmath()]) - solution
    size, (least, most) = math.hypot(*solution), np.linalg.eigvalsh(H.astype(float))
    assert check.error == pytest.approx(math.hypot(*miss) / size, rel=1e-12, abs=0)
    assert check.gradient_norm == pytest.approx(math.hypot(*(H @ miss)), rel=1e-12, abs=0)
    assert check.kappa == pytest.approx(most / least, rel=1e-12)
    assert check.lim_acc == pytest.approx(check.psi / least / size + 2**-24, rel=1e-12, abs=0)
    assert check.lim_g == pytest.approx(check.psi + 2**-24 * most * size, rel=1e-12, abs=0)
    assert check.error_ratio == pytest.approx(check.error / check.lim_acc)
    assert 2**-56 < check.psi < 2**-46
    assert check.lipschitz == 0
    assert check.holds and check.assumptions_met


@pytest.mark.parametrize(
    ("precision", "stage"),
    [
        (("fp128", "fp64", "fp32"), "working"),
        (("fp64", "fp32", "fp16"), "working"),
        (("fp32", "fp64", "fp32"), "gradient"),
        (("bf16", "fp32", "fp32"), "gradient"),
        (("fp32:stochastic", "fp64", "fp32"), "gradient"),
        (("fp64", "fp16:down", "fp16"), "working"),
        (("t400", "t300", "fp64"), "working"),
    ],
)
def test_the_limits_hold_and_name_the_binding_precision(precision, stage):
    result = minimize(decay(), [2, 0.5], precision=precision, seed=1)
    check = validate(decay(), result)
    assert check.holds
    assert check.limited_by == stage
    assert getattr(result.precisions, stage).name in check.explanation
    for predicted, correct in zip(check.predicted_digits, check.correct_digits, strict=True):
        assert predicted - 0.7 < correct < predicted + 3
    assert check.reference_bits > 2 * result.precisions.gradient.format.t
    assert validate(decay(), result).to_dict() == check.to_dict()


def test_a_small_parameter_inherits_the_storage_error_of_a_large_one():
    problem = exponential()
    check = checked(problem, problem.start, precision="fp64,t12,fp32")
    assert check.holds and check.limited_by == "working"
    assert check.predicted_digits[0] < check.predicted_digits[1] - 1
    assert check.correct_digits[0] > check.predicted_digits[0] - 0.7


def test_psi_includes_the_truncation_error_of_differences():
    # The central difference of a^3 is too large by exactly h^2.
    problem = Objective("a^3 - 3*a")
    check = checked(problem, [1.2], precision="fp64", gradient="central", difference_step=2**-10)
    assert check.psi == pytest.approx(2**-20, rel=1e-4)
    assert check.error == pytest.approx(2**-20 / 6, rel=1e-3)
    assert check.holds and "differences" in check.explanation


@pytest.mark.parametrize("precision", ["fp16,fp32,bf16", "fp64:zero"])
def test_psi_is_sampled_past_a_plateau_of_the_computed_gradient(precision):
    # x* is 1e-5, so a few of its ulps do not change exp(a) at all.
    check = checked(Objective("exp(a) - 1.00001*a"), [1], precision=precision)
    u = mpemu.get_arithmetic(precision.split(",")[0]).format.u
    assert check.holds and u / 4 < check.psi < 4 * u


@pytest.mark.parametrize("precision", ["fp64", "fp128"])
def test_psi_is_not_sampled_on_the_grid_of_the_differences(precision):
    problem = Objective("log(1 + (c - 1e-3)^2)")
    check = checked(problem, [0.5], precision=precision, gradient="central")
    assert check.holds and check.psi > mpemu.get_format(precision).u ** (2 / 3) / 10


def test_holds_turns_false_when_a_run_is_cut_short():
    whole, short = checked(decay(), [1, 1]), checked(decay(), [1, 1], maxiter=2)
    assert whole.holds and not short.holds
    assert short.error_ratio > 1e6 and short.gradient_ratio > 1e6
    assert short.limited_by == "iteration" and "cut short" in short.explanation
    assert not assumption(short, "finished").met
    assert max(abs(short.x_star - whole.x_star)) < 1e-25


class Corrupted(Regression):
    def gradient(self, x):
        return super().gradient(x) + 1e-9


def test_holds_turns_false_when_the_gradient_is_corrupted():
    corrupted = Corrupted("y = a*exp(-b*x)", DATA, parameters=["a", "b"])
    result = minimize(corrupted, [2, 0.5], safeguard=False, maxiter=20)
    against_true, against_itself = validate(decay(), result), validate(corrupted, result)
    for check in (against_true, against_itself):
        assert not check.holds
        assert check.gradient_norm == pytest.approx(2**0.5 * 1e-9, rel=1e-4, abs=0)
        assert check.psi < 1e-13
    assert "not the derivative" in against_itself.explanation


def test_a_low_linear_precision_is_blamed():
    problem = Objective("(a + b - 2)^2 + 1e-5*(a - b)^2")
    check = checked(problem, [3, 0], precision=("fp64", "fp64", "bf16"), maxiter=5)
    assert not check.holds and check.limited_by == "linear"
    assert not assumption(check, "backward-error").met


@pytest.mark.parametrize(
    ("formula", "start", "words"),
    [
        ("a^2 - b^2", [1, 1], "saddle"),
        ("a*b + a^4", [0, 0], "saddle"),
        ("cos(a) - b^2", [0.1, 0.1], "maximum"),
        ("(a + b - 1)^2", [3, 1], "singular"),
        ("(a*b - 2)^2", [1.1, 2], "singular"),
        ("(a - 1)^4 + b^2", [2, 1], "singular"),
        ("exp(-a) + b^2", [0, 1], "keeps falling"),
        ("log(a) + b^2", [-1, 1], "not finite"),
        ("sqrt(a) + b^2", [-1, 1], "not finite"),
        ("abs(a) + a^2 + b^2", [1, 1], "No minimiser"),
    ],
)
def test_no_minimiser_is_stated_plainly(formula, start, words):
    check = checked(Objective(formula), start, safeguard=False, maxiter=30)
    assert check.x_star is None and not check.holds and not check.assumptions_met
    assert words in check.explanation
    assert math.isnan(check.lim_acc) and math.isnan(check.error)
    json.dumps(check.to_dict(history=True), allow_nan=False)


def test_separable_classes_have_no_minimiser():
    check = checked(Logistic([[-2], [-1], [1], [2]], [0, 0, 1, 1]), [0], maxiter=20)
    assert not check.holds and "separable" in check.explanation


@pytest.mark.parametrize(
    ("problem", "start"),
    [
        (Objective("cosh(a) + (a + b)^2"), [1, 2]),
        (Regression("y = a*x", {"x": ["0.1", "0.2", "0.3"], "y": ["0.7", "0.1", "-0.3"]}), [1]),
    ],
)
def test_errors_are_absolute_where_the_minimiser_is_zero(problem, start):
    result = minimize(problem, start)
    check = validate(problem, result)
    assert not any(check.x_star) and not check.relative
    assert check.error == pytest.approx(math.hypot(*np.asarray(result.x)), rel=1e-12, abs=0)
    assert check.holds and check.lim_acc < 1e-14


def test_a_zero_component_is_found_and_a_tiny_one_is_kept():
    problem = Regression("y = a + b*x", {"x": ["0.1", "0.2", "0.7"], "y": ["0.3", "0.6", "2.1"]})
    check = checked(problem, [1, 1])
    assert check.x_star[0] == 0 and abs(check.x_star[1] - 3) < 1e-28
    assert check.holds and min(check.correct_digits) > 14
    tiny = checked(Objective("(a - 1)^2 + (b - 1e-200)^2"), [0, 0]).x_star[1]
    assert abs(exact(tiny) * 10**200 - 1) < 1e-25


def test_figures_beyond_float64_stay_finite():
    problem = Objective("1e3000*(a - 1e-2000/3)^2 + (b - 1e-2000/7)^2")
    check = checked(problem, ["1e-2000", "1e-2000"], precision="fp128")
    assert check.holds and min(check.correct_digits) > 33
    assert abs(check.kappa / mpmath.mpf("1e3000") - 1) < 1e-12
    assert json.loads(json.dumps(check.to_dict(history=True)))["kappa"].endswith(("+3000", "+2999"))


def test_the_reference_rises_until_cancellation_is_gone():
    check = checked(Objective("((a + 1e50) - 1e50 - 1/3)^2 + a^2"), [1], maxiter=5)
    assert abs(exact(check.x_star[0]) * 6 - 1) < 1e-25
    assert check.reference_bits > 192


@pytest.mark.parametrize(
    ("formula", "precision", "stage"),
    [("(a - 1e6)^2/1e6", "fp64,fp16,fp16", "working"), ("(a*1e5 - 1e5)^2", "fp16", "gradient")],
)
def test_limits_that_overflow_do_not_hold(formula, precision, stage):
    check = checked(Objective(formula), [2], precision=precision)
    assert not check.holds and check.limited_by == stage
    assert not assumption(check, "range").met
    json.dumps(check.to_dict(history=True), allow_nan=False)


def test_user_functions_get_the_minimiser_of_their_formula():
    def residuals(p):
        return p[0] * np.exp(-p[1] * p.arithmetic.array(XS)) - p.arithmetic.array(YS)

    expected = checked(decay(), [2, 0.5])
    for problem in (Residuals(residuals, 2), Function(lambda p: (residuals(p) ** 2).sum() / 2, 2)):
        check = checked(problem, [2, 0.5])
        assert max(abs(check.x_star - expected.x_star)) < 1e-25
        assert check.kappa == pytest.approx(expected.kappa, rel=1e-12)
        assert check.holds


def test_an_approximate_hessian_does_not_enter_the_reference():
    problem = Function(
        lambda p: p[0] ** 2 + 2 * (p[1] - 1) ** 2,
        2,
        gradient=lambda p: [2 * p[0], 4 * (p[1] - 1)],
        hessian=lambda p: 4 * np.eye(2),
    )
    assert checked(problem, [1, 0]).kappa == pytest.approx(2, rel=1e-12)


def test_steps_match_the_closed_form():
    # f = exp(a) - 2a has H = exp(a) = L_H, and x* = log 2.
    result = minimize(Objective("exp(a) - 2*a"), [0.75], precision=("fp128", "fp64", "fp16"))
    check = validate(Objective("exp(a) - 2*a"), result)
    assert 2 <= check.lipschitz <= 2 * math.exp(1 / 8)
    first, a, u = check.steps[0], 0.75, 2**-53
    d, g = float(result.history[1].step[0]), math.exp(a) - 2
    assert first.phi == pytest.approx(abs(1 + g / (math.exp(a) * d)), rel=1e-8)
    assert first.nu == pytest.approx(first.phi)
    assert first.mu == pytest.approx(check.lipschitz / 2 * (a - math.log(2)))
    assert first.rate == pytest.approx((a + d - math.log(2)) / (a - math.log(2)))
    assert first.gradient_condition == pytest.approx(math.exp(a) * a / g)
    rest = (first.mu / 2 + 2 * u) / (1 - first.mu)
    assert first.contraction == pytest.approx((first.nu + rest) / (1 - first.nu))
    assert len(check.errors) == len(check.gradient_norms) == len(check.steps) + 1
    assert (check.errors[-1], check.gradient_norms[-1]) == (check.error, check.gradient_norm)
    assert check.gradient_norms[0] == pytest.approx(g)


def test_the_contraction_factor_bounds_the_observed_rate():
    check = checked(decay(), [2.4, 0.65], precision=("fp128", "fp64", "bf16"), safeguard=False)
    assert check.steps[-2].contraction < 1
    for step in check.steps:
        i = step.iteration
        assert check.errors[i + 1] <= step.contraction * check.errors[i] + 4 * check.lim_acc


def test_a_start_outside_the_neighbourhood_is_reported():
    check = checked(Objective("sqrt(1 + (a - 1)^2)"), [1.9], safeguard=False, maxiter=1)
    found = assumption(check, "neighbourhood")
    assert not found.met and found.evidence == "sampled" and found.equation == "3.6"


@pytest.mark.parametrize(("eta", "met"), [(0.1, True), (0.5, False)])
def test_eta_is_compared_with_a_seventh(eta, met):
    found = assumption(checked(decay(), [2, 0.5], linear="cg", eta=eta), "forcing-term")
    assert (found.met, found.bound) == (met, 1 / 7) and found.value >= eta


@pytest.mark.parametrize(("options", "left_out"), [({}, 6), ({"k": 0.5}, 3), ({"k": 1.0}, 0)])
def test_discarded_curvature_matches_numpy(options, left_out):
    check = checked(decay(), [2, 0.5], method="gn-k" if options else "gauss-newton", **options)
    (a, b), x, y = check.x_star.astype(float), np.array(XS, float), np.array(YS, float)
    e = np.exp(-b * x)
    r, J = a * e - y, np.c_[e, -a * x * e]
    terms = r * np.array([[0 * x, -x * e], [-x * e, a * x * x * e]])
    S = terms[:, :, np.argsort(abs(r))[:left_out]].sum(axis=2)
    found = assumption(check, "discarded-curvature")
    assert found.value == pytest.approx(np.linalg.norm(S, 2), rel=1e-9)
    assert found.bound == pytest.approx(np.linalg.eigvalsh(J.T @ J)[0], rel=1e-9)
    assert found.met and found.equation == ("4.6" if options else "3.27")


def test_adamw_is_outside_the_theorems():
    check = checked(decay(), [2, 0.5], method="adamw", maxiter=10)
    assert not assumption(check, "newton-type").met and not check.holds


@pytest.mark.parametrize("loss", ["cross-entropy", "squared"])
def test_the_logistic_minimiser_is_stationary_for_mpfr(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 3)) * [1e-3, 1, 1e3]
    y = rng.random(60) < 1 / (1 + np.exp(-X[:, 1]))
    check = checked(Logistic(X, y, "1e-4", loss), [0, 0, 0], precision="fp128,fp64,fp32")
    with gmpy2.context(precision=400):
        theta = np.array([gmpy2.mpfr(gmpy2.mpq(exact(v))) for v in check.x_star])
        p = np.array([1 / (1 + gmpy2.exp(-z)) for z in X.astype(object) @ theta])
        miss = p - y.astype(int)
        slopes = miss * p * (1 - p) if loss == "squared" else miss
        g = slopes @ X.astype(object) / 60 + theta / 10000
        losses = miss**2 / 2 if loss == "squared" else [-gmpy2.log(1 - abs(m)) for m in miss]
        f = sum(losses) / 60 + theta @ theta / 20000
    assert max(abs(g)) < 1e-42
    assert check.loss == pytest.approx(float(f), rel=1e-15)
    assert check.holds and 0 < check.psi < 1e-29


@pytest.mark.parametrize("stop", [{"gtol": 1e-2}, {"maxiter": 2}])
def test_a_run_that_is_told_to_stop_early_is_not_said_to_refute_the_limits(stop):
    check = checked(decay(), [2, 1], **stop)
    assert not check.holds and str(check).startswith("The limits were not reached. The run")


@pytest.mark.parametrize("precision", ["fp128,fp64,fp64", "fp64"])
def test_the_shortcuts_for_many_rows_agree_with_mpfr(precision):
    x = np.linspace(0, 4, 2500)
    y = 2 * np.exp(-0.7 * x) + 0.01 * np.random.default_rng(0).standard_normal(len(x))
    check = checked(Regression("y = a*exp(-b*x)", {"x": x, "y": y}), [2, 1], precision=precision)
    with gmpy2.context(precision=400):
        a, b = (gmpy2.mpfr(gmpy2.mpq(exact(v))) for v in check.x_star)
        x, y = x.astype(object), y.astype(object)
        e = np.array([gmpy2.exp(-b * t) for t in x])
        g = (a * e - y) @ np.c_[e, -a * x * e]
    u = 2.0 ** (-113 if "fp128" in precision else -53)
    assert max(abs(g)) < 1e-41
    assert check.holds and u / 10 < check.psi < 2500 * u


def australian(data_dir, standardize):
    table = np.loadtxt(data_dir / "australian.dat")
    X = table[:, :-1]
    return ((X - X.mean(axis=0)) / X.std(axis=0) if standardize else X), table[:, -1]


def mushroom(data_dir, _):
    table = np.loadtxt(data_dir / "mushroom.csv", dtype=str, delimiter=",", skiprows=1)
    columns = [column[:, None] == np.unique(column) for column in table.T[1:]]
    return np.hstack(columns), table[:, 0] == "p"


@pytest.mark.parametrize(
    ("load", "standardize", "loss", "kappa", "tolerance"),
    [
        (australian, True, 0.308807585903484, 49, 0.5),
        (australian, False, 0.333930731197974, 5.8e6, 5e4),
        (mushroom, False, 0.0114959835793406, 426, 0.5),
    ],
)
def test_losses_and_conditions_of_the_uci_data(data_dir, load, standardize, loss, kappa, tolerance):
    problem = Logistic(*load(data_dir, standardize), l2="1e-4")
    check = checked(problem, problem.start, precision="fp128,fp64,fp32")
    assert check.loss == pytest.approx(loss, rel=1e-14, abs=0)
    assert check.kappa == pytest.approx(kappa, abs=tolerance)
    assert check.holds


def test_misra1a(data_dir):
    table = read_table(data_dir / "nist" / "Misra1a.dat")
    problem = Regression(table.model, dict(table), parameters=list(table.certified))
    check = checked(problem, table.starts[1], precision="fp128,fp64,fp32")
    assert check.holds and min(check.predicted_digits) > 15
    for found, certified in zip(check.x_star, table.certified.values(), strict=True):
        assert float(found) == pytest.approx(float(certified), rel=1e-10, abs=0)
    plain = checked(problem, table.starts[1], safeguard=False)
    assert not plain.holds and "saddle" in plain.explanation


def test_no_global_state_is_used_or_changed():
    result = minimize(decay(), [2, 0.5])
    alone = validate(decay(), result).to_dict(history=True)
    with mpmath.workprec(20), ThreadPoolExecutor(3) as pool:
        documents = pool.map(lambda _: validate(decay(), result).to_dict(history=True), range(3))
        assert all(document == alone for document in documents)
        assert mpmath.mp.prec == 20


def test_a_validation_can_be_pickled():
    check = checked(decay(), [2, 0.5])
    assert pickle.loads(pickle.dumps(check)).to_dict(history=True) == check.to_dict(history=True)


def test_names_stay_text_in_a_notebook():
    check = checked(Objective("(`<b>` - 0.1)^2"), [1], precision="fp16,fp64,fp64")
    assert "<b>" in check.explanation and "&lt;b&gt;" in check._repr_html_()
    assert "<b>" not in check._repr_html_()
    assert repr(check).startswith("<Validation holds=True") and "predicted" in str(check)


def test_bad_arguments_are_named():
    result = minimize(decay(), [2, 0.5])
    with pytest.raises(mpemu.InputError, match="result of minimize"):
        validate(decay(), [2, 0.5])
    with pytest.raises(mpemu.InputError, match="expected a problem"):
        validate("a^2", result)
    with pytest.raises(mpemu.InputError, match="2 parameters"):
        validate(Objective("a^2"), result)
    with pytest.raises(mpemu.InputError, match="different orders"):
        validate(Objective("b^2 + a^2"), result)


def test_a_run_that_broke_down_does_not_hold():
    data = {"x": [0.02, 0.06, 0.11, 0.22, 0.56, 1.1], "y": [76, 97, 123, 159, 191, 207]}
    problem = Regression("y = v*x/(k+x)", data)
    result = minimize(problem, [200, 0.1], precision=("fp16",) * 3)
    check = validate(problem, result)
    assert result.status == "overflow" and not check.holds and "do not hold" in str(check)


def test_a_limit_of_one_or_more_is_not_headlined_as_holding():
    problem = Regression("y = a*x", {"x": [1, 1, 1], "y": ["100.3", "-100.1", "-0.19"]})
    result = minimize(problem, [0], precision=("bf16",) * 3)
    check = validate(problem, result)
    assert check.lim_acc >= 1 and check.holds == result.success
    assert "limits hold" not in str(check)
