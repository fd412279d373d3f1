import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from support.nist import nist_problems

import mpemu
from mpemu import Arithmetic
from mpemu.analysis import advise, forecast
from mpemu.analysis._theory.forecast import forecaster
from mpemu.solvers import Function, Logistic, Objective, Regression, minimize

WIDE = Arithmetic("fp128")


def problems():
    rng = np.random.default_rng(0)
    x, X = np.linspace(0, 4, 41), rng.normal(size=(90, 3)) * [1, 30, 0.1]
    data = {"x": x, "y": 3 * np.exp(-((x - 1.7) ** 2)) + 0.4 + rng.normal(0, 0.05, 41)}
    labels = X @ [1, 0.03, 5] + rng.normal(size=90) > 0
    weights = np.append(rng.uniform(0.1, 9, 40), 0)
    return {
        "weighted": Regression(
            "y = a*exp(-(x - m)^2/s^2) + c", data, weights=weights, start=[3, 1.7, 1, 0.4]
        ),
        "steep": Regression("y = sqrt(a*x) + b*x^1.5 + c", data, start=[9, -1, 0.3]),
        "objective": Objective(
            "exp(a) - pi*a + 100*(b - a^2/3)^2 + log(1 + (c - b)^2)", start=[1, 0.4, 0.4]
        ),
        "logistic": Logistic(X, labels, l2="0.01"),
        "squared": Logistic(X, labels, loss="squared"),
    }


PROBLEMS = problems()


def ratios(problem, x_star, precision, seed):
    """A run's errors over the typical ones, and over the bounds."""
    told = forecast(problem, x_star, precision)
    result = minimize(problem, precision=precision, seed=seed)
    assert result.success
    errors = abs(np.asarray(WIDE.array(result.x) - x_star))
    return errors / told.typical, errors / told.bound


def assert_sharp(found):
    typical, bound = np.hstack(found)
    print(len(typical), np.median(typical), np.mean(typical <= 3), np.median(bound), bound.max())
    assert 0.25 <= np.median(typical) <= 1.5 and np.mean(typical <= 3) >= 0.95
    assert bound.max() <= 1 and np.median(bound) > 0.003


def grid(problem, bits, modes):
    x_star = minimize(problem, precision="fp128").x
    return [
        ratios(problem, x_star, (f"t{t}:{mode}", "fp64", "fp64"), t) for t in bits for mode in modes
    ]


def test_nist(data_dir, exhaustive):
    bits, modes = range(34, 46, 1 if exhaustive else 4), ("nearest", "stochastic")
    cases = nist_problems(data_dir, exhaustive)
    assert_sharp([found for problem, _ in cases for found in grid(problem, bits, modes)])


@pytest.mark.parametrize("name", PROBLEMS)
def test_runs_on_other_problems(name, exhaustive):
    modes = mpemu.ROUNDINGS if exhaustive else ("nearest", "stochastic", "up")
    assert_sharp(grid(PROBLEMS[name], range(26, 46, 2 if exhaustive else 5), modes))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rounding": "up"},
        {"rounding": "zero", "fma": True},
        {"rounding": "odd"},
        {"rounding": "stochastic", "seed": 1},
        {"rounding": "stochastic", "seed": 1, "random_bits": 1},
        {"summation": "pairwise"},
        {"summation": "blocked", "block_size": 50},
        {"summation": "compensated"},
        {"accumulate": "fp64"},
    ],
    ids=str,
)
def test_typical_is_the_root_mean_square_for_each_kind_of_sum(options):
    # The residuals are sorted, so that the partial sums are large and their order matters.
    rng, count = np.random.default_rng(0), 600
    y = np.sort(rng.normal(size=count))
    problem = Regression("y = a*x", {"x": rng.uniform(0.9, 1.1, count), "y": y})
    x_star, squares = minimize(problem, [1], precision="fp128").x, []
    for t in range(24, 44):
        arithmetic = Arithmetic(f"t{t}", **options)
        told = forecast(problem, x_star, arithmetic)
        for offset in rng.normal(0, 1e-3, 3):
            x = arithmetic.array(x_star * (1 + offset))
            error = WIDE.array(problem.gradient(x)) - problem.gradient(WIDE.array(x))
            moved = float(error[0] / problem.hessian(x_star)[0, 0])
            assert abs(moved) <= told.bound[0]
            squares.append((moved / told.typical[0]) ** 2)
    assert 0.6 < math.sqrt(np.mean(squares)) < 1.5


def test_the_closed_form():
    # g = exp(a) - 3 has H = 3. exp(a) = 3 has half an ulp of 2u, and a = log 3 one of u.
    problem, x, u = Objective("exp(a) - 3*a"), [math.log(3)], 2.0**-24
    told = forecast(problem, x, "fp32")
    assert told.typical[0] == pytest.approx(u * math.sqrt((4 / 9 + 1) / 3))
    assert told.bound[0] == pytest.approx(u * (2 / 3 + 1))
    assert told.contributions["exp(a)"] == pytest.approx(4 / 13)
    assert told.limited_by == "working"
    random = forecast(problem, x, ("fp32:stochastic", "fp64", "fp64"))
    assert random.typical[0] == pytest.approx(u * math.sqrt(2 * (4 / 9 + 1) / 3))
    assert random.bound[0] == pytest.approx(2 * u * (2 / 3 + 1))
    # Upwards, exp's bias lowers a and that of storing a raises it.
    upwards = forecast(problem, x, "fp32:up")
    assert upwards.typical[0] == pytest.approx(u * math.sqrt((4 / 9 + 1) / 3 + 1 / 9))


def test_the_operation_that_cancels_is_named():
    told = forecast(Objective("((a + 1e7) - 1e7 - 1/3)^2"), {"a": 1 / 3}, "fp64")
    assert next(iter(told.contributions)) == "a + 1e7" and told.limited_by == "gradient"
    assert told.bound[0] == pytest.approx(2.0**-30) and "a + 1e7" in str(told)
    assert sum(told.contributions.values()) == pytest.approx(1)
    assert json.loads(json.dumps(told.to_dict()))["typical"] == {"a": told.typical[0]}
    assert str(pickle.loads(pickle.dumps(told))) == str(told)


def test_equal_rows_share_their_errors():
    def typical(copies):
        problem = Regression("y = a", {"y": ["1000.1"] * copies + ["-999.7"] * copies})
        return forecast(problem, ["0.2"], Arithmetic("fp32", accumulate="fp64")).typical[0]

    assert typical(100) == pytest.approx(typical(1), rel=1e-3)


def test_overflow_and_figures_beyond_float64():
    told = forecast(Objective("(a - 1e6)^2"), [1e6], "fp16")
    assert told.typical[0] == told.bound[0] == math.inf and told.digits == (0,)
    assert "overflows" in str(told) and told.to_dict()["bound"] == {"a": None}
    huge = forecast(Objective("(a - 1e500/3)^2"), ["3.3e499"], "t1200")
    assert 1e137 < huge.typical[0] < 1e140 and huge.digits[0] > 360
    data, precision = {"x": [1, 3], "y": ["0.1", "0.2"]}, "t70,fp128,fp128"
    plain = forecast(Regression("y = a*x", data), ["0.07"], precision)
    data["y"] = [Fraction(y) / 2**2000 for y in data["y"]]
    tiny = forecast(Regression("y = a*x", data), [Fraction("0.07") / 2**2000], precision)
    assert tiny.digits == pytest.approx(plain.digits) and 20 < tiny.digits[0] < 22
    assert forecast(Objective("a^2"), [0], "fp16").typical[0] == 0


def test_parameters_may_be_swept_in_groups(monkeypatch):
    points = {name: minimize(problem).x for name, problem in PROBLEMS.items()}
    whole = {name: forecast(PROBLEMS[name], x, "fp32") for name, x in points.items()}
    monkeypatch.setattr(forecaster, "_HELD", 1)
    for name, x in points.items():
        np.testing.assert_allclose(forecast(PROBLEMS[name], x, "fp32").bound, whole[name].bound)


def test_no_random_number_is_drawn():
    used, fresh = (Arithmetic("fp16:stochastic", seed=1) for _ in range(2))
    forecast(PROBLEMS["objective"], minimize(PROBLEMS["objective"]), used)
    assert used.array([0.1] * 50).tolist() == fresh.array([0.1] * 50).tolist()


def test_refusals():
    with pytest.raises(mpemu.UnsupportedError, match="not for a Function"):
        forecast(Function(lambda p: p[0] ** 2, 1), [0], "fp32")
    with pytest.raises(mpemu.UnsupportedError, match="bit flips"):
        forecast(Objective("a^2"), [0], Arithmetic("fp32", flip=0.1))
    with pytest.raises(mpemu.InputError, match="indefinite"):
        forecast(Objective("a^2 - b^2"), [0, 0], "fp32")
    with pytest.raises(mpemu.InputError, match="not finite"):
        forecast(Objective("sqrt(a)"), [-1], "fp32")
    with pytest.raises(mpemu.InputError):
        forecast(Objective("a^2"), [0, 1], "fp32")


def test_advice_uses_the_forecast_and_names_its_condition_number():
    problem = PROBLEMS["weighted"]
    advice = advise(problem, digits=4, formats="fp32")
    told = forecast(problem, advice.validation.x_star, advice.precision)
    assert advice.trials[0].predicted_digits == pytest.approx(min(told.digits) - math.log10(3))
    assert advice.kappa_of == "scaled Hessian" and "scaled to a unit diagonal" in str(advice)
    plain = advise(problem, digits=4, formats="fp32", safeguard=False)
    assert plain.kappa_of == "Hessian" and plain.kappa == pytest.approx(plain.validation.kappa)
    assert advise(Function(lambda p: (p[0] - 0.1) ** 2, 1), [1], 4, formats="fp32").confirmed
