"""Text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise, takewhile
from operator import length_hint

from mpemu._errors import InputError
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.columns import build_table
from mpemu.analysis._io.reading.conversion import is_value
from mpemu.analysis._io.reading.layout import (
    Layout,
    Row,
    core,
    find_layout,
    take_sample,
    usual_width,
)
from mpemu.analysis._io.reading.names import listed
from mpemu.analysis._io.reading.numerals import SPREADSHEET_ERROR, is_number, is_word
from mpemu.analysis._io.reading.source import Text
from mpemu.analysis._io.reading.table import Notation, Table
from mpemu.analysis._io.reading.times import read_time

Line = tuple[int, str]

#: In order of preference, where two explain a file equally well.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
_COMMENT_MARKS = ("#", "%", "//", "```")
_SAMPLE_CHARACTERS = 100_000
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(#\s.*)|(\S+)', re.ASCII)
_OPEN_QUOTE = re.compile(r'(?:(?:"(?:[^"]|"")*+"|[^\s"#]\S*+)\s++)*+"[^\s"](?:[^"]|"")*+')
_SINGLE_QUOTED = re.compile(r"^'([^']*)'$")
_RULE = re.compile(r"(?=.*(---|===))[-=+|:\s]+")


def read_delimited(
    text: Text,
    *,
    delimiter: str | None,
    decimal: str | None,
    header: bool | None,
    skip_rows: int,
    comment: str | None,
    last_row: int | None,
) -> Table:
    """Read `text` as a table. What is None is worked out from its first lines."""
    marks = _COMMENT_MARKS if comment is None else (comment,) if comment else ()
    number, first = next(text.lines(skip_rows), (0, ""))
    if declared := re.fullmatch(r'"?sep=(.)"?\n?', first, re.IGNORECASE):  # Excel's convention
        delimiter, skip_rows = delimiter or declared[1], number

    def lines() -> Iterator[Line]:
        return takewhile(lambda line: line[0] <= (last_row or line[0]), text.lines(skip_rows))

    delimiter = delimiter or _find_delimiter(lines(), marks, decimal)
    comments: list[Line] = []
    rows = split_rows(lines(), delimiter, marks, comments)
    if delimiter == " ":
        rows = _join_dates_and_times(rows)
    sample = take_sample(rows)
    main = core(sample)
    limits.check_shape(text.n_lines - skip_rows, usual_width(main))
    if delimiter == " ":
        main = _join_spaced_names(_allow_row_labels(main, text), text)
        sample[: len(main)] = main
    elif header is None:
        _refuse_short_header(main)
    layout = find_layout(sample, header)
    if header is None and not layout.names:
        layout = _header_from_comment(layout, main, comments, delimiter)
    swallowed = _check_line_breaks(sample[layout.start :], delimiter)
    table = build_table(layout, sample, rows, Notation(decimal, delimiter), last_row)
    body = main[layout.start :] or sample[layout.start :]
    notes = _check_comments(comments, body, delimiter, layout.header > 0) if comment is None else ()
    return replace(table, _notes=table._notes + notes + swallowed)


def split_rows(
    lines: Iterable[Line], delimiter: str, marks: tuple[str, ...], comments: list[Line]
) -> Iterator[Row]:
    """Split `lines` into cells. Empty rows are left out, and comments go to `comments`."""
    lines = iter(lines)
    for number, line in lines:
        bare = line.strip()
        if bare.startswith(marks) and not SPREADSHEET_ERROR.match(bare):
            comments.append((number, bare))
            continue
        if bare[:1] in "-=+|:" and _RULE.fullmatch(bare) and len(bare) > 3:
            continue
        if delimiter == " " and not ('"' in bare and _OPEN_QUOTE.fullmatch(bare)):
            cells = _split_at_spaces(bare)
        elif '"' in line:
            cells = _split_quoted(number, line, lines, delimiter)
        else:
            cells = [cell.strip() for cell in line.split(delimiter)]
        if "'" in line:
            cells = [_SINGLE_QUOTED.sub(r"\1", cell) for cell in cells]
        if "#" in line and cells and is_number(value := cells[-1].partition(" # ")[0].rstrip()):
            cells[-1] = value  # a remark after the last number
        if any(cells):
            yield number, cells


def _split_at_spaces(line: str) -> list[str]:
    if line.isascii() and '"' not in line and "#" not in line:
        return line.split()
    tokens = _TOKEN.findall(line)
    return [bare or quoted.replace('""', '"') for quoted, remark, bare in tokens if not remark]


def _split_quoted(number: int, line: str, lines: Iterator[Line], delimiter: str) -> list[str]:
    """Split one record, which takes more of `lines` if a quoted cell goes on past its own."""
    taken = [line]

    def record() -> Iterator[str]:
        yield line
        for _, following in lines:
            taken.append(following)
            yield following
        taken.append("")

    try:
        cells = next(csv.reader(record(), delimiter=delimiter, skipinitialspace=True))
        if len(taken) > 1:
            # A stray quote would swallow the rows after it, so here the rules are kept strictly.
            next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(
            f"row {number} opens a quote that is not properly closed within the limit of "
            f"{csv.field_size_limit():,} characters"
        ) from error
    return [cell.strip() for cell in cells]


def _find_delimiter(lines: Iterator[Line], marks: tuple[str, ...], decimal: str | None) -> str:
    """Choose the separator under which the first lines read best as a table."""
    head: list[Line] = []
    size = 0
    for number, line in lines:
        if line.strip() and not line.lstrip().startswith(marks):
            head.append((number, line[:_SAMPLE_CHARACTERS]))
            size += len(line)
        if len(head) == 400 or (size > _SAMPLE_CHARACTERS and len(head) > 3):
            break
    samples = {}
    for delimiter in DELIMITERS.values():
        sample = core(_try_split_all(head, delimiter))
        if usual_width(sample) > 1 and (delimiter != decimal or '"' in head[-1][1]):
            samples[delimiter] = sample
    tabbed = samples.get("\t")
    if tabbed and " " in samples and _is_aligned(tabbed, samples[" "]):
        del samples["\t"]
    elif tabbed and not any(map(_holds_several_numbers, tabbed)):
        samples.pop(" ", None)
    return max(samples, key=lambda delimiter: _score(samples[delimiter], delimiter), default="\t")


def _try_split_all(head: list[Line], delimiter: str) -> list[Row]:
    """Split `head`, so that a quote that is cut off or out of place spoils one line only."""
    rows: list[Row] = []
    start = 0
    while start < len(head):
        rest = iter(head[start:])
        try:
            rows += islice(split_rows(rest, delimiter, (), []), 1)
            start = len(head) - length_hint(rest)
        except InputError:
            rows += _try_split(head[start], delimiter)
            start += 1
    return rows


def _try_split(line: Line, delimiter: str) -> list[Row]:
    closed = line[1].rstrip("\n") + '"' * (line[1].count('"') % 2)
    try:
        return list(split_rows([(line[0], closed)], delimiter, (), []))
    except InputError:
        return []


def _is_aligned(tabbed: list[Row], spaced: list[Row]) -> bool:
    """Whether runs of tabs only line up the columns: no row lacks a cell, yet their places vary."""
    filled = [list(filter(None, cells)) for _, cells in tabbed]
    places = {tuple(index for index, cell in enumerate(cells) if cell) for _, cells in tabbed}
    # Without a header, rows that each lack a different cell would look the same.
    named = all(map(is_word, filled[0])) and bool(tabbed[0][1][0])
    complete = len(set(map(len, filled))) == 1 and filled == [cells for _, cells in spaced]
    return named and complete and len(places) > 1


def _holds_several_numbers(row: Row) -> bool:
    return any(" " in cell and all(map(is_number, cell.split())) for cell in row[1])


def _score(sample: list[Row], delimiter: str) -> tuple[int, ...]:
    """Rank a split: by all or any cells being numbers, a header, digits read, and even rows."""
    width = usual_width(sample)
    even = [cells for _, cells in sample if len(cells) == width]
    digits = sum(sum(map(str.isdigit, cell)) for cells in even for cell in cells if is_value(cell))
    above = takewhile(
        lambda cells: not any(map(is_number, cells)) and not all(map(is_value, cells)), even
    )
    named = any(sum(map(is_word, cells)) > 1 for cells in above)
    pure = all(all(map(is_value, cells)) for _, cells in sample[len(sample) // 2 :])
    # Any title has spaces in it, so under spaces a header counts for less.
    return pure, digits > 0, named * (1 if delimiter == " " else 2), digits, len(even)


def _join_dates_and_times(rows: Iterator[Row]) -> Iterator[Row]:
    """Between spaces, the words of a date or a time are one cell if they have one name."""
    sample = take_sample(rows)
    main = core(sample)
    cells = main[-1][1] if main else []
    widths = [len(names) for _, names in main if not any(map(is_value, names))][-1:]
    spans: list[slice] = []
    for start in range(len(cells) if widths and widths[0] < len(cells) else 0):
        if not spans or start >= spans[-1].stop:
            longest_first = (slice(start, start + count) for count in range(6, 1, -1))
            spans += islice((span for span in longest_first if _is_time(cells, span)), 1)
    if widths != [len(cells) - sum(span.stop - span.start - 1 for span in spans)]:
        spans = []
    for number, cells in chain(sample, rows):
        for span in reversed(spans):
            if _is_time(cells, span):
                cells[span] = [" ".join(cells[span])]
        yield number, cells


def _is_time(cells: list[str], span: slice) -> bool:
    time = read_time(" ".join(cells[span])) if span.stop <= len(cells) else None
    # Beside other numbers, "1 22 Dec" must not pass for a date with a short year.
    return (
        time is not None
        and time.kind != "duration"
        and (":" in cells[span.start + 1] or not time.short)
    )


def _check_line_breaks(body: list[Row], delimiter: str) -> tuple[str, ...]:
    """Note a quoted cell that holds what look like rows: two stray quotes would swallow them."""
    for number, cells in body:
        for line in (line for cell in cells for line in cell.split("\n")[1:]):
            inner = line.split(None if delimiter == " " else delimiter)
            if len(inner) == len(cells) > 1 and any(map(is_number, inner)):
                return (f"row {number} opens a quote that takes in lines which look like rows",)
    return ()


def _allow_row_labels(sample: list[Row], text: Text) -> list[Row]:
    """R's ``write.table`` quotes its header and its row labels, and gives the labels no name."""
    if len(sample) < 2 or len(sample[0][1]) != usual_width(sample) - 1:
        return sample
    (number, names), (below, _) = sample[:2]
    header, row = (next(text.lines(n - 1))[1].strip() for n in (number, below))
    if header == " ".join(f'"{name}"' for name in names) and row.startswith('"'):
        return [(number, ["", *names]), *sample[1:]]
    return sample


def _join_spaced_names(sample: list[Row], text: Text) -> list[Row]:
    """Read ``Time (s)  Flow rate`` above two columns as two names, not four."""
    width = usual_width(sample)
    above = list(takewhile(lambda row: not is_value(row[1][0]), sample))[: len(sample) - 1]
    if not above or any(len(cells) == width for _, cells in above[-2:]):
        return sample
    number, cells = above[-1]
    line = next(text.lines(number - 1))[1].strip()
    for names in (re.split(r"\s{2,}|\t", line), re.split(r"\s++(?![(\[])", line)):
        if len(names) == width < len(cells):
            return [*above[:-1], (number, names), *sample[len(above) :]]
    return sample


def _refuse_short_header(sample: list[Row]) -> None:
    """Fewer names than cells in every row: decimal commas between commas, or unnamed labels."""
    for (number, names), (_, cells) in pairwise(sample):
        if any(map(is_number, names)):
            return
        named = len(names) > 1 and all(names)
        if named and any(map(is_number, cells[len(names) :])) and is_number(cells[len(names) - 1]):
            raise InputError(
                f"row {number} has {len(names)} names, but the row below has {len(cells)} cells. "
                f"Name every column, or leave the row out with --skip-rows {number}"
            )


def _header_from_comment(
    layout: Layout, sample: list[Row], comments: list[Line], delimiter: str
) -> Layout:
    """Take the names from a comment just above the data, where `numpy.savetxt` puts them."""
    body = sample[layout.start :]
    above = [line for number, line in comments if body and number == body[0][0] - 1]
    for line in above:
        for separator in (delimiter, ",", " "):
            for _, names in _try_split((0, line.lstrip("#%/ ")), separator):
                fits = len(names) == usual_width(body) and not any(map(is_number, names))
                if fits and not line.startswith("`"):
                    return replace(layout, names=names)
    return layout


def _check_comments(
    comments: list[Line], body: list[Row], delimiter: str, named_above: bool
) -> tuple[str, ...]:
    """Note comments that look like rows. Under a first column of text, they may well be rows."""
    width, has_numbers = usual_width(body), any(map(is_number, body[0][1]))
    # Above the table, a mark and a space is the usual way to write down settings.
    doubtful = [
        (number, line[0], cells[0])
        for number, line in comments
        for _, cells in _try_split((number, line), delimiter)
        if len(cells) == width
        and (any(map(is_number, cells)) if has_numbers else number > body[0][0])
        and (number >= body[0][0] - 1 or line[1:2].strip())
    ]
    if not doubtful:  # A row of units may begin with a percent sign.
        units = [n for n, line in comments if n == body[0][0] - 1 and line.startswith("%")]
        return tuple(f"skipped as a comment: row {n}" for n in units if named_above)
    if any(is_number(cells[0]) for _, cells in body):
        return (f"skipped as comments: row {listed([str(row[0]) for row in doubtful[:4]], 3)}",)
    number, mark, cell = doubtful[0]
    raise InputError(
        f"row {number} may be a comment or data whose first cell is {cell[:40]!r}. "
        f"Say which with --comment '{mark}' or --comment none"
    )
