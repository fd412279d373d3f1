"""Where in a grid of cells the title, the header and the data are."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from mpemu._errors import InputError
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.names import listed
from mpemu.analysis._io.reading.numerals import is_number, is_word

#: A row's number in its file, and its cells without padding. No row is wholly empty.
Row = tuple[int, list[str]]

_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 100_000
_BASE_UNIT = (
    r"[pnuµμmcdhkMG]?(?:m|g|s|A|K|V|W|J|N|Pa|Hz|[lL]|M|mol|eV|bar|Ω|[Oo]hm|rad|Da|cal|Gy|Bq)"
)
_SPELLED_UNIT = (
    r"(?i:counts?|cps|rpm|seconds|minutes|hours|days|years|degrees|volts|amps|met(?:er|re)s|grams"
    r"|mmHg|psi|atm|torr|mph|ft|lbs?|oz|ppb)|AU|OD|R[FL]U"
)
_UNIT = re.compile(
    rf"[(\[](?:1|(?![-+.,\d]+.$).*)[)\]]|[-–1]?|{_SPELLED_UNIT}|"
    rf"(?:(?:{_BASE_UNIT}|°[CF]?|%|deg ?[CF]?|sec|min|h|d|ppm|dB|a\.u\.|1(?=/))"
    r"(?:\^?-?[1-4]|[²³])?[/*· ]?){1,4}"
)
# Such as 5%, (5), $5 or <0.1: meant as a value, though it is no number.
_SPOILT_NUMBER = re.compile(r"[^\w]{0,3}\d")


@dataclass(frozen=True)
class Layout:
    """The names of the columns, the index of the first row of data, and the rows left out."""

    names: list[str]
    start: int
    skipped: Sequence[Row] = ()
    #: The number of a first row of data that might instead be a header.
    doubtful: int | None = None


def take_sample(rows: Iterator[Row]) -> list[Row]:
    """Take enough of `rows` to see how they are laid out."""
    sample: list[Row] = []
    size = 0
    for row in islice(rows, _SAMPLE_ROWS):
        limits.check_shape(1, len(row[1]))
        sample.append(row)
        size += len(row[1])
        if size > _SAMPLE_CELLS:
            break
    return sample


def usual_width(sample: Sequence[Row]) -> int:
    """The commonest number of cells in the later half of `sample`, which is past any title."""
    widths = Counter(len(cells) for _, cells in reversed(sample[len(sample) // 2 :]))
    everywhere = Counter(len(cells) for _, cells in sample)
    return max(widths, key=lambda width: (widths[width], everywhere[width]), default=0)


def find_layout(sample: list[Row], header: bool | None) -> Layout:
    """Find the header among the first rows. `header` says if the very first is one, when known."""
    if not sample:
        raise InputError("there are no rows of data")
    if header is False:
        return Layout([], 0)
    numeric = _numeric_columns(sample)
    if header:
        units = bool(numeric) and len(sample) > 2 and _is_units(sample[1][1], numeric)
        return Layout(sample[0][1], 1 + units, sample[1 : 1 + units])
    return _above_numbers(sample, numeric) if numeric else _above_words(sample)


def _numeric_columns(sample: list[Row]) -> list[int]:
    body = [cells for _, cells in sample[len(sample) // 2 :]]
    columns = islice(zip_longest(*body, fillvalue=""), usual_width(sample))
    return [
        index
        for index, cells in enumerate(columns)
        if sum(map(is_number, cells)) >= max(sum(map(is_word, cells)), 1)
    ]


def _picked(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[index] if index < len(cells) else "" for index in columns]


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    picked = _picked(cells, numeric)
    # Dashes say "no unit" only in a row that holds nothing else; beside a label they are gaps.
    dashes = set(cells) <= {"", "-", "–"}
    return (dashes or any(map(is_word, picked))) and all(map(_UNIT.fullmatch, picked))


def _above_numbers(sample: list[Row], numeric: list[int]) -> Layout:
    """The header is the last row, above the first row of numbers, that names their columns."""

    def is_data(cells: list[str]) -> bool:
        picked = _picked(cells, numeric)
        full = len(cells) > numeric[-1]
        return full and any(map(is_number, picked)) and not any(map(is_word, picked))

    first = next((i for i, (_, cells) in enumerate(sample) if is_data(cells)), len(sample))
    above = sample[:first]
    scores = [_header_score(cells, numeric) for _, cells in above]
    for index in range(1, first):
        adjacent = above[index][0] == above[index - 1][0] + 1
        cells = above[index][1]
        if scores[index - 1] >= 2 and adjacent:
            # Below a header, this may be units, or data with words for all its numbers.
            alike = len(set(cells)) == 1 < len(cells)
            repeats = alike or _recurring(cells, sample[first:])
            spoilt = all(map(_SPOILT_NUMBER.match, _picked(cells, numeric)))
            scores[index] *= not (_is_units(cells, numeric) or repeats or spoilt)
    if not any(scores):
        _refuse_half_header(above, numeric)
        return Layout([], first, above, _numbered_header(sample[first:]))
    index = max(range(first), key=lambda i: (scores[i], i))
    start = index + 1
    if start < first and _is_units(above[start][1], numeric):
        start += 1
    return Layout(above[index][1], start, above[:index] + above[index + 1 : start])


def _header_score(cells: list[str], numeric: list[int]) -> int:
    """2 if `cells` name every column of numbers, 1 if they may be a header with gaps, else 0."""
    picked = _picked(cells, numeric)
    if any(map(is_number, picked)) or not any(map(is_word, picked)):
        return 0
    if all(picked):
        return 2
    # pandas leaves its index unnamed.
    return int(len(cells) > numeric[-1] and (sum(map(bool, cells)) > 1 or not cells[0]))


def _refuse_half_header(above: list[Row], numeric: list[int]) -> None:
    """Without a header, only a title may stand above the data: anything else could be either."""
    for number, cells in above:
        picked = _picked(cells, numeric)
        wide = len(cells) > numeric[-1] and sum(map(bool, cells)) > 1
        if wide and not any(map(is_word, picked)):
            continue
        if wide or (any(map(is_number, picked)) and not any(map(is_word, cells))):
            raise _header_or_data(number, cells)


def _numbered_header(body: list[Row]) -> int | None:
    """Find a first row of 0, 1, 2, ... above fractions: pandas names unnamed columns so."""
    if len(body) < 3:
        return None
    number, cells = body[0]
    names = cells if cells[0] else cells[1:]
    if names != list(map(str, range(len(names)))):
        return None
    if not cells[0] and all(row[0] for _, row in body[1:]):  # the blank stands above an index
        raise _header_or_data(number, cells)
    whole = any(cell.isdigit() for _, row in body[1:] for cell in row)
    return None if whole else number


def _header_or_data(number: int, cells: list[str]) -> InputError:
    return InputError(
        f"row {number} ({listed(cells, 4)}) may be a header or data. Say which with --header or "
        f"--no-header, or leave it out with --skip-rows {number}"
    )


def _recurring(cells: list[str], below: list[Row]) -> int:
    """How many of `cells` come again in their own columns."""
    columns = zip_longest(*(row for _, row in below), fillvalue="")
    return sum(bool(cell) and cell in column for cell, column in zip(cells, columns, strict=False))


def _above_words(sample: list[Row]) -> Layout:
    """Where all cells are words, a header is a row whose words do not come again below it."""
    filled = Counter(sum(map(bool, cells)) for _, cells in sample).most_common(1)[0][0]
    least = max(filled - 1, min(filled, 2))
    index = next(i for i, (_, cells) in enumerate(sample) if sum(map(bool, cells)) >= least)
    number, cells = sample[index]
    again = _recurring(cells, sample[index + 1 :])
    if again == 0:
        return Layout(cells, index + 1, sample[:index])
    if again > filled / 2:
        return Layout([], index, sample[:index])
    raise _header_or_data(number, cells)
