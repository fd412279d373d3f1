"""Matrix products whose sums stay in vector registers, a tile of the result at a time.

The operands are contiguous: `a` is (matrices, rows, terms), and `b` is cut into panels of one
vector's width, as (matrices, panels, terms, lanes). The result is (pairs, rows, panels, lanes), and
`pairs` says which matrices make each product. Every sum has the order of `Accumulator`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from numpy import ndarray

from mpemu._kernels.interface import Kernel
from mpemu._kernels.lanes import Lanes, Method
from mpemu._kernels.loops import TERM_DRAWS
from mpemu._kernels.vectors import VECTOR_BYTES, Memory, Value, Variables, emit, loop, register
from mpemu._rounding import GAMMA

# Pairwise summation holds at most one partial sum for each bit of the number of terms.
_LEVELS = 48


class Tile(NamedTuple):
    """Where a tile is. At the lower edge of a matrix, the last row stands for those beyond."""

    rows: list[Value]  # counted through all the products
    panel: Value
    in_a: list[Value]  # these three are flat indices
    in_b: Value
    in_out: list[Value]


@contextmanager
def each_tile(
    height: int, pairs: Memory, a: Memory, b: Memory, start: Value, stop: Value
) -> Iterator[Tile]:
    """Emit a loop over tiles. It goes down the panels, which therefore stay in cache."""
    rows, (_, panels, terms, lanes) = a.shape[1], b.shape
    bands = (rows + (height - 1)) // height
    with loop(start, stop) as index:
        pair, panel, band = index // bands // panels, index // bands % panels, index % bands
        own = [(band * height + i).at_most(rows - 1) for i in range(height)]
        yield Tile(
            [pair * rows + i for i in own],
            panel,
            [(pairs.load(pair * 2) * rows + i) * terms for i in own],
            (pairs.load(pair * 2 + 1) * panels + panel) * terms * lanes,
            [((pair * rows + i) * panels + panel) * lanes for i in own],
        )


def tile_height(method: Method) -> int:
    """Return enough rows to hide the latency of a step, and few enough for 16 registers."""
    if method.summation == "compensated" or method.rounding.startswith("stochastic"):
        return 2
    return 6 if method.rounding == "native" else 4


class _Sums:
    """Emits the sums of one tile, each row of which is a vector."""

    def __init__(
        self, method: Method, words: Memory, limits: Memory, a: Memory, b: Memory, tile: Tile
    ) -> None:
        self.fused, self.a, self.b, self.tile = method.fused, a, b, tile
        self.lanes = lanes = 8 * VECTOR_BYTES // method.width
        self.ops = Lanes(method, words, limits, lanes)
        # The draws are numbered as in `loops.fold`.
        key, first, columns, self.block = (words.load(i) for i in range(2, 6))
        self.terms = b.shape[2]
        places = [i * columns + tile.panel * lanes + key.constant(*range(lanes)) for i in tile.rows]
        self.states = [key + (first + n * self.terms * TERM_DRAWS) * GAMMA for n in places]

    def _states(self, k: Value, draw: int) -> list[Value]:
        return [state + (k * TERM_DRAWS + draw) * GAMMA for state in self.states]

    def _factors(self, k: Value) -> tuple[list[Value], list[Value]]:
        column = [self.a.load(at + k) for at in self.tile.in_a]
        return column, [self.b.load(self.tile.in_b + k * self.lanes, self.lanes)] * len(column)

    def _products(self, k: Value) -> list[Value]:
        return list(map(self.ops.multiply, *self._factors(k), self._states(k, 0)))

    def _add(self, x: list[Value], y: list[Value], k: Value, draw: int) -> list[Value]:
        return list(map(self.ops.add, x, y, self._states(k, draw)))

    def _step(self, totals: list[Value], k: Value) -> list[Value]:
        if self.fused:
            return list(map(self.ops.fma, *self._factors(k), totals, self._states(k, 0)))
        return self._add(totals, self._products(k), k, 1)

    def _in_order(self, start: Value, stop: Value) -> Variables:
        totals = Variables(self._products(start))
        with loop(start + 1, stop) as k:
            totals.set(self._step(totals.get(), k))
        return totals

    def recursive(self) -> list[Value]:
        return self._in_order(self.terms.constant(0), self.terms).get()

    def compensated(self) -> list[Value]:
        totals = Variables(self._products(self.terms.constant(0)))
        # Adding -0 changes nothing, not even a zero.
        errors = Variables([x.constant(-0.0).spread(self.lanes) for x in totals.get()])
        with loop(1, self.terms) as k:
            before, terms = totals.get(), self._step(errors.get(), k)
            totals.set(self._add(before, terms, k, 2))
            lost = self._add(before, [x * -1.0 for x in totals.get()], k, 3)
            errors.set(self._add(lost, terms, k, 4))
        return totals.get()

    def blocked(self) -> list[Value]:
        totals = self._in_order(self.terms.constant(0), self.block.at_most(self.terms))
        with loop(self.block, self.terms, self.block) as k:
            block = self._in_order(k, (k + self.block).at_most(self.terms))
            totals.set(self._add(totals.get(), block.get(), k, 0))
        return totals.get()

    def pairwise(self) -> list[Value]:
        """Keep partial sums on a stack, and merge them as a binary counter carries."""
        places = [i * self.lanes for i in range(len(self.tile.rows))]
        size, zero = len(places) * self.lanes, self.terms.constant(0)
        stack = Memory.on_stack(self.b.load(0, self.lanes), _LEVELS * len(places))
        depth = Variables([zero])
        with loop(0, self.terms, 2) as k:
            totals, (top,) = self._in_order(k, (k + 2).at_most(self.terms)), depth.get()
            merges = ((k >> 1) + 1).trailing_zeros().where(k + 2 < self.terms, top)
            with loop(0, merges) as i:
                below = [stack.load((top - i - 1) * size + at, self.lanes) for at in places]
                totals.set(self._add(below, totals.get(), k, 0))
            for at, x in zip(places, totals.get(), strict=True):
                stack.store((top - merges) * size + at, x)
            depth.set([top - merges + 1])
        return [stack.load(at, self.lanes) for at in places]


def _body(
    method: Method, words: Memory, limits: Memory,
    pairs: Memory, a: Memory, b: Memory, out: Memory, start: Value, stop: Value,
) -> None:  # fmt: skip
    with each_tile(tile_height(method), pairs, a, b, start, stop) as tile:
        sums = _Sums(method, words, limits, a, b, tile)
        totals = sums.ops.checked(getattr(sums, method.summation)())
        for at, total in zip(tile.in_out, totals, strict=True):
            out.store(at, total)


def gemm(method: Method) -> Kernel:
    """Multiply matrices, for tiles `start` to `stop`.

    After what `Lanes` reads, `words` has the stream's key, the number of the first draw, the number
    of columns and the block size. Draws are numbered for recursive and compensated sums only.
    """
    body = register(_body, method)

    def kernel(
        words: ndarray, limits: ndarray,
        pairs: ndarray, a: ndarray, b: ndarray, out: ndarray, start: int, stop: int,
    ) -> None:  # fmt: skip
        emit(body, (words, limits, pairs, a, b, out, start, stop))

    return kernel, "w c1 w c3 c4 o4 i i"
