"""NIST, LIBSVM, workbooks and NumPy files, and the limits on all of them."""

import gzip
import io
import pickle
import re
import zipfile
from decimal import Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pytest

from mpemu._errors import InputError
from mpemu.analysis import read_table
from mpemu.analysis._io.reading import limits

NIST_LAYOUT = """NIST/ITL StRD
Dataset Name:  Invented          (Invented.dat)

Data:          1 Response  (y = height)
               1 Predictor (x = time)

Model:         Miscellaneous Class
               2 Parameters (b1 and b2)

               {model}

          Starting Values                  Certified Values

        Start 1     Start 2           Parameter     Standard Deviation
  b1 =   10           2.          1.0000000000E+00  1.5000000000E-01
  b2 =   -.5          3E0         2.0000000000E+00  2.5000000000E-02

Number of Observations:                            3

Data:   y          x
      1.0E0      0E0
      3.1E0      .1E1
      5E0        2
"""


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(data), **options)


@pytest.mark.parametrize(
    ("written", "model"),
    [
        ("y = b1 + b2*x  +  e", "y = b1 + b2*x"),
        ("y = b1*(x**2+x*b2) / (x**2+1)+e", "y = b1*(x**2+x*b2) / (x**2+1)"),
        ("y = b1 * (b2+x)**(-1/b2) + e", "y = b1 * (b2+x)**(-1/b2)"),
        ("y  = (b1/b2) * exp[-0.5*(x/b2)**2]  +  e", "y = (b1/b2) * exp[-0.5*(x/b2)**2]"),
        ("log[y] = b1 /\n\n   (1 + b2*x)\n + e", "log[y] = b1 / (1 + b2*x)"),
        ("pi = 3.14159E0\n y = b1 - b2*x/pi  +  e", "y = b1 - b2*x/pi"),
    ],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_nist_model_starts_and_certified_values(written, model, line_end):
    table = read(NIST_LAYOUT.format(model=written).replace("\n", line_end))
    assert table.model == model
    assert table.starts == ({"b1": 10, "b2": Decimal("-0.5")}, {"b1": 2, "b2": 3})
    assert table.certified == {"b1": 1, "b2": 2}
    assert table.certified_errors == {"b1": Decimal("0.15"), "b2": Decimal("0.025")}
    assert list(table["y"]) == [1, Decimal("3.1"), 5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Data:   y          x", "", "Data:  y  x"),
        ("3E0 ", "", "should give two starts"),
        ("y = b1", "", "no equation"),
    ],
)
def test_a_damaged_nist_file_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        read(NIST_LAYOUT.format(model="y = b1").replace(old, new))


def test_a_nist_file_that_lost_rows_has_no_certified_values():
    table = read(NIST_LAYOUT.format(model="y = b1").replace("      5E0        2\n", ""))
    assert "declares 3 observations but has 2" in table.notes[0]
    assert (table.certified, len(table.starts)) == ({}, 2)


def test_nist_files_give_their_certified_sum_of_squares(data_dir):
    """Model, data and certified values, evaluated by NumPy, give the sum that the file states."""
    paths = sorted((data_dir / "nist").glob("*.dat"))
    assert paths
    for path in paths:
        table = read_table(path)
        stated = float(re.search(r"Residual Sum of Squares:\s*(\S+)", path.read_text())[1])
        names = {name: column.astype(float) for name, column in table.items()}
        names |= {name: float(value) for name, value in table.certified.items()}
        left, right = table.model.replace("[", "(").replace("]", ")").split("=")
        residuals = eval(f"({left}) - ({right})", {**vars(np), **names})
        assert residuals @ residuals == pytest.approx(stated, rel=1e-8, abs=1e-19), path.name


def test_libsvm():
    table = read("# made up\n+1 1:0.1 3:-2 # remark\n-1\n-1 qid:4 2:1.234\n")
    assert list(table) == ["label", "x1", "x2", "x3"]
    assert [list(column) for column in table.values()] == [
        [1, -1, -1],
        [Decimal("0.1"), 0, 0],
        [0, 0, Decimal("1.234")],
        [-2, 0, 0],
    ]
    assert list(read("1 0:5 1:6\n0 1:7\n")) == ["label", "x0", "x1"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 99999999999999:1", "row 3: the index 99999999999999 is past the limit"),
        ("1 2:1 2:3", "row 3: the index 2 occurs twice"),
        ("1 2=1", "row 3: '2=1' is not of the form"),
        ("1 1:oops", "row 3, column 'x1'"),
    ],
)
def test_bad_libsvm(row, message):
    with pytest.raises(InputError, match=message):
        read(f"1 1:1\n0 1:2\n{row}\n")["x1"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def test_workbook_numbers_are_what_was_typed():
    rows = [["Trial 3"], [], [None, "x", "y"], [None, 0.1, "2,5"], [None, 1.234, 1.234]]
    table = read(workbook(notes=[["About this file"]], data=rows))
    assert list(table["x"]) == [Decimal("0.1"), Decimal("1.234")]
    assert list(table["y"]) == [Decimal("2.5"), Decimal("1.234")]
    assert "'data'" in table.notes[0]


def test_workbook_with_two_tables_needs_a_sheet():
    content = workbook(a=[["x", "y"], [1, 2], [3, 4]], b=[["x", "y"], [5, 6], [7, 8]])
    with pytest.raises(InputError, match=r"\(a, b\); choose one with --sheet"):
        read(content)
    assert list(read(content, sheet="B")["x"]) == list(read(content, sheet=2)["x"]) == [5, 7]


def test_workbook_formula_is_not_run():
    with pytest.raises(InputError, match="row 3, column 'y'"):
        read(workbook(a=[["x", "y"], [1, 2], [3, "=1+1"], [4, 5]]))["y"]


def saved(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


def test_numpy_files_are_exact():
    matrix = read(saved(np.save, np.float32([[0.1, 2], [3, 4]])))
    assert Fraction(matrix["c1"][0]) == Fraction(13421773, 2**27)
    records = np.array([(2**60 + 1, "a")], dtype=[("n", "i8"), ("s", "U1")])
    assert read(saved(np.save, records))["n"][0] == 2**60 + 1
    third = np.longdouble(1) / 3
    assert read(saved(np.save, np.array([third])))["c1"][0] == third
    table = read(saved(np.savez_compressed, X=np.eye(3, 2), y=[True, False, True], seed=7))
    assert list(table) == ["X1", "X2", "y"]
    assert table.labels("y") == ["1", "0", "1"]
    assert "seed" in table.notes[0]
    with pytest.raises(InputError, match="row 2, column 'c1'"):
        read(saved(np.save, [1, np.nan]))["c1"]
    with pytest.raises(InputError, match="not a number"):
        read(saved(np.save, [1 + 2j]))["c1"]


class _LeavesATrace:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([_LeavesATrace(tmp_path / "trace")])
    for content in (saved(np.save, objects), saved(np.savez, x=objects), pickle.dumps(objects)):
        with pytest.raises(InputError):
            read(content)
    assert not (tmp_path / "trace").exists()


def test_a_shape_that_the_header_only_claims_is_refused():
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
    np.lib.format.write_array_header_1_0(buffer, header)
    with pytest.raises(InputError, match="limit"):
        read(buffer.getvalue())


def test_size_limit_holds_before_and_after_unpacking(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    text = b"1,2\n" * 2000
    (tmp_path / "big.csv").write_bytes(text)
    with pytest.raises(InputError, match="limit of 5,000 bytes"):
        read_table(tmp_path / "big.csv")
    for content in (text, gzip.compress(text), saved(np.savez_compressed, x=np.zeros(2000))):
        with pytest.raises(InputError, match="limit of 5,000 bytes"):
            read(content)


def test_a_workbook_that_unpacks_out_of_proportion_is_refused():
    buffer = io.BytesIO(workbook(a=[[1, 2]]))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="100 times its size"):
        read(buffer.getvalue())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1," * 30_000 + "1", "limit of 20,000"),
        ("1" * 3_000_000, "limit of 2,000,000 characters"),
        ("1 19999:1\n" * 3000, "limit of 50,000,000 cells"),
        (("1," * 99 + "1\n") * 500 + "1\n" * 500_000, "limit of 50,000,000 cells"),
    ],
    ids=["columns", "line", "sparse cells", "cells"],
)
def test_limits_on_shape(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
