"""Eigenvalues and eigenvectors of symmetric and Hermitian matrices, by Jacobi's method."""

from typing import NamedTuple

import numpy as np

from mpemu._array import Array
from mpemu._complex.array import ComplexArray
from mpemu._errors import unknown_name
from mpemu.linalg._complex import also_implements_complex
from mpemu.linalg._jacobi import (
    MOST_SWEEPS,
    Matrix,
    identities,
    matrices,
    not_converged,
    rotate,
    rotation,
    scaled,
    sweep,
    tangent,
)


class EighResult(NamedTuple):
    eigenvalues: Array
    eigenvectors: Array | ComplexArray


@also_implements_complex(np.linalg.eigh)
def eigh(a: Matrix, UPLO: str = "L") -> EighResult:
    """Return the eigenvalues in ascending order, and the eigenvectors as columns.

    Only the lower triangle is read, or with ``UPLO="U"`` the upper. `a` may be a stack.

    Raises
    ------
    LinAlgError
        If an entry is not finite, or if the rotations do not converge.
    """
    values, rows = _diagonalise("eigh", a, UPLO, vectors=True)
    order = np.argsort(values, -1)
    vectors = np.take_along_axis(rows, order[..., None], 1).conj().mT.reshape(a.shape)
    return EighResult(np.sort(values, -1).reshape(a.shape[:-1]), vectors)


@also_implements_complex(np.linalg.eigvalsh)
def eigvalsh(a: Matrix, UPLO: str = "L") -> Array:
    """Return the eigenvalues of `eigh` alone."""
    values, _ = _diagonalise("eigvalsh", a, UPLO, vectors=False)
    return np.sort(values, -1).reshape(a.shape[:-1])


def _diagonalise(operation: str, a: Matrix, triangle: str, vectors: bool) -> tuple[Array, Matrix]:
    """Return the diagonal of G·A·Gᴴ, and G, which has no columns unless `vectors`."""
    if str(triangle).upper() not in ("L", "U"):
        raise unknown_name("UPLO", triangle, "LU")
    stack = matrices(operation, a, square=True)
    stack = stack if triangle.upper() == "L" else stack.conj().mT
    n, t = stack.shape[-1], stack.format.t
    lower = np.tri(n, dtype=bool)
    work, shifts, floor = scaled(operation, np.where(lower, stack, stack.conj().mT))
    values, rows = work.real.diagonal(0, 1, 2).copy(), identities(work, n, n * vectors)
    work[:, range(n), range(n)] = 0
    # `work` holds what is off the diagonal. An entry is negligible below u·√|a_pp·a_qq|, which
    # keeps small eigenvalues of graded matrices accurate, or below `floor`.
    busy = np.arange(len(work))
    for _ in range(MOST_SWEEPS):
        # As Rutishauser does, sum a sweep's changes apart, or the diagonal would absorb small ones.
        rotated, start, changes = np.zeros(len(work), bool), values.copy(), np.zeros_like(values)
        for i, p, q in sweep(busy, n):
            limit = np.ldexp(np.sqrt(abs(values[i, p])) * np.sqrt(abs(values[i, q])), -t)
            if not (large := abs(work[i, p, q]) > np.maximum(limit, floor)).any():
                continue
            i, p, q = i[large], p[large], q[large]
            off = work[i, p, q]
            tan = tangent(values[i, q] - values[i, p], off)
            change, angle = (tan * off.conj()).real, rotation(tan)
            both = np.tile(i, 2), np.concatenate([p, q])
            changes[both] += np.concatenate([-change, change])
            values[both] = start[both] + changes[both]
            rotate(rows, i, p, q, *angle)
            rotate(work, i, p, q, *angle)
            rotate(work.mT, i, p, q, angle[0].conj(), angle[1])
            work[i, p, p] = work[i, p, q] = work[i, q, p] = work[i, q, q] = 0
            # Rounding differs between the triangles.
            work = np.where(lower, work, work.conj().mT)
            rotated[i] = True
        if not len(busy := np.flatnonzero(rotated)):
            return np.ldexp(values, -shifts[:, None]), rows
    raise not_converged(operation, work)
