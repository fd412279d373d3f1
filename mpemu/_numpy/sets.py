"""Searches and sets. NumPy does the work, on float64 numbers that are in the same order."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import Function, implements, implements_each
from mpemu._engine.storage import DOUBLE
from mpemu._numpy.elementwise import emulated
from mpemu._numpy.ordering import comparand
from mpemu._types import ArrayLike, Index


def _ranks(arithmetic: Arithmetic, *operands: ArrayLike) -> list[np.ndarray]:
    """Return float64 arrays whose elements compare as those of the operands do."""
    storage, parts = arithmetic._storage, [comparand(arithmetic, x) for x in operands]
    if storage is DOUBLE:
        return parts
    joined = np.concatenate(parts, None)
    ranks, numbers = np.full(len(joined), np.nan), ~storage.isnan(joined)
    ranks[numbers] = np.unique(storage.keys(joined[numbers]), return_inverse=True)[1]
    pieces = np.split(ranks, np.cumsum([part.size for part in parts[:-1]], dtype=int))
    return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]


@implements_each(np.isin, np.digitize, np.array_equiv, rounds=False)
def _on_two(
    function: Function,
    arithmetic: Arithmetic,
    a: ArrayLike,
    b: ArrayLike,
    *arguments: object,
    **options: object,
) -> object:
    return function(*_ranks(arithmetic, a, b), *arguments, **options)


@implements_each(np.nanargmax, np.nanargmin, np.lexsort, rounds=False)
def _on_one(
    function: Function, arithmetic: Arithmetic, a: ArrayLike, *arguments: object, **options: object
) -> object:
    return function(*_ranks(arithmetic, a), *arguments, **options)


@implements(np.searchsorted, rounds=False)
def _searchsorted(
    arithmetic: Arithmetic, a: ArrayLike, v: ArrayLike, side: str = "left", sorter: Index = None
) -> np.ndarray:
    keys = (arithmetic._storage.keys(comparand(arithmetic, x)) for x in (a, v))
    return np.searchsorted(*keys, side, sorter)


@implements(np.unique, rounds=False)
def _unique(
    arithmetic: Arithmetic,
    ar: ArrayLike,
    return_index: bool = False,
    return_inverse: bool = False,
    return_counts: bool = False,
    axis: int | None = None,
    *,
    equal_nan: bool = True,
    sorted: bool = True,
) -> Array | tuple[Array | np.ndarray, ...]:
    """The values are sorted, which ``sorted=False`` allows too."""
    ar = emulated(arithmetic, ar, "unique")
    _, first, *more = np.unique(
        *_ranks(arithmetic, ar), True, True, True, axis, equal_nan=equal_nan
    )
    extras = list(compress((first, *more), (return_index, return_inverse, return_counts)))
    return (ar.take(first, axis), *extras) if extras else ar.take(first, axis)


@implements_each(np.unique_all, np.unique_counts, np.unique_inverse, rounds=False)
def _unique_record(function: Function, arithmetic: Arithmetic, x: ArrayLike) -> tuple:
    record = function(*_ranks(arithmetic, x))
    return record._replace(values=_unique(arithmetic, x, equal_nan=False))  # type: ignore[attr-defined]


implements(np.unique_values, rounds=False)(
    lambda arithmetic, x: _unique(arithmetic, x, equal_nan=False)
)


@implements_each(np.union1d, np.intersect1d, np.setdiff1d, np.setxor1d, rounds=False)
def _set_operation(
    function: Callable[..., np.ndarray],
    arithmetic: Arithmetic,
    ar1: ArrayLike,
    ar2: ArrayLike,
    *arguments: object,
    **options: object,
) -> Array | tuple[Array | np.ndarray, ...]:
    pair = [emulated(arithmetic, x, function.__name__) for x in (ar1, ar2)]
    ranks = _ranks(arithmetic, *pair)
    result = function(*ranks, *arguments, **options)
    chosen, *indices = result if isinstance(result, tuple) else [result]
    known, first = np.unique(np.concatenate(ranks, None), return_index=True)
    values = np.concatenate(pair, None)[first[np.searchsorted(known, chosen)]]
    return (values, *indices) if indices else values
