"""The gamma function, the logarithm of its magnitude, and the derivatives of that.

mpmath has them for positive arguments. Negative ones are reflected, since its recurrence would
take as many steps as they are large.
"""

import math
from collections.abc import Callable
from functools import partial

from mpmath import libmp

from mpemu._number import RawMpf

_Terms = tuple[RawMpf, RawMpf]


def limit(name: str, x: float) -> float:
    """Return the value at +∞ or ±0; any other `x` stands for -∞ and the negative integers."""
    if name == "lgamma":
        return math.inf
    if x > 0:
        return x if name in ("gamma", "digamma") else 0.0
    return math.copysign(math.inf, x) if name == "gamma" and x == 0 else math.nan


def _difference(terms: Callable[[int], _Terms], prec: int) -> RawMpf:
    """Subtract two terms that differ, computed with as many more bits as cancel."""
    extra = 24
    while True:
        a, b = terms(prec + extra)
        difference = libmp.mpf_sub(a, b, prec)
        size = max(a[2] + a[3], b[2] + b[3])
        if difference[1] and size - difference[2] - difference[3] < extra - 8:
            return difference
        extra *= 2


def _lgamma(x: RawMpf, prec: int) -> RawMpf:
    if not x[0]:
        return libmp.mpf_loggamma(x, prec)

    def terms(prec: int) -> _Terms:
        sine = libmp.mpf_abs(libmp.mpf_sin_pi(x, prec))
        reflected = libmp.mpf_loggamma(libmp.mpf_sub(libmp.fone, x, prec + x[3] + 8), prec)
        return libmp.mpf_log(libmp.mpf_div(libmp.mpf_pi(prec), sine, prec), prec), reflected

    return _difference(terms, prec)


def _polygamma(order: int, x: RawMpf, prec: int) -> RawMpf:
    if not x[0]:
        return libmp.mpf_psi(order, x, prec)

    def terms(prec: int) -> _Terms:
        cosine, sine = libmp.mpf_cos_sin_pi(x, prec)
        # The derivatives of π cot(πx) are (π/sin)^(order + 1) times cos, -1 and 2 cos.
        factor = (cosine, libmp.fnone, libmp.mpf_shift(cosine, 1))[order]
        power = libmp.mpf_pow_int(libmp.mpf_div(libmp.mpf_pi(prec), sine, prec), order + 1, prec)
        reflected = libmp.mpf_psi(order, libmp.mpf_sub(libmp.fone, x, prec), prec)
        return libmp.mpf_neg(reflected) if order % 2 else reflected, libmp.mpf_mul(factor, power)

    return _difference(terms, prec)


#: Each takes a finite argument that is no pole, and the bits wanted.
APPROXIMATIONS: dict[str, Callable[[RawMpf, int], RawMpf]] = {
    "gamma": libmp.mpf_gamma,
    "lgamma": _lgamma,
    "digamma": partial(_polygamma, 0),
    "trigamma": partial(_polygamma, 1),
    "tetragamma": partial(_polygamma, 2),
}
