"""Emulated numbers as NumPy's and Python's own, rounded once."""

import numpy as np
from numpy.typing import DTypeLike

from mpemu._engine.grid import whole_part
from mpemu._engine.storage import DOUBLE, Double, Stored, storage_for
from mpemu._errors import UnsupportedError
from mpemu._events import uncounted
from mpemu._exact.operations import convert
from mpemu._format_names import get_format
from mpemu._number import Exact
from mpemu._rounding import Policy, load_rule
from mpemu._subnormals import flush_error, flushes

_FP64 = Policy(Double.widest)
_TO_FLOAT = load_rule(_FP64.words(0), _FP64.limits(), False)


def nearest_float(x: Exact) -> float:
    rounded = convert(_TO_FLOAT, x, 0)
    value = rounded.to_float()
    if not value and not rounded.is_zero:
        raise flush_error("the conversion to float")
    return value


def to_ndarray(array: Stored, dtype: DTypeLike) -> np.ndarray:
    dtype = np.dtype(np.float64 if dtype is None else dtype)
    data, source = array._stored, array.arithmetic._storage
    if dtype == np.float64 and source is DOUBLE:
        return data.copy()
    if dtype.kind == "O":
        return np.fromiter(map(Exact.to_mpf, source.unpack(data)), object).reshape(data.shape)
    if dtype.kind == "b":
        return np.asarray(~source.iszero(data))
    if dtype.kind in "iu":
        whole = [whole_part("trunc", x).as_integer_ratio()[0] for x in source.unpack(data)]
        return np.array(whole, dtype).reshape(data.shape)
    if dtype.kind == "c":
        return to_ndarray(array, np.finfo(dtype).dtype).astype(dtype)
    if "float" not in dtype.name:
        raise UnsupportedError(f"an emulated array cannot be converted to {dtype}")
    fmt = get_format(dtype)
    target = storage_for(fmt)
    if fmt != array.arithmetic.format:
        from mpemu._engine.engine import engine_for

        with uncounted():
            data = engine_for(Policy(fmt), None, target).receive(data, source)
    if target is DOUBLE:
        result = data.astype(dtype, order="C", copy=data is array._stored)
        if flushes() and np.count_nonzero(result == 0) != np.count_nonzero(data == 0):
            raise flush_error(f"the conversion to {dtype}")
        return result
    return np.array([_long_double(x) for x in target.unpack(data)], dtype).reshape(data.shape)


def _long_double(x: Exact) -> np.longdouble:
    if x.man == 0:
        return np.longdouble(x.to_float())
    x = x.reduced()
    man = np.longdouble(0)
    for shift in (96, 64, 32, 0):
        man = man * 2**32 + (x.man >> shift) % 2**32
    return np.ldexp(-man if x.negative else man, x.exp)
