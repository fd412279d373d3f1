"""Problems from users' own functions."""

import math
import pickle

import numpy as np
import pytest
import scipy.special

import mpemu
from mpemu.solvers._problems import Function, Residuals

FP64 = mpemu.Arithmetic("fp64")
T = np.array([0.5, 1.0, 2.0])


def value(x):
    return np.exp(x[0] * x[1]) + x[1] ** 2


def gradient(x):
    return [x[1] * np.exp(x[0] * x[1]), x[0] * np.exp(x[0] * x[1]) + 2 * x[1]]


def residuals(x):
    return x[0] * np.exp(x[1] * T) - 1


def jacobian(x):
    return np.stack([np.exp(x[1] * T), x[0] * T * np.exp(x[1] * T)], axis=1)


@pytest.mark.parametrize("a", [0.75, 0, 1e-4, 1e-30])
@pytest.mark.parametrize(
    ("precision", "given", "tolerance"),
    [("fp64", None, 1e-6), ("fp64", gradient, 1e-9), ("t200", None, 1e-15)],
)
def test_missing_derivatives_come_from_differences(a, precision, given, tolerance):
    problem = Function(value, ["a", "b"], gradient=given)
    x, e = mpemu.Arithmetic(precision).array([a, 2]), math.exp(2 * a)
    H = [[4 * e, (1 + 2 * a) * e], [(1 + 2 * a) * e, a * a * e + 2]]
    np.testing.assert_allclose(
        np.asarray(problem.gradient(x)), [2 * e, a * e + 4], min(tolerance, 1e-9)
    )
    np.testing.assert_allclose(np.asarray(problem.hessian(x)), H, tolerance)


def test_differences_follow_the_scale_of_a_small_parameter():
    problem = Function(lambda x: np.exp(x[0] * 1e8), 1)
    x = FP64.array([1e-8])
    assert float(problem.gradient(x)[0]) == pytest.approx(1e8 * math.e, rel=1e-9)
    assert float(problem.hessian(x)[0, 0]) == pytest.approx(1e16 * math.e, rel=1e-6)


def test_differences_resolve_a_narrow_feature_far_from_the_origin():
    problem = Function(lambda x: np.exp(-((x[0] - 1.7e9) ** 2)), 1)
    x = FP64.array([1.7e9 + 1])
    assert float(problem.gradient(x)[0]) == pytest.approx(-2 / math.e, rel=1e-9)
    assert float(problem.hessian(x)[0, 0]) == pytest.approx(2 / math.e, rel=1e-6)


@pytest.mark.parametrize("given", [None, jacobian])
def test_residuals(given):
    problem, x, e = Residuals(residuals, 2, jacobian=given), FP64.array([2, -1]), np.exp(-T)
    np.testing.assert_allclose(np.asarray(problem.jacobian(x)), np.c_[e, 2 * T * e], 1e-9)
    S = problem.curvature(x, FP64.array([3]), np.array([2]))
    np.testing.assert_allclose(np.asarray(S), 3 * e[2] * np.array([[0, 2], [2, 8]]), atol=1e-6)


def test_given_derivatives_are_used_as_they_are():
    x = FP64.array([1, 2])
    H = Function(value, 2, hessian=lambda x: [[1, 2], [2, 5]]).hessian(x)
    assert np.asarray(H).tolist() == [[1, 2], [2, 5]]
    problem = Residuals(residuals, 2, curvature=lambda x, w, rows: np.eye(2) * (w @ rows))
    assert np.asarray(problem.curvature(x, FP64.ones(3))).tolist() == [[3, 0], [0, 3]]


def test_the_function_runs_in_the_arithmetic_of_the_point_and_cannot_change_it():
    def absorbing(x):
        x += 1
        return x[0] - 256

    x = mpemu.Arithmetic("bf16").array([256])
    assert float(Function(absorbing, 1).value(x)) == 0
    x = FP64.array([256])
    assert (float(Function(absorbing, 1).value(x)), float(x[0])) == (1, 256)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (eval("lambda x: float(x[0])"), "plain numbers.*source"),
        (lambda x: scipy.special.j0(x[0]), "j0 is not emulated"),
        (lambda x: mpemu.Arithmetic("fp32").array(x[0]), "called in fp64 but returned fp32"),
        (lambda x: x, r"shape \(2,\), not \(\)"),
        (lambda x: None, "returned nothing"),
        ("x^2", "must be a function"),
    ],
)
def test_a_result_that_left_the_emulation_or_has_the_wrong_shape(function, cause):
    with pytest.raises((mpemu.InputError, mpemu.UnsupportedError), match=cause):
        Function(function, 2).value(FP64.ones(2))


def test_a_plain_matrix_that_depends_on_the_point_is_emulated():
    def leaking(x, *others):
        return np.array([[x[0], 1], [1, x[1]]])

    x = mpemu.Arithmetic("fp128").ones(2) / 3
    problem = Residuals(residuals, 2, jacobian=leaking, curvature=leaking)
    calls = (Function(value, 2, hessian=leaking).hessian, problem.jacobian)
    for call in (*calls, lambda x: problem.curvature(x, x)):
        assert call(x)[0, 0] == x[0]


def through_a_plain_array(x):
    terms = np.zeros((1, 2))
    row = terms[0]
    row[1] += 3 * x[0]
    return np.exp(x[0]) - terms.sum()


@pytest.mark.parametrize(
    "function",
    [
        through_a_plain_array,
        lambda x: np.exp(float(x[0])) - 3 * x[0],
        lambda x: np.add(np.exp(x[0]), -x[0].item() * 3),
        lambda x: math.exp(x[0]) - 3 * x[0],
        lambda x: float(np.exp(x[0]) - 3 * x[0]),
        lambda x: np.array([np.exp(x[0]), -3]) @ np.stack([x[0] ** 0, x[0]]),
        eval("lambda x: math.exp(x[0]) - 3 * math.fabs(x[0])"),
    ],
)
def test_ordinary_code_computes_in_the_format(function):
    x = mpemu.Arithmetic("fp128").ones(1) / 3
    assert Function(function, 1).value(x) == np.exp(x[0]) - 3 * x[0]


def test_code_that_stays_in_the_format_keeps_its_floats():
    seen, last = [], np.zeros(1)

    def function(x):
        seen.append(float(x[0]))
        last[:] = x
        return math.sqrt(2) * x[0] + 0.1

    x = mpemu.Arithmetic("fp128").ones(1)
    assert Function(function, 1).value(x) == x[0] * math.sqrt(2) + 0.1
    assert [type(item) for item in seen] == [float]


def test_a_seed_gives_the_same_bits_at_the_first_call_and_later():
    problem = Residuals(lambda x: np.array([x[0] / k for k in range(3, 30)]), 1)
    first, later = (
        problem.residuals(mpemu.Arithmetic("bf16:stochastic", seed=1).ones(1)) for _ in "12"
    )
    assert first.tolist() == later.tolist()


def test_pickle():
    problem = pickle.loads(pickle.dumps(Function(np.sum, 2, start=[1, 2])))
    assert float(problem.value(FP64.array(problem.start))) == 3
