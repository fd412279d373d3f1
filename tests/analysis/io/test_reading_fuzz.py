"""Whatever the reader is fed, it gives a table or its own error; and it never misreads."""

import contextlib
import io
import random
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mpemu._errors import InputError
from mpemu.analysis import read_table
from mpemu.analysis._io.preparation.classification import prepare_classes

PIECES = [
    *"0123456789.,,;;\t  \n\n\n\r\"'#%|-+eD:=xyé(\0\ufeff−",
    *("1,234", "1.234", "NaN", "#N/A", "sep=", "qid:", "1:2", "1e9999", "---", "x,y\n", "1,2\n"),
    *("2024-03-04", "01/02/03", "23:59", ":30", " PM", "Z", "May", "£", ")", "Total", "TRUE", "h"),
    *("NIST/ITL StRD\n", "Data: y x\n", "\nModel:", "b1 = 1 2 3 4\n"),
]
OPTIONS = {
    "header": st.booleans(),
    "decimal": st.sampled_from(["point", "comma"]),
    "delimiter": st.sampled_from(["space", "tab", ",", ";", "#", "1"]),
    "skip_rows": st.integers(0, 3),
    "comment": st.sampled_from(["none", "#", "1"]),
    "format": st.sampled_from(["text", "libsvm", "nist"]),
}


def use_everything(data, **options):
    """Any exception but InputError escapes, and fails the test."""
    try:
        table = read_table(io.BytesIO(data), **options)
    except InputError:
        return
    assert table.n_rows > 0
    for name in table:
        assert len(table.labels(name)) == table.n_rows
        with contextlib.suppress(InputError):
            assert len(table[name]) == table.n_rows
    with contextlib.suppress(InputError):
        assert len(prepare_classes(table, drop_missing=True).y) <= table.n_rows


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(PIECES), max_size=40).map("".join),
    st.just({}) | st.fixed_dictionaries({}, optional=OPTIONS),
)
def test_text_that_looks_like_data(text, options):
    use_everything(text.encode(), **options)


@settings(max_examples=200)
@given(st.binary(max_size=200) | st.text(max_size=100).map(str.encode))
def test_arbitrary_bytes(data):
    use_everything(data)


def _binary_file(kind):
    buffer = io.BytesIO()
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in (["x", "y"], [1, 2.5], [2, 3.5]):
            book.active.append(row)
        book.save(buffer)
    elif kind == "npy":
        np.save(buffer, np.array([(1.5, "a"), (2.5, "b")], dtype=[("x", "f8"), ("y", "U1")]))
    else:
        np.savez(buffer, x=np.arange(3.0), y=np.arange(3))
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["npy", "npz", "xlsx"])
def test_damaged_binary_files(kind, exhaustive):
    whole, chance = _binary_file(kind), random.Random(0)
    for _ in range(5000 if exhaustive else 150):
        data = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.randrange(256)
        use_everything(bytes(data[: chance.choice([None, None, chance.randrange(len(data))])]))


numbers = st.builds(
    lambda whole, places: Decimal(whole).scaleb(-places),
    st.integers(-99_999, 99_999),
    st.integers(0, 4),
)


@settings(max_examples=500)
@given(
    rows=st.integers(2, 4).flatmap(
        lambda n: st.lists(st.lists(numbers, min_size=n, max_size=n), min_size=2, max_size=6)
    ),
    dialect=st.sampled_from([",.", ", .", ";.", ";,", "; ,", "\t.", "\t,", " .", " ,", "|."]),
    title=st.sampled_from(["", "Results\n", "Some results\n\n", "# note\n", "Run 3, day 2\n"]),
    named=st.booleans(),
)
@example(rows=[[Decimal("1.5"), Decimal(2)]] * 2, dialect=";,", title="", named=False)
def test_a_table_reads_back_exactly_or_is_refused(rows, dialect, title, named):
    separator, mark = dialect[:-1], dialect[-1]
    lines = [separator.join("xyzw"[: len(rows[0])])] if named else []
    lines += [separator.join(f"{value:f}".replace(".", mark) for value in row) for row in rows]
    try:
        table = read_table(io.StringIO(title + "\n".join(lines)))
        columns = [list(column) for column in table.values()]
    except InputError as error:
        assert "--decimal" in str(error) or (title.startswith("Run") and not named)
        return
    assert columns == [list(column) for column in zip(*rows, strict=True)]
