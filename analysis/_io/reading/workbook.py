"""Excel workbooks (.xlsx). Formulas are never run: their stored results are read."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import time, timedelta
from itertools import chain, islice, takewhile
from typing import TYPE_CHECKING

from mpemu._errors import InputError, unknown_name
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.columns import build_table
from mpemu.analysis._io.reading.conversion import UNCALCULATED, is_value
from mpemu.analysis._io.reading.layout import Row, find_layout, take_sample
from mpemu.analysis._io.reading.names import listed
from mpemu.analysis._io.reading.numerals import is_number, marks_for
from mpemu.analysis._io.reading.source import open_archive
from mpemu.analysis._io.reading.table import Notation, Table

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_LAST_ROW = 1_048_576  # Excel's own limit
# Real workbooks pack to a tenth or a twentieth; unpacked XML is slow to parse and large in memory.
_PACKING_RATIO = 100
_ALWAYS_ALLOWED_BYTES = 2**24
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_BLANK = (None, 0, time(), timedelta())  # nothing, or 0 in any of its formats
_LOOK_AHEAD = 1000  # rows


def read_workbook(
    data: bytes,
    *,
    sheet: str | None,
    decimal: str | None,
    header: bool | None,
    skip_rows: int,
    last_row: int | None,
) -> Table:
    """Read the named `sheet`, or else the only one that holds a table."""
    unpacked = sum(entry.file_size for entry in open_archive(data).infolist())
    if unpacked > max(_PACKING_RATIO * len(data), _ALWAYS_ALLOWED_BYTES):
        raise InputError(
            f"the workbook unpacks to {unpacked:,} bytes, more than the limit of "
            f"{_PACKING_RATIO} times its size"
        )
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = _Book(data)
            chosen = book.named(sheet) if sheet else book.only_table()
            rows = takewhile(
                lambda row: row[0] <= (last_row or row[0]), book.rows(chosen, skip_rows)
            )
            sample = take_sample(rows)
            width = max((len(cells) for _, cells in sample), default=0)
            sample = [(number, cells + [""] * (width - len(cells))) for number, cells in sample]
            notation = Notation(decimal, mixed=True)
            table = build_table(find_layout(sample, header), sample, rows, notation, last_row)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise InputError(f"not a readable .xlsx workbook: {str(error)[:200]}") from error
    if sheet is None and len(book.sheets) > 1:
        note = f"read the sheet {book.sheets[chosen].title!r}; --sheet names another"
        return replace(table, _notes=(note, *table._notes))
    return table


class _Book:
    """The sheets of a workbook, each known by its index."""

    def __init__(self, data: bytes) -> None:
        from openpyxl import load_workbook

        def load(results: bool) -> list["ReadOnlyWorksheet"]:
            stream = io.BytesIO(data)
            book = load_workbook(stream, read_only=True, data_only=results, keep_links=False)
            for sheet in book.worksheets:
                # The size that a sheet declares is often wrong, and rows past it would be lost.
                sheet.reset_dimensions()
            return book.worksheets

        def holds(pattern: re.Pattern[bytes], part: str) -> bool:
            return any(pattern.search(archive.read(n)) for n in archive.namelist() if part in n)

        archive, self.sheets = open_archive(data), load(True)
        # openpyxl gives a cell's formula or its result, never both.
        self.formulas = load(False) if holds(_FORMULA, "sheets/") else None
        # It reports this flag as set where a file does not have it.
        self.asks_to_recalculate = holds(_RECALCULATE, "workbook.xml")

    def named(self, name: str) -> int:
        titles = [sheet.title for sheet in self.sheets]
        places = {str(index + 1): index for index in range(len(titles))}
        places |= {title.casefold(): index for index, title in enumerate(titles)}
        if name.casefold() not in places:
            raise unknown_name("sheet", name, titles)
        return places[name.casefold()]

    def only_table(self) -> int:
        """The one sheet with rows of numbers; failing that, with rows of words."""
        scores = []
        for index in range(len(self.sheets)):
            wide = [row for _, row in take_sample(self.rows(index, 0)) if sum(map(bool, row)) > 1]
            counts = (
                sum(any(map(is_one, row)) for row in wide) for is_one in (_is_figure, is_value)
            )
            scores.append((*(count > 1 for count in counts), len(wide) > 1))
        best = [index for index, score in enumerate(scores) if score == max(scores)]
        if len(best) > 1 and any(max(scores)):
            titles = listed([self.sheets[index].title for index in best])
            raise InputError(f"several sheets hold a table ({titles}); choose one with --sheet")
        return best[0]

    def rows(self, index: int, skip_rows: int) -> Iterator[Row]:
        size = 0
        for number, values in enumerate(self._values(index), 1):
            size += len(values)
            if number > _LAST_ROW or size > limits.MAX_CELLS:
                raise InputError(
                    f"the sheet is past the limit of {_LAST_ROW:,} rows or "
                    f"{limits.MAX_CELLS:,} cells"
                )
            if number > skip_rows and values.count(None) < len(values):
                cells = list(map(_cell_text, values))
                while cells and not cells[-1]:
                    cells.pop()
                if cells and not _is_comment(cells):
                    yield number, cells

    def _values(self, index: int) -> Iterator[Sequence[object]]:
        """The stored values, with a mark for each formula that no program has calculated.

        Such a formula stores nothing, or else 0 in a file that asks to be recalculated. There a
        0 is believed only if another formula in its column has a result.
        """
        if self.formulas is None:
            yield from self.sheets[index].iter_rows(values_only=True)
            return
        views = zip(self.sheets[index].iter_rows(), self.formulas[index].iter_rows(), strict=True)
        rows = (
            [(cell, source.data_type == "f") for cell, source in zip(*pair, strict=True)]
            for pair in views
        )
        head = list(islice(rows, _LOOK_AHEAD))
        known = {
            k
            for row in head
            for k, (cell, formula) in enumerate(row)
            if formula and cell.value not in _BLANK
        }
        for row in chain(head, rows):
            values = [cell.value for cell, _ in row]
            for k, (cell, formula) in enumerate(row):
                if formula and cell.data_type != "str":  # That type is an empty text's.
                    stale = self.asks_to_recalculate and cell.value in _BLANK and k not in known
                    values[k] = UNCALCULATED if cell.value is None or stale else cell.value
            yield values


def _is_figure(cell: str) -> bool:
    return is_number(cell) or cell == UNCALCULATED


def _is_comment(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].startswith("# ")


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta) and not value.days:
        return f"0 days, {value}"  # Without the days it would be a time of day.
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    # A workbook stores doubles, and the shortest text that reads back is what was typed.
    text = repr(value)
    # A further zero shows that the point of 1.234 does not group thousands.
    return text + "0" if text[-4:-3] == "." and len(marks_for(text)) == 2 else text
