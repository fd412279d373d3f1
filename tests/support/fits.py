"""Small problems for the driver's tests, and a minimiser of them that shares no code with it."""

from fractions import Fraction

import numpy as np
from mpmath import MPContext

from mpemu.solvers import Objective, Regression

CONTEXT = MPContext()
CONTEXT.prec = 800

TIMES = [Fraction(i, 8) for i in range(20)]
LEVELS = [
    Fraction(round(3000 * np.exp(-1.3 * float(t)) + 500 + 60 * np.sin(7.0 * i * i)), 1000)
    for i, t in enumerate(TIMES)
]
START = [2.5, 1.0, 0.4]


def decay():
    """A well-conditioned fit with residuals that do not vanish."""
    return Regression("y = a*exp(-b*t) + c", {"t": TIMES, "y": LEVELS}, ["a", "b", "c"])


def decay_minimizer():
    rows = [
        [CONTEXT.mpf(v.numerator) / v.denominator for v in row]
        for row in zip(TIMES, LEVELS, strict=True)
    ]

    def gradient(a, b, c):
        total = CONTEXT.matrix(3, 1)
        for t, y in rows:
            e = CONTEXT.exp(-b * t)
            total += (a * e + c - y) * CONTEXT.matrix([e, -a * t * e, 1])
        return list(total)

    return list(CONTEXT.findroot(gradient, (3, 1.3, 0.5), maxsteps=50))


def rosenbrock():
    return Objective("100*(b - a^2)^2 + (1 - a)^2", ["a", "b"], start=[-1.2, 1])


def error_in_u(x, truth):
    """The normwise relative error of an emulated vector, in its own unit roundoffs."""
    truth = CONTEXT.matrix(truth)
    difference = CONTEXT.matrix([CONTEXT.mpf(v) for v in x.to_mpmath()]) - truth
    return float(CONTEXT.ldexp(CONTEXT.norm(difference) / CONTEXT.norm(truth), x.format.t))


def iterates(result):
    """Every iterate of a run, exactly."""
    return [[Fraction(*v.as_integer_ratio()) for v in entry.x] for entry in result.history]
