"""Inner, outer and matrix products."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from string import ascii_lowercase, ascii_uppercase

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import implements, implements_each, not_emulated
from mpemu._errors import InputError
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.reductions import round_totals
from mpemu._types import ArrayLike, ShapeLike

_LETTERS = ascii_uppercase + ascii_lowercase


def _shape_error(operation: str, a: np.ndarray, b: np.ndarray) -> InputError:
    return InputError(f"{operation} cannot multiply shapes {a.shape} and {b.shape}")


def as_matrices(
    operation: str, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Return the operands of a @ b with a vector as a row or a column, and the result's shape."""
    if a.ndim == 0 or b.ndim == 0 or a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        raise _shape_error(operation, a, b)
    shape = (*a.shape[-2:-1], *b.shape[1:][-1:])
    if a.ndim > 2 or b.ndim > 2:
        try:
            shape = (*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), *shape)
        except ValueError:
            raise _shape_error(operation, a, b) from None
    return a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b, shape


@implements(np.matmul, np.linalg.matmul)
def _matmul(arithmetic: Arithmetic, x1: ArrayLike, x2: ArrayLike) -> Array:
    a, b = arithmetic._operand(x1, "matmul"), arithmetic._operand(x2, "matmul")
    if a.ndim == 1 and a.shape == b.shape and not arithmetic.matrix_unit:
        return round_totals(arithmetic, arithmetic._accumulator.dot(a, b), ())
    left, right, shape = as_matrices("matmul", a, b)
    return wrap(arithmetic, arithmetic._product(left, right).reshape(shape))


@implements(np.tensordot, np.linalg.tensordot)
def _tensordot(
    arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike, axes: int | Sequence[ShapeLike] = 2
) -> Array:
    a, b = arithmetic._operand(a, "a product"), arithmetic._operand(b, "a product")
    pair = (range(-axes, 0), range(axes)) if isinstance(axes, int | np.integer) else axes
    own, other = (np.atleast_1d(np.array(summed, int)).tolist() for summed in pair)
    count = len(own)
    left, right = np.moveaxis(a, own, range(count)), np.moveaxis(b, other, range(count))
    if left.shape[:count] != right.shape[:count]:
        raise _shape_error("a product", a, b)
    rows, columns = (x.reshape(prod(x.shape[:count]), prod(x.shape[count:])) for x in (left, right))
    product = arithmetic._product(rows.T, columns)
    return wrap(arithmetic, product.reshape(left.shape[count:] + right.shape[count:]))


@implements(np.dot)
def _dot(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    a, b = emulated(arithmetic, a, "dot"), emulated(arithmetic, b, "dot")
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    return a @ b if b.ndim <= 2 else _tensordot(arithmetic, a, b, (-1, -2))


@implements(np.inner)
def _inner(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    a, b = emulated(arithmetic, a, "inner"), emulated(arithmetic, b, "inner")
    return a * b if a.ndim == 0 or b.ndim == 0 else _tensordot(arithmetic, a, b, (-1, -1))


@implements(np.vdot)
def _vdot(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    return emulated(arithmetic, a, "vdot").ravel() @ emulated(arithmetic, b, "vdot").ravel()


@implements(np.vecdot, np.linalg.vecdot)
def _vecdot(arithmetic: Arithmetic, x1: ArrayLike, x2: ArrayLike, *, axis: int = -1) -> Array:
    a, b = (np.moveaxis(emulated(arithmetic, x, "vecdot"), axis, -1) for x in (x1, x2))
    return (a[..., None, :] @ b[..., None])[..., 0, 0]


def _matrix_and_vector(
    ufunc: np.ufunc, arithmetic: Arithmetic, x1: ArrayLike, x2: ArrayLike
) -> Array:
    a, b = (emulated(arithmetic, x, ufunc.__name__) for x in (x1, x2))
    return (a @ b[..., None])[..., 0] if ufunc is np.matvec else (a[..., None, :] @ b)[..., 0, :]


if hasattr(np, "matvec"):  # From NumPy 2.2 on.
    implements_each(np.matvec, np.vecmat)(_matrix_and_vector)


@implements(np.kron)
def _kron(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    a, b = emulated(arithmetic, a, "kron"), emulated(arithmetic, b, "kron")
    own, other = (np.arange(x.size).reshape(x.shape) for x in (a, b))
    left, right = np.kron(own, np.ones_like(other)), np.kron(np.ones_like(own), other)
    return a.ravel()[left] * b.ravel()[right]


@implements(np.cross, np.linalg.cross)
def _cross(
    arithmetic: Arithmetic,
    a: ArrayLike,
    b: ArrayLike,
    axisa: int = -1,
    axisb: int = -1,
    axisc: int = -1,
    axis: int | None = None,
) -> Array:
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis,) * 3
    u = np.moveaxis(emulated(arithmetic, a, "cross"), axisa, -1)
    v = np.moveaxis(emulated(arithmetic, b, "cross"), axisb, -1)
    if not {u.shape[-1], v.shape[-1]} <= {2, 3}:
        raise InputError(
            f"cross needs vectors of length 2 or 3, not shapes {u.shape} and {v.shape}"
        )
    if u.shape[-1] == v.shape[-1] == 2:
        return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
    u, v = (x if x.shape[-1] == 3 else np.insert(x, 2, 0, -1) for x in (u, v))
    after, before = (..., [1, 2, 0]), (..., [2, 0, 1])
    return np.moveaxis(u[after] * v[before] - u[before] * v[after], -1, axisc)


@implements(np.outer, np.linalg.outer)
def _outer(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Array:
    a, b = emulated(arithmetic, a, "outer"), emulated(arithmetic, b, "outer")
    return a.reshape(-1, 1) * b.reshape(-1)


@implements(np.linalg.multi_dot)
def _multi_dot(arithmetic: Arithmetic, arrays: Sequence[Array]) -> Array:
    """From left to right: the order is part of the result, so no cheaper one is looked for."""
    return reduce(lambda a, b: _matmul(arithmetic, a, b), arrays)


def _spelled(arguments: Sequence) -> tuple[str, Sequence[ArrayLike]]:
    """Return the subscripts as a string, and the operands, from either form of einsum's call."""
    if isinstance(arguments[0], str):
        return arguments[0].replace(" ", ""), arguments[1:]
    count = len(arguments) // 2
    lists = [*arguments[1::2], *arguments[2 * count :]]
    words = ["".join("..." if i is ... else _LETTERS[i] for i in indices) for indices in lists]
    return "->".join([",".join(words[:count]), *words[count:]]), arguments[: 2 * count : 2]


def _explicit(subscripts: str, operands: Sequence[np.ndarray]) -> tuple[list[str], str]:
    """Return the indices of each operand and of the result, with letters in place of "..."."""
    inputs, arrow, kept = subscripts.partition("->")
    if not arrow:
        kept = "..." + "".join(c for c in _LETTERS if inputs.count(c) == 1)
    words, spare = inputs.split(","), "".join(c for c in _LETTERS if c not in subscripts)
    counts = [x.ndim - len(word.replace(".", "")) for x, word in zip(operands, words, strict=True)]
    spare = spare[: max(counts)]
    words = [w.replace("...", spare[len(spare) - n :]) for w, n in zip(words, counts, strict=True)]
    return words, kept.replace("...", spare)


@implements(np.einsum)
def _einsum(arithmetic: Arithmetic, *arguments: object, optimize: object = False) -> Array:
    """Multiply from left to right, and sum in C order of the indices as they first appear.

    `optimize` may permit another order, though none is looked for, but it may not dictate one.
    """
    if optimize not in (False, True, "greedy", "optimal"):
        raise not_emulated(f"numpy.einsum with optimize={optimize!r}")
    subscripts, operands = _spelled(arguments)
    stored = [arithmetic._operand(operand, "einsum") for operand in operands]
    # NumPy checks the subscripts, on operands that cost nothing.
    np.einsum(subscripts, *(np.empty((0,) * x.ndim) for x in stored))
    words, kept = _explicit(subscripts, stored)
    summed = "".join(c for c in dict.fromkeys("".join(words)) if c not in kept)
    pairs = zip(stored, words, strict=True)
    *firsts, last = (wrap(arithmetic, _aligned(x, own, summed + kept)) for x, own in pairs)
    factors = [reduce(Array.__mul__, firsts), last] if firsts else [last]
    if not summed:
        return reduce(Array.__mul__, factors)
    shape, count = np.broadcast_shapes(*(x.shape for x in factors)), len(summed)
    whole = (np.broadcast_to(x._stored, shape[:count] + x.shape[count:]) for x in factors)
    terms = [x.reshape(prod(shape[:count]), *x.shape[count:]) for x in whole]
    # A product of matrices would number the random draws in another order.
    if firsts and (arithmetic.matrix_unit or not arithmetic.is_random):
        return wrap(arithmetic, _contracted(arithmetic, *terms))
    accumulator = arithmetic._accumulator
    totals = accumulator.dot(*terms) if firsts else accumulator.sum(*terms)
    return round_totals(arithmetic, totals, shape[count:])


def _contracted(arithmetic: Arithmetic, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Sum a·b over the first axis, as a stack of matrix products. The other axes broadcast."""
    rows = [i for i in range(1, a.ndim) if b.shape[i] == 1]
    columns = [i for i in range(1, a.ndim) if a.shape[i] == 1 and i not in rows]
    stack = [i for i in range(1, a.ndim) if i not in rows + columns]
    order, shape = stack + rows + columns, np.broadcast_shapes(a.shape, b.shape)
    count, height, width = (prod(shape[i] for i in axes) for axes in (stack, rows, columns))
    left = a.transpose(*order, 0).reshape(count, height, len(a))
    right = b.transpose(*order, 0).reshape(count, width, len(b))
    product = arithmetic._product(left, right.mT).reshape([shape[i] for i in order])
    return product.transpose(np.argsort(order))


def _aligned(x: np.ndarray, indices: str, order: str) -> np.ndarray:
    """Return a view with one axis for each index in `order`. Repeated indices take diagonals."""
    present = "".join(c for c in order if c in indices)
    view = np.einsum(f"{indices}->{present}", x) if x.ndim else x
    return np.expand_dims(view, tuple(i for i, c in enumerate(order) if c not in indices))
