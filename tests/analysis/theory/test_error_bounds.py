"""The bounds that confirm x* for very many rows are never below the true error."""

from decimal import Decimal
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

from mpemu._formula import FUNCTIONS
from mpemu._formula.operations import OPERATIONS
from mpemu.analysis._theory.reference.balls import Ball
from mpemu.analysis._theory.reference.error_bounds import error_bounds
from mpemu.analysis._theory.reference.formula_reference import FormulaReference
from mpemu.analysis._theory.reference.very_tall_reference import VeryTallReference
from mpemu.solvers import Regression

DATA = {"x": [Decimal("0.1"), Fraction(2, 7), 0.45, 1], "y": [3, 1, -2, 0.5]}
POINT = np.array([0.625, -0.125])


def bounds(model, radius=0.0):
    problem = Regression(f"y = {model}", DATA, parameters=["a", "b"])
    return problem, *error_bounds(problem, Ball(POINT, np.full(2, radius)))


@pytest.mark.parametrize("name", sorted({op: name for name, op in FUNCTIONS.items()}.values()))
def test_the_bounds_cover_the_corners_of_the_ball_and_little_more(name):
    operands = ["a*x + 1" if FUNCTIONS[name] == "arccosh" else "a*x", "b + 0.3", "pi"]
    call = f"{name}({', '.join(operands[: OPERATIONS[FUNCTIONS[name]].arity])})"
    problem, *limits = bounds(f"b*{call} + x^a/a", 2.0**-40)
    reference = FormulaReference(problem, 100)
    for exact, limit in zip((reference.gradient, reference.hessian), limits, strict=True):
        centre = exact(reference.point(POINT))
        for corner in ([1, 1], [1, -1]):
            moved = exact(reference.point(POINT + np.ldexp(corner, -40)))
            assert np.all(abs(moved - centre) <= limit)
        assert limit.max() < 2.0**-30 * abs(centre).max()


@pytest.mark.parametrize(
    "model",
    [
        "b*abs(a*x - 0.0625)",
        "b*floor(a*x*16)",
        "b*tanh((a + 1e30) - 1e30)",
        "b*sin(1e15*a*x)",
        "b/(exp(1e-20*a) - 1)",
        "b*exp(1e4*a*x)/exp(1e4*a*x)",
    ],
)
def test_there_is_no_bound_at_a_kink_or_where_float64_has_no_digit(model):
    assert not np.isfinite(bounds(model)[1]).all()


@pytest.mark.parametrize("term", ["(exp(1e-40*a*x) - 1)*1e40", "exp(-800*a - 300)*1e300*1e47"])
def test_a_term_that_is_lost_to_rounding_or_underflow_shows_in_the_bound(term):
    assert not bounds(f"b*x + a + {term}")[1].max() < 0.1


@pytest.mark.parametrize(("bits", "distance"), [(192, -51), (192, -38), (306, -110), (306, -51)])
def test_gradients_from_the_series_are_within_their_bounds_of_mpfr(bits, distance):
    rng = np.random.default_rng(0)
    x, y, w = rng.uniform(0, 2, (3, 101))
    reference = VeryTallReference(Regression("y = a*sin(b*x)", {"x": x, "y": y}, weights=w), bits)
    centre = reference.point([1.25, 3])
    reference.gradient(centre)
    for direction in rng.uniform(-1, 1, (4, 2)):
        point = centre + np.ldexp(direction, distance)
        found, bound = reference._from_series(point)
        with gmpy2.context(precision=500):
            a, b, *found = (gmpy2.mpfr(str(v)) for v in (*point, *found))
            s, c = np.array([gmpy2.sin_cos(b * t) for t in x.tolist()]).T
            errors = abs((w * (a * s - y)) @ np.c_[s, a * c * x] - found)
        assert np.all(errors.astype(float) <= bound) and max(bound) < 2.0 ** (26 - bits // 2)
