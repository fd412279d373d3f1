"""Users' text kept as text in each medium, and numbers shortened for people."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

# Control codes, surrogates, line separators and the marks that reorder text.
_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_SPELLINGS = {
    "‖": "||", "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "×": "x", "·": "*", "−": "-", "–": "-",
    "—": "--", "±": "+/-", "∞": "inf", "√": "sqrt", "∇": "grad", "→": "->", "…": "...", "²": "^2",
    "³": "^3", "ᵀ": "^T", "⁻": "^-", "½": "1/2", "‘": "'", "’": "'", "“": '"', "”": '"',
    "λ": "lambda", "µ": "u", "°": "deg",
}  # fmt: skip


def printable(text: object) -> str:
    r"""Spell out control characters (``\x1b``, ``\n``), so that they are seen and not obeyed."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def ascii_spelling(character: str) -> str:
    """Spell one character in ASCII: ψ as ``psi``, é as ``e``, and failing that by its code."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.split(" LETTER ")[1].split()[0]
        return letter.lower() if "SMALL" in name else letter.title()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return bare or ascii(character)[1:-1]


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


def mpf_text(raw: tuple[int, ...], digits: int, **layout: Any) -> str:
    """Write mpmath's tuple `raw` to `digits` digits, with the options of `mpmath.nstr`.

    Far from 1, mpmath spells out the whole significand before it rounds, and past 4,300 digits
    Python refuses that. So the bits that cannot matter go first.
    """
    from mpmath import libmp

    return str(libmp.to_str(libmp.mpf_pos(raw, 4 * digits + 64, "n"), digits, **layout))


def short_number(value: Any, digits: int = 2) -> str:
    """Show a float or an mpf of any size to `digits` significant digits; None as ``-``."""
    if value is None:
        return "-"
    number = float(value)
    if hasattr(value, "_mpf_") and not 1e-300 < abs(number) < 1e300 and value._mpf_[1]:
        return mpf_text(value._mpf_, digits, strip_zeros=False)
    if number == 0 or not math.isfinite(number):
        return f"{number:g}"
    text = f"{number:.{digits - 1}e}"
    exponent = int(text.partition("e")[2])
    if -min(digits, 4) <= exponent < max(digits, 3):
        return f"{Decimal(text):f}"
    return text


def decimal_digits(bits: float) -> float:
    """The decimal digits that `bits` binary ones are worth."""
    return bits * math.log10(2)


def digits_text(digits: float) -> str:
    """A count of digits, rounded down so that it never claims too many; ``all`` for no error."""
    if not math.isfinite(digits):
        return "-" if math.isnan(digits) else "all"
    return f"{math.floor(round(digits * 10, 9)) / 10:.1f}"


def shortened(text: str, length: int) -> str:
    """Cut `text` to at most `length` characters, of which the last are then dots."""
    return text if len(text) <= length else text[: length - 3] + "..."


def counted(count: int, noun: str) -> str:
    """``1 row``, ``8,124 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """`text` with a capital letter and a full stop."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
