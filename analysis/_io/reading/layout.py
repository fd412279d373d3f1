"""Where in a grid of cells the title, the header and the data are."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

from mpemu._errors import InputError
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.conversion import is_value
from mpemu.analysis._io.reading.names import listed
from mpemu.analysis._io.reading.numerals import is_missing, is_number, is_word
from mpemu.analysis._io.reading.units import are_common_units, read_as_units

#: A row's number in its file, and its cells without padding. No row is wholly empty.
Row = tuple[int, list[str]]

_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 100_000
_PATTERN_WIDTH = 50
#: What an instrument writes in place of a value.
FAILED = re.compile(r"err(or)?|fail(ed|ure)?|invalid|over(flow|load|range)?", re.IGNORECASE)
# Such as 5%, (5) or <0.1: meant as a value, though it is no plain number.
_SPOILT_NUMBER = re.compile(r"[^\w]{0,3}\d")


@dataclass(frozen=True)
class Layout:
    """The names of the columns, the index of the first row of data, and the rows left out."""

    names: list[str]
    start: int
    skipped: Sequence[Row] = ()
    #: The number of a first row of data that might instead be a header.
    doubtful: int | None = None
    #: The columns that hold numbers, amounts or times.
    numeric: Sequence[int] = ()
    #: The number of the header's row, and the rows left out that could be the header instead.
    header: int = 0
    rivals: Sequence[Row] = ()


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


def core(sample: list[Row]) -> list[Row]:
    """`sample` up to the last row of its main pattern, so that no footer outvotes the data."""
    patterns = [
        tuple(is_missing(cell) or is_value(cell) for cell in cells[:_PATTERN_WIDTH])
        for _, cells in sample
    ]
    counts = Counter(patterns)

    def weight(pattern: tuple[bool, ...]) -> int:
        # Rows of a name and a value may be settings, and rows of mostly words may be prose.
        is_prose = 4 * sum(pattern) < len(pattern)
        return counts[pattern] * (1 if is_prose else 3 if pattern == (False, True) else 9)

    main = max(reversed([p for p in counts if counts[p] > 1]), key=weight, default=None)
    if main is None or (counts[main] < 3 and not (any(main) and patterns.index(main) == 1)):
        return sample
    if main == (False, True) and len(patterns[-1]) == len(patterns[-2]) > 2:
        return sample  # settings above a short table
    return sample[: len(patterns) - patterns[::-1].index(main)]


def find_layout(sample: list[Row], header: bool | None) -> Layout:
    """Find the header among the first rows. `header` says if the very first is one, when known."""
    if not sample:
        raise InputError("there are no rows of data")
    rows = core(sample)
    numeric, plain = _numeric_columns(rows)
    if header is False:
        layout = Layout([], 0)
    elif header:
        start = _below_units(plain, 0, numeric) if numeric else 1
        layout = Layout(sample[0][1], start, sample[1:start])
    else:
        layout = _above_numbers(rows, plain, numeric) if numeric else _above_words(rows)
    return replace(layout, numeric=numeric)


def _numeric_columns(sample: list[Row]) -> tuple[list[int], list[Row]]:
    """The columns of values, and `sample` with a number in place of their amounts and times.

    Above a column of plain numbers, ``5%`` or ``2024-01`` stays as it is, and may be its name.
    """
    body = [cells for _, cells in sample[len(sample) // 2 :]]
    numeric, spelled, width = [], set(), usual_width(sample)
    for index, column in enumerate(islice(zip_longest(*body, fillvalue=""), width)):
        words = list(filter(is_word, column))
        others = sum(map(is_value, words))
        if sum(map(is_number, column)) + others >= max(len(words) - others, 1):
            numeric.append(index)
            spelled |= {index} if others else set()
    plain = []
    for (number, cells), (_, below) in zip(sample, [*sample[1:], sample[-1]], strict=True):
        # A date alone, above a row of words, is a title.
        if sum(map(bool, cells)) > 1 or width == 1 or any(map(is_value, below)):
            cells = ["9" if k in spelled and is_value(c) else c for k, c in enumerate(cells)]
        plain.append((number, cells))
    return numeric, plain


def picked(cells: list[str], columns: Sequence[int]) -> list[str]:
    """The cells of `columns`, empty where the row is too short."""
    return [cells[index] if index < len(cells) else "" for index in columns]


def _may_be_units(sample: list[Row], index: int, numeric: list[int]) -> bool:
    """Whether a row below a header describes the columns, and is not data with bad cells."""
    cells = sample[index][1]
    values = picked(cells, numeric)
    # Dashes say "no unit" only in a row that holds nothing else; beside a label they are gaps.
    if set(cells) <= {"", "-", "–"} or cells == [f"({k})" for k in range(1, len(cells) + 1)]:
        return True
    words = list(filter(is_word, values))
    if not words or are_common_units(values):
        return bool(words)
    below = [row for row in sample[index + 1 :] if any(map(is_number, row[1]))]
    return not (
        any(map(is_number, values))
        or any(map(FAILED.fullmatch, words))
        or all(_SPOILT_NUMBER.match(word) and not re.search(r"[/^]", word) for word in words)
        or _recurring([cell if is_word(cell) else "" for cell in cells], below)
    )


def _below_units(sample: list[Row], header: int, numeric: list[int]) -> int:
    """The index of the first row of data below the row `header`."""
    rows = range(header + 1, len(sample))
    return next((k for k in rows if not _may_be_units(sample, k, numeric)), header + 1)


def _above_numbers(sample: list[Row], plain: list[Row], numeric: list[int]) -> Layout:
    """The header is the last row, above the first row of numbers, that names their columns."""

    def is_data(cells: list[str]) -> bool:
        values = picked(cells, numeric)
        full = len(cells) > numeric[-1]
        return full and any(map(is_number, values)) and not any(map(is_word, values))

    first = next((i for i, (_, cells) in enumerate(plain) if is_data(cells)), len(plain))
    above = plain[:first]
    scores = [_header_score(cells, numeric) for _, cells in above]
    if not any(scores):
        _refuse_half_header(above, sample, numeric)
        return Layout([], first, sample[:first], _numbered_header(plain[first:]))
    ranks, upper, width = list(scores), None, usual_width(sample)
    for index, (number, cells) in enumerate(above):
        # Right below a header, a row may be its units, or data with words for all its numbers.
        if upper is not None and number <= above[index - 1][0] + height(above[index - 1]):
            is_units = _may_be_units(plain, index, numeric)
            likely = are_common_units(picked(cells, numeric)) or read_as_units(
                above[upper][1], cells
            )
            too_wide = sum(map(bool, cells)) > width == len(above[upper][1])
            if not is_units or index > upper + 1 or likely or too_wide:
                ranks[index] = 0
                upper = upper if is_units and index < upper + 2 and index + 2 == first else None
                continue
        upper = index if scores[index] == 2 else None
    index = max(range(first), key=lambda i: (ranks[i], i))
    start = _below_units(plain, index, numeric)
    others = [k for k in range(start) if k != index]
    rivals = [sample[k] for k in others if k < first and scores[k] and abs(k - index) <= 2]
    number, names = sample[index]
    return Layout(names, start, [sample[k] for k in others], header=number, rivals=rivals)


def height(row: Row) -> int:
    """The lines that a row takes: more than one if its cells have line breaks."""
    return 1 + sum(cell.count("\n") for cell in row[1])


def _header_score(cells: list[str], numeric: list[int]) -> int:
    """2 if `cells` name every column of numbers, 1 if they may be a header with gaps, else 0."""
    names = picked(cells, numeric)
    if any(map(is_number, names)) or not any(map(is_word, names)):
        return 0
    if all(names):
        return 2
    # pandas leaves its index unnamed.
    return int(len(cells) > numeric[-1] and (sum(map(bool, cells)) > 1 or not cells[0]))


def _refuse_half_header(above: list[Row], sample: list[Row], numeric: list[int]) -> None:
    """Without a header, only a title may stand above the data: anything else could be either."""
    for (_, cells), row in zip(above, sample, strict=False):
        values = picked(cells, numeric)
        wide = len(cells) > numeric[-1] and sum(map(bool, cells)) > 1
        if wide and not any(map(is_word, values)):
            continue
        if wide or (any(map(is_number, values)) and not any(map(is_word, row[1]))):
            raise _header_or_data(*row)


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
