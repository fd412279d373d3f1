"""A proved bound on the rounding error of a formula's gradient, by forward error analysis."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from mpmath.ctx_iv import ivmpf

from mpemu import Arithmetic
from mpemu._formula import OPERATIONS
from mpemu._types import Real
from mpemu.analysis._theory.certificate.intervals import UNDEFINED, IntervalBackend
from mpemu.analysis._theory.forecast.operations import (
    accumulator,
    gradient_program,
    partial_program,
    run_lengths,
    unmodelled,
)
from mpemu.solvers import Objective, Regression

# A derivative that leaves the range is computed again. Its constants and powers then have 16 more
# bits and are rounded twice, and its result may underflow once more on its way into the format.
_ROUNDED_TWICE, _UNDERFLOWS = 1 + 2.0**-15, 2


class _Tracked(NamedTuple):
    """An interval that holds both the exact and the computed value, and one for the error."""

    value: ivmpf
    error: ivmpf


class _ErrorBackend:
    """Runs a program on `_Tracked` numbers. None stands for one whose error has no bound.

    By the mean value theorem an operation passes on each operand's error times the derivative by
    it, taken over the operands' intervals. To that it adds its own rounding error.
    """

    def __init__(self, intervals: IntervalBackend, arithmetic: Arithmetic) -> None:
        self._intervals, self._format, iv = intervals, arithmetic.format, intervals.iv
        self._zero, self._two, either_way = iv.zero, iv.mpf(2), iv.mpf([-1, 1])
        self._half_ulps = either_way * (1 if arithmetic.rounding.startswith("nearest") else 2)
        self._underflow = either_way * _UNDERFLOWS * self._two**self._format._least_exponent
        self._errors: dict[int, ivmpf] = {}

    def constant(self, value: Real) -> _Tracked | None:
        return self.rounded(self._intervals.constant(value), self._zero)

    def pi(self) -> _Tracked | None:
        return self.rounded(self._intervals.pi(), self._zero)

    def apply(self, op: str, *operands: _Tracked | None) -> _Tracked | None:
        known = [operand for operand in operands if operand is not None]
        if len(known) < len(operands):
            is_zero = op == "guarded_multiply" and operands[0] == (self._zero, self._zero)
            return operands[0] if is_zero else None
        values = [operand.value for operand in known]
        if (value := self._intervals.apply(op, *values)) is UNDEFINED:
            return None
        error, steps = self._zero, dict(enumerate([*values, value]))
        for position, operand in enumerate(known):
            if operand.error != self._zero and (program := partial_program(op, position)):
                (slope,) = program.run(self._intervals, {}, known=steps)
                if slope is UNDEFINED:
                    return None
                error += slope * operand.error
        return _Tracked(value, error) if OPERATIONS[op].exact else self.rounded(value, error)

    def rounded(self, value: ivmpf, error: ivmpf) -> _Tracked | None:
        """Return a result that has an `error` already, once it is rounded into the format."""
        fmt, (low, high) = self._format, self._intervals.ends(value)
        size = max(-low, high)
        if size > fmt.max:
            return None
        _, _, last, bits = size._mpf_
        top = max(int(last + bits), fmt.emin)  # size < 2^top
        if not size or (low == high and bits <= fmt.t and top > fmt.emin):
            return _Tracked(value, error)
        if top not in self._errors:
            half_ulp = self._two ** (top - 1 - fmt.t)
            self._errors[top] = self._half_ulps * half_ulp * _ROUNDED_TWICE + self._underflow
        return _Tracked(value + self._errors[top], error + self._errors[top])


def gradient_errors(
    problem: Regression | Objective,
    box: np.ndarray,
    intervals: IntervalBackend,
    arithmetic: Arithmetic,
    rounds_x: bool,
) -> list[ivmpf] | None:
    """Enclose the computed less the exact gradient, for every x in the box and every random draw.

    Components that vanish identically are left out. Returns None if an operation may overflow or
    is not smooth over its operands' errors, and for compensated sums, bit flips and matrix units.
    """
    is_sum = isinstance(problem, Regression)
    if unmodelled(arithmetic) or (is_sum and arithmetic.summation == "compensated"):
        return None
    backend = _ErrorBackend(intervals, arithmetic)
    x = [(backend.rounded if rounds_x else _Tracked)(side, intervals.iv.zero) for side in box]
    program = gradient_program(problem, is_random=False).program
    point = dict(zip(problem.parameters, x, strict=True))
    rows = [program.run(backend, point | data) for data in _rows(problem, backend.constant)]
    gradient = rows[0]
    if is_sum:
        inner, (r, *J) = _ErrorBackend(intervals, accumulator(arithmetic)), zip(*rows, strict=True)
        gradient = [_dot(inner, r, column, arithmetic) for column in J]
        if arithmetic.accumulate:
            gradient = [total and backend.rounded(*total) for total in gradient]
    return [entry.error for entry in gradient if entry] if all(gradient) else None


def _rows(
    problem: Regression | Objective, convert: Callable[[Real], _Tracked | None]
) -> Iterator[dict[str, _Tracked | None]]:
    model = problem._definition().model
    assert model is not None
    count = max(problem.n_rows, 1)
    columns = {name: np.broadcast_to(data.exact, count) for name, data in model.data.items()}
    for j in range(count):
        yield {name: convert(column[j]) for name, column in columns.items()}


def _dot(
    backend: _ErrorBackend,
    a: tuple[_Tracked | None, ...],
    b: tuple[_Tracked | None, ...],
    arithmetic: Arithmetic,
) -> _Tracked | None:
    """A fused product has no rounding error, which its interval allows for too."""
    terms = [backend.apply("multiply", *pair) for pair in zip(a, b, strict=True)]
    for length in run_lengths(arithmetic, len(terms)):
        runs = (terms[first : first + length] for first in range(0, len(terms), length))
        terms = [reduce(partial(backend.apply, "add"), run) for run in runs]
    return terms[0]
