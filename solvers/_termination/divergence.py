"""Detect that f has no minimum, or that the plain iteration has diverged from it."""

from itertools import pairwise

import numpy as np

from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import FLOAT64_BITS, Magnitudes, show
from mpemu.solvers._point import Point
from mpemu.solvers._status import Status, Termination

#: Failures that can come from where the iterates went, with nothing wrong in the arithmetic.
PATH_FAILURES = (Status.SINGULAR, Status.STALLED, Status.NO_MINIMUM)

_LEAST_ENTRIES = 8  # a few long steps may well lead to a distant minimum
_OUTWARD_ENTRIES = 4  # the last ones, over which ‖x‖ must not have fallen
_DRIFT_BITS = 12  # a factor of 4,000: more than a start of the right order is off by


def no_minimizer(point: Point) -> Termination | None:
    """Ask the problem whether the point reveals that it has no minimiser."""
    reason = point.context.problem.why_no_minimizer(point.x) if point.approx_x.finite else None
    return Termination(Status.NO_MINIMUM, f"There is no minimum: {reason}.") if reason else None


def classify_divergence(point: Point, history: History, failure: Status) -> Termination | None:
    """Return the reason for a failure, where the whole history shows one."""
    if _is_unbounded(history):
        return Termination(
            Status.NO_MINIMUM,
            f"f seems to have no minimum this way: it fell at every step while |x| grew to "
            f"{show(point.approx_x.log2_norm())}. {Status.NO_MINIMUM.advice}",
        )
    settings = point.context.settings
    if failure in PATH_FAILURES and not settings.safeguard and settings.method != "adamw":
        first, last = history[0].f, history[-1].f
        if last - first > abs(first) / 2:  # far more than rounding could add
            rise = f"f rose from {float(first):.3g} to {float(last):.3g}"
            return Termination(Status.DIVERGED, f"Diverged: {rise}. {Status.DIVERGED.advice}")
    return None


def asymptote(direction: str) -> Termination:
    """The termination where Newton's steps keep their length although g vanishes."""
    return Termination(
        Status.NO_MINIMUM,
        f"f levels off as {direction} moves on, and has no minimum that way. "
        "Add a penalty, or start elsewhere.",
    )


def has_drifted(history: History) -> bool:
    """Whether a parameter is orders of magnitude from its start: an early sign of an asymptote."""
    first, last = history.point.context.approx_start, history.point.approx_x
    moved = np.abs(last.exponents - first.exponents)[first.fractions != 0]
    return bool((moved >= _DRIFT_BITS).any())


def _is_unbounded(history: History) -> bool:
    """Whether f never rose, and ‖x‖ is still growing, beyond 1/√u times its start."""
    if len(history) < _LEAST_ENTRIES or not all(b.f <= a.f for a, b in pairwise(history)):
        return False
    entries = (history[0], *history[-_OUTWARD_ENTRIES:])
    first, *last = (Magnitudes.of(entry.x).log2_norm() for entry in entries)
    fmt = history[-1].x.format
    far = last[-1] - max(first, 0) > min(fmt.t, FLOAT64_BITS, fmt.emax) / 2
    return far and all(a <= b for a, b in pairwise(last))
