"""Functions that only move elements about, and so can run on the stored form itself."""

from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements, implements_each, not_emulated
from mpemu._dtype import DType, dtype_kind
from mpemu._errors import InputError, UnsupportedError
from mpemu._types import ArrayLike, Axis, Index, ShapeLike

#: The functions that only move the elements of their first argument.
REARRANGE = (
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis),
    *(np.squeeze, np.expand_dims, np.broadcast_to, np.flip, np.fliplr, np.flipud, np.roll),
    *(np.rot90, np.tile, np.repeat, np.take_along_axis, np.delete, np.diagonal, np.copy),
    *(np.split, np.array_split, np.hsplit, np.vsplit, np.dsplit, np.rollaxis, sliding_window_view),
    *([np.unstack] if hasattr(np, "unstack") else []),  # From NumPy 2.1 on.
    *(np.linalg.diagonal, np.linalg.matrix_transpose),
)


def _wrapped(arithmetic: Arithmetic, result: object) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(_wrapped(arithmetic, part) for part in result)
    return wrap(arithmetic, np.asarray(result, arithmetic._storage.dtype))


def _run(arithmetic: Arithmetic, function: Function, *arguments: object, **options: object) -> Any:
    if any(isinstance(value, Array) for value in (*arguments, *options.values())):
        raise UnsupportedError(
            f"numpy.{function.__name__} takes plain integers as indices and counts"
        )
    return _wrapped(arithmetic, function(*arguments, **options))


@implements_each(*REARRANGE, rounds=False)
def _rearrange(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, *arguments: object, **options: object
) -> Any:
    data = arithmetic._operand(a, function.__name__)
    return _run(arithmetic, function, data, *arguments, **options)


@implements_each(np.diag, np.diagflat, np.triu, np.tril, np.resize, rounds=False)
def _fill_with_zeros(
    function: Callable[..., np.ndarray], arithmetic: Arithmetic, a: ArrayLike, k: ShapeLike = 0
) -> Array:
    data = arithmetic._operand(a, function.__name__)
    if function is np.diag and data.ndim == 2:
        return wrap(arithmetic, data.diagonal(k).copy())
    # NumPy's own zero is not a stored zero in every storage, so it arranges positions.
    indices = function(np.arange(1, data.size + 1).reshape(data.shape), k)
    values = np.concatenate([arithmetic._storage.zeros(1), data.ravel()])
    return wrap(arithmetic, values)[indices]


@implements(np.trim_zeros, rounds=False)
def _trim_zeros(arithmetic: Arithmetic, filt: ArrayLike, trim: str = "fb") -> Array:
    x = wrap(arithmetic, arithmetic._operand(filt, "trim_zeros"))
    if x.ndim != 1:
        raise not_emulated(f"numpy.trim_zeros of {x.ndim} dimensions")
    kept = len(np.trim_zeros(x != 0, trim))
    start = int(np.argmax(x != 0)) if kept and "f" in trim.lower() else 0
    return x[start : start + kept]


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


@implements_each(np.shape, np.ndim, np.size, np.isreal, np.iscomplex, rounds=False)
@implements_each(np.isrealobj, np.iscomplexobj, np.diag_indices_from, rounds=False)
@implements_each(np.tril_indices_from, np.triu_indices_from, rounds=False)
def _of_shape(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, *arguments: object, **options: object
) -> object:
    """These ask only for the shape of a real array."""
    shape = a.shape if isinstance(a, Array) else np.shape(a)
    return function(np.broadcast_to(0.0, shape), *arguments, **options)


@implements(np.result_type, rounds=False)
def _result_type(arithmetic: Arithmetic, *operands: object) -> DType:
    """Plain real operands are rounded into the format, so they never widen it."""
    for x in operands:
        kind = dtype_kind(type(x) if isinstance(x, Number) else getattr(x, "dtype", x))
        if kind not in "biuf":
            raise not_emulated(f"numpy.result_type with {x!r}")
        if isinstance(x, Array | DType):
            arithmetic._operand(x.arithmetic.array(()), "result_type")
    return DType(arithmetic)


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


@implements(np.pad, rounds=False)
def _pad(
    arithmetic: Arithmetic,
    array: ArrayLike,
    pad_width: np.ndarray | ShapeLike,
    mode: str = "constant",
    *,
    constant_values: ArrayLike = 0,
    reflect_type: str = "even",
) -> Array:
    if mode not in ("constant", "empty", "edge", "reflect", "symmetric", "wrap"):
        raise not_emulated(f"numpy.pad with the mode {mode!r}")
    if reflect_type != "even":
        raise not_emulated(f"numpy.pad with reflect_type={reflect_type!r}")
    data, fill = arithmetic._operand(array, "pad"), arithmetic._operand(constant_values, "pad")
    mode = "constant" if mode == "empty" else mode
    if mode != "constant" and not arithmetic._storage.iszero(fill).all():
        raise InputError(f"the mode {mode!r} of pad takes no constant_values")
    options = {"constant_values": data.size + np.arange(fill.size).reshape(fill.shape)}
    indices = np.arange(data.size).reshape(data.shape)
    indices = np.pad(indices, pad_width, mode, **(options if mode == "constant" else {}))
    return wrap(arithmetic, np.concatenate([data.ravel(), fill.ravel()]))[indices]


@implements_each(np.may_share_memory, np.shares_memory, rounds=False)
def _overlap(
    function: Function, arithmetic: Arithmetic, *arguments: object, **options: object
) -> object:
    return function(*(x._stored if isinstance(x, Array) else x for x in arguments), **options)
