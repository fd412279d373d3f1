"""Run expression programs on intervals, rounding outward."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from mpmath import libmp, mpf
from mpmath.ctx_iv import MPIntervalContext, ivmpf

from mpemu._formula import OPERATIONS, POLYGAMMA, MpmathBackend
from mpemu._multiprecision import context

# A bound on the arguments of exponential and periodic functions keeps mpmath's exponents finite.
_BIG = 2.0**60

#: Stands for a result that is not finite and smooth throughout its operands' intervals.
UNDEFINED = None


class IntervalBackend:
    """Computes on the intervals of a private mpmath context.

    A result encloses the operation's values, and vouches that the operation is smooth throughout
    its operands; otherwise it is `UNDEFINED`. An operand that is a single point may sit on a kink,
    since it does not vary.

    ``+ - * /`` and integer powers round outward exactly. mpmath does not promise to round its
    elementary functions correctly, so their results are widened: see `_enclose`.
    """

    def __init__(self, bits: int) -> None:
        self.iv = MPIntervalContext()
        self.iv.prec = bits
        self._real = context(2 * bits + 32)
        self._scalars = MpmathBackend(self._real)
        self._slack = self.iv.mpf([-1, 1]) / 2 ** (bits - 8)
        self._operations: dict[str, Callable[..., ivmpf | None]] = {
            "add": lambda a, b: a + b,
            "subtract": lambda a, b: a - b,
            "multiply": lambda a, b: a * b,
            "guarded_multiply": lambda a, b: a * b,
            "fma": lambda a, b, c: a * b + c,
            "negative": lambda a: -a,
            "square": lambda a: a**2,
            "divide": self._divide,
            "reciprocal": lambda a: self._divide(self.iv.one, a),
            "power": self._power,
            "absolute": lambda a: self._signed(a, a),
            "copysign": lambda a, b: (
                UNDEFINED if self._is_zero(b) else self._signed(self._signed(a, a), b)
            ),
            "minimum": lambda a, b: self._pick(a, b, a, b),
            "maximum": lambda a, b: self._pick(a, b, b, a),
            "hypot": lambda a, b: self._monotone("sqrt", a**2 + b**2),
            "cosh": lambda a: self._monotone("cosh", abs(a)),
            "cbrt": lambda a: self._signed(self._monotone("cbrt", abs(a)), a),
            "sin": lambda a: self._periodic(self.iv.sin, a),
            "cos": lambda a: self._periodic(self.iv.cos, a),
            "tan": lambda a: self.apply("divide", self.apply("sin", a), self.apply("cos", a)),
            "arctan2": self._arctan2,
        }

    def constant(self, value: Any) -> ivmpf:
        """Enclose an exact number: an int, float, Decimal or Fraction."""
        ratio = Fraction(value).as_integer_ratio()
        return self.iv.make_mpf(tuple(libmp.from_rational(*ratio, self.iv.prec, r) for r in "fc"))

    def pi(self) -> ivmpf:
        return self._enclose(+self._real.pi)

    def point(self, value: mpf) -> ivmpf:
        """Return the interval that holds just one mpf."""
        return self.iv.make_mpf((value._mpf_, value._mpf_))

    def ends(self, interval: ivmpf) -> tuple[mpf, mpf]:
        """Return the ends as mpf, exactly."""
        low, high = interval._mpi_
        return self._real.make_mpf(low), self._real.make_mpf(high)

    def apply(self, op: str, *operands: ivmpf) -> ivmpf | None:
        a = operands[0]
        if op == "guarded_multiply" and a is not UNDEFINED and self._is_zero(a):
            return a
        if any(operand is UNDEFINED for operand in operands):
            return UNDEFINED
        if op in self._operations:
            return self._operations[op](*operands)
        if OPERATIONS[op].poles:
            return self._between_poles(op, a)
        if OPERATIONS[op].piecewise_constant:
            return self._stepwise(op, a)
        return self._monotone(op, a) if OPERATIONS[op].monotone else UNDEFINED

    def _is_zero(self, a: ivmpf) -> bool:
        return bool(a._mpi_ == (libmp.fzero, libmp.fzero))

    def _enclose(self, *values: mpf) -> ivmpf | None:
        """The hull of values computed with twice the bits, widened by 256 units of the last bit.

        That is sound unless mpmath has more than half of its bits wrong.
        """
        if not all(map(self._real.isfinite, values)):
            return UNDEFINED
        return self.iv.make_mpf((min(values)._mpf_, max(values)._mpf_)) * (1 + self._slack)

    def _monotone(self, op: str, a: ivmpf) -> ivmpf | None:
        low, high = self.ends(a)
        first, last = (-_BIG, _BIG) if OPERATIONS[op].exponential else OPERATIONS[op].domain
        if not ((first < low and high < last) or first <= low == high <= last):
            return UNDEFINED
        return self._enclose(*(self._scalars.apply(op, end) for end in {low, high}))

    def _between_poles(self, op: str, a: ivmpf) -> ivmpf | None:
        """gamma, lgamma and its derivatives, of which the first and the third increase."""
        low, high = self.ends(a)
        if self._real.ceil(low) <= min(high, 0) or high > _BIG:
            return UNDEFINED
        if op == "gamma":
            size = self.apply("exp", self.apply("lgamma", a))
            return self._signed(size, self.point(self._scalars.apply(op, low)))
        if op in POLYGAMMA[::2]:
            return self._monotone(op, a)
        start, slope = self.point(low), self.apply(POLYGAMMA[0 if op == "lgamma" else 2], a)
        return self._monotone(op, start) + slope * (a - start)

    def _stepwise(self, op: str, a: ivmpf) -> ivmpf | None:
        """sign, floor, ceil, trunc and rint, which are constant between their jumps."""
        low, high = (self._scalars.apply(op, end) for end in self.ends(a))
        return self.point(low) if low == high else UNDEFINED

    def _signed(self, value: ivmpf, a: ivmpf) -> ivmpf | None:
        sign = self._stepwise("sign", a)
        return UNDEFINED if sign is UNDEFINED or value is UNDEFINED else sign * value

    def _pick(self, a: ivmpf, b: ivmpf, if_less: ivmpf, if_greater: ivmpf) -> ivmpf | None:
        sign = self._stepwise("sign", a - b)
        if sign is UNDEFINED:
            return sign
        return if_less if self.ends(sign)[0] < 0 else if_greater

    def _divide(self, a: ivmpf, b: ivmpf) -> ivmpf | None:
        low, high = self.ends(b)
        return UNDEFINED if low <= 0 <= high else a / b

    def _power(self, a: ivmpf, b: ivmpf) -> ivmpf | None:
        low, high = self.ends(b)
        if low == high and abs(low) < 2**30 and low == int(low):
            whole = a ** abs(int(low))
            return whole if low >= 0 else self._divide(self.iv.one, whole)
        if self._is_zero(a):
            return a if low > 0 else UNDEFINED
        return self.apply("exp", self.apply("multiply", self._monotone("log", a), b))

    def _periodic(self, function: Callable[[ivmpf], ivmpf], a: ivmpf) -> ivmpf | None:
        return function(a) + self._slack if self.ends(abs(a))[1] < _BIG else UNDEFINED

    def _arctan2(self, a: ivmpf, b: ivmpf) -> ivmpf | None:
        if self.ends(b)[0] > 0:
            return self._monotone("arctan", a / b)
        angle = self.apply("arctan", self._divide(b, a))
        return UNDEFINED if angle is UNDEFINED else self._signed(self.pi() / 2, a) - angle
