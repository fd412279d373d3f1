"""Numbers of any size as text."""

from typing import Any

from mpmath import libmp

from mpemu._array import Array
from mpemu._number import Exact
from mpemu.analysis._io.output.text import decimal_digits, mpf_text, short_number

# Up to this many bits on either side of the point, a number is written out in full.
_LONGEST_EXPANSION = 1200


def significant(x: Any, digits: int) -> str:
    """Write a float, an mpf or a scalar array to `digits` digits, without trailing zeros."""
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


def signed(x: Any, digits: int = 2) -> str:
    """Write an error with its sign; one that is undefined as ``-``."""
    return "-" if x != x else "+" * (x > 0) + short_number(x, digits)


def brief(text: str) -> str:
    """Shorten a written number whose exponent is itself too long for a table: ``10^-3.0e+14``."""
    mantissa, _, exponent = text.partition("e")
    if len(exponent) <= 7:
        return text
    return f"{'-' * mantissa.startswith('-')}10^{float(exponent):.1e}"
