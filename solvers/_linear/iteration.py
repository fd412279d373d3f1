"""What the iterative solvers share: their operands, their loop and their result.

A solver is a generator of pairs (x, residual), beginning with the start. It returns a status where
it cannot go on, and knows nothing of tolerances.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from enum import StrEnum
from numbers import Real
from typing import Any

import numpy as np

from mpemu import Arithmetic, Array, InputError
from mpemu._types import ArrayLike
from mpemu.solvers._magnitudes import Magnitudes, log2
from mpemu.solvers._settings import whole_number

#: The default for the most iterations, for each unknown. Rounding delays CG well past n.
ITERATIONS_PER_UNKNOWN = 10


class LinearStatus(StrEnum):
    """How an iterative solve ended. Each member equals its string."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max-iterations"
    NEGATIVE_CURVATURE = "negative-curvature"
    BREAKDOWN = "breakdown"


Steps = Generator[tuple[Array, Array], None, LinearStatus]


@dataclass(frozen=True)
class LinearResult:
    """The outcome of an iterative solve.

    Attributes
    ----------
    status : LinearStatus
        "converged"; "max-iterations"; "negative-curvature", where pᵀBp < 0 shows that the matrix
        is not positive definite; or "breakdown", where a value overflowed, a divisor vanished or
        refinement ceased to gain.
    iterates : tuple of Array
        The start, then x after each iteration. An iterate that is not finite is never kept.
    residual_norms : tuple of float
        The norm of the residual that the method itself holds for each iterate. Under rounding a
        recursive residual can fall far below the true one.
    """

    status: LinearStatus
    iterates: tuple[Array, ...] = field(repr=False)
    residual_norms: tuple[float, ...] = field(repr=False)

    @property
    def x(self) -> Array:
        """The last iterate."""
        return self.iterates[-1]

    @property
    def nit(self) -> int:
        """The number of iterations."""
        return len(self.iterates) - 1

    @property
    def success(self) -> bool:
        """Whether the tolerance was met."""
        return self.status is LinearStatus.CONVERGED


def iterate(steps: Steps, is_small: Callable[[Magnitudes], bool], maxiter: int) -> LinearResult:
    """Run a solver until its residual is small, it gives up, or `maxiter` iterations are done."""
    iterates: list[Array] = []
    norms: list[float] = []
    status = None
    while status is None:
        try:
            x, residual = next(steps)
        except StopIteration as stop:
            status = stop.value
            break
        approx = Magnitudes.of(residual)
        finite = approx.finite and np.isfinite(x).all()
        if finite or not iterates:
            iterates.append(x)
            norms.append(approx.norm())
        if not finite:
            status = LinearStatus.BREAKDOWN
        elif is_small(approx):
            status = LinearStatus.CONVERGED
        elif len(iterates) > maxiter:
            status = LinearStatus.MAX_ITERATIONS
    return LinearResult(status, tuple(iterates), tuple(norms))


def solve_to(steps: Steps, c: Array, tol: float | None, maxiter: int | None) -> LinearResult:
    """Run a solver until ‖residual‖ ≤ tol ‖c‖, where `tol` is the unit roundoff by default."""
    if tol is not None and not (isinstance(tol, Real) and tol >= 0):
        raise InputError(f"tol must be a number that is not negative, not {tol!r}")
    if maxiter is None:
        maxiter = ITERATIONS_PER_UNKNOWN * len(c)
    target = Magnitudes.of(c).log2_norm() + (-c.format.t if tol is None else log2(tol))
    return iterate(steps, lambda r: r.log2_norm() <= target, whole_number("maxiter", maxiter, 0))


def check_curvature(curvature: Array) -> LinearStatus | None:
    """Return the reason that pᵀBp cannot be divided by, if there is one."""
    if curvature < 0:
        return LinearStatus.NEGATIVE_CURVATURE
    return None if curvature > 0 and np.isfinite(curvature) else LinearStatus.BREAKDOWN


def square_system(B: ArrayLike, c: ArrayLike, x0: ArrayLike | None) -> tuple[Array, Array, Array]:
    """Check the operands of B x = c, and bring them into one arithmetic."""
    M, rhs, x = _in_one_arithmetic(B, c, x0)
    if M.ndim != 2 or M.shape[0] != M.shape[1] or not M.size:
        raise InputError(f"B must be a square matrix, but has shape {M.shape}")
    n = M.shape[:1]
    return M, _shaped("c", rhs, n), M.arithmetic.zeros(n) if x is None else _shaped("x0", x, n)


def normal_system(
    A: ArrayLike, S: ArrayLike | None, b: ArrayLike, x0: ArrayLike | None
) -> tuple[Array, Array | None, Array, Array]:
    """Check the operands of (AᵀA + S) x = Aᵀb, and bring them into one arithmetic."""
    M, term, rhs, x = _in_one_arithmetic(A, S, b, x0)
    if M.ndim != 2 or not M.size:
        raise InputError(f"A must be a matrix, but has shape {M.shape}")
    m, n = M.shape
    if term is not None:
        term = None if term.ndim == 0 and term == 0 else _shaped("S", term, (n, n))
    x = M.arithmetic.zeros(n) if x is None else _shaped("x0", x, (n,))
    return M, term, _shaped("b", rhs, (m,)), x


def _in_one_arithmetic(*operands: ArrayLike | None) -> list[Any]:
    # Emulated operands stay as they are, so that two different arithmetics are the usual error.
    emulated = (operand.arithmetic for operand in operands if isinstance(operand, Array))
    arithmetic = next(emulated, None) or Arithmetic("fp64")
    return [v if v is None or isinstance(v, Array) else arithmetic.array(v) for v in operands]


def _shaped(name: str, operand: Array, shape: tuple[int, ...]) -> Array:
    if operand.shape != shape:
        raise InputError(f"{name} must have shape {shape}, but has shape {operand.shape}")
    return operand
