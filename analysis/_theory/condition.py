"""The condition of (AᵀA + S)x = Aᵀb with respect to A, S and b."""

import math
from numbers import Real

import numpy as np
from mpmath import MPContext, mpf

from mpemu import InputError
from mpemu._formula.inputs import exact_array, require_same_index
from mpemu._multiprecision import context
from mpemu._number import FloatOrMpf
from mpemu._types import ArrayLike
from mpemu.analysis._io.output.numbers import compact
from mpemu.analysis._theory.reference.exact import number, numbers
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.sliced import SlicedMatrix

_BITS = (256, 512, 1024, 2048, 4096)
# Two precisions that agree to this, a little above float64's roundoff, end the search.
_AGREE = 1e-14


def structured_condition(
    A: ArrayLike,
    S: ArrayLike,
    b: ArrayLike,
    *,
    alpha: float = 1,
    beta: float = 1,
    gamma: float = 1,
    relative: bool = True,
) -> FloatOrMpf:
    """Return the structured condition number κ_S of the system (AᵀA + S)x = Aᵀb.

    A change of the data is measured by √(α²‖δA‖²_F + β²‖δb‖² + γ²‖δS‖²_F), and one of x by its
    Euclidean norm. With B = AᵀA + S and r = b − Ax, the absolute condition number is √‖M‖, where

        B M Bᵀ = (‖x‖²/γ² + ‖r‖²/α²) I + (1/β² + ‖x‖²/α²) AᵀA − (Aᵀr xᵀ + x rᵀA) / α².

    The relative one is that times the same weighted norm of (A, b, S), over ‖x‖. The inputs are
    taken exactly, and the precision is raised until the result no longer changes.

    Parameters
    ----------
    A : array_like of shape (m, n)
    S : array_like of shape (n, n)
        It need not be symmetric.
    b : array_like of shape (m,)
    alpha, beta, gamma : float
        The positive weights of A, of b and of S. Data with an infinite weight are held fixed, and
        left out of the norm.
    relative : bool
        False gives the absolute condition number.

    Returns
    -------
    float
        Infinite if B is singular or, for the relative number, if x = 0. An mpmath number if it is
        finite but beyond float64.

    References
    ----------
    G. Carrino, *Frugality in second-order optimization: floating-point approximations for
    Newton's method*, master's thesis, University of Bologna, (4.10), (4.11) and Appendix E.
    """
    data = [_finite(A, "A"), _finite(S, "S"), _finite(b, "b")]
    shape, of_S, of_b = (array.shape for array in data)
    if len(shape) != 2 or 0 in shape or of_S != (shape[1],) * 2 or of_b != shape[:1]:
        raise InputError(
            f"A, S and b must have shapes (m, n), (n, n) and (m,), not {shape}, {of_S} and {of_b}"
        )
    require_same_index({"A": A, "b": b})
    weights = [_weight(alpha, "alpha"), _weight(beta, "beta"), _weight(gamma, "gamma")]
    previous = None
    for bits in _BITS:
        value = _condition(context(bits), weights, relative, *data)
        if value is not None and previous is not None and abs(value - previous) <= value * _AGREE:
            return compact(value)
        previous = value
    return math.inf


def _finite(values: ArrayLike, name: str) -> np.ndarray:
    exact, unusable = exact_array(values, name)
    if unusable.any():
        raise InputError(f"{name} has an entry that is not a finite number")
    return exact


def _weight(value: object, name: str) -> float:
    if not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number or infinity, not {value!r:.60}")
    return float(value)


def _condition(
    ctx: MPContext, weights: list[float], relative: bool, *data: np.ndarray
) -> mpf | None:
    """The condition number in one precision, or None if it is infinite as far as that can tell."""
    A, S, b = data
    sliced, S, b = SlicedMatrix(A, ctx.prec), numbers(ctx, S), numbers(ctx, b)
    normal = np.array([sliced.transposed_times(ctx, numbers(ctx, column)) for column in A.T])
    try:
        inverse = np.array(ctx.inverse(ctx.matrix((normal + S).tolist())).tolist())
    except (ZeroDivisionError, TypeError):  # mpmath raises the second for a column of zeros
        return None
    x = inverse @ sliced.transposed_times(ctx, b)
    r = b - sliced.times(ctx, x)
    of_A, of_b, of_S = (number(ctx, weight) ** -2 for weight in weights)
    xx, rr, cross = x @ x, r @ r, np.outer(sliced.transposed_times(ctx, r), x)
    middle = normal * (of_b + xx * of_A) - (cross + cross.T) * of_A
    middle[np.diag_indices(len(x))] += xx * of_S + rr * of_A
    absolute = ctx.sqrt(Hessian(ctx, inverse @ middle @ inverse.T).norm)
    if not relative:
        return absolute
    squares = zip((normal.trace(), b @ b, (S * S).sum()), (of_A, of_b, of_S), strict=True)
    size = ctx.fsum(square / weight for square, weight in squares if weight)
    return absolute * ctx.sqrt(size / xx) if xx else None
