"""Products beyond fp128 against `Fraction`, since the product itself uses MPFR for them."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

import mpemu

TO_INTEGER = {"nearest": round, "zero": math.trunc, "up": math.ceil, "down": math.floor}


def rounded(x, fmt, mode):
    if x == 0:
        return x
    top = x.numerator.bit_length() - x.denominator.bit_length()
    top -= abs(x) < Fraction(2) ** top
    ulp = Fraction(2) ** (max(top, fmt.emin) - fmt.t + 1)
    return TO_INTEGER[mode](x / ulp) * ulp


def operands(arithmetic, scale):
    """Long significands, and short ones whose products and sums fall on ties and cancel."""
    rng, t = random.Random(scale), arithmetic.format.t
    short = [0, 1, 3, 1 + Fraction(2) ** (1 - t), Fraction(2) ** -t, Fraction(3, 2)]
    values = [
        rng.choice((-1, 1)) * rng.choice([*short, Fraction(rng.getrandbits(t), 2**t)])
        for _ in range(2 * 8 * 8)
    ]
    return arithmetic.array([x * Fraction(2) ** scale for x in values]).reshape(2, 8, 8)


def fractions(x):
    return np.array([Fraction(*value.as_integer_ratio()) for value in x.ravel()]).reshape(x.shape)


@pytest.mark.parametrize("mode", TO_INTEGER)
@pytest.mark.parametrize("options", [{}, {"fma": True}, {"accumulate": "t300e10"}], ids=str)
@pytest.mark.parametrize("scale", [0, -200], ids=["normal", "subnormal"])
def test_every_step_is_rounded_once(mode, options, scale):
    arithmetic = mpemu.Arithmetic("t256e10", mode, **options)
    inner = arithmetic.accumulate or arithmetic.format
    a, b = operands(arithmetic, scale)
    got, left, right = fractions(a @ b), fractions(a), fractions(b)
    for i, j in np.ndindex(8, 8):
        total = Fraction(0)
        for product in left[i] * right[:, j]:
            term = product if arithmetic.fma else rounded(product, inner, mode)
            total = rounded(total + term, inner, mode)
        assert got[i, j] == rounded(total, arithmetic.format, mode)


@pytest.mark.parametrize("mode", TO_INTEGER)
@pytest.mark.parametrize("special", [0.0, -0.0, 2.0**511, 2.0**-700, math.inf, math.nan])
def test_zeros_and_the_ends_of_the_range_are_the_general_rounders(mode, special):
    a, b = operands(mpemu.Arithmetic("t256e10", mode), 0)
    a[0], a[1], b[:, 0] = special, [1, -1] * 4, 4
    with mpemu.count_events():
        expected = a @ b
    assert str((a @ b).to_decimal()) == str(expected.to_decimal())
