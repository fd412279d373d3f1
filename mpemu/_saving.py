"""Arrays on disk and in pickles, with every bit and their arithmetic.

A saved array is an ``.npz`` archive without pickles. Its member ``header`` is UTF-8 JSON with
``kind``, ``version``, ``shape``, ``arithmetic`` (the settings) and ``stream`` (the state of the
generator). Its member ``values`` holds one row of little-endian bytes for each element, in C order:

- 8 bytes of IEEE binary64, if that holds the format;
- otherwise 16 bytes of IEEE binary128, if that does;
- otherwise one byte (the sign, plus 2 for infinity or 4 for NaN), a signed exponent e in 8 bytes,
  and an integer m in ⌈t/8⌉ bytes, for the magnitude m·2^e.

Version 2 adds the setting ``matrix_unit``: a built-in name, or a list of `MatrixUnit` fields. An
array without a unit is written as version 1, which every release reads.

A pickle holds version 1, the shape and values, beside the pickled arithmetic.
"""

import json
import os
from dataclasses import asdict
from typing import IO, Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._atomic import replacing
from mpemu._engine.storage import UNBOUNDED
from mpemu._engine.units import MatrixUnit
from mpemu._errors import InputError, whole_number
from mpemu._events import uncounted
from mpemu._format import Format
from mpemu._number import NOT_A_NUMBER, Exact
from mpemu._numpy.elementwise import arithmetic_of
from mpemu._stream import Stream

KIND = "mpemu array"
VERSION, _UNIT_VERSION = 1, 2


def save(file: str | os.PathLike[str] | IO[bytes], array: Array) -> None:
    """Write an emulated array to a binary file, or atomically to a path, adding no suffix."""
    arithmetic = arithmetic_of("save", array)
    settings, version = asdict(arithmetic), _UNIT_VERSION if arithmetic.matrix_unit else VERSION
    if version == VERSION:
        del settings["matrix_unit"]
    stream = arithmetic._stream and [arithmetic._stream.key, arithmetic._stream.used]
    header = {"kind": KIND, "version": version, "shape": array.shape}
    text = json.dumps(header | {"arithmetic": settings, "stream": stream})
    members = {"header": np.frombuffer(text.encode(), np.uint8), "values": _to_rows(array)}
    if isinstance(file, str | os.PathLike):
        with replacing(file) as temporary, temporary.open("wb") as handle:
            np.savez(handle, **members)
    else:
        np.savez(file, **members)


def load(file: str | os.PathLike[str] | IO[bytes]) -> Array:
    """Read what `save` wrote. No code in the file is run.

    A random arithmetic goes on drawing from where it was saved.
    """
    if isinstance(file, str | os.PathLike):
        with open(file, "rb") as handle:
            return load(handle)
    try:
        with np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["kind"] != KIND:
                raise KeyError("kind")
            has_unit = "matrix_unit" in header.get("arithmetic", ())
            _check_version(header["version"], _UNIT_VERSION if has_unit else VERSION)
            array = restore(VERSION, _arithmetic(header), tuple(header["shape"]), archive["values"])
    except InputError:
        raise
    except Exception as error:
        # Between them, zipfile, zlib, json and NumPy answer damage with a dozen kinds of error.
        name = getattr(file, "name", "the file")
        raise InputError(f"{name} is not an array saved by mpemu, or it is damaged") from error
    if not _in_format(array):
        raise InputError(
            f"the file is damaged: it holds values that are not in {array.format.name}"
        )
    return array


def _in_format(array: Array) -> bool:
    with uncounted():
        nearest = Arithmetic(array.format)._engine.receive(array._stored, array.arithmetic._storage)
    again = wrap(array.arithmetic, nearest)
    same = (again == array) & (np.signbit(again) == np.signbit(array))
    return bool(np.all(same | np.isnan(array)))


def _check_version(version: object, expected: int = VERSION) -> None:
    if version != expected:
        raise InputError(f"the array has file version {version!r}, which needs a newer mpemu")


def _with_formats(fields: dict[str, Any]) -> dict[str, Any]:
    return {k: Format(**v) if isinstance(v, dict) else v for k, v in fields.items()}


def _arithmetic(header: dict[str, Any]) -> Arithmetic:
    settings = _with_formats(header["arithmetic"])
    if isinstance(rows := settings.get("matrix_unit"), list):
        settings["matrix_unit"] = [MatrixUnit(**_with_formats(row)) for row in rows]
    arithmetic = Arithmetic(**settings)
    if arithmetic.is_random:
        key, used = (
            whole_number("the generator's state", x, 0, 2**63 - 1) for x in header["stream"]
        )
        vars(arithmetic)["_stream"] = Stream(key, used)
    return arithmetic


def _reduce(array: Array) -> tuple[object, ...]:
    return restore, (VERSION, array.arithmetic, array.shape, _to_rows(array))


# A method, because an entry in copyreg would not serve subclasses.
Array.__reduce__ = _reduce  # type: ignore[method-assign, assignment]


def restore(
    version: int, arithmetic: Arithmetic, shape: tuple[int, ...], rows: np.ndarray
) -> Array:
    """Rebuild an array. Pickles refer to this function by name, so it must stay where it is."""
    _check_version(version)
    storage = arithmetic._storage
    if rows.dtype != np.uint8 or rows.shape[1:] != (_row_bytes(arithmetic),):
        raise ValueError("the values do not have the format's layout")
    if storage is UNBOUNDED:
        data = storage.pack([_from_row(row.tobytes()) for row in rows])
    else:
        data = np.ascontiguousarray(rows).view("<u8").astype(np.uint64).view(storage.dtype)
    return wrap(arithmetic, data.reshape(shape))


def _row_bytes(arithmetic: Arithmetic) -> int:
    storage = arithmetic._storage
    return 9 + (arithmetic.format.t + 7) // 8 if storage is UNBOUNDED else storage.dtype.itemsize


def _to_rows(array: Array) -> np.ndarray:
    width = _row_bytes(array.arithmetic)
    if array.arithmetic._storage is not UNBOUNDED:
        return array._stored.ravel().view(np.uint64).astype("<u8").view(np.uint8).reshape(-1, width)
    raw = b"".join(
        bytes([x.negative + 2 * x.kind])
        + x.exp.to_bytes(8, "little", signed=True)
        + x.man.to_bytes(width - 9, "little")
        for x in map(Exact.reduced, UNBOUNDED.unpack(array._stored))
    )
    return np.frombuffer(raw, np.uint8).reshape(-1, width)


def _from_row(row: bytes) -> Exact:
    kind, man = row[0] >> 1, int.from_bytes(row[9:], "little")
    if kind > NOT_A_NUMBER or (kind and man):
        raise ValueError("a value is of no known kind")
    return Exact(bool(row[0] & 1), man, int.from_bytes(row[1:9], "little", signed=True), kind)
