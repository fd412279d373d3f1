from fractions import Fraction

import numpy as np
import pytest
from support.nist import nist_problems

from mpemu import Arithmetic
from mpemu.analysis import certify, validate
from mpemu.solvers import Objective, Regression, minimize

X = ["0", "0.3", "0.9", "1.7", "3", "5.1", "8"]
Y = ["0.02", "0.71", "1.48", "2.11", "2.58", "3.02", "3.24"]
WEIGHTS = [1, 2, "0.3", 1, 0, 5, 1]
SATURATION = Regression("y = a*x/(b + x)", {"x": X, "y": Y}, weights=WEIGHTS, start=[3.8, 1.4])


def fractions(array):
    return [Fraction(value) for value in array.to_decimal()]


def exact_gradient(a, b):
    x, y, w = (np.array([Fraction(v) for v in column]) for column in (X, Y, WEIGHTS))
    weighted = w * (a * x / (b + x) - y)
    return np.array([weighted @ (x / (b + x)), -weighted @ (a * x / (b + x) ** 2)])


@pytest.mark.parametrize(
    "arithmetic",
    [
        Arithmetic("fp16"),
        Arithmetic("fp32:up", summation="pairwise"),
        Arithmetic("fp32:stochastic", seed=0, summation="blocked", block_size=3),
        Arithmetic("fp32", accumulate="t16", fma=True),
        Arithmetic("fp16:zero", accumulate="fp32"),
    ],
    ids=repr,
)
def test_no_error_passes_the_bound(arithmetic):
    result = minimize(SATURATION, precision=(arithmetic, "fp64", "fp64"))
    proof, rng, largest = certify(SATURATION, result), np.random.default_rng(0), 0
    for _ in range(60):
        x = proof.lower.astype(float) * (1 + rng.uniform(-5, 5, 2) * arithmetic.u)
        SATURATION.clear_cache()
        error = fractions(SATURATION.gradient(arithmetic.array(x))) - exact_gradient(
            *map(Fraction, x)
        )
        largest = max(largest, error @ error)
    assert largest <= proof.psi_bound**2 <= 100**2 * largest
    assert validate(SATURATION, result).lim_acc <= proof.lim_acc


def test_the_closed_form():
    # The gradient is exp(a) - 3, and exp(a) = 3 has half an ulp of 2^-23.
    problem = Objective("exp(a) - 3*a")
    proof = certify(problem, minimize(problem, [1], precision="fp32"))
    assert 2**-23 < proof.psi_bound < 1.001 * 2**-23


def test_there_is_no_bound():
    assert certify(SATURATION, [3.8, 1.4]).psi_bound is None
    kink = Objective("(a - 1.0001)^2 + (a - 1)*abs(a - 1)/10")
    large = Objective("(a - 1)^2 + 1/(1 + exp(20*a))")
    for problem, options in [
        (SATURATION, {"gradient": "central"}),
        (SATURATION, {"precision": Arithmetic("fp32", summation="compensated")}),
        (kink, {"precision": "fp16"}),
        (large, {"precision": "fp16"}),
    ]:
        proof = certify(problem, minimize(problem, problem.start or [1.1], **options))
        assert proof.certified and proof.psi_bound is proof.lim_acc is None


def test_nist(data_dir, exhaustive):
    found = []
    for problem, _ in nist_problems(data_dir, exhaustive):
        result = minimize(problem, precision="fp64")
        found.append(certify(problem, result).psi_bound / validate(problem, result).psi)
    print(sorted(found))
    assert min(found) >= 1 and sum(ratio > 1000 for ratio in found) <= len(found) // 9
