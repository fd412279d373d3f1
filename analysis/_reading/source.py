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
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from mpemu._errors import InputError, UnsupportedError
from mpemu.analysis._reading import limits

Source = str | os.PathLike[str] | IO[Any]

_PACKERS: dict[bytes, Any] = {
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
        try:
            with open(source, "rb") as stream:
                limits.check_bytes(os.fstat(stream.fileno()).st_size)
                data = _read_limited(stream)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from error
    return _unpacked(data)


def _chunks(stream: IO[Any], what: str) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        limits.check_bytes(size, what)
        yield chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk


def _read_limited(stream: IO[Any], what: str = "the file") -> bytes:
    buffer = io.BytesIO()
    buffer.writelines(_chunks(stream, what))
    return buffer.getvalue()


def _unpacked(data: bytes) -> bytes:
    for signature, unpack in _PACKERS.items():
        if re.match(signature, data):
            try:
                # A first pass keeps nothing, so that a bomb is refused without filling memory.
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
    """Bytes that are known to decode, and a note if their encoding had to be guessed."""

    data: bytes
    encoding: str
    notes: tuple[str, ...] = ()

    def lines(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        """Yield the lines after the first `skip`, numbered from 1, whatever ends them."""
        stream = io.TextIOWrapper(io.BytesIO(self.data), self.encoding, newline=None)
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
    for name in [declared] if declared else ["utf-8", "cp1252", "latin-1"]:
        try:
            binary = "\0" in data.decode(name)
            text = Text(data, name)
            next(text.lines(), None)
        except LookupError:
            raise InputError(f"unknown encoding {name!r}; try utf-8, utf-16 or cp1252") from None
        except UnicodeError as error:
            failure = f"byte {error.start}" if isinstance(error, UnicodeDecodeError) else "it"
            continue
        if binary:
            raise InputError(
                "this is not text, .xlsx, .npy or .npz; if it is text, name its --encoding"
            )
        if declared or name == "utf-8":
            return text
        # Digits are the same in every code page, so a wrong guess can only garble names.
        return Text(data, name, (f"not UTF-8, so read as {name}; --encoding names another",))
    raise InputError(f"{failure} is not valid {declared}; name the right --encoding")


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
