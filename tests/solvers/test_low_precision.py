"""Logistic regression on two UCI data sets, with the linear system solved in few bits."""

import csv

import numpy as np
import pytest

from mpemu.solvers import Logistic, Status, minimize


@pytest.fixture(scope="module")
def australian(data_dir):
    table = np.loadtxt(data_dir / "australian.dat")
    X = table[:, :-1]
    return (X - X.mean(axis=0)) / X.std(axis=0), table[:, -1], 0.308807585903484


@pytest.fixture(scope="module")
def mush(data_dir):
    with open(data_dir / "mushroom.csv", newline="") as file:
        table = np.array(list(csv.reader(file))[1:])
    X = np.hstack([column[:, None] == np.unique(column) for column in table.T[1:]])
    return X.astype(float), (table[:, 0] == "p").astype(float), 0.0114959835793406


@pytest.mark.parametrize(
    ("name", "linear"),
    [("mush", low) for low in ("fp32", "fp16", "bf16")]
    + [("australian", low) for low in ("fp32", "fp16", "bf16", "e4m3")],
)
def test_a_coarse_solve_reaches_full_accuracy(request, name, linear):
    X, y, loss = request.getfixturevalue(name)
    result = minimize(Logistic(X, y, l2=1e-4), precision=("fp128", "fp64", linear))
    print(f"{name}, {linear}: {result.nit} steps, |g| = {result.history[-1].gradient_norm:.0e}")
    assert result.success, result.message
    assert float(result.fun) == pytest.approx(loss, rel=5e-15, abs=0)
    assert result.history[-1].gradient_norm < 1e-15
    theta = np.asarray(result.x)
    gradient = X.T @ (1 / (1 + np.exp(-X @ theta)) - y) / len(y) + 1e-4 * theta
    assert np.linalg.norm(gradient) < 1e-15


def test_the_plain_iteration_stalls_when_the_gradient_underflows(australian):
    X, y, _ = australian
    result = minimize(Logistic(X, y, l2=1e-4), precision="fp128,fp64,fp16", safeguard=False)
    assert result.status is Status.STALLED
    assert "underflows in the linear precision fp16" in result.message
    assert 1e-9 < result.history[-1].gradient_norm < 1e-6


def test_a_hessian_in_fp16_reaches_the_limit_of_fp32(mush):
    X, y, loss = mush
    result = minimize(Logistic(X, y, l2=1e-4), precision="fp64,fp32,fp16,fp16")
    assert result.success, result.message
    assert float(result.fun) == pytest.approx(loss, rel=1e-11)


@pytest.mark.parametrize("loss", ["cross-entropy", "squared"])
def test_a_subsampled_hessian_finds_the_same_minimiser(australian, loss):
    problem = Logistic(*australian[:2], l2=1e-4, loss=loss)
    whole, sampled = minimize(problem), minimize(problem, subsample=0.5, seed=0)
    assert whole.success
    assert sampled.success, sampled.message
    assert {entry.rows for entry in sampled.history[1:]} == {345}
    np.testing.assert_allclose(np.asarray(sampled.x), np.asarray(whole.x), rtol=0, atol=1e-12)
