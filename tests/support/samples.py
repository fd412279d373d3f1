"""Formats, and operands crowded where rounding goes wrong: ties, carries and the range's ends."""

import random

import gmpy2
from support.oracle import Rounder, negated, scaled, specials

from mpemu import Format, get_format

WIDTHS = (2, 11, 24, 25, 26, 30, 52, 53, 54, 64, 112, 113, 114, 256)

# Each width has a narrow range and the widest that its storage allows.
STANDARD = [
    *(Format(t, 127 if t < 100 else 1023) for t in WIDTHS),
    *(Format(t, 1023 if t <= 53 else 16383) for t in WIDTHS),
    *map(get_format, ("fp16", "bf16")),
]
UNUSUAL = [
    # Either side of where a quicker kernel stops being right.
    Format(25, 450, -450),
    Format(25, 451, -451),
    Format(45, 300, -300),
    Format(46, 301, -301),
    Format(51, 949, -1022),
    Format(51, 950, -1022),
    Format(60, 16383),
    Format(59, 16383),
    Format(40, 1023),
    Format(41, 1023),
    # Normal numbers that are subnormal in the storage.
    Format(20, 1023, -1055),
    Format(60, 16383, -16435),
    Format(64, 16383, -16431),
    # A narrow t that its range forces into a wider storage.
    Format(11, 1024),
    Format(53, 1023, -1023),
    Format(3, 16383),
    Format(11, 16384),
    Format(113, 16383, -16383),
    # Ranges without 1.
    Format(8, 40, 20),
    Format(8, -20, -40),
    Format(70, 1000, 900),
    *(Format(1, emax) for emax in (15, 1023, 2000, 20000)),
    *(Format(t, emax, subnormals=False) for t, emax in ((11, 15), (53, 1023), (113, 16383))),
    Format(130, 200, subnormals=False),
    *(Format(t, 100, infinity=False) for t in (11, 53, 64, 120)),
    *(Format(t, 100, signed_zero=False) for t in (11, 64, 120)),
    *(Format(t, 100, infinity=False, nan=False) for t in (11, 64, 120)),
]

# One format for each storage.
STORAGES = ("fp32", "fp128", "t130e15")


class Sampler:
    def __init__(self, fmt, seed):
        self.fmt, self.rounder = fmt, Rounder(fmt)
        self.random = random.Random(f"{fmt!r} {seed}")
        self.wide = gmpy2.context(precision=3 * fmt.t + 20)

    def significand(self, bits):
        """Return `bits` bits that start with 1: random, sparse, or a run of ones."""
        rng, top = self.random, 1 << (bits - 1)
        i, j = sorted(rng.randrange(bits) for _ in range(2))
        patterns = (
            0,
            1,
            -1,
            -2,
            1 << i,
            (1 << j) - (1 << i),
            ~(1 << i),
            rng.getrandbits(bits) << i,
        )
        return top | (rng.choice(patterns) if rng.random() < 0.6 else rng.getrandbits(bits)) % top

    def exponent(self):
        fmt, rng = self.fmt, self.random
        if rng.random() < 0.2:
            return rng.randint(fmt.emin - fmt.t, fmt.emax)
        centres = (fmt.emin - fmt.t, fmt.emin, fmt.emin, 0, 0, fmt.emax, fmt.emax // 2)
        return rng.choice(centres) + rng.choice((rng.randint(-2, 2), rng.randint(-fmt.t, fmt.t)))

    def unrounded(self, bits, exponent=None):
        exponent = self.exponent() if exponent is None else exponent
        return scaled(self.random.choice((1, -1)) * self.significand(bits), exponent - bits + 1)

    def near(self, x):
        """Return a number of the format next to `x`."""
        rounded = self.rounder.exact(x)
        y = rounded(self.random.choice(("up", "down")))
        return y if y.is_finite() else rounded("zero")

    def member(self, exponent=None):
        if self.random.random() < 0.04:
            return self.random.choice(specials(self.fmt))
        return self.near(self.unrounded(self.fmt.t, exponent))

    def boundary(self):
        """Return a number of the format or a tie, perhaps just outside the range."""
        exponent = self.exponent()
        bits = self.fmt.t + 1 - max(self.fmt.emin - exponent, 0)
        return self.unrounded(max(bits, 1), exponent)

    def hair_from(self, x, reach):
        """Return `x`, or a number that differs from it up to `reach` bits further on."""
        context = gmpy2.context(precision=x.precision + reach + 2)
        hair = scaled(self.random.choice((-1, 0, 1)), -self.random.randint(1, reach))
        return context.fma(x, hair, x)

    def _below(self, x):
        """Return a number about as large as x, as its last place, or as the bits far beyond."""
        t, rng = self.fmt.t, self.random
        gap = rng.choice((0, t, t, 2 * t, 53, 113, t + 62, 250, -t, -250, rng.randint(0, 2 * t)))
        top = gmpy2.get_exp(x) - 1 if x.is_regular() else 0
        return self.member(top - gap + rng.randint(-2, 2))

    def operands(self, name):
        wide, a, aim = self.wide, self.member(), self.boundary()
        choice = self.random.random()
        if name == "sqrt":
            return (a if choice < 0.4 else self.near(wide.square(aim)),)
        if name == "fma":
            a, b = self.operands("multiply")
            product = wide.mul(a, b)
            cancels, aimed = self.near(negated(product)), self.near(wide.sub(aim, product))
            options = (cancels, aimed, self._below(product), self._below(product), self.member())
            return a, b, self.random.choice(options)
        if choice < 0.25:
            return a, self.member()
        if name == "multiply":
            return a, self.near(wide.div(aim, a))
        if name == "divide":
            return self.near(wide.mul(aim, a)), a
        if choice < 0.4:
            return a, self.near(self.hair_from(self.random.choice((a, negated(a))), self.fmt.t))
        return (a, self._below(a))[:: self.random.choice((1, -1))]

    def arguments(self, name):
        """Return arguments of an elementary function, many at or next to its exact cases."""
        rng, wide, t = self.random, self.wide, self.fmt.t
        if name in ("power", "arctan2", "hypot"):
            return self._pair(name)
        k = rng.randint(-12, 12)
        landmark = rng.choice(
            (
                *(scaled(m, e) for m, e in ((1, 0), (-1, 0), (k, 0), (k, -2), (1, k), (k**3, 3))),
                scaled(10 ** abs(k), 0),
                wide.mul(wide.const_pi(), scaled(k, -1)),
                self._inverse(name, self.boundary()),
            )
        )
        options = (
            self.member(),
            self.member(rng.randint(-4, 4)),
            self.member(rng.choice((-t // 2, -t, -t - 66, -2 * t - 70, 6, 15)) + k // 3),
            self.near(landmark),
            self.near(self.hair_from(landmark, t + 1)),
        )
        return (rng.choice(options),)

    def _inverse(self, name, y):
        inverses = {"exp": "log", "exp2": "log2", "expm1": "log1p", "sinh": "asinh"}
        inverses |= {"cosh": "acosh", "tan": "atan", "tanh": "atanh", "sin": "asin", "cos": "acos"}
        return getattr(self.wide, inverses[name])(y) if name in inverses else y

    def _pair(self, name):
        rng, wide, t = self.random, self.wide, self.fmt.t
        a, m, n = self.member(), rng.randint(1, 40), rng.randint(1, 40)
        if name == "power":
            base, one = self.member(rng.randint(-3, 3)), self.hair_from(scaled(1, 0), t)
            options = (
                (a, scaled(rng.randint(-9, 9), rng.randint(-2, 0))),
                (base, scaled(rng.randint(-70, 70), 0)),
                (scaled(m ** rng.choice((2, 4)), 4 * (n - 20)), scaled(rng.randint(-7, 7), -2)),
                (one, self.member(rng.randint(0, t + 8))),
                (base, wide.div(wide.log(wide.abs(self.boundary())), wide.log(wide.abs(base)))),
                (wide.abs(base), self.member(rng.choice((0, 2, -t, -t - 70)))),
            )
        else:
            e = self.exponent()
            legs = (scaled(m * m - n * n, e), scaled(2 * m * n, e))
            options = ((a, self._below(a)), (a, self.member(-e)), legs, (a, scaled(1, e)))
        return tuple(map(self.near, rng.choice((*options, (a, self.member())))))
