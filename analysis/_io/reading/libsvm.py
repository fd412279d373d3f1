"""LIBSVM's sparse text: a label, then ``index:value`` for each feature that is not zero."""

import re
from array import array
from collections.abc import Sequence

import numpy as np

from mpemu._errors import InputError
from mpemu.analysis._io.reading import limits
from mpemu.analysis._io.reading.numerals import POINT, is_number
from mpemu.analysis._io.reading.source import Text
from mpemu.analysis._io.reading.table import TEXT, Notation, Table

_PAIR = re.compile(r"([0-9]+):([^\s:]+)")


def is_libsvm(lines: Sequence[str]) -> bool:
    """Whether `lines`, the first of a file, are labels followed by pairs."""
    rows = [tokens for line in lines if (tokens := line.partition("#")[0].split()[:20])]
    paired = [
        is_number(label)
        and all(_PAIR.fullmatch(pair) and is_number(pair.partition(":")[2]) for pair in pairs)
        for label, *tokens in rows
        if (pairs := [token for token in tokens if not token.startswith("qid:")])
    ]
    return bool(rows) and is_number(rows[0][0]) and sum(paired) > len(paired) / 2


def read_libsvm(text: Text, skip_rows: int) -> Table:
    """Read the columns ``label``, ``x1``, ``x2``, ..., and ``x0`` if the file counts from 0."""
    numbers, rows, indices = array("q"), array("q"), array("q")
    labels: list[str] = []
    values: list[str] = []
    widest = 0
    for number, line in text.lines(skip_rows):
        if not (tokens := line.partition("#")[0].split()):
            continue
        features = _features(number, tokens[1:])
        widest = max(widest, max(features, default=0))
        limits.check_shape(text.n_lines - skip_rows, widest + 1)
        rows.extend([len(labels)] * len(features))
        indices.extend(features)
        values.extend(features.values())
        numbers.append(number)
        labels.append(tokens[0])
    if not labels:
        raise InputError("there are no rows of data")
    dense = np.full((widest + 1, len(labels)), "0", dtype=TEXT)
    dense[np.asarray(indices), np.asarray(rows)] = np.array(values, dtype=TEXT)
    columns = {f"x{index}": dense[index] for index in range(0 if 0 in indices else 1, widest + 1)}
    return Table(
        _cells={"label": np.array(labels, dtype=TEXT), **columns},
        _row_numbers=np.asarray(numbers),
        _notation=Notation(POINT),
        _target="label",
    )


def _features(number: int, tokens: list[str]) -> dict[int, str]:
    features: dict[int, str] = {}
    for token in tokens:
        if token.startswith("qid:"):
            continue
        if not (pair := _PAIR.fullmatch(token)):
            raise InputError(f"row {number}: {token[:40]!r} is not of the form index:value")
        if len(pair[1]) > 9 or (index := int(pair[1])) >= limits.MAX_COLUMNS:
            raise InputError(
                f"row {number}: the index {pair[1][:40]} is past the limit of "
                f"{limits.MAX_COLUMNS:,} columns"
            )
        if index in features:
            raise InputError(f"row {number}: the index {index} occurs twice")
        features[index] = pair[2]
    return features
