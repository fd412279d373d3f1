import html
import json
import math
import shutil
from pathlib import Path

import pytest

from mpemu.analysis import validate
from mpemu.analysis._studies.reproduce import catalogue
from mpemu.analysis._studies.reproduce.findings import (
    Claim,
    Sources,
    Study,
    beside,
    in_the_median,
    spread_text,
)
from mpemu.analysis._studies.reproduce.studies.convergence import sine_cases
from mpemu.analysis.cli import main

FIXTURE = Path(__file__).parents[2] / "fixtures" / "reproduction-v1.json"


@pytest.fixture(autouse=True)
def no_data(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("MPEMU_DATA", raising=False)


def test_every_figure_and_table_has_one_study():
    wanted = [f"Figure 3.{n}" for n in range(1, 26)] + [f"Figure 4.{n}" for n in (1, 2, 3)]
    wanted += ["Table 3.1", "Table 3.2", "Table 3.3", "Table 4.2"]
    covered = [label for study in catalogue.STUDIES for label in study.covers]
    assert sorted(covered) == sorted(wanted)
    chosen = catalogue.choose(["Table 4.2", "figure-3.6", "SHARPNESS"])
    assert [study.name for study in chosen] == ["sharpness", "cgls-k"]


@pytest.mark.parametrize(
    ("passing", "mark"),
    [(18, "reproduced"), (17, "partly"), (5, "partly"), (4, "not reproduced")],
)
def test_the_rule_marks_by_the_share_that_passes(passing, mark):
    values = [4] * passing + ([4.1, math.nan] * 10)[: 20 - passing]
    assert Claim("", "", values, high=4).mark == mark


def test_a_spread_hides_no_trial():
    assert spread_text([3, 1e-9, math.nan]) == "3 (1.0e-09 to none)"
    assert spread_text([0.5, 0.5]) == "0.50"


def test_a_trial_is_measured_as_validate_measures_it():
    (case,) = sine_cases([0])
    trial = case.run(0.1, precision="fp64,fp32,fp32", maxiter=6)
    check = validate(case.problem, trial.result)
    assert trial.errors == pytest.approx(check.errors, rel=1e-4, abs=0)
    assert trial.gradient_norms == pytest.approx(check.gradient_norms, rel=1e-4, abs=0)
    assert trial.ratio == pytest.approx(max(check.error_ratio, check.gradient_ratio))
    cut_short = case.run(0.1, precision="fp64,fp32,fp32", maxiter=1)
    assert cut_short.ratio > 1000
    assert cut_short.steps == math.inf > trial.steps


def keys(value):
    if isinstance(value, dict):
        return {f"{key}.{rest}" for key, item in value.items() for rest in {"", *keys(item)}}
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


def test_a_study_is_written_and_one_without_data_is_skipped(tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    assert main(["reproduce", "cgls-k", "table-3.1", "--out", str(out), "--json"]) == 0
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    assert document == json.loads((out / "results.json").read_text())
    skipped, done = document["studies"]
    assert "--download" in skipped["skipped"]
    assert skipped["skipped"] in printed.err
    marks = {claim["statement"]: claim["mark"] for claim in done["claims"]}
    assert marks["CGLS_k is far more accurate than the others on problems 1 and 2."] == "reproduced"
    (third,) = (claim for claim in done["claims"] if claim["statement"].startswith("Plain CG"))
    assert (third["mark"], third["earlier"]["mark"]) == ("reproduced", "not reproduced")
    assert (out / "figure-4.3.png").read_bytes().startswith(b"\x89PNG")
    page = html.unescape((out / "index.html").read_text())
    assert all(statement in page for statement in marks)
    assert "Skipped for lack of data: mush." in page
    assert done["sources"]["inferred"] in page
    assert "Of 6 claims of the thesis" in page
    stored = json.loads(FIXTURE.read_text())
    assert (stored["format"], stored["version"]) == (document["format"], document["version"])
    assert keys(stored) <= keys(document)


def small_study():
    now = [
        Claim("It is small.", "x", [1], high=2),
        Claim("It is tiny.", "x", [1], high=0, added=True),
    ]
    yield Sources("The bound.", inferred="x is 1.", earlier="x is 3.")
    yield from beside(now, iter([Claim("It is small.", "x", [3], high=2)]))


def test_a_study_is_merged_into_stored_results(tmp_path, monkeypatch, capsys):
    shutil.copy(FIXTURE, tmp_path / "results.json")
    stored = json.loads(FIXTURE.read_text())
    needs_data = Study("cgls-k", "Now skipped", ("Table 4.2",), small_study, "mush")
    small = Study("small", "Small", ("Figure 1",), small_study)
    monkeypatch.setattr(catalogue, "STUDIES", (small, needs_data))
    for _ in range(2):
        assert main(["reproduce", "--out", str(tmp_path)]) == 0
    studies = {s["name"]: s for s in json.loads((tmp_path / "results.json").read_text())["studies"]}
    assert list(studies) == ["small", "cgls-k", "mush"]
    origin = {"command": stored["command"], "versions": stored["versions"]}
    assert all(studies[study["name"]] == study | origin for study in stored["studies"])
    for text in (capsys.readouterr().out, (tmp_path / "index.html").read_text()):
        assert "Of 7 claims of the thesis: 4 reproduced, 2 partly, 1 not reproduced." in text
        assert "On the earlier readings: 3 reproduced, 2 partly, 2 not reproduced." in text
        assert "Of 1 expectations beyond the thesis: 0 reproduced" in text
    assert "figure-4.3.png, is no longer in the folder" in text


@pytest.mark.parametrize(
    "content",
    ["{", "[]", FIXTURE.read_text().replace('"version": 1', '"version": 2'),
     FIXTURE.read_text().replace('"mark"', '"mrak"')],
    ids=["cut", "foreign", "newer", "damaged"],
)  # fmt: skip
def test_results_that_cannot_be_merged_are_left_alone(tmp_path, capsys, content):
    (tmp_path / "results.json").write_text(content)
    assert main(["reproduce", "newton", "--out", str(tmp_path)]) == 2
    assert "another --out" in " ".join(capsys.readouterr().err.split())
    assert [path.read_text() for path in tmp_path.iterdir()] == [content]


def test_a_remark_on_one_run_keeps_its_stricter_test_as_ours():
    remark, ours = in_the_median(Claim("It is large.", "x", [0, 2, 3], low=1))
    assert (remark.values, remark.mark, remark.added) == ([2], "reproduced", False)
    assert (ours.values, ours.mark, ours.added) == ([0, 2, 3], "partly", True)


def test_ctrl_c_leaves_the_finished_studies(tmp_path, monkeypatch):
    def interrupted():
        raise KeyboardInterrupt

    first = Study("first", "First", (), lambda: iter([Claim("It is small.", "x", [1], high=2)]))
    monkeypatch.setattr(catalogue, "STUDIES", (first, Study("second", "Second", (), interrupted)))
    assert main(["reproduce", "--out", str(tmp_path)]) == 130
    studies = json.loads((tmp_path / "results.json").read_text())["studies"]
    assert [study["name"] for study in studies] == ["first"]
    assert "It is small." in (tmp_path / "index.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["newtn", "--out", "out"], "did you mean 'newton'"),
        (["newton"], "--out DIR"),
        (["mush", "--out", "out", "--data", "nowhere"], "not a folder"),
        (["newton", "--out", __file__], "is a file"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def everything(exhaustive, request, tmp_path_factory):
    if not exhaustive:
        pytest.skip("takes minutes; run with --exhaustive")
    out, data = tmp_path_factory.mktemp("thesis"), request.getfixturevalue("data_dir")
    assert main(["reproduce", "all", "--out", str(out), "--data", str(data)]) == 0
    return {s["name"]: s for s in json.loads((out / "results.json").read_text())["studies"]}


def test_each_study_shows_what_it_covers(everything):
    for study in everything.values():
        shown = {item["label"] for item in study["figures"] + study["tables"]}
        assert study["claims"]
        assert set(study["covers"]) <= shown
        assert bool(study["covers"]) <= ("printed" in study["sources"])


def test_most_of_the_56_claims_are_reproduced(everything):
    claims = [
        claim for study in everything.values() if study["covers"] for claim in study["claims"]
    ]
    marks = [claim["mark"] for claim in claims if not claim["added"]]
    assert len(marks) == 56
    assert marks.count("reproduced") >= 48


def test_the_limits_hold_in_99_percent_of_the_runs(everything):
    share, sharpness = everything["limits"]["claims"]
    assert sharpness["trials"] >= 500
    assert share["values"][0] >= 0.99
