"""Carries out a traced function's operations in every arithmetic, with statistics by line."""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from mpemu import Arithmetic, Array, Events, count_events
from mpemu._dispatch import Function, Options
from mpemu._events import uncounted
from mpemu._number import FloatOrMpf
from mpemu.analysis._diagnostics.trace.losses import (
    NO_LOSS,
    Losses,
    Site,
    compare,
    digits_lost,
    worst_operand,
)
from mpemu.analysis._diagnostics.trace.value import Traced, leaves, mapped
from mpemu.analysis._io.output.numbers import compact

#: Where the rounding of the function's arguments is attributed.
ARGUMENTS: Site = ("", 0)
_lost = attrgetter("lost")


@dataclass
class Statistics:
    """What happened on one line. `worst` is the largest relative error of a value made there."""

    operations: int = 0
    worst: float = 0.0
    largest: FloatOrMpf = 0.0
    smallest: FloatOrMpf = np.inf
    events: Events = field(default_factory=Events)
    branches: int = 0
    escapes: int = 0


def _caller() -> Site:
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("mpemu.", "numpy.")):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


class Recorder:
    """One run of a function. The first of the `arithmetics` is measured against the second."""

    def __init__(self, arithmetics: Sequence[Arithmetic]) -> None:
        self.arithmetics, self.t = arithmetics, arithmetics[0].format.t
        self.statistics: dict[Site, Statistics] = defaultdict(Statistics)
        #: The losses of the worst value that left the format.
        self.escaped = NO_LOSS
        #: Roughly how many operations on single numbers the run took.
        self.work = 0

    def convert(self, values: object, site: Site | None = None) -> Traced:
        """Round plain numbers, or lists that hold traced ones, into a new array."""
        site, arithmetics = site or _caller(), iter(self.arithmetics)
        result = self._run(lambda x: next(arithmetics).array(x), (values,), {}, site)
        source = max(map(self.current_losses, leaves(values, Traced)), key=_lost, default=NO_LOSS)
        self._attribute(result, source, source.lost, site)
        return result

    def make(self, build: Callable[[Arithmetic], object]) -> object:
        """Compute a constant of the program in every arithmetic."""
        site, arithmetics = _caller(), iter(self.arithmetics)
        result = self._run(lambda: build(next(arithmetics)), (), {}, site)
        for part in leaves(result, Traced):
            self._attribute(part, NO_LOSS, 0, site)
        return result

    def current_losses(self, value: Traced) -> Losses:
        """Return the losses of `value` as it is now, after any writes into it."""
        with np.errstate(all="ignore"):
            lost = digits_lost(value.errors.relative.max(initial=0), self.t)
        return value.owner.losses.scaled(lost)

    def escape(self, value: Traced) -> Array:
        """Note that `value` leaves the format, and return what leaves."""
        self.statistics[_caller()].escapes += 1
        self.escaped = max(self.escaped, self.current_losses(value), key=_lost)
        return value.arrays[0]

    def move(self, function: Function, /, *arguments: object, **options: object) -> Any:
        """Apply a function that selects, rearranges, compares or overwrites, and never rounds."""
        operands = leaves((arguments, options), Traced)
        result = self._run(function, arguments, options, _caller())
        if result is None:
            target = operands[0].owner
            written = map(self.current_losses, operands[1:])
            target.losses = max([target.losses, *written], key=_lost)
            target.writes += 1
        for part in leaves(result, Traced):
            part.losses = max((operand.owner.losses for operand in operands), key=_lost)
        return result

    def elementwise(self, function: Function, inputs: Sequence, options: Options) -> object:
        """Apply a function of which each result depends on one element of each operand."""
        site = _caller()
        inputs = [
            self.convert(x) if isinstance(x, list) and leaves(x, Traced) else x for x in inputs
        ]
        result = self._run(function, inputs, options, site)
        operands = leaves(inputs, Traced)
        with np.errstate(all="ignore"):
            for part in (part for part in leaves(result, Traced) if part.size):
                errors = [operand.errors for operand in operands]
                k, error = worst_operand(errors, part.errors, function in (np.add, np.subtract))
                self._attribute(part, operands[k].owner.losses, digits_lost(error, self.t), site)
        return result

    def reduce(self, function: Function, arguments: Sequence, options: Options) -> object:
        """Apply a function that rounds many times on the way, such as a sum or a solve."""
        site = _caller()
        result = self._run(function, arguments, options, site)
        if not (parts := leaves(result, Traced)):
            return result
        # Repeating it precisely on the computed operands tells inherited error from its own.
        precise = self.arithmetics[1]
        lifted = _substituted((arguments, options), lambda x: precise.array(x.arrays[0]))
        with uncounted():
            inherited = leaves(function(*lifted[0], **lifted[1]), Array)
        with np.errstate(all="ignore"):
            source = max(leaves((arguments, options), Traced), key=lambda x: x.errors.normwise)
            for part, alone in zip(parts, inherited, strict=True):
                error = compare(alone, part.arrays[1]).relative.max(initial=0)
                lost = digits_lost(min(error, source.errors.normwise), self.t)
                self._attribute(part, source.owner.losses, lost, site)
        return result

    def _run(self, function: Function, arguments: Sequence, options: Options, site: Site) -> Any:
        """Call `function` in each arithmetic, and put the arrays that it returns back together."""

        def call(k: int) -> object:
            given = _substituted((arguments, options), lambda x: x.arrays[k])
            return function(*given[0], **given[1])

        with count_events() as events:
            first = call(0)
        with uncounted():
            others = [iter(leaves(call(k), object)) for k in range(1, len(self.arithmetics))]
        operands, stats = leaves((arguments, options), Traced), self.statistics[site]
        for name, count in vars(events).items():
            vars(stats.events)[name] += count

        def joined(value: object) -> object:
            arrays: list[Any] = [value, *map(next, others)]
            if not isinstance(value, Array):
                stats.branches += not np.array_equal(value, arrays[1])
                return value
            if any(x.shape != value.shape for x in arrays):  # as np.unique can make them
                stats.branches += 1
                arrays = [arithmetic.array(value) for arithmetic in self.arithmetics]
            shared = (x for x in operands if np.may_share_memory(x.arrays[0], value))
            return Traced(self, arrays, next(shared, None))

        return mapped(joined, first)

    def _attribute(self, result: Traced, source: Losses, inherited: float, site: Site) -> None:
        stats = self.statistics[site]
        with np.errstate(all="ignore"):
            worst = float(result.errors.relative.max(initial=0))
        result.losses = source.extended(inherited, digits_lost(worst, self.t), site)
        stats.operations += 1
        stats.worst = max(stats.worst, worst)
        self.work += result.size
        # Where the format failed, only the shadow knows the size that was needed.
        _extend_range(stats, result.arrays[0])
        if stats.events.overflow or stats.events.underflow:
            _extend_range(stats, result.arrays[1])


def _substituted(value: object, convert: Callable[[Traced], Array]) -> Any:
    return mapped(lambda item: convert(item) if isinstance(item, Traced) else item, value)


def _extend_range(stats: Statistics, values: Array) -> None:
    """Extend the line's range of magnitudes by those of `values` that are finite and not 0."""
    sizes = np.abs(np.asarray(values))
    smallest, largest = float(sizes.min(initial=np.inf)), float(sizes.max(initial=0))
    if not 1e-300 < smallest <= largest < 1e300:
        ordinary = abs(values).reshape(-1)
        ordinary = ordinary[np.isfinite(ordinary) & (ordinary != 0)]
        if not ordinary.size:
            return
        smallest, largest = (compact(x.to_mpmath()) for x in (ordinary.min(), ordinary.max()))
    stats.smallest, stats.largest = min(stats.smallest, smallest), max(stats.largest, largest)
