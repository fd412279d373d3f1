"""The condition and the backward error of (AᵀA + S)x = Aᵀb with respect to A, S and b."""

import math
from collections.abc import Callable
from fractions import Fraction
from numbers import Real

import numpy as np
from mpmath import MPContext, libmp, mpf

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
    data = _system(A, S, b)
    weights = [_weight(alpha, "alpha"), _weight(beta, "beta"), _weight(gamma, "gamma")]
    return _settled(lambda ctx: _condition(ctx, weights, relative, *data))


def structured_backward_error(A: ArrayLike, S: ArrayLike, b: ArrayLike, x: ArrayLike) -> FloatOrMpf:
    """Return the relative backward error of x as a solution of (AᵀA + S)x = Aᵀb.

    It is the least √(‖δA‖²_F/‖A‖²_F + ‖δS‖²_F/‖S‖²_F + ‖δb‖²/‖b‖²) that makes x the exact solution,
    to first order in the changes. With r = b − Ax and h = Aᵀr − Sx, that is √(hᵀK⁻¹h), where

        K = (‖A‖²‖r‖² + ‖S‖²‖x‖²) I + (‖b‖² + ‖A‖²‖x‖²) AᵀA − ‖A‖² (Aᵀr xᵀ + x rᵀA).

    Each of A, S and b is measured against its own size, since in one joint norm the largest would
    hide a change of the others. The inputs are taken exactly.

    Parameters
    ----------
    A : array_like of shape (m, n)
    S : array_like of shape (n, n)
        Neither it nor δS need be symmetric. If it is zero it stays so, as do A and b.
    b : array_like of shape (m,)
    x : array_like of shape (n,)

    Returns
    -------
    float
        Zero just if x solves the system. An mpmath number if it is too small for float64. A value
        near 1 says only that x is no solution of any nearby system.

    See Also
    --------
    structured_condition : With the weights 1/‖A‖_F, 1/‖b‖ and 1/‖S‖_F and ``relative=False``, its
        product with the backward error bounds the error in x, to first order.
    """
    data = [*_system(A, S, b), _finite(x, "x")]
    if (shape := data[3].shape) != data[1].shape[:1]:
        raise InputError(f"x must have shape {data[1].shape[:1]} to suit A and S, not {shape}")
    # h cancels to as many digits as x has right, so no fixed precision would do for it.
    exact_A, exact_S, exact_b, exact_x = map(np.frompyfunc(_fraction, 1, 1), data)
    r = exact_b - exact_A @ exact_x
    h = r @ exact_A - exact_S @ exact_x
    return _settled(lambda ctx: _backward_error(ctx, *data, r, h)) if h.any() else 0.0


def _system(A: ArrayLike, S: ArrayLike, b: ArrayLike) -> list[np.ndarray]:
    data = [_finite(A, "A"), _finite(S, "S"), _finite(b, "b")]
    shape, of_S, of_b = (array.shape for array in data)
    if len(shape) != 2 or 0 in shape or of_S != (shape[1],) * 2 or of_b != shape[:1]:
        raise InputError(
            f"A, S and b must have shapes (m, n), (n, n) and (m,), not {shape}, {of_S} and {of_b}"
        )
    require_same_index({"A": A, "b": b})
    return data


def _settled(compute: Callable[[MPContext], mpf | None]) -> FloatOrMpf:
    """Raise the precision until the value no longer changes; infinite if it never settles."""
    previous = None
    for bits in _BITS:
        value = compute(context(bits))
        if value is not None and previous is not None and abs(value - previous) <= value * _AGREE:
            return compact(value)
        previous = value
    return math.inf


def _fraction(value: float | Fraction | mpf) -> Fraction:
    return Fraction(*libmp.to_rational(value._mpf_)) if hasattr(value, "_mpf_") else Fraction(value)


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
    (sliced, normal), S, b = _normal_matrix(ctx, A), numbers(ctx, S), numbers(ctx, b)
    if (inverse := _inverse(ctx, normal + S)) is None:
        return None
    x = inverse @ sliced.transposed_times(ctx, b)
    r = b - sliced.times(ctx, x)
    scales = [number(ctx, weight) ** -2 for weight in weights]
    middle = _gram_matrix(normal, sliced.transposed_times(ctx, r), r, x, *scales)
    absolute = ctx.sqrt(Hessian(ctx, inverse @ middle @ inverse.T).norm)
    if not relative:
        return absolute
    squares = zip((normal.trace(), b @ b, (S * S).sum()), scales, strict=True)
    size = ctx.fsum(square / scale for square, scale in squares if scale)
    return absolute * ctx.sqrt(size / (x @ x)) if x @ x else None


def _backward_error(ctx: MPContext, A: np.ndarray, *rest: np.ndarray) -> mpf | None:
    """√(hᵀK⁻¹h) in one precision, or None if that is too low: K is definite wherever h ≠ 0."""
    sliced, normal = _normal_matrix(ctx, A)
    S, b, x, r, h = (numbers(ctx, part) for part in rest)
    scales = normal.trace(), b @ b, (S * S).sum()
    inverse = _inverse(ctx, _gram_matrix(normal, sliced.transposed_times(ctx, r), r, x, *scales))
    return None if inverse is None else ctx.sqrt(abs(h @ inverse @ h))


def _gram_matrix(
    normal: np.ndarray, Atr: np.ndarray, r: np.ndarray, x: np.ndarray, *scales: mpf
) -> np.ndarray:
    """DDᵀ, where D is the derivative of Aᵀ(b − Ax) − Sx by A, b and S, each over √(its scale)."""
    of_A, of_b, of_S = scales
    cross = np.outer(Atr, x)
    gram = normal * (of_b + x @ x * of_A) - (cross + cross.T) * of_A
    gram[np.diag_indices(len(x))] += x @ x * of_S + r @ r * of_A
    return gram


def _normal_matrix(ctx: MPContext, A: np.ndarray) -> tuple[SlicedMatrix, np.ndarray]:
    sliced = SlicedMatrix(A, ctx.prec)
    return sliced, np.array([sliced.transposed_times(ctx, numbers(ctx, column)) for column in A.T])


def _inverse(ctx: MPContext, matrix: np.ndarray) -> np.ndarray | None:
    try:
        return np.array(ctx.inverse(ctx.matrix(matrix.tolist())).tolist())
    except (ZeroDivisionError, TypeError):  # mpmath raises the second for a column of zeros
        return None
