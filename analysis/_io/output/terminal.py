"""Paragraphs, tables and progress for a terminal, legible without colour and in ASCII."""

import codecs
import io
import locale
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from mpemu.analysis._io.output.text import ascii_spelling, printable

_WIDEST = 100
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 10.0


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(ascii_spelling, error.object[error.start : error.end])), error.end


codecs.register_error("mpemu.spell", _spell_out)


def adapt_streams() -> None:
    """Make standard output and error spell out what their encoding lacks, and never fail on it."""
    # Under LC_ALL=C Python writes UTF-8 all the same, which such a terminal cannot show.
    ascii_locale = codecs.lookup(locale.getencoding()).name == "ascii"
    encoding = "ascii" if ascii_locale and not os.environ.get("PYTHONIOENCODING") else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="mpemu.spell")


def width() -> int:
    """The number of columns to fill: the terminal's, or 80 in a pipe."""
    return max(40, min(shutil.get_terminal_size().columns, _WIDEST))


def spelled(text: str, stream: TextIO | None = None) -> str:
    """Write `text` as `stream`, by default standard output, can show it: θ as theta in ASCII."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "mpemu.spell").decode(encoding)


def _shown(text: object, stream: TextIO) -> str:
    return spelled(printable(text), stream)


def _write(text: str, stream: TextIO, wrap: bool, indent: str) -> None:
    for line in text.split("\n"):
        line = _shown(line, stream)
        if wrap and len(line) > width():
            line = textwrap.fill(
                line,
                width(),
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
        print(line, file=stream)


def say(text: str = "", *, wrap: bool = True, indent: str = "") -> None:
    """Print `text` as it is, with no markup; long lines go on after `indent`."""
    _write(text, sys.stdout, wrap, indent)


def warn(text: str, *, wrap: bool = True) -> None:
    """Print `text` on standard error, where it does not disturb ``--json``."""
    _write(text, sys.stderr, wrap, "  ")


def print_notes(notes: Iterable[str]) -> None:
    """Say on standard error what was skipped, dropped or assumed."""
    for note in notes:
        warn(f"note: {note}")


def fits(rows: Iterable[Sequence[object]]) -> bool:
    """Whether `print_table` shows `rows`, the header among them, without folding a cell."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return sum(widths) + 2 * (len(widths) - 1) <= width()


def print_table(
    header: Sequence[object] | None, rows: Iterable[Sequence[object]], align: str = ""
) -> None:
    """Print a table whose cells are plain text. Cells too wide are folded, never cut.

    `align` has an ``l`` or an ``r`` for each column; columns beyond it are aligned left.
    """
    from rich.box import Box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[Text(_shown(cell, sys.stdout)) for cell in row] for row in rows]
    rule = Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)
    table = Table(
        box=rule, show_header=bool(header), show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for index, title in enumerate(header or [""] * max(map(len, cells), default=0)):
        table.add_column(
            Text(_shown(title, sys.stdout)),
            justify="right" if align[index : index + 1] == "r" else "left",
            overflow="fold",
        )
    for row in cells:
        table.add_row(*row)
    buffer = io.StringIO()
    Console(file=buffer, width=width(), color_system=None, force_jupyter=False).print(table)
    for line in buffer.getvalue().splitlines():
        print(line.rstrip())


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows its text on standard error once the work proves long.

    A terminal gets one line that is redrawn and finally erased, a log a line every ten seconds.
    """
    live = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_SECONDS if live else _LOG_SECONDS)
    drawn = 0

    def update(text: str) -> None:
        nonlocal due, drawn
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.1 if live else _LOG_SECONDS)
        if live:
            line = _shown(text, sys.stderr)[: width() - 1]
            print(line.ljust(drawn), end="\r", file=sys.stderr, flush=True)
            drawn = len(line)
        else:
            warn(text)

    try:
        yield update
    finally:
        if drawn:
            print(" " * drawn, end="\r", file=sys.stderr, flush=True)
