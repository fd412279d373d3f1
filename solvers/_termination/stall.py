"""Detect that the steps have ceased to make progress."""

import math

from mpemu.solvers._history import History
from mpemu.solvers._point import Point, RunContext

# Steps without a new best f or ‖g‖ before a run has stalled. AdamW is slow to turn around: its
# second moment has a memory of 1,000 steps.
_PATIENCE, _ADAMW_PATIENCE = 25, 2000
_LEAST_GAIN = 0.01  # bits of ‖g‖; a new best by less than this is rounding noise

#: Steps over which the rate of convergence is measured. Less than a bit in four steps is slow.
WINDOW = 16
_SLOW_FACTOR = 2 ** (WINDOW // 4)
_WINDOW_END = 4  # steps whose best ‖g‖ counts, since ‖g‖ need not fall at each


class StallDetector:
    """Counts the steps in a row that have changed x or f by little, and improved nothing.

    Attributes
    ----------
    is_deterministic : bool
        Whether a step depends on x alone, so that one that left x as it was will do so again.
    """

    def __init__(self, context: RunContext) -> None:
        adamw = context.settings.method == "adamw"
        random = any(stage.is_random for stage in vars(context.precisions).values())
        self.is_deterministic = not (adamw or random or context.settings.subsample)
        self._patience = _ADAMW_PATIENCE if adamw else _PATIENCE
        self._best: Point | None = None
        self._best_g, self._idle = math.inf, 0

    def has_stalled(self, point: Point, flat: bool) -> bool:
        """Take note of a step to `point`, which is `flat` if it changed x or f by little."""
        log2_g = point.approx_g.log2_norm()
        lower = self._best is None or not point.f >= self._best.f
        if lower:
            self._best = point
        progress = lower or log2_g < self._best_g - _LEAST_GAIN or not flat
        self._idle = 0 if progress else self._idle + 1
        self._best_g = min(self._best_g, log2_g)
        return self._idle >= self._patience


def is_slow(history: History) -> bool:
    """Whether ‖g‖ fell slowly over the last `WINDOW` steps, all in the same precisions."""
    recent = history[-WINDOW - 1 :]
    best = min(entry.gradient_norm for entry in recent[-_WINDOW_END:])
    fast = best < recent[0].gradient_norm / _SLOW_FACTOR
    return not (fast or any(entry.raises for entry in recent))
