"""The JSON Lines file of a sweep: a header, then one line for each finished run.

Lines are only ever appended, each with one write, so a kill can damage nothing but the last.
"""

import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, NamedTuple

from mpemu._errors import InputError
from mpemu.analysis._io.output.files import PathLike, check_destination
from mpemu.analysis._io.output.page import versions
from mpemu.analysis._io.output.strict_json import to_json
from mpemu.analysis._studies.sweep.row import FIELDS, FIGURES, Row

FORMAT, VERSION = "mpemu-sweep", 1

_OPENING = to_json({"format": FORMAT}, indent=None)[:-1].encode()
_LONGEST_LINE = 1 << 24
_DECIMAL = re.compile(r"-?\d{1,20}\.?\d{0,40}e[+-]?\d{1,18}", re.ASCII)


class Contents(NamedTuple):
    """The versions that wrote a file, its rows by key, and the bytes that these take."""

    versions: dict[str, str]
    rows: dict[str, Row]
    length: int


def read(stream: BinaryIO, path: PathLike) -> Contents:
    """Read all but a last line that was cut short."""
    first = stream.readline(_LONGEST_LINE)
    header = _parsed(first)
    if header is None and not first.endswith(b"\n") and _OPENING.startswith(first[: len(_OPENING)]):
        return Contents({}, {}, 0)
    _check_header(header, path)
    rows: dict[str, Row] = {}
    length = len(first)
    for number, line in enumerate(iter(lambda: stream.readline(_LONGEST_LINE), b""), 2):
        row = _parsed(line)
        if row is None and not line.endswith(b"\n") and len(line) < _LONGEST_LINE:
            break
        # Files that were joined repeat the header.
        if line.strip() and row != header:
            if not _is_row(row):
                raise InputError(f"line {number:,} of {path} is damaged; delete that line")
            rows.setdefault(row["key"], row)
        length += len(line)
    return Contents(header["versions"], rows, length)


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _check_header(header: object, path: PathLike) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{path} is not the file of a sweep")
    if header.get("version") != VERSION:
        raise InputError(
            f"{path} has version {header.get('version')!r:.20} of the sweep format, and this "
            f"mpemu reads version {VERSION}"
        )
    if not isinstance(header.get("versions"), dict):
        raise InputError(f"line 1 of {path} is damaged")


def _is_row(row: object) -> bool:
    return (
        isinstance(row, dict)
        and all(name in row and isinstance(row[name], kinds) for name, kinds in FIELDS.items())
        and all(_DECIMAL.fullmatch(row[name]) for name in FIGURES if isinstance(row[name], str))
        and all(isinstance(t, int) for t in row["bits"])
        and all(isinstance(name, str) for name in row["unmet"])
    )


@contextmanager
def appending(
    path: PathLike, check: Callable[[Contents], None]
) -> Iterator[tuple[Contents, Callable[[Row], None]]]:
    """Yield a file's contents, and a function that adds a row and puts it on disk.

    `check` may refuse the contents, and the file is then left as it was.
    """
    with check_destination(path).open("a+b") as stream:
        _lock(stream, path)
        stream.seek(0)
        contents = read(stream, path)
        check(contents)

        def append(document: Row) -> None:
            stream.write(to_json(document, indent=None).encode() + b"\n")
            stream.flush()
            os.fsync(stream.fileno())

        stream.truncate(contents.length)
        if contents.length:
            stream.seek(contents.length - 1)
            ending = stream.read(1)
            stream.seek(0, os.SEEK_END)
            stream.write(b"" if ending == b"\n" else b"\n")
        else:
            append({"format": FORMAT, "version": VERSION, "versions": versions()})
        yield contents, append


def _lock(stream: BinaryIO, path: PathLike) -> None:
    """Keep a second sweep out. The system lifts the lock when the process ends, even by a kill."""
    if sys.platform == "win32":
        return
    import fcntl

    # Some network file systems have no locks; reading drops a row that is there twice.
    with suppress(OSError):
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing {path}") from None
