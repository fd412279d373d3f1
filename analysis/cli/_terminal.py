"""Paragraphs, tables and progress for a terminal, legible without colour and in ASCII."""

import codecs
import io
import locale
import os
import shutil
import sys
import textwrap
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from mpemu.analysis._io.output.table import TextTable, as_text
from mpemu.analysis._io.output.text import printable

_WIDEST = 100
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 10.0
_SPELLINGS = {
    "‖": "||", "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "×": "x", "·": "*", "−": "-", "–": "-",
    "—": "--", "±": "+/-", "∞": "inf", "√": "sqrt", "∇": "grad", "→": "->", "…": "...", "²": "^2",
    "³": "^3", "ᵀ": "^T", "⁻": "^-", "½": "1/2", "‘": "'", "’": "'", "“": '"', "”": '"',
    "λ": "lambda", "µ": "u", "°": "deg",
}  # fmt: skip


def _ascii_spelling(character: str) -> str:
    """Spell one character in ASCII: ψ as ``psi``, é as ``e``, and failing that by its code."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.split(" LETTER ")[1].split()[0]
        return letter.lower() if "SMALL" in name else letter.title()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return bare or ascii(character)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_ascii_spelling, error.object[error.start : error.end])), error.end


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


def _write(text: str, stream: TextIO, wrap: bool, indent: str) -> None:
    for line in text.split("\n"):
        line = spelled(printable(line), stream)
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


def print_table(table: TextTable) -> None:
    """Print `table` within the terminal's width."""
    print(as_text([table], width(), spelled))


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
            line = spelled(printable(text), sys.stderr)[: width() - 1]
            print(line.ljust(drawn), end="\r", file=sys.stderr, flush=True)
            drawn = len(line)
        else:
            warn(text)

    try:
        yield update
    finally:
        if drawn:
            print(" " * drawn, end="\r", file=sys.stderr, flush=True)
