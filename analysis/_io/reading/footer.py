"""What follows the last row of data: totals, and the text that a program or a person adds."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile

from mpemu.analysis._io.reading.amounts import read_amount
from mpemu.analysis._io.reading.conversion import is_value
from mpemu.analysis._io.reading.layout import FAILED, Row, height, picked
from mpemu.analysis._io.reading.numerals import is_number, is_word, marks_for, to_decimal

_LONGEST = 1000
_MOST_SETTINGS = 20
_END = re.compile(r"\bend\b", re.I)
TOTAL = re.compile(r"(\w+ |sub-?)?totals?( ?\(.*\))?:?|total (of|for|all)\b.*|sum:?|[Σ∑]", re.I)
_STATISTIC = re.compile(r"(mean|average|avg\.?|median|st(d|andard)?\.? ?dev(iation|\.)?):?", re.I)
# These name rows of data too, so they go on a footer but do not begin one.
_FURTHER = re.compile(r"(min(imum)?|max(imum)?|count|n|s\.?[de]\.?m?|std|variance|range)|.*:", re.I)


@dataclass
class Footer:
    """Finds the footer of a table that has `width` columns, of which `numeric` hold values."""

    numeric: Sequence[int]
    width: int
    rows: list[Row] = field(default_factory=list)
    #: The number of a last row that is read as data, though it may sum up the others.
    doubtful: int | None = None

    def strip(self, rows: Iterator[Row], last_row: int | None) -> Iterator[Row]:
        """Pass on the rows up to `last_row`, or else to the footer, and keep those after it."""
        if last_row is not None:
            yield from takewhile(lambda row: row[0] <= last_row, rows)
            return
        tail = list(islice(rows, _LONGEST))
        while more := list(islice(rows, _LONGEST)):
            yield from tail[:-_LONGEST]
            tail = tail[-_LONGEST:] + more
        end = len(tail)
        while end > 1 and not self._is_data(tail, end - 1):
            end -= 1
        end = next((k for k in range(end, len(tail)) if self._begins(tail, k)), len(tail))
        # Under a first column of names, settings below "End of data" would pass for rows.
        for k in reversed(range(1, end)):
            if _END.search(tail[k][1][0]) and self._stands_alone(tail, k):
                end = k
            if end == k or end - k > _MOST_SETTINGS or not self._labels(tail, k):
                break
        if end and self._is_sum(tail[: end - 1], tail[end - 1][1]):
            cells = tail[end - 1][1]
            whole = cells[0] and all(map(is_value, picked(cells, self.numeric)))
            if whole and not self._labels(tail, end - 1):
                self.doubtful = tail[end - 1][0]
            else:
                end -= 1
        self.rows = tail[end:]
        yield from tail[:end]

    def _labels(self, rows: list[Row], index: int) -> list[str]:
        """The words of a row, before its first value, that no row above has in their columns."""
        words = takewhile(lambda cell: not is_value(cell), rows[index][1])
        return [
            word
            for column, word in enumerate(words)
            if is_word(word)
            and all(cells[column : column + 1] != [word] for _, cells in rows[:index])
        ]

    def _stands_alone(self, rows: list[Row], index: int) -> bool:
        cells = rows[index][1]
        is_alone = sum(map(bool, cells)) == 1 < self.width and not any(map(is_number, cells))
        return is_alone and _is_set_apart(rows, index)

    def _is_data(self, rows: list[Row], index: int) -> bool:
        cells = rows[index][1]
        if self._stands_alone(rows, index):
            return False
        if self.numeric:
            values = picked(cells, self.numeric)
            whole = len(cells) > self.numeric[-1] and any(map(is_value, values))
            if not whole or any(is_word(cell) and not is_value(cell) for cell in values):
                return False
        elif sum(map(bool, cells)) < self.width:
            return False
        labels = self._labels(rows, index)[:1]
        return not any(
            p.fullmatch(label) for label in labels for p in (TOTAL, _STATISTIC, _FURTHER)
        )

    def _begins(self, rows: list[Row], index: int) -> bool:
        """Whether a row below the last sound one is not data that merely has a bad cell."""
        cells, labels = rows[index][1], self._labels(rows, index)
        if self._stands_alone(rows, index):
            return True
        if not labels or FAILED.fullmatch(labels[0]):
            return False
        values, is_apart = picked(cells, self.numeric), _is_set_apart(rows, index)
        if TOTAL.fullmatch(labels[0]) or (is_apart and _FURTHER.fullmatch(labels[0])):
            return True
        if _STATISTIC.fullmatch(labels[0]):
            # Among labels that repeat, this one may be a grade between poor and good.
            repeat = len({above[0] for _, above in rows[:index]}) < index
            if (
                labels[0].lower() == "average"
                and repeat
                and not is_apart
                and all(map(is_value, values))
            ):
                self.doubtful = rows[index][0]
                return False
            return True
        misfits = len(cells) != self.width
        if any(map(is_value, values)):
            if 0 in self.numeric:
                return is_apart or misfits or labels[0].endswith(":")
            return is_apart and misfits
        is_alone = sum(map(bool, cells)) == 1 < self.width
        if not self.numeric:
            return is_apart and misfits
        return (
            is_apart
            or is_alone
            or (0 in self.numeric and self.width > 1)
            or len(cells) > self.width
        )

    def _is_sum(self, above: list[Row], cells: list[str]) -> bool:
        """Whether each number in `cells` is the sum of its column, whatever the row is called."""
        found = False
        for column, cell in zip(self.numeric, picked(cells, self.numeric), strict=True):
            if total := _rough(cell):
                terms = [x for _, row in above if (x := _rough(picked(row, [column])[0]))]
                if len(terms) < 3 or not math.isclose(sum(terms), total):
                    return False
                found = True
        return found


def _is_set_apart(rows: list[Row], index: int) -> bool:
    """Whether more lines are left empty above this row than above the one before it."""

    def gap(k: int) -> int:
        return rows[k][0] - rows[k - 1][0] - height(rows[k - 1]) if k else 0

    return gap(index) > min(gap(k) for k in range(max(index - 3, 0), index))


def _rough(cell: str) -> float:
    amount = read_amount(cell)
    return float(to_decimal(amount.number, marks_for(amount.number)[0]) or 0) if amount else 0
