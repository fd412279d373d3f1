"""Users' text kept as text in each medium."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# Control codes, surrogates, line separators and the marks that reorder text.
_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)


def printable(text: object) -> str:
    r"""Spell out control characters (``\x1b``, ``\n``), so that they are seen and not obeyed."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def printable_lines(text: object) -> str:
    """The same, but keep the ends of lines."""
    return "\n".join(map(printable, str(text).split("\n")))


def figure_text(text: object) -> str:
    """Keep matplotlib from reading `text` as mathematics, or hiding it from a legend."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def csv_cell(value: object) -> str:
    """Write `value` so that no spreadsheet runs it as a formula. Numbers stay numbers."""
    text = "" if value is None else str(value)
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _PLAIN_NUMBER.fullmatch(text) else text


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a CSV file with every cell passed through `csv_cell`."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([csv_cell(value) for value in row] for row in [header, *rows])
    return buffer.getvalue()


def shortened(text: str, length: int) -> str:
    """Cut `text` to at most `length` characters, of which the last are then dots."""
    return text if len(text) <= length else text[: length - 3] + "..."


def clipped(text: str, width: int) -> str:
    """Put `text` on one line of at most `width` characters."""
    return shortened(printable(" ".join(text.split())), width)


def counted(count: int, noun: str) -> str:
    """``1 row``, ``8,124 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """`text` with a capital letter and a full stop."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
