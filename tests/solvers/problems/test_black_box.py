"""Float64 code is called as it is, and its noise is estimated."""

import numpy as np
import pytest
from scipy.optimize import least_squares, rosen, rosen_der, rosen_hess

from mpemu import UnsupportedError
from mpemu.analysis import validate
from mpemu.solvers import Function, Residuals, minimize

T = np.linspace(0, 3, 20)
Y = 3 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.sin(40 * T)


def residuals(p):
    assert type(p) is np.ndarray
    assert p.dtype == np.float64
    return p[0] * np.exp(-p[1] * T) + p[2] - Y


def jacobian(p):
    return np.stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), T**0], axis=1)


@pytest.fixture(scope="module")
def truth():
    x = least_squares(residuals, [3, 1, 0], jacobian).x
    for _ in range(20):
        x = x - np.linalg.lstsq(jacobian(x), residuals(x))[0]
    return x


@pytest.mark.parametrize("precision", ["fp32", "fp64", "fp128,fp64,fp64"])
@pytest.mark.parametrize("given", [{}, {"jacobian": jacobian}])
def test_a_fit_converges_to_its_noise(truth, given, precision):
    problem = Residuals(residuals, 3, black_box=True, **given)
    result = minimize(problem, [1, 3, 0], precision=precision)
    assert result.success, result.message
    u = max(result.x.format.u, 2**-53)
    np.testing.assert_allclose(np.asarray(result.x), truth, rtol=100 * u ** (1 if given else 2 / 3))


@pytest.mark.parametrize("given", [{}, {"gradient": rosen_der, "hessian": rosen_hess}])
def test_scipys_rosenbrock(given):
    result = minimize(Function(rosen, 3, black_box=True, **given), [1.3, 0.7, 0.8])
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x), 1, rtol=1e-7)


def test_noise_far_above_float64s_is_found(truth):
    problem = Residuals(
        lambda p: (residuals(p) + Y).astype(np.float32) - Y, 3, jacobian=jacobian, black_box=True
    )
    result = minimize(problem, [1, 3, 0])
    assert result.success, result.message
    np.testing.assert_allclose(np.asarray(result.x), truth, rtol=2e-6)


@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda p: (p[0] * p[1] - 2) ** 2 + 1, "singular"),
        (lambda p: (p[0] - 1) ** 4 + (p[1] - 2) ** 2, "converged"),
    ],
)
def test_singular_points_are_told_apart(function, status):
    assert minimize(Function(function, 2, black_box=True), [3, 1]).status == status


def test_there_is_no_reference_to_validate_against():
    problem = Function(rosen, 2, black_box=True)
    with pytest.raises(UnsupportedError, match="black box"):
        validate(problem, minimize(problem, [1, 1]))
