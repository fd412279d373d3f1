"""erfc, gamma and lgamma against MPFR, at their poles, zeros and the ends of the range."""

import math

import numpy as np
import pytest
from support.checks import check
from support.oracle import members, take

import mpemu
from mpemu.analysis import certify, explain, validate
from mpemu.solvers import Objective, Regression, minimize

NAMES = ("erfc", "gamma", "lgamma")
ERFC_FIT = [2.500597665197075, 1.998148151494436]
PRECISION = ("fp128", "fp64", "fp64")


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_of_a_small_format(name, exhaustive):
    for fmt in map(mpemu.get_format, ["e5m2", *["e4m3", "fp16", "bf16"] * exhaustive]):
        check(fmt, name, [(x,) for x in members(fmt)], paths=("array", "events"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("precision", ["fp32", "fp64", "fp128"])
def test_hard_arguments(name, precision):
    arithmetic = mpemu.Arithmetic(precision)
    fmt, rng = arithmetic.format, np.random.default_rng(0)
    marks = ["-2.457024738220800623039454147651179543", "-3.955294284858597928532797283247"]
    marks += [0, 1, 2, 3, 14, 23, 36, 171, 172, 27, -1, -6, -150, "0.5", "-170.5", "-40.5", 9000]
    x = arithmetic.array([*marks, *rng.normal(0, 9, 12), fmt.tiny, -fmt.tiny, "1e-30", "3e6"])
    x = np.concatenate([x, np.nextafter(x, np.inf), np.nextafter(x, -np.inf)])
    check(fmt, name, [(value,) for value in take(x)], modes=("nearest", "up", "zero"))


def test_the_ufuncs_of_scipy_are_emulated():
    special = pytest.importorskip("scipy.special")
    x = mpemu.Arithmetic("bf16").array([-1.5, 0.25, 5])
    for ufunc in (special.erf, special.erfc, special.gamma, special.gammaln):
        assert ufunc(x).tolist() == x.arithmetic.array(ufunc(np.asarray(x))).tolist()
    with pytest.raises(mpemu.UnsupportedError, match="j0 is not emulated"):
        special.j0(x)


@pytest.mark.parametrize(
    ("formula", "y", "expected"),
    [
        ("c0*erfc(n/L)", ["2.5", "1.2", "0.39", "0.085"], ERFC_FIT),
        ("A*gamma(n + s)", [2, 3, 7.5, 26.25], [4 / np.sqrt(np.pi), 1.5]),
        ("gamma*exp(lgamma(n + s))", [2, 3, 7.5, 26.25], [4 / np.sqrt(np.pi), 1.5]),
    ],
)  # fmt: skip
def test_fits_are_validated_and_certified(formula, y, expected):
    problem = Regression(f"y = {formula}", {"n": range(4), "y": y})
    result = minimize(problem, [1, 1], precision=PRECISION)
    assert result.success and np.asarray(result.x) == pytest.approx(expected, rel=1e-15)
    assert validate(problem, result).holds and certify(problem, result).certified


def test_a_pole_is_named():
    assert "gamma(a) has a pole at -2" in minimize(Objective("gamma(a)"), [-2]).message


def test_explain_knows_them():
    told = explain("lgamma(x) + gamma(x)*erfc(x)", {"x": "1.25"}, "fp16")
    assert float(told.exact) == pytest.approx(
        math.lgamma(1.25) + math.gamma(1.25) * math.erfc(1.25)
    )
