"""Take the columns that a formula names out of a user's table."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from mpemu._errors import InputError, unknown_name
from mpemu._formula.inputs import exact_array, require_same_index
from mpemu._types import ArrayLike
from mpemu.solvers._problems.data import Data, describe_rows


class Columns(Protocol):
    """Columns by name: a mapping, a data frame, a structured array or a file's `Table`."""

    def __getitem__(self, name: str, /) -> ArrayLike: ...


def column_names(table: Columns) -> list[str]:
    """Return the names of the columns of a mapping, a data frame or a structured array."""
    return [str(key) for key in _keys(table)]


def select_columns(table: Columns, names: Iterable[str]) -> dict[str, ArrayLike]:
    """Return the named columns as they are. The others are not looked at."""
    keys = _keys(table)
    known = [str(key) for key in keys]
    selected = {}
    for name in names:
        if name not in known:
            raise unknown_name("column", name, known)
        if known.count(name) > 1:
            raise InputError(f"the data has {known.count(name)} columns named {name!r}")
        selected[name] = table[keys[known.index(name)]]
    return selected


def exact_columns(
    columns: Mapping[str, ArrayLike], drop_missing: bool
) -> tuple[dict[str, Data], np.ndarray]:
    """Convert columns of one length exactly; a single number stands for a constant column.

    Returns
    -------
    columns : dict
        The rows that are kept.
    dropped : ndarray of int
        The indices of rows with an unusable cell. Without `drop_missing`, one is an error.
    """
    converted = {name: exact_array(values, f"column {name!r}") for name, values in columns.items()}
    n_rows = _common_length({name: exact.shape for name, (exact, _) in converted.items()})
    require_same_index({repr(name): values for name, values in columns.items()})
    incomplete = np.zeros(n_rows, dtype=bool)
    for name, (_, unusable) in converted.items():
        if unusable.any() and not drop_missing:
            raise InputError(
                f"column {name!r} has a missing, infinite or non-numeric value in "
                f"{describe_rows(np.flatnonzero(unusable))}; drop_missing=True leaves out such rows"
            )
        incomplete |= unusable
    if incomplete.all():
        raise InputError("every row has a missing value" if n_rows else "the data has no rows")
    kept = {
        name: Data(np.broadcast_to(exact, n_rows)[~incomplete])
        for name, (exact, _) in converted.items()
    }
    return kept, np.flatnonzero(incomplete)


def _keys(table: Columns) -> list[str]:
    if hasattr(table, "columns"):
        return list(table.columns)
    if hasattr(table, "keys"):
        return list(table.keys())
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    raise InputError(f"data must be a dict of columns or a DataFrame, not a {type(table).__name__}")


def _common_length(shapes: Mapping[str, tuple[int, ...]]) -> int:
    for name, shape in shapes.items():
        if len(shape) > 1:
            raise InputError(f"column {name!r} has shape {shape}; it must be one-dimensional")
    lengths = {name: shape[0] for name, shape in shapes.items() if shape}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise InputError(f"the columns differ in their number of rows: {listed}")
    return max(lengths.values(), default=1)
