"""Rounded products and sums in float32 or float64 vectors, for the products of `gemm`.

The caller sees to it that products are exact in the lanes, which have p ≥ 2t + 2 bits, and that
nothing underflows there. It also scales the numbers so that the lanes overflow before the format
does, unless that saturates. Infinity and NaN persist, so a result that is finite is right, and the
others are redone.
"""

from typing import NamedTuple

from mpemu._kernels.vectors import Memory, Value, Variables
from mpemu._rounding import MIX_1, MIX_2, REST_BITS, THRESHOLDS

PRECISION = {32: 24, 64: 53}


class Method(NamedTuple):
    """What is fixed when a kernel is compiled. The format is a run-time value."""

    width: int  # of a lane, in bits
    summation: str
    fused: bool
    rounding: str = "native"  # a mode, unless the format and the mode are those of the lanes
    underflows: bool = False  # whether a product may have bits below 2^emin
    few_bits: bool = False  # whether stochastic rounding has fewer random bits than are cut
    saturates: bool = False  # whether every overflow gives the largest number

    def __str__(self) -> str:
        return "_".join(map(str, self))


class Lanes:
    """Emits the operations of a `Method`.

    `words` starts with the number of bits to cut and the threshold's bits that no draw sets.
    `limits` holds 2^emin and the largest number, scaled. A `state` is that of SplitMix64 for one
    draw in each lane.
    """

    def __init__(self, method: Method, words: Memory, limits: Memory, lanes: int) -> None:
        self._method, self._tiny, self._largest = method, limits.load(0), limits.load(1)
        self._cut = words.load(0).resized(method.width)
        self._unused = words.load(1)
        self._mask = (self._cut.constant(1) << self._cut) - 1
        fraction = PRECISION[method.width] - 1
        self._exponent = (1 << method.width - 1) - (1 << fraction)
        self._two_to_cut = (
            self._tiny.constant(1.0).to_bits() + (self._cut << fraction)
        ).from_bits()
        self._has_margin = method.rounding == "stochastic" and not method.few_bits
        self._doubts = Variables([self._cut.constant(0).spread(lanes)])

    def multiply(self, a: Value, b: Value, state: Value) -> Value:
        return self._saturated(self._round_any(a * b, state))

    def add(self, a: Value, b: Value, state: Value) -> Value:
        """Add numbers of the format. A sum that is subnormal there is exact."""
        # Rounding twice to nearest is harmless, as in `nearest`.
        plain = self._method.rounding in ("native", "nearest")
        return self._saturated(self._round(a + b if plain else self._sum(a, b), state))

    def fma(self, a: Value, b: Value, c: Value, state: Value) -> Value:
        if self._method.rounding == "native":
            return a.call("fma", b, c)
        return self._saturated(self._round_any(self._sum(a * b, c), state))

    def checked(self, results: list[Value]) -> list[Value]:
        """Put NaN in the lanes in which a draw was too close to call."""
        (doubts,) = self._doubts.get()
        return [(x.to_bits() | doubts).from_bits() for x in results]

    def _saturated(self, x: Value) -> Value:
        if not self._method.saturates:
            return x
        # In this order, NaN stays.
        return (self._largest * -1.0).at_least(self._largest.at_most(x))

    def _sum(self, a: Value, b: Value) -> Value:
        """Return a float that rounds as the exact sum does: the sum rounded to odd."""
        total = a + b
        if self._has_margin:
            return total
        part = total - a
        error = (a - (total - part)) + (b - part)
        bits, width = total.to_bits(), total.width
        inexact = error.differs(0.0).resized(width) >> (width - 1)
        inwards = (bits ^ error.to_bits()) >> (width - 1)
        return ((bits - (inwards & inexact)) | inexact).from_bits()

    def _round_any(self, x: Value, state: Value) -> Value:
        """Round a number that may be subnormal in the format."""
        if not self._method.underflows:
            return self._round(x, state)
        if self._method.rounding == "nearest":
            # As in `nearest.convert`, a number is added whose last place is the format's at x.
            binade = (x.to_bits() & self._exponent).at_least(self._tiny.to_bits()).from_bits()
            shifter = binade * (self._two_to_cut * 1.5)
            return ((x + shifter) - shifter).call("copysign", x)
        # The least normal binade has the spacing and the parities of the subnormal numbers.
        offset = self._tiny.where(abs(x) < self._tiny, 0.0).call("copysign", x)
        return (self._round(self._sum(offset, x), state) - offset).call("copysign", x)

    def _round(self, x: Value, state: Value) -> Value:
        """Round to t bits."""
        if self._method.rounding == "native":
            return x
        if self._method.rounding == "nearest":
            # Veltkamp's splitting. The last bit of a tie is 0, so both of its roundings go to even.
            scaled = x * (self._two_to_cut + 1.0)
            return scaled - (scaled - x)
        # The sum carries into the kept bits just if the rest is above the threshold.
        bits, mask = x.to_bits(), self._mask
        moved = bits + (mask - self._threshold(bits, state))
        if self._has_margin:
            # The rest is off by at most one of its units, and the threshold was cut to those.
            # That can change the carry only within two units of it.
            close = ((moved + 2) & (mask & ~3)).equals(0)
            self._doubts.set([self._doubts.get()[0] | close.resized(x.width)])
        return (moved & ~mask).from_bits()

    def _threshold(self, bits: Value, state: Value) -> Value:
        """Return the mode's threshold, cut to the length of the rest."""
        rounding, cut = self._method.rounding, self._cut
        shift = self._unused.constant(REST_BITS) - cut.resized(64)
        if rounding.startswith("stochastic"):
            z = (state ^ (state >> 30)) * MIX_1
            z = (z ^ (z >> 27)) * MIX_2
            if rounding == "stochastic-equal":
                return self._mask.where(z < 0, 0)
            drawn = (z ^ (z >> 31)) >> (shift + (64 - REST_BITS))
            return drawn | (self._unused >> shift) if self._method.few_bits else drawn
        table = THRESHOLDS[rounding]
        even, odd, negative, _ = ((shift.constant(x) >> shift).resized(cut.width) for x in table)
        if rounding == "zero":
            return self._mask
        # No mode looks at both the parity and the sign.
        if table[0] != table[1]:
            return even.where((bits & (self._mask + 1)).equals(0), odd)
        return negative.where(bits < 0, even)
