"""Conjugate gradients, on a matrix or on its factors."""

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
