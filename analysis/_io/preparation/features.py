"""Columns as features: numbers, standardised or as they are, and text coded one-hot."""

import decimal
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mpemu._errors import InputError
from mpemu.analysis._io.reading.amounts import read_amount
from mpemu.analysis._io.reading.conversion import is_value
from mpemu.analysis._io.reading.numerals import is_missing, is_word
from mpemu.analysis._io.reading.table import Table

# Text with more levels than this, most of them in one row only, names rows and is no feature.
_FEW_LEVELS = 30
# These may be a time and a month, but as well a ratio and a season.
_TIME_OR_LABEL = re.compile(r"\d:\d\d|\d{4}[-/]\d\d")
# Values that share this many digits may differ by the rounding errors of doubles alone. Those of
# singles begin at fewer digits, as real differences do, but leave few distinct values.
_DOUBLE_NOISE, _SINGLE_NOISE, _FEW_VALUES = 12, 7, 4


@dataclass(frozen=True)
class Feature:
    """One column: its `values` if it holds numbers, else the index of each row's level."""

    name: str
    values: np.ndarray
    missing: np.ndarray
    levels: tuple[str, ...] | None = None


def coded(labels: list[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct labels in order, and the index among them of each label."""
    spelling = {label: unicodedata.normalize("NFC", label) for label in set(labels)}
    levels = tuple(sorted(set(spelling.values())))
    place = {level: index for index, level in enumerate(levels)}
    return levels, np.array([place[spelling[label]] for label in labels])


def read_feature(table: Table, name: str, categorical: bool) -> Feature:
    """Read a column as numbers if most of its cells are, and as levels otherwise.

    A stray word among numbers is thus an error, and does not make every number a level. Among
    words, only an empty cell is missing: ``?`` is a level of its own.
    """
    if not categorical and _mostly_numbers(table, name):
        return Feature(name, *table._numbers(name)[:2])
    levels, codes = coded(table.labels(name))
    if not categorical and len(levels) > max(_FEW_LEVELS, table.n_rows / 2):
        raise InputError(
            f"column {name!r} is text with {len(levels):,} different values in {table.n_rows:,} "
            f"rows, such as {levels[-1][:40]!r}. Leave it out with --ignore, or insist on it "
            "with --categorical"
        )
    return Feature(name, codes, (codes == 0) & (levels[0] == ""), levels)


def level_notes(feature: Feature) -> list[str]:
    """Point out levels that may not be meant as such: ``NA``, or ``Red`` beside ``red``."""
    levels, where = feature.levels or (), f"in column {feature.name!r}"
    gaps = [level for level in levels if is_missing(level) and level not in ("", "?", "-")]
    notes = [f"{where}, {level!r} counts as a value, not as missing" for level in gaps[:1]]
    first: dict[str, str] = {}
    for level in levels:
        if (other := first.setdefault(level.casefold(), level)) != level:
            return [*notes, f"{where}, {other[:40]!r} and {level[:40]!r} count as two"]
    return notes


def quantity_notes(feature: Feature) -> list[str]:
    """Point out levels that may be meant as numbers: ``5 kg`` and ``8 kg``."""
    levels = [level for level in feature.levels or () if not is_missing(level)]
    units = {amount.unit if (amount := read_amount(level)) else None for level in levels}
    if len(levels) < 3 or not (all(map(is_value, levels)) or (len(units) == 1 and all(units))):
        return []
    return [f"column {feature.name!r} is coded one-hot, though {levels[0]!r} may be a quantity"]


def noise_notes(name: str, values: np.ndarray) -> list[str]:
    """Point out a column whose differences, which standardising magnifies, may be rounding."""
    low, high = (Fraction(*value.as_integer_ratio()) for value in (values.min(), values.max()))
    if low == high:
        return []
    ratio = max(abs(low), abs(high)) / (high - low)
    digits = round(math.log10(ratio.numerator) - math.log10(ratio.denominator))
    if digits < _SINGLE_NOISE or (digits < _DOUBLE_NOISE and len(set(values)) > _FEW_VALUES):
        return []
    return [
        f"column {name!r} is constant to {digits} digits, so standardising it may magnify mere "
        "rounding errors; --ignore leaves it out"
    ]


def is_row_index(table: Table) -> bool:
    """Whether the first column is the unnamed 0, 1, ... or 1, 2, ... that pandas and R save."""
    first, *others = table
    if first not in ("c1", "Unnamed: 0") or others[:1] == ["c2"]:
        return False
    labels = table.labels(first)
    return any(labels == list(map(str, range(start, start + len(labels)))) for start in (0, 1))


def _mostly_numbers(table: Table, name: str) -> bool:
    if table._cells[name].dtype.kind == "f":
        return True
    counts = Counter(table.labels(name)[:: table.n_rows // 5000 + 1])
    sure = {cell: count for cell, count in counts.items() if not _TIME_OR_LABEL.fullmatch(cell)}
    numbers = sum(count for cell, count in sure.items() if is_value(cell))
    words = sum(count for cell, count in sure.items() if is_word(cell) and not is_value(cell))
    return numbers > 0 and numbers >= words


def standardized(values: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return (x − mean) / deviation as float64, with the mean and deviation of the rows `train`.

    The deviation is the population's, and 1 for a constant column. The work is done on the exact
    values in 60 digits, so that a large offset cancels nothing, and each result is rounded once.
    """
    with decimal.localcontext(decimal.Context(prec=60)):
        if values.dtype == object:
            exact = values
        elif values.dtype == np.float64:
            exact = np.fromiter(map(decimal.Decimal, values.tolist()), object, len(values))
        else:
            ratios = (value.as_integer_ratio() for value in values)
            exact = np.array([decimal.Decimal(above) / below for above, below in ratios])
        fitted = exact[train]
        if (fitted == fitted[0]).all():
            mean, deviation = fitted[0], decimal.Decimal(1)
        else:
            mean = fitted.sum() / len(fitted)
            deviation = (((fitted - mean) ** 2).sum() / len(fitted)).sqrt()
        return ((exact - mean) / deviation).astype(np.float64), float(mean), float(deviation)
