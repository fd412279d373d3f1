import csv
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpemu._errors import MpemuError
from mpemu.analysis import Sweep, load_sweep
from mpemu.analysis._studies.sweep.groups import overview
from mpemu.analysis.cli import main
from mpemu.analysis.cli._sweep_file import read_description

FIXTURES = Path(__file__).parents[2] / "fixtures"
FIT = ["decay.csv", "--model", "y = a*exp(-b*x)", "--start", "a=2,b=1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.csv").write_text("x,y,kind\n0,2.01,u\n1,0.79,v\n2,0.33,u\n3,0.12,v\n")


def document(capsys, *arguments):
    assert main(["sweep", *arguments, "--workers", "1", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def edited(*changes):
    """The fixture's first row, once with each set of changes."""
    stored = load_sweep(FIXTURES / "sweep-v1.jsonl")
    return Sweep(tuple(stored.rows[0] | change for change in changes), stored.versions)


def test_flags_and_toml_give_the_same_rows(capsys):
    flags = [*FIT, "--start", "b=0.7,a=1.5", "--precision", "fp64,t20..21,fp32", "--seed", "1..2"]
    flags += ["--rounding", "stochastic", "--method", "newton,bfgs", "--maxiter", "50"]
    Path("study.toml").write_text(
        'precisions = ["fp64,t20..21,fp32"]\nroundings = "stochastic"\nseeds = [1, 2]\n'
        'methods = ["newton", {method = "bfgs"}]\n[options]\nmaxiter = 50\n'
        '[[problem]]\nfile = "decay.csv"\nmodel = "y = a*exp(-b*x)"\n'
        'starts = ["a=2,b=1", {a = 1.5, b = 0.7}]\n'
    )
    first = document(capsys, *flags)
    assert (first["runs"], first["converged"], first["file"]) == (16, 16, "sweep.jsonl")
    assert document(capsys, "study.toml", "--out", "b.jsonl")["rows"] == first["rows"]
    assert document(capsys, "study.toml", "--seed", "2")["runs"] == 8
    assert len(load_sweep("sweep.jsonl")) == 16


def test_the_first_version_of_a_description_opens(capsys):
    rows = document(capsys, str(FIXTURES / "sweep-v1.toml"))["rows"]
    assert [(row["problem"], row["seed"]) for row in rows] == [
        ("noisy", 0),
        ("noisy", 1),
        ("bowl", None),
    ]
    assert rows[2]["parameters"] == {"c": "0.1"}


def test_a_classification_sweeps(capsys):
    rows = document(capsys, "decay.csv", "--target", "kind", "--l2", "0.1")["rows"]
    assert list(rows[0]["parameters"]) == ["x", "y", "intercept"]
    assert rows[0]["holds"]


def test_a_nist_file_brings_both_starts(capsys, data_dir):
    file = str(data_dir / "nist" / "Misra1a.dat")
    rows = document(capsys, file)["rows"]
    assert [row["start"].split(",")[0] for row in rows] == ["500", "250"]
    assert document(capsys, file, "--start", "2", "--start", "1")["rows"] == rows[::-1]


def test_changed_data_are_not_resumed(capsys):
    document(capsys, *FIT)
    Path("decay.csv").write_text(Path("decay.csv").read_text().replace("0.33", "0.34"))
    assert main(["sweep", *FIT]) == 2
    assert "other data" in capsys.readouterr().err


def test_a_stored_sweep_is_shown_and_exported(capsys):
    outputs = ["--csv", "a.csv", "--plot", "a.pdf", "--heatmap", "a.png", "--report", "a.html"]
    assert main(["sweep", str(FIXTURES / "sweep-v1.jsonl"), *outputs]) == 0
    assert "needs a least-squares problem" in " ".join(capsys.readouterr().out.split())
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert len(Path("a.csv").read_text().splitlines()) == 7
    page = Path("a.html").read_text()
    assert page.index("The limits hold in") < page.index("<img") < page.index("mpemu sweep")


def test_names_stay_text():
    name = '=HYPERLINK("x") <script>$\\bad$'
    result = edited({"problem": name, "start": "-1,2", "loss": -1.5, "holds": False})
    result.to_csv("a.csv")
    result.report("a.html")
    (row,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (row["problem"], row["start"], row["loss"]) == (f"'{name}", "'-1,2", "-1.5")
    assert "<script>" not in Path("a.html").read_text()
    assert "Misses within the assumptions" in Path("a.html").read_text()


def test_the_share_counts_only_runs_that_meet_the_assumptions():
    outside = {"assumptions_met": False, "holds": False, "unmet": ["range"], "error_ratio": 1e9}
    result = edited(*[{"error_ratio": 0.5}] * 2000, {"holds": False, "error_ratio": 7}, outside)
    total = result.summary()
    assert (total["runs"], total["assumptions_met"], total["held"]) == (2002, 2001, 2000)
    assert (total["error_ratio"]["median"], total["error_ratio"]["max"]) == (0.5, 7)
    assert total["unmet"] == {"range": 1}
    assert str(result).endswith("(99.9%).")


def test_the_figures_put_each_run_in_its_place():
    def at(t, linear, digits):
        return {"precision": f"fp64,t{t},t{linear}", "bits": [53, t, linear], "digits": digits}

    cells = [at(20, 8, 5), at(9, 8, 1), at(9, 8, 4), at(9, 8, None), at(9, 12, None)]
    axes = edited(*cells).heatmap().axes[0]
    drawn = axes.images[0].get_array().filled(np.nan)
    assert np.array_equal(drawn, [[1, np.nan], [5, np.nan]], equal_nan=True)
    assert (axes.get_ylabel(), axes.get_xlabel()) == ("working precision", "linear precision")
    axes = edited({"lim_acc": "1.0e-400", "error": "1.0e-402"}).plot().axes[0]
    assert axes.collections[1].get_offsets().tolist() == [[-400, -402]]
    edited().report("empty.html")
    assert "0 runs" in Path("empty.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give a data file"),
        (["--problem", "exponentail"], "did you mean 'exponential'"),
        (["--problem", "exponential", "--model", "y = a"], "need a data file"),
        ([*FIT, "--csv", "decay.csv"], "an input of this run"),
        ([*FIT, "--plot", "a.png", "--heatmap", "a.png"], "two outputs"),
        ([*FIT, "--report", "nowhere/a.html"], "does not exist"),
        ([*FIT, "--target", "kind"], "but not both"),
        ([*FIT, "--start", "a=1"], "start names"),
        ([*FIT, "--precision", "t2..999,t2..999,fp16"], "limit of 100,000"),
        (["old.jsonl", "--seed", "1"], "only shown"),
        (["absent.toml"], "No such file"),
    ],
)
def test_bad_flags_are_refused_before_any_run(capsys, arguments, words):
    assert main(["sweep", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert not Path("sweep.jsonl").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seeds = [", "not valid TOML"),
        ("version = 2", "version 2"),
        ("precision = 'fp32'", "did you mean 'precisions'"),
        ("seeds = [1]", "[[problem]]"),
        ("[[problem]]\nname = 'a'", "one of file, builtin and objective"),
        ("[[problem]]\nfile = 'decay.csv'\nmodle = 'y = a'", "did you mean 'model'"),
        ("[[problem]]\nfile = 'decay.csv'\nheader = 'yes'", "header must be"),
        ("[[problem]]\nbuiltin = 'exponential'\nrows = 9999999999", "limit"),
        ("[[problem]]\nbuiltin = 'exponential'\n" * 2, "two problems have the name"),
        ("[options]\npath = 'a'\n[[problem]]\nbuiltin = 'exponential'", "unknown option 'path'"),
    ],
)
def test_a_bad_description_names_its_fault(capsys, text, words):
    Path("study.toml").write_text(text)
    assert main(["sweep", "study.toml"]) == 2
    assert words in capsys.readouterr().err


_SOURCES = [
    "file = 'decay.csv'\nmodel = 'y = a*x'",
    "builtin = 'pseudo-huber'",
    "objective = 'a^2'",
]
_KEYS = ["name", "start", "starts", "fix", "column", "alpha", "sheet", "l2", "skip-rows", "kind"]
_VALUES = [
    "1",
    "-2.5",
    "nan",
    "true",
    "'a=1'",
    "''",
    "[]",
    "[1, 2]",
    "[[1]]",
    "{a = 1}",
    "07:32:00",
]


@given(
    st.sampled_from(_SOURCES), st.dictionaries(*map(st.sampled_from, (_KEYS, _VALUES)), max_size=2)
)
def test_any_problem_table_is_read_or_refused(tmp_path_factory, source, keys):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    (path.parent / "decay.csv").write_text("x,y\n1,2\n2,4\n")
    path.write_text("\n".join(["[[problem]]", source, *(f"{k} = {v}" for k, v in keys.items())]))
    with suppress(MpemuError):
        assert len(read_description(path).problems) == 1


def test_digits_are_rounded_down_as_in_a_fit():
    result = edited({"digits": 15.96, "predicted_digits": 15.96})
    assert overview(result.rows, 5).rows[0][-3:-1] == ["15.9", "15.9"]
    assert [text.get_text() for text in result.heatmap().axes[0].texts] == ["15.9"]
