"""Loops over arrays, written once for every engine.

Each factory takes a module of scalar operations, `ops`, and returns a kernel with the codes of its
arguments. Compiled, it runs on float64 or binary128; as it stands, on arrays of `Exact` numbers.
Every rounding has a number, counted from `first` by its place in the computation. So its random
draw does not depend on the order of the loops, the memory layout or the threads.
"""

from collections.abc import Callable

from numpy import ndarray

from mpemu._kernels.interface import Begin, Kernel, Rounder, ScalarOps, Step, T
from mpemu._kernels.primitives import from_bits, inline, load_rule, pointer, to_bits
from mpemu._rounding import Rule

BLOCK = 1024
# Draws set aside for each term of a reduction; a compensated product needs five.
TERM_DRAWS = 8
LANES = 128

_TURN = 32
_PANEL_ROWS, _PANEL_COLUMNS = 32, 512


@inline
def first_term(ops: ScalarOps[T], rule: Rule, a: T, b: T, n: int) -> T:
    return ops.convert(rule, a, n)


@inline
def first_product(ops: ScalarOps[T], rule: Rule, a: T, b: T, n: int) -> T:
    return ops.multiply(rule, a, b, n)


@inline
def add_term(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    return ops.add(rule, total, a, n)


@inline
def multiply_term(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    return ops.multiply(rule, total, a, n)


@inline
def add_product(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    return ops.add(rule, total, ops.multiply(rule, a, b, n), n + 1)


@inline
def add_sparse_product(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    """Like `add_product`, but quick for a zero product. The branch suits only scalar code."""
    product = ops.multiply(rule, a, b, n)
    if ops.is_zero(product) and not (rule.instrumented or ops.is_zero(total)):
        return total
    return ops.add(rule, total, product, n + 1)


@inline
def add_fused(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    return ops.fma(rule, a, b, total, n)


def elementwise(ops: ScalarOps[T], instrumented: bool, name: str, arity: int) -> Kernel:
    """Apply one operation. An operand shorter than `out` is one `BLOCK`, used over and over."""
    operation = getattr(ops, name)

    def kernel(
        words: ndarray, limits: ndarray, first: int,
        a: ndarray, b: ndarray, c: ndarray, out: ndarray, start: int, stop: int,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, instrumented)
        for at in range(start, stop, BLOCK):
            x = pointer(a, at if a.size == out.size else 0)
            y = pointer(b, at if b.size == out.size else 0)
            z = pointer(c, at if c.size == out.size else 0)
            result = pointer(out, at)
            for i in range(min(BLOCK, stop - at)):
                if arity == 1:
                    result[i] = operation(rule, x[i], first + at + i)
                elif arity == 2:
                    result[i] = operation(rule, x[i], y[i], first + at + i)
                else:
                    result[i] = operation(rule, x[i], y[i], z[i], first + at + i)

    return kernel, "w c1 i c1 c1 c1 o1 i i"


def recast(function: Callable[[T], complex], target: str) -> Kernel:
    """Apply a function that rounds nothing, into an array with the argument code `target`."""

    def kernel(source: ndarray, out: ndarray) -> None:
        for i in range(out.size):
            out[i] = function(source[i])

    return kernel, f"c1 {target}"


def rounding_test(ops: Rounder[float], slack: int) -> Kernel:
    """Round float64 values in place that may be off by `slack` ulps; mark the undecided.

    Rounding is monotonic, for a given draw too. So if both ends of the interval round alike, so
    does the true value. A zero or an infinity stands for all that float64 would round to it.
    """

    def kernel(
        words: ndarray, limits: ndarray, first: int, values: ndarray, undecided: ndarray
    ) -> None:
        rule = load_rule(words, limits, False)
        y = pointer(values, 0)
        for i in range(values.size):
            bits = to_bits(abs(y[i]))
            sign = to_bits(y[i]) ^ bits
            inner = from_bits(sign | max(bits - slack, 0))
            outer = from_bits(sign | (min(bits, (0x7FF << 52) - slack) + slack))
            result = ops.convert(rule, inner, first + i)
            undecided[i] = (y[i] == y[i]) & (
                to_bits(result) != to_bits(ops.convert(rule, outer, first + i))
            )
            y[i] = result if y[i] == y[i] else y[i]

    return kernel, "w c1 i o1 m"


def fold(
    ops: ScalarOps[T], instrumented: bool, begin: Begin[T], step: Step[T], compensated: bool
) -> Kernel:
    """Reduce the first of four axes from left to right, with Kahan's correction if asked.

    A few lanes take turns to advance by a few terms. That keeps each total in a register for a
    while, lets the chains of operations overlap, and uses whole cache lines in any layout.
    """

    def kernel(
        words: ndarray, limits: ndarray, first: int,
        a: ndarray, b: ndarray, out: ndarray, spare: ndarray,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, instrumented)
        terms, planes, rows, columns = a.shape
        count, errors = planes * rows * columns, pointer(spare, 0)
        for left in range(0, count, LANES):
            for top in range(0, terms, _TURN):
                p, i, j = left // columns // rows, left // columns % rows, left % columns
                for lane in range(left, min(left + LANES, count)):
                    total, error = out[lane], errors[lane - left]
                    for k in range(max(top, 0), min(top + _TURN, terms)):
                        x, y = a[k, p, i, j], b[k, p, i, j]
                        n = first + (lane * terms + k) * TERM_DRAWS
                        if k == 0:
                            total = begin(ops, rule, x, y, n)
                        elif compensated:
                            if k == 1:
                                term = begin(ops, rule, x, y, n)
                            else:
                                term = step(ops, rule, error, x, y, n)
                            before, total = total, ops.add(rule, total, term, n + 2)
                            lost = ops.subtract(rule, before, total, n + 3)
                            error = ops.add(rule, lost, term, n + 4)
                        else:
                            total = step(ops, rule, total, x, y, n)
                    out[lane], errors[lane - left] = total, error
                    j += 1
                    if j == columns:
                        p, i, j = (p + 1, 0, 0) if i + 1 == rows else (p, i + 1, 0)

    return kernel, "w c1 i s4 s4 o1 o1"


def scan(ops: ScalarOps[T], instrumented: bool, step: Step[T]) -> Kernel:
    """Give every partial result of a reduction along the first of two axes."""

    def kernel(words: ndarray, limits: ndarray, first: int, a: ndarray, out: ndarray) -> None:
        rule = load_rule(words, limits, instrumented)
        terms, lanes = a.shape
        for k in range(terms):
            for j in range(lanes):
                n = first + (j * terms + k) * TERM_DRAWS
                if k == 0:
                    out[k, j] = ops.convert(rule, a[k, j], n)
                else:
                    out[k, j] = step(ops, rule, out[k - 1, j], a[k, j], a[k, j], n)

    return kernel, "w c1 i s2 o2"


def matmul(ops: ScalarOps[T], instrumented: bool, step: Step[T]) -> Kernel:
    """Multiply matrices as `fold` would, for rows `start` to `stop`, a row of `b` at a time.

    The inner loop runs along contiguous rows and vectorises, and a panel of `b` stays in cache.
    """

    def kernel(
        words: ndarray, limits: ndarray, first: int,
        a: ndarray, b: ndarray, out: ndarray, skip: int, start: int, stop: int,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, instrumented)
        terms, columns = b.shape
        apart = terms * TERM_DRAWS
        for left in range(0, columns, _PANEL_COLUMNS):
            width = min(_PANEL_COLUMNS, columns - left)
            for top in range(0, terms, _PANEL_ROWS):
                for i in range(start, stop):
                    totals = pointer(out, i * columns + left)
                    for k in range(top, min(top + _PANEL_ROWS, terms)):
                        x, y = a[i, k], pointer(b, k * columns + left)
                        n = first + (i * columns + left) * apart + k * TERM_DRAWS
                        if k == 0:
                            for j in range(width):
                                totals[j] = ops.multiply(rule, x, y[j], n + j * apart)
                        elif not (skip and ops.is_zero(x)):
                            for j in range(width):
                                totals[j] = step(ops, rule, totals[j], x, y[j], n + j * apart)

    return kernel, "w c1 i s2 c2 o2 i i i"
