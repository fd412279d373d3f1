"""The random stream that an arithmetic owns."""

import threading

import numpy as np

from mpemu._errors import InputError

# Draw numbers wrap around here, which leaves room to count on from any of them in 64 bits.
_PERIOD = 2**62


class Stream:
    """A key and a count of the draws handed out. Draw n is a function of the key and n alone."""

    def __init__(self, key: int, used: int = 0) -> None:
        self.key = key
        self.used = used
        self._lock = threading.Lock()

    @classmethod
    def from_seed(cls, seed: int | None) -> "Stream":
        """Start the stream of `seed`, or a fresh one for None."""
        return cls(int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]) >> 1)

    def reserve(self, count: int) -> int:
        """Set `count` draws aside for one operation, and return the number of the first."""
        with self._lock:
            first = self.used
            self.used = (first + count) % _PERIOD
        return first

    def __reduce__(self) -> tuple[type, tuple[int, int]]:
        return Stream, (self.key, self.used)


def checked_seed(seed: object) -> int | None:
    if seed is None:
        return None
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be an integer that is not negative, or None, not {seed!r}")
    return int(seed)
