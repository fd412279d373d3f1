"""Timing two ways of doing the same work, and holding their ratio to a target."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

ROUNDS = 7
_LEAST_SECONDS = 0.02
_MOST_SECONDS = 2.0


@dataclass(frozen=True)
class Row:
    """One comparison. `at_most` bounds our cost over theirs; `at_least` theirs over ours."""

    work: str
    peer: str
    ours: float
    theirs: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        if self.at_most is not None:
            return self.ours <= self.at_most * self.theirs
        return self.at_least is None or self.theirs >= self.at_least * self.ours

    def markdown(self) -> str:
        if self.at_most is not None or (self.at_least is None and self.ours > self.theirs):
            ratio = f"{_digits(self.ours / self.theirs)}x its cost"
            target = "" if self.at_most is None else f"<= {self.at_most:g}"
        else:
            ratio = f"{_digits(self.theirs / self.ours)}x as fast"
            target = "" if self.at_least is None else f">= {self.at_least:g}"
        cells = (
            self.work,
            f"{_digits(self.ours)} {self.unit}",
            f"{self.peer} {_digits(self.theirs)}",
            ratio,
            target + ("" if self.met else " **missed**"),
        )
        return "| " + " | ".join(cells) + " |"


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(*works: Callable[[], Any]) -> list[float]:
    """Return the best time of each, from rounds that take turns so that all meet the same noise."""
    for work in works:
        work()
    best = [_batch(work, 1) for work in works]
    calls = [max(int(_LEAST_SECONDS / once), 1) for once in best]
    for round_ in range(ROUNDS):
        for i, work in enumerate(works):
            if best[i] * round_ < _MOST_SECONDS:
                best[i] = min(best[i], _batch(work, calls[i]))
    return best


def _batch(work: Callable[[], Any], calls: int) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def nanoseconds(count: int, *works: Callable[[], Any]) -> list[float]:
    """Return the time of each for one of its `count` elements."""
    return [1e9 * taken / count for taken in seconds(*works)]


def agree(what: str, ours: Any, theirs: Any, tolerance: float = 0.0) -> None:
    """Stop the benchmark unless both did the same work: to the bit, or to a relative tolerance."""
    ours, theirs = np.asarray(ours, np.float64), np.asarray(theirs, np.float64)
    if tolerance:
        same = np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)
    else:
        same = np.array_equal(ours, theirs, equal_nan=True)
    if not same:
        raise SystemExit(f"{what}: the results differ, so their times cannot be compared")
