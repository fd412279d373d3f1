"""Anything that holds real numbers, rounded once into an engine's storage."""

from collections.abc import Mapping, Set
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from mpemu._array import Array
from mpemu._engine.storage import DOUBLE
from mpemu._errors import InputError, UnsupportedError
from mpemu._exact.inputs import to_exact

if TYPE_CHECKING:
    from mpemu._engine.engine import Engine

_EXACT_IN_FLOAT = 2**53
_MAX_DIMENSIONS = 32
# Python objects are converted this many at a time, to bound the memory in between.
_CHUNK = 2**14


def rounded(engine: "Engine", values: Any, depth: int = 0) -> np.ndarray:
    """Return a new array of `values`, rounded by `engine`."""
    if isinstance(values, float) or (type(values) is int and abs(values) <= _EXACT_IN_FLOAT):
        return engine.from_float(float(values))
    if isinstance(values, Array):
        return engine.receive(values._data, values.arithmetic._storage)
    if isinstance(values, list | tuple | range):
        return _from_sequence(engine, values, depth)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError("a masked array has no value where it is masked; fill or compress it")
    if (
        hasattr(values, "__array__")
        or isinstance(values, memoryview)
        or hasattr(values, "typecode")
    ):
        return _from_ndarray(engine, values, depth)
    if isinstance(values, Mapping | Set):
        raise UnsupportedError(f"cannot make an array of a {type(values).__name__}; pass a list")
    return _from_scalars(engine, [values]).reshape(())


def _from_sequence(engine: "Engine", items: Any, depth: int) -> np.ndarray:
    kinds = set(map(type, items))
    if kinds <= {float, np.float64} or (
        kinds <= {float, int, bool} and not any(abs(x) > _EXACT_IN_FLOAT for x in items)
    ):
        return engine.receive(np.array(items, np.float64), DOUBLE)
    if not any(hasattr(kind, "__len__") and not issubclass(kind, str) for kind in kinds):
        return _from_scalars(engine, items, kinds)
    if depth >= _MAX_DIMENSIONS:
        raise InputError(f"the input is nested more than {_MAX_DIMENSIONS} deep")
    parts = [rounded(engine, item, depth + 1) for item in items]
    for index, part in enumerate(parts):
        if part.shape != parts[0].shape:
            raise InputError(
                f"the input is ragged: item {index} has shape {part.shape}, "
                f"but item 0 has shape {parts[0].shape}"
            )
    return np.stack(parts)


def _from_scalars(engine: "Engine", items: Any, kinds: Set[type] = frozenset()) -> np.ndarray:
    if kinds == {Decimal} and engine.is_native and all(map(Decimal.is_finite, items)):
        # Python rounds a decimal to the nearest float correctly.
        return np.fromiter(map(float, items), np.float64, len(items))
    fmt = engine.policy.format
    out = np.empty(len(items), engine.storage.dtype)
    for start in range(0, len(items), _CHUNK):
        exact = [to_exact(item, fmt) for item in items[start : start + _CHUNK]]
        out[start : start + _CHUNK] = engine.from_exact(exact)
    return out


def _from_ndarray(engine: "Engine", values: Any, depth: int) -> np.ndarray:
    array = _as_ndarray(values)
    dtype = array.dtype
    if dtype.kind == "c" or "complex" in dtype.name:
        raise UnsupportedError(f"complex input ({dtype}) is not emulated: only real numbers")
    if (
        dtype.kind in "iu"
        and array.size
        and max(int(array.max()), -int(array.min())) > _EXACT_IN_FLOAT
    ):
        return _from_scalars(engine, array.ravel().tolist()).reshape(array.shape)
    if dtype.kind not in "OUST" and dtype.names is None and np.can_cast(dtype, np.float64):
        if dtype != np.float64:
            # Widening a signalling NaN raises a flag that means nothing here.
            with np.errstate(invalid="ignore"):
                array = array.astype(np.float64)
        return engine.receive(array, DOUBLE)
    if dtype.kind in "mM" or dtype.names is not None:
        raise UnsupportedError(f"cannot make numbers of the dtype {dtype}")
    items = list(array.astype(str).ravel() if dtype.kind == "S" else array.ravel())
    flat = _from_sequence(engine, items, depth + 1)
    if flat.ndim != 1:
        raise InputError("the input is ragged: an array of objects holds sequences")
    return flat.reshape(array.shape)


def _as_ndarray(values: Any) -> np.ndarray:
    if hasattr(values, "detach") and hasattr(values, "is_floating_point"):
        # A PyTorch tensor. NumPy lacks some of its floating types, and float64 holds them all.
        if values.device.type != "cpu":
            raise InputError(f"the tensor is on {values.device}; move it with .cpu() first")
        values = values.detach()
        return np.asarray(values.double() if values.is_floating_point() else values)
    if hasattr(values, "columns") and len(set(getattr(values, "dtypes", ()))) > 1:
        # A data frame would otherwise merge its integer columns into float64.
        return np.asarray(values.astype(object))
    return np.asarray(values)
