"""The statistics of a least-squares fit: covariance, confidence intervals and goodness of fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu._multiprecision import context

_EPS = np.finfo(np.float64).eps
# A singular value below n times this share of the largest is within the SVD's rounding error.
_RANK_TOLERANCE = 8 * _EPS
# A parameter with more than this in J's null space, far above rounding, is not determined.
_UNDETERMINED = np.sqrt(_EPS)
_ILL_CONDITIONED = 1e-4  # of 1/κ(J), below which float64 would leave fewer than 12 digits


@dataclass(frozen=True, eq=False)
class FitStatistics:
    """What `Regression.statistics` returns, in float64; m rows of non-zero weight, n parameters.

    A figure that does not exist is NaN. A parameter that the data do not determine has an infinite
    standard error.

    Attributes
    ----------
    parameters : tuple of str
        The names, in the order of the arrays.
    standard_errors, covariance, correlation : ndarray
        The covariance is s²(JᵀJ)⁻¹, or (JᵀJ)⁻¹ with `absolute_sigma`.
    confidence_intervals : ndarray
        A row (low, high) for each parameter: x ± t times the standard error, with Student's t.
    degrees_of_freedom : int
        m − n, where n counts only what the data determine: the rank of J.
    residual_sum_of_squares, residual_standard_error : float
        ‖r‖² with the weights, and s = ‖r‖/√(m − n).
    r_squared : float
        1 − ‖r‖²/Σ w (y − ȳ)², where y is the left side and ȳ its weighted mean.
    aic : float
        Akaike's criterion m ln(‖r‖²/m) + 2n. Only differences on the same data have a meaning.
    """

    parameters: tuple[str, ...]
    standard_errors: np.ndarray
    confidence_intervals: np.ndarray
    covariance: np.ndarray
    correlation: np.ndarray
    degrees_of_freedom: int
    residual_sum_of_squares: float
    residual_standard_error: float
    r_squared: float
    aic: float


class Uncertainty(NamedTuple):
    """The covariance as standard errors and correlations, which overflow later than it does."""

    errors: np.ndarray
    correlation: np.ndarray
    rank: int


def uncertainty(r: Array, J: Array, m: int, absolute_sigma: bool) -> Uncertainty:
    """Return s²(JᵀJ)⁻¹ for `m` observations, with s = 1 if `absolute_sigma` is set.

    r and J must be accurate; once they are, float64 suffices for the rest. The part of r in the
    range of J is removed first. It is zero at the minimiser, but at a rounded one it can be as
    large as r itself when the fit is nearly perfect.
    """
    n = J.shape[1]
    if m < n + (not absolute_sigma) or not (np.isfinite(r).all() and np.isfinite(J).all()):
        return Uncertainty(np.full(n, np.nan), np.full((n, n), np.nan), min(m, n))
    residuals, r_exponent = _normalized(r)
    jacobian, J_exponents = _normalized(J)
    U, sigma, Vt = np.linalg.svd(jacobian, full_matrices=False)
    rank = int(np.count_nonzero(sigma > n * _RANK_TOLERANCE * sigma[0]))
    U, factor = U[:, :rank], Vt[:rank].T / sigma[:rank]  # (JᵀJ)⁻¹ = factor factorᵀ
    if rank and sigma[rank - 1] < _ILL_CONDITIONED * sigma[0]:
        # Rounding J to float64 cost the digits of κ(J). J·factor is all but orthonormal.
        U, R = np.linalg.qr(np.asarray(np.ldexp(J, -J_exponents) @ factor))
        factor = factor @ np.linalg.inv(R)
    undetermined = np.linalg.norm(Vt[rank:], axis=0) > _UNDETERMINED
    lengths = np.where(undetermined, np.nan, np.linalg.norm(factor, axis=1))
    s, exponents = 1.0, -J_exponents
    if not absolute_sigma:
        s = np.linalg.norm(residuals - U @ (residuals @ U)) / np.sqrt(m - rank)
        exponents = r_exponent - J_exponents
    with np.errstate(over="ignore"):
        errors = np.where(undetermined, np.inf, np.ldexp(s * lengths, exponents))
    correlation = np.clip(factor @ factor.T / np.outer(lengths, lengths), -1, 1)
    np.fill_diagonal(correlation, 1)
    return Uncertainty(errors, correlation, rank)


def fit_statistics(
    names: tuple[str, ...],
    x: Array,
    spread: Uncertainty,
    r: Array,
    y: Array,
    w: Array,
    level: float,
) -> FitStatistics:
    """Return the statistics at x, for the observations y with positive weights w."""
    errors, correlation, rank = spread
    m, freedom = len(y), len(y) - rank
    squares, shifted = r @ r, y - y[0]  # A constant y then has no variation at all.
    # With products alone, and the root and logarithm in mpmath, a fit needs no further kernel.
    variation = w @ np.square(shifted - w @ shifted / (w @ np.ones_like(w)))
    ctx = context(128)
    total = ctx.convert(squares.to_mpmath())
    with np.errstate(all="ignore"):
        margins = student_t(level, freedom) * errors if freedom else errors * np.nan
        return FitStatistics(
            parameters=names,
            standard_errors=errors,
            confidence_intervals=np.asarray(x)[:, None] + np.outer(margins, (-1, 1)),
            covariance=correlation * np.outer(errors, errors),
            correlation=correlation,
            degrees_of_freedom=freedom,
            residual_sum_of_squares=float(squares),
            residual_standard_error=float(ctx.sqrt(total / freedom)) if freedom else np.nan,
            r_squared=float(1 - squares / variation) if variation else np.nan,
            aic=m * float(ctx.log(total / m)) + 2 * rank if freedom else np.nan,
        )


def student_t(level: float, freedom: int) -> float:
    """Return the t with P(|T| ≤ t) = `level`, for Student's distribution.

    That probability is concave in t, so Newton's method rises to the root from 0.
    """
    ctx = context(128)
    t, nu = ctx.zero, ctx.mpf(freedom)
    while True:
        share = t**2 / (nu + t**2)
        density = 2 * (1 - share) ** ((nu + 1) / 2) / (ctx.sqrt(nu) * ctx.beta(0.5, nu / 2))
        step = (level - ctx.betainc(0.5, nu / 2, 0, share, regularized=True)) / density
        t += step
        if step <= _EPS * t:
            return float(t)


def _normalized(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Scale each column exactly to a largest entry near 1; return it and the powers of two."""
    _, exponents = np.frexp(np.abs(array).max(axis=0))
    return np.asarray(np.ldexp(array, -exponents)), exponents
