"""Linear systems, determinants and norms of complex matrices."""

from collections.abc import Callable
from math import prod

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._complex.array import ComplexArray, as_complex, operand
from mpemu._dispatch import Function, Handler, implements_complex
from mpemu._errors import InputError
from mpemu._types import Axis
from mpemu.linalg._operands import LinAlgError, also_implements


def also_implements_complex(function: Function) -> Callable[[Handler], Handler]:
    """Like `also_implements`, for a function that takes complex arrays too."""

    def register(public: Handler) -> Handler:
        implements_complex(function)(lambda _, *given, **options: public(*given, **options))
        return also_implements(function)(public)

    return register


def _order(operation: str, a: Array | ComplexArray) -> int:
    if a.ndim < 2 or a.shape[-2] != a.shape[-1]:
        raise LinAlgError(f"{operation} needs a square matrix, not an array of shape {a.shape}")
    return a.shape[-1]


def _as_real(a: ComplexArray) -> Array:
    """Return the matrix that does to [x; y] what `a` does to x + iy."""
    return np.block([[a.real, -a.imag], [a.imag, a.real]])


@implements_complex(np.linalg.solve)
def _solve(arithmetic: Arithmetic, a: object, b: object) -> ComplexArray:
    m, z = operand(arithmetic, a), as_complex(arithmetic, b)
    n, columns = _order("solve", m), z[:, None] if z.ndim == 1 else z
    if columns.shape[-2:-1] != (n,):
        raise InputError(f"solve needs {n} rows on the right, not shape {z.shape}")
    if isinstance(m, Array):
        parts = np.split(np.linalg.solve(m, np.concatenate(columns._parts, -1)), 2, -1)
    else:
        parts = np.split(np.linalg.solve(_as_real(m), np.concatenate(columns._parts, -2)), 2, -2)
    x = ComplexArray(*parts)
    return x[..., 0] if z.ndim == 1 else x


@implements_complex(np.linalg.inv)
def _inv(arithmetic: Arithmetic, a: ComplexArray) -> ComplexArray:
    return _solve(arithmetic, a, np.eye(_order("inv", a)))


@implements_complex(np.linalg.matrix_power)
def _matrix_power(arithmetic: Arithmetic, a: ComplexArray, n: int) -> ComplexArray:
    order = _order("matrix_power", a)
    return ComplexArray(*np.split(np.linalg.matrix_power(_as_real(a), n)[..., :order], 2, -2))


@implements_complex(np.linalg.det)
def _det(arithmetic: Arithmetic, a: ComplexArray) -> ComplexArray:
    """The product of the pivots, with partial pivoting. The real form would give only |det|²."""
    n = _order("det", a)
    work = a.reshape(prod(a.shape[:-2]), n, n).copy()
    each, result = np.arange(len(work)), np.ones_like(work, shape=len(work))
    for k in range(n):
        best = k + np.argmax(abs(work[:, k:, k]), 1)
        work[each, best], work[:, k] = work[:, k].copy(), work[each, best]
        pivot = work[:, k, k]
        result = np.where(best == k, result, -result) * pivot
        multipliers = work[:, k + 1 :, k] / np.where(pivot == 0, 1, pivot)[:, None]
        work[:, k + 1 :, k + 1 :] -= multipliers[..., None] * work[:, None, k, k + 1 :]
    return result.reshape(a.shape[:-2])


@implements_complex(np.linalg.norm)
def _norm(
    arithmetic: Arithmetic,
    x: ComplexArray,
    ord: float | str | None = None,
    axis: Axis = None,
    keepdims: bool = False,
) -> Array:
    """The 2-norm of all the parts, a norm of the singular values, or that of the magnitudes."""
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    if ord is None or (len(axes), ord) in ((1, 2), (2, "fro")):
        parts = np.stack(x._parts, -1)
        result = np.linalg.vector_norm(parts, axis=(*axes, x.ndim), keepdims=keepdims)
        return result[..., 0] if keepdims else result
    if len(axes) == 2 and ord in (2, -2, "nuc"):
        return singular_value_norm(x, ord, axes, keepdims)
    return np.linalg.norm(abs(x), ord, axis, keepdims)


@implements_complex(np.linalg.vector_norm)
def _vector_norm(arithmetic: Arithmetic, x: ComplexArray, **options: object) -> Array:
    return np.linalg.vector_norm(abs(x), **options)


@implements_complex(np.linalg.matrix_norm)
def _matrix_norm(
    arithmetic: Arithmetic, x: ComplexArray, *, keepdims: bool = False, ord: float | str = "fro"
) -> Array:
    return _norm(arithmetic, x, ord, (-2, -1), keepdims)


def singular_value_norm(
    x: Array | ComplexArray, ord: float | str, axes: tuple[int, ...], keepdims: bool
) -> Array:
    """Return the largest singular value for 2, the least for -2, or their sum for "nuc"."""
    values = np.linalg.svdvals(np.moveaxis(x, axes, (-2, -1)))
    if ord == "nuc":
        result = values.sum(-1)
    else:
        result = values.max(-1, initial=0) if ord == 2 else values.min(-1)
    return np.expand_dims(result, axes) if keepdims else result
