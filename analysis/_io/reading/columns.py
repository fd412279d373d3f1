"""Rows of cells gathered into the columns of a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from mpemu._errors import InputError
from mpemu.analysis._io.output.text import counted
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.footer import TOTAL, Footer
from mpemu.analysis._io.reading.layout import Layout, Row, core, take_sample, usual_width
from mpemu.analysis._io.reading.names import distinct_names, listed
from mpemu.analysis._io.reading.table import TEXT, Header, Notation, Table

_CHUNK_CELLS = 50_000


@dataclass
class _WidthCheck:
    """Brings rows to the table's width, and keeps a record of those that did not have it."""

    width: int
    delimiter: str | None
    #: A row with more cells than this has moved its values to the right, even if the last is empty.
    longest: float
    faults: dict[int, str] = field(default_factory=dict)
    padded: list[int] = field(default_factory=list)

    def fit(self, index: int, row: Row) -> None:
        """Pad or trim the row; where its values may be in the wrong columns, empty it."""
        number, cells = row
        count, width = len(cells), self.width
        moved = any(cells[width:]) or (count > self.longest and bool(cells[width - 1]))
        if self.delimiter == " " or (self.delimiter and moved):
            hint = "quote a value that contains the separator" if moved else "a value is missing"
            self.faults[index] = (
                f"it has {counted(count, 'cell')} where the table has {width} ({hint})"
            )
            cells.clear()
        elif self.delimiter and count < width:
            self.padded.append(number)
        cells[:] = cells[:width] + [""] * (width - len(cells))


def _width_check(names: list[str], body: list[Row], delimiter: str | None) -> _WidthCheck:
    lengths = [len(cells) for _, cells in body]
    if delimiter is None:  # A spreadsheet, whose cells cannot be in the wrong column.
        width = max(len(names), *lengths)
    elif names:  # Cells that the header does not name are safe only if every row has them.
        width = max(len(names), min(lengths))
    else:
        width = usual_width(body)
    optional_last = any(not any(cells[width - 1 : width]) for _, cells in body)
    return _WidthCheck(width, delimiter, max(width, min(lengths)) if optional_last else np.inf)


def build_table(
    layout: Layout,
    sample: list[Row],
    rest: Iterator[Row],
    notation: Notation,
    last_row: int | None = None,
) -> Table:
    """Gather the rows of data in `sample` and `rest`, a chunk at a time to keep memory small."""
    body = sample[layout.start :]
    footer = Footer(layout.numeric, usual_width(core(body)))
    rest = footer.strip(chain(body, rest), last_row)
    body = take_sample(rest)
    if not body:
        raise InputError("there are no rows of data below the header")
    widths = _width_check(layout.names, body, notation.delimiter)
    rows, width, count = chain(body, rest), widths.width, 0
    numbers: list[np.ndarray] = []
    blocks: list[np.ndarray] = []
    while chunk := list(islice(rows, _CHUNK_CELLS // width + 1)):
        limits.check_shape(count + len(chunk), width)
        for index, row in enumerate(chunk, count):
            if len(row[1]) != width:
                widths.fit(index, row)
        numbers.append(np.array([number for number, _ in chunk]))
        blocks.append(np.array([cells for _, cells in chunk], dtype=TEXT))
        count += len(chunk)
    header = layout.names + [""] * (width - len(layout.names))
    columns, places = {}, []
    for index, name in enumerate(distinct_names(header)):
        column = np.concatenate([block[:, index] for block in blocks])
        if header[index] or (column != "").any() or len(widths.faults) == count:
            columns[name] = column
            places.append(index)
    row_numbers = np.concatenate(numbers)
    notes = list(_notes(layout, widths))
    if last_row is None:
        notes += _footer_notes(footer, columns, row_numbers)
    rivals = []
    for row in layout.rivals:
        names = distinct_names(row[1] + [""] * width)
        skipped = sorted([*layout.skipped, (layout.header, layout.names)])
        skipped.remove(row)
        rivals.append(Header(tuple(names[k] for k in places), _skipped_note(skipped)))
    return Table(
        _notes=tuple(notes),
        _rivals=tuple(rivals),
        _cells=columns,
        _row_numbers=row_numbers,
        _faults=widths.faults,
        _notation=notation,
    )


def _skipped_note(skipped: Sequence[Row], reason: str = "not data") -> str:
    rows = [f"row {n} ({listed(list(filter(None, row)), 3)})" for n, row in skipped[:3]]
    more = f" and {len(skipped) - 3} more" if len(skipped) > 3 else ""
    return f"skipped as {reason}: {', '.join(rows)}{more}"


def _notes(layout: Layout, widths: _WidthCheck) -> Iterator[str]:
    if layout.skipped:
        yield _skipped_note(layout.skipped)
    if layout.doubtful and not layout.names:
        yield f"row {layout.doubtful} is read as data; if it numbers the columns, add --header"
    if widths.padded and layout.names[-1:] != [""]:
        numbers = listed(list(map(str, widths.padded[:4])), 3)
        yield f"rows with too few cells are taken to lack the last ones: row {numbers}"


def _footer_notes(
    footer: Footer, columns: dict[str, np.ndarray], row_numbers: np.ndarray
) -> Iterator[str]:
    """Say what was left out, and point out a total that a model which skips its label would fit."""
    if footer.rows:
        yield f"{_skipped_note(footer.rows, 'a footer')}; --last-row says where the data end"
    if number := footer.doubtful:
        yield f"row {number} is read as data; if it sums up the others, add --last-row {number - 1}"
    for labels in islice(columns.values(), 0 not in footer.numeric):
        if totals := list(filter(TOTAL.fullmatch, dict.fromkeys(labels.tolist()))):
            number = row_numbers[(labels == totals[0]).argmax()]
            yield f"row {number} ({totals[0]}) is read as data; delete it if it sums up others"
