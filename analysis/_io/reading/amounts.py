"""Numbers with more to them: a currency, a percent sign, a unit, or another way to write a sign."""

import re
import unicodedata
from typing import NamedTuple

from mpemu.analysis._io.reading.numerals import is_number

#: The power of ten that each sign stands for.
PARTS = {"%": -2, "％": -2, "‰": -3}

_LONGEST = 100
_AMOUNT = re.compile(
    r"([-+(]?) ?(?P<prefix>[^-+()\d]*?) ?([-+(]?) ?"
    r"(?P<number>[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)(?:[.,]-|\.)?"  # 10.- is a round sum
    r" ?([-)]?) ?(?P<suffix>.*?) ?([-)]?)"
)
# Past an exponent of 99, Fortran drops the E.
_FORTRAN = re.compile(r"([-+]?\d?\.\d+)([-+][1-9]\d{2,3})")
_LAKHS = re.compile(r"[1-9]\d?(,\d\d)+,\d{3}(\.\d+)?")
_CURRENCY_CODE = re.compile(r"[A-Z]{3} ?|[^\W\d_]{1,3}\.? ")
_UNIT = re.compile(r"\S{1,16}(?: [^\W\d]{1,8})?")


class Amount(NamedTuple):
    """A cell as a plain number and its unit."""

    number: str
    unit: str = ""
    #: "negative" for ``(5)`` and ``5-``, and "exponent" for ``0.25-101``.
    spelling: str = ""

    @property
    def has_word(self) -> bool:
        """Whether the unit is in letters, so that the cell may as well be a label: ``2nd``."""
        return bool(self.unit) and not (self.unit in PARTS or is_currency(self.unit))


def is_currency(unit: str) -> bool:
    """Whether `unit` is a currency sign of Unicode, with up to three letters as in ``US$``."""
    signs = [character for character in unit if not character.isalpha()]
    return len(unit) <= 4 and len(signs) == 1 and unicodedata.category(signs[0]) == "Sc"


def read_amount(cell: str) -> Amount | None:
    """Take `cell` apart; None if it is not one number with at most a unit and a sign."""
    if is_number(cell):
        return Amount(cell)
    if len(cell) > _LONGEST:
        return None
    text = " ".join(cell.replace("−", "-").replace("–", "-").split())
    if fortran := _FORTRAN.fullmatch(text):
        return Amount("e".join(fortran.groups()), spelling="exponent")
    if not (match := _AMOUNT.fullmatch(text)):
        return None
    first, prefix, second, number, third, suffix, fourth = match.groups()
    sign, unit = first + second + third + fourth, prefix or suffix
    number = number.replace(",", "") if _LAKHS.fullmatch(number) else number
    if sign not in ("", "+", "-", "()") or (prefix and suffix) or not is_number(number):
        return None
    spelling = "negative" if third or fourth else ""
    amount = Amount("-" * (sign in ("-", "()")) + number, unit, spelling)
    if not amount.has_word:
        return amount
    if prefix:
        code = text[match.start("prefix") : match.start(3)]
        return amount if _CURRENCY_CODE.fullmatch(code) else None
    is_unit = (unit[0].isalpha() or unit[0] in "°℃℉") and _UNIT.fullmatch(unit)
    return amount if is_unit else None
