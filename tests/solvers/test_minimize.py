"""The interface of minimize: its arguments, its result, and raising precisions."""

import pickle
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from support.fits import START, decay, decay_minimizer, error_in_u, iterates, rosenbrock

import mpemu
from mpemu.solvers import Objective, Precisions, Regression, Status, minimize


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        *(
            lambda columns, dtype=dtype: {k: np.array(v, dtype) for k, v in columns.items()}
            for dtype in (np.int8, np.int64, np.float16, np.float32)
        ),
    ],
)
def test_the_type_of_the_data_does_not_matter(make):
    result = minimize(Regression("y = a + b*x", make({"x": [0, 1, 2], "y": [1, 3, 5]})), [0, 0])
    assert result.success
    np.testing.assert_allclose(np.asarray(result.x), [1, 2], rtol=5e-16)


def test_the_history_retraces_the_run():
    problem = decay()
    result = minimize(problem, [1, 5, 0], precision="fp64,fp32,fp16")
    start, last = result.history[0], result.history[-1]
    assert (start.kind, start.step, np.asarray(start.x).tolist()) == ("start", None, [1, 5, 0])
    assert [entry.index for entry in result.history] == list(range(result.nit + 1))
    assert {entry.kind for entry in result.history[1:]} == {"gauss-newton", "newton"}
    assert any(entry.shift > 0 and entry.damped for entry in result.history)
    for before, after in pairwise(result.history):
        assert np.array_equal(before.x + after.step, after.x)
        assert np.array_equal(after.gradient, result.gradient_at(problem, after.x))
        assert after.gradient_norm == pytest.approx(np.linalg.norm(np.asarray(after.gradient)))
        assert after.elapsed >= before.elapsed
    assert (result.x.arithmetic.name, result.fun.arithmetic.name) == ("fp32", "fp64")
    assert last.f == float(result.fun)
    assert list(result.parameters) == ["a", "b", "c"]
    assert iterates(pickle.loads(pickle.dumps(result))) == iterates(result)


def test_the_start_is_rounded_once():
    result = minimize(rosenbrock(), {"b": Fraction(1, 3), "a": "0.1"}, precision="fp128", maxiter=0)
    ((a, b),) = iterates(result)
    assert abs(a - Fraction(1, 10)) < 1e-35
    assert abs(b - Fraction(1, 3)) < 1e-34


def test_a_callback_sees_each_entry_and_can_stop_the_run():
    seen = []
    result = minimize(rosenbrock(), callback=lambda entry: seen.append(entry) or entry.index == 2)
    assert (result.status, result.success) == (Status.STOPPED, False)
    assert [entry.index for entry in seen] == [0, 1, 2]
    assert seen[-1] is result.history[-1]


def test_only_true_stops_a_run():
    assert minimize(rosenbrock(), callback=lambda entry: len(str(entry))).success


def test_precisions():
    assert str(Precisions("half")) == "fp16,fp16,fp16"
    mixed = Precisions("fp64", "fp32", "bf16:up", hessian="fp16")
    assert str(mixed) == "fp64,fp32,bf16:up,fp16"
    assert minimize(rosenbrock(), precision=str(mixed), maxiter=0).precisions == mixed


def test_each_status_is_a_string_with_advice():
    assert Status("no-minimum") == "no-minimum"
    assert len({status.advice for status in Status}) == len(Status)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "neuton"}, "did you mean 'newton'"),
        ({"linear": "choleski"}, "did you mean 'cholesky'"),
        ({"gradient": "backward"}, "unknown gradient"),
        ({"precision": ("fp64", "fp32")}, "one precision, or three"),
        ({"method": "gauss-newton"}, "least-squares problem"),
        ({"linear": "cgls-k"}, "least-squares problem"),
        ({"method": "gn-k", "k": 30}, "k must be a fraction"),
        ({"k": 0.3}, "k is for method gn-k"),
        ({"eta": 0.1}, "iterative linear solver"),
        ({"linear": "cg", "eta": float("nan")}, "eta must be"),
        ({"subsample": 0.5}, "rows of data"),
        ({"difference_step": 1e-3}, "central"),
        ({"maxiter": -1}, "maxiter"),
        ({"seed": 1.5}, "seed"),
        ({"safeguard": "no"}, "safeguard"),
        ({"x0": [1, 2, 3]}, "2 parameters"),
        ({"x0": {"a": 1, "c": 2}}, "the parameters are"),
        ({"x0": [1, float("nan")]}, "'b' is nan"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mpemu.InputError, match=message):
        minimize(rosenbrock(), **options)


def test_a_bare_function_is_refused():
    with pytest.raises(mpemu.UnsupportedError, match="Function"):
        minimize(lambda x: x @ x, [1])


def polynomial():
    """A linear fit whose scaled Hessian has a condition number near 1e8."""
    x = [Fraction(i, 12) for i in range(13)]
    model = "y = " + " + ".join(f"c{i}*x^{i}" for i in range(1, 7)) + " + c0"
    return Regression(model, {"x": x, "y": [sum(v**i for i in range(7)) for v in x]})


def test_a_coarse_solve_is_blamed_and_raised():
    options = {"precision": "fp128,fp64,bf16", "maxiter": 100}
    failed = minimize(polynomial(), [0] * 7, **options)
    assert not failed.success
    assert "linear precision bf16" in failed.message
    result = minimize(polynomial(), [0] * 7, raise_precision=True, **options)
    assert result.success, result.message
    assert error_in_u(result.x, [1] * 7) <= 2
    index, first = result.raises[0]
    assert (first.stage, first.old, first.new) == ("linear", "bf16", "fp32")
    assert "condition number" in first.reason and "Raise" not in first.reason
    assert result.history[index - 1].precisions.linear.name == "bf16"
    assert result.history[index].precisions.linear.name == "fp32"
    assert {change.stage for _, change in result.raises} == {"linear"}
    assert result.settings.precision.linear.name == "bf16"


def test_slow_progress_raises_a_precision_long_before_maxiter():
    result = minimize(polynomial(), [0] * 7, precision="fp128,fp64,bf16", raise_precision=True)
    assert result.success, result.message
    assert result.nit < 100


def test_an_underflow_raises_the_linear_precision():
    options = {"precision": "fp128,fp64,fp16", "safeguard": False}
    result = minimize(decay(), [2.9, 1.25, 0.5], raise_precision=["tf32", "fp64"], **options)
    assert [(c.stage, c.new) for _, c in result.raises] == [("linear", "fp64")]
    assert error_in_u(result.x, decay_minimizer()) <= 2


def test_overflows_raise_one_stage_after_another():
    problem = Objective("1e6*(a - 3e5)^2", ["a"])
    result = minimize(problem, [1e5], precision="fp16", raise_precision=True)
    assert result.success, result.message
    assert float(result.x[0]) == 3e5
    assert str(result.precisions) == "fp32,fp32,fp16"


def test_a_minimiser_out_of_range_is_blamed_on_the_working_precision():
    problem, precision = Objective("(a - 3e5)^2"), "fp64,fp16,fp32"
    failed = minimize(problem, [1e4], precision=precision)
    assert "end of the range of the working precision fp16" in failed.message
    assert float(minimize(problem, [1e4], precision=precision, raise_precision=True).x[0]) == 3e5


def test_a_sound_run_raises_nothing():
    assert minimize(decay(), START, precision="fp32,fp32,fp16", raise_precision=True).raises == ()
