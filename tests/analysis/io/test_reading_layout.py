"""What stands around a table and inside its cells: units, footers, totals and line breaks."""

import io
import json

import openpyxl
import pytest

from mpemu._errors import InputError
from mpemu.analysis import read_table
from mpemu.analysis._io.preparation.regression import prepare_fit
from mpemu.analysis.cli import main
from mpemu.analysis.cli._sweep_file import read_description
from mpemu.solvers import Regression

Y = [10, 13, 14, 19, 19]
DATA = [[str(x), str(y)] for x, y in enumerate(Y, 1)]
HEADER = ["Depth", "Turbidity"]
FORMS = pytest.mark.parametrize("form", [",", "\t", ";", " ", "xlsx"])


def read(rows, form=",", **options):
    if form != "xlsx":
        return read_table(io.StringIO("\n".join(form.join(row) for row in rows)), **options)
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([int(cell) if cell.isdigit() else cell for cell in row])
    book.save(buffer)
    return read_table(io.BytesIO(buffer.getvalue()), **options)


def split(text):
    return [line.split("|") if line else [] for line in text.split("\n")]


def assert_whole(table):
    assert (list(table["Depth"]), list(table["Turbidity"])) == ([1, 2, 3, 4, 5], Y)


@FORMS
@pytest.mark.parametrize(
    "units",
    [
        "m|NTU",
        "min|cpm",
        "mL|pH",
        "days|OD600",
        "ells|ells",
        "%|NTU",
        "deg C|mg/L",
        "1/s|10^9/L",
        "m|NTU\nSmp|Avg",
    ],
)
def test_a_row_of_units_is_skipped(units, form):
    table = read([HEADER, *split(units), *DATA], form)
    assert list(table) == HEADER
    assert_whole(table)
    assert "row 2" in table.notes[0]


@pytest.mark.parametrize("words", [["fathoms", "haze"], ["Operator", "Smith"], ["d", "T"]])
def test_the_model_says_which_of_two_rows_is_the_header(words):
    formula = "Turbidity = a + b*Depth"
    for rows, skipped in (([HEADER, words], 2), ([words, HEADER], 1)):
        table = read([*rows, *DATA])
        assert_whole(table)
        assert Regression(formula, table).parameters == ("a", "b")
        (note,) = prepare_fit(table, formula, "a=1,b=1").notes
        assert note == f"skipped as not data: row {skipped} ({', '.join(words)})"


@FORMS
@pytest.mark.parametrize(
    "footer",
    [
        "\nEnd of measurement\nLogger 4",
        "\nLogger|4\nBattery|87",
        "END",
        "\n2024-01-31T10:00",
        "Exported by the logger at 10:31",
        "\n" + "\n".join(f"Line {k} of a long text, with a comma; and more" for k in range(25)),
        "\n" + "\n".join(f"Setting{k}|{k}" for k in range(12)),
        "Total|75",
        "TOTAL:|75\nMean|15\nSD|3.9",
        "Gesamt|75",
    ],
    ids=lambda text: text.strip()[:10],
)
def test_a_footer_is_skipped_with_a_note(footer, form):
    table = read([HEADER, *DATA, *split(footer)], form)
    assert_whole(table)
    assert f"skipped as a footer: row {7 + footer.startswith(chr(10))} " in table.notes[0]


@pytest.mark.parametrize("last", ["Total|15|75", "Grand total||75", "Yhteensä|15|75", "|15|75"])
def test_a_labelled_total_is_skipped_unless_the_last_row_is_given(last):
    rows = [["site", *HEADER], *([f"s{x}", x, y] for x, y in DATA), last.split("|")]
    assert_whole(read(rows))
    assert read(rows, last_row=7).n_rows == 6


def test_a_row_that_may_be_a_total_is_kept_and_pointed_out():
    assert "--last-row 6" in read([HEADER, *DATA, ["15", "75"]]).notes[0]
    grades = read(split("grade|y\npoor|1\ngood|5\ngood|4\naverage|3"))
    assert (grades.n_rows, len(grades.notes)) == (4, 1)
    assert "row 4 (Subtotal)" in read(split("k|y\na|1\nb|2\nSubtotal|3\nc|5")).notes[0]


def test_data_below_a_line_of_text_are_no_footer():
    rows = [HEADER, *DATA, [], ["Second run"], ["6", "20"]]
    with pytest.raises(InputError, match=r"row 8.*--last-row 6"):
        read(rows)["Depth"]
    assert_whole(read(rows, last_row=6))


def test_settings_below_the_end_are_no_rows_of_a_table_of_names():
    assert read(split("site|y\na|1\nb|2\nc|4\n\nEnd of measurement\nLogger|4")).n_rows == 3


def test_a_footer_far_past_the_sample():
    rows = [[str(k), "1"] for k in range(2001)]
    assert read([HEADER, *rows, [], ["End"]]).n_rows == 2001


@pytest.mark.parametrize("form", ",\t; ")
def test_line_breaks_in_cells(form):
    cells = ["cloudy\nspun down\nread again", "tube cracked\n\n# new tube"]
    table = read([["sample", "comment"], ["1", f'"{cells[0]}"'], ["2", f'"{cells[1]}"']], form)
    assert (list(table["sample"]), table.labels("comment")) == ([1, 2], cells)


@pytest.mark.parametrize("form", ",\t; ")
@pytest.mark.parametrize("row", [1, 2, 4, 6])
@pytest.mark.parametrize(("damage", "cause"), [("\0", "holds a NUL"), ('"', "opens a quote")])
def test_damage_is_named_with_its_row(damage, cause, row, form):
    rows = [list(cells) for cells in (HEADER, *DATA)]
    rows[row - 1][1] = damage + rows[row - 1][1]
    with pytest.raises(InputError, match=f"row {row} {cause}"):
        read(rows, form)


def test_the_flags_reach_the_reader_from_the_command_and_from_a_sweep_file(tmp_path, capsys):
    rows = "".join(f"0{x}/04/2024,{y}\n" for x, y in DATA)
    (tmp_path / "d.csv").write_text(f"t,y\n{rows}06/04/2024,0\n")
    fit = ["fit", str(tmp_path / "d.csv"), "--model", "y = a + b*t", "--start", "a=1,b=1", "--json"]
    assert main(fit) == 2
    assert "--date-order dmy" in capsys.readouterr().err
    assert main([*fit, "--date-order", "dmy", "--last-row", "6"]) == 0
    assert float(json.loads(capsys.readouterr().out)["parameters"]["b"]) == pytest.approx(2.4)
    (tmp_path / "s.toml").write_text(
        '[[problem]]\nfile = "d.csv"\nmodel = "y = b*t"\nstart = "b=1"\n'
        'date-order = "dmy"\nlast-row = 6\n'
    )
    assert read_description(tmp_path / "s.toml").problems["d"].n_rows == 5
