"""Means over many rows that neither stagnate nor overflow in a narrow format."""

from collections.abc import Callable
from fractions import Fraction

from mpemu import Arithmetic, Array, get_format


def mean_over_rows(total: Callable[[slice], Array], n_rows: int, arithmetic: Arithmetic) -> Array:
    """Return the mean of n_rows terms, where ``total(rows)`` sums a slice of them.

    A running sum of similar terms stops growing after 2^t of them, 2,048 in fp16, and neither it
    nor n_rows need fit the format. So the rows are halved until a block is short enough to sum as
    usual, and the two halves' results are averaged. Up to `block_length` rows, which is a million
    in fp32, this is just ``total(all rows) / n_rows``.
    """
    levels = (-(-n_rows // block_length(arithmetic)) - 1).bit_length()

    def averaged(start: int, stop: int, depth: int) -> Array:
        if depth == 0:
            return total(slice(start, stop))
        middle = (start + stop) // 2
        return (averaged(start, middle, depth - 1) + averaged(middle, stop, depth - 1)) * 0.5

    return averaged(0, n_rows, levels) / Fraction(n_rows, 1 << levels)


def block_length(arithmetic: Arithmetic) -> int:
    """The most terms summed in one run: 1/(16u), and no more than half the range can take."""
    accumulator = get_format(arithmetic.accumulate or arithmetic.format)
    return 1 << max(2, min(accumulator.t - 4, arithmetic.format.emax // 2, 62))
