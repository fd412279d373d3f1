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


def tile_height(method: Method, rows: int) -> int:
    """Return enough rows to hide the latency of a step, and few enough for 16 registers."""
    if rows == 1:
        return 1
    if method.summation == "compensated" or method.rounding.startswith("stochastic"):
        return 2
    return 6 if method.rounding == "native" else 4


class _Draws:
    """Numbers the draws as `Accumulator` does, which sums a band of rows one level at a time.

    Level 0 has the products. Each further level has the sums of the blocks of the one before.
    """

    def __init__(self, words: Memory, rows: Value, tile: Tile, lanes: int) -> None:
        self._words = words
        self._key, first, columns, height, each = (words.load(i) for i in range(3, 8))
        across = tile.panel * lanes + columns.constant(*range(lanes))
        # For each row: its band's first draw and number of sums, and its own sums' places in it.
        self._bands = []
        for row in tile.rows:
            above = row % rows % height
            size = height.at_most(rows - row % rows + above) * columns
            start = first + (row - above) * columns * each
            self._bands.append((start, size, above * columns + across))

    def of_block(self, level: Value | int, start: Value, length: Value) -> list[Value]:
        """Return the generator's states at the first term of a block."""
        before = self._words.load(level + 8) + start
        return [
            self._key + (first + (before * size + places * length) * TERM_DRAWS) * GAMMA
            for first, size, places in self._bands
        ]


def _later(states: list[Value], terms: Value, draw: int = 0) -> list[Value]:
    return [state + (terms * TERM_DRAWS + draw) * GAMMA for state in states]


class _Sums:
    """Emits the sums of one tile, each row of which is a vector. Unused draws cost nothing."""

    def __init__(
        self, method: Method, words: Memory, limits: Memory, a: Memory, b: Memory, tile: Tile
    ) -> None:
        self.fused, self.a, self.b, self.tile = method.fused, a, b, tile
        self.lanes = lanes = 8 * VECTOR_BYTES // method.width
        self.ops = Lanes(method, words, limits, lanes)
        self.draws = _Draws(words, a.shape[1], tile, lanes)
        self.terms, self.block, self.zero = b.shape[2], words.load(2), words.load(2).constant(0)

    def _factors(self, k: Value) -> tuple[list[Value], list[Value]]:
        column = [self.a.load(at + k) for at in self.tile.in_a]
        return column, [self.b.load(self.tile.in_b + k * self.lanes, self.lanes)] * len(column)

    def _products(self, k: Value, states: list[Value]) -> list[Value]:
        return list(map(self.ops.multiply, *self._factors(k), states))

    def _add(self, x: list[Value], y: list[Value], states: list[Value]) -> list[Value]:
        return list(map(self.ops.add, x, y, states))

    def _step(self, totals: list[Value], k: Value, states: list[Value]) -> list[Value]:
        if self.fused:
            return list(map(self.ops.fma, *self._factors(k), totals, states))
        return self._add(totals, self._products(k, states), _later(states, self.zero, 1))

    def _in_order(self, start: Value, most: Value | int) -> Variables:
        """Sum the block of at most `most` terms from `start` on."""
        stop = (start + most).at_most(self.terms)
        states = self.draws.of_block(0, start, stop - start)
        totals = Variables(self._products(start, states))
        with loop(start + 1, stop) as k:
            totals.set(self._step(totals.get(), k, _later(states, k - start)))
        return totals

    def recursive(self) -> list[Value]:
        return self._in_order(self.zero, self.terms).get()

    def compensated(self) -> list[Value]:
        states = self.draws.of_block(0, self.zero, self.terms)
        totals = Variables(self._products(self.zero, states))
        # Adding -0 changes nothing, not even a zero.
        errors = Variables([x.constant(-0.0).spread(self.lanes) for x in totals.get()])
        with loop(1, self.terms) as k:
            before, terms = totals.get(), self._step(errors.get(), k, _later(states, k))
            totals.set(self._add(before, terms, _later(states, k, 2)))
            lost = self._add(before, [x * -1.0 for x in totals.get()], _later(states, k, 3))
            errors.set(self._add(lost, terms, _later(states, k, 4)))
        return totals.get()

    def blocked(self) -> list[Value]:
        blocks = (self.terms + self.block - 1) // self.block
        states = self.draws.of_block(1, self.zero, blocks)
        totals = self._in_order(self.zero, self.block)
        with loop(1, blocks) as j:
            block = self._in_order(j * self.block, self.block).get()
            totals.set(self._add(totals.get(), block, _later(states, j)))
        return totals.get()

    def pairwise(self) -> list[Value]:
        """Hold a partial sum for each set bit of the count of pairs, and merge as it carries."""
        places = [i * self.lanes for i in range(len(self.tile.rows))]
        size, pairs = len(places) * self.lanes, (self.terms + 1) >> 1
        held = Memory.on_stack(self.b.load(0, self.lanes), _LEVELS * len(places))
        with loop(0, pairs) as j:
            totals = self._in_order(j * 2, 2)
            # The last pair takes in all that is held.
            waiting = Variables([(j & ~(j + 1)).where(j + 1 < pairs, j)])
            with loop(0, waiting.get()[0].set_bits()):
                (bits,) = waiting.get()
                bit = bits.trailing_zeros()
                left = [held.load(bit * size + at, self.lanes) for at in places]
                states = self.draws.of_block(bit + 1, (j >> bit) - 1, j.constant(2))
                totals.set(self._add(left, totals.get(), _later(states, j.constant(1))))
                waiting.set([bits & (bits - 1)])
            for at, x in zip(places, totals.get(), strict=True):
                held.store((j + 1).trailing_zeros() * size + at, x)
        return [held.load(pairs.trailing_zeros() * size + at, self.lanes) for at in places]


def _body(
    method: Method, height: int, words: Memory, limits: Memory,
    pairs: Memory, a: Memory, b: Memory, out: Memory, start: Value, stop: Value,
) -> None:  # fmt: skip
    with each_tile(height, pairs, a, b, start, stop) as tile:
        sums = _Sums(method, words, limits, a, b, tile)
        totals = sums.ops.checked(getattr(sums, method.summation)())
        for at, total in zip(tile.in_out, totals, strict=True):
            out.store(at, total)


def gemm(method: Method, height: int) -> Kernel:
    """Multiply matrices, for tiles `start` to `stop`.

    After what `Lanes` reads, `words` has the block size, the stream's key, the number of the first
    draw, the number of columns, the rows in a band, the draws of one sum, and for each level the
    number of terms in those before it.
    """
    body = register(_body, method, height)

    def kernel(
        words: ndarray, limits: ndarray,
        pairs: ndarray, a: ndarray, b: ndarray, out: ndarray, start: int, stop: int,
    ) -> None:  # fmt: skip
        emit(body, (words, limits, pairs, a, b, out, start, stop))

    return kernel, "w c1 w c3 c4 o4 i i"
