"""NumPy's .npy and .npz files. Pickled objects are refused, since loading them runs code."""

import io
import math
from collections import Counter
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mpemu._errors import InputError
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.names import distinct_names, listed
from mpemu.analysis._io.reading.source import open_archive
from mpemu.analysis._io.reading.table import TEXT, Notation, Table


def read_npy(data: bytes, decimal: str | None) -> Table:
    """Read a vector, a matrix (as columns ``c1``, ``c2``, ...) or an array of records."""
    array = _load(io.BytesIO(data))
    if array.ndim not in (1, 2):
        raise InputError(f"the array has shape {array.shape}; a table needs one or two dimensions")
    return _table({"c" if array.ndim == 2 else "c1": array}, decimal, ())


def read_npz(data: bytes, decimal: str | None) -> Table:
    """Read each vector as a column of its name, and a matrix ``X`` as ``X1``, ``X2``, ...

    Arrays of another length than most have, such as settings saved beside the data, are left out.
    """
    archive = open_archive(data)
    arrays = {}
    for name in archive.namelist():
        try:
            stream = archive.open(name)
        except Exception as error:  # zipfile raises five kinds of error here.
            raise InputError(f"not a readable .npz file: {str(error)[:200]}") from error
        arrays[name.removesuffix(".npy")] = _load(stream)
    lengths = Counter(len(array) for array in arrays.values() if array.ndim in (1, 2))
    length = max(lengths, key=lambda length: (lengths[length], length), default=0)
    kept = {name: a for name, a in arrays.items() if a.ndim in (1, 2) and len(a) == length}
    others = [name for name in arrays if name not in kept]
    notes = (f"not of {length:,} rows, so skipped: {listed(others)}",) if others else ()
    return _table(kept, decimal, notes)


def _load(stream: IO[bytes]) -> np.ndarray:
    """Load one array, once its header shows that it is safe and within the limits."""
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                "the file holds pickled Python objects, which are never loaded; save arrays of "
                "numbers or strings instead"
            )
        limits.check_shape(math.prod(max(extent, 1) for extent in shape), 1)
        limits.check_bytes(math.prod(shape) * dtype.itemsize, "the array")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # NumPy passes on whatever its parser or the archive raised.
        raise InputError(f"not a readable NumPy array: {str(error)[:200]}") from error


def _table(arrays: dict[str, np.ndarray], decimal: str | None, notes: tuple[str, ...]) -> Table:
    names: list[str] = []
    columns: list[np.ndarray] = []
    for name, array in arrays.items():
        fields = array.dtype.names
        for field, part in [(f, array[f]) for f in fields] if fields else [(name, array)]:
            if part.ndim > 2 or part.dtype.kind == "V":
                raise InputError(f"{field!r} is nested too deeply to be a column")
            width = part.shape[1] if part.ndim == 2 else 1
            limits.check_shape(len(part), len(columns) + width)
            single = width == 1 and field != "c"
            names += [field] if single else [f"{field}{index + 1}" for index in range(width)]
            columns += map(_exact, part.T if part.ndim == 2 else [part])
    if not columns or not len(columns[0]):
        raise InputError("there are no rows of data")
    cells = dict(zip(distinct_names(names), columns, strict=True))
    return Table(
        _notes=notes,
        _cells=cells,
        _row_numbers=np.arange(1, len(columns[0]) + 1),
        _notation=Notation(decimal),
        _target="y" if "y" in cells else None,
    )


def _exact(column: np.ndarray) -> np.ndarray:
    """Numbers in a float type that holds them exactly; anything else as text."""
    kind = column.dtype.kind
    if kind == "f":
        with np.errstate(invalid="ignore"):
            return column.astype(np.promote_types(column.dtype, np.float64))
    if kind in "biu" and max(-int(column.min(initial=0)), int(column.max(initial=0))) <= 2**53:
        return column.astype(np.float64)
    try:
        texts = [
            (item.decode("utf-8", "replace") if kind == "S" else str(item)).strip()
            for item in column
        ]
        return np.array(texts, dtype=TEXT)
    except (ValueError, OverflowError, SystemError) as error:
        raise InputError(f"a column of type {column.dtype} holds invalid values") from error
