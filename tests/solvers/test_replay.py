"""Whole runs, replayed in Fraction arithmetic with a rounder that shares no code with mpemu."""

from fractions import Fraction

import numpy as np
import pytest
from support.fits import iterates

from mpemu.solvers import Residuals, minimize

XS = [Fraction(v) for v in ("0.1", "0.7", "1.3", "2.9", "4.1")]
YS = [Fraction(v) for v in ("0.31", "1.17", "1.52", "2.13", "2.21")]
START = [Fraction("2.7"), Fraction("0.9")]


def number_type(t, mode):
    """A Fraction that rounds each operation to t bits, with no limit on the exponent."""

    def rounded(value):
        if not value:
            return value
        exponent = value.numerator.bit_length() - value.denominator.bit_length()
        exponent -= abs(value) < Fraction(2) ** exponent
        ulp = Fraction(2) ** (exponent - t + 1)
        return (round(value / ulp) if mode == "nearest" else -(-value // ulp)) * ulp

    class Number:
        def __init__(self, value):
            self.value = rounded(Fraction(getattr(value, "value", value)))

        def __add__(self, other):
            return Number(self.value + other.value)

        def __sub__(self, other):
            return Number(self.value - other.value)

        def __mul__(self, other):
            return Number(self.value * other.value)

        def __truediv__(self, other):
            return Number(self.value / other.value)

        def __neg__(self):
            return Number(-self.value)

    return Number


# One row of y = a x / (b + x), written with operators only, so that it serves both kinds of number.
def residual(a, b, x, y):
    return a * x / (b + x) - y


def slopes(a, b, x):
    return [x / (b + x), -(a * x) / ((b + x) * (b + x))]


def bends(a, b, x):
    cross = -x / ((b + x) * (b + x))
    return [[x - x, cross], [cross, (a * x + a * x) / ((b + x) * (b + x) * (b + x))]]


def emulated_problem():
    def curvature(p, weights, rows):
        second = bends(p[0], p[1], p.arithmetic.array(XS)[rows])
        return [[weights @ column for column in row] for row in second]

    return Residuals(
        lambda p: residual(p[0], p[1], p.arithmetic.array(XS), p.arithmetic.array(YS)),
        2,
        jacobian=lambda p: np.stack(slopes(p[0], p[1], p.arithmetic.array(XS)), axis=1),
        curvature=curvature,
    )


def dot(us, vs):
    products = [u * v for u, v in zip(us, vs, strict=True)]
    return sum(products[1:], products[0])


def solve_by_lu(B, c):
    if abs(B[1][0].value) > abs(B[0][0].value):
        B, c = B[::-1], c[::-1]
    multiplier = B[1][0] / B[0][0]
    second = (c[1] - multiplier * c[0]) / (B[1][1] - multiplier * B[0][1])
    return [(c[0] - B[0][1] * second) / B[0][0], second]


def replay(G, W, L, steps, count):
    """GN_k on the `count` largest residuals, with the gradient in G, x and B in W, the LU in L."""
    p = [W(v) for v in START]
    trail = [p]
    for _ in range(steps):
        a, b = G(p[0]), G(p[1])
        r = [residual(a, b, G(x), G(y)) for x, y in zip(XS, YS, strict=True)]
        g = [dot(r, column) for column in zip(*(slopes(a, b, G(x)) for x in XS), strict=True)]
        J = list(zip(*(slopes(*p, W(x)) for x in XS), strict=True))
        B = [[dot(J[i], J[j]) for j in (0, 1)] for i in (0, 1)]
        if rows := sorted(sorted(range(len(r)), key=lambda j: -abs(r[j].value))[:count]):
            weights, second = [W(r[j]) for j in rows], [bends(*p, W(XS[j])) for j in rows]
            B = [
                [B[i][j] + dot(weights, [s[i][j] for s in second]) for j in (0, 1)] for i in (0, 1)
            ]
        d = solve_by_lu([[L(v) for v in row] for row in B], [L(-v) for v in g])
        p = [p[i] + W(d[i]) for i in (0, 1)]
        trail.append(p)
    return [[v.value for v in p] for p in trail]


@pytest.mark.parametrize("bits", [(113, 53, 24), (30, 20, 11), (200, 90, 60), (20, 40, 70)])
@pytest.mark.parametrize("mode", ["nearest", "up"])
@pytest.mark.parametrize(
    ("options", "count"),
    [({}, 5), ({"method": "gauss-newton"}, 0), ({"method": "gn-k", "k": 0.4}, 2)],
)
def test_a_plain_run_has_the_bits_of_its_replay(bits, mode, options, count):
    precision = [f"t{t}:{mode}" for t in bits]
    result = minimize(
        emulated_problem(),
        START,
        precision=precision,
        safeguard=False,
        maxiter=8,
        early_stop=False,
        **options,
    )
    assert iterates(result) == replay(*(number_type(t, mode) for t in bits), 8, count)
