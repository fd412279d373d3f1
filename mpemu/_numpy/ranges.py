"""Keeps the intermediate results of mpemu's own formulas from overflowing or underflowing."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._events import uncounted
from mpemu._format import MAX_EXPONENT, MAX_T, Format
from mpemu._number import Exact


def exponent_span(*arrays: Array) -> tuple[int, int]:
    """Return (low, high) with 2^low ≤ |x| < 2^high for the elements that are finite and not 0."""
    exponents = []
    for x in arrays:
        storage = x.arithmetic._storage
        sizes = abs(x[storage.isfinite(x._stored) & ~storage.iszero(x._stored)])
        if sizes.size:
            exponents += storage.exponents(sizes._stored[[sizes.argmin(), sizes.argmax()]]).tolist()
    return min(exponents, default=1) - 1, max(exponents, default=0)


def _covering(fmt: Format, low: int | None, high: int) -> Format:
    emin = fmt.emin if low is None else max(min(fmt.emin, low), -MAX_EXPONENT)
    emax = min(max(fmt.emax, high), MAX_EXPONENT)
    if (emin, emax) == (fmt.emin, fmt.emax):
        return fmt
    return Format(fmt.t, emax + (emax < MAX_EXPONENT), emin, fmt.subnormals)


def _moved(x: Array, target: Arithmetic) -> Array:
    """Give `x` an arithmetic that holds its numbers, with no rounding and no random draw."""
    from mpemu._engine.engine import move

    return wrap(target, move(x._stored, x.arithmetic._storage, target._storage))


def in_range(
    formula: Callable[..., Array], x: Array, *others: object, low: int | None = None, high: int
) -> Array:
    """Return ``formula(x, *others)``, with an exponent range that includes 2^low to 2^high.

    The precision, the mode and the random draws stay those of the operands' arithmetic. So only
    the result can overflow, and no bit changes where nothing would have left the format's range.
    """
    from mpemu._engine.engine import engine_for

    own, operands = x.arithmetic, (x, *others)
    formats = own.format, own.accumulate
    fmt, accumulate = (f and _covering(f, low, high) for f in formats)
    if (fmt, accumulate) == formats:
        return formula(*operands)
    wide = copy(own)
    # No matrix unit takes the wider format.
    vars(wide).update(format=fmt, accumulate=accumulate, matrix_unit=None)
    result = formula(*(_moved(x, wide) if isinstance(x, Array) else x for x in operands))
    policy = replace(own._engine.policy, rounding=own._comparer.rounding, random_bits=None, flip=0)
    data = engine_for(policy, None, own._storage).receive(result._stored, wide._storage)
    return wrap(own, data)


def with_headroom(formula: Callable[..., Array], *operands: Array, bits: int = 1) -> Array:
    """Apply `in_range` to a formula whose steps are at most 2^bits times the largest operand."""
    return in_range(formula, *operands, high=exponent_span(*operands)[1] + bits)


def between(a: Array, b: Array, k: np.ndarray | int, n: int) -> Array:
    """Return a + (b - a)·k/n rounded once, for integers 0 ≤ k ≤ n, with broadcasting."""
    from mpemu._engine.engine import move

    own, fmt, bits = a.arithmetic, a.format, n.bit_length()
    # Both products are exact. Their sum is rounded to odd, with more bits than n times a number or
    # a tie of the format has, so it lies on the same side of each such product as the exact sum.
    t = min(fmt.t + bits + (52 if own.is_random else 2), MAX_T)
    low, high = exponent_span(a, b)
    wide = Arithmetic(Format(t, max(high, 0) + bits, min(low, 0)), "odd")
    storage = max(wide._storage, own._storage, key=lambda storage: storage.rank)
    with uncounted():
        total = wide.array(a) * (n - k) + wide.array(b) * k
    total = move(total._stored, wide._storage, storage)
    divisor = storage.pack([Exact(False, n, 0)]).reshape(())
    points = own._engine.on(storage).apply("divide", total, divisor, members=False)
    return wrap(own, move(points, storage, own._storage))
