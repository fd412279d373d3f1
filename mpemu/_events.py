"""Counting overflows, underflows and invalid operations in a block of code."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Events:
    """How many roundings raised each of IEEE 754's exceptions.

    Attributes
    ----------
    overflow
        The result, rounded as if the exponent had no upper limit, was above the largest number.
    underflow
        The exact result was below the least normal number, and was not a number of the format.
    invalid
        An operation made a NaN out of numbers, as 0/0, ∞ - ∞ and log(-1) do.
    divide_by_zero
        An operation on finite numbers had an infinite exact result, as 1/0 and log(0) do.
    """

    overflow: int = 0
    underflow: int = 0
    invalid: int = 0
    divide_by_zero: int = 0


COUNTERS: ContextVar[tuple[Events, ...]] = ContextVar("mpemu_counters", default=())


@contextmanager
def count_events() -> Iterator[Events]:
    """Count the exceptions of every emulated operation that this thread makes in the block.

    The results keep their bits. Blocks may be nested, and each counts all that is inside it.
    Counting takes slower kernels; code outside a block never runs them.
    """
    events = Events()
    token = COUNTERS.set((*COUNTERS.get(), events))
    try:
        yield events
    finally:
        COUNTERS.reset(token)


@contextmanager
def uncounted() -> Iterator[None]:
    """Leave out of the counts a rounding that is no part of the user's computation."""
    token = COUNTERS.set(())
    try:
        yield
    finally:
        COUNTERS.reset(token)


def record(tally: Sequence[int]) -> None:
    """Add a kernel's tally to every open block."""
    for events in COUNTERS.get():
        events.overflow += int(tally[0])
        events.underflow += int(tally[1])
        events.invalid += int(tally[2])
        events.divide_by_zero += int(tally[3])
