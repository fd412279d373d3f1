"""Choosing elements by conditions and indices, writing them, and applying the user's functions."""

from collections.abc import Callable, Sequence

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Function, implements, implements_each, require_emulated, store
from mpemu._errors import InputError
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike, Index, ShapeLike


@implements(np.where, rounds=False)
def _where(
    arithmetic: Arithmetic, condition: ArrayLike, *choices: ArrayLike
) -> Array | tuple[np.ndarray, ...]:
    if not choices:
        return np.nonzero(condition)
    stored = [arithmetic._operand(choice, "where") for choice in choices]
    return wrap(arithmetic, np.where(np.asarray(condition, bool), *stored))


@implements(np.select, rounds=False)
def _select(
    arithmetic: Arithmetic,
    condlist: Sequence[np.ndarray],
    choicelist: Sequence[ArrayLike],
    default: ArrayLike = 0,
) -> Array:
    *choices, other = (arithmetic._operand(x, "select") for x in (*choicelist, default))
    return wrap(arithmetic, np.select(condlist, choices, other))


@implements(np.choose, rounds=False)
def _choose(
    arithmetic: Arithmetic, a: Index, choices: Sequence[ArrayLike], *, mode: str = "raise"
) -> Array:
    stored = [arithmetic._operand(x, "choose") for x in choices]
    return wrap(
        arithmetic, np.asarray(np.choose(np.asarray(a), stored, mode=mode), stored[0].dtype)
    )


@implements(np.compress, np.extract, rounds=False)
def _compress(
    arithmetic: Arithmetic, condition: ArrayLike, a: ArrayLike, axis: int | None = None
) -> Array:
    return emulated(arithmetic, a, "compress").take(np.flatnonzero(condition), axis)


@implements(np.copyto, rounds=False)
def _copyto(arithmetic: Arithmetic, dst: Array, src: ArrayLike, *, where: ArrayLike = True) -> None:
    store(_where(arithmetic, where, src, dst), dst)


def _stored_pair(arithmetic: Arithmetic, target: Array, values: ArrayLike) -> list[np.ndarray]:
    require_emulated(arithmetic.zeros(0), target)
    return [arithmetic._operand(x, "assignment") for x in (target, values)]


@implements_each(np.put, np.put_along_axis, np.putmask, np.place, rounds=False)
def _put(
    function: Function,
    arithmetic: Arithmetic,
    a: Array,
    key: Index,
    values: ArrayLike,
    *arguments: object,
    **options: object,
) -> None:
    target, stored = _stored_pair(arithmetic, a, values)
    function(target, np.asarray(key), stored, *arguments, **options)


@implements(np.fill_diagonal, rounds=False)
def _fill_diagonal(arithmetic: Arithmetic, a: Array, val: ArrayLike, wrap: bool = False) -> None:
    np.fill_diagonal(*_stored_pair(arithmetic, a, val), wrap)


@implements(np.piecewise)
def _piecewise(
    arithmetic: Arithmetic,
    x: ArrayLike,
    condlist: ArrayLike,
    funclist: Sequence[Callable[..., ArrayLike] | ArrayLike],
    *arguments: object,
    **options: object,
) -> Array:
    x, masks = emulated(arithmetic, x, "piecewise"), np.asarray(condlist, bool)
    masks = masks if masks.ndim > x.ndim else masks[None]
    if len(funclist) - len(masks) not in (0, 1):
        raise InputError(f"{len(masks)} conditions do not fit {len(funclist)} functions")
    result = np.zeros_like(x)
    for mask, piece in zip([*masks, ~masks.any(0)], funclist, strict=False):
        if mask.any():
            result[mask] = piece(x[mask], *arguments, **options) if callable(piece) else piece
    return result


@implements(np.apply_along_axis)
def _apply_along_axis(
    arithmetic: Arithmetic,
    func1d: Callable[..., ArrayLike],
    axis: int,
    arr: ArrayLike,
    *arguments: object,
    **options: object,
) -> Array | np.ndarray:
    lanes = np.moveaxis(emulated(arithmetic, arr, "apply_along_axis"), axis, -1)
    results = [func1d(lanes[i], *arguments, **options) for i in np.ndindex(lanes.shape[:-1])]
    joined = _stacked(results)
    joined, count = joined.reshape(lanes.shape[:-1] + joined.shape[1:]), joined.ndim - 1
    return np.moveaxis(joined, range(-count, 0), np.arange(count) + axis % lanes.ndim)


def _stacked(parts: object) -> np.ndarray:
    """Join nested lists into an array that is emulated if any of their items is."""
    return np.stack(list(map(_stacked, parts))) if isinstance(parts, list | tuple) else parts


@implements(np.apply_over_axes)
def _apply_over_axes(
    arithmetic: Arithmetic, func: Callable[[Array, int], Array], a: ArrayLike, axes: ShapeLike
) -> Array:
    a = emulated(arithmetic, a, "apply_over_axes")
    for axis in np.atleast_1d(axes) % a.ndim:
        result = func(a, int(axis))
        a = result if result.ndim == a.ndim else np.expand_dims(result, axis)
    return a
