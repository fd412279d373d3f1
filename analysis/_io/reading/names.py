"""Column names: made distinct, and found however the user spells them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from mpemu._errors import InputError
from mpemu.analysis._io.output.text import shortened

# A bracket at the very start is part of the name, as in the concentration "[S] (mM)".
_UNIT = re.compile(r"(?<=.)(?:\s?[(\[{/,]|\sin\s).*", re.DOTALL)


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
    return _words(_UNIT.sub("", unicodedata.normalize("NFKC", name), count=1))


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

    ``temperature`` finds ``Température (°C)``.
    """
    for read_wanted, read_name in _READINGS:
        key = read_wanted(wanted)
        found = [name for name in names if key and read_name(name) == key]
        if len(found) > 1:
            raise InputError(
                f"{wanted!r} could be column {found[0]!r} or {found[1]!r}; give its full name or "
                f"its place (for a name in a model: --column {wanted}={names.index(found[0]) + 1})"
            )
        if found:
            return found[0]
    return None


def looseness(wanted: str, name: str) -> int:
    """How many readings are too strict for `wanted` to stand for the column `name`."""
    fitting = (ours(wanted) == theirs(name) for ours, theirs in _READINGS)
    return next((count for count, fits in enumerate(fitting) if fits), len(_READINGS))


def match_place(wanted: str, names: Sequence[str]) -> str | None:
    """Find a column by its place: ``3`` or ``c3``; ``-1`` or ``last``; ``first``."""
    match = re.fullmatch(r"c?(-?[1-9][0-9]{0,5})", {"first": "1", "last": "-1"}.get(wanted, wanted))
    if not match or abs(place := int(match[1])) > len(names):
        return None
    return names[place - (place > 0)]


def listed(names: Sequence[str], most: int = 12) -> str:
    """The first names, shortened to fit in a message."""
    shown = [shortened(name, 40) for name in names[:most]]
    return ", ".join(shown) + (", ..." if len(names) > most else "")
