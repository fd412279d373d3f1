"""The formula language: what it means, what it refuses, and that no text can break it."""

import math
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpemu
from mpemu._formula import (
    FUNCTIONS,
    OPERATIONS,
    Derivatives,
    EmulatedBackend,
    MpmathBackend,
    differentiate,
    parse,
    parse_equation,
)


def emulated(formula, precision="fp64", **values):
    arithmetic = mpemu.get_arithmetic(precision)
    inputs = {name: arithmetic.array(value) for name, value in values.items()}
    return parse(formula).run(EmulatedBackend(arithmetic), inputs)[0]


def multiprecision(formula, **values):
    ctx = mpmath.MPContext()
    ctx.prec = 200
    inputs = {name: ctx.mpf(value) for name, value in values.items()}
    return parse(formula).run(MpmathBackend(ctx), inputs)[0]


def exact(array):
    return Fraction(*array.as_integer_ratio())


@pytest.mark.parametrize("evaluate", [emulated, multiprecision])
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a*x^2 + 1", 19),
        ("-x^2", -9),
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2^-a*x", 0.75),
        ("2^-a^2", 1 / 16),
        ("x - a - 1", 0),
        ("12/x/a", 2),
        ("x*-a", -6),
        ("--x + +a", 5),
        ("x - -1", 4),
        ("exp[0] + [a + 1]*x", 10),
        ("a**(-.5*a)", 0.5),
        ("1.5D+03 + 2.E0 + 5e-1", 1502.5),
        ("a × x − 1", 5),
        ("SQRT(x\n + 1)", 2),
        ("max(a, x) - min(a, x) + abs(-a)", 3),
        ("fma(a, x, 1)", 7),
    ],
)
def test_precedence_and_spellings(evaluate, formula, expected):
    assert float(evaluate(formula, a=2, x=3)) == expected


def test_constants_do_not_pass_through_float64():
    for formula, value, error in (
        ("1/3", Fraction(1, 3), 1.6e-35),
        ("0.1", Fraction(1, 10), 4.8e-36),
    ):
        assert abs(exact(emulated(formula, "fp128")) - value) / Fraction(error) == pytest.approx(
            1, rel=0.01
        )


def test_a_negative_number_is_rounded_with_its_sign():
    assert exact(emulated("-0.1", "bf16:up")) > Fraction(-1, 10)
    assert np.signbit(emulated("-0"))


def test_every_uncalled_name_but_pi_is_the_users():
    names = dict.fromkeys(["E", "S", "N", "I", "gamma", "beta", "lambda"], 1)
    assert float(emulated("E*x + S + N + I + gamma + beta + lambda", x=2, **names)) == 8
    assert parse("exp*exp(e) + pi + `pi` + θ_1").inputs == ("exp", "e", "pi", "θ_1")


def test_the_formula_is_computed_as_written():
    assert float(emulated("(x + 1) - x", "bf16", x=256)) == 0


def test_each_step_is_observed_in_order_with_its_text():
    program = parse("sqrt(x+1) - (x*y + x*y)^2")
    seen = []
    ctx = mpmath.MPContext()
    program.run(
        MpmathBackend(ctx),
        {"x": ctx.mpf(3), "y": ctx.mpf(2)},
        observe=lambda i, operands, result: operands and seen.append((program.text(i), result)),
    )
    assert seen == [
        ("x+1", 4),
        ("sqrt(x+1)", 2),
        ("x*y", 6),
        ("x*y", 6),
        ("x*y + x*y", 12),
        ("(x*y + x*y)^2", 144),
        ("sqrt(x+1) - (x*y + x*y)^2", -142),
    ]


def test_an_equation_has_two_sides():
    equation = parse_equation("log[y] = b1 - b2*`Temp (°C)`")
    assert equation.left.inputs == ("y",)
    assert equation.names == ("y", "b1", "b2", "Temp (°C)")
    assert parse_equation("a + 1").left is None


@given(st.text(min_size=1))
def test_any_name_can_be_quoted(name):
    assert parse("2*`" + name.replace("`", "``") + "`").inputs == (name,)


MPFR_NAMES = {"power": pow, "absolute": abs, "minimum": min, "maximum": max}
MPFR_NAMES |= {"reciprocal": lambda a: 1 / a, "copysign": gmpy2.copy_sign}
MPFR_NAMES["lgamma"] = lambda a: gmpy2.lgamma(a)[0]
MPFR_NAMES |= {"ceil": gmpy2.rint_ceil, "trunc": gmpy2.rint_trunc}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_each_function_agrees_with_mpfr(name):
    op = FUNCTIONS[name]
    oracle = MPFR_NAMES.get(op) or getattr(gmpy2, op.replace("arc", "a"))
    for first in (-2.5, -0.375, 0.625, 3.5):
        values = dict(zip("abc", (first, -1.25, 0.3)[: OPERATIONS[op].arity], strict=False))
        formula = f"{name}({', '.join(values)})"
        with gmpy2.context(precision=53):
            expected = float(oracle(*map(gmpy2.mpfr, values.values())))
        np.testing.assert_equal(float(multiprecision(formula, **values)), expected + 0.0)
        with gmpy2.context(precision=24):
            expected = float(oracle(*map(gmpy2.mpfr, values.values())))
        np.testing.assert_equal(float(emulated(formula, "fp32", **values)), expected)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1/(x - x)", math.inf),
        ("0/(x - x)", math.nan),
        ("log(x - x)", -math.inf),
        ("sqrt(-x)", math.nan),
        ("(-x)^3", -729),
        ("(-x)^0.5", math.nan),
        ("(x - x)^-1", math.inf),
        ("x^x^x^x", math.inf),
        ("x^-x^x^x", 0),
        ("exp(exp(exp(exp(x))))", math.inf),
        ("tanh(-exp(exp(x)))", -1),
        ("sin(exp(exp(exp(x/3))))", math.nan),
    ],
)
def test_mpmath_follows_ieee_at_the_edges(formula, expected):
    np.testing.assert_equal(float(multiprecision(formula, x=9)), expected)


@pytest.mark.parametrize(
    ("formula", "column", "cause"),
    [
        ("x.__class__", 2, "unexpected character '.'"),
        ("print(1)", 1, "unknown function 'print'"),
        ("__import__('os')", 12, "unexpected character"),
        ("a*expp(x)", 3, "did you mean 'exp'"),
        ("2x", 2, r"write \* for a product"),
        ("(a)(b)", 4, r"write \* for a product"),
        ("a + x²", 6, r"write a square as \^2"),
        ("a*(1 + x", 3, "never closed"),
        ("exp[x)", 6, "expected ']'"),
        ("a + `b", 5, "never closed"),
        ("a +", 4, "found the end"),
        ("", 1, "found the end"),
        ("a * * b", 5, "expected a number"),
        ("log(x, 2)", 1, "takes 1 argument, not 2"),
        ("y = x", 3, "expected an operator"),
        ("x + 9^9^9^9", 7, "limit"),
        ("x + 0.1^(10^9)", 5, "limit"),
        ("1e999999999", 1, "limit"),
        ("x*1e-" + "9" * 5000, 3, "limit"),
        ("(" * 5000 + "x", 102, "limit of 100"),
        ("-" * 5000 + "x", 102, "limit of 100"),
        ("x^" * 5000 + "x", 203, "limit of 100"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_point_at_the_place(formula, column, cause):
    with pytest.raises(mpemu.InputError, match=f"at character {column}: .*{cause}") as caught:
        parse(formula)
    excerpt, caret = str(caught.value).splitlines()[-2:]
    assert excerpt[len(caret) - 1 : len(caret)] == formula[column - 1 : column]
    assert len(excerpt) <= 80


def test_length_is_limited_but_long_sums_are_fine():
    assert multiprecision("+".join(["x"] * 20_000), x=1) == 20_000
    with pytest.raises(mpemu.InputError, match="the limit is 50,000"):
        parse("x+" * 25_000 + "x")


def check_survives(text):
    try:
        program = parse_equation(text).right
    except mpemu.InputError:
        return
    ctx = mpmath.MPContext()
    derivatives = Derivatives(program, ((),))
    for _ in range(3):
        inputs = dict.fromkeys(program.inputs, ctx.mpf(9))
        results = derivatives.program.run(MpmathBackend(ctx), inputs)
        assert all(isinstance(result, ctx.mpf) for result in results)
        derivatives = differentiate(derivatives, program.inputs)


PIECES = [*"+-*/^()[],=`. xy019e", "**", "pi", "exp(", "log(", "1e9999", "\n", "²", "\x00"]


@settings(max_examples=400)
@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_text_gives_a_program_or_our_error(text):
    check_survives(text)


def calls(operand):
    def call(name):
        arguments = st.tuples(*[operand] * OPERATIONS[FUNCTIONS[name]].arity)
        return arguments.map(lambda parts: f"{name}({', '.join(parts)})")

    infix = st.tuples(operand, st.sampled_from("+-*/^"), operand).map("".join)
    return infix.map("({})".format) | st.sampled_from(sorted(FUNCTIONS)).flatmap(call)


LEAVES = st.sampled_from(
    ["x", "y", "-x", "0", "1", "-1", "2", "9", ".5", "pi", "1e9999", "1e-9999"]
)


@settings(max_examples=300)
@given(st.recursive(LEAVES, calls, max_leaves=12))
def test_any_formula_can_be_differentiated_and_evaluated(text):
    check_survives(text)
