"""NIST's Statistical Reference Datasets for nonlinear regression."""

from fractions import Fraction

import numpy as np
import pytest

from mpemu.analysis import read_table
from mpemu.solvers import Regression, Status, minimize

NAMES = """BoxBOD Chwirut2 DanWood ENSO Gauss1 Gauss3 Hahn1 Kirby2 Lanczos1 Lanczos3 MGH10 MGH17
Misra1a Misra1c Nelson Rat42 Roszman1 Thurber""".split()  # noqa: SIM905
ACCURATE = ("fp128", "fp64", "fp64")


def load(data_dir, name):
    table = read_table(data_dir / "nist" / f"{name}.dat")
    return table, Regression(table.model, dict(table), list(table.certified))


def worst_error(values, certified):
    pairs = zip(values, certified.values(), strict=True)
    return max(abs(Fraction(float(value)) / Fraction(truth) - 1) for value, truth in pairs)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_certified_parameters_and_standard_errors(data_dir, name, start):
    table, problem = load(data_dir, name)
    result = minimize(problem, table.starts[start], precision=ACCURATE)
    assert result.success, result.message
    assert worst_error(result.x, table.certified) < 1e-10
    assert worst_error(problem.standard_errors(result.x), table.certified_errors) < 1e-6


@pytest.mark.parametrize("precision", ["fp64", ("fp128", "fp64", "fp32")])
@pytest.mark.parametrize("name", ["Misra1a", "MGH17", "Lanczos3", "Thurber", "Nelson"])
def test_other_precisions_reach_the_certified_values(data_dir, name, precision):
    table, problem = load(data_dir, name)
    result = minimize(problem, table.starts[1], precision=precision)
    assert result.success, result.message
    assert worst_error(result.x, table.certified) < 1e-10


def test_misra1a_ends_near_the_limit_of_fp32(data_dir):
    table, problem = load(data_dir, "Misra1a")
    result = minimize(problem, table.starts[1], precision="fp64,fp32,fp32")
    assert result.success
    assert 1e-10 < worst_error(result.x, table.certified) < 2**-23


def test_a_run_does_not_end_while_newtons_remainder_is_above_the_noise(data_dir):
    table, problem = load(data_dir, "Kirby2")
    x = np.asarray(minimize(problem, table.starts[1], precision=ACCURATE).x)
    # With this seed the first step's remainder is 46 times its noise, but not in the scaled norm.
    start = x * (1 + 1e-7 * np.random.default_rng(198).normal(size=len(x)))
    options = {"precision": "t38:stochastic,fp64,fp64", "safeguard": False, "seed": 198}
    result = minimize(problem, start, **options)
    assert result.success
    assert result.nit > 1


def test_misra1a_overflows_in_fp16(data_dir):
    table, problem = load(data_dir, "Misra1a")
    result = minimize(problem, table.starts[1], precision="fp16")
    assert result.status is Status.OVERFLOW
    assert "overflowed" in result.message
    assert "fp16" in result.message


def test_plain_newton_walks_to_the_saddle_of_misra1a(data_dir):
    table, problem = load(data_dir, "Misra1a")
    result = minimize(problem, table.starts[1], safeguard=False)
    assert result.status is Status.SADDLE
    assert np.abs(np.asarray(result.x)).max() < 1e-6


# The models of NIST's other hard files, on data generated here: model, x, parameters, noise, start.
LOOKALIKES = {
    "Bennett5": (
        "b1*(b2 + x)^(-1/b3)",
        np.linspace(7.4, 12.3, 150),
        (-2500, 47, 0.93),
        2e-3,
        (-2000, 50, 0.8),
    ),
    "Eckerle4": (
        "b1/b2*exp(-((x - b3)/b2)^2/2)",
        np.linspace(400, 500, 41),
        (1.55, 4.1, 451.5),
        5e-3,
        (1, 10, 500),
    ),
    "MGH09": (
        "b1*(x^2 + x*b2)/(x^2 + x*b3 + b4)",
        1 / np.r_[0.25, 0.5, 1, 2:17:2],
        (0.19, 0.19, 0.12, 0.14),
        3e-3,
        (25, 39, 41.5, 39),
    ),
    "Rat43": (
        "b1/(1 + exp(b2 - b3*x))^(1/b4)",
        np.arange(1.0, 16),
        (700, 5.3, 0.76, 1.28),
        15,
        (100, 10, 1, 1),
    ),
    "Misra1b": (
        "b1*(1 - (1 + b2*x/2)^(-2))",
        np.linspace(80, 760, 14),
        (338, 3.9e-4),
        0.08,
        (500, 1e-4),
    ),
    "Misra1d": ("b1*b2*x/(1 + b2*x)", np.linspace(80, 760, 14), (437, 3e-4), 0.07, (500, 1e-4)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", LOOKALIKES)
def test_far_starts_carry_over_to_other_models(name, seed):
    from scipy.optimize import least_squares

    model, x, truth, noise, start = LOOKALIKES[name]
    names = [f"b{i + 1}" for i in range(len(truth))]
    code = compile(model.replace("^", "**"), name, "eval")

    def predict(b):
        return eval(code, {"exp": np.exp, "x": x, **dict(zip(names, b, strict=True))})

    y = predict(truth) + np.random.default_rng(seed).normal(0, noise, len(x))
    tightest = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000}
    near = least_squares(lambda b: predict(b) - y, truth, "cs", x_scale=np.abs(truth), **tightest)
    result = minimize(
        Regression(f"y = {model}", {"x": x, "y": y}, names), start, precision=ACCURATE
    )
    assert result.success, result.message
    # Eckerle4's model is the same with both b1 and b2 negated.
    np.testing.assert_allclose(np.abs(np.asarray(result.x)), np.abs(near.x), rtol=1e-5)
    assert float(result.fun) == pytest.approx(near.cost, rel=1e-9)


@pytest.mark.parametrize(
    ("start", "restarts"),
    [((1, 4e5, 3e4), True), ((3, 6e5, 2e4), True), ((3, 5e5, 2e4), False)],
    ids=["plateau", "valley", "valley that QR steps follow"],
)
def test_a_fit_that_runs_off_starts_again(start, restarts):
    x = np.linspace(50, 125, 16)
    problem = Regression(
        "y = b1*exp(b2/(x + b3))", {"x": x, "y": 0.0056 * np.exp(6181 / (x + 345))}
    )
    result = minimize(problem, start, precision=ACCURATE)
    assert ("restart" in {entry.kind for entry in result.history}) == restarts
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x), [0.0056, 6181, 345], rtol=1e-10)
