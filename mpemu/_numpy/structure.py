"""Functions that only move elements about, and so can run on the stored form itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import HANDLERS, implements, store
from mpemu._errors import UnsupportedError

_REARRANGE = (
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis),
    *(np.squeeze, np.expand_dims, np.broadcast_to, np.flip, np.fliplr, np.flipud, np.roll),
    *(np.rot90, np.tile, np.repeat, np.take_along_axis, np.delete, np.diagonal, np.copy),
    *(
        np.split,
        np.array_split,
        np.hsplit,
        np.vsplit,
        np.linalg.diagonal,
        np.linalg.matrix_transpose,
    ),
)
_FILL_WITH_ZEROS = (np.diag, np.diagflat, np.triu, np.tril)
_JOIN = (np.vstack, np.hstack, np.dstack, np.column_stack)
_EACH = (np.atleast_1d, np.atleast_2d, np.atleast_3d, np.meshgrid)


def _wrapped(arithmetic: Arithmetic, result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(_wrapped(arithmetic, part) for part in result)
    return wrap(arithmetic, np.asarray(result, arithmetic._storage.dtype))


def _run(arithmetic: Arithmetic, function: Any, *arguments: Any, **options: Any) -> Any:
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


def _rearrange(function: Any) -> Callable[..., Any]:
    def handler(arithmetic: Arithmetic, a: Any, *arguments: Any, **options: Any) -> Any:
        data = arithmetic._operand(a, function.__name__)
        return _run(arithmetic, function, data, *arguments, **options)

    return handler


def _fill_with_zeros(function: Any) -> Callable[..., Array]:
    def handler(arithmetic: Arithmetic, a: Array, k: int = 0) -> Array:
        # NumPy's own zero is not a stored zero in every storage, so it arranges positions.
        places = function(np.arange(1, a.size + 1).reshape(a.shape), k)
        values = np.concatenate([arithmetic._storage.zeros(1), a._stored.ravel()])
        return wrap(arithmetic, values[places])

    return handler


def _join(function: Any) -> Callable[..., Array]:
    def handler(arithmetic: Arithmetic, arrays: Any, *arguments: Any, **options: Any) -> Array:
        parts = [arithmetic._operand(part, function.__name__) for part in arrays]
        return _run(arithmetic, function, parts, *arguments, **options)

    return handler


def _each(function: Any) -> Callable[..., Any]:
    def handler(arithmetic: Arithmetic, *arrays: Any, **options: Any) -> Any:
        parts = [arithmetic._operand(part, function.__name__) for part in arrays]
        return _run(arithmetic, function, *parts, **options)

    return handler


HANDLERS |= {f: _rearrange(f) for f in _REARRANGE}
HANDLERS |= {f: _fill_with_zeros(f) for f in _FILL_WITH_ZEROS}
HANDLERS |= {f: _join(f) for f in _JOIN}
HANDLERS |= {f: _each(f) for f in _EACH}
HANDLERS[np.shape] = lambda arithmetic, a: a.shape
HANDLERS[np.ndim] = lambda arithmetic, a: a.ndim
HANDLERS[np.size] = lambda arithmetic, a, axis=None: np.size(a._stored, axis)
HANDLERS[np.iscomplexobj] = lambda arithmetic, x: False
HANDLERS[np.isrealobj] = lambda arithmetic, x: True


def _join_along(function: Any) -> Callable[..., Array]:
    # Here and in take, naming the arguments keeps an `out` given by position from reaching NumPy.
    return lambda arithmetic, arrays, axis=0: _join(function)(arithmetic, arrays, axis)


HANDLERS |= {f: _join_along(f) for f in (np.concatenate, np.stack)}


@implements(np.take)
def _take(
    arithmetic: Arithmetic, a: Any, indices: Any, axis: Any = None, *, mode: str = "raise"
) -> Array:
    return _rearrange(np.take)(arithmetic, a, indices, axis, mode=mode)


@implements(np.broadcast_arrays)
def _broadcast_arrays(arithmetic: Arithmetic, *arrays: Any) -> tuple[Array, ...]:
    parts = [arithmetic._operand(part, "broadcast_arrays") for part in arrays]
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    return tuple(wrap(arithmetic, np.broadcast_to(part, shape)) for part in parts)


@implements(np.block)
def _block(arithmetic: Arithmetic, arrays: Any) -> Array:
    def stored(part: Any) -> Any:
        return (
            list(map(stored, part))
            if isinstance(part, list)
            else arithmetic._operand(part, "block")
        )

    return wrap(arithmetic, np.block(stored(arrays)))


@implements(np.append)
def _append(arithmetic: Arithmetic, arr: Any, values: Any, axis: int | None = None) -> Array:
    return HANDLERS[np.concatenate](arithmetic, (arr, values), axis)


@implements(np.insert)
def _insert(
    arithmetic: Arithmetic, arr: Any, obj: Any, values: Any, axis: int | None = None
) -> Array:
    data, extra = arithmetic._operand(arr, "insert"), arithmetic._operand(values, "insert")
    return _run(arithmetic, np.insert, data, obj, extra, axis)


@implements(np.where)
def _where(arithmetic: Arithmetic, condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(condition)
    stored = [arithmetic._operand(choice, "where") for choice in choices]
    return wrap(arithmetic, np.where(np.asarray(condition, bool), *stored))


@implements(np.pad)
def _pad(
    arithmetic: Arithmetic,
    array: Array,
    pad_width: Any,
    mode: str = "constant",
    *,
    constant_values: Any = 0,
) -> Array:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise UnsupportedError(f"numpy.pad is not emulated with the mode {mode!r}")
    fill = arithmetic._operand(constant_values, "pad")
    options: Any = {"constant_values": array.size + np.arange(fill.size).reshape(fill.shape)}
    places = np.arange(array.size).reshape(array.shape)
    places = np.pad(places, pad_width, mode, **(options if mode == "constant" else {}))
    return wrap(arithmetic, np.concatenate([array._stored.ravel(), fill.ravel()])[places])


@implements(np.copyto)
def _copyto(arithmetic: Arithmetic, dst: Any, src: Any, *, where: Any = True) -> None:
    store(_where(arithmetic, where, src, dst), dst)


@implements(np.fill_diagonal)
def _fill_diagonal(arithmetic: Arithmetic, a: Array, val: Any) -> None:
    np.fill_diagonal(a._stored, arithmetic._operand(val, "fill_diagonal"))


def _overlap(function: Any) -> Callable[..., bool]:
    return lambda _, *pair: function(*(x._stored if isinstance(x, Array) else x for x in pair))


HANDLERS |= {f: _overlap(f) for f in (np.may_share_memory, np.shares_memory)}
