"""CGLS_k: conjugate gradients for least squares with a second-order term."""

from mpemu import Array
from mpemu._types import ArrayLike
from mpemu.solvers._linear.iteration import (
    LinearResult,
    LinearStatus,
    Steps,
    check_curvature,
    normal_system,
    solve_to,
)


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
