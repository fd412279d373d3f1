"""Dates, times, money and the rest as numbers: the right values, with a note or else a flag."""

import io
from datetime import date, datetime, time, timedelta
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from mpemu._errors import InputError
from mpemu.analysis import read_table
from mpemu.analysis._io.preparation.classification import prepare_classes
from mpemu.analysis._io.preparation.regression import prepare_fit

Y = [10, 13, 14, 19, 19]
START = datetime(2023, 12, 22, 23, 59, 20)


def column(cells, separator="\t", **options):
    cells = cells.split("|") if isinstance(cells, str) else cells
    lines = [f"x{separator}y", *(f"{cell}{separator}{k}" for k, cell in enumerate(cells))]
    return read_table(io.StringIO("\n".join(lines)), **options)


def exact(values):
    return [Fraction(value) for value in (values.split() if isinstance(values, str) else values)]


def workbook(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return read_table(io.BytesIO(buffer.getvalue()))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y",
     "%d-%m-%Y", "%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日",
     "%G-W%V-%u", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z"],
)  # fmt: skip
@pytest.mark.parametrize("separator", "\t;,")
def test_dates_are_days_since_the_earliest(spelling, separator):
    days = [5, 0, 10, 15, 70]
    cells = [f"{START + timedelta(day):{spelling}}" for day in days]
    table = column([f'"{cell}"' if separator in cell else cell for cell in cells], separator)
    assert exact(table["x"]) == days
    assert "days since 2023-12-22" in table.notes[0]


@pytest.mark.parametrize(
    "spelling",
    ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f", "%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%Y%m%dT%H%M%S",
     "%Y-%m-%dT%H:%M:%S+05:30", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S,000", "%c",
     "%a, %d %b %Y %H:%M:%S GMT", "%d/%b/%Y:%H:%M:%S -0700", "%Y-%m-%d %H:%M:%S CET"],
)  # fmt: skip
@pytest.mark.parametrize("way", [1, -1])
def test_times_are_seconds_since_the_earliest_across_midnight(spelling, way):
    seconds = [0, 20, 40, 60, 80][::way]
    table = column([f"{START + timedelta(seconds=s):{spelling}}" for s in seconds])
    assert exact(table["x"]) == seconds
    assert "seconds since" in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "values", "note"),
    [
        ("13:59:20|13:59:40|14:00:00", "0 20 40", "seconds since 13:59:20"),
        ("9:00|9:15|21:45", "0 900 45900", "--times m:ss"),
        ("08:00|12:00|16:00|08:00", "0 14400 28800 0", "one day"),
        ("22:00|06:00|14:00|22:00", "0 28800 57600 86400", "midnight"),
        ("11 AM|12 PM|1 PM", "0 3600 7200", "times of day"),
        ("2024-01-01 10:00:00.000000001|2024-01-01 10:00:00", "1e-9 0", "seconds"),
        ("2024-03-31T01:30+01:00|2024-03-31T03:30+02:00|2024-03-31T02:30Z", "0 3600 7200", "since"),
        ("2024-03-31 05:30 GMT+5:30|2024-03-30 23:00 UTC-2", "0 3600", "since"),
        ("Jan 2024|Feb 2024|2024-03", "0 31 60", "days"),
        ("1st March 2024|Feb 28th, 2024", "2 0", "days"),
        ("01/01/2024|02/02/2024", "0 32", "days"),
        ("0:00:20|25:00:00|-0:00:01.5", "20 90000 -1.5", "durations"),
        ("0 days 00:00:20|1 day, 1:00:00|-1 days +23:59:40", "20 90000 -20", "durations"),
        ("1:23.4|0:59.9", "83.4 59.9", "durations"),
        ("1h 30m|PT1M30S|45 s|1.5 h|P1D", "5400 90 45 5400 86400", "durations"),
        ("5 min|10 min", "5 10", "unit min"),
        ("£10.00|-£1,200.50|(£3.25)|£-4|7", "10 -1200.5 -3.25 -4 7", "unit £"),
        ("12,50 €|1.200,00 €|3,- €", "12.5 1200 3", "unit €"),
        ("₹1,00,000|₹5", "100000 5", "unit ₹"),
        ("R$ 5,5|R$ 6", "5.5 6", "unit R$"),
        ("CHF 1'200.50|CHF 3", "1200.5 3", "unit CHF"),
        ("10%|-2.5 %|0|1." + "3" * 40 + "%", "0.1 -0.025 0 0.01" + "3" * 40, "10% is 0.1"),
        ("(12.5)|12.5-|3", "-12.5 -12.5 3", "(12.5) is read as -12.5"),
        ("0.2500-101|0.31+105|-.15-300|0.5E+02", "0.25e-101 0.31e105 -.15e-300 50", "exponent"),
        ("1.5-101|1.0E-99", "1.5e-101 1e-99", "exponent"),
        ("TRUE|false|1", "1 0 1", "TRUE is read as 1"),
    ],
)
def test_a_spelling_gives_its_value_and_a_note(cells, values, note):
    table = column(cells)
    assert exact(table["x"]) == exact(values)
    assert note in " ".join(table.notes)


@pytest.mark.parametrize(
    ("cells", "option", "values"),
    [
        ("03/04/2024|04/04/2024", {"date_order": "dmy"}, [0, 1]),
        ("03/04/2024|04/04/2024", {"date_order": "mdy"}, [0, 31]),
        ("23-12-22|23-12-27|24-01-01", {"date_order": "ymd"}, [0, 5, 10]),
        ("00:00:20|23:59:40|00:00:00", {"times": "night"}, [40, 0, 20]),
        ("00:00:20|23:59:40|00:00:00", {"times": "day"}, [20, 86380, 0]),
        ("12:30|45:10", {"times": "m:ss"}, [750, 2710]),
        ("12:30|45:10", {"times": "h:mm"}, [45000, 162600]),
        ("2024-10-27 02:30 CEST|2024-10-27 02:30 CET", {"timezone": "Europe/Berlin"}, [0, 3600]),
        ("2024-07-01 12:00|2024-07-01 12:00Z", {"timezone": "America/New_York"}, [14400, 0]),
    ],
)
def test_an_ambiguous_column_names_the_flag_that_settles_it(cells, option, values):
    flag = next(iter(option)).replace("_", "-")
    with pytest.raises(InputError, match=rf"row \d, column 'x'.*--{flag}"):
        column(cells).select(["x"], drop_missing=True)
    assert exact(column(cells, **option)["x"]) == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("£1|£2|€3|£4", "row 4.*'€3' is not a number in £"),
        ("10%|20%|0.3|40%", "row 4.*'0.3' is not a number in %"),
        ("5 mg|6 mg|1 g|7 mg", "row 4.*not a number in mg"),
        ("2|3|TRUE|4", "row 4.*not a number"),
        ("1|2|-(3)|4", "row 4.*not a number"),
        ("2024-02-27|2024-02-28|2024-02-30|2024-03-01", "row 4.*not a date"),
        ("13/01/2024|14/01/2024|01/15/2024", "row 4.*day first"),
        ("25/01/65|25/01/75", "century"),
    ],
)
def test_a_cell_unlike_its_column_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        column(cells)["x"]


def test_money_between_commas_has_its_thousands_grouped():
    assert exact(column(['"$1,200"', "$5"], ",")["x"]) == [1200, 5]


def test_the_words_of_a_date_between_spaces_are_one_cell():
    assert exact(column("22 Dec 2023 1:00 PM|23 Dec 2023 1:00 AM", " ")["x"]) == [0, 43200]


def test_a_date_and_its_time_between_spaces_follow_the_header():
    rows = "2024-01-01 23:59:50 1\n2024-01-02 00:00:10 2\n2024-01-02 00:00:20 3\n"
    for header in ("t y\n", "day t y\n"):
        assert exact(read_table(io.StringIO(header + rows))["t"]) == [0, 20, 30]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ([date(2023, 12, 27), date(2023, 12, 22)], [5, 0]),
        ([START, START + timedelta(seconds=40)], [0, 40]),
        ([time(23, 59, 40), time(0, 0, 0, 500_000)], [0, 20.5]),
        ([timedelta(seconds=20), timedelta(minutes=1)], [20, 60]),
        ([timedelta(hours=1), timedelta(hours=25)], [3600, 90000]),
        ([True, False], [1, 0]),
    ],
)
def test_cells_of_a_workbook(cells, values):
    table = workbook([["x", "y"], *zip(cells, Y, strict=False)])
    assert exact(table["x"]) == values
    assert "column 'x'" in table.notes[0]


def xlsx_writer_book(results):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "y"])
        for row, result in enumerate(results, 1):
            sheet.write(row, 0, row)
            sheet.write_formula(row, 1, f"=A{row + 1}-1", value=result)
    return read_table(io.BytesIO(buffer.getvalue()))


def test_formulas_that_were_never_calculated_are_refused_where_they_are_used():
    last_rows = workbook([["x", "y"], [1, 2], [2, 3], [3, 5], ["=A4+1", "=B4+1"]])
    for table in (xlsx_writer_book([0, 0, 0]), last_rows):
        with pytest.raises(InputError, match="never calculated"):
            table.select(["y"], drop_missing=True)
        with pytest.raises(InputError, match="never calculated"):
            prepare_classes(table, drop_missing=True)
    assert exact(xlsx_writer_book([0, 0, 0])["x"]) == [1, 2, 3]
    assert exact(xlsx_writer_book([0, 1, 2])["y"]) == [0, 1, 2]


def classes(cells):
    rows = (f"{cell}\t{'yn'[k % 2]}" for k, cell in enumerate(cells.split("|") * 2))
    return prepare_classes(read_table(io.StringIO("\n".join(["x\tclass", *rows]))))


@pytest.mark.parametrize(
    "cells", ["£10.00|£20.00|£30.00", "10%|20%|30%", "2024-01-10|2024-01-20|2024-01-30"]
)
def test_amounts_and_dates_are_features_like_numbers(cells):
    data = classes(cells)
    assert np.array_equal(data.X, classes("10|20|30").X)
    assert "column 'x'" in data.notes[0]


@pytest.mark.parametrize(
    "cells",
    ["$|$$|$$$", "10-19|20-29|30-39", "Jan|Feb|Mar", "A1|A2|A3", "1st|2nd|3rd", "1:10|1:20|1:50",
     "TRUE|FALSE", "36 months|60 months", "2010-11|2011-12", "1.2.10|1.2.11",
     "9:00-10:00|10:00-11:00"],
)  # fmt: skip
def test_labels_with_digits_stay_labels(cells):
    assert classes(cells).names[:-1] == tuple(f"x={cell}" for cell in sorted(cells.split("|")))


def test_a_feature_that_only_rounding_errors_vary_is_pointed_out():
    assert "constant to 16 digits" in classes("0.3|0.30000000000000004").notes[0]
    assert "constant to 7 digits" in classes("0.3|0.30000001192092896").notes[0]
    assert not classes("|".join(str(1812345678000 + 100 * k) for k in range(5))).notes


def test_a_fit_notes_only_the_columns_that_it_uses():
    table = column("2024-01-01|2024-01-02|2024-01-03")
    assert prepare_fit(table, "y = a", "a=1").notes == ()
    assert prepare_fit(table, "y = a*x", "a=1").notes == table.notes != ()
