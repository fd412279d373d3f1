"""The nonlinear regression files of NIST's Statistical Reference Datasets."""

import re
from dataclasses import replace
from decimal import Decimal

from mpemu._errors import InputError
from mpemu.analysis._io.reading.columns import build_table
from mpemu.analysis._io.reading.delimited import Line, split_rows
from mpemu.analysis._io.reading.layout import Layout, take_sample
from mpemu.analysis._io.reading.numerals import POINT, to_decimal
from mpemu.analysis._io.reading.source import Text
from mpemu.analysis._io.reading.table import Notation, Table

_LONGEST_PREAMBLE = 500
_COLUMN_NAMES = re.compile(r"Data:((?:\s+[A-Za-z]\w*){2,})")
_ROW_COUNT = re.compile(r"Number of Observations:\s*([0-9]{1,12})")
_PARAMETER = re.compile(r"(\w+)\s*=\s*(\S+)\s+(\S+)\s+(\S+)\s+(\S+)")


def is_nist(first_line: str) -> bool:
    """Whether a file that begins with `first_line` is one of NIST's."""
    return first_line.lstrip().startswith("NIST/ITL StRD")


def read_nist(text: Text) -> Table:
    """Read the data with their model, both starts and the certified values."""
    lines = text.lines()
    preamble: list[Line] = []
    for number, line in lines:
        if (names := _COLUMN_NAMES.fullmatch(line.strip())) or number > _LONGEST_PREAMBLE:
            break
        preamble.append((number, line.strip()[:1000]))
    else:
        names = None
    if not names:
        raise InputError("a NIST file needs a line such as 'Data:  y  x' above its data")
    rows = split_rows(lines, " ", ("#",), [])
    layout = Layout(names[1].split(), 0)
    table = build_table(layout, take_sample(rows), rows, Notation(POINT, " "), text.n_lines + 1)
    first, second, certified, errors = _parameters(preamble)
    table = replace(table, model=_model(preamble), starts=(first, second))
    counts = (int(found[1]) for _, line in preamble if (found := _ROW_COUNT.fullmatch(line)))
    if (declared := next(counts, table.n_rows)) != table.n_rows:
        note = (
            f"the file declares {declared} observations but has {table.n_rows}, so its certified "
            "values do not apply"
        )
        return replace(table, _notes=(note,))
    return replace(table, certified=certified, certified_errors=errors)


def _model(preamble: list[Line]) -> str:
    """The equation under ``Model:``, which may run over several lines and ends in ``+ e``."""
    section = "\n".join(line for _, line in preamble).partition("\nModel:")[2]
    section = re.split(r"(?i)starting values", section)[0]
    # One file defines pi to 31 digits first; the formula language knows it to any number.
    lines = [line for line in section.split("\n") if not re.match(r"pi\s*=", line)]
    start = next((index for index, line in enumerate(lines) if "=" in line), len(lines))
    equation = " ".join(" ".join(lines[start:]).split())
    if not equation:
        raise InputError("this NIST file has no equation under 'Model:'")
    return re.sub(r" ?\+ ?e$", "", equation)


def _parameters(preamble: list[Line]) -> list[dict[str, Decimal]]:
    """The four columns of the table of parameters: two starts, values, standard deviations."""
    columns: list[dict[str, Decimal]] = [{}, {}, {}, {}]
    for number, line in preamble:
        if not re.match(r"b\d+\s*=", line):
            continue
        match = _PARAMETER.fullmatch(line)
        values = [to_decimal(cell) for cell in match.groups()[1:]] if match else [None]
        for column, value in zip(columns, values, strict=False):
            if match is None or value is None:
                raise InputError(
                    f"row {number} should give two starts, a certified value and its deviation"
                )
            column[match[1]] = value
    if not columns[0]:
        raise InputError(
            "this NIST file has no starting values; only the nonlinear regression files are read"
        )
    return columns
