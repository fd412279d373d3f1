"""The enclosures of the fixed-point functions hold the true values, and decide ordinary ones."""

import random

import gmpy2
import numpy as np
import pytest
from support.checks import check
from support.oracle import put, scaled

import mpemu
from mpemu._engine import functions
from mpemu._kernels.quad_functions import FUNCTIONS

FP128 = mpemu.get_format("fp128")


def argument(rng, exponents):
    return scaled(
        rng.choice((-1, 1)) * (rng.getrandbits(112) | 2**112), rng.choice(exponents) - 112
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_ordinary_arguments_never_need_mpmath(name, exhaustive, monkeypatch):
    rng, arity = random.Random(name), getattr(np, name).nin
    exponents = range(1, 9) if name == "arccosh" else range(-20, 0)
    if name not in ("arcsin", "arccos", "arctanh", "arccosh", "log1p"):
        exponents = range(-20, 4)
    rows = [
        [argument(rng, exponents) for _ in range(arity)] for _ in range(3000 if exhaustive else 40)
    ]
    if name in ("log", "log2", "log10", "arccosh", "power"):
        rows = [[gmpy2.context(precision=113).abs(x), *rest] for x, *rest in rows]
    monkeypatch.setattr(functions, "evaluate", None)
    check(FP128, name, rows, ("nearest", "zero"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_random_rounding_draws_as_the_exact_path_does(name, exhaustive, monkeypatch):
    rng, size = random.Random(name), 3000 if exhaustive else 40
    exponents = [*range(-4, 5), *range(-60, 17, 3)]
    columns = [
        [argument(rng, exponents) for _ in range(size)] for _ in range(getattr(np, name).nin)
    ]

    def run():
        arithmetic = mpemu.Arithmetic(FP128, "stochastic", seed=1)
        return getattr(np, name)(*(put(arithmetic, column) for column in columns))

    fast = run()
    monkeypatch.delitem(FUNCTIONS, name)
    assert np.array_equal(fast, run(), equal_nan=True)
