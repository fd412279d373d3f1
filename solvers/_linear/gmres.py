"""Iterative refinement whose corrections come from GMRES, preconditioned by cheap LU factors."""

from collections.abc import Callable

import numpy as np

from mpemu import Arithmetic, Array, get_arithmetic
from mpemu._types import ArithmeticLike, ArrayLike
from mpemu.linalg import LinAlgError, lu_factor, norm, solve_triangular
from mpemu.solvers._linear.iteration import (
    LinearResult,
    LinearStatus,
    Steps,
    solve_to,
    square_system,
)
from mpemu.solvers._magnitudes import Magnitudes, zero_if_undefined

Preconditioner = Callable[[Array], Array]


def gmres_ir(
    B: ArrayLike,
    c: ArrayLike,
    *,
    factor_precision: ArithmeticLike = "fp16",
    residual_precision: ArithmeticLike | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
) -> LinearResult:
    """Solve B x = c by GMRES-based iterative refinement in up to three precisions.

    B is scaled by powers of two and factorised once, in low precision. Each iteration computes
    r = c - Bx, solves U⁻¹L⁻¹B d = U⁻¹L⁻¹r by GMRES in the arithmetic of B, and adds d. This
    converges for condition numbers far above 1/u of the factors, where plain refinement fails.

    Parameters
    ----------
    B : Array of shape (n, n)
        It need not be symmetric.
    c : Array of shape (n,)
    factor_precision : name or Arithmetic
        Computes L and U. Where they have a zero pivot or overflow, the status is "breakdown".
    residual_precision : name or Arithmetic, optional
        Computes r; that of B by default. Twice the bits give an x that is accurate to the last.
    x0 : Array, optional
    tol : float, optional
        Stop at ‖r‖ ≤ tol ‖c‖. By default, refine until the corrections no longer change x or
        halve, and call that converged if ‖r‖ ≤ √n u ‖B‖ ‖x‖.
    maxiter : int, optional
        The most refinements; 10 n by default.

    References
    ----------
    E. Carson and N. J. Higham, *Accelerating the solution of linear systems by iterative
    refinement in three precisions*, 2018.
    """
    B, c, x0 = square_system(B, c, x0)
    low = get_arithmetic(factor_precision)
    high = B.arithmetic if residual_precision is None else get_arithmetic(residual_precision)
    steps = _scaled_steps(B, c, x0, low, high, to_the_limit=tol is None)
    return solve_to(steps, c, 0 if tol is None else tol, maxiter)


def _scaled_steps(
    B: Array, c: Array, x: Array, low: Arithmetic, high: Arithmetic, to_the_limit: bool
) -> Steps:
    approx = Magnitudes.of(B)
    rows = zero_if_undefined(approx.exponents.max(axis=1))
    columns = zero_if_undefined((approx.exponents - rows[:, None]).max(axis=0))
    try:
        inverse = lu_preconditioner(low.array(np.ldexp(B, -rows[:, None] - columns)), B.arithmetic)
    except LinAlgError:
        yield x, c - B @ x
        return LinearStatus.BREAKDOWN
    steps = refinement_steps(
        B, c, x, lambda v: np.ldexp(inverse(np.ldexp(v, -rows)), -columns), high
    )
    for x, r in steps:
        yield x, r
    limit = approx.log2_norm() + Magnitudes.of(x).log2_norm() - B.format.t + np.log2(len(x)) / 2
    attained = to_the_limit and Magnitudes.of(r).log2_norm() <= limit
    return LinearStatus.CONVERGED if attained else LinearStatus.BREAKDOWN


def lu_preconditioner(matrix: Array, arithmetic: Arithmetic) -> Preconditioner:
    """Factorise in the arithmetic of `matrix`, and return v → U⁻¹L⁻¹Pv in `arithmetic`."""
    factors = lu_factor(matrix)
    L, U = arithmetic.array(factors.L), arithmetic.array(factors.U)
    if not (np.isfinite(L).all() and np.isfinite(U).all() and (np.diag(U) != 0).all()):
        raise LinAlgError("the LU factors are out of range")

    def inverse(v: Array) -> Array:
        y = solve_triangular(L, v[factors.permutation], lower=True, unit_diagonal=True)
        return solve_triangular(U, y, lower=False)

    return inverse


def refinement_steps(
    B: Array, c: Array, x: Array, inverse: Preconditioner, high: Arithmetic
) -> Steps:
    """Yield the iterates of refinement, for as long as the corrections halve."""
    B_high, c_high = high.array(B), high.array(c)
    previous = np.inf
    while True:
        r = c_high - B_high @ high.array(x)
        yield x, r
        # Scaling the residual to unit size keeps it from underflowing as it converges.
        top = Magnitudes.of(r).max_exponent()
        d = np.ldexp(_gmres(B, B.arithmetic.array(np.ldexp(r, -top)), inverse), top)
        size, refined = Magnitudes.of(d).log2_norm(), x + d
        if not size <= previous - 1 or (refined == x).all():
            return LinearStatus.BREAKDOWN
        x, previous = refined, size


def _gmres(B: Array, r: Array, inverse: Preconditioner) -> Array:
    """Solve B d = r to √u by left-preconditioned GMRES, with modified Gram-Schmidt and Givens."""
    n = len(r)
    z = inverse(r)
    R, rhs = B.arithmetic.zeros((n + 1, n)), B.arithmetic.zeros(n + 1)
    rhs[0] = norm(z)
    target = Magnitudes.of(z).log2_norm() - B.format.t / 2
    basis = [z / rhs[0]]
    rotations: list[Array] = []
    for j in range(n):
        w = inverse(B @ basis[j])
        for i, v in enumerate(basis):
            R[i, j] = v @ w
            w = w - R[i, j] * v
        length = R[j + 1, j] = norm(w)
        for i, rotation in enumerate(rotations):
            R[i : i + 2, j] = rotation @ R[i : i + 2, j]
        radius = norm(R[j : j + 2, j])
        if not radius > 0:
            break
        cos, sin = R[j, j] / radius, length / radius
        rotations.append(np.stack([cos, sin, -sin, cos]).reshape(2, 2))
        R[j, j] = radius
        rhs[j : j + 2] = rotations[j] @ rhs[j : j + 2]
        if not Magnitudes.of(rhs[j + 1]).log2_norm() > target:
            break
        basis.append(w / length)
    k = len(rotations)
    if not k:
        return B.arithmetic.zeros(n)
    return solve_triangular(np.triu(R[:k, :k]), rhs[:k], lower=False) @ np.stack(basis[:k])
