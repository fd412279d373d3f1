"""Columns that hold numbers in another spelling: money, percentages, dates, TRUE and FALSE."""

import re
from collections import Counter
from dataclasses import dataclass, field

from mpemu.analysis._io.reading.amounts import PARTS, Amount, is_currency, read_amount
from mpemu.analysis._io.reading.numerals import is_missing, is_number, is_word
from mpemu.analysis._io.reading.times import Time, read_time

#: What stands for a workbook's formula that has no stored result.
UNCALCULATED = "=(never calculated)"

_BOOLEANS = {"true": "1", "false": "0", "1": "1", "0": "0"}
# Among numbers without exponents, 0.5-100 is a range and not Fortran's 0.5e-100.
_RANGE = re.compile(r"\d\.\d-\d+")
_SAMPLE = 1000
_SPELLINGS = {"negative": "is read as", "exponent": "has an exponent without its E, and is read as"}


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, an amount or a time, in a spelling that no label has."""
    if is_number(cell) or cell == UNCALCULATED:
        return True
    amount = read_amount(cell)
    return not amount.has_word if amount else read_time(cell) is not None


def find_times(cells: list[str]) -> dict[int, Time]:
    """By row, the dates or times in a column that mostly holds them."""
    sample = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if not is_missing(cell)]
    if 2 * sum(is_word(cell) and read_time(cell) is not None for cell in sample) <= len(sample):
        return {}
    amounts = list(map(read_amount, sample))
    if all(amounts) and len({amount.unit for amount in amounts if amount}) == 1:
        return {}  # "5 min" and "10 min" stay 5 and 10, and an "m" may be metres.
    return {row: time for row, cell in enumerate(cells) if (time := read_time(cell))}


@dataclass
class Plain:
    """A column with its cells written as plain numbers, where they are numbers at all."""

    cells: list[str]
    #: What was done to them.
    notes: list[str] = field(default_factory=list)
    #: The power of ten to multiply them by.
    power: int = 0
    #: The unit that a cell must have, if any.
    unit: str = ""


def make_plain(cells: list[str]) -> Plain:
    """Take off the unit that most cells have, and put signs and exponents in their usual places."""
    words = {cell for cell in cells if not is_number(cell) and not is_missing(cell)}
    if not words:
        return Plain(cells)
    counts = Counter(cell for cell in cells if not is_missing(cell))
    if any(word.lower() in _BOOLEANS for word in words) and all(
        cell in _BOOLEANS for cell in counts.keys() - words
    ):
        numbers = [_BOOLEANS.get(cell.lower(), cell) for cell in cells]
        return Plain(numbers, ["TRUE is read as 1, and FALSE as 0"])
    amounts = {cell: amount for cell in counts if (amount := read_amount(cell))}
    ranges = set(filter(_RANGE.fullmatch, amounts))
    others = [amount.number.lower() for cell, amount in amounts.items() if cell not in ranges]
    if others and not any("e" in number or "d" in number for number in others):
        amounts = {cell: amount for cell, amount in amounts.items() if cell not in ranges}
    units: Counter[str] = Counter()
    for cell, amount in amounts.items():
        units[amount.unit] += counts[cell]
    if 2 * units.total() < counts.total():
        return Plain(cells)
    # Accounts give the currency in some rows only.
    unit = max(units, key=lambda unit: (is_currency(unit), units[unit], not unit))
    kept = {cell: amount for cell, amount in amounts.items() if _has_unit(amount, unit)}
    notes = [f"the unit {unit} is left off"] if unit else []
    if unit in PARTS:
        notes = [f"percentages are read as fractions: 10{unit} is {10 / 10 ** -PARTS[unit]}"]
    for spelling, words_for in _SPELLINGS.items():
        examples = (cell for cell, amount in kept.items() if amount.spelling == spelling)
        if example := next(examples, None):
            notes.append(f"{example} {words_for} {kept[example].number}")
    # A number that lacks the unit must not pass as it stands.
    lost = amounts.keys() - kept.keys()
    numbers = [kept[c].number if c in kept else "" if c in lost else c for c in cells]
    return Plain(numbers, notes, PARTS.get(unit, 0), unit)


def _has_unit(amount: Amount, unit: str) -> bool:
    is_zero = not amount.number.strip("+-0.,")
    return amount.unit == unit or (not amount.unit and (is_currency(unit) or is_zero))
