"""Python's numbers and number-like text as `Exact` values, never by way of float64."""

import numbers
import re
from decimal import Context, Decimal, InvalidOperation
from typing import Any

import numpy as np

from mpemu._errors import InputError, UnsupportedError
from mpemu._exact.operations import GUARD_BITS
from mpemu._format import Format
from mpemu._number import HUGE, MINUTE, NAN, Exact

MAX_DIGITS = 100_000

# With the caller's own decimal context, text that is no number might be read as NaN.
STRICT = Context(traps=[InvalidOperation])

_RATIO = re.compile(r"\s*([+-]?[0-9]+)\s*/\s*([0-9]+)\s*")
_LOG10_2 = 0.30103  # rounded up


def to_exact(value: Any, fmt: Format) -> Exact:
    """Return `value`, or a stand-in that rounds to `fmt` in every mode as `value` does."""
    if isinstance(value, Decimal):
        return _from_decimal(value, fmt)
    if isinstance(value, str):
        return _from_text(value, fmt)
    if isinstance(value, float):
        return Exact.from_float(value)
    if isinstance(value, int | np.integer | np.bool_):
        return Exact(bool(value < 0), abs(int(value)), 0)
    if isinstance(value, numbers.Rational):
        return _from_ratio(int(value.numerator), int(value.denominator), fmt)
    # The ratio of an mpmath number may be enormous, or cut to its context's precision.
    if hasattr(value, "as_integer_ratio") and not hasattr(value, "context"):
        return _from_binary(value, fmt)
    if hasattr(value, "_mpf_"):
        return _from_mpf(value, fmt)
    if isinstance(value, np.generic) and np.can_cast(value.dtype, np.float64):
        return Exact.from_float(float(value))
    if isinstance(value, numbers.Complex) or hasattr(value, "_mpc_"):
        raise UnsupportedError(f"complex input ({value}) cannot be used here: only real numbers")
    raise UnsupportedError(f"cannot make a number of {type(value).__name__}")


def _from_ratio(top: int, bottom: int, fmt: Format) -> Exact:
    return Exact.from_ratio(top < 0, abs(top), bottom, 0, fmt.t + GUARD_BITS)


def _from_binary(value: Any, fmt: Format) -> Exact:
    """Convert a floating type that gives its ratio, such as longdouble or an MPFR number."""
    if value != value or value == 0 or abs(value) == float("inf"):
        return Exact.from_float(float(value))
    top, bottom = value.as_integer_ratio()
    return _from_ratio(int(top), int(bottom), fmt)


def _from_mpf(value: Any, fmt: Format) -> Exact:
    if hasattr(value, "func") and callable(value):
        # A constant such as mpmath.pi has as many bits as are asked of it, and never ends.
        x = Exact.from_mpf(value.func(fmt.t + GUARD_BITS, "d"))
        last = x.top - fmt.t - GUARD_BITS
        return Exact(x.negative, x.scaled(last) | 1, last)
    return Exact.from_mpf(value._mpf_)


def _from_text(text: str, fmt: Format) -> Exact:
    if len(text) > MAX_DIGITS:
        raise InputError(f"a number has {len(text)} characters; the limit is {MAX_DIGITS}")
    try:
        return _from_decimal(Decimal(text, STRICT), fmt)
    except InvalidOperation:
        match = _RATIO.fullmatch(text)
    if match is None or not match[2].strip("0"):
        raise InputError(f"{text[:60]!r} is not a number")
    return _from_ratio(int(Decimal(match[1])), int(Decimal(match[2])), fmt)


def _from_decimal(value: Decimal, fmt: Format) -> Exact:
    if not value.is_finite() or not value:
        return NAN if value.is_nan() else Exact.from_float(float(value))
    # Settling these here keeps 1e999999999 from being written out in full.
    if value.adjusted() > abs(fmt.emax) * _LOG10_2 + 2:
        return HUGE.with_sign(value.is_signed())
    if -value.adjusted() > (abs(fmt.emin) + fmt.t + GUARD_BITS) * _LOG10_2 + 2:
        return MINUTE.with_sign(value.is_signed())
    top, bottom = value.as_integer_ratio()
    return _from_ratio(top, bottom, fmt)
