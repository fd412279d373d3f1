"""Figures of a report: floats where a float holds the value, mpmath numbers beyond."""

import math
import sys
from typing import Any

import mpmath

#: A float, or an ``mpf`` for a finite nonzero value outside float64's normal range.
Figure = Any


def figure(value: Any) -> Figure:
    """Return `value` as the nearest float, unless that would overflow or lose it to underflow."""
    nearest = float(value)
    if sys.float_info.min <= abs(nearest) < math.inf or value == nearest or value != value:
        return nearest
    return value


def to_json(value: Figure | None) -> float | str | None:
    """Return a number, a decimal string where no float holds it, or None for NaN and infinity."""
    if value is None or not mpmath.isfinite(value):
        return None
    return value if isinstance(value, int | float) else mpmath.nstr(value, 17)


def to_text(value: Figure, digits: int = 2) -> str:
    """Return `value` with `digits` significant digits, whatever its size."""
    if isinstance(value, int | float):
        return f"{value:.{digits}g}"
    return mpmath.nstr(value, digits)
