"""A derivative that fits the format does not depend on whether the steps to it do."""

import gmpy2
import numpy as np
import pytest
from gmpy2 import cosh, exp, log, mpfr, sqrt

from mpemu import Arithmetic
from mpemu.solvers import Objective, Regression, minimize

FP32 = Arithmetic("fp32")

# The formula, then its first and second derivatives, or None where cancellation decides that.
MODELS = {
    "1/(1 + exp(-4*a))": (
        lambda a: 1 / cosh(2 * a) ** 2,
        lambda a: -4 * gmpy2.tanh(2 * a) / cosh(2 * a) ** 2,
    ),
    "64/cosh(a)^2": (lambda a: -128 * gmpy2.tanh(a) / cosh(a) ** 2, None),
    "64*tanh(a)": (lambda a: 64 / cosh(a) ** 2, lambda a: -128 * gmpy2.tanh(a) / cosh(a) ** 2),
    "log(1 + exp(2*a))": (lambda a: 2 / (1 + exp(-2 * a)), None),
    "log(exp(a))": (lambda a: 1, None),
    "64*exp(-a^2)": (lambda a: -128 * a * exp(-a * a), None),
    "sqrt(1 + a^2)": (lambda a: a / sqrt(1 + a * a), None),
    "64*atan(a)": (lambda a: 64 / (1 + a * a), lambda a: -128 * a / (1 + a * a) ** 2),
    "log(a^4)": (lambda a: 4 / a, lambda a: -4 / a**2),
    "64/a^3": (lambda a: -192 / a**4, lambda a: 768 / a**5),
    "a^2/64": (lambda a: a / 32, lambda a: 1 / 32),
    "log(a^2)^2": (lambda a: 4 * log(a * a) / a, None),
}


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize("precision", ["fp16", "bf16", "fp32:zero", "fp16:stochastic", "fp64"])
def test_derivatives_that_fit_are_accurate(formula, precision):
    arithmetic, rng = Arithmetic(precision, seed=0), np.random.default_rng(0)
    fmt, problem, checked = arithmetic.format, Objective(formula), 0
    edge = fmt.emax * np.log(2)
    sizes = [*2.0 ** rng.integers(fmt.emin, fmt.emax, 8), 3, 2.0 ** (fmt.emax // 2 + 1)]
    # Few bits keep the arguments of the exponentials exact.
    edges = [edge / 4, edge / 4 + 0.5, edge / 2, edge / 2 + 1, edge + 1, edge**0.5 + 0.25]
    sizes += Arithmetic("t4" if "a^2)" in formula else "t8").array(edges).tolist()
    for a in [*sizes, *(-size for size in sizes)]:
        for derivative, exact in zip(
            (problem.gradient, problem.hessian), MODELS[formula], strict=True
        ):
            with gmpy2.context(precision=200):
                true = exact and exact(mpfr(float(a)))
            if true and 4 * fmt.tiny < abs(true) < fmt.max / 4 and abs(a) < 2**20:
                if derivative == problem.hessian and "exp" in formula and abs(a) < 1:
                    continue
                got = derivative(arithmetic.array([a])).item()
                assert abs(got - true) <= 32 * fmt.u * abs(true), (a, derivative.__name__)
                checked += 1
    assert checked


def test_the_slope_of_a_sigmoid_in_its_tail():
    slope = Objective("1/(1+exp(-25*a))").gradient(FP32.array([-3.5]))
    assert float(slope[0]) == pytest.approx(2.4956e-37, rel=1e-4, abs=0)


@pytest.mark.parametrize("precision", ["e4m3", "e5m2", "e3m2"])
@pytest.mark.parametrize("saturate", [False, True])
def test_formats_that_overflow_to_something_else(precision, saturate):
    problem, arithmetic = Objective("log(1 + exp(2*a))"), Arithmetic(precision, saturate=saturate)
    assert problem.gradient(arithmetic.array([12])).tolist() == [2]


def test_the_formula_itself_is_computed_as_written():
    problem, x = Objective("log(1 + exp(a))"), FP32.array([1e5])
    assert problem.gradient(x).tolist() == [1] and problem.value(x) == np.inf


@pytest.mark.parametrize(("precision", "n"), [("e5m2", 10), ("bf16", 258), ("fp32", 2**24 + 2)])
def test_a_derived_exponent_is_exact(precision, n):
    x = Arithmetic(precision).array([-1])
    for problem in (Objective(f"a^{n}"), Objective("a^n", fixed={"n": n})):
        assert problem.gradient(x).tolist() == [-n] and problem.hessian(x) > 0


def test_a_small_exponent_is_not_lost_beside_one():
    slope = Objective("a^0.001").gradient(Arithmetic("bf16").array([2.0**-100]))
    assert float(slope[0]) == pytest.approx(0.001 * 2**99.9, rel=2**-6)


def test_only_the_rows_at_fault_change_and_every_way_in_agrees():
    x, rows = np.array([0, -87.5, 1, -88, 500]), np.array([3, 0])
    problem = Regression("y = 1/(1 + exp(-(25*a + x)))", {"x": x, "y": 0 * x})
    a, slopes = FP32.array([0]), 25 / (2 + 2 * np.cosh(x))
    bends = -25 * slopes * np.tanh(x / 2)
    for _ in range(2):
        assert np.allclose(np.asarray(problem.jacobian(a))[:, 0], slopes, rtol=1e-6, atol=1e-45)
        for weights in np.eye(2):
            bend = problem.curvature(a, FP32.array(weights), rows).item()
            assert bend == pytest.approx(weights @ bends[rows], rel=1e-6, abs=0)


@pytest.mark.parametrize("precision", ["fp32", "fp128", "t200e8"])
def test_a_row_at_fault_is_found_among_many(precision):
    arithmetic, x = Arithmetic(precision), np.zeros(1100)
    x[-1] = 1 - int(arithmetic.format.emax * np.log(2))
    problem = Regression("y = 1/(1 + exp(-(64*a + x)))", {"x": x, "y": x})
    slopes = problem.jacobian(arithmetic.array([0]))[:, 0]
    assert (slopes[:-1] == 16).all() and float(np.log(slopes[-1] / 64)) == pytest.approx(x[-1])


def test_a_sigmoid_with_a_row_far_in_its_tail_is_fitted():
    data = {"x": [0, 704, 705, 706, 707], "y": [0, 0.5, 1.5, 2.5, 2.9]}
    precision = ("fp128", "fp64", "fp64")
    result = minimize(Regression("y = a/(1+exp(-k*(x-c)))", data), [3, 1, 705], precision=precision)
    assert result.success
    assert np.asarray(result.x) == pytest.approx([3.019663, 1.595004, 705.010504], abs=1e-6)
    problem = Regression("y = a/cosh((x-c)/w)^2", data)
    assert minimize(problem, [3, 706, 2], precision=precision).success
