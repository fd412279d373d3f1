"""Files that appear whole or not at all, and never in place of an input."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mpemu._atomic import replacing
from mpemu._errors import InputError

PathLike = str | os.PathLike[str]

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
PAGE_SUFFIXES = (".html", ".htm")


def check_destination(
    path: PathLike, inputs: Iterable[PathLike | None] = (), suffixes: Collection[str] = ()
) -> Path:
    """Refuse, before any long work, a `path` that could not or must not be written.

    Parameters
    ----------
    path
        The file to be written.
    inputs
        Files that the run reads. They are recognised under any name, links included.
    suffixes
        The endings allowed, in lower case; any if empty.
    """
    path = Path(path)
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if target.exists():
        for source in inputs:
            source = "/dev/stdin" if source == "-" else source
            if source is not None and os.path.exists(source) and target.samefile(source):
                raise InputError(f"cannot write {path}: it is an input of this run")
        if not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"cannot write {path}: permission denied")
    return path


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that replaces `path` if, and only if, the block ends normally."""
    with replacing(check_destination(path)) as draft, draft.open("wb") as stream:
        yield stream


def write_text(path: PathLike, text: str) -> None:
    """Write `text` to `path` atomically, as UTF-8."""
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))
