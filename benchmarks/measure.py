"""Timing two ways of doing the same work, and holding their ratio to a target."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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


def line(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def markdown(repeats: Sequence[Row], targets: bool) -> str:
    """Return the table's line for one comparison: its median run, and the range of the ratios."""
    ordered = sorted(repeats, key=lambda row: row.ours / row.theirs)
    row = ordered[len(ordered) // 2]
    as_cost = row.at_most is not None or (row.at_least is None and row.ours > row.theirs)
    ratios = [r.ours / r.theirs if as_cost else r.theirs / r.ours for r in ordered]
    ratio = f"{digits(ratios[len(ratios) // 2])}x {'its cost' if as_cost else 'as fast'}"
    if len(ratios) > 1:
        ratio += f" ({digits(min(ratios))} to {digits(max(ratios))})"
    bounds = (("<=", row.at_most), (">=", row.at_least))
    target = "".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    cells = [row.work, f"{digits(row.ours)} {row.unit}", f"{row.peer} {digits(row.theirs)}", ratio]
    if targets:
        cells.append(target + ("" if row.met else " **missed**"))
    return line(*cells)


def digits(value: float, count: int = 3) -> str:
    return f"{value:,.0f}" if value >= 10 ** (count - 1) else f"{value:.{count}g}"


def seconds(*works: Callable[[], Any], rounds: int = 7) -> list[float]:
    """Return the best time of each, from rounds that take turns so that all meet the same noise."""
    for work in works:
        work()
    best = [_batch(work, 1) for work in works]
    calls = [max(int(_LEAST_SECONDS / once), 1) for once in best]
    for round_ in range(rounds):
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
