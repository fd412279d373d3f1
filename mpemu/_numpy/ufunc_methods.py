"""The methods of ufuncs. Each applies its operation from left to right, rounding every step."""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import Options, call_function, handler, implements, require_emulated
from mpemu._errors import InputError
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.reductions import merged_axes, reduction_terms
from mpemu._types import ArrayLike, Axis, Index, OptionalArray

_REDUCTIONS = {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
    np.fmax: np.nanmax,
    np.fmin: np.nanmin,
    np.logical_and: np.all,
    np.logical_or: np.any,
}
_RUNNING = {np.add: np.cumsum, np.multiply: np.cumprod}


@implements(np.ufunc.reduce)
def _reduce(
    arithmetic: Arithmetic,
    ufunc: np.ufunc,
    array: ArrayLike,
    axis: Axis = 0,
    *,
    keepdims: bool = False,
    initial: OptionalArray = None,
    where: ArrayLike = True,
) -> Array:
    if function := _REDUCTIONS.get(ufunc):
        options: Options = {"keepdims": keepdims, "where": where}
        options |= {} if initial is None else {"initial": initial}
        return call_function(arithmetic, function, (array, axis), options)
    array = emulated(arithmetic, array, ufunc.__name__)
    terms, shape = reduction_terms(arithmetic, array, axis, keepdims)
    rows = list(wrap(arithmetic, terms))
    if initial is None and (where is not True or not rows or ufunc is np.hypot):
        initial = ufunc.identity
        if initial is None:
            raise InputError(f"{ufunc.__name__} has no identity, so this reduction needs initial=")
    total = rows.pop(0).copy() if initial is None else arithmetic.full(terms.shape[1:], initial)
    if where is True:
        return reduce(ufunc, rows, total).reshape(shape)
    masks = merged_axes(np.broadcast_to(where, array.shape), axis, keepdims)[0]
    for row, mask in zip(rows, masks, strict=True):
        ufunc(total, row, out=total, where=mask)
    return total.reshape(shape)


@implements(np.ufunc.accumulate)
def _accumulate(arithmetic: Arithmetic, ufunc: np.ufunc, array: ArrayLike, axis: int = 0) -> Array:
    array = emulated(arithmetic, array, ufunc.__name__)
    if function := _RUNNING.get(ufunc):
        return function(array, axis)
    rows = np.moveaxis(array, axis, 0)
    if ufunc in (np.maximum, np.minimum, np.fmax, np.fmin):
        # These never round, so runs that double in length give what single steps would.
        rows = rows.copy()
        for step in 2 ** np.arange(len(rows).bit_length()):
            rows[step:] = ufunc(rows[:-step], rows[step:])
        return np.moveaxis(rows, 0, axis)
    return np.stack(list(accumulate(rows, ufunc)), axis) if len(rows) else array.copy()


@implements(np.ufunc.reduceat)
def _reduceat(
    arithmetic: Arithmetic, ufunc: np.ufunc, array: ArrayLike, indices: Sequence[int], axis: int = 0
) -> Array:
    rows = np.moveaxis(emulated(arithmetic, array, ufunc.__name__), axis, 0)
    starts = np.asarray(indices).astype(np.intp, casting="same_kind" if len(indices) else "unsafe")
    if ((starts < 0) | (starts >= len(rows))).any():
        raise IndexError(f"the indices of reduceat must be from 0 to {len(rows) - 1}")
    lengths, result = np.maximum(np.diff(starts, append=len(rows)), 1), rows[starts]
    # All runs of one length are reduced at once.
    for length in np.unique(lengths):
        chosen = lengths == length
        result[chosen] = ufunc.reduce(rows[np.arange(length)[:, None] + starts[chosen]])
    return np.moveaxis(result, 0, axis)


@implements(np.ufunc.at)
def _at(
    arithmetic: Arithmetic, ufunc: np.ufunc, a: Array, indices: Index, *operands: ArrayLike
) -> None:
    """Take the first occurrence of every index at once, then every second one, and so on."""
    run = handler(ufunc)
    require_emulated(arithmetic.zeros(0), a)
    a = np.atleast_1d(a)
    chosen = [np.broadcast_to(axis, a.shape)[indices] for axis in np.indices(a.shape, sparse=True)]
    values = [emulated(arithmetic, x, ufunc.__name__) for x in operands]
    values = [np.broadcast_to(x, chosen[0].shape).flatten() for x in values]
    places = np.ravel(np.ravel_multi_index(chosen, a.shape))
    order = np.argsort(places, kind="stable")
    occurrence = np.empty_like(order)
    occurrence[order] = np.arange(len(order)) - np.searchsorted(places[order], places[order])
    ends = np.cumsum(np.bincount(occurrence))
    for turn in np.split(np.argsort(occurrence, kind="stable"), ends[:-1]):
        key = np.unravel_index(places[turn], a.shape)
        a[key] = run(arithmetic, a[key], *(x[turn] for x in values))
