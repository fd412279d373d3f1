import math

import numpy as np
import pytest

import mpemu
from mpemu.analysis import structured_condition


def solution(A, S, b):
    return np.linalg.solve(A.T @ A + S, A.T @ b)


def jacobian(data, which):
    """By complex steps, which are free of cancellation."""
    columns = []
    for index in np.ndindex(data[which].shape):
        moved = [part.astype(complex) for part in data]
        moved[which][index] += 1e-30j
        columns.append(solution(*moved).imag * 1e30)
    return np.transpose(columns)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("weights", [(1, 1, 1), (0.5, 0.03, 7), (math.inf, 1, 2), (3, 1, math.inf)])
def test_against_the_explicit_jacobian(weights, symmetric):
    rng = np.random.default_rng(0)
    A, S, b = rng.standard_normal((7, 3)), rng.standard_normal((3, 3)), rng.standard_normal(7)
    data = A, S + S.T if symmetric else S, b
    alpha, beta, gamma = weights
    pairs = list(enumerate((alpha, gamma, beta)))
    absolute = np.linalg.norm(np.hstack([jacobian(data, i) / w for i, w in pairs]), 2)
    size = math.hypot(*(w * np.linalg.norm(data[i]) for i, w in pairs if w < math.inf))
    options = {"alpha": alpha, "beta": beta, "gamma": gamma}
    assert structured_condition(*data, **options, relative=False) == pytest.approx(absolute, 1e-11)
    relative = absolute * size / np.linalg.norm(solution(*data))
    assert structured_condition(*data, **options) == pytest.approx(relative, 1e-11)


def test_a_system_that_float64_takes_for_singular():
    # With S fixed at zero and b alone moving, the absolute condition is 1/σ_min(A).
    A = [[1, 1], ["1e-40", 0], [0, "1e-40"]]
    options = {"alpha": math.inf, "gamma": math.inf, "relative": False}
    assert structured_condition(A, np.zeros((2, 2)), [1, 2, 3], **options) == pytest.approx(1e40)


def test_emulated_arrays_are_taken_as_they_are():
    data = [mpemu.Arithmetic("bf16").array(v) for v in ([[0.1], [0.7]], [[0.3]], [1.1, 2.3])]
    assert structured_condition(*data) == structured_condition(*map(np.asarray, data))


def test_infinite_conditions():
    zero = np.zeros((2, 2))
    assert structured_condition([[1, "0.1"], [3, "0.3"]], zero, [1, 2]) == math.inf
    assert structured_condition(zero, zero, [1, 2]) == math.inf
    assert structured_condition(np.eye(2), zero, [0, 0]) == math.inf


def test_bad_input():
    with pytest.raises(mpemu.InputError, match="shapes"):
        structured_condition(np.eye(2), np.eye(3), [1, 2])
    with pytest.raises(mpemu.InputError, match="b has an entry"):
        structured_condition(np.eye(2), np.eye(2), [1, math.nan])
    with pytest.raises(mpemu.InputError, match="gamma"):
        structured_condition(np.eye(2), np.eye(2), [1, 2], gamma=0)
