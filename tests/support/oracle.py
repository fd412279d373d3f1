"""Correct rounding by other means than mpemu's: MPFR or `Fraction`, then a rounder on integers.

Numbers are gmpy2's `mpfr`, which has both zeros, infinities and NaN. Of mpemu this reads only a
format's parameters, and moves values in and out of arrays.
"""

from collections import Counter
from fractions import Fraction
from functools import cache

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpz

MODES = ("nearest", "nearest-away", "nearest-zero", "up", "down", "zero", "odd")
IEEE_MODES = {
    "nearest": gmpy2.RoundToNearest,
    "up": gmpy2.RoundUp,
    "down": gmpy2.RoundDown,
    "zero": gmpy2.RoundToZero,
}
MPFR_NAMES = {"subtract": "sub", "multiply": "mul", "divide": "div", "power": "pow"}
MPFR_NAMES |= {f"arc{f}": f"a{f}" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}

INF, NAN, ZERO, NEGATIVE_ZERO = mpfr("inf"), mpfr("nan"), mpfr(0), mpfr("-0")


@cache
def _context(bits, mode=gmpy2.RoundToZero):
    return gmpy2.context(precision=bits, round=mode)


def scaled(man, exp):
    """Return man·2^exp exactly."""
    bits = max(int(man).bit_length(), 2)
    x, context = mpfr(mpz(man), bits), _context(bits)
    return context.mul_2exp(x, int(exp)) if exp >= 0 else context.div_2exp(x, int(-exp))


def negated(x):
    return _context(x.precision).minus(x)


def number(x):
    """Return a float or an mpmath number as an mpfr."""
    if isinstance(x, float):
        return mpfr(x, 53)
    sign, man, exp, bits = x._mpf_
    return mpfr(float(x), 53) if bits < 0 else scaled(-man if sign else man, exp)


def fraction(x):
    return Fraction(*map(int, x.as_integer_ratio()))


class Rounder:
    """Rounds to one format. `events` counts IEEE 754's exceptions."""

    def __init__(self, fmt, saturate=False):
        self.t, self.emin, self.emax = fmt.t, fmt.emin, fmt.emax
        self.least = fmt.emin - fmt.t + 1 if fmt.subnormals else fmt.emin
        self.signed_zero = fmt.signed_zero
        self.largest = number(fmt.max)
        self.p3109 = fmt.name.startswith("binary")
        saturate = saturate or not fmt.nan or (self.p3109 and not fmt.infinity)
        self.beyond = self.largest if saturate else INF if fmt.infinity else NAN
        self.events = Counter()

    def operate(self, name, *operands):
        """Return the exact result of the NumPy function `name`, as a function of the mode."""
        method = MPFR_NAMES.get(name, name)
        x = getattr(_context(self.t + 8), method)(*operands)
        x = x[0] if name == "lgamma" else x
        if x.is_nan() and not any(a.is_nan() for a in operands):
            return self._special(x, "invalid")
        if self.p3109 and name == "divide" and operands[1] == 0:
            return self._special(NAN, "divide_by_zero" if operands[0].is_finite() else None)
        if x.is_infinite() and all(a.is_finite() for a in operands):
            return self._special(x, "divide_by_zero")
        if x.rc == 0:
            if x.is_zero() and name in ("add", "subtract", "fma"):
                down = self.exact(getattr(_context(2, gmpy2.RoundDown), method)(*operands))
                other = self.exact(x)
                return lambda mode: (down if mode == "down" else other)(mode)
            return self.exact(x)
        # MPFR cut the result short, so it lies strictly between x and MPFR's next number.
        man, exp = (mpz(0), -(2**29)) if x.is_zero() else x.as_mantissa_exp()
        return self._between(x.is_signed(), 2 * abs(int(man)) + 1, 1, int(exp) - 1)

    def exact(self, x):
        """Return an mpfr or a `Fraction` as a function of the mode."""
        if isinstance(x, Fraction):
            if x == 0:
                return self._special(ZERO)
            return self._between(x < 0, abs(x.numerator), x.denominator, 0)
        if not x.is_regular():
            return self._special(x)
        man, exp = x.as_mantissa_exp()
        return self._between(man < 0, abs(int(man)), 1, int(exp))

    def _special(self, x, event=None):
        result = self._signed(x.is_signed(), self.beyond if x.is_infinite() else abs(x))

        def choose(mode):
            if event:
                self.events[event] += 1
            return result

        return choose

    def _signed(self, negative, size):
        return negated(size) if negative and (self.signed_zero or size != 0) else size

    def _between(self, negative, top, bottom, exp):
        """Place (top/bottom)·2^exp between the multiples n and n + 1 of the format's step."""
        binade = top.bit_length() - bottom.bit_length()
        binade += exp - (top << max(-binade, 0) < bottom << max(binade, 0))
        step = binade - self.t + 1 if binade >= self.emin else self.least
        if step > binade + 2:
            n, inexact, side = 0, True, -1
        else:
            unit = bottom << max(step - exp, 0)
            n, remainder = divmod(top << max(exp - step, 0), unit)
            inexact, side = remainder != 0, (2 * remainder > unit) - (2 * remainder < unit)
        # With one bit, every significand is 1 and the codes count the binades.
        odd = (n + (max(binade - self.emin, 0) if self.t == 1 else 0)) % 2 == 1
        outward = "down" if negative else "up"
        steps = {
            "nearest": side > 0 or (side == 0 and odd),
            "nearest-away": side >= 0,
            "nearest-zero": side > 0,
            "odd": not odd,
            outward: True,
        }
        known = {}

        def choose(mode):
            k = n + (inexact and steps.get(mode, False))
            if inexact and binade < self.emin:
                self.events["underflow"] += 1
            if k not in known:
                size = INF if binade > self.emax else scaled(k, step)
                known[k] = None if size > self.largest else self._signed(negative, size)
            if known[k] is not None:
                return known[k]
            self.events["overflow"] += 1
            escapes = mode.startswith("nearest") or mode == outward
            escapes |= self.p3109 and mode == "odd"
            return self._signed(negative, self.beyond if escapes else self.largest)

        return choose


def ieee_context(fmt, mode):
    """Return MPFR's own emulation of a format with subnormals and infinities."""
    return gmpy2.context(
        precision=fmt.t,
        emin=fmt.emin - fmt.t + 2,
        emax=fmt.emax + 1,
        subnormalize=True,
        round=IEEE_MODES[mode],
    )


def members(fmt):
    """List every value of a small format."""
    half, largest = 2 ** (fmt.t - 1), number(fmt.max)
    sizes = [scaled(m, fmt.emin - fmt.t + 1) for m in range(1, half) if fmt.subnormals]
    for e in range(fmt.emin, fmt.emax + 1):
        sizes += [scaled(m, e - fmt.t + 1) for m in range(half, 2 * half)]
    sizes = [x for x in sizes if x <= largest]
    return [*sizes, *map(negated, sizes), *specials(fmt)]


def specials(fmt):
    return (
        [ZERO]
        + [NEGATIVE_ZERO] * fmt.signed_zero
        + [INF, negated(INF)] * fmt.infinity
        + [NAN] * fmt.nan
    )


def _fits_float(fmt):
    return fmt.t <= 53 and fmt.emax <= 1023 and fmt.emin - fmt.t + 1 >= -1074


def put(arithmetic, values):
    """Return numbers of the format as an emulated array."""
    if _fits_float(arithmetic.format):
        return arithmetic.array(np.array(list(map(float, values))))
    return arithmetic.array(list(values))


def take(array):
    """Return the elements of an emulated array as a flat list."""
    flat = array.ravel()
    if _fits_float(array.format):
        return [mpfr(x, 53) for x in np.asarray(flat).tolist()]
    pairs = zip(map(number, flat.to_mpmath()), np.signbit(flat), strict=True)
    return [NEGATIVE_ZERO if negative and x == 0 else x for x, negative in pairs]


def same(x, y):
    return (x == y and x.is_signed() == y.is_signed()) or (x.is_nan() and y.is_nan())


def in_hex(x):
    return format(x, "a") if isinstance(x, mpfr) else repr(x)


COMPARED = Counter()


def assert_same(got, expected, label="", operands=()):
    """Compare every bit of an emulated array, or a list, with a list. Any NaN is any other."""
    COMPARED["results"] += len(expected)
    if not isinstance(got, list):
        if _fits_float(got.format) and got.size == len(expected):
            a, b = np.asarray(got).ravel(), np.array(list(map(float, expected)))
            if ((a.view(np.int64) == b.view(np.int64)) | (np.isnan(a) & np.isnan(b))).all():
                return
        got = take(got)
    assert len(got) == len(expected), f"{label}: {len(got)} results for {len(expected)}"
    wrong = [i for i, pair in enumerate(zip(got, expected, strict=True)) if not same(*pair)]
    lines = [
        f"  [{i}] ({', '.join(in_hex(column[i]) for column in operands)}) "
        f"gave {in_hex(got[i])}, not {in_hex(expected[i])}"
        for i in wrong[:6]
    ]
    assert not wrong, "\n".join([f"{label}: {len(wrong)} of {len(got)} are wrong", *lines])
