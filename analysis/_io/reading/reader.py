"""The one reader of data files, behind `read_table`."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

from mpemu._errors import InputError, unknown_name
from mpemu.analysis._io.reading.arrays import read_npy, read_npz
from mpemu.analysis._io.reading.delimited import DELIMITERS, read_delimited
from mpemu.analysis._io.reading.libsvm import is_libsvm, read_libsvm
from mpemu.analysis._io.reading.nist import is_nist, read_nist
from mpemu.analysis._io.reading.numerals import COMMA, POINT
from mpemu.analysis._io.reading.source import (
    Source,
    Text,
    decode,
    open_archive,
    read_bytes,
    source_name,
)
from mpemu.analysis._io.reading.table import Table
from mpemu.analysis._io.reading.timeline import TIMES, find_zone
from mpemu.analysis._io.reading.times import ORDERS
from mpemu.analysis._io.reading.workbook import read_workbook

_READERS: dict[str, Callable[..., Table]] = {
    "text": read_delimited,
    "nist": read_nist,
    "libsvm": read_libsvm,
    "xlsx": read_workbook,
    "npy": read_npy,
    "npz": read_npz,
}
_FORMATS = {name: name for name in _READERS} | {"csv": "text", "tsv": "text"}
_DECIMAL_MARKS = {"point": POINT, "comma": COMMA}


def read_table(
    source: Source,
    *,
    format: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    comment: str | None = None,
    sheet: str | int | None = None,
    last_row: int | None = None,
    date_order: str | None = None,
    times: str | None = None,
    timezone: str | None = None,
) -> Table:
    """Read a data file, keeping the exact value of every number.

    Every option is worked out from the contents if it is left out. Where a file can be read in
    two ways, the error names the option that settles it.

    Parameters
    ----------
    source : path, open file, or "-" for standard input
        It may be compressed with gzip, bzip2 or xz.
    format : {"text", "nist", "libsvm", "xlsx", "npy", "npz"}, optional
    delimiter : str, optional
        One character, or "comma", "semicolon", "tab", "bar" or "space" (any run of blanks).
    decimal : {"point", "comma"}, optional
        The decimal mark. The other of the two may then group thousands.
    encoding : str, optional
    header : bool, optional
        Whether the first row names the columns. Without names they are ``c1``, ``c2``, ...
    skip_rows : int
        Lines to leave out at the top.
    comment : str, optional
        What begins a comment line, or "none". By default ``#``, ``%`` and ``//`` do.
    sheet : str or int, optional
        A workbook's sheet, by its name or its place from 1.
    last_row : int, optional
        The last line of data, as an editor counts. No footer or total is then looked for.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in a date such as 03/04/24.
    times : {"day", "night", "h:mm", "m:ss"}, optional
        What times without a date are: times of one day or of one night, or durations.
    timezone : str, optional
        The zone, such as "Europe/Berlin", of dates and times that have no offset from UTC.

    Returns
    -------
    Table

    Raises
    ------
    InputError
        If the file is unreadable, ambiguous or past a limit.
    """
    if not isinstance(skip_rows, int) or skip_rows < 0:
        raise InputError(f"skip_rows must be a whole number, at least 0, not {skip_rows!r}")
    if last_row is not None and (type(last_row) is not int or last_row < 1):
        raise InputError(f"last_row must be a whole number, at least 1, not {last_row!r}")
    # To pandas, header=0 means that there is one.
    if not isinstance(header, bool | None):
        raise InputError(f"header must be True, False or None, not {header!r:.40}")
    for name, text in (("encoding", encoding), ("comment", comment), ("timezone", timezone)):
        if not isinstance(text, str | None):
            raise InputError(f"{name} must be text, not {text!r:.40}")
    options: dict[str, Any] = {
        "delimiter": _delimiter(delimiter),
        "decimal": _choice("decimal mark", decimal, _DECIMAL_MARKS),
        "encoding": encoding,
        "header": header,
        "skip_rows": skip_rows,
        "comment": "" if comment == "none" else comment,
        "sheet": None if sheet is None else str(sheet),
        "last_row": last_row,
    }
    date_order = _choice("date order", date_order, {name: name for name in ORDERS})
    times = _choice("kind of times", times, {name: name for name in TIMES})
    timezone = None if timezone is None else find_zone(timezone).key
    kind = _choice("file format", format, _FORMATS)
    name = source_name(source)
    try:
        table = _read(read_bytes(source), kind, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    notation = table._notation._replace(date_order=date_order, times=times, timezone=timezone)
    return replace(table, source=name, _notation=notation)


def _choice(kind: str, given: str | None, known: dict[str, str]) -> str | None:
    if given is None or given in known.values():
        return given
    if str(given).lower() not in known:
        raise unknown_name(kind, given, known)
    return known[given.lower()]


def _delimiter(given: str | None) -> str | None:
    if isinstance(given, str) and len(given) == 1 and given not in '"\r\n\0':
        return given
    return "\t" if given == r"\t" else _choice("delimiter", given, DELIMITERS)


def _read(data: bytes, kind: str | None, options: dict[str, Any]) -> Table:
    if not data:
        raise InputError("the file is empty")
    kind = kind or _binary_format(data)
    if kind in ("xlsx", "npy", "npz"):
        return _read_as(kind, data, options)
    text = decode(data, options.pop("encoding"))
    table = _read_as(kind or _text_format(text, options["skip_rows"]), text, options)
    return replace(table, _notes=text.notes + table._notes)


def _read_as(kind: str, content: bytes | Text, options: dict[str, Any]) -> Table:
    """Pass the options that the reader has a use for. Any other is refused, not ignored."""
    known = inspect.signature(_READERS[kind]).parameters
    for name, value in options.items():
        if name not in known and value != (0 if name == "skip_rows" else None):
            raise InputError(f"--{name.replace('_', '-')} has no meaning for {kind} files")
    return _READERS[kind](content, **{name: options[name] for name in options if name in known})


def _binary_format(data: bytes) -> str | None:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old (.xls) or encrypted workbook; save it as .xlsx or CSV")
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    members = open_archive(data).namelist()
    if "[Content_Types].xml" in members:
        return "xlsx"
    if all(name.endswith(".npy") for name in members):
        return "npz"
    raise InputError("this archive is neither .xlsx nor .npz; unpack it, or save it as CSV")


def _text_format(text: Text, skip_rows: int) -> str:
    filled = (line for _, line in text.lines(skip_rows) if line.strip()[:1] not in "#")
    head = list(islice(filled, 20))
    if head and is_nist(head[0]):
        return "nist"
    return "libsvm" if is_libsvm(head) else "text"
