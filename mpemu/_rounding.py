"""What a rounding mode decides. Every engine's rounder asks here, so they all agree.

A rounder cuts the exact magnitude into the bits that the format keeps and the `rest`, a fraction
of one last place held in `REST_BITS` bits, the last of them set if anything lies below. A mode is
no more than a threshold: the kept bits step away from zero when the rest is above it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from mpemu._errors import unknown_name
from mpemu._format import Format
from mpemu._number import INFINITY, NAN, Exact

T = TypeVar("T")

REST_BITS = 62
NEVER = (1 << REST_BITS) - 1
_HALF = 1 << (REST_BITS - 1)

# Thresholds for a result that is positive and even, positive and odd, negative and even, and
# negative and odd. The stochastic modes add random bits to theirs.
THRESHOLDS = {
    "nearest": (_HALF, _HALF - 1, _HALF, _HALF - 1),
    "nearest-away": (_HALF - 1,) * 4,
    "nearest-zero": (_HALF,) * 4,
    "up": (0, 0, NEVER, NEVER),
    "down": (NEVER, NEVER, 0, 0),
    "zero": (NEVER,) * 4,
    "odd": (0, NEVER, 0, NEVER),
    "stochastic": (0,) * 4,
    "stochastic-equal": (0,) * 4,
}
ROUNDINGS: tuple[str, ...] = tuple(THRESHOLDS)

OVERFLOW, UNDERFLOW, INVALID, DIVIDE_BY_ZERO = range(4)
EVENT_KINDS = 4

# SplitMix64 (Steele, Lea and Flood, 2014), whose state after n steps is key + n·GAMMA.
GAMMA, MIX_1, MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_WORD = 2**64 - 1


def rounding_name(text: object) -> str:
    """Return the mode that `text` names, in any letter case."""
    name = str(text).strip().lower().replace("_", "-")
    if name not in THRESHOLDS:
        raise unknown_name("rounding", text, ROUNDINGS)
    return name


class Rule(NamedTuple):
    """A format and a mode as run-time values, in the form that the rounders read."""

    t: int
    emin: int
    least_exponent: int
    signed_zero: bool
    cancels_to_negative: bool
    positive_even: int
    positive_odd: int
    negative_even: int
    negative_odd: int
    proportional: int  # NEVER when rounding stochastically, else 0
    coin: int  # the same for stochastic-equal
    key: int
    flip: int  # the chance of a bit flip, in units of 2^-REST_BITS
    largest: Any  # these four are magnitudes in the engine's storage
    positive_overflow: Any
    negative_overflow: Any
    infinity: Any
    instrumented: bool  # whether to count events and flip bits
    tally: list[int]


@dataclass(frozen=True)
class Policy:
    """Everything that decides how one exact result is rounded."""

    format: Format
    rounding: str = "nearest"
    saturate: bool = False
    random_bits: int | None = None
    flip: float = 0.0

    @property
    def is_random(self) -> bool:
        return self.rounding.startswith("stochastic") or self.flip > 0

    def words(self, key: int) -> list[int]:
        """Return an empty tally of events, and then the integers of the `Rule`."""
        fmt = self.format
        unused = NEVER >> self.random_bits if self.random_bits else 0
        return [
            *[0] * EVENT_KINDS,
            fmt.t,
            fmt.emin,
            fmt._least_exponent,
            fmt.signed_zero,
            self.rounding == "down",
            *(threshold | unused for threshold in THRESHOLDS[self.rounding]),
            NEVER if self.rounding == "stochastic" else 0,
            NEVER if self.rounding == "stochastic-equal" else 0,
            key,
            int(self.flip * 2**REST_BITS),
        ]

    def limits(self) -> list[Exact]:
        """Return the magnitudes of the `Rule`."""
        fmt = self.format
        largest = fmt._largest
        saturates = self.saturate or not fmt.nan or (fmt._p3109 and not fmt.infinity)
        beyond = largest if saturates else INFINITY if fmt.infinity else NAN
        if fmt._p3109 and self.rounding == "odd":  # its infinity has an odd code
            return [largest, beyond, beyond, beyond]
        _, positive, _, negative = THRESHOLDS[self.rounding]
        return [
            largest,
            largest if positive == NEVER else beyond,
            largest if negative == NEVER else beyond,
            beyond,
        ]


def pointer(array: Any, offset: int) -> Any:
    """Return a contiguous array from flat index `offset` on. In a kernel this is a raw pointer."""
    return array.reshape(-1)[offset:] if offset or not isinstance(array, list) else array


def load_rule(words: Sequence[int], limits: Sequence[object], instrumented: bool) -> Rule:
    """Put a `Rule` together from `Policy.words` and `Policy.limits`."""
    w, limit = pointer(words, 0), pointer(limits, 0)
    return Rule(
        w[4], w[5], w[6], w[7] != 0, w[8] != 0, w[9], w[10], w[11], w[12], w[13], w[14], w[15],
        w[16], limit[0], limit[1], limit[2], limit[3], instrumented, w,
    )  # fmt: skip


def draw(key: int, n: int) -> int:
    """Return the `REST_BITS` random bits of draw number `n` in the stream `key`."""
    z = (key + n * GAMMA) & _WORD
    z = ((z ^ (z >> 30)) * MIX_1) & _WORD
    z = ((z ^ (z >> 27)) * MIX_2) & _WORD
    return (z ^ (z >> 31)) >> (64 - REST_BITS)


def choose(condition: bool, a: T, b: T) -> T:
    """Return `a` or `b` by a condition that is as good as random, in a kernel with no branch."""
    return a if condition else b


def random_threshold(rule: Rule, bits: int) -> int:
    """Return what a stochastic mode adds to its threshold, given a draw."""
    return (bits & rule.proportional) | (rule.coin & -(bits >> (REST_BITS - 1)))


def steps_up(rule: Rule, negative: bool, odd: bool, rest: int, n: int) -> bool:
    """Whether the kept bits step away from zero. `n` numbers the draw that this may use."""
    if_even = choose(negative, rule.negative_even, rule.positive_even)
    if_odd = choose(negative, rule.negative_odd, rule.positive_odd)
    threshold = choose(odd, if_odd, if_even)
    if rule.proportional | rule.coin:
        threshold |= random_threshold(rule, draw(rule.key, n))
    return rest > threshold


def is_odd(rule: Rule, last_bit: int, exponent: int) -> bool:
    """Whether a truncated number has an odd code. With t = 1 the exponent field decides that."""
    return (last_bit ^ (max(exponent - rule.emin, 0) if rule.t == 1 else 0)) & 1 != 0


def flipped_bit(rule: Rule, n: int) -> int:
    """Return which fraction bit to flip in result number `n`, or -1 for none."""
    if rule.flip == 0 or rule.t == 1 or draw(rule.key ^ NEVER, n) >= rule.flip:
        return -1
    return draw(rule.key ^ _HALF, n) % (rule.t - 1)
