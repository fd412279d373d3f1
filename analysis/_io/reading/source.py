"""From a path or a stream to bytes, and from bytes to lines of text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

from mpemu._errors import InputError, UnsupportedError
from mpemu.analysis._io.reading import limits

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
# UTF-32's marks come first, since one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHUNK = 2**20


def source_name(source: Source) -> str:
    """What messages call `source`."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    return str(getattr(source, "name", "the data"))


def read_bytes(source: Source) -> bytes:
    """Read a file, standard input (``"-"``) or a stream, and undo gzip, bzip2 or xz."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise UnsupportedError(f"expected a path or an open file, not {type(source).__name__}")
        data = _read_limited(source)
    elif os.fspath(source) == "-":
        data = _read_limited(getattr(sys.stdin, "buffer", sys.stdin))
    else:
        if "\0" in os.fspath(source):
            raise InputError("cannot be read: a file's name holds no null character")
        try:
            with open(source, "rb") as stream:
                limits.check_bytes(os.fstat(stream.fileno()).st_size)
                data = _read_limited(stream)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from error
    return _unpacked(data)


def _chunks(stream: IO[str] | IO[bytes], what: str) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        limits.check_bytes(size, what)
        yield chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk


def _read_limited(stream: IO[str] | IO[bytes], what: str = "the file") -> bytes:
    buffer = io.BytesIO()
    buffer.writelines(_chunks(stream, what))
    return buffer.getvalue()


def _unpacked(data: bytes) -> bytes:
    for signature, unpack in _PACKERS.items():
        if re.match(signature, data):
            try:
                # A first pass keeps nothing, so that a zip bomb is refused without filling memory.
                for _ in _chunks(unpack(io.BytesIO(data)), "the unpacked file"):
                    pass
                return _read_limited(unpack(io.BytesIO(data)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"the compressed file is damaged: {error}") from error
    return data


def open_archive(data: bytes) -> zipfile.ZipFile:
    """Open a zip archive whose contents are within the limits.

    `zipfile` never returns more of a member than the size that the archive declares for it.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"not a readable .xlsx or .npz file: {error}") from error
    limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), "the unpacked file")
    if any(
        entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        for entry in archive.infolist()
    ):
        # The other methods unpack a whole block at once, whatever size was declared.
        raise InputError("the archive is packed in a way that .xlsx and .npz files never are")
    return archive


@dataclass(frozen=True)
class Text:
    """Bytes with their encoding, and a note if that had to be guessed. They decode on demand."""

    data: bytes
    encoding: str
    notes: tuple[str, ...] = ()

    @cached_property
    def n_lines(self) -> int:
        """About how many lines there are, counted without decoding them."""
        return max(self.data.count(b"\n"), self.data.count(b"\r"))

    def chunks(self, errors: str) -> Iterator[str]:
        """Yield the text in pieces, so that it need never be in memory whole."""
        stream = io.TextIOWrapper(io.BytesIO(self.data), self.encoding, errors)
        return iter(lambda: stream.read(_CHUNK), "")

    def row_of(self, character: str) -> int:
        """The line in which `character` first stands."""
        row = 1
        with suppress(UnicodeError):  # UTF-16 and UTF-32 refuse to begin without their mark.
            for chunk in self.chunks("replace"):
                before, found, _ = chunk.partition(character)
                row += before.count("\n")
                if found:
                    break
        return row

    def lines(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        """Yield the lines after the first `skip`, numbered from 1, whatever ends them."""
        errors = "replace" if self.notes else "strict"
        stream = io.TextIOWrapper(io.BytesIO(self.data), self.encoding, errors, newline=None)
        for number, line in enumerate(iter(lambda: stream.readline(limits.MAX_LINE + 1), ""), 1):
            if len(line) > limits.MAX_LINE:
                raise InputError(
                    f"row {number} is longer than the limit of {limits.MAX_LINE:,} characters"
                )
            if number > skip:
                # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
                yield number, line.strip("\ufeff\x1a")


def decode(data: bytes, encoding: str | None) -> Text:
    """Find the encoding: the one given, a byte-order mark's, UTF-16, UTF-8 or Windows-1252."""
    declared = encoding or _marked_encoding(data)
    name = declared or "utf-8"
    text = Text(data, name)
    try:
        binary = any("\0" in chunk for chunk in text.chunks("strict"))
    except LookupError:
        raise InputError(f"unknown encoding {name!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if declared:
            row = text.row_of("\ufffd")
            raise InputError(f"row {row} is not valid {name}; name the right --encoding") from error
        text, binary = _not_utf8(data), b"\0" in data
    if binary:
        raise InputError(
            f"row {text.row_of(chr(0))} holds a NUL character. Remove it, or name the right "
            "--encoding; or else the file is not text, .xlsx, .npy or .npz"
        )
    limits.check_shape(text.n_lines, 1)
    return text


def _not_utf8(data: bytes) -> Text:
    """Digits are the same in every code page, so a wrong guess here can only garble words."""
    valid = invalid = 0
    for chunk in Text(data, "utf-8").chunks("replace"):
        spoilt = chunk.count("\ufffd")
        invalid += spoilt
        valid += len(chunk) - len(chunk.encode("ascii", "ignore")) - spoilt
    if valid >= invalid:
        note = f"read as UTF-8, with a placeholder for {invalid:,} of its bytes that are not"
        return Text(data, "utf-8", (note,))
    return Text(data, "cp1252", ("not UTF-8, so read as cp1252; --encoding names another",))


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte beside each digit and separator.
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 5 * others.count(0):
            return name
    return None
