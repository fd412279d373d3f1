"""Sums, products and eliminations: in which order they run, and in which format."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from mpemu._engine.engine import Engine, engine_for, move
from mpemu._engine.storage import DOUBLE, broadcast, storage_for
from mpemu._events import record
from mpemu._format import Format
from mpemu._kernels import elimination, loops
from mpemu._kernels.interface import Begin, Factory, Step
from mpemu._number import Exact
from mpemu._stream import Stream

# The most partial sums that a pairwise or blocked matrix product holds at once. Seeded results
# depend on it.
_PARTIAL_SUMS = 2**22


@lru_cache(maxsize=256)
def _in_three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    lanes = [1, 1, 1, *(length for length in shape if length != 1)]
    return (prod(lanes[:-2]), *lanes[-2:])


class Accumulator:
    """Reduces the first axis of arrays in the storage of `own`.

    Results stay in the accumulator's format, held by `engine`, until `finish` rounds them.
    """

    def __init__(
        self, own: Engine, fmt: Format | None, summation: str, block_size: int, fused: bool
    ) -> None:
        self.own, self.summation, self.fused = own, summation, fused
        self.block_size = 2 if summation == "pairwise" else block_size
        fmt = fmt or own.policy.format
        self._separate = fmt != own.policy.format
        self.members = own.policy.format._within(fmt)
        storage = max(own.storage, storage_for(fmt), key=lambda storage: storage.rank)
        self.engine = engine_for(replace(own.policy, format=fmt), own.stream, storage)
        plain = loops.add_product if storage is DOUBLE else loops.add_sparse_product
        self.add_product = loops.add_fused if fused else plain

    def replaying(self, first: int) -> "Accumulator":
        """Return an accumulator whose sums take the draws from number `first` on once more."""
        again, engine = copy(self), self.engine
        stream = engine.stream and Stream(engine.stream.key, first)
        again.engine = Engine(engine.policy, stream, engine.storage)
        return again

    def levels(self, terms: int) -> list[int]:
        """Return how many terms each level of a sum has: the products, then sums of blocks."""
        counts, most = [terms], {"pairwise": terms, "blocked": 2}.get(self.summation, 1)
        while len(counts) < most and counts[-1] > self.block_size:
            counts.append(-(-counts[-1] // self.block_size))
        return counts

    def band_height(self, terms: int, columns: int) -> int | None:
        """Return how many rows of a matrix product are summed together, if it has levels."""
        if self.summation in ("recursive", "compensated"):
            return None
        return max(_PARTIAL_SUMS // max(terms * columns, 1), 1)

    def enter(self, data: np.ndarray) -> np.ndarray:
        return move(data, self.own.storage, self.engine.storage) if self._separate else data

    def finish(self, totals: np.ndarray) -> np.ndarray:
        return self.own.receive(totals, self.engine.storage) if self._separate else totals

    def divide_by_count(self, totals: np.ndarray, count: int) -> np.ndarray:
        """Divide by the exact `count`, which the format need not hold."""
        divisor = self.engine.storage.pack([Exact(False, count, 0)]).reshape(())
        fits = count.bit_length() <= self.engine.policy.format.t
        return self.engine.apply("divide", totals, divisor, members=fits)

    def sum(self, terms: np.ndarray) -> np.ndarray:
        return self._reduce(self.enter(terms), None)

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Sum the products of `a` and `b`, which broadcast except along the first axis."""
        return self._reduce(*broadcast(self.enter(a), self.enter(b)))

    def product(self, terms: np.ndarray) -> np.ndarray:
        terms = self.enter(terms)
        if len(terms) == 0:
            return np.full(terms.shape[1:], self.engine.from_float(1.0))
        return self._fold(terms, terms, loops.first_term, loops.multiply_term, False)

    def running(self, terms: np.ndarray, multiply: bool) -> np.ndarray:
        """Return every partial sum or product, from left to right."""
        flat = self.enter(terms).reshape(len(terms), prod(terms.shape[1:]))
        out = np.empty(flat.shape, flat.dtype)
        step = loops.multiply_term if multiply else loops.add_term
        ops = self.engine.operations(self.members)
        self.engine.run(loops.scan, ops, (step,), flat.size * loops.TERM_DRAWS, flat, out)
        return out.reshape(terms.shape)

    def _reduce(self, a: np.ndarray, b: np.ndarray | None) -> np.ndarray:
        count, size = len(a), self.block_size
        if count == 0:
            return self.engine.storage.zeros(a.shape[1:])
        if self.summation in ("recursive", "compensated") or count <= size:
            return self._in_order(a, b, lambda x: x)
        whole = count - count % size
        blocks = (whole // size, size, *a.shape[1:])
        partial = self._in_order(a, b, lambda x: x[:whole].reshape(blocks).swapaxes(0, 1))
        if whole < count:
            partial = np.concatenate([partial, self._in_order(a, b, lambda x: x[whole:, None])])
        if self.summation == "pairwise":
            return self._reduce(partial, None)
        return self._in_order(partial, None, lambda x: x)

    def _in_order(
        self, a: np.ndarray, b: np.ndarray | None, part: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        compensated = self.summation == "compensated"
        if b is None:
            return self._fold(part(a), part(a), loops.first_term, loops.add_term, compensated)
        return self._fold(part(a), part(b), loops.first_product, self.add_product, compensated)

    def _fold(
        self, a: np.ndarray, b: np.ndarray, begin: Begin, step: Step, compensated: bool
    ) -> np.ndarray:
        out = np.empty(a.shape[1:], a.dtype)
        shape = (len(a), *_in_three_axes(out.shape))
        spare = np.empty(loops.LANES, a.dtype)
        ops = self.engine.operations(self.members, step is loops.add_fused)
        arguments = (a.reshape(shape), b.reshape(shape), out.reshape(-1), spare)
        parts = (begin, step, compensated)
        self.engine.run(loops.fold, ops, parts, a.size * loops.TERM_DRAWS, *arguments)
        return out

    def eliminate(
        self, factory: Factory, given: tuple[np.ndarray, ...], work: np.ndarray, *more: object
    ) -> tuple[np.ndarray, Any]:
        """Run a kernel of `elimination` on a copy of `work`; return that and the kernel's value."""
        engine, own = self.engine, self.own.on(self.engine.storage)
        ops = engine.operations(self.members, self.fused)
        if own.operations(fused=self.fused) is not ops:
            ops = engine.general
        step = elimination.subtract_fused if self.fused else elimination.subtract_product
        finish = elimination.narrow if self._separate else elimination.keep
        work = np.array(self.enter(work), order="C")
        words, limits = own.rule_arguments(own.instrumented)
        arguments = (words, limits, *map(self.enter, given), work, *more)
        draws = work.size * len(work) * elimination.ENTRY_DRAWS
        value = engine.run(factory, ops, (step, finish), draws, *arguments)
        record(words)
        return move(work, engine.storage, self.own.storage), value
