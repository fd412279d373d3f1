"""A table whose columns become numbers only when they are asked for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpemu._errors import InputError
from mpemu.analysis._io.output.text import shortened
from mpemu.analysis._io.reading import numerals
from mpemu.analysis._io.reading.amounts import is_currency
from mpemu.analysis._io.reading.conversion import UNCALCULATED, find_times, make_plain
from mpemu.analysis._io.reading.names import listed, match_name, match_place
from mpemu.analysis._io.reading.numerals import COMMA, POINT
from mpemu.analysis._io.reading.timeline import UnclearCell, elapsed

TEXT = np.dtypes.StringDType()
# A bad cell this near the end may be in a footer.
_LAST_ROWS = 20


class Notation(NamedTuple):
    """What is known of the decimal mark, the dates and the times before any cell is read."""

    #: The mark that the user or the format names; the other one then groups thousands.
    mark: str | None = None
    delimiter: str | None = None
    #: A workbook's own numbers have a point, whatever those stored as text have.
    mixed: bool = False
    date_order: str | None = None
    times: str | None = None
    timezone: str | None = None


class Header(NamedTuple):
    """A row that could be the header too, with the note of the rows that are then left out."""

    names: tuple[str, ...]
    note: str


class Column(NamedTuple):
    """The values of a column, a mask of the rows that have none, and what was converted."""

    values: np.ndarray
    bad: np.ndarray
    notes: Sequence[str] = ()
    #: What a cell must be, where that is more than a number.
    kind: str = ""


class NoSuchColumn(InputError, KeyError):
    """A name that is no column. It is a `KeyError` too, as a mapping's must be."""

    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Table(Mapping[str, np.ndarray]):
    """The columns of a data file, by name. `read_table` makes one.

    ``table[name]`` is a column of exact numbers: `Decimal` objects, or a NumPy float type where
    that holds every value exactly. A cell that is not a number is an error that names its row
    and column, but only once its column is asked for.

    Attributes
    ----------
    source : str
        The file's name.
    model : str or None
        The formula of a NIST file.
    starts : tuple of dict
        A NIST file's two starts, from parameter names to `Decimal`.
    certified, certified_errors : dict
        A NIST file's certified parameters and their standard deviations.
    """

    source: str = ""
    model: str | None = None
    starts: tuple[dict[str, Decimal], ...] = ()
    certified: dict[str, Decimal] = field(default_factory=dict)
    certified_errors: dict[str, Decimal] = field(default_factory=dict)

    _cells: dict[str, np.ndarray]
    #: The number of each row in the file, as an editor or a spreadsheet shows it.
    _row_numbers: np.ndarray
    #: Rows that could not be split into columns, and why. Their cells are empty.
    _faults: dict[int, str] = field(default_factory=dict)
    _notation: Notation = field(default_factory=Notation)
    #: The column of classes, in a format that has a place for one.
    _target: str | None = None
    #: Whether a column may be had with None or NaN for its missing values.
    _gaps: bool = False
    #: What was skipped or assumed before any column was read.
    _notes: tuple[str, ...] = ()
    _rivals: tuple[Header, ...] = ()

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return len(self._row_numbers)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in reading, and how each column is converted to numbers."""
        return tuple(self._notes_on(self))

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __contains__(self, name: object) -> bool:
        return name in self._cells

    def __getitem__(self, name: str) -> np.ndarray:
        table = self._named([name])
        if name not in table:
            raise self._no_column(name)
        return table._numbers(name).values if self._gaps else table.select([name])[name]

    def __repr__(self) -> str:
        return f"<Table {self.source!r}: {self.n_rows} rows of {listed(list(self))}>"

    def find(self, name: str | int) -> str:
        """The name of the column that `name` stands for.

        Letter case, accents, spaces and a unit in brackets may differ, and ``3`` or ``"c3"`` is
        the third column and ``-1`` the last. A name that fits none, or two, is an error.
        """
        names = list(self._named([str(name)]))
        found = match_name(str(name), names) or match_place(str(name), names)
        if found is None:
            raise self._no_column(name)
        return list(self)[names.index(found)]

    def labels(self, name: str) -> list[str]:
        """The cells of a column as text."""
        column = self._stored(self.find(name))
        is_text = column.dtype == TEXT
        return column.tolist() if is_text else [str(x).removesuffix(".0") for x in column]

    def select(self, names: Sequence[str], *, drop_missing: bool = False) -> dict[str, np.ndarray]:
        """Read several columns as numbers, under the `names` that `find` finds them by.

        With `drop_missing`, a row in which any of them lacks a number is left out.
        """
        columns = {name: self.find(name) for name in ([names] if isinstance(names, str) else names)}
        values, _ = self._complete_rows(columns.values(), drop_missing)
        return {name: values[column] for name, column in columns.items()}

    # The rest serves `preparation` too, which must name the file's rows in its messages.

    def _named(self, wanted: Iterable[str]) -> "Table":
        """The table under that row of words, above the data, which has the most of `wanted`."""
        if not self._rivals:
            return self
        wanted, best = list(wanted), self

        def count(names: Sequence[str]) -> tuple[int, int]:
            loose = sum(any(match_name(name, [other]) for other in names) for name in wanted)
            return loose, sum(name in names for name in wanted)

        for names, note in self._rivals:
            if count(names) > count(list(best)):
                notes = [note if n.startswith("skipped as not data") else n for n in self._notes]
                cells = dict(zip(names, self._cells.values(), strict=True))
                best = replace(self, _cells=cells, _notes=tuple(notes), _rivals=())
        return best

    def _for_formula(self, names: Iterable[str], gaps: bool) -> "Table":
        """The table for a `Regression`, which with `gaps` drops incomplete rows itself."""
        table = self._named(names)
        return replace(table, _gaps=True) if gaps else table

    def _notes_on(self, columns: Iterable[str]) -> list[str]:
        """The notes on the file, and those on the conversion of `columns`."""
        notes = list(self._notes)
        for name in dict.fromkeys(columns):
            if name not in self._conversions:
                with suppress(InputError):  # It is raised again when the column is asked for.
                    self._numbers(name)
            notes += [f"column {name!r}: {note}" for note in self._conversions.get(name, ())]
        return notes

    @cached_property
    def _conversions(self) -> dict[str, Sequence[str]]:
        return {}

    def _complete_rows(
        self, columns: Iterable[str], drop_missing: bool
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The values of `columns` in the rows that have them all, and the mask of those rows."""
        parsed = {column: self._numbers(column) for column in dict.fromkeys(columns)}
        keep = self._complete({name: column.bad for name, column in parsed.items()}, drop_missing)
        return {name: column.values[keep] for name, column in parsed.items()}, keep

    def _dropped_notes(self, keep: np.ndarray) -> list[str]:
        dropped = self._row_numbers[~keep]
        if not len(dropped):
            return []
        rows = listed(list(map(str, dropped[:9])), 8)
        return [f"dropped {len(dropped):,} of {self.n_rows:,} rows for missing values: row {rows}"]

    def _no_column(self, name: object) -> NoSuchColumn:
        return NoSuchColumn(f"{self.source} has no column {name!r}; it has {self._contents()}")

    def _contents(self) -> str:
        """The names, with the notes that explain them if the wrong row became the header."""
        return "; ".join([listed(list(self)), *self._notes])

    def _stored(self, name: str) -> np.ndarray:
        column = self._cells[name]
        if self._notation.mixed and (formulas := column == UNCALCULATED).any():
            raise InputError(
                f"{self._place(name, int(formulas.argmax()))}: the workbook's formulas were never "
                "calculated. Open it in a spreadsheet program, recalculate it and save it"
            )
        return column

    def _numbers(self, name: str) -> Column:
        """Read a column as numbers, however it spells them."""
        stored = self._stored(name)
        if stored.dtype != TEXT:
            return Column(stored, ~np.isfinite(stored))
        cells = stored.tolist()
        column = self._times(name, cells) or self._amounts(name, cells)
        self._conversions[name] = column.notes
        return column

    def _times(self, name: str, cells: list[str]) -> Column | None:
        if not (times := find_times(cells)):
            return None
        given = self._notation
        try:
            found, note = elapsed(times, cells, given.date_order, given.times, given.timezone)
        except UnclearCell as error:
            place, cell = self._place(name, error.row), cells[error.row]
            raise InputError(f"{place}: {cell!r} {error}") from None
        values = np.fromiter(map(found.get, range(len(cells))), object, len(cells))
        bad = np.fromiter((value is None for value in values), bool, len(cells))
        return Column(values, bad, [note], "a date or a time like the others")

    def _amounts(self, name: str, cells: list[str]) -> Column:
        plain = make_plain(cells)
        marks = self._notation.mark
        if not marks and self._notation.delimiter == COMMA and is_currency(plain.unit):
            # Between commas, "$1,200" is a spreadsheet's way to group thousands.
            proof = numerals.mark_evidence(plain.cells).proof | self._file.proof
            marks = None if COMMA in proof else POINT
        marks = marks or self._decimal_mark(name, plain.cells)
        values, bad = numerals.to_numbers(plain.cells, marks + POINT * self._notation.mixed)
        if plain.power:
            values = values.astype(object)
            values[~bad] = [numerals.shifted(Decimal(x), plain.power) for x in values[~bad]]
        return Column(values, bad, plain.notes, plain.unit and f"a number in {plain.unit}")

    def _fault(self, name: str, row: int) -> str:
        """Say where a row lacks a value, and why."""
        if row in self._faults:
            return f"{self.source}, row {self._row_numbers[row]}: {self._faults[row]}"
        cell = str(self._cells[name][row])
        reason, kind = numerals.parse_error(cell), self._numbers(name).kind
        if kind and not numerals.is_missing(cell):
            reason = f"{shortened(cell, 40)!r} is not {kind}"
        return f"{self._place(name, row)}: {reason}"

    def _complete(self, bad: Mapping[str, np.ndarray], drop_missing: bool) -> np.ndarray:
        """The mask of the rows that no column marks `bad`; unless dropping, that must be all."""
        lacking = np.zeros(self.n_rows, bool)
        for mask in bad.values():
            lacking |= mask
        count = int(lacking.sum())
        if count == 0 or (drop_missing and count < self.n_rows):
            return ~lacking
        row = int(lacking.argmax())
        name = next(name for name, mask in bad.items() if mask[row])
        problem = self._fault(name, row)
        if count == self.n_rows:
            raise InputError(f"{problem}; no row has all the values that are needed")
        rows = "this row" if count == 1 else f"the {count:,} rows like it"
        advice = f"Correct it, or drop {rows} with --drop-missing"
        cells = (str(self._cells[column][row]) for column in (name, next(iter(self))))
        is_text = row in self._faults or any(map(numerals.is_word, cells))
        is_late = row > max(self.n_rows - _LAST_ROWS, self.n_rows // 2)
        if is_text and is_late and (self._notation.delimiter or self._notation.mixed):
            advice += f". If the data end above it, add --last-row {self._row_numbers[row - 1]}"
        raise InputError(f"{problem}. {advice}")

    def _place(self, name: str, row: int) -> str:
        return f"{self.source}, row {self._row_numbers[row]}, column {name!r}"

    def _decimal_mark(self, name: str, cells: list[str]) -> str:
        """Decide between point and comma: by the column if it can tell, else by the whole file."""
        own = numerals.mark_evidence(cells)
        if len(own.proof) == 2 and not self._notation.mixed:
            point, comma = own.proof[POINT], own.proof[COMMA]
            raise InputError(
                f"{self._place(name, comma)}: {cells[comma]!r} has a decimal comma, but "
                f"{cells[point]!r} in row {self._row_numbers[point]} has a point. Correct one, "
                "or choose with --decimal point or --decimal comma"
            )
        mark = COMMA if COMMA in own.proof else POINT
        if own.doubt and not own.proof:
            seen = next(iter(own.doubt))
            mark = next(iter(self._file.proof)) if len(self._file.proof) == 1 else seen
        for seen, row in own.doubt.items():
            if not self._is_settled(seen, mark, own):
                raise InputError(
                    f"{self._place(name, row)}: in {cells[row]!r} the {seen!r} may mark decimals "
                    "or thousands. Name the decimal mark with --decimal point or --decimal comma"
                )
        return mark

    def _is_settled(self, seen: str, mark: str, own: numerals.Evidence) -> bool:
        """Whether ``1,234`` or ``1.234``, which has `seen`, can safely be read under `mark`."""
        delimiter = self._notation.delimiter
        if seen != mark:
            # Between commas such a cell had to be quoted, as spreadsheets do with thousands.
            return seen in self._file.grouping or seen == delimiter
        if mark in own.proof or set(self._file.proof) == {mark}:
            return True
        # Semicolons are what countries with a decimal comma separate their cells by.
        return mark == POINT and delimiter != ";"

    @cached_property
    def _file(self) -> numerals.Evidence:
        texts = (column for column in self._cells.values() if column.dtype == TEXT)
        return numerals.mark_evidence(cell for column in texts for cell in column.tolist())
