"""Cells read as numbers, exactly, with either decimal mark."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from mpemu.analysis._io.output.text import shortened
from mpemu.analysis._io.reading import limits

POINT, COMMA = ".", ","

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "<na>"}
    | {"?", "-", "--", ".", "–", "—"}
)
_INFINITE = re.compile(r"[+\-−]?(inf(inity)?|∞)", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|NAME\?|[A-Z]{3,7}!)")

# Not Unicode's compatibility form, which would read 10² as 102.
_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，＋－−–\u00a0\u2009\u202f’dDqQE", "0123456789.,+---   'eeeee"
)
_PLAIN = re.compile(r"[+-]?(?:\d{1,99}(?:\.\d{0,99})?|\.\d{1,99})(?:[eE][+-]?\d{1,3})?", re.ASCII)
_SMALL_INTEGER = re.compile(r"[+-]?\d{1,15}(?:\.0*)?", re.ASCII)
_NUMERALS = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*+|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*+)"
        rf"(?:[{mark}](?P<fraction>\d{tail}))?(?:e(?P<exponent>[+-]?\d++))?",
        re.ASCII,
    )
    # "1." is a number, but "1," is a number and a separator.
    for mark, other, tail in ((POINT, COMMA, "*+"), (COMMA, POINT, "++"))
}


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty or one of the usual ways to say that a value is unknown."""
    return cell.lower() in _MISSING or cell == "NaT" or bool(SPREADSHEET_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(cell) or marks_for(cell))


def is_word(cell: str) -> bool:
    """Whether `cell` is text that does not stand for a number, known or not."""
    return not (is_number(cell) or is_missing(cell) or _INFINITE.fullmatch(cell))


def marks_for(cell: str) -> str:
    """The decimal marks under which `cell` is a number: both for ``12`` and for ``1,234``."""
    cell = cell.translate(_TO_ASCII)
    return "".join(mark for mark, pattern in _NUMERALS.items() if pattern.fullmatch(cell))


def to_decimal(cell: str, mark: str = POINT) -> Decimal | None:
    """The exact value of `cell`; None unless it is a finite number within the limits."""
    match = _NUMERALS[mark].fullmatch(cell.translate(_TO_ASCII))
    if not match or len(cell) > limits.MAX_DIGITS:
        return None
    exponent = match["exponent"] or "0"
    if len(exponent) > 9 or abs(int(exponent)) > limits.MAX_EXPONENT:
        return None
    whole = match["whole"].replace(match["group"] or " ", "")
    return Decimal(f"{match['sign']}{whole}.{match['fraction'] or ''}e{exponent}")


def shifted(value: Decimal, power: int) -> Decimal:
    """`value` times 10 to the `power`, exactly."""
    sign, digits, exponent = value.as_tuple()
    return Decimal((sign, digits, int(exponent) + power))


def parse_error(cell: str) -> str:
    """Say why `cell` gave no number."""
    shown = repr(shortened(cell, 40))
    if is_missing(cell):
        return f"the value is missing ({shown})" if cell else "the cell is empty"
    if _INFINITE.fullmatch(cell):
        return f"{shown} is not finite"
    if not (marks := marks_for(cell)):
        return f"{shown} is not a number"
    if to_decimal(cell, marks[0]) is not None:
        return f"{shown} does not have the decimal mark that --decimal names"
    return (
        f"{shown} is past the limit of {limits.MAX_DIGITS:,} digits "
        f"and exponents up to {limits.MAX_EXPONENT:,}"
    )


def to_numbers(cells: list[str], marks: str) -> tuple[np.ndarray, np.ndarray]:
    """Read `cells` under the first of `marks` that fits each; also mark those that gave no number.

    The values are `Decimal` objects, or float64 if all are small integers.
    """
    count = len(cells)
    if marks[0] == POINT and all(map(_SMALL_INTEGER.fullmatch, cells)):
        return np.fromiter(map(float, cells), np.float64, count), np.zeros(count, bool)
    if marks[0] == POINT and all(map(_PLAIN.fullmatch, cells)):
        return np.fromiter(map(Decimal, cells), object, count), np.zeros(count, bool)

    def read(cell: str) -> Decimal | None:
        value = to_decimal(cell, marks[0])
        return to_decimal(cell, marks[-1]) if value is None else value

    values = np.fromiter(map(read, cells), object, count)
    return values, np.fromiter((value is None for value in values), bool, count)


@dataclass
class Evidence:
    """What some cells show of their decimal mark."""

    #: For each mark, the index of a cell that is a number under that mark alone.
    proof: dict[str, int] = field(default_factory=dict)
    #: For each mark, the index of a cell such as ``1,234``, whose value depends on its role.
    doubt: dict[str, int] = field(default_factory=dict)
    #: The marks seen to group thousands beyond doubt, as the comma does in ``1,234.5``.
    grouping: set[str] = field(default_factory=set)


def mark_evidence(cells: Iterable[str]) -> Evidence:
    """Collect the `Evidence` in `cells`."""
    evidence = Evidence()
    for index, cell in enumerate(cells):
        if cell.isascii() and COMMA not in cell:
            # The common cases, which can add nothing to what is known.
            if POINT not in cell or (POINT in evidence.proof and cell.count(POINT) == 1):
                continue
        else:
            cell = cell.translate(_TO_ASCII)
        marks = marks_for(cell)
        present = {POINT, COMMA}.intersection(cell)
        if len(marks) == 1:
            evidence.proof.setdefault(marks, index)
            evidence.grouping |= present - {marks}
        elif marks and present:
            evidence.doubt.setdefault(present.pop(), index)
    return evidence
