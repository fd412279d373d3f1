"""`explain`: its figures against MPFR and fractions, its marks, and its verdicts."""

import json
import math
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mpemu
from mpemu.analysis import explain

EXAMPLE = "sqrt(x+1) - sqrt(x)"


def fraction(x):
    sign, man, exp, _ = x._mpf_
    return (-1) ** sign * int(man) * Fraction(2) ** exp


def test_the_subtraction_is_blamed_for_amplifying_the_square_roots():
    found = explain(EXAMPLE, {"x": 1000}, "fp16")
    assert [step.operation for step in found.steps] == ["add", "sqrt", "sqrt", "subtract"]
    assert (found.verdict, found.culprit) == ("unstable", found.steps[3])
    assert [step.marks for step in found.steps] == [(), (), (), ("cancellation",)]
    assert [step.contribution != 0 for step in found.steps] == [False, True, True, False]
    assert found.condition == pytest.approx(0.5, abs=1e-3)
    text = " ".join(str(found).split())
    assert "The subtraction in step 4 is to blame. It is exact itself, but amplifies" in text
    assert "the roundings of sqrt(x+1) (step 2) and sqrt(x) (step 3)." in text


def test_the_rewritten_form_comes_out_clean():
    found = explain("1/(sqrt(x+1) + sqrt(x))", "x=1000", "fp16")
    assert (found.verdict, found.culprit) == ("stable", None)
    assert not any(step.marks for step in found.steps)
    assert abs(found.error) <= found.bound <= 4 * 2**-11


def test_each_figure_of_the_example_agrees_with_float16_and_float64():
    found = explain(EXAMPLE, "x=1000")
    roots = math.sqrt(1001), math.sqrt(1000)
    exact = 1 / sum(roots)
    for step, root, sign in zip(found.steps[1:3], roots, (1, -1), strict=True):
        error = float(np.float16(root)) - root
        assert float(step.rounded) == np.float16(root)
        assert float(step.exact) == root
        assert step.delta == pytest.approx(error / root * 2**11)
        assert step.digits == pytest.approx(-math.log10(abs(error / root)))
        assert step.contribution == pytest.approx(sign * error / exact)
    assert float(found.computed) == 2**-6
    assert found.error == pytest.approx(2**-6 / exact - 1)
    assert found.bound == pytest.approx((1.5 * roots[0] + roots[1] + exact) / exact * 2**-11)


# Each piece is a formula and the same as a function of MPFR numbers.
_LEAVES = st.sampled_from(["x", "y"]).map(lambda n: (n, lambda at: at[n])) | st.sampled_from(
    ["0.1", "3", "2.7"]
).map(lambda c: (c, lambda at: gmpy2.mpfr(c)))
_UNARY = {
    "sin({})": gmpy2.sin,
    "atan({})": gmpy2.atan,
    "exp(-abs({}))": lambda a: gmpy2.exp(-abs(a)),
}
_UNARY |= {
    "sqrt(1+({})^2)": lambda a: gmpy2.sqrt(1 + a * a),
    "log(2+cos({}))": lambda a: gmpy2.log(2 + gmpy2.cos(a)),
}
_BINARY = {"({}+{})": gmpy2.add, "({}-{})": gmpy2.sub, "({}*{})": gmpy2.mul, "({}/{})": gmpy2.div}


def _applied(table, *operands):
    def build(pattern, *parts):
        return pattern.format(*(p[0] for p in parts)), lambda at: table[pattern](
            *(p[1](at) for p in parts)
        )

    return st.builds(build, st.sampled_from(sorted(table)), *operands)


_PIECES = st.recursive(
    _LEAVES, lambda p: _applied(_UNARY, p) | _applied(_BINARY, p, p), max_leaves=6
)
_VALUES = st.fractions(Fraction(1, 10), 10, max_denominator=1000)


@settings(max_examples=150)
@given(
    _applied(_BINARY, _PIECES, _PIECES),
    _VALUES,
    _VALUES,
    st.sampled_from(["fp32", "fp32:up", "t40", "fp32:stochastic", "t150"]),
)
def test_the_contributions_add_up_to_the_true_error_to_first_order(piece, x, y, name):
    formula, function = piece
    at = {
        key: value
        for key, value in {"x": x, "y": y}.items()
        if f"{key}" in formula.replace("exp", "")
    }
    found = explain(formula, at, name, seed=1)
    assume(found.verdict != "undefined" and found.exact != 0)
    roundings = (*found.inputs, *found.steps)
    # First order means something only while every intermediate value is nearly right.
    drift = max(10.0**-rounding.digits for rounding in roundings)
    assume(drift < 1e-4 and found.bound < 1e-3)
    with gmpy2.context(precision=600):
        exact = function({key: gmpy2.mpfr(gmpy2.mpq(value)) for key, value in at.items()})
        error = float((gmpy2.mpq(*found.computed.as_integer_ratio()) - exact) / abs(exact))
    assert found.error == pytest.approx(error, rel=1e-12, abs=found.bound * 1e-20)
    total = math.fsum(rounding.contribution for rounding in roundings)
    assert abs(total - error) <= found.bound * (1000 * drift + 1e-14) + 1000 * drift**2
    assert abs(total) <= found.bound * (1 + 1000 * drift + 1e-14)


@pytest.mark.parametrize(
    ("formula", "at", "exact"),
    [
        ("(1 + x) - 1", "x=1e-500", Fraction(1, 10**500)),
        ("(x + 1) - x", "x=2^5000", 1),
        ("((1 + x) - 1)/x + 1", "x=2^-3000", 2),
        ("(1 - cos(x))/x^2", "x=1e-400", Fraction(1, 2)),
        ("log((1 + 1/n)^n)", "n=1e300", 1),
        ("floor(0.1*x)", "x=30", 3),
        ("acos(0.1*x)", "x=10", 0),
        ("sin(x)", "x=pi", 0),
        ("0.1*3 - 0.3", None, 0),
        ("sqrt(0.3 - 0.1*3)", None, 0),
        ("sin(x)^2 + cos(x)^2 - 1", "x=0.7", 0),
        ("exp(log(x)) - x", "x=1e200", 0),
        ("1/(1 + exp(-x))", "x=1e6", 1),
        (
            "333.75*b^6 + a^2*(11*a^2*b^2 - b^6 - 121*b^4 - 2) + 5.5*b^8 + a/(2*b)",
            "a=77617, b=33096",
            Fraction(-54767, 66192),  # Rump's example
        ),
    ],
)
def test_the_reference_is_right_under_massive_cancellation_and_at_zero(formula, at, exact):
    found = explain(formula, at, "fp64")
    assert abs(fraction(found.exact) - exact) <= abs(exact) * Fraction(1, 2**140)
    assert mpmath.mp.prec == 53


def test_errors_are_absolute_where_the_exact_value_is_zero():
    found = explain("0.1*3 - 0.3", format="fp64")
    assert found.error == 0.1 * 3 - 0.3
    assert sum(r.contribution for r in (*found.inputs, *found.steps)) == pytest.approx(
        found.error, abs=1e-30
    )
    assert found.to_dict()["relative"] is False
    assert "absolute error" in str(found)


@pytest.mark.parametrize(
    ("formula", "at", "name", "verdict", "marks"),
    [
        ("(x + 1) - x", "x=256", "bf16", "unstable", ["absorption", "cancellation"]),
        ("log(1 + x)", "x=1e-4", "fp16", "unstable", ["absorption"]),
        ("log1p(x)", "x=1e-4", "fp16", "stable", []),
        ("(exp(x) - 1)/x", "x=1e-3", "fp32", "unstable", ["cancellation"]),
        ("(exp(x) - 1)/log(exp(x))", "x=1e-3", "fp32", "stable", ["cancellation"]),
        ("x^2 - 1", "x=1.001", "fp16", "ill-conditioned", ["cancellation"]),
        ("sin(x)", "x=1e22", "fp32", "ill-conditioned", []),
        ("sqrt(x^2 + y^2)", "x=300,y=400", "fp16", "out-of-range", ["overflow", "overflow"]),
        ("x*x", "x=30", "e4m3", "out-of-range", ["overflow"]),
        ("x*x", "x=4", "e2m1", "out-of-range", ["overflow"]),
        ("x*x", "x=300", "fp16:zero", "out-of-range", ["overflow"]),
        ("x + 15", "x=65504", "fp16", "stable", ["absorption"]),
        ("x*x/x", "x=1e-4", "fp16", "out-of-range", ["underflow"]),
        ("1 + x*x", "x=1e-4", "fp16", "stable", ["underflow"]),
        ("x/((1 + x) - 1)", "x=1e-4", "fp16", "unstable",
         ["absorption", "cancellation", "divide-by-zero"]),
        ("floor(0.1*x)", "x=30", "fp16:down", "nonlinear", []),
        ("x^x", "x=-3", "fp16", "stable", []),
        ("(-2)^x + 1", "x=-1e15", "bf16", "stable", ["underflow"]),
        ("log(x)", "x=-1", "fp16", "undefined", ["invalid"]),
        ("tan(pi/2)", None, "fp16", "undefined", []),
    ],
)  # fmt: skip
def test_verdicts_and_marks(formula, at, name, verdict, marks):
    found = explain(formula, at, name)
    assert found.verdict == verdict
    assert [mark for step in found.steps for mark in step.marks] == marks
    assert max(map(len, str(found).splitlines())) <= 80
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_value_that_cannot_be_settled_is_not_called_zero():
    found = explain("exp(x) + 1 - exp(x)", "x=1e6", "fp32")
    assert mpmath.isnan(found.exact)
    assert "Undecided" in str(found)


def test_inputs_and_constants_stand_apart_from_the_steps():
    found = explain("-abs(x*0.1) + pi", {"x": "0.3"}, "bf16")
    assert [step.operation for step in found.steps] == ["multiply", "add"]
    assert [leaf.expression for leaf in found.inputs] == ["x", "0.1", "pi"]
    assert [float(leaf.rounded) for leaf in found.inputs] == [0.30078125, 0.10009765625, 3.140625]
    assert found.inputs[1].delta == pytest.approx(0.25)


def test_values_are_taken_exactly():
    assert explain("x", {"x": 0.1}, "fp64").error == 0
    assert explain("x", {"x": "0.1"}, "fp64").error == pytest.approx(2**-54)
    assert float(explain("x", {"x": 2**60 + 2**52 + 1}, "bf16").computed) == 2**60 + 2**53
    assert float(explain("x", "x=1 - 2^-500", "bf16:down").computed) == 1 - 2**-8
    for value in (np.float32(0.5), np.int64(1), mpmath.mpf(-3), mpemu.Arithmetic("fp16").array(2)):
        assert explain("x", {"x": value}).exact == float(value)
    assert explain("`a b` + y", "`a b` = atan2(0, 1); y = 1/4").exact == 0.25


def test_formats_side_by_side_match_their_own_runs():
    both = explain(EXAMPLE, "x=1000", ["fp16", "fp32"])
    assert both.formats == ("fp16", "fp32")
    assert both.error == explain(EXAMPLE, "x=1000", "fp16").error
    assert both["single"].error == explain(EXAMPLE, "x=1000", "fp32").error
    assert "Side by side" in str(both)
    with pytest.raises(mpemu.InputError, match="unknown format"):
        both["fp64"]


def test_a_seed_repeats_stochastic_rounding():
    values = [
        float(explain("1/x", "x=3", "bf16:stochastic", seed=k).computed) for k in [*range(20)] * 2
    ]
    assert values[:20] == values[20:]
    assert len(set(values)) == 2


def test_the_error_across_a_range():
    found = explain(EXAMPLE, format="fp32", over="x=1:1e4", points=41)
    curve = found.curve
    assert (curve.values[0], curve.values[10], curve.values[-1]) == ("1", "10", "10000")
    x = np.array(curve.values, float)
    single = x.astype(np.float32)
    computed = np.sqrt(single + 1) - np.sqrt(single)
    errors = abs(computed * (np.sqrt(x + 1) + np.sqrt(x)) - 1)
    assert curve.errors["fp32"] == pytest.approx(errors, rel=1e-5)
    assert (errors <= curve.bounds["fp32"]).all()
    assert found.at == {"x": curve.values[errors.argmax()]}


def test_a_range_through_zeros_poles_and_overflow_can_be_drawn(tmp_path):
    found = explain("exp(x)/x + a", {"a": 0}, over={"x": (-20, 20)}, points=21)
    errors = dict(zip(found.curve.values, found.curve.errors["fp16"], strict=True))
    assert math.isnan(errors["0"])
    assert errors["20"] == math.inf
    (axes,) = found.plot(tmp_path / "range.png").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "relative error")
    assert (tmp_path / "range.png").read_bytes().startswith(b"\x89PNG")
    explain("x - x", over="x=1:2", points=3).plot(tmp_path / "zero.svg")
    explain("`$a^$` + 1", {"$a^$": 1}).plot(tmp_path / "steps.svg")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": None}, "no value is given for x"),
        ({"at": "x=1,xx=2"}, "unknown name 'xx'"),
        ({"at": "x=1,x=2"}, "gives x twice"),
        ({"at": "1000"}, "name=value pairs"),
        ({"at": "x=1,5"}, "the value of x"),
        ({"at": "x=nan"}, "finite real number"),
        ({"at": "x=1/0"}, "value of x"),
        ({"at": "x=1e999999999"}, "the value of x"),
        ({"at": {"x": math.inf}}, "finite real number"),
        ({"at": {"x": [1, 2]}}, "one finite real number"),
        ({"at": {"x": 1j}}, "one finite real number"),
        ({"at": {"x": 10**20000}}, "must lie between"),
        ({"over": "x=1"}, "two ends"),
        ({"over": "x=2:1"}, "from a lower value"),
        ({"over": "x=1:1e400"}, "1e300"),
        ({"over": "x=1:2", "points": 10**7}, "points"),
        ({"at": "x=1", "format": []}, "from 1 to 8 formats"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mpemu.InputError, match=message):
        explain(EXAMPLE, **options)


@settings(max_examples=150)
@given(st.text("xy=:,;-+/^.019e() `pi", max_size=12), st.booleans())
def test_any_text_for_a_value_gives_a_result_or_our_own_error(text, is_range):
    try:
        found = explain("x + 1", **{"over" if is_range else "at": "x=" + text}, points=2)
    except mpemu.InputError as error:
        assert str(error)
    else:
        assert len(found.steps) == 1
