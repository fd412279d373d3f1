"""The roots of unity, with each part rounded once from its exact value."""

from functools import lru_cache
from math import lcm

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import wrap
from mpemu._complex.array import ComplexArray
from mpemu._events import uncounted
from mpemu._format import Format
from mpemu._multiprecision import context
from mpemu._number import Exact


def twiddles(arithmetic: Arithmetic, n: int) -> ComplexArray:
    """Return exp(-2πik/n) for k < n. Like a library's table, it is rounded to nearest."""
    return ComplexArray(*(wrap(arithmetic, part) for part in _table(arithmetic.format, n)))


@lru_cache(maxsize=16)
def _table(fmt: Format, n: int) -> tuple[np.ndarray, np.ndarray]:
    whole = lcm(n, 4)
    with uncounted():
        first = Arithmetic(fmt)._constants(_cosines(whole // 4, fmt.t), -1)
    half = np.concatenate([first, -first[-2::-1]])
    cosines = np.concatenate([half, half[-2:0:-1]])._stored
    angles = np.arange(0, whole, whole // n)
    return cosines[angles], cosines[(angles + whole // 4) % whole]


def _cosines(steps: int, t: int, spare: int = 64) -> list[Exact]:
    """Return cos(kπ / 2·steps) for k ≤ steps: t + 2 true bits, and a last 1 if more follow."""
    bits = t + spare + 2 * steps.bit_length()
    ctx = context(bits + 16)
    step = ctx.expjpi(ctx.mpf(1) / (2 * steps))
    c, s = (int(ctx.ldexp(part, bits)) for part in (step.real, step.imag))
    # The only cosines here that are rational are 1, ½ and 0 (Niven's theorem).
    x, y, values = c, s, [Exact(False, 1, 0)]
    for k in range(1, steps):
        # In fixed point, each rotation adds an error of less than 4 units.
        cut = x.bit_length() - t - 2
        if 3 * k == 2 * steps:
            values.append(Exact(False, 1, -1))
        elif (x - 4 * k) >> cut == (x + 4 * k) >> cut:
            values.append(Exact(False, 2 * (x >> cut) + 1, cut - 1 - bits))
        else:
            return _cosines(steps, t, 2 * spare)
        x, y = (x * c - y * s) >> bits, (x * s + y * c) >> bits
    return [*values, Exact(False, 0, 0)]
