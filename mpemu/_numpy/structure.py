"""Functions that only move elements about, and so can run on the stored form itself."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements, implements_each, store
from mpemu._errors import UnsupportedError
from mpemu._types import ArrayLike, Axis, Index, ShapeLike

_REARRANGE = (
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis),
    *(np.squeeze, np.expand_dims, np.broadcast_to, np.flip, np.fliplr, np.flipud, np.roll),
    *(np.rot90, np.tile, np.repeat, np.take_along_axis, np.delete, np.diagonal, np.copy),
    *(np.split, np.array_split, np.hsplit, np.vsplit),
    *(np.linalg.diagonal, np.linalg.matrix_transpose),
)


def _wrapped(arithmetic: Arithmetic, result: object) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(_wrapped(arithmetic, part) for part in result)
    return wrap(arithmetic, np.asarray(result, arithmetic._storage.dtype))


def _run(arithmetic: Arithmetic, function: Function, *arguments: object, **options: object) -> Any:
    if options.get("dtype") is not None:
        raise UnsupportedError(
            f"numpy.{function.__name__} cannot change an emulated array's dtype; cast it with "
            f"arithmetic.array(x)"
        )
    if any(isinstance(value, Array) for value in (*arguments, *options.values())):
        raise UnsupportedError(
            f"numpy.{function.__name__} takes plain integers as indices and counts"
        )
    return _wrapped(arithmetic, function(*arguments, **options))


@implements_each(*_REARRANGE, rounds=False)
def _rearrange(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, *arguments: object, **options: object
) -> Any:
    data = arithmetic._operand(a, function.__name__)
    return _run(arithmetic, function, data, *arguments, **options)


@implements_each(np.diag, np.diagflat, np.triu, np.tril, rounds=False)
def _fill_with_zeros(
    function: Callable[..., np.ndarray], arithmetic: Arithmetic, a: Array, k: int = 0
) -> Array:
    # NumPy's own zero is not a stored zero in every storage, so it arranges positions.
    indices = function(np.arange(1, a.size + 1).reshape(a.shape), k)
    values = np.concatenate([arithmetic._storage.zeros(1), a._stored.ravel()])
    return wrap(arithmetic, values[indices])


@implements_each(np.vstack, np.hstack, np.dstack, np.column_stack, rounds=False)
def _join(
    function: Function, arithmetic: Arithmetic, arrays: Sequence[ArrayLike], **options: object
) -> Array:
    parts = [arithmetic._operand(part, function.__name__) for part in arrays]
    return _run(arithmetic, function, parts, **options)


@implements_each(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.meshgrid, rounds=False)
def _each(
    function: Function, arithmetic: Arithmetic, *arrays: ArrayLike, **options: object
) -> object:
    parts = [arithmetic._operand(part, function.__name__) for part in arrays]
    return _run(arithmetic, function, *parts, **options)


implements(np.shape, rounds=False)(lambda arithmetic, a: a.shape)
implements(np.ndim, rounds=False)(lambda arithmetic, a: a.ndim)
implements(np.size, rounds=False)(lambda arithmetic, a, axis=None: np.size(a._stored, axis))
implements(np.iscomplexobj, rounds=False)(lambda arithmetic, x: False)
implements(np.isrealobj, rounds=False)(lambda arithmetic, x: True)


@implements_each(np.concatenate, np.stack, rounds=False)
def _join_along(
    function: Function, arithmetic: Arithmetic, arrays: Sequence[ArrayLike], axis: int | None = 0
) -> Array:
    # Here and in take, naming the arguments keeps an `out` given by position from reaching NumPy.
    return _join(function, arithmetic, arrays, axis=axis)


@implements(np.take, rounds=False)
def _take(
    arithmetic: Arithmetic, a: ArrayLike, indices: Index, axis: Axis = None, *, mode: str = "raise"
) -> Array:
    return _rearrange(np.take, arithmetic, a, indices, axis, mode=mode)


@implements(np.broadcast_arrays, rounds=False)
def _broadcast_arrays(arithmetic: Arithmetic, *arrays: ArrayLike) -> tuple[Array, ...]:
    parts = [arithmetic._operand(part, "broadcast_arrays") for part in arrays]
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    return tuple(wrap(arithmetic, np.broadcast_to(part, shape)) for part in parts)


@implements(np.block, rounds=False)
def _block(arithmetic: Arithmetic, arrays: ArrayLike) -> Array:
    def stored(part: ArrayLike) -> object:
        if isinstance(part, list):
            return list(map(stored, part))
        return arithmetic._operand(part, "block")

    return wrap(arithmetic, np.block(stored(arrays)))


@implements(np.append, rounds=False)
def _append(
    arithmetic: Arithmetic, arr: ArrayLike, values: ArrayLike, axis: int | None = None
) -> Array:
    return _join(np.concatenate, arithmetic, (arr, values), axis=axis)


@implements(np.insert, rounds=False)
def _insert(
    arithmetic: Arithmetic, arr: ArrayLike, obj: Index, values: ArrayLike, axis: Axis = None
) -> Array:
    data, extra = arithmetic._operand(arr, "insert"), arithmetic._operand(values, "insert")
    return _run(arithmetic, np.insert, data, obj, extra, axis)


@implements(np.where, rounds=False)
def _where(
    arithmetic: Arithmetic, condition: ArrayLike, *choices: ArrayLike
) -> Array | tuple[np.ndarray, ...]:
    if not choices:
        return np.nonzero(condition)
    stored = [arithmetic._operand(choice, "where") for choice in choices]
    return wrap(arithmetic, np.where(np.asarray(condition, bool), *stored))


@implements(np.pad, rounds=False)
def _pad(
    arithmetic: Arithmetic,
    array: Array,
    pad_width: np.ndarray | ShapeLike,
    mode: str = "constant",
    *,
    constant_values: ArrayLike = 0,
) -> Array:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise UnsupportedError(f"numpy.pad is not emulated with the mode {mode!r}")
    fill = arithmetic._operand(constant_values, "pad")
    options = {"constant_values": array.size + np.arange(fill.size).reshape(fill.shape)}
    indices = np.arange(array.size).reshape(array.shape)
    indices = np.pad(indices, pad_width, mode, **(options if mode == "constant" else {}))
    return wrap(arithmetic, np.concatenate([array._stored.ravel(), fill.ravel()])[indices])


@implements(np.copyto, rounds=False)
def _copyto(arithmetic: Arithmetic, dst: Array, src: ArrayLike, *, where: ArrayLike = True) -> None:
    store(_where(arithmetic, where, src, dst), dst)


@implements(np.fill_diagonal, rounds=False)
def _fill_diagonal(arithmetic: Arithmetic, a: Array, val: ArrayLike) -> None:
    np.fill_diagonal(a._stored, arithmetic._operand(val, "fill_diagonal"))


@implements_each(np.may_share_memory, np.shares_memory, rounds=False)
def _overlap(function: Function, arithmetic: Arithmetic, *pair: object) -> object:
    return function(*(x._stored if isinstance(x, Array) else x for x in pair))
