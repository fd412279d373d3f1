"""Regression and Objective: their data, derivatives, caches and standard errors."""

import io
import pickle
import tracemalloc
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import ml_dtypes
import mpmath
import numpy as np
import pandas as pd
import pytest

import mpemu
from mpemu._formula import EmulatedBackend
from mpemu.analysis import read_table
from mpemu.solvers import minimize
from mpemu.solvers._problems import Objective, Regression

FP64, FP128 = mpemu.Arithmetic("fp64"), mpemu.Arithmetic("fp128")
X = np.linspace(0.1, 2, 20)
Y = 3 * np.exp(-0.7 * X) + 0.05 * np.cos(9 * X)


def decay(**options):
    return Regression("y = a*exp(-b*x)", {"x": X, "y": Y}, **options)


def values(array):
    return np.asarray(array).tolist()


@pytest.fixture
def work(monkeypatch):
    """The number of elements that each operation of a formula has produced."""
    counts, apply = Counter(), EmulatedBackend.apply

    def counting(self, op, *operands):
        result = apply(self, op, *operands)
        counts[op] += result.size
        return result

    monkeypatch.setattr(EmulatedBackend, "apply", counting)
    return counts


def test_derivatives_match_the_closed_forms():
    problem, (a, b) = decay(), (2.0, 0.5)
    x, e = FP64.array([a, b]), np.exp(-b * X)
    r, J = a * e - Y, np.c_[e, -a * X * e]
    second = np.array([[0 * X, -X * e], [-X * e, a * X**2 * e]])
    rows = np.array([17, 2, 5])
    for computed, expected in [
        (problem.value(x), r @ r / 2),
        (problem.gradient(x), J.T @ r),
        (problem.hessian(x), J.T @ J + second @ r),
        (problem.curvature(x, FP64.array([1, 2, 3]), rows), second[..., rows] @ [1, 2, 3]),
        (
            problem.sampled_hessian(x, rows),
            (J[rows].T @ J[rows] + second[..., rows] @ r[rows]) * 20 / 3,
        ),
        (problem.curvature(x, FP64.zeros(0), rows[:0]), np.zeros((2, 2))),
    ]:
        np.testing.assert_allclose(np.asarray(computed), expected, rtol=1e-13)


def test_objective():
    problem = Objective("100*(b - a^2)^2 + (c - a)^2", ["a", "b"], fixed={"c": 1})
    x = mpemu.Arithmetic("fp32").array([-1, 2])
    assert float(problem.value(x)) == 104
    assert values(problem.gradient(x)) == [396, 200]
    assert values(problem.hessian(x)) == [[402, 400], [400, 200]]
    assert problem.hessian(x).arithmetic == x.arithmetic


CONVERSIONS = {
    "list": list,
    "iterator": iter,
    "text": lambda v: [f" {n}.0 " for n in v],
    "str array": lambda v: np.array(v).astype(str),
    "mixed": lambda v: [Decimal(v[0]), Fraction(v[1]), mpmath.mpf(v[2])],
    "scalars": lambda v: [np.float32(v[0]), np.uint8(v[1]), FP64.array(v[2])],
    "emulated": mpemu.Arithmetic("bf16").array,
    "nullable": lambda v: pd.Series(v, dtype="Int64", index=[7, 8, 9]),
    **{
        np.dtype(dtype).name: lambda v, dtype=dtype: np.array(v, dtype)
        for dtype in (np.uint8, np.int64, np.float16, np.float32, np.longdouble, ml_dtypes.bfloat16)
    },
}


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_the_type_of_the_data_does_not_matter(convert):
    problem = Regression("y = a + b*x", {"x": convert([0, 1, 2]), "y": convert([1, 3, 5])})
    assert values(problem.residuals(FP64.array([1, 2]))) == [0, 0, 0]
    assert values(problem.gradient(FP64.array([0, 0]))) == [-9, -13]


def test_tables_of_any_kind_with_unused_columns():
    frame = pd.DataFrame({"Zeit (s)": [0, 1], "y": [1, 3], "note": ["a", None], 4: [[], {}]})
    for table in (frame, frame.to_dict("list"), frame.iloc[:, :2].to_records()):
        problem = Regression("y = a + b*`Zeit (s)`", table)
        assert problem.parameters == ("a", "b")
        assert values(problem.residuals(FP64.array([1, 2]))) == [0, 0]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["0.1", 0.5], Fraction(1, 10)),
        ([Decimal("0.1"), 1], Fraction(1, 10)),
        ([Fraction(1, 3), 1], Fraction(1, 3)),
        ([2**60 + 1, 0.5], 2**60 + 1),
        (np.array([2**60 + 1, 1]), 2**60 + 1),
        (pd.Series([2**60 + 1, None], dtype="Int64"), 2**60 + 1),
        (FP128.array([2**100 + 1, 1]), 2**100 + 1),
        (["1e-4000", 1], Fraction(1, 10**4000)),
    ],
)
def test_data_does_not_pass_through_float64(column, expected):
    problem = Regression("0 = a*x", {"x": column}, drop_missing=True)
    held = Fraction(*problem.residuals(FP128.array([1]))[0].as_integer_ratio())
    assert abs(held / expected - 1) <= Fraction(1, 2**113)


@pytest.mark.parametrize(
    "y",
    [
        [1, 3, cell, 7]
        for cell in (np.nan, None, "", "n/a", "1_2", "nan", np.inf, pd.NA, Decimal("sNaN"))
    ]
    + [np.array([1, 3, np.nan, 7]), np.ma.masked_equal([1, 3, -999, 7], -999)],
)
def test_a_missing_value_is_named_or_dropped(y):
    data = {"x": [0, 1, 2, 3], "y": y}
    with pytest.raises(mpemu.InputError, match=r"column 'y' .* row 3 \(index 2\)"):
        Regression("y = a + b*x", data)
    problem = Regression("y = a + b*x", data, drop_missing=True)
    assert (problem.n_rows, problem.dropped.tolist()) == (3, [2])
    assert values(problem.residuals(FP64.array([1, 2]))) == [0, 0, 0]


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("a*x", {}, "needs a left side"),
        ("yy = a*x", {}, "unknown column 'yy'; did you mean 'y'"),
        ("y = a*xx", {"parameters": ["a"]}, "'xx'; did you mean 'x'"),
        ("y = a*x", {"parameters": ["a", "b"]}, "'b' does not occur"),
        ("y = a*x", {"parameters": ["a", "a"]}, "named 2 times"),
        ("y = a*x", {"fixed": {"a": 1}}, "no free parameter"),
        ("y = a*x + b", {"fixed": {"b": "one"}}, "one finite number"),
        ("y = a*x + b", {"fixed": ["b"]}, "must map names to values"),
        ("y = a*x + b", {"parameters": {"a", "b"}}, "give a list"),
        ("0 = a - 1", {}, "none of the data's columns"),
        ("y = a*short", {}, "differ in their number of rows"),
        ("y = a*matrix", {}, "one-dimensional"),
        ("y = a*ragged", {}, "different lengths"),
        ("y = a*complex", {}, "only real numbers"),
        ("y = a*huge", {}, "exponent passes the limit"),
        ("y = a*x", {"weights": [1, -1]}, "negative in row 2"),
        ("y = a*x", {"weights": [0, 0]}, "every weight is zero"),
        ("y = a*x", {"weights": "w"}, "unknown column 'w'"),
        ("y = a*x", {"start": [1, 2]}, "2 values for 1 parameters"),
        ("y = a*x", {"start": {"b": 1}}, "the parameters are"),
        ("y = " + "+".join(f"a{i}" for i in range(501)), {}, "501 parameters; the limit is 500"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "options",
)
def test_bad_input_is_named(formula, options, cause):
    data = {"x": [1, 2], "y": [3, 4], "short": [1], "matrix": np.eye(2), "ragged": [1, [2, 3]]}
    data |= {"complex": [1j, 2], "huge": ["1e999999999", 1]}
    with pytest.raises((mpemu.InputError, mpemu.UnsupportedError), match=cause):
        Regression(formula, data, **options)


def test_a_point_must_be_an_emulated_vector():
    with pytest.raises(mpemu.UnsupportedError, match="emulated array"):
        decay().value([1, 2])
    with pytest.raises(mpemu.InputError, match="2 parameters"):
        decay().value(FP64.ones(3))


def test_a_weight_repeats_its_row():
    x = FP64.array([2, 0.5])
    data = {"x": [1, 2, -1], "y": [3, 1, 2], "w": [4, 1, 0]}
    repeated = Regression("y = a*x^b", {"x": [1, 1, 1, 1, 2], "y": [3, 3, 3, 3, 1]})
    for weights in ("w", data["w"]):
        weighted = Regression("y = a*x^b", data, weights=weights)
        for method in ("value", "gradient", "hessian"):
            computed, expected = (np.asarray(getattr(p, method)(x)) for p in (weighted, repeated))
            np.testing.assert_allclose(computed, expected, rtol=1e-14)


def test_a_fixed_parameter_leaves_the_point():
    problem = decay(parameters=["a", "b"], fixed={"a": "2"}, start={"b": "0.1"})
    assert (problem.parameters, problem.start) == (("b",), (Decimal("0.1"),))
    assert values(problem.gradient(FP64.array([0.5]))) == pytest.approx(
        values(decay().gradient(FP64.array([2, 0.5])))[1:], rel=1e-14
    )


def test_predictions_and_observations_are_the_two_sides():
    problem = Regression("log2[y] = a + b*x", {"x": [1, 2], "y": [8, 16]}, weights=[4, 9])
    x = FP64.array([1, 2])
    assert values(problem.observed(x)) == [3, 4]
    assert values(problem.predict(x)) == [3, 5]
    assert values(problem.predict(x, {"x": [10, 20, 30]})) == [21, 41, 61]
    assert values(problem.residuals(x)) == [0, 3]


def test_the_model_is_evaluated_once_at_a_point(work):
    problem = Regression("y = a*exp(-b*sin(x))", {"x": X, "y": Y})
    for count, point in enumerate(([2, 0.5], [2, 0.25]), start=1):
        for method in (problem.value, problem.gradient, problem.hessian):
            method(FP64.array(point))
        assert (work["exp"], work["sin"]) == (20 * count, 20)
    problem.clear_cache()
    problem.value(FP64.array(point))
    assert (work["exp"], work["sin"]) == (60, 40)


def test_changing_arrays_afterwards_changes_no_result():
    column = X.copy()
    problem, x = Regression("y = a*exp(-b*x)", {"x": column, "y": Y}), FP64.array([2, 0.5])
    column[:] = 0
    problem.residuals(x)[:] = 0
    problem.jacobian(x)[:] = 0
    assert values(problem.gradient(x)) == values(decay().gradient(x))
    x[0] = 3
    assert values(problem.gradient(x)) == values(decay().gradient(x))


def test_changing_a_point_afterwards_does_not_change_what_is_kept_for_it():
    problem, x = Objective("a*b"), FP64.array([2, 3])
    problem.gradient(x)
    x[:] = 0
    assert values(problem.gradient(FP64.array([2, 3]))) == [3, 2]


def test_an_overflow_can_be_counted_when_asked_again():
    problem = Regression("y = exp(a*x)", {"x": [12], "y": [1]})
    x = mpemu.Arithmetic("fp16").array([1])
    problem.value(x)
    with mpemu.count_events() as events:
        problem.residuals(x)
    assert events.overflow == 1


@pytest.mark.parametrize(
    ("model", "precision", "cause"),
    [
        ("log(a*(5 - x))", "fp64", "log(a*(5 - x)) is undefined at -7 in row 3"),
        ("log(a*x)", "fp64", "log(a*x) is infinite at 0 in row 1"),
        ("exp(a*x)", "fp16", "exp(a*x) overflows at 12 in row 3"),
        ("exp(a*x)", "e4m3", "exp(a*x) overflows at 12 in row 3"),
        ("a*x*1e9", "fp16", "1e9 overflows in row 1"),
        ("1/(1 + exp(a*x)) + a/(x - 12)", "fp16", "a/(x - 12) divides by zero in row 3"),
        ("sqrt(12*a - x)", "fp64", "the derivative of sqrt(12*a - x) divides by zero in row 3"),
        ("1/(1 + exp(a*x))", "fp16", None),
    ],
)
def test_the_operation_that_failed_is_named(model, precision, cause):
    problem = Regression(f"0 = {model}", {"x": [0, None, 12]}, drop_missing=True)
    assert problem.why_not_finite(mpemu.Arithmetic(precision).array([1])) == cause


def test_stochastic_results_depend_on_the_seed_and_not_on_earlier_runs():
    problem = decay()

    def run():
        x = mpemu.Arithmetic("bf16", rounding="stochastic", seed=1).array([2, 0.5])
        return [values(problem.residuals(x)) for _ in range(2)]

    first = run()
    assert first[0] != first[1]
    assert run() == first


def test_curvature_evaluates_the_chosen_rows_only(work):
    def cost(count):
        work.clear()
        decay().curvature(FP64.array([2, 0.5]), FP64.ones(count), np.arange(count))
        return work.total()

    assert 10 * (cost(6) - cost(0)) == 3 * (cost(20) - cost(0)) > 0
    cost(6)
    assert work["exp"] == 6


def test_curvature_holds_no_array_of_all_second_derivatives():
    m, n = 5000, 40
    data = {f"x{i}": np.full(m, 0.01 * i) for i in range(n)}
    problem = Regression(f"0 = sin({'+'.join(f'b{i}*x{i}' for i in range(n))})", data)
    x, weights = FP64.ones(n), FP64.ones(m)
    problem.curvature(x, weights)
    tracemalloc.start()
    problem.curvature(x, weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 8 * m * n


def test_a_pickle_holds_the_problem_and_not_its_caches():
    problem, x = decay(weights=X), FP64.array([2, 0.5])
    expected = values(problem.hessian(x))
    stored = pickle.dumps(problem)
    assert b"Arithmetic" not in stored.replace(b"ArithmeticCache", b"")
    assert values(pickle.loads(stored).hessian(x)) == expected


def test_standard_errors_of_a_weighted_line():
    weights = np.r_[0, 1 + X[1:]]
    line, covariance = np.polyfit(X[1:], Y[1:], 1, w=np.sqrt(weights[1:]), cov=True)
    problem = Regression("y = a*x + b", {"x": X, "y": Y}, weights=weights)
    np.testing.assert_allclose(problem.standard_errors(line), np.sqrt(np.diag(covariance)), 1e-12)


def test_standard_errors_where_there_are_none():
    errors = Regression("y = a*b*x + c", {"x": X, "y": Y}).standard_errors([1, 3, 3])
    line = Regression("y = a*x + c", {"x": X, "y": Y}).standard_errors([3, 3])
    assert errors.tolist() == [np.inf, np.inf, pytest.approx(line[1])]
    assert np.isnan(Regression("y = a*x", {"x": [1], "y": [2]}).standard_errors([2])).all()


def test_standard_errors_match_nist_at_its_certified_parameters(data_dir):
    paths = sorted((data_dir / "nist").glob("*.dat"))
    assert paths
    for path in paths:
        table = read_table(path)
        problem = Regression(table.model, dict(table), list(table.certified))
        errors = problem.standard_errors(list(table.certified.values()))
        certified = [float(error) for error in table.certified_errors.values()]
        np.testing.assert_allclose(errors, certified, rtol=1e-6, err_msg=path.name)


def test_a_series_gives_values_by_name():
    data = {"x": X, "y": Y}
    assert Regression("y = a + b*x", data, start=pd.Series({"b": 1, "a": 2})).start == (2, 1)
    assert Regression("y = a + b*x", data, start=pd.Series([1, 2])).start == (1, 2)
    assert Regression("y = a + b*x", data, fixed=pd.Series({"a": 3})).fixed == {"a": 3}


def test_a_solution_may_be_a_result_or_plain_numbers():
    problem = Regression("y = a + b*x", {"x": [0, 1, 2, 3], "y": [1, 3, 5, 8]})
    result = minimize(problem, [0, 0], precision="fp32")
    assert problem.predict(result).format.name == "fp32"
    for x in (result, result.parameters, [0.8, 2.3], {"b": "2.3", "a": "0.8"}):
        assert np.asarray(problem.predict(x, {"x": [10]})) == pytest.approx([23.8], rel=1e-5)
        assert problem.standard_errors(x) == pytest.approx(np.sqrt([0.105, 0.03]))


def test_missing_values_of_a_file_can_be_dropped():
    table = read_table(io.StringIO("x,y,w\n0,1,1\n1,n/a,1\n2,5,\n3,7,1\n"))
    problem = Regression("y = a + b*x", table, weights="w", drop_missing=True)
    assert problem.dropped.tolist() == [1, 2]
    with pytest.raises(mpemu.InputError, match="row 3, column 'y'"):
        Regression("y = a + b*x", table)
