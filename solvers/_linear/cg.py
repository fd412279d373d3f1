"""Conjugate gradients: on a matrix, on its factors, and for least squares (CGLS_k)."""

from collections.abc import Callable

from mpemu import Array
from mpemu._types import ArrayLike
from mpemu.solvers._linear.iteration import (
    LinearResult,
    LinearStatus,
    Steps,
    check_curvature,
    normal_system,
    solve_to,
    square_system,
)


def cg(
    B: ArrayLike,
    c: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
) -> LinearResult:
    """Solve B x = c by conjugate gradients, rounding every operation.

    Parameters
    ----------
    B : Array of shape (n, n)
        Symmetric positive definite. The solve runs in the arithmetic of the emulated operands,
        and the others are rounded into it; in fp64 if none is emulated.
    c : Array of shape (n,)
    x0 : Array, optional
        The start; zero by default.
    tol : float, optional
        Stop at ‖r‖ ≤ tol ‖c‖, where r is the recursive residual. The unit roundoff by default.
    maxiter : int, optional
        10 n by default.

    Returns
    -------
    LinearResult
        After negative curvature or a breakdown, x is the last sound iterate.

    References
    ----------
    Hestenes and Stiefel, *Methods of conjugate gradients for solving linear systems*, 1952.
    """
    B, c, x0 = square_system(B, c, x0)
    return solve_to(cg_steps(lambda p: B @ p, c, x0), c, tol, maxiter)


def cg_smart(
    A: ArrayLike,
    S: ArrayLike | None,
    b: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
) -> LinearResult:
    """Solve (AᵀA + S) x = Aᵀb by conjugate gradients, with each product as Aᵀ(Ap) + Sp.

    AᵀA is never formed, but unlike in `cgls_k` the residual is that of the normal equations.

    Parameters
    ----------
    A : Array of shape (m, n)
    S : Array of shape (n, n), or None for zero
    b : Array of shape (m,)
    x0, tol, maxiter
        As for `cg`, with c = Aᵀb.

    References
    ----------
    G. Carrino, *Frugality in second-order optimization*, section 4.2.1.
    """
    A, S, b, x0 = normal_system(A, S, b, x0)
    c = b @ A
    return solve_to(cg_steps(normal_product(A, S), c, x0), c, tol, maxiter)


def normal_product(A: Array, S: Array | None) -> Callable[[Array], Array]:
    """Return the map p → Aᵀ(Ap) + Sp."""
    if S is None:
        return lambda p: (A @ p) @ A
    return lambda p: (A @ p) @ A + S @ p


def cg_steps(product: Callable[[Array], Array], c: Array, x: Array) -> Steps:
    """Yield the iterates of CG for the matrix that `product` multiplies by."""
    r = c - product(x) if (x != 0).any() else c
    p, rho = r, r @ r
    while True:
        yield x, r
        q = product(p)
        curvature = p @ q
        if failure := LinearStatus.BREAKDOWN if rho == 0 else check_curvature(curvature):
            return failure
        alpha = rho / curvature
        x = x + alpha * p
        r = r - alpha * q
        rho, previous = r @ r, rho
        p = r + (rho / previous) * p


def cgls_k(
    A: ArrayLike,
    S: ArrayLike | None,
    b: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
) -> LinearResult:
    """Solve (AᵀA + S) x = Aᵀb without forming AᵀA, rounding every operation.

    The method recurs r = b - Ax and v = -Sx, and multiplies by Aᵀ afresh in each iteration, so
    that the rounding error of Aᵀb is not built into the answer. With S = 0 it is CGLS.

    Parameters
    ----------
    A : Array of shape (m, n)
    S : Array of shape (n, n), or None for zero
        Symmetric, with AᵀA + S positive definite.
    b : Array of shape (m,)
    x0, maxiter
        As for `cg`.
    tol : float, optional
        Stop at ‖Aᵀr + v‖ ≤ tol ‖Aᵀb‖. The unit roundoff by default.

    References
    ----------
    G. Carrino, *Frugality in second-order optimization*, Algorithm 6, with s₀ = Aᵀr₀ + v₀ and
    p_{k+1} = s_k + β_k p_k.
    """
    A, S, b, x0 = normal_system(A, S, b, x0)
    return solve_to(cgls_steps(A, S, b, x0.arithmetic.zeros(x0.shape), x0), b @ A, tol, maxiter)


def cgls_steps(A: Array, S: Array | None, b: Array, c: Array, x: Array) -> Steps:
    """Yield the iterates of CGLS_k for (AᵀA + S) x = Aᵀb + c."""
    r = b - A @ x
    v = c if S is None else c - S @ x
    s = r @ A + v
    p, gamma = s, s @ s
    while True:
        yield x, s
        t = A @ p
        w = None if S is None else S @ p
        curvature = t @ t if w is None else t @ t + p @ w
        if failure := LinearStatus.BREAKDOWN if gamma == 0 else check_curvature(curvature):
            return failure
        alpha = gamma / curvature
        x = x + alpha * p
        r = r - alpha * t
        v = v if w is None else v - alpha * w
        s = r @ A + v
        gamma, previous = s @ s, gamma
        p = s + (gamma / previous) * p
