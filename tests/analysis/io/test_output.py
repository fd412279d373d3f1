"""Files, JSON, the terminal, figures and pages: whole, strict, and text stays text."""

import csv
import io
import json
import os
import re
import sys
from decimal import Decimal
from html.parser import HTMLParser

import matplotlib
import mpmath
import numpy as np
import pytest

from mpemu._errors import InputError
from mpemu.analysis._io.output.figures import new_figure, save_figure
from mpemu.analysis._io.output.files import atomic_write, check_destination, write_text
from mpemu.analysis._io.output.numbers import digits_text, short_number
from mpemu.analysis._io.output.page import Code, Image, Section, Verdict, render_page
from mpemu.analysis._io.output.strict_json import to_json
from mpemu.analysis._io.output.table import Badge, TextTable, as_html, as_text
from mpemu.analysis._io.output.text import csv_text, figure_text
from mpemu.analysis.cli import _terminal as terminal


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.txt"
    write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"half of the new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_another_name(tmp_path, link):
    source = tmp_path / "data.csv"
    source.write_text("1,2")
    link(source, tmp_path / "report.html")
    with pytest.raises(InputError, match="is an input"):
        check_destination(tmp_path / "report.html", inputs=[source])
    assert source.read_text() == "1,2"


@pytest.mark.parametrize(
    ("name", "message"), [(".", "is a folder"), ("no/a.png", "does not exist"), ("a.gif", ".png")]
)
def test_destinations_are_checked(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_destination(tmp_path / name, suffixes=[".png"])


def test_json_is_strict_and_loses_no_magnitude():
    document = {
        "nan": float("nan"),
        "array": np.array([[1.5, -np.inf]]),
        "flag": np.True_,
        "decimal": Decimal("0.10"),
        "tiny": mpmath.ldexp(1, -1400),
        "objects": np.array([mpmath.mpf(2), mpmath.inf]),
        "long": np.longdouble(0.5),
    }
    assert json.loads(to_json(document), parse_constant=pytest.fail) == {
        "nan": None,
        "array": [[1.5, None]],
        "flag": True,
        "decimal": "0.10",
        "tiny": f"{Decimal(2) ** -1400:.16e}",
        "objects": [2.0, None],
        "long": 0.5,
    }


def test_csv_cells_are_not_formulas_and_numbers_stay_numbers():
    cells = ["=1+1", " +A1", "-2+3", "@x", "\tx", -1.5, "-1e-3", "a,b", None]
    assert list(csv.reader(io.StringIO(csv_text(cells, [])))) == [
        ["'=1+1", "' +A1", "'-2+3", "'@x", "'\tx", "-1.5", "-1e-3", "a,b", ""]
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (49.2, "49"), (426, "430"), (0.999, "1.0"), (5.8e6, "5.8e+06"), (None, "-"),
     (-0.0123, "-0.012"), (float("inf"), "inf"), (mpmath.mpf("1.26e-500"), "1.3e-500")],
)  # fmt: skip
def test_short_numbers(value, text):
    assert short_number(value) == text


def test_tables_show_markup_and_control_codes_and_fit_the_width(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    rows = [["[red]:smile:\x1b[2J\u202e", 1], ["w" * 200, 2]]
    terminal.print_table(TextTable(["[b]name", "n"], rows))
    out = capsys.readouterr().out
    assert "[b]name" in out
    assert r"[red]:smile:\x1b[2J\u202e" in out
    assert out.count("w") == 200
    assert max(map(len, out.splitlines())) <= 80


def test_a_table_folds_its_widest_cells_and_counts_an_ideograph_as_two_columns():
    table = TextTable(["name", "the count"], [["中文中文中文", 1], ["e\u0301", 22]], "lr")
    assert as_text([table], 14).splitlines() == [
        "           the",
        "name     count",
        "------- ------",
        "中文中       1",
        "文中文",
        "e\u0301           22",
    ]


def test_of_equally_wide_columns_a_title_folds_before_a_number():
    table = TextTable(["x", "an error", "y"], [["7.26e-06", 1, "1.25e-06"]])
    assert as_text([table], 27).splitlines()[-1].split() == ["7.26e-06", "1", "1.25e-06"]


def test_a_clipped_table_cuts_its_text_and_keeps_its_numbers_and_remarks():
    table = TextTable(None, [[1, "w" * 200, "0.123456789"]], "rlr", {0: ["^ <b>"]}, clip=True)
    assert as_text([table]).splitlines() == [f"1 {'w' * 63}... 0.123456789", "  ^ <b>"]
    assert re.search('<td colspan="2"[^>]*>\\^ &lt;b&gt;</td>', as_html([table]))


def test_an_ascii_terminal_gets_spellings(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    terminal.say("ψ ≤ ‖é‖ 中")
    assert stream.buffer.getvalue().strip() == rb"psi <= ||e|| \u4e2d"


def test_progress_is_silent_until_the_work_proves_long(capsys, monkeypatch):
    clock = iter([0, 1, 11, 11, 12])
    monkeypatch.setattr(terminal.time, "monotonic", lambda: next(clock, 12))
    with terminal.progress() as show:
        for step in "abc":
            show(step)
    assert capsys.readouterr() == ("", "b\n")


@pytest.mark.parametrize(
    ("suffix", "start"), [(".png", b"\x89PNG"), (".SVG", b"<?xml"), (".pdf", b"%PDF")]
)
def test_figures_save_with_any_label_and_change_no_setting(tmp_path, suffix, start):
    before = dict(matplotlib.rcParams)
    figure, (axes,) = new_figure(size=(2, 2))
    axes.plot([1, 2], label=figure_text("_cost in $\\frac{ and $ 中\0"))
    assert len(axes.legend().get_texts()) == 1
    save_figure(figure, tmp_path / f"a{suffix}")
    assert (tmp_path / f"a{suffix}").read_bytes().startswith(start)
    assert dict(matplotlib.rcParams) == before


def test_text_stays_text_in_every_part_of_a_page():
    text = '"><script>{{ 7*7 }}</script>'
    blocks = [
        text,
        TextTable([text], [[text], [Badge("bad", text)]]),
        Image("data:,", text),
        Code(text),
    ]
    page = render_page(text, Verdict("good", text, [text]), [Section(text, blocks)], text)
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed(page)
    assert "script" not in tags
    assert texts.count(text) == 12


def test_a_page_spells_out_control_characters():
    text = "a\x1b[31m\u202eb"
    page = render_page(text, Verdict("good", text), [Section(text, [TextTable([text], [[text]])])])
    assert not {"\x1b", "\u202e"} & set(page)
    assert r"a\x1b[31m\u202eb" in page


def test_digits_are_never_rounded_up():
    counts = (5.96, 0.3, 11, float("inf"), float("nan"))
    assert list(map(digits_text, counts)) == ["5.9", "0.3", "11.0", "all", "-"]
