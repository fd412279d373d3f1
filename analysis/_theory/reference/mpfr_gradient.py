"""A regression's gradient on MPFR's numbers, which pass over many rows faster than mpmath's."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

import gmpy2
import numpy as np
from mpmath import MPContext

from mpemu._formula.operations import OPERATIONS
from mpemu.analysis._theory.reference.exact import numbers
from mpemu.analysis._theory.reference.expansion import Expansion
from mpemu.solvers import Regression

# Reducing an argument modulo π takes as many bits of π as the argument has before the point.
_MAX_EXPONENT = 1 << 17
_ZERO = gmpy2.mpfr(0)
_SPELLED_OTHERWISE: dict[str, Callable[..., object]] = {
    "guarded_multiply": lambda a, b: a * b if a else a,
    "divide": gmpy2.div,
    "power": pow,
    "reciprocal": lambda a: 1 / a,
    "absolute": abs,
    "sign": lambda a: gmpy2.mpfr(gmpy2.sign(a)),
    "copysign": lambda a, b: -abs(a) if b < 0 else abs(a),
    "rint": gmpy2.rint,
    "minimum": min,
    "maximum": max,
    "lgamma": lambda a: gmpy2.lgamma(a)[0],
}


def _convert(value: float | int | Decimal | Fraction) -> gmpy2.mpfr:
    # Adding to zero rounds as the constructor does, in a tenth of the time.
    return _ZERO + (value if isinstance(value, float) else gmpy2.mpq(*value.as_integer_ratio()))


class _Backend:
    """Computes on scalars in gmpy2's current context. A function that MPFR lacks gives NaN."""

    constant, pi = staticmethod(_convert), staticmethod(gmpy2.const_pi)

    def apply(self, op: str, *operands: gmpy2.mpfr) -> object:
        function = _SPELLED_OTHERWISE.get(op) or getattr(gmpy2, OPERATIONS[op].mpmath or op, None)
        return function(*operands) if function else gmpy2.nan()


def mpfr_gradient(problem: Regression, ctx: MPContext, x: np.ndarray) -> np.ndarray | None:
    """Return ∇f(x) to the precision of `ctx`; None if a step overflowed or was undefined."""
    with gmpy2.context(precision=ctx.prec, emax=_MAX_EXPONENT):
        point = [gmpy2.mpfr(f"{'-' * (v < 0)}{abs(v.man):x}p{v.exp}", 0, 16) for v in x]
        g = Expansion(problem, _Backend(), _convert, np.dot).tensor(np.array(point), 1)
        flags = gmpy2.get_context()
        if flags.overflow or flags.invalid or not all(map(gmpy2.is_finite, g)):
            return None
    parts = (value.as_mantissa_exp() for value in g)
    return numbers(ctx, [ctx.ldexp(int(man), int(exp)) for man, exp in parts])
