"""Derivatives, against differences of the same functions written in MPFR at 2,000 bits."""

from itertools import combinations_with_replacement

import gmpy2
import mpmath
import numpy as np
import pytest

import mpemu
from mpemu._formula import (
    FUNCTIONS,
    OPERATIONS,
    Derivatives,
    MpmathBackend,
    differentiate,
    parse,
)
from mpemu.solvers._problems import Objective, Regression

FP64 = mpemu.Arithmetic("fp64")
MPFR_NAMES = {"power": pow, "absolute": abs, "minimum": min, "maximum": max}
MPFR_NAMES["lgamma"] = lambda a: gmpy2.lgamma(a)[0]
MPFR_NAMES |= {"reciprocal": lambda a: 1 / a, "copysign": gmpy2.copy_sign}


def difference(function, point, indices):
    if not indices:
        return gmpy2.mpfr(function(*point))
    h = gmpy2.exp2(-200)
    ends = [[v + s * h * (k == indices[0]) for k, v in enumerate(point)] for s in (1, -1)]
    above, below = (difference(function, end, indices[1:]) for end in ends)
    return (above - below) / (2 * h)


def check_three_orders(formula, function, point):
    ctx = mpmath.MPContext()
    ctx.prec = 200
    names = "abc"[: len(point)]
    inputs = dict(zip(names, map(ctx.mpf, point), strict=True))
    derivatives = Derivatives(parse(formula), ((),))
    for order in (1, 2, 3):
        derivatives = differentiate(derivatives, names)
        results = derivatives.program.run(MpmathBackend(ctx), inputs)
        computed = dict(zip(derivatives.indices, results, strict=True))
        for indices in combinations_with_replacement(range(len(point)), order):
            with gmpy2.context(precision=2000):
                expected = ctx.mpf(str(difference(function, [*map(gmpy2.mpfr, point)], indices)))
            assert abs(computed.get(indices, 0) - expected) <= 1e-50 * (1 + abs(expected)), indices


@pytest.mark.parametrize("op", sorted(set(FUNCTIONS.values())))
def test_each_function_through_the_chain_rule(op):
    oracle = MPFR_NAMES.get(op) or getattr(gmpy2, op.replace("arc", "a"))
    count = OPERATIONS[op].arity
    formula = f"b*{op}({', '.join(['a*b', 'a - b', 'a/b'][:count])})"

    def function(a, b):
        return b * oracle(*(a * b, a - b, a / b)[:count])

    points = [(0.5, 1.375), (-0.75, 0.625), (2.25, 1.125)]
    inside = [point for point in points if gmpy2.is_finite(function(*map(gmpy2.mpfr, point)))]
    assert inside
    for point in inside:
        check_three_orders(formula, function, point)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("a/(1 + exp(b - 2*c))^(1/a)", lambda a, b, c: a / (1 + gmpy2.exp(b - 2 * c)) ** (1 / a)),
        ("a*(1 - (1 + 2*b*c)**(-.5))", lambda a, b, c: a * (1 - (1 + 2 * b * c) ** -0.5)),
        ("(a + b*c^3)/(1 + a*b^2) - -c", lambda a, b, c: (a + b * c**3) / (1 + a * b**2) + c),
        ("a^b^c + a^0 + b^1 + 2^c", lambda a, b, c: a ** (b**c) + 1 + b + 2**c),
        ("(-a)^3*b - (-c)^-2", lambda a, b, c: (-a) ** 3 * b - (-c) ** -2),
        ("cos(pi*a/b)*cos(pi*a/b)", lambda a, b, c: gmpy2.cos(gmpy2.const_pi() * a / b) ** 2),
    ],
)
def test_whole_formulas(formula, function):
    check_three_orders(formula, function, (1.25, 0.75, 1.5))


def test_constant_derivatives_fill_their_column():
    problem = Regression("y = a + b*x", {"x": [1, 2, 3], "y": [0, 0, 0]})
    x = FP64.array([5, 7])
    assert np.asarray(problem.jacobian(x)).tolist() == [[1, 1], [1, 2], [1, 3]]
    assert not np.asarray(problem.curvature(x, problem.residuals(x))).any()


def test_absolute_value():
    problem = Regression("y = abs(a*x)", {"x": [3, 0], "y": [0, 0]})
    assert np.asarray(problem.jacobian(FP64.array([-2]))).tolist() == [[-3], [0]]
    assert float(problem.hessian(FP64.array([-2]))[0, 0]) == 9


@pytest.mark.parametrize("b", [0.5, 1, 1.5, 2])
@pytest.mark.parametrize(
    "model",
    [
        "a*x^b",
        "(a*x)^b",
        "sqrt(a*b*x) + cbrt(a*x) + hypot(a*x, b*x)",
        "1 - exp(-(x/a)^b)",
        "x^b/(a^b + x^b)",
        "1/(1 + (a/x)^b)",
        "b*exp(-a/x)",
        "exp(b*log(a*x))",
    ],
)
def test_models_that_are_constant_on_a_row_with_x_zero(model, b):
    problem = Regression(f"y = {model}", {"x": [0], "y": [1]}, ["a", "b"])
    x = FP64.array([3, b])
    assert np.asarray(problem.jacobian(x)).tolist() == [[0, 0]]
    assert np.asarray(problem.hessian(x)).tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize("formula", ["sqrt(a)", "sqrt(a)^2", "cos(sqrt(a))", "a^0.5"])
def test_an_infinite_slope_is_never_taken_for_zero(formula):
    assert not np.isfinite(Objective(formula).gradient(FP64.array([0]))).any()


def test_whole_powers_at_zero():
    problem = Objective("a^1 + a^2 + a^3 + a^n", fixed={"n": 1})
    assert float(problem.gradient(FP64.array([0]))[0]) == 2
    assert float(problem.hessian(FP64.array([0]))[0, 0]) == 2


@pytest.mark.parametrize(
    ("formula", "a", "slope"),
    [
        ("1/(1 + exp(-a))", -20, 0),
        ("1000/a", 500, -0.004),
        ("tanh(a)", 5, 1.8158e-4),
        ("asinh(a)", 1000, 1e-3),
        ("hypot(a, 400)", 300, 0.6),
    ],
)
def test_slopes_that_fit_fp16_survive_it(formula, a, slope):
    gradient = Objective(formula).gradient(mpemu.Arithmetic("fp16").array([a]))
    assert float(gradient[0]) == pytest.approx(slope, rel=3e-3)


def test_derivatives_grow_linearly_with_nesting():
    def length(depth):
        derivatives = Derivatives(parse("sin(a*" * depth + "a" + ")" * depth), ((),))
        for _ in range(3):
            derivatives = differentiate(derivatives, ["a"])
        return len(derivatives.program.steps)

    assert length(90) <= 2.1 * length(45)


@pytest.mark.parametrize(
    "formula",
    [
        "*".join(f"a{i}" for i in range(150)),
        f"({'+'.join(f'a{i}' for i in range(500))})" + "*1" * 2000,
    ],
    ids=["coupled", "long"],
)
def test_the_size_of_derivatives_is_limited(formula):
    problem = Objective(formula)
    with pytest.raises(mpemu.InputError, match="the limit is 500,000"):
        problem.hessian(FP64.ones(len(problem.parameters)))
