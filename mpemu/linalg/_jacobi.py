"""Jacobi rotations of a stack of real or complex matrices, many rows at a time.

Golub and Van Loan, Matrix Computations, 4th edition, sections 8.5 and 8.6.3.
"""

from collections.abc import Iterator
from math import prod
from typing import TypeVar

import numpy as np

from mpemu._array import Array
from mpemu._complex.array import ComplexArray
from mpemu._numpy.elementwise import arithmetic_of
from mpemu.linalg._operands import LinAlgError

Matrix = TypeVar("Matrix", Array, ComplexArray)

#: Convergence is quadratic in the end, so even t = 16384 takes far fewer sweeps than this.
MOST_SWEEPS = 100


def matrices(operation: str, a: Matrix, square: bool = False) -> Matrix:
    """Return `a` as a stack with one leading axis."""
    arithmetic_of(operation, a.real if isinstance(a, ComplexArray) else a)
    if a.ndim < 2 or (square and a.shape[-2] != a.shape[-1]):
        kind = "square matrices" if square else "matrices"
        raise LinAlgError(f"{operation} needs {kind}, not an array of shape {a.shape}")
    return a.reshape(prod(a.shape[:-2]), *a.shape[-2:])


def scaled(operation: str, stack: Matrix) -> tuple[Matrix, np.ndarray, Array]:
    """Return a·2^shift for each matrix a, the shifts, and the size below which nothing counts.

    The largest entry goes as far from underflow as leaves room for twice the Frobenius norm, but
    not above 2^16. What is below u² times that, or is the least positive number, does not count.
    """
    fmt = stack.format
    if not np.isfinite(stack).all():
        raise LinAlgError(
            f"{operation} needs finite entries, but the matrix holds ∞ or NaN in {fmt.name}"
        )
    room = fmt.emax - 1 - (prod(stack.shape[1:]).bit_length() + 1) // 2
    top = min(max(room, 0), 16, fmt.emax)
    largest = np.maximum(abs(stack.real), abs(np.imag(stack))).max((1, 2), initial=0)
    shifts = top - stack.arithmetic._storage.exponents(largest._stored)
    floor = np.ldexp(stack.arithmetic.ones(()), max(top - 2 * fmt.t, fmt._least_exponent))
    return np.ldexp(stack, shifts[:, None, None]), shifts, floor


def identities(stack: Matrix, rows: int, columns: int) -> Matrix:
    """Return an identity matrix, real or complex as they are, for each matrix of `stack`."""
    result = np.zeros_like(stack, shape=(len(stack), rows, columns))
    result[...] = np.eye(rows, columns)
    return result


def sweep(which: np.ndarray, n: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield (matrix, p, q) for every p < q < n, in rounds of pairs that have no row in common."""
    last = n - 1 + n % 2
    k = np.arange(n % 2, (last + 1) // 2)
    for turn in range(last if n > 1 else 0):
        # A round-robin tournament: one player stays, and has a bye if there is no such row.
        ends = (turn + k) % last, np.where(k == 0, last, (turn - k) % last)
        p, q = np.sort(ends, axis=0)
        yield np.repeat(which, len(k)), np.tile(p, len(which)), np.tile(q, len(which))


def tangent(gap: Array, off: Matrix) -> Matrix:
    """Return the tangent of the least angle that diagonalises [[x, off], [off*, x + gap]]."""
    half = np.ldexp(gap, -1)
    return off / (half + np.copysign(np.hypot(half, abs(off)), half))


def rotation(tan: Matrix) -> tuple[Matrix, Array]:
    """Return the sine s and 1 - c. Rounding c itself would stretch the rows at small angles."""
    square = (tan * tan.conj()).real
    secant = np.sqrt(1 + square)
    return (tan / secant)[:, None], (square / (1 + secant) / secant)[:, None]


def rotate(rows: Matrix, i: np.ndarray, p: np.ndarray, q: np.ndarray, s: Matrix, d: Array) -> None:
    """Replace the rows x and y by c·x - s·y and s*·x + c·y, as corrections, with d = 1 - c."""
    x, y = rows[i, p], rows[i, q]
    rows[i, p], rows[i, q] = x - (s * y + d * x), y + (s.conj() * x - d * y)


def not_converged(operation: str, stack: Matrix) -> LinAlgError:
    return LinAlgError(
        f"{operation} did not converge in {MOST_SWEEPS} sweeps in {stack.arithmetic.name}"
    )
