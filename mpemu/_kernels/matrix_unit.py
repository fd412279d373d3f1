"""Matrix products as a GPU's matrix unit computes them, in float64 vectors, where all is exact.

The model is that of Khattak and Mikaitis, "Accurate Models of NVIDIA Tensor Cores". Exponents are
carried as powers of two, and that of a zero as 0, so a zero term never sets the alignment.
Infinities and NaN pass through every step as float64 gives them.
"""

import math

from numpy import ndarray

from mpemu._kernels.gemm import each_tile
from mpemu._kernels.interface import Kernel
from mpemu._kernels.vectors import VECTOR_BYTES, Memory, Value, Variables, emit, loop, register

TILE_HEIGHT = 2
# The power of two of infinity and NaN. It is finite, and so is a product of two.
CEILING = 2.0**400
EXPONENT = 0x7FF << 52
_LANES = VECTOR_BYTES // 8


class _Output:
    """Emits what depends on the output format, from the `limits` of `matrix_unit`."""

    def __init__(self, limits: Memory, to_nearest: bool) -> None:
        self._tiny, self._beyond, self._cut_place, self._place = map(limits.load, range(2, 6))
        self._to_nearest = to_nearest

    def _binade(self, x: Value) -> Value:
        power = (x.to_bits() & EXPONENT).from_bits()
        return power.at_least(self._tiny).at_most(self._tiny.constant(CEILING))

    def power(self, x: Value) -> Value:
        return self._binade(x).where(x.differs(0.0), 0.0)

    def _round(self, x: Value, place: Value, to_whole: str) -> Value:
        last = self._binade(x) * place
        y = (x * _inverse(last)).call(to_whole) * last
        return y.where(abs(y) < self._beyond, y * math.inf)

    def nearest(self, x: Value) -> Value:
        return self._round(x, self._place, "rint")

    def of_block(self, x: Value) -> Value:
        return self._round(x, self._cut_place, "rint" if self._to_nearest else "trunc")


def _inverse(power: Value) -> Value:
    bits = power.to_bits()
    return (bits.constant(2 * 1023 << 52) - bits).from_bits()


def _body(
    to_nearest: bool, adds_last: bool, words: Memory, limits: Memory, pairs: Memory,
    a: Memory, b: Memory, a_powers: Memory, b_powers: Memory, out: Memory,
    start: Value, stop: Value,
) -> None:  # fmt: skip
    length, terms, output = words.load(0), b.shape[2], _Output(limits, to_nearest)
    floor, fraction = limits.load(0), limits.load(1)

    with each_tile(TILE_HEIGHT, pairs, a, b, start, stop) as tile:

        def products(left: Memory, right: Memory, k: Value) -> list[Value]:
            row = right.load(tile.in_b + k * _LANES, _LANES)
            return [left.load(at + k) * row for at in tile.in_a]

        def block(c: list[Value], first: Value) -> list[Value]:
            last = (first + length).at_most(terms)
            largest = Variables([output.power(x).at_least(floor) for x in c])
            with loop(first, last) as k:
                largest.set([*map(Value.at_least, largest.get(), products(a_powers, b_powers, k))])
            places = [power * fraction for power in largest.get()]

            def cut(values: list[Value]) -> list[Value]:
                scaled = map(Value.__mul__, values, map(_inverse, places))
                return [x.call("trunc") for x in scaled]

            # A sum in fixed point has no -0.
            sums = Variables([x + 0.0 for x in cut(c)])
            with loop(first, last) as k:
                sums.set([*map(Value.__add__, sums.get(), cut(products(a, b, k)))])
            return [*map(output.of_block, map(Value.__mul__, sums.get(), places))]

        totals = Variables([out.load(at, _LANES) for at in tile.in_out])
        with loop(0, terms, length * (2 if adds_last else 1)) as first:
            if adds_last:
                zeros = [floor.constant(0.0).spread(_LANES)] * TILE_HEIGHT
                sums = block(block(zeros, first), first + length)
                # Rounding twice is harmless, as in `nearest`.
                totals.set([*map(output.nearest, map(Value.__add__, sums, totals.get()))])
            else:
                totals.set(block(totals.get(), first))
        for at, total in zip(tile.in_out, totals.get(), strict=True):
            out.store(at, total)


def matrix_unit(to_nearest: bool, adds_last: bool) -> Kernel:
    """Add a @ b to `out`, for tiles `start` to `stop`. The operands are laid out as for `gemm`.

    `words` holds the terms in a block. `limits` holds 2^floor, 2^-F, the output's 2^emin and
    2^(emax+1), and the last place of 1 in a block's result and in the output. With `adds_last`,
    each two blocks start from 0, and their result is added to the total, rounded to nearest.
    """
    body = register(_body, to_nearest, adds_last)

    def kernel(
        words: ndarray, limits: ndarray, pairs: ndarray,
        a: ndarray, b: ndarray, a_powers: ndarray, b_powers: ndarray, out: ndarray,
        start: int, stop: int,
    ) -> None:  # fmt: skip
        emit(body, (words, limits, pairs, a, b, a_powers, b_powers, out, start, stop))

    return kernel, "w c1 w c3 c4 c3 c4 o4 i i"
