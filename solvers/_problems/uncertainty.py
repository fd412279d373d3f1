"""Standard errors of a least-squares fit."""

import numpy as np

from mpemu import Array

_EPS = np.finfo(np.float64).eps
# A singular value below n times this share of the largest is within the SVD's rounding error.
_RANK_TOLERANCE = 8 * _EPS
# A parameter with more than this in J's null space, far above rounding, is not determined.
_UNDETERMINED = np.sqrt(_EPS)
_ILL_CONDITIONED = 1e-4  # of 1/κ(J), below which float64 would leave fewer than 12 digits


def standard_errors(r: Array, J: Array, freedom: int) -> np.ndarray:
    """Return s √diag((JᵀJ)⁻¹), where s² is the residual sum of squares over `freedom`.

    r and J must be accurate; once they are, float64 suffices for the rest. The part of r in the
    range of J is removed first. It is zero at the minimiser, but at a rounded one it can be as
    large as r itself when the fit is nearly perfect.
    """
    n = J.shape[1]
    if freedom <= 0 or not (np.isfinite(r).all() and np.isfinite(J).all()):
        return np.full(n, np.nan)
    residuals, r_exponent = _normalized(r)
    jacobian, J_exponents = _normalized(J)
    U, sigma, Vt = np.linalg.svd(jacobian, full_matrices=False)
    rank = int(np.count_nonzero(sigma > n * _RANK_TOLERANCE * sigma[0]))
    U, factor = U[:, :rank], Vt[:rank].T / sigma[:rank]  # (JᵀJ)⁻¹ = factor factorᵀ
    if rank and sigma[rank - 1] < _ILL_CONDITIONED * sigma[0]:
        # Rounding J to float64 cost the digits of κ(J). J·factor is all but orthonormal.
        U, R = np.linalg.qr(np.asarray(np.ldexp(J, -J_exponents) @ factor))
        factor = factor @ np.linalg.inv(R)
    s = np.linalg.norm(residuals - U @ (residuals @ U)) / np.sqrt(freedom + n - rank)
    errors = s * np.linalg.norm(factor, axis=1)
    errors[np.linalg.norm(Vt[rank:], axis=0) > _UNDETERMINED] = np.inf
    with np.errstate(over="ignore"):
        return np.ldexp(errors, r_exponent - J_exponents)


def _normalized(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Scale each column exactly to a largest entry near 1; return it and the powers of two."""
    _, exponents = np.frexp(np.abs(array).max(axis=0))
    return np.asarray(np.ldexp(array, -exponents)), exponents
