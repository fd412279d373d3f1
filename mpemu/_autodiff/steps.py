"""The chain rule for each kind of entry on a tape, in many directions at once.

Derivatives are matrices, with a column for each direction and a row for each number that is both
active and needed. Row 0 stands for all other numbers, and stays zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property, reduce
from math import prod
from operator import add, itemgetter
from typing import NamedTuple

import numpy as np

from mpemu._array import Array
from mpemu._autodiff.rules import partials
from mpemu._autodiff.tape import Entry, Ids, Tape


class Rows:
    """An array of rows of a matrix of derivatives, in which a row may occur many times."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each multiplicity, the rows that have it, and a column of places for each."""
        flat = self.rows.ravel()
        places = np.flatnonzero(flat)
        rows = flat[places]
        if (rows[1:] > rows[:-1]).all():
            return [(rows, places[None])]
        # This is a stable sort by row, and several times quicker than NumPy's.
        bits = flat.size.bit_length()
        keys = np.sort(rows << bits | places)
        rows, places = keys >> bits, keys & (1 << bits) - 1
        bounds = np.flatnonzero(np.concatenate([[True], rows[1:] != rows[:-1], [True]]))
        starts, counts = bounds[:-1], bounds[1:] - bounds[:-1]
        groups = ((starts[counts == n], n) for n in np.flatnonzero(np.bincount(counts)))
        return [(rows[first], places[first + np.arange(n)[:, None]]) for first, n in groups]

    def increase(self, matrix: Array, terms: Array) -> None:
        """Add each term to its row."""
        terms = terms.reshape(self.rows.size, matrix.shape[1])
        for rows, places in self._groups:
            total = terms[places[0]] if len(places) == 1 else terms[places].sum(0)
            matrix[rows] = matrix[rows] + total


class Edges(NamedTuple):
    """The derivatives of some rows by others. The three arrays broadcast."""

    result: np.ndarray
    operand: np.ndarray
    partial: Array | int


class Step(ABC):
    """The part of an entry that some results need."""

    result: Ids
    operands: list[Ids]

    @abstractmethod
    def __init__(self, entry: Entry, needed: np.ndarray) -> None:
        """Keep at least the elements of the result that `needed` marks."""

    @abstractmethod
    def prepare(self, tape: Tape, rows: np.ndarray, order: int) -> None:
        """Evaluate what all directions share. `rows` gives the row for each id."""

    @abstractmethod
    def forward(self, tangents: Array) -> None:
        """Set the tangents of the result."""

    @abstractmethod
    def backward(self, adjoints: Array) -> None:
        """Pass the adjoints of the result on to the operands."""

    @abstractmethod
    def edges(self) -> list[Edges] | None:
        """Return every first derivative of the step, unless they are too many to list."""

    def kind(self, tape: Tape) -> Hashable:
        """Steps of one kind can be joined along their first axis, before `prepare`."""
        return self

    def curve(self, adjoint: Array, tangents: Array, changes: Array) -> None:  # noqa: B027
        """Add to the `changes` of the operands' adjoints the terms with second derivatives."""


def times(factor: Array | int, x: Array) -> Array:
    """Multiply each direction of x by the factor."""
    if isinstance(factor, int):
        return x if factor == 1 else -x
    return factor[..., None] * x


class _Elementwise(Step):
    def __init__(self, entry: Entry, needed: np.ndarray) -> None:
        self._op, self.result = entry.op, entry.result[needed]
        self.operands = [
            (x if x.shape == needed.shape else np.broadcast_to(x, needed.shape))[needed]
            for x in entry.operands
        ]

    def kind(self, tape: Tape) -> Hashable:
        # A constant exponent has a rule of its own.
        exponent = float(tape.value(self.operands[1][0])) if self._op == "power" else None
        return self._op, len(self.result), exponent, *(tape.active[x[0]] for x in self.operands)

    def prepare(self, tape: Tape, rows: np.ndarray, order: int) -> None:
        first = rows[self.result[0]]
        self._result = slice(first, first + len(self.result))
        operands = enumerate(rows[x] for x in self.operands)
        self._varying = {k: Rows(x) for k, x in operands if x.any()}
        values, result = [tape.value(x) for x in self.operands], tape.value(self.result)
        self._partials = partials(self._op, values, result, tuple(self._varying), order)
        for key, partial in self._partials.items():
            # An operand may be constant in places, as the exponent of a negative base must be.
            varies = np.logical_and(self._varying[key[0]].rows, self._varying[key[-1]].rows)
            if not (isinstance(partial, int) or varies.all()):
                self._partials[key] = np.where(varies, partial, 0)

    def forward(self, tangents: Array) -> None:
        terms = [times(self._partials[k,], tangents[x.rows]) for k, x in self._varying.items()]
        tangents[self._result] = reduce(add, terms)

    def backward(self, adjoints: Array) -> None:
        for k, x in self._varying.items():
            x.increase(adjoints, times(self._partials[k,], adjoints[self._result]))

    def edges(self) -> list[Edges]:
        result = np.arange(self._result.start, self._result.stop)
        return [Edges(result, x.rows, self._partials[k,]) for k, x in self._varying.items()]

    def curve(self, adjoint: Array, tangents: Array, changes: Array) -> None:
        for key, partial in self._partials.items():
            if len(key) == 2:
                weights = times(partial, adjoint[self._result])
                for i, j in dict.fromkeys([key, key[::-1]]):
                    self._varying[i].increase(changes, weights * tangents[self._varying[j].rows])


class _Sum(Step):
    def __init__(self, entry: Entry, needed: np.ndarray) -> None:
        (terms,), self._is_running = entry.operands, entry.op == "cumsum"
        count = prod(terms.shape[1:])
        columns = needed.reshape(-1, count).any(0)
        self.result = entry.result.reshape(-1, count)[:, columns]
        self.operands = [terms.reshape(-1, count)[:, columns]]

    def prepare(self, tape: Tape, rows: np.ndarray, order: int) -> None:
        self._result, self._terms = rows[self.result], Rows(rows[self.operands[0]])

    def forward(self, tangents: Array) -> None:
        terms = tangents[self._terms.rows]
        tangents[self._result] = terms.cumsum(0) if self._is_running else terms.sum(0)

    def backward(self, adjoints: Array) -> None:
        totals = adjoints[self._result]
        totals = totals[::-1].cumsum(0)[::-1] if self._is_running else totals
        shape = *self._terms.rows.shape, totals.shape[-1]
        self._terms.increase(adjoints, np.broadcast_to(totals, shape))

    def edges(self) -> list[Edges] | None:
        return None if self._is_running else [Edges(self._result, self._terms.rows, 1)]


def _contract(matrices: Array, derivatives: Array) -> Array:
    """Multiply stacks of matrices, of which the second has a last axis of directions."""
    stack, inner, columns, directions = derivatives.shape
    product = matrices @ derivatives.reshape(stack, inner, columns * directions)
    return product.reshape(stack, matrices.shape[1], columns, directions)


class _Product(Step):
    """C = AB is differentiated by B, and Cᵀ = BᵀAᵀ in the same way by Aᵀ."""

    def __init__(self, entry: Entry, needed: np.ndarray) -> None:
        stack = needed.shape[:-2]
        needed, c, a, b = (
            np.broadcast_to(x, stack + x.shape[-2:]).reshape(prod(stack), *x.shape[-2:])
            for x in (needed, entry.result, *entry.operands)
        )
        s, i, j = (needed.any(axes) for axes in ((1, 2), (0, 2), (0, 1)))
        self.result, self.operands = c[s][:, i][..., j], [a[s][:, i], b[s][..., j]]

    def prepare(self, tape: Tape, rows: np.ndarray, order: int) -> None:
        c, (a, b) = self.result, self.operands
        self._sides = [
            (Rows(rows[result]), tape.value(left), rows[left], Rows(rows[right]))
            for result, left, right in ((c, a, b), (c.mT, b.mT, a.mT))
            if rows[right].any()
        ]

    def forward(self, tangents: Array) -> None:
        for result, left, _, right in self._sides:
            result.increase(tangents, _contract(left, tangents[right.rows]))

    def backward(self, adjoints: Array) -> None:
        for result, left, _, right in self._sides:
            right.increase(adjoints, _contract(left.mT, adjoints[result.rows]))

    def edges(self) -> list[Edges]:
        return [
            Edges(result.rows[:, :, None], right.rows[:, None], left[..., None])
            for result, left, _, right in self._sides
        ]

    def curve(self, adjoint: Array, tangents: Array, changes: Array) -> None:
        for result, _, left, right in self._sides if len(self._sides) == 2 else ():
            terms = _contract(adjoint[result.rows.mT, 0], tangents[left])
            right.increase(changes, terms.transpose(0, 2, 1, 3))


_KINDS: dict[str, type[Step]] = {"sum": _Sum, "cumsum": _Sum, "product": _Product}


def steps_to(tape: Tape, outputs: Ids, order: int) -> tuple[list[Step], np.ndarray]:
    """Return the steps that lead to `outputs`, and the row of derivatives for each id.

    Other elements are left out, so an unused row or branch costs nothing and spreads no NaN.
    """
    active, needed = tape.active[: tape.size], np.zeros(tape.size, bool)
    needed[outputs] = needed[tape.variables] = True
    steps = []
    for entry in reversed(tape.entries):
        if (wanted := np.asarray(needed[entry.result] & active[entry.result])).any():
            steps.append(step := _KINDS.get(entry.op, _Elementwise)(entry, wanted))
            for ids in (step.result, *step.operands):
                needed[ids] = True
    steps = _batched(tape, steps[::-1])
    ids = np.concatenate([tape.variables, *(step.result.ravel() for step in steps)])
    ids, rows = ids[active[ids]], np.zeros(tape.size, np.intp)
    rows[ids] = np.arange(1, len(ids) + 1)
    for step in steps:
        step.prepare(tape, rows, order)
    return steps, rows


def _batched(tape: Tape, steps: list[Step]) -> list[Step]:
    """Join like steps at one distance from the inputs, as a loop over independent terms makes."""
    depths = np.zeros(tape.size, np.int32)
    batches: dict[tuple[int, Hashable], list[Step]] = {}
    for step in steps:
        deepest = [int(depths[ids].max(initial=0)) for ids in step.operands]
        depths[step.result] = depth = max(deepest) + 1
        batches.setdefault((depth, step.kind(tape)), []).append(step)
    for first, *others in batches.values():
        if others:
            first.result, *first.operands = map(
                np.concatenate,
                zip(*((s.result, *s.operands) for s in (first, *others)), strict=True),
            )
    return [batches[key][0] for key in sorted(batches, key=itemgetter(0))]
