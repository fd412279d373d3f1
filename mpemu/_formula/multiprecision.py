"""Run expression programs on mpmath's real numbers."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

from mpmath import MPContext, libmp, mpf

from mpemu._exact import gamma
from mpemu._formula.operations import OPERATIONS, POLYGAMMA
from mpemu._multiprecision import context

# mpmath's range is unbounded, so exp(exp(exp(9))) or sin(1e1000000000) would take all memory.
# Magnitudes beyond 2**_MAX_EXPONENT count as infinite, and their reciprocals as zero.
_MAX_EXPONENT = 1 << 62
# Reducing an argument modulo π takes as many bits of π as the argument has before the point.
_MAX_PERIODIC_EXPONENT = 1 << 17


class MpmathBackend:
    """Computes on scalars at the precision of a private ``mpmath.MPContext``.

    Results stay real, as in IEEE 754: NaN outside a function's domain and ±∞ at a pole. There is
    no negative zero.
    """

    def __init__(self, context: MPContext) -> None:
        self.context = ctx = context
        self._operations: dict[str, Callable[..., mpf]] = {
            "add": lambda a, b: a + b,
            "subtract": lambda a, b: a - b,
            "multiply": lambda a, b: a * b,
            "guarded_multiply": lambda a, b: a * b if a else a,
            "divide": self._divide,
            "power": self._power,
            "negative": lambda a: -a,
            "square": lambda a: a * a,
            "reciprocal": lambda a: self._divide(ctx.one, a),
            "cbrt": lambda a: ctx.sign(a) * ctx.cbrt(abs(a)),
            "exp2": lambda a: self._power(ctx.mpf(2), a),
            "log2": lambda a: ctx.log(a, 2),
            "tanh": lambda a: ctx.sign(a) if ctx.isinf(a) else ctx.tanh(a),
            "trunc": lambda a: ctx.floor(a) if a > 0 else ctx.ceil(a),
            "minimum": min,
            "maximum": max,
            "copysign": lambda a, b: -abs(a) if b < 0 else abs(a),
            "fma": lambda a, b, c: ctx.fmul(a, b, exact=True) + c,
            **{op: partial(self._gamma, op) for op in ("gamma", "lgamma", *POLYGAMMA)},
        }

    def __reduce__(self) -> tuple[Callable[[int], "MpmathBackend"], tuple[int]]:
        return _unpickle, (self.context.prec,)

    def constant(self, value: Fraction) -> mpf:
        ctx = self.context
        return ctx.make_mpf(libmp.from_rational(value.numerator, value.denominator, ctx.prec, "n"))

    def pi(self) -> mpf:
        return +self.context.pi

    def apply(self, op: str, *operands: mpf) -> mpf:
        ctx, a, operation = self.context, operands[0], OPERATIONS[op]
        if op not in ("guarded_multiply", "power") and any(map(ctx.isnan, operands)):
            return ctx.nan
        if operation.exponential and ctx.mag(a) > 62:
            operands = (ctx.sign(a) * ctx.inf,)
        elif op in ("sin", "cos", "tan") and ctx.mag(a) > _MAX_PERIODIC_EXPONENT:
            return ctx.nan
        function = self._operations.get(op) or getattr(ctx, operation.mpmath or op)
        result = function(*operands)
        return result if isinstance(result, ctx.mpf) else ctx.nan

    def _gamma(self, op: str, a: mpf) -> mpf:
        ctx = self.context
        if ctx.isinf(a) or (a <= 0 and ctx.isint(a)):
            return ctx.mpf(gamma.limit(op, float(a) if a >= 0 else -1.0))
        return +ctx.make_mpf(gamma.APPROXIMATIONS[op](a._mpf_, ctx.prec + 16))

    def _divide(self, a: mpf, b: mpf) -> mpf:
        return a / b if b else a * self.context.inf

    def _power(self, a: mpf, b: mpf) -> mpf:
        ctx = self.context
        if not b or a == 1:
            return ctx.one
        if ctx.isnan(a) or ctx.isnan(b):
            return ctx.nan
        if a < 0:
            if ctx.isinf(b) or ctx.isint(b):
                odd = ctx.isint(b) and not ctx.isint(ctx.ldexp(b, -1))
                return -self._power(-a, b) if odd else self._power(-a, b)
            return self._power(-a, b) if ctx.isinf(a) else ctx.nan
        if not a or ctx.isinf(a) or ctx.isinf(b) or self._is_out_of_range(a, b):
            return ctx.inf if (a > 1) == (b > 0) else ctx.zero
        return a**b

    def _is_out_of_range(self, a: mpf, b: mpf) -> bool:
        """Whether a**b is beyond the range; the first test spares most calls the logarithm."""
        ctx = self.context
        if ctx.mag(b) < 30 and abs(ctx.mag(a)) < 1 << 30:
            return False
        return abs(b * ctx.log(a)) > _MAX_EXPONENT


def _unpickle(bits: int) -> MpmathBackend:
    return MpmathBackend(context(bits))
