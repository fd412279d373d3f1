"""Factorisations and substitution, written once for every engine as in `loops`.

Each entry starts as a_ij and has its products subtracted one at a time in ascending order of k,
rounded by the accumulator's rule. When it is complete, `finish` rounds it to the array's format
if that is another one. Divisions and square roots are in the array's format.
"""

from numpy import ndarray

from mpemu._kernels.interface import Finish, Kernel, ScalarOps, Step, T
from mpemu._kernels.primitives import inline, load_rule, pointer
from mpemu._rounding import Rule

# Draws set aside for each entry at each stage: two for its update or two for finishing it.
ENTRY_DRAWS = 2


@inline
def subtract_product(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    return ops.subtract(rule, total, ops.multiply(rule, a, b, n), n + 1)


@inline
def subtract_fused(ops: ScalarOps[T], rule: Rule, total: T, a: T, b: T, n: int) -> T:
    return ops.fma(rule, ops.negate(a), b, total, n)


@inline
def keep(ops: ScalarOps[T], rule: Rule, x: T, n: int) -> T:
    return x


@inline
def narrow(ops: ScalarOps[T], rule: Rule, x: T, n: int) -> T:
    return ops.convert(rule, x, n)


def lu(ops: ScalarOps[T], instrumented: bool, step: Step[T], finish: Finish[T]) -> Kernel:
    """Overwrite `a` with L and U, pivoting on the first entry of largest magnitude.

    A column with no pivot is left as it is. `order` follows the exchanges of rows.
    """

    def kernel(
        words: ndarray, limits: ndarray, first: int, own_words: ndarray, own_limits: ndarray,
        a: ndarray, order: ndarray,
    ) -> None:  # fmt: skip
        rule, own = (
            load_rule(words, limits, instrumented),
            load_rule(own_words, own_limits, instrumented),
        )
        size = a.shape[0]
        for k in range(size):
            stage, best = first + k * size * size * ENTRY_DRAWS, k
            for i in range(k, size):
                a[i, k] = finish(ops, own, a[i, k], stage + (i * size + k) * ENTRY_DRAWS)
                if ops.exceeds(a[i, k], a[best, k]):
                    best = i
            order[k], order[best] = order[best], order[k]
            for j in range(size):
                a[k, j], a[best, j] = a[best, j], a[k, j]
            for j in range(k + 1, size):
                a[k, j] = finish(ops, own, a[k, j], stage + (k * size + j) * ENTRY_DRAWS)
            if ops.is_zero(a[k, k]):
                continue
            pivot_row = pointer(a, k * size + k + 1)
            for i in range(k + 1, size):
                n = stage + (i * size + k) * ENTRY_DRAWS
                factor = a[i, k] = ops.divide(own, a[i, k], a[k, k], n + 1)
                row = pointer(a, i * size + k + 1)
                for j in range(size - k - 1):
                    at = n + (j + 1) * ENTRY_DRAWS
                    row[j] = step(ops, rule, row[j], factor, pivot_row[j], at)

    return kernel, "w c1 i w c1 o2 w"


def cholesky(ops: ScalarOps[T], instrumented: bool, step: Step[T], finish: Finish[T]) -> Kernel:
    """Overwrite the upper triangle of `a` with Lᵀ. Return the pivot that failed, or -1."""

    def kernel(
        words: ndarray, limits: ndarray, first: int, own_words: ndarray, own_limits: ndarray,
        a: ndarray,
    ) -> int:  # fmt: skip
        rule, own = (
            load_rule(words, limits, instrumented),
            load_rule(own_words, own_limits, instrumented),
        )
        size = a.shape[0]
        for k in range(size):
            stage = first + k * size * size * ENTRY_DRAWS
            n = stage + (k * size + k) * ENTRY_DRAWS
            root = a[k, k] = ops.sqrt(own, finish(ops, own, a[k, k], n), n + 1)
            if ops.is_zero(root) or ops.is_nan(root):
                return k
            for j in range(k + 1, size):
                n = stage + (k * size + j) * ENTRY_DRAWS
                a[k, j] = ops.divide(own, finish(ops, own, a[k, j], n), root, n + 1)
            for i in range(k + 1, size):
                n = stage + (i * size + i) * ENTRY_DRAWS
                factor, row, source = a[k, i], pointer(a, i * size + i), pointer(a, k * size + i)
                for j in range(size - i):
                    row[j] = step(ops, rule, row[j], factor, source[j], n + j * ENTRY_DRAWS)
        return -1

    return kernel, "w c1 i w c1 o2"


def substitute(ops: ScalarOps[T], instrumented: bool, step: Step[T], finish: Finish[T]) -> Kernel:
    """Overwrite the right-hand sides `x` with the solutions of a triangular system."""

    def kernel(
        words: ndarray, limits: ndarray, first: int, own_words: ndarray, own_limits: ndarray,
        a: ndarray, x: ndarray, lower: int, unit: int,
    ) -> None:  # fmt: skip
        rule, own = (
            load_rule(words, limits, instrumented),
            load_rule(own_words, own_limits, instrumented),
        )
        size, sides = x.shape
        for count in range(size):
            i = count if lower else size - 1 - count
            row = pointer(x, i * sides)
            for k in range(0 if lower else i + 1, i if lower else size):
                n = first + (i * size + k) * sides * ENTRY_DRAWS
                factor, known = a[i, k], pointer(x, k * sides)
                for j in range(sides):
                    row[j] = step(ops, rule, row[j], factor, known[j], n + j * ENTRY_DRAWS)
            for j in range(sides):
                n = first + ((i * size + i) * sides + j) * ENTRY_DRAWS
                total = finish(ops, own, row[j], n)
                row[j] = total if unit else ops.divide(own, total, a[i, i], n + 1)

    return kernel, "w c1 i w c1 s2 o2 i i"
