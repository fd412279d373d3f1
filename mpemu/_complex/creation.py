"""Casts and new arrays whose values or dtype are complex."""

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._complex.array import ComplexArray, ComplexDType, as_complex, split
from mpemu._dispatch import Function, call_function, handler, implements_complex
from mpemu._dtype import DType, arithmetic_for, dtype_kind
from mpemu._errors import UnsupportedError
from mpemu._numpy.creation import CONVERTERS
from mpemu._types import ShapeLike


def _of_parts(own: Arithmetic, dtype: DTypeLike) -> Arithmetic:
    """Return the arithmetic that a complex `dtype` asks for. Python's `complex` names no width."""
    if dtype is None or dtype is complex or (isinstance(dtype, str) and dtype == "complex"):
        return own
    return arithmetic_for(own, dtype if isinstance(dtype, DType) else np.finfo(dtype).dtype)


def _cast(
    function: Function,
    arithmetic: Arithmetic,
    a: object,
    dtype: DTypeLike = None,
    *more: object,
    **options: object,
) -> ComplexArray | np.ndarray:
    if dtype is not None and (kind := dtype_kind(dtype)) != "c":
        if kind == "f":
            raise UnsupportedError("complex values cannot be cast to a real dtype; take .real")
        return np.array(as_complex(arithmetic, a), dtype)
    target = DType(_of_parts(arithmetic, dtype))
    parts = (call_function(arithmetic, function, (x, target, *more), options) for x in split(a))
    return ComplexArray(*parts)


for _function in (
    *(np.array, np.asarray, np.asanyarray),
    *(np.ascontiguousarray, np.asfortranarray, np.astype),
):
    implements_complex(_function)(partial(_cast, _function))
CONVERTERS["c"] = partial(_cast, np.array)


def _like(
    function: Function,
    arithmetic: Arithmetic,
    a: ComplexArray,
    dtype: DTypeLike = None,
    *more: object,
    **options: object,
) -> Array | ComplexArray:
    dtype = ComplexDType(arithmetic) if dtype is None else dtype
    return call_function(arithmetic, function, (split(a)[0], dtype, *more), options)


for _function in (np.zeros_like, np.ones_like, np.empty_like):
    implements_complex(_function)(partial(_like, _function))


@implements_complex(np.full)
def _full(
    arithmetic: Arithmetic, shape: ShapeLike, fill_value: object, dtype: DTypeLike = None
) -> ComplexArray:
    return handler(np.full)(arithmetic, shape, fill_value, complex if dtype is None else dtype)


@implements_complex(np.full_like)
def _full_like(
    arithmetic: Arithmetic,
    a: ComplexArray,
    fill_value: object,
    dtype: DTypeLike = None,
    *,
    shape: ShapeLike | None = None,
) -> ComplexArray:
    dtype = a.dtype if dtype is None else dtype
    return _full(arithmetic, a.shape if shape is None else shape, fill_value, dtype)


@implements_complex(np.result_type)
def _result_type(arithmetic: Arithmetic, *operands: object) -> ComplexDType:
    return ComplexDType(arithmetic)
