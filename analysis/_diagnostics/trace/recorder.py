"""Carries out a traced function's operations in every lane, and keeps a tally for each line."""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpemu import Arithmetic, Array, Events, count_events
from mpemu._dispatch import NEVER_ROUND
from mpemu.analysis._diagnostics.trace.losses import (
    CLEAN,
    Account,
    Place,
    compare,
    digits_lost,
    worst_operand,
)
from mpemu.analysis._diagnostics.trace.value import Traced, leaves, mapped
from mpemu.analysis._io.output.numbers import compact

#: Where the rounding of the function's arguments is booked.
ARGUMENTS: Place = ("", 0)


@dataclass
class Tally:
    """What happened on one line. `worst` is the largest relative error of a value made there."""

    operations: int = 0
    worst: float = 0.0
    largest: Any = 0.0
    smallest: Any = np.inf
    events: Events = field(default_factory=Events)
    branches: int = 0
    escapes: int = 0


def _caller() -> Place:
    frame: Any = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("mpemu.", "numpy.")):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


class Recorder:
    """One run of a function. The first of the `arithmetics` is measured against the second."""

    def __init__(self, arithmetics: Sequence[Arithmetic]) -> None:
        self.arithmetics, self.t = arithmetics, arithmetics[0].format.t
        self.tallies: dict[Place, Tally] = defaultdict(Tally)
        #: The account of the worst value that left the format.
        self.escaped = CLEAN
        #: Roughly how many operations on single numbers the run took.
        self.work = 0

    def admit(self, values: Any, place: Place | None = None) -> Traced:
        """Round plain numbers, or lists that hold traced ones, into a new array."""
        place, turns = place or _caller(), iter(self.arithmetics)
        result = self._run(lambda x: next(turns).array(x), (values,), {}, place)
        source = max(map(self.account, leaves(values, Traced)), key=_lost, default=CLEAN)
        self._book(result, source, source.lost, place)
        return result

    def account(self, value: Traced) -> Account:
        """Return the account of `value` as it is now, after any writes into it."""
        with np.errstate(all="ignore"):
            lost = digits_lost(value.errors.relative.max(initial=0), self.t)
        return value.owner.account.scaled(lost)

    def escape(self, value: Traced) -> Array:
        """Note that `value` leaves the format, and return what leaves."""
        self.tallies[_caller()].escapes += 1
        self.escaped = max(self.escaped, self.account(value), key=_lost)
        return value.lanes[0]

    def ufunc(self, ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
        if method == "__call__" and ufunc.signature is None:
            return self.elementwise(ufunc, inputs, options)
        return self.reduce(getattr(ufunc, method), inputs, options)

    def function(self, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
        if function in NEVER_ROUND:
            return self.move(function, *arguments, **options)
        return self.reduce(function, arguments, options)

    def move(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """Apply a function that selects, rearranges, compares or overwrites, and never rounds."""
        operands = leaves((arguments, options), Traced)
        result = self._run(function, arguments, options, _caller())
        if result is None:
            target = operands[0].owner
            target.account = max([target.account, *map(self.account, operands[1:])], key=_lost)
            target.writes += 1
        for part in leaves(result, Traced):
            part.account = max((operand.owner.account for operand in operands), key=_lost)
        return result

    def elementwise(self, function: Any, inputs: Any, options: dict[str, Any]) -> Any:
        """Apply a function of which each result depends on one element of each operand."""
        place = _caller()
        inputs = [self.admit(x) if isinstance(x, list) and leaves(x, Traced) else x for x in inputs]
        result = self._run(function, inputs, options, place)
        operands = leaves(inputs, Traced)
        with np.errstate(all="ignore"):
            for part in (part for part in leaves(result, Traced) if part.size):
                errors = [operand.errors for operand in operands]
                k, error = worst_operand(errors, part.errors, function in (np.add, np.subtract))
                self._book(part, operands[k].owner.account, digits_lost(error, self.t), place)
        return result

    def reduce(self, function: Callable[..., Any], arguments: Any, options: dict[str, Any]) -> Any:
        """Apply a function that rounds many times on the way, such as a sum or a solve."""
        place = _caller()
        result = self._run(function, arguments, options, place)
        if not (parts := leaves(result, Traced)):
            return result
        # Repeating it precisely on the computed operands tells inherited error from its own.
        precise = self.arithmetics[1]
        lifted = _substituted((arguments, options), lambda x: precise.array(x.lanes[0]))
        inherited = leaves(function(*lifted[0], **lifted[1]), Array)
        with np.errstate(all="ignore"):
            source = max(leaves((arguments, options), Traced), key=lambda x: x.errors.normwise)
            for part, alone in zip(parts, inherited, strict=True):
                error = compare(alone, part.lanes[1]).relative.max(initial=0)
                lost = digits_lost(min(error, source.errors.normwise), self.t)
                self._book(part, source.owner.account, lost, place)
        return result

    def _run(self, function: Any, arguments: Any, options: dict[str, Any], place: Place) -> Any:
        """Call `function` in each lane, and put the arrays that it returns back together."""

        def call(lane: int) -> Any:
            given = _substituted((arguments, options), lambda x: x.lanes[lane])
            return function(*given[0], **given[1])

        with count_events() as events:
            first = call(0)
        others = [iter(leaves(call(lane))) for lane in range(1, len(self.arithmetics))]
        operands, tally = leaves((arguments, options), Traced), self.tallies[place]
        for name, count in vars(events).items():
            vars(tally.events)[name] += count

        def joined(value: Any) -> Any:
            lanes = [value, *map(next, others)]
            if not isinstance(value, Array):
                tally.branches += not np.array_equal(value, lanes[1])
                return value
            if any(lane.shape != value.shape for lane in lanes):  # as np.unique can make them
                tally.branches += 1
                lanes = [arithmetic.array(value) for arithmetic in self.arithmetics]
            shared = (x for x in operands if np.may_share_memory(x.lanes[0], value))
            return Traced(self, lanes, next(shared, None))

        return mapped(joined, first)

    def _book(self, result: Traced, source: Account, inherited: float, place: Place) -> None:
        tally = self.tallies[place]
        with np.errstate(all="ignore"):
            worst = float(result.errors.relative.max(initial=0))
        result.account = source.extended(inherited, digits_lost(worst, self.t), place)
        tally.operations += 1
        tally.worst = max(tally.worst, worst)
        self.work += result.size
        # Where the format failed, only the shadow knows the size that was needed.
        _widen(tally, result.lanes[0])
        if tally.events.overflow or tally.events.underflow:
            _widen(tally, result.lanes[1])


def _lost(account: Account) -> float:
    return account.lost


def _substituted(value: Any, convert: Callable[[Traced], Array]) -> Any:
    return mapped(lambda item: convert(item) if isinstance(item, Traced) else item, value)


def _widen(tally: Tally, values: Array) -> None:
    """Extend the tally's range of magnitudes by those of `values` that are finite and not 0."""
    sizes = np.abs(np.asarray(values))
    smallest, largest = float(sizes.min(initial=np.inf)), float(sizes.max(initial=0))
    if not 1e-300 < smallest <= largest < 1e300:
        ordinary = abs(values).reshape(-1)
        ordinary = ordinary[np.isfinite(ordinary) & (ordinary != 0)]
        if not ordinary.size:
            return
        smallest, largest = (compact(x.to_mpmath()) for x in (ordinary.min(), ordinary.max()))
    tally.smallest, tally.largest = min(tally.smallest, smallest), max(tally.largest, largest)
