"""A table whose columns become numbers only when they are asked for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpemu._errors import InputError
from mpemu.analysis._io.reading import numerals
from mpemu.analysis._io.reading.names import listed, match_name, match_place
from mpemu.analysis._io.reading.numerals import COMMA, POINT

TEXT = np.dtypes.StringDType()


class Notation(NamedTuple):
    """What is known of the decimal mark before any cell is read."""

    #: The mark that the user or the format names; the other one then groups thousands.
    mark: str | None = None
    delimiter: str | None = None
    #: A workbook's own numbers have a point, whatever those stored as text have.
    mixed: bool = False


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
    notes : tuple of str
        What was skipped or assumed in reading.
    model : str or None
        The formula of a NIST file.
    starts : tuple of dict
        A NIST file's two starts, from parameter names to `Decimal`.
    certified, certified_errors : dict
        A NIST file's certified parameters and their standard deviations.
    """

    source: str = ""
    notes: tuple[str, ...] = ()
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

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return len(self._row_numbers)

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __contains__(self, name: object) -> bool:
        return name in self._cells

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._cells:
            raise self._no_column(name)
        return self._numbers(name)[0] if self._gaps else self.select([name])[name]

    def __repr__(self) -> str:
        return f"<Table {self.source!r}: {self.n_rows} rows of {listed(list(self))}>"

    def find(self, name: str | int) -> str:
        """The name of the column that `name` stands for.

        Letter case, accents, spaces and a unit in brackets may differ, and ``3`` or ``"c3"`` is
        the third column and ``-1`` the last. A name that fits none, or two, is an error.
        """
        found = match_name(str(name), list(self)) or match_place(str(name), list(self))
        if found is None:
            raise self._no_column(name)
        return found

    def labels(self, name: str) -> list[str]:
        """The cells of a column as text."""
        column = self._cells[self.find(name)]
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

    def _with_gaps(self) -> "Table":
        """The table for a `Regression` that drops incomplete rows itself."""
        return replace(self, _gaps=True)

    def _complete_rows(
        self, columns: Iterable[str], drop_missing: bool
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The values of `columns` in the rows that have them all, and the mask of those rows."""
        parsed = {column: self._numbers(column) for column in dict.fromkeys(columns)}
        keep = self._complete({column: bad for column, (_, bad) in parsed.items()}, drop_missing)
        return {column: values[keep] for column, (values, _) in parsed.items()}, keep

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
        return "; ".join([listed(list(self)), *self.notes])

    def _numbers(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values of a column, and a mask of the rows that have none."""
        column = self._cells[name]
        if column.dtype != TEXT:
            return column, ~np.isfinite(column)
        cells = column.tolist()
        marks = self._notation.mark or self._decimal_mark(name, cells)
        return numerals.to_numbers(cells, marks + POINT if self._notation.mixed else marks)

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
        reason = numerals.parse_error(str(self._cells[name][row]))
        problem = f"{self._place(name, row)}: {reason}"
        if row in self._faults:
            problem = f"{self.source}, row {self._row_numbers[row]}: {self._faults[row]}"
        if count == self.n_rows:
            raise InputError(f"{problem}; no row has all the values that are needed")
        rows = "this row" if count == 1 else f"the {count:,} rows like it"
        raise InputError(f"{problem}. Correct it, or drop {rows} with --drop-missing")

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
