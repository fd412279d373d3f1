import itertools
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.sweeps import GRID, GRID_SIZE, decay

from mpemu import Arithmetic, InputError
from mpemu.analysis import sweep, validate
from mpemu.analysis._studies.sweep.axes import MAX_RUNS
from mpemu.analysis._studies.sweep.grid import plan
from mpemu.solvers import Function, Objective, Precisions, minimize, testproblems

PROBLEM = decay()


def planned(field, problems=PROBLEM, options=None, **axes):
    defaults = {"precisions": "fp64", "roundings": None, "methods": "newton", "starts": None}
    runs = plan(problems, options=options or {}, **defaults | {"seeds": [0]} | axes)
    return [run.labels[field] for run in runs]


@pytest.mark.parametrize(
    ("precisions", "expected"),
    [
        ("fp32", ["fp32,fp32,fp32"]),
        ([("fp128", "fp64", "fp32")], ["fp128,fp64,fp32"]),
        (["fp64,fp32,fp16|bf16"], ["fp64,fp32,fp16", "fp64,fp32,bf16"]),
        (["fp64,t10..20/5,fp32"], ["fp64,t10,fp32", "fp64,t15,fp32", "fp64,t20,fp32"]),
        (["fp64,fp64,t5..t6e4:up"], ["fp64,fp64,t5e4:up", "fp64,fp64,t6e4:up"]),
        (range(12, 14), ["t12,t12,t12", "t13,t13,t13"]),
        ([("fp64", [30, "fp32"], np.float16)], ["fp64,t30,fp16", "fp64,fp32,fp16"]),
        ([Precisions("fp64", hessian="fp16")], ["fp64,fp64,fp64,fp16"]),
        (["fp32", "single", "fp32,fp32,fp32"], ["fp32,fp32,fp32"]),
    ],
)
def test_precision_entries_expand(precisions, expected):
    assert planned("precision", precisions=precisions) == expected


def test_a_rounding_spares_the_stages_that_name_their_own():
    found = planned("precision", precisions="fp64:nearest,fp32,fp16:down", roundings=["up"])
    assert found == ["fp64,fp32:up,fp16:down"]


def test_arithmetics_of_one_name_stay_apart():
    both = [("fp64", "fp64", Arithmetic("fp16", accumulate=wide)) for wide in (None, "fp32")]
    assert planned("precision", precisions=both) == [
        "fp64,fp64,fp16",
        "fp64,fp64,fp16[accumulate=fp32]",
    ]


def test_seeds_multiply_only_the_runs_that_are_random():
    assert planned("seed", seeds="0..2") == [None]
    assert planned("seed", seeds="0..4/2,7", roundings="stochastic") == [0, 2, 4, 7]
    assert planned("seed", seeds=[3, 4], methods="newton:subsample=0.5") == [3, 4]
    assert len(set(planned("fingerprint", testproblems.exponential, seeds=[3, 4]))) == 2


def test_methods_carry_their_options():
    methods = ["gn-k:k=0.5,linear=cg", {"method": "gn-k", "k": 0.5, "linear": "cg"}, "bfgs"]
    found = planned("options", methods=methods, options={"maxiter": 9})
    assert found == ["k=0.5,linear=cg,maxiter=9", "maxiter=9"]


def test_starts_may_differ_by_problem():
    problems = {"decay": PROBLEM, "bowl": Objective("(c - 1)^2")}
    starts = {"bowl": [["0.1"], {"c": 3}]}
    assert planned("start", problems, starts=starts) == ["2.0,1.0", "0.1", "3.0"]
    assert len(set(planned("key", problems["bowl"], starts=[["0.1"], [0.1]]))) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"precisions": "t2..9999,t2..9999,t2..9999"}, "999,400,119,992 runs"),
        ({"precisions": "t2..999999999999999999"}, "limit of 100,000"),
        ({"precisions": itertools.count(8)}, "too many precisions"),
        ({"seeds": "0..999999999999"}, "too many seeds"),
        ({"seeds": range(MAX_RUNS), "methods": ["newton", "bfgs"]}, "2 methods x 100,000 seeds"),
    ],
)
def test_the_size_is_checked_before_anything_is_built(arguments, words, tmp_path):
    def never(seed):
        raise AssertionError("a problem was made")

    with pytest.raises(InputError, match=words):
        sweep(never, path=tmp_path / "rows.jsonl", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"precisions": ("fp128", "fp64", "fp32")}, "ambiguous"),
        ({"precisions": "fp64,fp32"}, "not 2"),
        ({"precisions": "t24..8"}, "empty"),
        ({"precisions": "fp16..fp64"}, "range of t"),
        ({"precisions": "fp61"}, "fp61"),
        ({"precisions": []}, "at least one"),
        ({"roundings": "stochastik"}, "did you mean 'stochastic'"),
        ({"methods": "newtn"}, "did you mean 'newton'"),
        ({"methods": "newton:k=0.5"}, "k is for method gn-k"),
        ({"methods": "gn-k:0.5"}, "as in gn-k:k=0.5"),
        ({"seeds": 5}, r"range\(5\)"),
        ({"seeds": [-1]}, "whole number"),
        ({"starts": [2, 1]}, "one start an entry"),
        ({"precision": "fp32"}, "give precisions"),
        ({"method": "bfgs"}, "give methods"),
        ({"maxitr": 5}, "did you mean 'maxiter'"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": object()}, "not both"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, words):
    with pytest.raises(InputError, match=words):
        sweep(PROBLEM, **arguments)


@pytest.mark.parametrize("problems", ["y = a*x", {}, lambda: PROBLEM, Objective("a^2")])
def test_what_is_no_problem_with_a_start_is_refused(problems):
    with pytest.raises(InputError):
        sweep(problems)


_PIECES = ["t", "8", "24", "..", "/", "|", ",", ":", "e5", "fp16", "up", "gn-k", "k", "=", "-", " "]


@given(
    st.sampled_from(["precisions", "roundings", "methods", "seeds"]),
    st.lists(st.sampled_from(_PIECES) | st.text(max_size=2), max_size=7).map("".join),
)
def test_any_text_gives_runs_or_our_error(axis, text):
    with suppress(InputError):
        assert planned("key", **{axis: text})


def test_a_row_is_what_minimize_and_validate_give():
    result = sweep(PROBLEM, workers=1, **GRID)
    assert len(result) == GRID_SIZE
    for row in result:
        run = minimize(decay(), precision=row["precision"], seed=row["seed"])
        check = validate(decay(), run)
        read_back = Arithmetic(run.x.format).array(list(row["parameters"].values()))
        assert np.array_equal(np.asarray(read_back), np.asarray(run.x))
        assert (row["status"], row["iterations"]) == (run.status, run.nit)
        assert (row["error"], row["lim_acc"]) == (check.error, check.lim_acc)
        assert (row["holds"], row["digits"]) == (check.holds, min(check.correct_digits))
    assert len({row["error"] for row in result.select(rounding="stochastic")}) > 3


def test_a_failed_run_is_a_row_with_its_reason():
    def broken(x):
        raise ZeroDivisionError("no luck")

    problems = {
        "bowl": Objective("(c - 1)^2", start=[3]),
        "steep": Objective("exp(c^2)", start=[5]),
        "broken": Function(broken, 1, start=[1]),
    }
    result = sweep(problems, precisions="fp16", methods=["newton", "gauss-newton"], workers=1)
    endings = [row["status"] for row in result.select(method="newton")]
    assert endings == ["converged", "overflow", "error"]
    assert "needs a least-squares problem" in result.rows[1]["message"]
    assert "fp16" in result.rows[2]["message"]
    assert "no luck" in result.rows[4]["message"]
