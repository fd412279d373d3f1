"""Emulated numbers as NumPy's and Python's own, rounded once."""

from typing import Any

import numpy as np

from mpemu._arithmetic import get_arithmetic
from mpemu._array import Array
from mpemu._engine.storage import DOUBLE
from mpemu._errors import UnsupportedError
from mpemu._events import uncounted
from mpemu._exact.operations import convert
from mpemu._number import Exact


def nearest_float(x: Exact) -> float:
    return convert(get_arithmetic("fp64")._engine.exact_rule(), x, 0).to_float()


def to_ndarray(array: Array, dtype: Any) -> np.ndarray:
    dtype = np.dtype(np.float64 if dtype is None else dtype)
    if dtype == np.float64 and array.arithmetic._storage is DOUBLE:
        return array._stored.copy()
    if dtype.kind == "O":
        return np.array(array.to_mpmath(), object)
    if dtype.kind == "b":
        return np.asarray(~array.arithmetic._storage.iszero(array._stored))
    if dtype.kind in "iu":
        return np.array([int(x) for x in array.ravel()], dtype).reshape(array.shape)
    if "float" not in dtype.name:
        raise UnsupportedError(f"an emulated array cannot be converted to {dtype}")
    with uncounted():
        nearest = get_arithmetic(dtype).array(array)
    if nearest.arithmetic._storage is DOUBLE:
        return nearest._stored.astype(dtype, copy=False)
    values = [_long_double(x) for x in nearest.arithmetic._storage.unpack(nearest._stored)]
    return np.array(values, dtype).reshape(array.shape)


def _long_double(x: Exact) -> np.longdouble:
    if x.man == 0:
        return np.longdouble(x.to_float())
    x = x.reduced()
    man = np.longdouble(0)
    for shift in (96, 64, 32, 0):
        man = man * 2**32 + (x.man >> shift) % 2**32
    return np.ldexp(-man if x.negative else man, x.exp)
