"""A table made into the features and labels of a two-class problem, and a classifier's score."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from mpemu import Array
from mpemu._errors import InputError
from mpemu._types import Real
from mpemu.analysis._io.preparation.features import (
    Feature,
    coded,
    is_row_index,
    level_notes,
    noise_notes,
    quantity_notes,
    read_feature,
    standardized,
)
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.names import distinct_names, listed
from mpemu.analysis._io.reading.numerals import (
    is_missing,
    is_number,
    is_word,
    marks_for,
    to_decimal,
)
from mpemu.analysis._io.reading.table import Table

if TYPE_CHECKING:
    from mpemu.solvers import Logistic

#: The most columns of X, once text is coded one-hot.
MAX_FEATURES = 2_000


@dataclass(frozen=True)
class ClassData:
    """Features and 0/1 labels, split into rows to fit and rows to test on."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    #: The columns of X: ``age``, ``colour=red``, and ``intercept`` last.
    names: tuple[str, ...]
    target: str
    #: The labels that 0 and 1 stand for.
    classes: tuple[str, str]
    #: The mean and the deviation of each column that was standardised.
    scaling: dict[str, tuple[float, float]]
    #: The file's name, what was skipped, dropped or assumed, and where each row of X is in it.
    source: str
    notes: tuple[str, ...]
    row_numbers: np.ndarray

    def problem(self, l2: Real = 0, loss: str = "cross-entropy") -> "Logistic":
        """The logistic regression on the rows to fit."""
        from mpemu.solvers import Logistic

        problem = Logistic(self.X, self.y, l2, loss, parameters=self.names)
        problem._definition().row_numbers[:] = self.row_numbers
        return problem


def prepare_classes(
    table: Table,
    target: str | int | None = None,
    *,
    positive: str | None = None,
    features: Sequence[str] = (),
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    standardize: bool = True,
    intercept: bool = True,
    test_fraction: float = 0,
    seed: int = 0,
    drop_missing: bool = False,
) -> ClassData:
    """Code `table` for logistic regression.

    Parameters
    ----------
    target
        The column of classes; by default LIBSVM's label, an .npz file's ``y``, or the last.
    positive
        The label of class 1, with all others as class 0. By default there must be two labels,
        and the later in order is class 1.
    features, ignore
        The columns to use (by default all), and those to leave out.
    categorical
        Columns to code one-hot although they hold numbers. Text always is, with every level.
    standardize
        Give each column of numbers mean 0 and deviation 1 on the rows to fit. One-hot columns
        stay 0 and 1.
    intercept
        Append a column of ones.
    test_fraction, seed
        The share of each class that is held out, and the seed that draws it.
    """
    table = table._named(
        map(str, [*([] if target is None else [target]), *features, *ignore, *categorical])
    )
    name = table.find(target) if target is not None else table._target or list(table)[-1]
    labels = _read_target(table, name)
    columns, notes = _read_features(table, name, features, ignore, categorical)
    keep = _complete_rows(table, labels, columns, drop_missing)
    y, classes = _two_classes(labels, keep, positive)
    test = _held_out(y, test_fraction, seed)
    X, names, scaling = _design(columns, keep, ~test if standardize else None, intercept)
    numeric = [column for column in columns if column.levels is None]
    if standardize:
        notes += [note for c in numeric for note in noise_notes(c.name, c.values[keep][~test])]
    on_file = table._notes_on(column.name for column in numeric)
    notes = [*on_file, *level_notes(labels), *notes, *table._dropped_notes(keep)]
    split = X[~test], y[~test], X[test], y[test]
    rows = table._row_numbers[keep][~test]
    return ClassData(*split, names, name, classes, scaling, table.source, tuple(notes), rows)


def confusion(X: np.ndarray, y: np.ndarray, theta: Array | np.ndarray) -> np.ndarray:
    """Count the rows of true class i that get class j, as entry (i, j).

    A row gets class 1 if its score X_j·θ is positive. Scores are computed in the arithmetic of
    `theta`, if that is an emulated array, and in float64 otherwise.
    """
    scores = (
        theta.arithmetic.array(X) if isinstance(theta, Array) else X.astype(np.float64)
    ) @ theta
    return np.bincount(2 * y + (scores > 0), minlength=4).reshape(2, 2)


def _read_target(table: Table, name: str) -> Feature:
    """The labels as levels, in order of value if they are numbers, so that 1.0 is also +1."""
    levels, codes = coded(table.labels(name))
    # "-" or "none" may be one of two classes; beside two others, or a number, it marks a gap.
    filled = [level for level in levels if level]
    pair = len(filled) == 2 and not any(is_number(x) or x.lower() == "nan" for x in filled)
    lacking = [not level or (is_missing(level) and not pair) for level in levels]
    keys: list[str | Decimal | int] = list(levels)
    if not any(map(is_word, levels)) and all(
        absent or _value(level) is not None for level, absent in zip(levels, lacking, strict=True)
    ):
        keys = [_value(level) or 0 for level in levels]
    spelling: dict[str | Decimal | int, str] = {}
    for key, level, absent in zip(keys, levels, lacking, strict=True):
        if not absent:
            spelling[key] = min(spelling.get(key, level), level, key=len)
    place = {key: index for index, key in enumerate(sorted(spelling))}
    recode = np.array([place.get(key, 0) for key in keys])
    classes = tuple(spelling[key] for key in place)
    return Feature(name, recode[codes], np.array(lacking)[codes], classes)


def _value(label: str) -> Decimal | None:
    marks = marks_for(label)
    return to_decimal(label, marks[0]) if marks else None


def _read_features(
    table: Table,
    target: str,
    features: Sequence[str],
    ignore: Sequence[str],
    categorical: Sequence[str],
) -> tuple[list[Feature], list[str]]:
    left_out = {target, *map(table.find, ignore)}
    as_levels = set(map(table.find, categorical))
    first, notes = next(iter(table)), []
    if not features and first not in left_out | as_levels and is_row_index(table):
        left_out.add(first)
        notes.append(f"left out column {first!r}, which only numbers the rows")
    wanted = dict.fromkeys(map(table.find, features)) or table
    names = [name for name in wanted if name not in left_out]
    _check_width(table.n_rows, len(names), {})
    columns = [read_feature(table, name, name in as_levels) for name in names]
    empty = [column.name for column in columns if column.levels == ("",)]
    if len(empty) == len(columns):
        raise InputError(f"{table.source} has no column to predict {target!r} from")
    notes += [f"left out as empty: {listed(empty)}"] if empty else []
    notes += [note for column in columns for note in level_notes(column)]
    notes += [note for c in columns if c.name not in as_levels for note in quantity_notes(c)]
    return [column for column in columns if column.levels != ("",)], notes


def _complete_rows(
    table: Table, labels: Feature, columns: list[Feature], drop_missing: bool
) -> np.ndarray:
    try:
        return table._complete({c.name: c.missing for c in (labels, *columns)}, drop_missing)
    except InputError as error:
        if "is not a " not in str(error):
            raise
        raise InputError(f"{error}. If the column holds categories, use --categorical") from None


def _two_classes(
    labels: Feature, keep: np.ndarray, positive: str | None
) -> tuple[np.ndarray, tuple[str, str]]:
    codes = labels.values[keep]
    present = {int(code): (labels.levels or ())[code] for code in np.unique(codes)}
    shown = listed(list(present.values()), 8)
    if len(present) < 2:
        raise InputError(f"the target {labels.name!r} has only one class ({shown})")
    if positive is None and len(present) > 2:
        raise InputError(
            f"the target {labels.name!r} has {len(present):,} classes ({shown}), not two. Name "
            "another column with --target, or one class against the rest with --positive"
        )
    one = max(present) if positive is None else _find_class(present, str(positive), labels.name)
    label = present.pop(one)
    other = next(iter(present.values())) if len(present) == 1 else f"not {label}"
    return (codes == one).astype(int), (other, label)


def _find_class(present: dict[int, str], wanted: str, target: str) -> int:
    for code, label in present.items():
        if label == wanted or (_value(label) is not None and _value(label) == _value(wanted)):
            return code
    raise InputError(
        f"the target {target!r} has no class {wanted!r}; it has {listed(list(present.values()))}"
    )


def _held_out(y: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """Draw `fraction` of each class, leaving at least one row of it to fit."""
    if not 0 <= fraction < 1:
        raise InputError(f"the test fraction must be at least 0 and below 1, not {fraction}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    # NumPy keeps a bit generator's raw stream the same in every version, but not its shuffles.
    order = np.argsort(np.random.PCG64(seed).random_raw(len(y)), kind="stable")
    test = np.zeros(len(y), bool)
    for label in (0, 1):
        rows = order[y[order] == label]
        test[rows[: min(round(fraction * len(rows)), len(rows) - 1)]] = True
    return test


def _design(
    columns: list[Feature], keep: np.ndarray, train: np.ndarray | None, intercept: bool
) -> tuple[np.ndarray, tuple[str, ...], dict[str, tuple[float, float]]]:
    """The matrix X, its columns' names, and how each was standardised on `train`, if given."""
    used = {c.name: np.unique(c.values[keep]) for c in columns if c.levels}
    _check_width(int(keep.sum()), len(columns) - len(used) + intercept, used)
    blocks, names, scaling = [], [], {}
    for column in columns:
        values = column.values[keep]
        if column.levels:
            blocks.append((values[:, None] == used[column.name]).astype(np.float64))
            names += [f"{column.name}={column.levels[code]}" for code in used[column.name]]
            continue
        if train is not None:
            values, mean, deviation = standardized(values, train)
            scaling[column.name] = (mean, deviation)
        blocks.append(values[:, None])
        names.append(column.name)
    if intercept:
        blocks.append(np.ones((len(blocks[0]), 1)))
        names.append("intercept")
    return np.hstack(blocks), tuple(distinct_names(names)), scaling


def _check_width(rows: int, plain: int, levels: dict[str, np.ndarray]) -> None:
    width = plain + sum(map(len, levels.values()))
    if width > MAX_FEATURES:
        widest = max(levels, key=lambda name: len(levels[name]), default=None)
        cause = f" ({widest!r} alone has {len(levels[widest]):,} levels)" if widest else ""
        raise InputError(
            f"{width:,} features{cause} are more than the limit of {MAX_FEATURES:,}; "
            "choose columns with --features or --ignore"
        )
    limits.check_shape(rows, width)
