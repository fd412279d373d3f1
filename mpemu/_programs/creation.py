"""NumPy's functions that make arrays, for which every floating dtype means the format."""

import sys
from collections import deque
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from mpemu._array import Array
from mpemu._dtype import dtype_kind
from mpemu._errors import UnsupportedError
from mpemu._programs.foreign import call_foreign, check_stored, holds_floats
from mpemu._programs.objects import contents
from mpemu._programs.standard import REPLACEMENTS, real, replaces
from mpemu._programs.values import (
    EMULATED,
    Call,
    Value,
    Values,
    is_complex,
    is_inexact,
    leaves,
    mapped,
)


def _cast(run: Values, values: Value, dtype: Value, copy: bool | None = True) -> Value:
    """Return `values` as an array of the kind of `dtype`, or of their own if that is None."""
    values = list(values) if isinstance(values, deque) else values
    if dtype is None or dtype_kind(dtype) != "O":
        values = contents(run, values)
    is_unused = type(values) is np.ndarray and not run.mirrors.holds(values)
    if not (copy and is_unused) or run.arithmetic.is_random:
        values = run.number(values)
    kind = _kind(values) if dtype is None else dtype_kind(dtype)
    if kind == "O":
        return as_objects(run, values) if is_inexact(values) else np.array(values, dtype, copy=copy)
    if kind not in "fc":
        values = run.number(values)
        if isinstance(values, EMULATED) and kind in "iub":
            return values.astype(dtype)
        if kind == "V":
            check_stored(run, values)
        plain = np.array(mapped(run.exported, values), dtype, copy=copy or None)
        return run.array(plain) if is_inexact(plain) else plain
    if is_complex(values) and kind == "f":
        return run.array(values.real)
    is_ready = isinstance(values, EMULATED) and values.ndim and is_complex(values) == (kind == "c")
    return values if is_ready and not copy else run.array(values, as_complex=kind == "c")


def as_objects(run: Values, values: Value) -> np.ndarray:
    """Return an array of objects. The elements of an emulated array stay emulated in it."""
    if not isinstance(values := run.number(values), EMULATED):
        return np.asarray(values, object)
    return np.fromiter(values.reshape(-1), object, values.size).reshape(values.shape)


def _kind(values: Value) -> str:
    """Return "f" or "c" for floats, "O" for other objects, and "?" where NumPy is to decide."""
    if is_inexact(values):
        return "c" if is_complex(values) else "f"
    items = list(leaves(values))
    others = [x for x in {type(x): x for x in items}.values() if not _is_numeric(x)]
    if others:
        return (
            "O" if not any(isinstance(x, str) for x in others) and not _is_buffer(values) else "?"
        )
    return "?" if not any(map(holds_floats, items)) else "c" if any(map(is_complex, items)) else "f"


def _is_buffer(value: Value) -> bool:
    return isinstance(value, memoryview) or hasattr(value, "typecode")


def _is_numeric(value: Value) -> bool:
    return isinstance(value, int | float | complex | range) or hasattr(type(value), "__array__")


@replaces(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray)
@replaces(np.asarray_chkfinite)
def _array(
    function: Call,
    run: Values,
    /,
    object: Value = None,
    dtype: Value = None,
    *rest: Value,
    **options: Value,
) -> Value:
    values = options.pop("a", object)
    result = _cast(run, values, dtype, options.get("copy", function is np.array or None))
    if not isinstance(result, EMULATED):
        return function(
            result, dtype, *rest, **options | ({"copy": None} if function is np.array else {})
        )
    least = int(function in (np.ascontiguousarray, np.asfortranarray))
    missing = options.get("ndmin", least) - result.ndim
    return result[(None,) * missing] if missing > 0 else result


@replaces(np.astype)
def _astype(
    function: Call, run: Values, x: Value, dtype: Value, *rest: Value, copy: bool = True, **_: Value
) -> Value:
    return _cast(run, x, dtype or float, copy or None)


@replaces(np.float16, np.float32, np.float64, np.longdouble, np.complex64, np.complex128)
def _scalar_type(function: Call, run: Values, x: Value = 0) -> Value:
    return real(run, x) if isinstance(x, str) else _cast(run, x, function)


@replaces(np.zeros, np.empty)
def _zeros(
    function: Call, run: Values, shape: Value, dtype: Value = None, *rest: Value, **options: Value
) -> Value:
    """What `np.empty` finds in memory would count as overflow, so it gives zeros too."""
    if dtype_kind(dtype) == "f":
        return run.make(lambda arithmetic: arithmetic.zeros(shape))
    plain = (np.zeros if dtype_kind(dtype) == "c" else function)(shape, run.exported(dtype))
    return run.array(plain) if is_inexact(plain) else plain


@replaces(np.full)
def _full(
    function: Call, run: Values, shape: Value, fill_value: Value, dtype: Value = None, **_: Value
) -> Value:
    return np.broadcast_to(_cast(run, fill_value, dtype), shape).copy()


@replaces(np.full_like, np.zeros_like, np.ones_like, np.empty_like)
def _like(function: Call, run: Values, a: Value, /, *rest: Value, **options: Value) -> Value:
    if function is not np.full_like:
        rest = (int(function is np.ones_like), *rest)
    options = dict(zip(("fill_value", "dtype"), rest, strict=False)) | options
    a, dtype, shape = _cast(run, a, None, None), options.get("dtype"), options.get("shape")
    shape, dtype = a.shape if shape is None else shape, a.dtype if dtype is None else dtype
    return _full(np.full, run, shape, options["fill_value"], dtype)


@replaces(np.fromiter)
def _fromiter(function: Call, run: Values, iter: Value, dtype: Value, count: int = -1) -> Value:
    steps = range(count if count >= 0 else sys.maxsize)
    return _cast(run, [x for _, x in zip(steps, run.operand(iter), strict=False)], dtype)


@replaces(np.fromfunction)
def _fromfunction(
    _: Call,
    run: Values,
    /,
    function: Call,
    shape: Value,
    *,
    dtype: Value = float,
    **keywords: Value,
) -> Value:
    return run.callee(function)(*_cast(run, np.indices(shape), dtype), **keywords)


@replaces(np.arange)
def _arange(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    """Literals count as they were written, so that the length is that of the plain program."""
    plain = function(*map(run.exported, arguments), **mapped(run.exported, keywords))
    if not is_inexact(plain):
        return plain
    given = dict(zip(("start", "stop", "step"), arguments, strict=False)) | keywords
    start = given.get("start", 0) if given.get("stop") is not None else 0
    ends = [run.original(x) for x in (start, 1 if given.get("step") is None else given["step"])]
    if any(isinstance(x, EMULATED) and not isinstance(x, Array) for x in ends):
        return real(run, start) + run.array(np.arange(len(plain))) * real(run, ends[1])
    first, step = (
        Fraction(*getattr(x, "as_integer_ratio", lambda x=x: (int(x), 1))()) for x in ends
    )
    if first.denominator == step.denominator == 1 and abs(plain).max(initial=0) < 2**53:
        return run.array(int(first) + np.arange(len(plain)) * int(step))
    return run.array([first + k * step for k in range(len(plain))])


@replaces(np.apply_along_axis)
def _apply_along_axis(
    function: Call, run: Values, func1d: Call, axis: int, arr: Value, *rest: Value, **named: Value
) -> Value:
    rows = np.moveaxis(_cast(run, arr, None, None), axis, -1)
    call, outer = run.callee(func1d), rows.shape[:-1]
    results = _cast(run, [call(rows[index], *rest, **named) for index in np.ndindex(outer)], None)
    inner = range(results.ndim - 1)
    results = results.reshape(outer + results.shape[1:])
    return np.moveaxis(
        results, [len(outer) + k for k in inner], [axis % rows.ndim + k for k in inner]
    )


def call_vectorized(
    vectorized: np.vectorize, run: Values, /, *given: Value, **named: Value
) -> Value:
    if vectorized.signature or vectorized.excluded:
        return call_foreign(run, vectorized, given, named)
    arrays = [_cast(run, x, None, None) for x in (*given, *named.values())]
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    call, results = run.callee(vectorized.pyfunc), []
    for items in zip(*(np.broadcast_to(x, shape).reshape(-1) for x in arrays), strict=True):
        results.append(
            call(*items[: len(given)], **dict(zip(named, items[len(given) :], strict=True)))
        )
    is_tuple = bool(results) and isinstance(results[0], tuple)
    columns = list(zip(*results, strict=True)) if is_tuple else [results]
    dtypes = vectorized.otypes or [None] * len(columns)
    outputs = tuple(
        _cast(run, list(x), t).reshape(shape) for x, t in zip(columns, dtypes, strict=True)
    )
    return outputs if is_tuple else outputs[0]


@replaces(np.ndenumerate)
def _ndenumerate(function: Call, run: Values, arr: Value) -> Value:
    array = _cast(run, arr, None, None)
    return ((index, array[index]) for index in np.ndindex(array.shape))


class _Iterator:
    """Stands in for `np.nditer`, which goes through the positions of the elements."""

    def __init__(self, array: Value, *rest: Value, **options: Value) -> None:
        self._array = array
        self._positions = np.nditer(np.arange(array.size).reshape(array.shape), *rest, **options)

    def _element(self, position: np.ndarray) -> Value:
        return self._array[(*np.unravel_index(int(position), self._array.shape), ...)]

    def __getattr__(self, name: str) -> Value:
        return self[0] if name == "value" else getattr(self._positions, name)

    def __getitem__(self, operand: int) -> Value:
        return self._element(self._positions[operand])

    def __setitem__(self, operand: int, new: Value) -> None:
        self[operand][...] = new

    def __iter__(self) -> Iterator[Value]:
        return map(self._element, self._positions)

    def __next__(self) -> Value:
        return self._element(next(self._positions))

    def __enter__(self) -> "_Iterator":
        return self

    def __exit__(self, *error: object) -> None:
        self._positions.close()


@replaces(np.nditer)
def _nditer(function: Call, run: Values, op: Value, *rest: Value, **options: Value) -> Value:
    is_simple = len(rest) < 3 and options.keys() <= {"flags", "op_flags", "order"}
    words = set(leaves((rest, options)))
    if is_simple and "external_loop" not in words and isinstance(x := run.number(op), EMULATED):
        return _Iterator(x, *rest, **options)
    if words & {"readwrite", "writeonly"} and any(map(is_inexact, leaves(op))):
        raise UnsupportedError("numpy.nditer writes to one emulated array, an element at a time")
    return call_foreign(run, function, (op, *rest), options)


replaces(np.array2string, np.array_str, np.array_repr)(
    lambda function, run, *given, **named: function(
        *mapped(run.exported, run.current(given)), **named
    )
)
REPLACEMENTS[np.isscalar] = lambda run, x: not x.ndim if isinstance(x, EMULATED) else np.isscalar(x)


@replaces(np.fft.fftfreq, np.fft.rfftfreq)
def _frequencies(function: Call, run: Values, n: int, d: Value = 1) -> Value:
    counts = np.rint(function(n) * n).astype(int)
    return run.binary("truediv", counts, run.binary("mul", n, d))


@replaces(
    np.dtype, np.isdtype, np.issubdtype, np.result_type, np.promote_types, np.can_cast, np.iinfo
)
@replaces(np.vectorize, np.errstate, np.ndindex)
def _on_dtypes(function: Call, run: Values, /, *given: Value, **named: Value) -> Value:
    return function(*map(run.exported, given), **named)


class Indexer:
    """Stands in for ``np.mgrid``, ``np.ogrid``, ``np.r_`` or ``np.c_``."""

    def __init__(self, run: Values, original: Value) -> None:
        self.run, self.original = run, original

    def _range(self, part: slice) -> Value:
        start = 0 if part.start is None else part.start
        if is_complex(part.step):
            count = int(abs(self.run.exported(part.step)))
            return self.run.callee(np.linspace)(start, part.stop, count)
        return _arange(np.arange, self.run, start, part.stop, 1 if part.step is None else part.step)

    def __getitem__(self, key: Value) -> Value:
        run, parts = self.run, key if isinstance(key, tuple) else (key,)
        if isinstance(parts[0], str):
            return call_foreign(run, self.original.__getitem__, (key,), {})
        arrays = [self._range(x) if isinstance(x, slice) else _cast(run, x, None) for x in parts]
        if any(map(is_inexact, arrays)):
            arrays = [x if is_inexact(x) else run.array(x) for x in arrays]
        if self.original is np.r_:
            return np.concatenate([np.atleast_1d(x) for x in arrays])
        if self.original is np.c_:
            return np.concatenate([x if x.ndim > 1 else x.reshape(-1, 1) for x in arrays], -1)
        if not isinstance(key, tuple):
            return arrays[0]
        grids = np.meshgrid(*arrays, indexing="ij", sparse=self.original is np.ogrid)
        return grids if self.original is np.ogrid else np.stack(grids)
