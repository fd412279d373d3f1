"""Whether the lower of two rows of words holds units, or is the header below a title.

Words alone cannot always tell, so this only chooses the names that a table lists. It answers to
those of the other row too, and a model that uses them settles the matter.
"""

import re

from mpemu.analysis._io.reading.numerals import is_number

_BASE = r"[pnuµμmcdhkMG]?(?:m|g|s|A|K|V|W|J|N|Pa|Hz|[lL]|M|mol|eV|bar|Ω|[Oo]hm|rad|Da|cal|Gy|Bq)"
_SPELLED = (
    r"(?i:counts?|cps|rpm|seconds|minutes|hours|days|years|degrees|volts|amps|met(?:er|re)s|grams"
    r"|mmHg|psi|atm|torr|mph|ft|lbs?|oz|ppb)|AU|OD|R[FL]U"
)
_COMMON = re.compile(
    rf"[(\[](?:1|(?![-+.,\d]+.$).*)[)\]]|[-–1]?|{_SPELLED}|"
    rf"(?:(?:{_BASE}|°[CF]?|%|deg ?[CF]?|sec|min|h|d|ppm|dB|a\.u\.|1(?=/))"
    r"(?:\^?-?[1-4]|[²³])?[/*· ]?){1,4}"
)
# How units are written and names seldom are: with a sign, or with a capital inside (NTU, mmHg).
_SYMBOL = re.compile(r"[°%‰/^·×*µμ²³(\[]|^[a-zA-Z]{1,3}[A-Z][a-zA-Z]?\d*$")
_NAME = re.compile(r".+[(\[].+[)\]]|.*_.*|[A-Z][a-z]{3,}.*|time|date")


def are_common_units(cells: list[str]) -> bool:
    """Whether every cell is in brackets, or is made of SI units and a few others."""
    return all(map(_COMMON.fullmatch, cells))


def read_as_units(upper: list[str], lower: list[str]) -> bool:
    """Whether `lower` is likelier the units of `upper` than the header below it."""
    upper, lower = list(filter(None, upper)), list(filter(None, lower))
    if len(lower) > len(upper) or any(map(is_number, upper)):
        return False
    if len(set(lower)) == 1 < len(lower):
        return True
    is_title = upper[0][:1].isupper() and upper[0][1:].islower() and " ".join(upper[1:]).islower()
    if is_title or upper[0].endswith(":") or len(set(upper)) < len(upper):
        return False
    named = (_NAME.fullmatch(cell) and not _COMMON.fullmatch(cell) for cell in lower)
    if any(named) or all(len(cell) == 1 for cell in lower):
        return False
    signs = (cell for cell in lower if _COMMON.fullmatch(cell) or _SYMBOL.search(cell))
    return any(signs) or len(set(lower)) < len(lower)
