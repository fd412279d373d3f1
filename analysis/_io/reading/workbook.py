"""Excel workbooks (.xlsx). Formulas are never run: their stored results are read."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from mpemu._errors import InputError, unknown_name
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.columns import build_table
from mpemu.analysis._io.reading.layout import Row, find_layout, take_sample
from mpemu.analysis._io.reading.names import listed
from mpemu.analysis._io.reading.numerals import is_number, marks_for
from mpemu.analysis._io.reading.source import open_archive
from mpemu.analysis._io.reading.table import Notation, Table

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_LAST_ROW = 1_048_576  # Excel's own limit
# Real workbooks pack to a tenth or a twentieth; unpacked XML is slow to parse and large in memory.
_PACKING_RATIO = 100
_ALWAYS_ALLOWED_BYTES = 2**24


def read_workbook(
    data: bytes, *, sheet: str | None, decimal: str | None, header: bool | None, skip_rows: int
) -> Table:
    """Read the named `sheet`, or else the only one that holds a table."""
    import openpyxl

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
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            chosen = _named_sheet(book, sheet) if sheet else _only_table(book)
            rows = _rows(chosen, skip_rows)
            sample = take_sample(rows)
            width = max((len(cells) for _, cells in sample), default=0)
            sample = [(number, cells + [""] * (width - len(cells))) for number, cells in sample]
            notation = Notation(decimal, mixed=True)
            table = build_table(find_layout(sample, header), sample, rows, notation)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise InputError(f"not a readable .xlsx workbook: {str(error)[:200]}") from error
    if sheet is None and len(book.worksheets) > 1:
        note = f"read the sheet {chosen.title!r}; --sheet names another"
        return replace(table, notes=(note, *table.notes))
    return table


def _named_sheet(book: "Workbook", name: str) -> "ReadOnlyWorksheet":
    sheets = {str(place): sheet for place, sheet in enumerate(book.worksheets, 1)}
    sheets |= {sheet.title.casefold(): sheet for sheet in book.worksheets}
    if name.casefold() not in sheets:
        raise unknown_name("sheet", name, book.sheetnames)
    return sheets[name.casefold()]


def _only_table(book: "Workbook") -> "ReadOnlyWorksheet":
    """The one sheet with rows of numbers; failing that, with rows of words."""
    scores = {}
    for sheet in book.worksheets:
        wide = [cells for _, cells in take_sample(_rows(sheet, 0)) if sum(map(bool, cells)) > 1]
        scores[sheet] = (sum(any(map(is_number, cells)) for cells in wide) > 1, len(wide) > 1)
    best = [sheet for sheet, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and any(scores[best[0]]):
        titles = listed([sheet.title for sheet in best])
        raise InputError(f"several sheets hold a table ({titles}); choose one with --sheet")
    return best[0]


def _rows(sheet: "ReadOnlyWorksheet", skip_rows: int) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and rows past it would be lost.
    sheet.reset_dimensions()
    size = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        size += len(values)
        if number > _LAST_ROW or size > limits.MAX_CELLS:
            raise InputError(
                f"the sheet is past the limit of {_LAST_ROW:,} rows or {limits.MAX_CELLS:,} cells"
            )
        if number > skip_rows and values.count(None) < len(values):
            cells = list(map(_cell_text, values))
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_comment(cells):
                yield number, cells


def _is_comment(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].startswith("# ")


def _cell_text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    # A workbook stores doubles, and the shortest text that reads back is what was typed.
    text = repr(value)
    # A further zero shows that the point of 1.234 does not group thousands.
    return text + "0" if text[-4:-3] == "." and len(marks_for(text)) == 2 else text
