"""Remember work done in an arithmetic, or at a point."""

from typing import Generic, TypeVar

import numpy as np

from mpemu import Arithmetic, Array

T = TypeVar("T")


class ArithmeticCache(Generic[T]):
    """One value for each of the arithmetics used last. A copy or a pickle of it is empty.

    Entries are replaced and never changed, so threads can share it without a lock.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: tuple[tuple[Arithmetic, T], ...] = ()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (self._size,)

    def get(self, arithmetic: Arithmetic) -> T | None:
        for place, (key, value) in enumerate(self._entries):
            if _interchangeable(key, arithmetic):
                if place:
                    self.put(key, value)
                return value
        return None

    def put(self, arithmetic: Arithmetic, value: T) -> None:
        others = [entry for entry in self._entries if not _interchangeable(entry[0], arithmetic)]
        self._entries = ((arithmetic, value), *others[: self._size - 1])

    def clear(self) -> None:
        self._entries = ()


def _interchangeable(a: Arithmetic, b: Arithmetic) -> bool:
    # An array of a random arithmetic draws from that object's generator. Handing it to an equal
    # arithmetic would make one run depend on the runs before it.
    return a is b or (not a.is_random and a == b)


def same_point(a: Array, b: Array) -> bool:
    """Whether two vectors of one arithmetic hold the same numbers, with the same signs of zero."""
    if not a._stored.dtype.hasobject:
        return a._stored.tobytes() == b._stored.tobytes()
    return bool(np.array_equal(a, b) and np.array_equal(np.signbit(a), np.signbit(b)))
