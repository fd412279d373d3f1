"""Column names: made distinct, and found however the user spells them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from mpemu._errors import InputError

_UNIT = re.compile(r"\s?[(\[{].*|\s?[/,].*|\s(in)\s.*", re.DOTALL)


def distinct_names(header: Sequence[str]) -> list[str]:
    """Name an unnamed column ``c3`` by its place, and tell columns of one name apart."""
    names = [
        " ".join(unicodedata.normalize("NFC", name).split()) or f"c{place}"
        for place, name in enumerate(header, 1)
    ]
    while len(counts := Counter(names)) < len(names):
        names = [
            f"{name} (column {place})" if counts[name] > 1 else name
            for place, name in enumerate(names, 1)
        ]
    return names


def _words(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name)))


def _without_unit(name: str) -> str:
    return _words(_UNIT.sub("", name, count=1))


def _folded(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if letter.isalnum())


# From strict to loose. Letter case goes late, since t and T are often different columns.
_READINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_words, _words),
    (_words, _without_unit),
    (_folded, _folded),
    (_folded, lambda name: _folded(_without_unit(name))),
)


def match_name(wanted: str, names: Sequence[str]) -> str | None:
    """Find the one column that `wanted` stands for; None if there is none.

    ``temperature`` finds ``Température (°C)``, and both ``3`` and ``c3`` find the third column,
    unless a column is called that.
    """
    for read_wanted, read_name in _READINGS:
        key = read_wanted(wanted)
        found = [name for name in names if key and read_name(name) == key]
        if len(found) > 1:
            raise InputError(
                f"{wanted!r} could be column {found[0]!r} or {found[1]!r}; choose by its place, "
                f"as c{names.index(found[0]) + 1} or c{names.index(found[1]) + 1}"
            )
        if found:
            return found[0]
    place = re.fullmatch(r"c?([1-9][0-9]{0,5})", wanted)
    return names[int(place[1]) - 1] if place and int(place[1]) <= len(names) else None


def listed(names: Sequence[str], most: int = 12) -> str:
    """The first names, shortened to fit in a message."""
    shown = [name if len(name) <= 40 else name[:37] + "..." for name in names[:most]]
    return ", ".join(shown) + (", ..." if len(names) > most else "")
