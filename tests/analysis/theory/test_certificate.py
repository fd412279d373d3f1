import json
import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from mpmath import libmp

import mpemu
from mpemu._formula import OPERATIONS
from mpemu.analysis import certify, read_table
from mpemu.analysis._theory.certificate.intervals import UNDEFINED, IntervalBackend
from mpemu.analysis._theory.certificate.proof import NotProved
from mpemu.analysis._theory.certificate.statement import prove
from mpemu.analysis._theory.reference.choice import reference_for
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.solvers import Logistic, Objective, Regression, minimize


def rational(value):
    return gmpy2.mpq(*libmp.to_rational(value._mpf_))


def test_the_box_holds_the_minimiser_and_the_bounds_are_tight():
    problem = Objective("exp(a) - 2*a")
    proof = certify(problem, minimize(problem, [1]))
    assert proof.certified and proof.inside and proof.width < 1e-25
    with gmpy2.context(precision=400):
        assert rational(proof.lower[0]) < gmpy2.log(2) < rational(proof.upper[0])
        low, high = proof.to_dict()["box"]["a"]
        assert gmpy2.mpq(Fraction(low)) <= rational(proof.lower[0])
        assert gmpy2.mpq(Fraction(high)) >= rational(proof.upper[0])
    assert 1.99 < proof.smallest_eigenvalue <= 2
    assert 2 * math.exp(proof.radius) <= proof.lipschitz < 2.5
    assert 8 * Fraction(proof.lipschitz) * Fraction(proof.radius) <= proof.smallest_eigenvalue
    far = certify(problem, {"a": 1})
    assert far.certified and not far.inside
    assert far.distance == pytest.approx(1 - math.log(2))


def test_the_lipschitz_bound_holds_for_a_regression():
    x, y = np.array([0.0, 0.5, 1, 2, 3]), np.array([2.1, 1.4, 1.1, 0.4, 0.3])
    proof = certify(Regression("y = a*exp(-b*x)", {"x": x, "y": y}), [2, 0.7])

    def hessian(p):
        e = np.exp(-p[1] * x)
        J, bends = np.c_[e, -p[0] * x * e], [[0 * x, -x * e], [-x * e, p[0] * x * x * e]]
        return J.T @ J + np.array(bends) @ (p[0] * e - y)

    centre = proof.lower.astype(float)
    points = [centre + proof.radius * np.r_[np.cos(t), np.sin(t)] for t in np.arange(0, 6.3, 0.1)]
    seen = max(np.linalg.norm(hessian(p) - hessian(centre), 2) / proof.radius for p in points)
    assert seen <= proof.lipschitz <= 2 * seen
    assert 0.99 < proof.smallest_eigenvalue / np.linalg.eigvalsh(hessian(centre))[0] < 1


@pytest.mark.parametrize(
    "problem",
    [
        Objective("a^2 + a*b + b^2"),
        Regression("y = a + b*x", {"x": [0, 1, 2], "y": [1, 3, "5.1"]}),
    ],
)
def test_a_quadratic_is_certified_everywhere(problem):
    proof = certify(problem, [1e9, -1e9])
    assert (proof.lipschitz, proof.radius, proof.inside) == (0, math.inf, True)
    json.dumps(proof.to_dict(), allow_nan=False)


def test_the_radius_stops_short_of_a_kink():
    proof = certify(Objective("(a - 1)^2 + abs(a - 1.5)/10"), [1])
    assert proof.certified and 0 < proof.radius <= 0.45


def test_a_row_at_the_edge_of_a_domain_is_no_obstacle():
    data = {"x": [0, 1, 2, 3], "y": [0, 2.1, 5.5, 10.6]}
    assert certify(Regression("y = a*x^b", data), [2, 1.5]).certified


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("a^2 - b^2", "saddle"),
        ("-a^2 - b^2", "maximum"),
        ("a^4 + b^2", "singular"),
        ("a^2 + b^2 - abs(a)", "kink"),
        ("a^2 + b^2 + floor(a)", "jump"),
    ],
)
def test_what_is_no_smooth_minimum_is_refused(formula, words):
    proof = certify(Objective(formula), [0, 0])
    assert not proof.certified and not proof.inside and proof.lower is None
    assert proof.message.startswith("not certified") and words in proof.message


@pytest.mark.parametrize(
    ("formula", "point", "words"),
    [
        ("a^2 - b^2", [0, 0], "positive definite"),
        ("a^2 + 2.0000001*a*b + b^2", [0, 0], "positive definite"),
        ("exp(a) + b^2", [0, 0], "Krawczyk"),
    ],
)
def test_the_proof_does_not_trust_its_candidate(formula, point, words):
    reference = reference_for(Objective(formula))
    x = reference.point(point)
    with pytest.raises(NotProved, match=words):
        prove(Minimiser(x, reference.analysed_hessian(x), reference), point)


def test_only_formulas_are_certified():
    assert "given by a formula" in certify(Logistic([1, 2], [0, 1], l2=1), [0]).message
    with pytest.raises(mpemu.InputError, match="2 values for 1"):
        certify(Objective("a^2"), [1, 2])


def slope(function):
    h = gmpy2.exp2(-80)
    return lambda a: (function(a + h) - function(a - h)) / (2 * h)


ORACLES = {
    **{name: getattr(gmpy2, name) for name in OPERATIONS if hasattr(gmpy2, name)},
    **{name: getattr(gmpy2, "a" + name[3:]) for name in OPERATIONS if name.startswith("arc")},
    **dict.fromkeys(("multiply", "guarded_multiply"), gmpy2.mul),
    "lgamma": lambda a: gmpy2.lgamma(a)[0],
    "trigamma": slope(gmpy2.digamma),
    "tetragamma": slope(slope(gmpy2.digamma)),
    "subtract": gmpy2.sub,
    "divide": gmpy2.div,
    "power": pow,
    "negative": lambda a: -a,
    "absolute": abs,
    "reciprocal": lambda a: 1 / a,
    "minimum": min,
    "maximum": max,
    "copysign": gmpy2.copy_sign,
}


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_operation_encloses_mpfr(op):
    backend, rng, defined = IntervalBackend(64), np.random.default_rng(0), 0
    for width in (0, 1e-12, 0.3, 3) * 15:
        lows = rng.uniform(-3, 3, OPERATIONS[op].arity)
        result = backend.apply(op, *(backend.iv.mpf([low, low + width]) for low in lows.tolist()))
        if result is UNDEFINED:
            continue
        defined += 1
        low, high = map(rational, backend.ends(result))
        for share in (0, 1, *rng.random((3, len(lows)))):
            with gmpy2.context(precision=300):
                assert low <= ORACLES[op](*map(gmpy2.mpfr, (lows + share * width).tolist())) <= high
        assert width or high - low <= 1e-14 * (1 + high * high)
    assert defined >= 5


def test_nist(data_dir, exhaustive):
    paths = sorted((data_dir / "nist").glob("*.dat"))
    assert paths
    for path in paths:
        table = read_table(path)
        problem = Regression(table.model, dict(table), parameters=list(table.certified))
        if exhaustive or problem.n_rows < 40:
            proof = certify(problem, table.certified)
            assert proof.certified and proof.radius > proof.width, path.name
            certified = [float(value) for value in table.certified.values()]
            np.testing.assert_allclose(proof.lower.astype(float), certified, rtol=1e-10)


def test_a_certificate_is_true_only_if_it_was_proved():
    assert certify(Objective("a^2 + b^2"), [0, 0])
    assert not certify(Objective("a^2 - b^2"), [0, 0])
