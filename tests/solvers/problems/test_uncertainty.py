"""The statistics of a fit, against SciPy and lmfit."""

import lmfit
import numpy as np
import pytest
from scipy import optimize, stats

from mpemu._errors import InputError
from mpemu.solvers import Regression, minimize
from mpemu.solvers._problems.uncertainty import student_t

FORMULA = "y = a*exp(-b*x) + c"
X = np.linspace(0, 6, 20)
SIGMA = 0.02 + 0.01 * X
Y = 2.5 * np.exp(-0.8 * X) + 0.4 + np.random.default_rng(0).normal(0, 2 * SIGMA)


def decay(x, a, b, c):
    return a * np.exp(-b * x) + c


def jacobian(x, a, b, c):
    return np.column_stack([np.exp(-b * x), -a * x * np.exp(-b * x), np.ones_like(x)])


@pytest.fixture(params=[(None, False), (SIGMA, False), (SIGMA, True)], ids=["plain", "w", "abs"])
def fit(request):
    sigma, absolute = request.param
    problem = Regression(FORMULA, {"x": X, "y": Y}, weights=None if sigma is None else sigma**-2)
    return (
        sigma,
        absolute,
        problem.statistics(minimize(problem, [2, 1, 0]), absolute_sigma=absolute),
    )


def test_statistics_agree_with_curve_fit(fit):
    sigma, absolute, found = fit
    x, covariance = optimize.curve_fit(
        decay, X, Y, [2, 1, 0], sigma, absolute, jac=jacobian, xtol=1e-14, ftol=1e-14
    )
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-6)
    intervals = stats.t.interval(0.95, 17, x, np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(found.confidence_intervals.T, intervals, rtol=1e-7)


def test_statistics_agree_with_lmfit(fit):
    sigma, absolute, found = fit
    options = {"weights": None if sigma is None else 1 / sigma, "scale_covar": not absolute}
    tight = {"xtol": 1e-14, "ftol": 1e-14, "epsfcn": 1e-16}
    peer = lmfit.Model(decay).fit(Y, x=X, a=2, b=1, c=0.1, fit_kws=tight, **options)
    errors = [peer.params[name].stderr for name in found.parameters]
    assert found.standard_errors == pytest.approx(errors, rel=1e-6)
    assert found.correlation[1, 2] == pytest.approx(peer.params["b"].correl["c"], rel=1e-6)
    assert found.degrees_of_freedom == peer.nfree
    ours = found.residual_sum_of_squares, found.residual_standard_error**2, found.aic
    assert ours == pytest.approx((peer.chisqr, peer.redchi, peer.aic), rel=1e-10)
    # lmfit's R² ignores the weights. Ours compares with the weighted fit of a constant, as R does.
    constant = lmfit.models.ConstantModel().fit(Y, x=X, c=1, **options)
    expected = peer.rsquared if sigma is None else 1 - peer.chisqr / constant.chisqr
    assert found.r_squared == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("freedom", [1, 2, 7, 300, 10**7])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_student_t(level, freedom):
    assert student_t(level, freedom) == pytest.approx(stats.t.isf((1 - level) / 2, freedom), 1e-10)


def test_rows_of_weight_zero_do_not_count():
    whole = Regression(FORMULA, {"x": X, "y": Y}, weights=[0] * 3 + [1] * 17).statistics([2, 1, 0])
    part = Regression(FORMULA, {"x": X[3:], "y": Y[3:]}).statistics([2, 1, 0])
    for name in ("covariance", "confidence_intervals", "r_squared", "aic", "degrees_of_freedom"):
        assert getattr(whole, name) == pytest.approx(getattr(part, name), rel=1e-12)


def test_figures_that_do_not_exist():
    line = Regression("y = a*x", {"x": [2], "y": [6]}, weights=[4])
    found = line.statistics([3], absolute_sigma=True)
    assert (found.degrees_of_freedom, found.standard_errors[0]) == (0, 0.25)
    assert np.isnan([*found.confidence_intervals[0], found.r_squared, found.aic]).all()
    product = Regression("y = a*b*x + c", {"x": X, "y": Y}).statistics([1, 1, 1])
    assert product.degrees_of_freedom == 18
    assert np.isfinite(product.confidence_intervals).all(axis=1).tolist() == [False, False, True]
    with pytest.raises(InputError, match="between 0 and 1"):
        line.statistics([3], confidence=95)
