import math
from fractions import Fraction

import numpy as np
import pytest

import mpemu
from mpemu.analysis import structured_backward_error, structured_condition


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


def least_norm_change(data, x):
    """The least relative change of the data that zeroes the linearised residual."""

    def residual(A, S, b):
        return A.T @ (b - A @ x) - S @ x

    columns = []
    for which, part in enumerate(data):
        for index in np.ndindex(part.shape):
            moved = [item.astype(complex) for item in data]
            moved[which][index] += 1e-30j
            columns.append(residual(*moved).imag * 1e30 * np.linalg.norm(part))
    change = np.linalg.lstsq(np.transpose(columns), -residual(*data))[0]
    parts = np.split(change, np.cumsum([part.size for part in data[:2]]))
    changed = [p + np.linalg.norm(p) * d.reshape(p.shape) for p, d in zip(data, parts, strict=True)]
    return np.linalg.norm(change), changed


@pytest.mark.parametrize("rows", [2, 7])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (1e-3, 50, 7), (40, 1e-6, 1), (1, 0, 1), (1, 1, 0)])
def test_the_backward_error_against_a_least_norm_solve(rows, sizes):
    rng = np.random.default_rng(1)
    shapes = (rows, 3), (3, 3), rows
    data = [size * rng.standard_normal(shape) for size, shape in zip(sizes, shapes, strict=True)]
    x = rng.standard_normal(3)
    assert structured_backward_error(*data, x) == pytest.approx(least_norm_change(data, x)[0], 1e-9)


def test_a_change_of_that_size_makes_x_the_solution_and_bounds_its_error():
    rng = np.random.default_rng(2)
    A, S, b = data = rng.standard_normal((7, 3)), rng.standard_normal((3, 3)), rng.random(7)
    error = 1e-6 * rng.standard_normal(3)
    x = solution(*data) + error
    size, changed = least_norm_change(data, x)
    backward = structured_backward_error(*data, x)
    assert backward == pytest.approx(size, rel=1e-7, abs=0)
    assert np.linalg.norm(solution(*changed) - x) < 1e-10
    alpha, gamma, beta = (1 / np.linalg.norm(part) for part in data)
    kappa = structured_condition(A, S, b, alpha=alpha, beta=beta, gamma=gamma, relative=False)
    assert np.linalg.norm(error) <= kappa * backward


def test_the_backward_error_takes_its_inputs_exactly():
    assert structured_backward_error([[1]], [[2]], ["0.3"], ["0.1"]) == 0
    assert structured_backward_error([[1]], [[2]], [0.3], [0.1]) > 0
    # h = −3ε, and K = 4 + 4 + 9 + 1 − 4 at x = 1.
    wide = mpemu.Arithmetic(mpemu.Format(t=6000, emax=100000))
    x = wide.array([1 + Fraction(1, 2**5000)])
    scaled = structured_backward_error([[1]], [[2]], [3], x) * 2**5000
    assert float(scaled) == pytest.approx(3 / math.sqrt(14))


@pytest.mark.parametrize(
    ("x", "words"), [([1, 2, 3], "x must have shape"), ([1, math.inf], "x has")]
)
def test_a_bad_x(x, words):
    with pytest.raises(mpemu.InputError, match=words):
        structured_backward_error(np.eye(2), np.eye(2), [1, 2], x)
