"""Householder QR."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpemu._array import Array
from mpemu._errors import unknown_name
from mpemu._types import ArrayLike
from mpemu.linalg._norm import norm
from mpemu.linalg._operands import LinAlgError, also_implements, matrix, right_hand_side, stacked
from mpemu.linalg._triangular import solve_triangular


class _Reflector(NamedTuple):
    """I - tau·v·vᵀ on the rows from `start` on."""

    start: int
    v: Array
    tau: Array

    def apply(self, b: Array) -> None:
        rows = b[self.start :]
        rows -= np.multiply.outer(self.v, self.tau * (self.v @ rows))


class QRResult(NamedTuple):
    Q: Array
    R: Array


@dataclass(frozen=True, eq=False)
class QR:
    """Factors with ``A ≈ Q @ R``, from `qr_factor`. R has min(m, n) rows."""

    R: Array
    _reflectors: tuple[_Reflector, ...]
    _rows: int

    @property
    def Q(self) -> Array:
        """The orthonormal factor, formed from the reflectors."""
        return self._apply_q(self.R.arithmetic.eye(self._rows, len(self.R)))

    def _apply_q(self, b: Array) -> Array:
        """Overwrite `b` with its product by the square orthogonal factor."""
        for reflector in reversed(self._reflectors):
            reflector.apply(b)
        return b

    def _apply_qt(self, b: ArrayLike) -> Array:
        b = right_hand_side("solve", self.R.arithmetic, b, self._rows).copy()
        for reflector in self._reflectors:
            reflector.apply(b)
        return b

    def solve(self, b: ArrayLike) -> Array:
        """Minimise ‖A·x - b‖, for A with at least as many rows as columns."""
        rank, columns = self.R.shape
        if rank < columns:
            raise LinAlgError(f"{rank} equations do not determine {columns} unknowns; use lstsq")
        return solve_triangular(self.R, self._apply_qt(b)[:columns])


def qr_factor(a: Array) -> QR:
    """Factorise a matrix by Householder reflections, without pivoting.

    A column x is mapped to β·e₁ with β = -sign(x₁)·‖x‖, by v = x / (x₁ - β) with v₁ = 1 and
    τ = (β - x₁) / β, and each later column c becomes c - v·(τ·(vᵀc)). These are LAPACK's signs and
    scaling, with which no entry of v is above 1.
    """
    work = matrix("qr", a, square=False).copy()
    reflectors = []
    for k in range(min(work.shape)):
        x = work[k:, k]
        if not x[1:].any():
            continue
        beta = np.copysign(norm(x), -x[0])
        v = x / (x[0] - beta)
        v[0] = 1
        reflectors.append(_Reflector(k, v, (beta - x[0]) / beta))
        reflectors[-1].apply(work[:, k + 1 :])
        work[k, k] = beta
    return QR(np.triu(work[: min(work.shape)]), tuple(reflectors), len(work))


@also_implements(np.linalg.qr)
@stacked
def qr(a: Array, mode: str = "reduced") -> QRResult | Array:
    """Return (Q, R) for the modes ``"reduced"`` and ``"complete"``, or R for ``"r"``."""
    if mode not in ("reduced", "complete", "r"):
        raise unknown_name("mode", mode, ("reduced", "complete", "r"))
    factors = qr_factor(a)
    if mode == "complete":
        return QRResult(factors._apply_q(a.arithmetic.eye(len(a))), padded(factors.R, len(a)))
    return factors.R if mode == "r" else QRResult(factors.Q, factors.R)


def padded(top: Array, rows: int) -> Array:
    whole = top.arithmetic.zeros((rows, *top.shape[1:]))
    whole[: len(top)] = top
    return whole
