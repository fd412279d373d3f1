"""A signed binary number of any size, with IEEE 754's special values."""

import math
import sys
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from functools import total_ordering
from typing import TYPE_CHECKING, TypeAlias, Union

if TYPE_CHECKING:
    from mpmath import mpf

FloatOrMpf: TypeAlias = Union[float, "mpf"]
RawMpf: TypeAlias = tuple[int, int, int, int]

FINITE, INFINITE, NOT_A_NUMBER = range(3)

_UNLIMITED = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN)


@total_ordering
class Exact:
    """The number ±man·2^exp, or an infinity or NaN. Unlike an mpf, it has a signed zero.

    The order is the one that sorting needs: -0 equals +0, and NaN equals itself and comes last.
    """

    __slots__ = ("exp", "kind", "man", "negative")

    def __init__(self, negative: bool, man: int, exp: int, kind: int = FINITE) -> None:
        self.negative = negative
        self.man = man
        self.exp = exp
        self.kind = kind

    @classmethod
    def from_float(cls, x: float) -> "Exact":
        negative = math.copysign(1.0, x) < 0
        if not math.isfinite(x):
            return cls(negative, 0, 0, INFINITE) if x == x else NAN
        fraction, exp = math.frexp(abs(x))
        return cls(negative, int(fraction * 2**53), exp - 53)

    @classmethod
    def from_mpf(cls, raw: RawMpf) -> "Exact":
        """Convert mpmath's (sign, man, exp, bits), in which special values have bits < 0."""
        sign, man, exp, bits = raw
        if bits < 0:
            return NAN if bits == -1 else cls(bool(sign), 0, 0, INFINITE)
        return cls(bool(sign), int(man), int(exp))

    @classmethod
    def from_ratio(cls, negative: bool, top: int, bottom: int, exp: int, bits: int) -> "Exact":
        """Return ±(top/bottom)·2^exp to more than `bits` bits, the last set if it is inexact."""
        shift = max(bits + 1 + bottom.bit_length() - top.bit_length(), 0)
        quotient, remainder = divmod(top << shift, bottom)
        return cls(negative, quotient | (remainder != 0), exp - shift)

    @property
    def is_zero(self) -> bool:
        return self.man == 0 and self.kind == FINITE

    @property
    def top(self) -> int:
        """The exponent of the leading bit of a finite number that is not zero."""
        return self.exp + self.man.bit_length() - 1

    def with_sign(self, negative: bool) -> "Exact":
        return Exact(negative, self.man, self.exp, self.kind)

    def reduced(self) -> "Exact":
        """Return the same number with an odd significand."""
        if self.man == 0:
            return Exact(self.negative, 0, 0, self.kind)
        zeros = (self.man & -self.man).bit_length() - 1
        return Exact(self.negative, self.man >> zeros, self.exp + zeros)

    def scaled(self, exp: int) -> int:
        """Return the magnitude in units of 2^exp, rounded down."""
        shift = self.exp - exp
        return self.man << shift if shift >= 0 else self.man >> -shift

    def exceeds(self, other: "Exact") -> bool:
        """Whether |self| > |other|, with NaN above infinity."""
        if self.kind != FINITE or other.kind != FINITE:
            return self.kind > other.kind
        if self.man == 0 or other.man == 0:
            return self.man > other.man
        if self.top != other.top:
            return self.top > other.top
        exp = min(self.exp, other.exp)
        return self.scaled(exp) > other.scaled(exp)

    def _below_zero(self) -> bool:
        return self.negative and self.kind != NOT_A_NUMBER and not self.is_zero

    def __lt__(self, other: "Exact") -> bool:
        if self._below_zero() != other._below_zero():
            return self._below_zero()
        return self.exceeds(other) if self._below_zero() else other.exceeds(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Exact) and not self < other and not other < self

    def __hash__(self) -> int:
        """Hash as the float, int or Fraction of the same value does."""
        if self.kind != FINITE:
            return hash(self.to_float()) if self.kind == INFINITE else 0
        modulus = sys.hash_info.modulus
        magnitude = self.man * pow(2, self.exp, modulus) % modulus
        return hash(-magnitude if self.negative else magnitude)

    def __repr__(self) -> str:
        return f"Exact({self.negative}, {self.man:#x}, {self.exp}, {self.kind})"

    def to_float(self) -> float:
        """Convert a number that a float holds exactly."""
        if self.kind == NOT_A_NUMBER:
            return math.nan
        if self.kind == INFINITE:
            return -math.inf if self.negative else math.inf
        spare = max(self.man.bit_length() - 53, 0)
        magnitude = math.ldexp(self.man >> spare, self.exp + spare)
        return -magnitude if self.negative else magnitude

    def to_raw_mpf(self) -> RawMpf:
        from mpmath import libmp

        if self.kind != FINITE:
            return libmp.from_float(self.to_float())
        return libmp.from_man_exp(-self.man if self.negative else self.man, self.exp)

    def to_mpf(self) -> "mpf":
        """Return an mpf with every bit, whatever mpmath's global precision is."""
        import mpmath

        number = object.__new__(mpmath.mpf)
        number._mpf_ = self.to_raw_mpf()
        return number

    def to_number(self) -> FloatOrMpf:
        """Return a float if one holds this number, or else an mpf."""
        x = self.reduced()
        fits = x.man.bit_length() <= 53 and x.exp >= -1074 and x.top <= 1023
        return x.to_float() if fits else x.to_mpf()

    def to_decimal(self) -> Decimal:
        if self.man == 0:
            return Decimal.from_float(self.to_float())
        x = self.reduced()
        power = _UNLIMITED.power(2 if x.exp >= 0 else 5, abs(x.exp))
        digits = _UNLIMITED.multiply(Decimal(-x.man if x.negative else x.man), power)
        return _UNLIMITED.scaleb(digits, min(x.exp, 0))

    def as_integer_ratio(self) -> tuple[int, int]:
        if self.man == 0:
            return self.to_float().as_integer_ratio()
        x = self.reduced()
        return (-x.man if x.negative else x.man) << max(x.exp, 0), 1 << max(-x.exp, 0)


ZERO = Exact(False, 0, 0)
ONE = Exact(False, 1, 0)
INFINITY = Exact(False, 0, 0, INFINITE)
NAN = Exact(False, 0, 0, NOT_A_NUMBER)

# Stand-ins for results far outside every format's range. They round as those results do.
HUGE = Exact(False, 1, 2**26)
MINUTE = Exact(False, 1, -(2**26))
