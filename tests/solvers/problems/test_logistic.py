"""Logistic regression, against the textbook formulas in float64."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import mpemu
from mpemu.solvers._problems import LeastSquares, Logistic
from mpemu.solvers._problems.features import Features

FP64, FP16 = mpemu.Arithmetic("fp64"), mpemu.Arithmetic("fp16")
LOSSES = ["cross-entropy", "squared"]
THETA = np.array([0.5, -1.0, 0.25])


def sample(rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 3)) + 0.5
    return X, rng.random(rows) < 1 / (1 + np.exp(-X @ [-1, 1, 2]))


def textbook(X, y, l2, loss, theta):
    p = 1 / (1 + np.exp(-X @ theta))
    slope = p * (1 - p)
    if loss == "squared":
        f, d, w = (p - y) ** 2 / 2, (p - y) * slope, slope**2 + (p - y) * slope * (1 - 2 * p)
    else:
        f, d, w = -np.log(np.where(y, p, 1 - p)), p - y, slope
    H = (X.T * w) @ X / len(y) + l2 * np.eye(len(theta))
    return f.mean() + l2 * theta @ theta / 2, d @ X / len(y) + l2 * theta, H


def derivatives(problem, x):
    return [np.asarray(method(x)) for method in (problem.value, problem.gradient, problem.hessian)]


@pytest.mark.parametrize("loss", LOSSES)
def test_value_gradient_and_hessian(loss):
    X, y = sample(50)
    problem, x = Logistic(X, y, 0.01, loss), FP64.array(THETA)
    rows = np.array([4, 40, 9, 1])
    sampled = textbook(X[rows], y[rows], 0.01, loss, THETA)[2]
    np.testing.assert_allclose(np.asarray(problem.sampled_hessian(x, rows)), sampled, rtol=1e-12)
    computed = derivatives(problem, x)
    for found, expected in zip(computed, textbook(X, y, 0.01, loss, THETA), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert (computed[2] == computed[2].T).all()
    np.testing.assert_allclose(np.asarray(problem.sampled_hessian(x, rows)), sampled, rtol=1e-12)


def test_the_squared_loss_is_a_sum_of_squares():
    X, y = sample(50)
    problem, x = Logistic(X, y, 0.01, loss="squared"), FP64.array(THETA)
    assert isinstance(problem, LeastSquares)
    assert not isinstance(Logistic(X, y), LeastSquares)
    f, g, H = textbook(X, y, 0.01, "squared", THETA)
    r, J = problem.residuals(x), problem.jacobian(x)
    parts = np.array_split(np.random.default_rng(1).permutation(53), 3)
    S = sum(problem.curvature(x, r[rows], rows) for rows in parts)
    for found, expected in [
        (r @ r / 2, f),
        (r @ J, g),
        (J.T @ J + S, H),
        (problem.normal_matrix(x) + problem.curvature(x, r), H),
        (problem.curvature(x, r[50:], np.arange(50, 53)), 0),
    ]:
        np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-12)


def test_a_saturated_sigmoid_in_fp16():
    assert derivatives(Logistic([[1]], [1]), FP16.array([-12]))[:2] == [12, [-1]]
    f, g, H = derivatives(Logistic([[1]], [1]), FP16.array([9]))
    assert [f, -g[0], H[0, 0]] == pytest.approx([1.2339e-4] * 3, rel=2e-3)
    for loss in LOSSES:
        extreme = derivatives(Logistic([[1], [-1]], [1, 1], 1e-4, loss), FP16.array([10_000]))
        assert all(np.isfinite(part).all() for part in extreme)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("precision", "rows"), [("fp16", 100_001), ("bf16", 8124)])
def test_means_over_many_rows_neither_stagnate_nor_overflow(loss, precision, rows):
    X, y = sample(rows)
    arithmetic = mpemu.Arithmetic(precision)
    computed = derivatives(Logistic(X, y, 1e-4, loss), arithmetic.array(THETA))
    for found, expected in zip(computed, textbook(X, y, 1e-4, loss, THETA), strict=True):
        assert np.abs(found - expected).max() <= 8 * arithmetic.u * np.abs(expected).max()


@pytest.mark.parametrize(
    "arithmetic",
    [
        mpemu.Arithmetic("fp16"),
        mpemu.Arithmetic("fp128"),
        mpemu.Arithmetic("fp80", rounding="down", fma=True),
        mpemu.Arithmetic("fp128", summation="pairwise"),
    ],
    ids=str,
)
def test_fast_products_have_the_bits_of_the_plain_ones(arithmetic):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 12)) * (rng.random((60, 12)) < np.linspace(0, 0.5, 12))
    features, plain = Features(X), arithmetic.array(X)
    x, weights = (arithmetic.array(rng.normal(size=size)) / 3 for size in (12, 60))
    assert np.array_equal(features.times(x), plain @ x)
    assert np.array_equal(features.mean_row(weights), plain.T @ weights / 60)


def test_an_overflow_is_named():
    problem = Logistic([[1, 2], [3, 1e5]], [0, 1], parameters=["age", "income"])
    assert problem.why_not_finite(FP16.ones(2)) == "the feature income overflows in row 2"
    assert problem.why_not_finite(FP64.array([0, 1e305])) == "the score overflows in row 2"
    assert problem.why_not_finite(FP64.ones(2)) is None


def test_predictions():
    problem = Logistic(pd.DataFrame({"u": [1, -1, 0], "v": [0.0, 0.0, 0.0]}), [1, -1, -1])
    x = FP64.array([np.log(3), 0])
    assert problem.parameters == ("u", "v")
    assert problem.predict(x).tolist() == [1, 0, 0]
    assert problem.predict(x, [[-5, 1]]).tolist() == [0]
    assert problem.predict(x, pd.DataFrame({"v": [-5], "id": ["a"], "u": [1]})).tolist() == [1]
    np.testing.assert_allclose(np.asarray(problem.probabilities(x)), [0.75, 0.25, 0.5])


@pytest.mark.parametrize(
    ("X", "y", "theta", "reason"),
    [
        ([-2, -1, 1, 2], [0, 0, 1, 1], [1], "separable, so"),
        ([-2, 0, 0, 2], [0, 0, 1, 1], [30], "separable but for 2 rows"),
        ([[1, 0], [1, 0], [1, 0], [1, 1]], [0, 1, 1, 1], [0.7, 30], "separable but for 3 rows"),
        ([-2, -1, 1, 2], [0, 1, 0, 1], [30], None),
        ([-2, -1e-9, 1, 2], [0, 1, 1, 1], [30], None),
        ([-2, -1, 1, 2], [0, 0, 1, 1], [np.nan], None),
        ([10**400, 1], [0, 1], [1], None),
    ],
)
def test_separable_classes(X, y, theta, reason):
    found = Logistic(X, y).why_no_minimizer(FP64.array(theta))
    assert found is None if reason is None else reason in found
    assert Logistic(X, y, l2=1e-4).why_no_minimizer(FP64.array(theta)) is None


def test_separation_agrees_with_a_linear_program():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        X = np.c_[np.ones(14), rng.integers(0, 2, (14, 3)), rng.integers(-3, 4, 14) * 100]
        y = rng.random(14) < 0.6
        signed = np.where(y[:, None], X, -X)
        verdicts.append(linprog(-signed.sum(0), -signed, np.zeros(14), bounds=(-1, 1)).fun < -1e-6)
        theta = np.zeros(5)
        for _ in range(15):
            _, g, H = textbook(X, y, 0, "cross-entropy", theta)
            theta -= np.linalg.lstsq(H, g)[0]
        assert bool(Logistic(X, y).why_no_minimizer(FP64.array(theta))) == verdicts[-1]
    assert 30 < sum(verdicts) < 120


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 2], [3, None]], [0, 1]), "column 2 of X .* row 2"),
        (([[1, 2], [3]], [0, 1]), "different lengths"),
        (([], []), "must be a matrix"),
        (([1, 2], [0, 1, 1]), "X has 2 rows"),
        (([1, 2], [1, 2]), "labels must be .* row 2"),
        (([1, 2], ["yes", "no"]), "labels must be"),
        (([1, 2, 3], [-1, 0, 1]), "labels must be"),
        (([1, 2], [0, 1], -1), "must not be negative"),
        (([1, 2], [0, 1], 0, "square"), "did you mean 'squared'"),
        ((np.zeros((1, 10_001)), [0]), "the limit is 10,000"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(mpemu.InputError, match=cause):
        Logistic(*arguments)


@pytest.mark.parametrize("loss", LOSSES)
def test_pickle(loss):
    problem, x = Logistic(*sample(9), loss=loss), FP64.array(THETA)
    assert float(problem.value(x)) == float(pickle.loads(pickle.dumps(problem)).value(x))


def test_the_signature_is_the_real_one_and_a_subclass_may_change_it():
    class Pair(Logistic):
        def __init__(self, rows):
            super().__init__(*sample(rows), l2=1)

    assert list(inspect.signature(Logistic).parameters) == ["X", "y", "l2", "loss", "parameters"]
    assert Pair(rows=5).n_rows == 5


def test_labels_may_be_a_column_and_coefficients_plain_numbers():
    X, y = sample(20)
    problem = Logistic(X, y[:, None])
    assert problem.value(FP64.array(THETA)) == Logistic(X, y).value(FP64.array(THETA))
    assert np.array_equal(problem.predict(THETA), X @ THETA > 0)
