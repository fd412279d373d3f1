"""A binary floating-point format: its defining parameters, and what follows from them."""

import re
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

from mpemu._display import _table
from mpemu._errors import InputError, switch, whole_number
from mpemu._number import Exact, FloatOrMpf
from mpemu._text import formatted

MAX_T = 16384
MAX_EXPONENT = 2**23
_FLAGS = ("subnormals", "infinity", "nan", "signed_zero")
_P3109_NAME = re.compile(r"binary[0-9]+p[0-9]+s[ef]")


def default_emax(t: int) -> int:
    """Return the widest range that still lets `t` bits use their fastest engine."""
    return 1023 if t <= 53 else 16383 if t <= 113 else 2**19 - 1


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Format:
    """The numbers ±m·2^(e-t+1) with integers 0 ≤ m < 2^t and emin ≤ e ≤ emax.

    Parameters
    ----------
    t
        Bits in the significand, the hidden bit counted: 1 to 16384.
    emax, emin
        Exponents of the largest and the least normal binade, at most 2^23 in magnitude. `emin`
        defaults to ``1 - emax``. `emax` defaults to 1023 for t ≤ 53, 16383 for t ≤ 113 and
        524287 above.
    subnormals
        Without them there is no number between 0 and `tiny`.
    infinity, nan, signed_zero
        Which special values exist. Where just one of `infinity` and `signed_zero` is false, a
        special value takes the code of the largest significand at `emax`, as NaN does in OCP's
        e4m3 and infinity in IEEE P3109.
    name
        Formats that hold the same values are equal, whatever their names, except that a name of
        IEEE P3109, such as ``"binary8p4sf"``, brings its rules for overflow and division by zero.
    """

    t: int
    emax: int
    emin: int
    subnormals: bool
    _: KW_ONLY
    infinity: bool
    nan: bool
    signed_zero: bool
    name: str = field(compare=False)

    def __init__(
        self,
        t: int,
        emax: int | None = None,
        emin: int | None = None,
        subnormals: bool = True,
        *,
        infinity: bool = True,
        nan: bool = True,
        signed_zero: bool = True,
        name: str | None = None,
    ) -> None:
        t = whole_number("t", t, 1, MAX_T)
        emax = default_emax(t) if emax is None else emax
        emax = whole_number("emax", emax, -MAX_EXPONENT, MAX_EXPONENT)
        emin = whole_number("emin", 1 - emax if emin is None else emin, -MAX_EXPONENT, MAX_EXPONENT)
        if emin > emax:
            raise InputError(f"emin = {emin} is above emax = {emax}")
        if infinity and not nan:
            raise InputError("a format with infinity needs NaN too, for inf - inf")
        flags = zip(_FLAGS, (subnormals, infinity, nan, signed_zero), strict=True)
        vars(self).update({key: switch(key, flag) for key, flag in flags})
        vars(self).update(t=t, emax=emax, emin=emin)
        vars(self).update(name=self._describe() if name is None else str(name))

    def __eq__(self, other: object) -> bool:
        return self._identity == other._identity if isinstance(other, Format) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @cached_property
    def _identity(self) -> tuple[int, ...]:
        return self.t, self.emax, self.emin, *(getattr(self, flag) for flag in _FLAGS), self._p3109

    @cached_property
    def _p3109(self) -> bool:
        """Whether P3109's rules apply. Values cannot tell: binary8p4sf has those of e4m3fnuz."""
        return self.nan and not self.signed_zero and bool(_P3109_NAME.fullmatch(self.name))

    def _describe(self) -> str:
        off = "".join(f", {flag}=False" for flag in _FLAGS if not getattr(self, flag))
        if not off and self.emin == 1 - self.emax and self.emax & (self.emax + 1) == 0:
            return f"t{self.t}e{self.emax.bit_length() + 1}"
        return f"Format(t={self.t}, emax={self.emax}, emin={self.emin}{off})"

    def __repr__(self) -> str:
        if self.name.startswith("Format("):
            return self.name
        return f"<Format {self.name}: t={self.t}, emin={self.emin}, emax={self.emax}>"

    def __str__(self) -> str:
        return self.name

    def _repr_html_(self) -> str:
        def power(exponent: int) -> str:
            return f"2^{exponent} = {formatted(Exact(False, 1, exponent), self, '.3g')}"

        specials = {"infinity": self.infinity, "NaN": self.nan, "-0": self.signed_zero}
        rows = [
            ["significand bits t", str(self.t)],
            ["exponents", f"{self.emin} to {self.emax}"],
            ["unit roundoff u", power(-self.t)],
            ["largest", formatted(self._largest, self, ".6g")],
            ["least normal", power(self.emin)],
            ["least positive", power(self._least_exponent)],
            ["special values", ", ".join(name for name, has in specials.items() if has) or "none"],
        ]
        return _table(self.name, rows)

    @property
    def u(self) -> FloatOrMpf:
        """The unit roundoff 2^-t. Like `max`, a float, or an mpf where no float holds it."""
        return Exact(False, 1, -self.t).to_number()

    @property
    def max(self) -> FloatOrMpf:
        """The largest finite number."""
        return self._largest.to_number()

    @property
    def tiny(self) -> FloatOrMpf:
        """The least positive normal number, 2^emin."""
        return Exact(False, 1, self.emin).to_number()

    @property
    def min_positive(self) -> FloatOrMpf:
        """The least positive number, which is subnormal if there are subnormals."""
        return Exact(False, 1, self._least_exponent).to_number()

    @property
    def bits(self) -> int:
        """The width of an encoded number: sign, exponent field and fraction."""
        return 1 + self._exponent_bits + self.t - 1 + self._stores_leading_bit

    @property
    def _largest(self) -> Exact:
        taken = self.t > 1 and self.nan and self.infinity != self.signed_zero
        return Exact(False, (1 << self.t) - 1 - taken, self.emax - self.t + 1)

    @property
    def _least_exponent(self) -> int:
        return self.emin - self.t + 1 if self.subnormals else self.emin

    @property
    def _exponent_bits(self) -> int:
        special_field = self.infinity and (self.signed_zero or self.t == 1)
        return (self.emax - self.emin + 1 + special_field).bit_length()

    @property
    def _stores_leading_bit(self) -> bool:
        """Whether this is the x87 format, the only one whose leading bit is not hidden."""
        ieee = self.infinity and self.signed_zero
        return ieee and (self.t, self.emin, self.emax) == (64, -16382, 16383)

    def _within(self, other: "Format") -> bool:
        """Whether every finite number of this format is one of `other`."""
        return (
            self.t <= other.t
            and not other._largest < self._largest
            and min(self._least_exponent, self.emin - self.t + 1) >= other.emin - other.t + 1
            and self._least_exponent >= other._least_exponent
        )
