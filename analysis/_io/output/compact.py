"""The numbers in a record: floats where a float holds the value, mpmath numbers beyond."""

import math
import sys
from typing import Any

#: A float, or an ``mpf`` for a finite nonzero value outside float64's normal range.
Number = Any


def compact(value: Any) -> Number:
    """Return `value` as the nearest float, unless that would overflow or lose it to underflow."""
    nearest = float(value)
    if sys.float_info.min <= abs(nearest) < math.inf or value == nearest or value != value:
        return nearest
    return value
