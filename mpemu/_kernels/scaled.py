"""The fast path for any mode: scale a float64 so that the format's last place is 1, and cut.

Scaling by a power of two is exact, provided that float64 holds that power and the product.
"""

import math

import numpy as np

from mpemu._format import Format
from mpemu._kernels import nearest
from mpemu._kernels.primitives import from_bits, inline, steps_up, to_bits
from mpemu._rounding import REST_BITS, Rule

_ONE = 1023 << 52


def converts(fmt: Format) -> bool:
    """Whether `convert` rounds every float64 correctly to `fmt`."""
    return nearest.converts(fmt) and fmt.t - 1023 <= fmt.emin <= 0


@inline
def convert(rule: Rule, x: float, n: int) -> float:
    negative, place = to_bits(x) < 0, nearest.binade(rule, x) - ((rule.t - 1) << 52)
    scaled = abs(x) * from_bits(_ONE + (_ONE - place))
    scaled = scaled if scaled < 2.0**52 else 2.0**52
    kept = np.floor(scaled)
    # Floor plus ceiling of half the rest is the rest, with its last bit set if anything is cut.
    half = (scaled - kept) * 2.0 ** (REST_BITS - 1)
    rest = int(half) + int(np.ceil(half))
    if steps_up(rule, negative, int(kept) & 1 != 0, rest, n):
        kept += 1.0
    result = kept * from_bits(place)
    if result > rule.largest:
        result = rule.negative_overflow if negative else rule.positive_overflow
    if not abs(x) < math.inf:
        result = rule.infinity if x == x else abs(x)
    return -result if negative & (rule.signed_zero | (result != 0.0)) else result
