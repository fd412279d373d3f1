"""Delimited text as people save it: the clean file's values, or an error that names the cause."""

import bz2
import gzip
import io
import lzma
import sys
from decimal import Decimal
from fractions import Fraction

import pytest

from mpemu._errors import InputError
from mpemu.analysis import read_table

CLEAN = "x,y\n0,2.5\n0.5,-1.25\n1500,0.1\n"
VALUES = {"x": ["0", "0.5", "1500"], "y": ["2.5", "-1.25", "0.1"]}


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(data), **options)


def exact(column):
    return [Fraction(value) for value in column]


def assert_clean(table, names=("x", "y")):
    columns = table.select(names)
    assert [exact(column) for column in columns.values()] == list(map(exact, VALUES.values()))


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "utf16 big end": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "code page": "x (µm),y (°C)\n0,2.5\n0.5,-1.25\n1500,0.1\n".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "markdown": "| x | y |\n|---|--:|\n| 0 | 2.5 |\n| 0.5 | -1.25 |\n| 1500 | 0.1 |\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "x;y\n0;2,5\n0,5;-1,25\n1500;0,1\n",
    "decimal commas and tabs": "x\ty\n0\t2,5\n0,5\t-1,25\n1500\t0,1\n",
    "decimal commas and spaces": "x y\n0 2,5\n0,5 -1,25\n1500 0,1\n",
    "quoted decimal commas": 'x,y\n0,"2,5"\n"0,5","-1,25"\n1500,"0,1"\n',
    "thousands commas": 'x,y\n0,2.5\n0.5,-1.25\n"1,500",0.1\n',
    "thousands points": "x;y\n0;2,5\n0,5;-1,25\n1.500,0;0,1\n",
    "thousands spaces": "x;y\n0;2,5\n0,5;-1,25\n1\u00a0500;0,1\n",
    "excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes": '"x","y"\n"0","2.5"\n"0.5","-1.25"\n"1500","0.1"\n',
    "padding": ' x , y \n 0 , "2.5" \n 0.5 ,\t-1.25\n1500, 0.1\n',
    "title": "Run 7 of 12\n\n" + CLEAN,
    "title with a comma": "Cooling, second try\n" + CLEAN,
    "title of two words over spaces": "Decay data\n" + CLEAN.replace(",", " "),
    "title with separators": "Report,\n,\n" + CLEAN,
    "title with an inch sign": 'A 5" disc\n' + CLEAN,
    "settings above": "Samples,3\nGain,0.5\n" + CLEAN,
    "units row": "x,y\nms,kPa\n0,2.5\n0.5,-1.25\n1500,0.1\n",
    "units row of dashes": "x,y\n-,-\n0,2.5\n0.5,-1.25\n1500,0.1\n",
    "full-width brackets": CLEAN.replace("x", "x（s）"),
    "stray byte": "x,ý,n\n0,2.5,é\n0.5,-1.25,\n1500,0.1,".encode() + b"\xff",
    "comments": "# it's \"odd\nx,y\n0,2.5\n#7,7\n% a\n0.5,-1.25\n// b\n1500,0.1\n",
    "header in a comment": "# x y\n0 2.5\n0.5 -1.25\n1500 0.1\n",
    "remarks": "x y\n0 2.5 # first\n0.5 -1.25\n1500 0.1\n",
    "empty rows": "\nx,y\n\n0,2.5\n  \n,\n0.5,-1.25\n1500,0.1\n,\n\n",
    "trailing separators": "x,y\n0,2.5,\n0.5,-1.25,\n1500,0.1,\n",
    "fortran": "x y\n0. 2.5D0\n5d-1 -.125Q+01\n1.5D+03 +1E-1\n",
    "typography": "x,y\n０,2.5\n0.5,−1.25\n1500,0.1\n",
    "names": "X [s], Ý (m/s)\n0,2.5\n0.5,-1.25\n1500,0.1\n",
    "spaced names": "x (s) y (m)\n0 2.5\n0.5 -1.25\n1500 0.1\n",
    "pandas index": ",x,y\n0,0,2.5\n1,0.5,-1.25\n2,1500,0.1\n",
    "unused junk": 'x,note,y\n0,"a, ""b""\n# c",2.5\n0.5,1;2 3,-1.25\n1500,,0.1\n',
    "unused numbers in text": "run\tx\ty\nrun 1\t0\t2.5\nrun 2\t0.5\t-1.25\nrun 3\t1500\t0.1\n",
    "unused dates": "t,x,y\n2024-01-01 10:00,0,2.5\n2024-01-02,0.5,-1.25\n5 May,1500,0.1\n",
    "unused duplicate names": "a,a,x,y\n1,2,0,2.5\n1,2,0.5,-1.25\n1,2,1500,0.1\n",
    "optional last column": "x,y,note\n0,2.5,first\n0.5,-1.25\n1500,0.1\n",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_values(form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize(
    "content",
    ["0,2.5\n0.5,-1.25\n1500,0.1", "0;2,5\n0,5;-1,25\n1500;0,1", "Run\n0 2.5\n.5 -1.25\n1500 .1",
     "0, 2.5\n0.5, -1.25\n1500, 0.1", "0 2,5\n0,5 -1,25\n1500 0,1", "0\t2.5\n0.5 -1.25\n1500\t.1"],
)  # fmt: skip
def test_columns_without_a_header_are_numbered(content):
    table = read(content)
    assert list(table) == ["c1", "c2"]
    assert_clean(table, ["c1", "c2"])


def test_numbers_keep_every_digit():
    cells = ["0.1", "1." + "0" * 200 + "1", "9007199254740993", "1e-4000", "-0.0"]
    column = read("v\n" + "\n".join(cells))["v"]
    assert list(column) == list(map(Decimal, cells))
    assert column[-1].is_signed()


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_clean(read_table("-"))


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("x;y\n1;1,234\n2;5,678", "--decimal", {"decimal": "comma"}, ["1.234", "5.678"]),
        ("x;y\n1;1,234\n2;5,678", "--decimal", {"decimal": "point"}, ["1234", "5678"]),
        ("x;y\n1;1.234\n2;5.678", "--decimal", {"decimal": "point"}, ["1.234", "5.678"]),
        ("x;y\n1,5;1.234\n2;987", "--decimal", {"decimal": "comma"}, ["1234", "987"]),
        ("x\ty\n1\t1,234\n2\t2.5", "--decimal", {"decimal": "point"}, ["1234", "2.5"]),
        ("y,400\n1,2\n3,4", "--header", {"header": True}, ["1", "3"]),
        ("id,y\na,1\n#2,2\nb,3", "--comment", {"comment": "none"}, ["1", "2", "3"]),
        ("id,y\na,1\n#2,2\nb,3", "--comment", {"comment": "#"}, ["1", "3"]),
    ],
)
def test_ambiguity_is_refused_with_the_flag_that_settles_it(content, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        read(content)["y"]
    assert exact(read(content, **options)["y"]) == exact(expected)


def test_other_cells_settle_a_doubtful_mark():
    assert exact(read("x;y\n0,5;1,234\n2;5,678")["y"]) == exact(["1.234", "5.678"])
    assert exact(read("x;y\n1;1.234\n2;0.678")["y"]) == exact(["1.234", "0.678"])
    assert exact(read("x;y\n1.000,5;1.234\n2;7")["y"]) == [1234, 7]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "empty"),
        ("NaN", "missing"),
        ("#N/A", "missing"),
        ("-inf", "not finite"),
        ("about 3", "not a number"),
        ("10²", "not a number"),
        ("1_000", "not a number"),
        ("5%", "not a number"),
        ("(3", "not a number"),
        ("1.5-100", "not a number"),
        ("1e999999999", "past the limit"),
        ("1" * 20_000, "past the limit"),
    ],
    ids=lambda value: value[:12],
)
@pytest.mark.parametrize("row", [2, 3, 5])
def test_a_bad_cell_is_named_by_row_and_column_or_dropped(cell, cause, row):
    lines = ["y,x", "1,1", "2,2", "3,3"]
    lines.insert(row - 1, f"{cell},9")
    table = read("\n".join(lines))
    with pytest.raises(InputError, match=f"row {row}, column 'y': .*{cause}.*--drop-missing"):
        table["y"]
    assert exact(table.select(["x", "y"], drop_missing=True)["x"]) == [1, 2, 3]
    assert len(table["x"]) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n1,234.5,6\n3,4", "row 3: it has 3 cells"),
        ("x,y,note\n1,2,\n1,234.5,6,\n3,4,", "row 3: it has 4 cells"),
        ("x y z\n1 2 3\n4 6\n7 8 9", "row 3: it has 2 cells"),
        ("x,y\n1,5,2,5\n2,5,3,5", "row 1 has 2 names"),
        ("x,y\n1,2,5\n2,3\n3,4,5", "row 1 has 2 names"),
        ('x,y,n\n1,2,"a\n3,4,b\n5,6,c', "row 2 opens a quote"),
        ('x,y,n\n1,2,"a\n3,4,"b\n5,6,c', "row 2 opens a quote"),
        ("x;y\n1;2.5\n2;3,5", "row 3, column 'y': '3,5' has a decimal comma"),
        ("x,y,y\n1,2,3\n4,5,6", "could be column"),
        ("x,y\n1,2\nx,y\n3,4", "row 3, column 'x'"),
        ("x,y\nerror,error\n1,2\n3,4", "row 2, column 'x'"),
        ("x,y,soil\nlost,broken,clay\n1,2,clay\n3,4,sand", "row 2, column 'x'"),
        ("id,x,y\na,1,2\n# b,3,4\nc,5,6", "row 3 may be a comment or data"),
        ("x,y\n", "no rows of data"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not text"),
        (b"\xd0\xcf\x11\xe0rest", "save it as .xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_what_would_be_misread_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content).select(["x", "y"])


def test_what_is_skipped_or_guessed_is_noted():
    assert "row 1 (Run 7 of 12)" in read(SAME["title"]).notes[0]
    assert "cp1252" in read(SAME["code page"]).notes[0]
    assert "row 3, 4" in read(SAME["optional last column"]).notes[0]
    assert read(SAME["comments"]).notes == ("skipped as comments: row 4",)
    assert read(CLEAN).notes == ()


def test_names_are_found_by_the_strictest_reading_that_fits():
    table = read("t,T,Flow rate (l/s),Température [°C],Größe\n1,2,3,4,5\n")
    found = [table.find(n) for n in ("t", "T", "flow_rate", "temperature", "grosse", 2, "-1")]
    assert found == ["t", "T", "Flow rate (l/s)", "Température [°C]", "Größe", "T", "Größe"]
    with pytest.raises(InputError, match="no column 'speed'; it has t, T"):
        table.find("speed")
    assert table.get("speed") is None


@pytest.mark.parametrize("units", ["mg/mL,AU", "nm,OD", "°C,mmHg", "mph,ft", "kDa,kcal/mol"])
def test_a_row_of_laboratory_units_is_no_header(units):
    assert list(read(f"x,y\n{units}\n1,2\n2,4\n")) == ["x", "y"]


def test_a_label_that_recurs_is_no_summary():
    assert read("kind,x,y\nmean,1,2\npeak,3,4\nmean,2,3\n").notes == ()


def test_a_bracket_that_opens_a_name_is_no_unit():
    table = read("[S] (mM),[E]0/nM,v₀ in µM/s\n1,2,3\n")
    assert [table.find(name) for name in ("S", "E0", "v0")] == list(table)


def test_a_table_of_words_has_a_header_if_its_first_row_does_not_recur():
    rows = "p,x,s\ne,x,s\np,b,y\n"
    assert list(read("class,shape,skin\n" + rows)) == ["class", "shape", "skin"]
    assert read(rows).labels("c1") == ["p", "e", "p"]
    with pytest.raises(InputError, match="--no-header"):
        read("q,z,s\n" + rows)


def test_options_override_what_would_be_found():
    assert_clean(read("1,2\n3,4\n" + CLEAN, skip_rows=2))
    assert_clean(read(CLEAN.replace(",", ":"), delimiter=":"))
    assert list(read("Čas,y\n1,2".encode("cp1250"), encoding="cp1250")) == ["Čas", "y"]
    assert read(CLEAN, header=False).n_rows == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"encoding": "hex"}, "unknown encoding"),
        ({"encoding": "utf-32"}, "--encoding"),
        ({"delimiter": "coma"}, "did you mean 'comma'"),
        ({"decimal": "!"}, "unknown decimal mark"),
        ({"format": "xlsx"}, "not a readable"),
        ({"sheet": "1"}, "--sheet has no meaning"),
        ({"skip_rows": -1}, "skip_rows"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: cannot be read"):
        read_table(tmp_path / "gone.csv")


def test_rows_far_past_the_sample_are_read_and_checked_alike():
    rows = [f"{i},{i}.5" for i in range(60_000)]
    assert sum(exact(read("x,y\n" + "\n".join(rows))["y"])) == Fraction(60_000**2, 2)
    rows[55_000] = "1,oops"
    with pytest.raises(InputError, match="row 55002, column 'y'"):
        read("x,y\n" + "\n".join(rows))["y"]


@pytest.mark.parametrize(
    "content",
    [
        "x\t\ty\n0\t\t2.5\n0.5\t\t\t-1.25\n1500\t0.1\n",
        "'x','y'\n'0','2.5'\n'0.5','-1.25'\n'1500','0.1'\n",
        "x,y\n0,2.5 # warming up\n0.5,-1.25\n1500,0.1\n",
        "x,y\nseconds,counts\n0,2.5\n0.5,-1.25\n1500,0.1\n",
        '"x" "y"\n"1" 0 2.5\n"2" 0.5 -1.25\n"3" 1500 0.1\n',
        '"x" "y"\n"a" 0 2.5\n"b" 0.5 -1.25\n"c" 1500 0.1\n',
    ],
)
def test_habits_of_editors_and_of_r_give_the_clean_values(content):
    assert_clean(read(content))


def test_gaps_between_tabs_are_not_taken_for_alignment():
    table = read("\tx\ty\n0\t\t2\n1\t3\t\n")
    assert (table.labels("x"), table.labels("y")) == (["", "3"], ["2", ""])


@pytest.mark.parametrize("row", ["1,>5", "5%,6%", "<0.1,<0.2"])
def test_a_first_row_of_spoilt_numbers_is_neither_units_nor_a_header(row):
    with pytest.raises(InputError, match="row 2, column 'y'"):
        read(f"x,y\n{row}\n2,6\n3,4\n4,4\n")["y"]


def test_columns_that_pandas_numbered_do_not_become_data_unremarked():
    rows = "2.5,3.5\n4.5,5.5\n6.5,7.5\n"
    assert "--header" in read("0,1\n" + rows).notes[0]
    assert read("0,1\n" + rows, header=True).n_rows == 3
    assert not read("0,1\n1,3\n2,5\n").notes
    with pytest.raises(InputError, match="--header"):
        read(",0,1\n0,2.5,3.5\n1,4.5,5.5\n2,6.5,7.5\n")


@pytest.mark.parametrize("option", [{"header": 0}, {"header": "no"}, {"comment": 3}])
def test_an_option_of_the_wrong_type_is_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(CLEAN, **option)


def test_one_name_is_not_read_as_its_letters():
    assert list(read("xy,x,y\n1,2,3\n").select("xy")) == ["xy"]
