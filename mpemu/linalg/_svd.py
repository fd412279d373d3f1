"""The singular value decomposition by one-sided Jacobi rotations, and what follows from it."""

from contextlib import suppress
from math import frexp, sqrt
from typing import NamedTuple

import numpy as np

from mpemu._array import Array
from mpemu._complex.array import ComplexArray
from mpemu._errors import InputError
from mpemu._numpy.elementwise import emulated
from mpemu._types import OptionalArray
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
from mpemu.linalg._operands import LinAlgError


class SVDResult(NamedTuple):
    U: Array | ComplexArray
    S: Array
    Vh: Array | ComplexArray


@also_implements_complex(np.linalg.svd)
def svd(
    a: Matrix, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> SVDResult | Array:
    """Return (U, S, Vh) with ``a ≈ (U * S) @ Vh`` and S descending, or S alone, as NumPy does.

    `a` may be a stack. `hermitian` is accepted, and changes nothing: all of `a` is read.

    Raises
    ------
    LinAlgError
        If an entry is not finite, or if the rotations do not converge.
    """
    stack, lead = matrices("svd", a), a.shape[:-2]
    is_tall = a.shape[-2] > a.shape[-1]
    rows, shifts, floor = scaled("svd", stack.conj().mT if is_tall else stack)
    n, m = rows.shape[1:]
    turns = identities(rows, n, n * bool(compute_uv))
    sizes = _orthogonalise(rows, turns, floor)
    order = np.argsort(-sizes, -1)
    sizes = np.take_along_axis(sizes, order, 1)
    values = np.ldexp(sizes, -shifts[:, None]).reshape(*lead, n)
    if not compute_uv:
        return values
    rows, turns = (np.take_along_axis(x, order[..., None], 1) for x in (rows, turns))
    # Rows this small were not made orthogonal to working accuracy.
    known = np.ldexp(sizes, 1 - a.format.t) > floor
    known[:, :1] = sizes[:, :1] > 0
    rows /= np.where(sizes > 0, sizes, 1)[..., None]
    if (count := m if full_matrices else n) > n or not known.all():
        rows, given = _orthonormal(rows, count), rows
        rows[:, :n] = np.where(known[..., None], given, rows[:, :n])
    u, vh = (rows.conj().mT, turns) if is_tall else (turns.conj().mT, rows)
    return SVDResult(u.reshape(lead + u.shape[1:]), values, vh.reshape(lead + vh.shape[1:]))


def _orthogonalise(rows: Matrix, turns: Matrix, floor: Array) -> Array:
    """Rotate pairs of `rows` until all are orthogonal, and `turns` with them; return the norms."""
    count, n, m = rows.shape
    t, sizes = rows.format.t, _norms(rows)
    busy, previous = np.arange(count), np.full(count, np.inf)
    for _ in range(MOST_SWEEPS):
        # The base 2 logarithm of the largest cosine that called for a rotation, over u.
        worst = np.zeros(count)
        for i, p, q in sweep(busy, n):
            some = np.minimum(sizes[i, p], sizes[i, q]) > floor
            i, p, q = i[some], p[some], q[some]
            # Unit vectors and ratios of norms stand in for squares, which might not fit.
            x, y = sizes[i, p], sizes[i, q]
            cosine = np.vecdot(rows[i, q] / y[:, None], rows[i, p] / x[:, None])
            excess = np.where(cosine == 0, 0, np.frexp(abs(cosine))[1] + t - 1)
            larger = np.maximum(x, y)
            x, y, smaller = x / larger, y / larger, np.minimum(x, y)
            off = x * y * cosine
            if not (large := (excess > 0) & (off != 0) & (abs(cosine) * smaller > floor)).any():
                continue
            i, p, q, x, y = i[large], p[large], q[large], x[large], y[large]
            angle = rotation(tangent((y - x) * (y + x), off[large]))
            rotate(rows, i, p, q, *angle)
            rotate(turns, i, p, q, *angle)
            both = np.tile(i, 2), np.concatenate([p, q])
            sizes[both] = _norms(rows[both])
            np.maximum.at(worst, i, excess[large])
        # Cosines of up to 4√m·u may be all rounding error: they end the work once they stay.
        stalled = (worst <= np.log2(4 * sqrt(m) + 1)) & (worst >= previous)
        busy, previous = np.flatnonzero((worst > 0) & ~stalled), worst
        if not len(busy):
            return sizes
    raise not_converged("svd", rows)


def _norms(rows: Matrix) -> Array:
    return np.linalg.norm(rows, axis=-1)


def _orthonormal(rows: Matrix, count: int) -> Matrix:
    """Return `count` orthonormal rows, of which the first follow `rows` as Gram-Schmidt's would.

    They come from Householder reflections I - τ·vᴴv, which zero rows do not disturb.
    """
    work, reflections = rows.copy(), []
    for k in range(work.shape[1]):
        x = work[:, k : k + 1, k:]
        # What is left of a dependent row may be subnormal, and its norm then too coarse.
        x = np.ldexp(x, -np.frexp(abs(x).max(-1, keepdims=True))[1])
        size, first = _norms(x)[..., None], x[..., :1]
        size, phase = np.where(size == 0, 1, size), np.where(first == 0, 1, np.sign(first))
        tau = 1 + abs(first) / size
        v = x / size / (phase * tau)
        # With nothing to reflect, v is e₁ and τ must be 2.
        v[..., 0], tau = 1, np.where(x.any(-1, keepdims=True), tau, 2)
        reflections.append((k, v, tau, phase))
        _reflect(work[:, k + 1 :, k:], v, tau)
    result = identities(work, count, work.shape[2])
    for k, v, tau, phase in reversed(reflections):
        result[:, k, k] = -phase[:, 0, 0]
        _reflect(result[:, k:, k:], v, tau)
    return result


def _reflect(rows: Matrix, v: Matrix, tau: Array) -> None:
    rows -= (tau * (rows @ v.conj().mT)) * v


@also_implements_complex(np.linalg.svdvals)
def svdvals(x: Matrix) -> Array:
    """Return the singular values of `svd` alone."""
    return svd(x, compute_uv=False)  # type: ignore[return-value]


def _above_noise(s: Array, shape: tuple[int, ...], rtol: OptionalArray) -> np.ndarray:
    """Tell which singular values are above `rtol` times the largest."""
    if rtol is None:
        # NumPy's max(m, n)·2u would leave nothing of a 128 × 128 identity matrix in bf16.
        t = s.format.t
        fraction, exponent = frexp(min(max(shape[-2:]), 2 ** min((t - 1) // 2, 64)))
        return s > np.ldexp(s[..., :1] * fraction, exponent + 1 - t)
    return s > s[..., :1] * np.expand_dims(emulated(s.arithmetic, rtol, "rtol"), -1)


@also_implements_complex(np.linalg.matrix_rank)
def matrix_rank(
    A: Matrix, tol: OptionalArray = None, hermitian: bool = False, *, rtol: OptionalArray = None
) -> np.ndarray | int:
    """Count the singular values above `tol`, or above `rtol` times the largest.

    The default `rtol` is NumPy's max(m, n)·2u, but no more than about √u.
    """
    if tol is not None and rtol is not None:
        raise InputError("give tol or rtol, not both")
    if A.ndim < 2:
        return int(np.any(A))
    if tol is None:
        # Scaled, so that the largest cannot overflow.
        stack, _, _ = scaled("matrix_rank", matrices("matrix_rank", A))
        return _above_noise(svdvals(stack.reshape(A.shape)), A.shape, rtol).sum(-1)
    return (svdvals(A) > np.expand_dims(emulated(A.arithmetic, tol, "tol"), -1)).sum(-1)


@also_implements_complex(np.linalg.pinv)
def pinv(
    a: Matrix, rcond: OptionalArray = None, hermitian: bool = False, *, rtol: OptionalArray = None
) -> Matrix:
    """Return V·(Uᴴ / S), without the singular values that `matrix_rank` would not count."""
    if rcond is not None and rtol is not None:
        raise InputError("give rcond or rtol, not both")
    u, s, vh = svd(a, full_matrices=False)
    kept = _above_noise(s, a.shape, rtol if rcond is None else rcond)[..., None]
    rows = np.where(kept, u.conj().mT, 0) / np.where(kept, s[..., None], 1)
    return vh.conj().mT @ rows


@also_implements_complex(np.linalg.cond)
def cond(x: Matrix, p: float | str | None = None) -> Array:
    """Return the condition number: from singular values for p = ±2, or else ‖x‖·‖x⁻¹‖.

    That of a singular matrix is ∞, as the format has it.
    """
    by_values = p in (None, 2, -2)
    stack = matrices("cond", x, square=not by_values)
    if x.size == 0:
        raise LinAlgError("an empty matrix has no condition number")
    result = x.arithmetic.full(len(stack), np.inf)
    if by_values:
        s = svdvals(scaled("cond", stack)[0])
        top, bottom = (s[:, -1], s[:, 0]) if p == -2 else (s[:, 0], s[:, -1])
        result[bottom > 0] = top[bottom > 0] / bottom[bottom > 0]
    else:
        for k, a in enumerate(stack):
            with suppress(LinAlgError):
                result[k] = np.linalg.norm(a, p) * np.linalg.norm(np.linalg.inv(a), p)
    return result.reshape(x.shape[:-2])
