"""Anything that holds real numbers, rounded once into an engine's storage."""

import operator
from collections import deque
from collections.abc import Mapping, Sequence, Set
from decimal import Decimal
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from mpemu._engine.storage import DOUBLE, QUAD, UNBOUNDED, Quad, Stored
from mpemu._errors import InputError, UnsupportedError
from mpemu._exact.inputs import to_exact
from mpemu._rounding import Policy
from mpemu._subnormals import flushes, require_no_subnormals

if TYPE_CHECKING:
    from mpemu._engine.engine import Engine

_EXACT_IN_FLOAT = 2**53
_MAX_DIMENSIONS = 32
# What needs a copy on its way in is converted this many at a time, to bound the memory.
_CHUNK = 2**14
# For fewer decimals than this, loading the kernels would take longer than they save.
_WORTH_DIVIDING = 4096


def rounded(engine: "Engine", values: Any, depth: int = 0) -> np.ndarray:
    """Return a new array of `values`, rounded by `engine`."""
    if isinstance(values, float) or (type(values) is int and abs(values) <= _EXACT_IN_FLOAT):
        return engine.from_float(float(values))
    # The commonest input skips the checks below, which cost much once an array has run the
    # interpreter's own code out of the cache.
    if type(values) is np.ndarray and values.dtype is DOUBLE.dtype and values.flags.c_contiguous:
        return engine.receive(values, DOUBLE)
    if isinstance(values, Stored):
        return engine.receive(values._stored, values.arithmetic._storage)
    if isinstance(values, list | tuple | range | deque):
        return _from_sequence(engine, values, depth)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError("a masked array has no value where it is masked; fill or compress it")
    is_array = hasattr(values, "__array__") or hasattr(values, "typecode")
    if is_array or isinstance(values, memoryview):
        return _from_ndarray(engine, values, depth)
    if isinstance(values, Mapping | Set):
        raise UnsupportedError(f"cannot make an array of a {type(values).__name__}; pass a list")
    return _from_scalars(engine, [values]).reshape(())


def _from_sequence(engine: "Engine", items: Sequence[Any], depth: int) -> np.ndarray:
    kinds = set(map(type, items))
    if kinds <= {float, np.float64} or (
        kinds <= {float, int, bool} and not any(abs(x) > _EXACT_IN_FLOAT for x in items)
    ):
        return engine.receive(np.array(items, np.float64), DOUBLE)
    if not any(hasattr(kind, "__len__") and not issubclass(kind, str) for kind in kinds):
        return _from_scalars(engine, list(items), kinds)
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


def _from_scalars(engine: "Engine", items: list[Any], kinds: Set[type] = frozenset()) -> np.ndarray:
    if flushes():
        engine.require_subnormals()
        for item in items:
            if isinstance(item, float | np.floating):
                require_no_subnormals(np.array(item))
    if kinds == {Decimal} and engine.is_native and all(map(Decimal.is_finite, items)):
        # Python rounds a decimal to the nearest float correctly.
        return np.fromiter(map(float, items), np.float64, len(items))
    fmt = engine.policy.format
    out = np.empty(len(items), engine.storage.dtype)
    for start in range(0, len(items), _CHUNK):
        chunk = items[start : start + _CHUNK]
        part = _by_division(engine, chunk) if kinds == {Decimal} else None
        if part is None:
            part = engine.from_exact([to_exact(item, fmt) for item in chunk])
        out[start : start + _CHUNK] = part
    return out


def _by_division(engine: "Engine", items: list[Decimal]) -> np.ndarray | None:
    """Round many decimals as quotients of integers that binary128 holds, if they all are."""
    from mpemu._engine.engine import engine_for, move

    if len(items) < _WORTH_DIVIDING or engine.storage is UNBOUNDED:
        return None
    if not all(map(Decimal.is_finite, items)) or max(map(abs, map(Decimal.adjusted, items))) > 32:
        return None
    integers = list(chain.from_iterable(map(Decimal.as_integer_ratio, items)))
    if max(map(int.bit_length, integers)) > 106:
        return None
    high = list(map(float, integers))
    low = np.array(list(map(operator.sub, integers, map(int, high))), np.float64)
    parts = (move(part, DOUBLE, QUAD) for part in (np.array(high), low))
    whole = engine_for(Policy(Quad.widest), None, QUAD).apply("add", *parts)
    tops = QUAD.with_sign(whole[::2], np.fromiter(map(Decimal.is_signed, items), bool))
    return move(engine.on(QUAD).apply("divide", tops, whole[1::2]), QUAD, engine.storage)


def _from_ndarray(engine: "Engine", values: object, depth: int) -> np.ndarray:
    array = as_ndarray(values)
    dtype = array.dtype
    if dtype.kind == "c" or "complex" in dtype.name:
        raise UnsupportedError(f"complex input ({dtype}) cannot be used here: only real numbers")
    has_integers = dtype.kind in "iu" and array.size
    if has_integers and max(int(array.max()), -int(array.min())) > _EXACT_IN_FLOAT:
        return _from_scalars(engine, array.ravel().tolist()).reshape(array.shape)
    if dtype.kind not in "OUST" and dtype.names is None and np.can_cast(dtype, np.float64):
        if dtype == np.float64 and (array.flags.c_contiguous or array.size <= _CHUNK):
            return engine.receive(array, DOUBLE)
        is_plain = dtype == np.float32 and array.flags.c_contiguous
        direct = engine.receive_float32(array) if is_plain else None
        return _in_chunks(engine, array) if direct is None else direct
    if dtype.kind in "mM" or dtype.names is not None:
        raise UnsupportedError(f"cannot make numbers of the dtype {dtype}")
    items = list(array.astype(str).ravel() if dtype.kind == "S" else array.ravel())
    flat = _from_sequence(engine, items, depth + 1)
    if flat.ndim != 1:
        raise InputError("the input is ragged: an array of objects holds sequences")
    return flat.reshape(array.shape)


# Widening a signalling NaN raises a flag that means nothing here.
@np.errstate(invalid="ignore")
def _in_chunks(engine: "Engine", array: np.ndarray) -> np.ndarray:
    """Round an array that is not contiguous float64, without making a whole copy that is."""
    if array.size <= _CHUNK:
        return engine.receive(array.astype(np.float64), DOUBLE)
    out, start = np.empty(array.size, engine.storage.dtype), 0
    flags = ["external_loop", "buffered"]
    for chunk in np.nditer(array, flags, op_dtypes=[DOUBLE.dtype], order="C", buffersize=_CHUNK):
        out[start : start + chunk.size] = engine.receive(chunk, DOUBLE)
        start += chunk.size
    return out.reshape(array.shape)


def as_ndarray(values: Any) -> np.ndarray:
    """Return another library's array as NumPy's, with every value as it was."""
    if hasattr(values, "detach") and hasattr(values, "is_floating_point"):
        # A PyTorch tensor. NumPy lacks some of its floating types, and float64 holds them all.
        if values.device.type != "cpu":
            raise InputError(f"the tensor is on {values.device}; move it with .cpu() first")
        if values.is_floating_point() and values.itemsize < 8 and flushes():
            require_no_subnormals(values.float().numpy(force=True))
        return (values.double() if values.is_floating_point() else values).numpy(force=True)
    if hasattr(values, "isna") and hasattr(values, "to_numpy"):
        # pandas would move integers to float64 beside a missing value or a column of another type.
        dtypes = set(values.dtypes) if hasattr(values, "columns") else {values.dtype}
        if len(dtypes) > 1 or not all(isinstance(dtype, np.dtype) for dtype in dtypes):
            return values.astype(object).to_numpy(na_value=np.nan)
    array = np.asarray(values)
    if flushes():
        require_no_subnormals(array)
    return array
