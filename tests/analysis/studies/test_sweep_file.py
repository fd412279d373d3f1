import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.sweeps import GRID, GRID_SIZE, decay

from mpemu import InputError
from mpemu.analysis import load_sweep, sweep
from mpemu.analysis._studies.sweep.identity import fingerprint
from mpemu.analysis._studies.sweep.row import FIELDS
from mpemu.solvers import Function, Logistic, Objective, Regression, testproblems

FIXTURE = Path(__file__).parents[2] / "fixtures" / "sweep-v1.jsonl"


def run(path, problem=None, **changes):
    """The sweep, and the rows that it had to compute."""
    made = []
    arguments = GRID | {"callback": lambda row, done, total: made.append(row)} | changes
    return sweep(problem or decay(), path=path, workers=1, **arguments), made


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "rows.jsonl"
    return run(path)[0], path.read_bytes()


def test_the_file_gives_the_rows_back(whole, tmp_path):
    (path := tmp_path / "rows.jsonl").write_bytes(whole[1])
    assert load_sweep(path) == whole[0]
    assert run(path) == (whole[0], [])
    assert path.read_bytes() == whole[1]


@pytest.mark.parametrize(("cut", "lost"), [(1, 0), (2, 1), (300, 1), (-5, 12), (-60, 12)])
def test_a_torn_last_line_is_made_again(whole, tmp_path, cut, lost):
    (path := tmp_path / "rows.jsonl").write_bytes(whole[1][:-cut])
    assert len(load_sweep(path)) == GRID_SIZE - lost
    result, made = run(path)
    assert (result, len(made)) == (whole[0], lost)
    assert path.read_bytes() == whole[1]


def test_a_larger_grid_adds_only_its_new_runs(whole, tmp_path):
    (path := tmp_path / "rows.jsonl").write_bytes(whole[1])
    result, made = run(path, seeds=[3, 4])
    assert {row["seed"] for row in made} == {4}
    assert (len(result), len(made), len(load_sweep(path))) == (9, 3, GRID_SIZE + 3)


def test_other_options_and_other_names_are_kept_apart(whole, tmp_path):
    (path := tmp_path / "rows.jsonl").write_bytes(whole[1])
    assert len(run(path, maxiter=1, seeds=[1])[1]) == 6
    assert len(run(path, {"other": decay("0.13")}, seeds=[1])[1]) == 6
    assert load_sweep(path).select(problem="problem", options="").rows == whole[0].rows


@pytest.mark.parametrize(
    "problem",
    [
        decay("0.12000000000000000000000000000001"),
        decay(formula="y = a/exp(b*x)"),
        lambda seed: decay(),
    ],
)
def test_another_problem_under_the_same_name_is_refused(whole, tmp_path, problem):
    (path := tmp_path / "rows.jsonl").write_bytes(whole[1][:-9])
    with pytest.raises(InputError, match="another formula or other data"):
        run(path, problem)
    assert path.read_bytes() == whole[1][:-9]


def test_fingerprints_follow_all_that_defines_a_problem():
    def shifted(c):
        return Function(lambda x: ((x - c) ** 2).sum(), 1)

    def problems():
        data, X = {"x": [1, 2], "y": [1, 3]}, np.eye(2)
        return [
            Regression("y = a*x + c", data, fixed={"c": 0}),
            Regression("y = a*x + c", data, fixed={"c": 1}),
            Regression("y = a*x + c", data, fixed={"c": 0}, weights=[1, 2]),
            Regression("y = a*x + c", data, ["a", "c"]),
            Regression("y = a*x + c", data, ["c", "a"]),
            Objective("(a - 1)^2"),
            Objective("(a - 2)^2"),
            Logistic(X, [0, 1], 1),
            Logistic(X, [1, 0], 1),
            Logistic(2 * X, [0, 1], 1),
            Logistic(X, [0, 1], 2),
            Logistic(X, [0, 1], 1, "squared"),
            shifted(1),
            shifted(2),
            Function(lambda x: ((x - 1) * (x - 1)).sum(), 1),
        ]

    prints = list(map(fingerprint, problems()))
    assert len(set(prints)) == len(prints)
    assert list(map(fingerprint, problems())) == prints


def test_seeded_data_are_compared_seed_by_seed(tmp_path):
    path, grid = tmp_path / "rows.jsonl", {"precisions": "fp64", "roundings": None}
    run(path, testproblems.exponential, seeds=[0], **grid)
    assert len(run(path, testproblems.exponential, seeds=[0, 1], **grid)[1]) == 1
    with pytest.raises(InputError, match="other data"):
        run(path, lambda seed: testproblems.exponential(seed=seed, noise=1e-9), **grid)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: b"x,y\n1,2\n", "not the file of a sweep"),
        (lambda text: b"my notes", "not the file of a sweep"),
        (lambda text: text.replace(b'"version": 1', b'"version": 2'), "version 2"),
        (lambda text: text.replace(b'"mpemu": "', b'"mpemu": "0.'), "begun with mpemu 0."),
        (lambda text: text.replace(b'"holds"', b'"hol', 1), "line 2 .* damaged"),
        (lambda text: text.replace(b'"holds": true', b'"holds": 7', 1), "line 2 .* damaged"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(whole, tmp_path, change, words):
    (path := tmp_path / "rows.jsonl").write_bytes(change(whole[1]))
    with pytest.raises(InputError, match=words):
        run(path)
    assert path.read_bytes() == change(whole[1])


def test_two_sweeps_cannot_write_one_file(tmp_path):
    path = tmp_path / "rows.jsonl"
    with pytest.raises(InputError, match="another sweep is writing"):
        run(path, callback=lambda *_: run(path))
    assert len(load_sweep(path)) == 1


def test_joined_files_hold_each_row_once(whole, tmp_path):
    (path := tmp_path / "rows.jsonl").write_bytes(whole[1] * 2)
    assert load_sweep(path) == whole[0]


def test_the_first_version_of_the_format_opens():
    result = load_sweep(FIXTURE)
    assert [row["status"] for row in result] == ["converged", "error"] * 3
    assert all(list(row) == list(FIELDS) for row in result)
    assert result.rows[0]["parameters"] == {"c": "0.1"}
    # fp32's 0.1 is 13421773 / 2^27.
    assert result.rows[0]["error"] == pytest.approx((13421773 / 2**27 - 0.1) / 0.1)
    assert result.rows[4]["lim_acc"].endswith("e-362")


def test_its_keys_are_still_those_of_its_runs():
    precisions = ["fp64,fp32,fp32", "bf16:stochastic", "t1200"]
    problem, methods = {"bowl": Objective("(c - 0.1)^2", start=[3])}, ["newton", "gauss-newton"]
    again = sweep(problem, precisions=precisions, methods=methods, workers=1)
    assert [row["key"] for row in again] == [row["key"] for row in load_sweep(FIXTURE)]


_VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)


@given(st.sampled_from(list(FIELDS)), _VALUES | st.lists(_VALUES, max_size=2))
def test_an_edited_row_is_usable_or_refused(tmp_path_factory, field, value):
    header, row = FIXTURE.read_text().splitlines()[:2]
    path = tmp_path_factory.getbasetemp() / "edited.jsonl"
    path.write_text(f"{header}\n{json.dumps(json.loads(row) | {field: value})}\n")
    with suppress(InputError):
        assert load_sweep(path).summary()["runs"] == 1
