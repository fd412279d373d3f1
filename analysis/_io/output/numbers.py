"""Numbers of any size, as records hold them and as text. mpmath loads only where one needs it."""

import math
import sys
from decimal import Decimal

from mpemu._array import Array
from mpemu._number import Exact, FloatOrMpf, RawMpf

# Up to this many bits on either side of the point, a number is written out in full.
_LONGEST_EXPANSION = 1200


def compact(value: FloatOrMpf) -> FloatOrMpf:
    """Return `value` as the nearest float, unless that would overflow or lose it to underflow."""
    nearest = float(value)
    if sys.float_info.min <= abs(nearest) < math.inf or value == nearest or value != value:
        return nearest
    return value


def mpf_text(raw: RawMpf, digits: int, **layout: int) -> str:
    """Write mpmath's tuple `raw` to `digits` digits, with the options of `mpmath.nstr`.

    Far from 1, mpmath spells out the whole significand before it rounds, and past 4,300 digits
    Python refuses that. So the bits that cannot matter go first.
    """
    from mpmath import libmp

    return str(libmp.to_str(libmp.mpf_pos(raw, 4 * digits + 64, "n"), digits, **layout))


def short_number(value: FloatOrMpf | None, digits: int = 2) -> str:
    """Show a float or an mpf of any size to `digits` significant digits; None as ``-``."""
    if value is None:
        return "-"
    number = float(value)
    if hasattr(value, "_mpf_") and not 1e-300 < abs(number) < 1e300 and value._mpf_[1]:
        return mpf_text(value._mpf_, digits, strip_zeros=False)
    if number == 0 or not math.isfinite(number):
        return f"{number:g}"
    text = f"{number:.{digits - 1}e}"
    exponent = int(text.partition("e")[2])
    if -min(digits, 4) <= exponent < max(digits, 3):
        return f"{Decimal(text):f}"
    return text


def decimal_digits(bits: float) -> float:
    """The decimal digits that `bits` binary ones are worth."""
    return bits * math.log10(2)


def digits_text(digits: float) -> str:
    """A count of digits, rounded down so that it never claims too many; ``all`` for no error."""
    if not math.isfinite(digits):
        return "-" if math.isnan(digits) else "all"
    return f"{math.floor(round(digits * 10, 9)) / 10:.1f}"


def significant(x: FloatOrMpf | Array, digits: int) -> str:
    """Write a float, an mpf or a scalar array to `digits` digits, without trailing zeros."""
    from mpmath import libmp

    if isinstance(x, Array):
        x = x.item() if x else float(x)
    raw = x._mpf_ if hasattr(x, "_mpf_") else libmp.from_float(x)
    if not raw[1]:
        return f"{float(x):g}"
    text = mpf_text(raw, digits, min_fixed=-4, max_fixed=max(digits, 5))
    mantissa, _, exponent = text.partition("e")
    return mantissa.removesuffix(".0") + (exponent and f"e{int(exponent):+03d}")


def in_full(x: Array) -> str:
    """Write every digit of a scalar; if they are thousands, then enough to read it back."""
    number = Exact.from_mpf(x.to_mpmath()._mpf_)
    if not number.man or max(abs(number.top), abs(number.exp)) > _LONGEST_EXPANSION:
        return significant(x, int(decimal_digits(x.format.t)) + 20)
    return format(x.to_decimal(), "g")


def signed(x: FloatOrMpf, digits: int = 2) -> str:
    """Write an error with its sign; one that is undefined as ``-``."""
    return "-" if x != x else "+" * (x > 0) + short_number(x, digits)
