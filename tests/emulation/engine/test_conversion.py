"""The ways into a format and out of it."""

import decimal
import tracemalloc
from collections import deque
from decimal import Decimal
from fractions import Fraction

import gmpy2
import ml_dtypes
import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
from support.checks import LARGE, counted
from support.oracle import MODES, Rounder, assert_same, fraction, number, put, scaled, take
from support.samples import STANDARD, STORAGES, UNUSUAL, Sampler

import mpemu
from mpemu import Arithmetic


def near_boundaries(fmt, count, reach=150):
    sampler = Sampler(fmt, "conversion")
    return [sampler.hair_from(sampler.boundary(), reach) for _ in range(count)]


@pytest.mark.parametrize("fmt", [*STANDARD, *UNUSUAL, *mpemu.FORMATS], ids=str)
def test_casts_from_every_storage(fmt, exhaustive):
    values = near_boundaries(fmt, 1000 if exhaustive else 30, 60)
    for name in ("fp64", "fp128", "t400e20"):
        source = Arithmetic(name)
        sampler = Sampler(source.format, fmt.name)
        given = [*map(sampler.near, values), *(sampler.member() for _ in range(20))]
        x = put(source, given)
        for saturate in (False, True):
            rounder = Rounder(fmt, saturate)
            results = list(map(rounder.exact, given))
            for mode in MODES if exhaustive or not saturate else ("nearest",):
                arithmetic = Arithmetic(fmt, mode, saturate=saturate)
                rounder.events.clear()
                expected, label = [result(mode) for result in results], f"{name} to {arithmetic!r}"
                assert_same(arithmetic.array(x), expected, label, [given])
                with mpemu.count_events() as events:
                    assert_same(arithmetic.array(x), expected, label, [given])
                assert counted(events) == dict(rounder.events), label
                if name == "fp64" and mode in ("nearest", "up"):
                    floats = np.asarray(x)
                    assert_same(arithmetic.array(floats), expected, label, [given])
                    assert_same(
                        np.stack([*map(arithmetic.array, floats.tolist())]), expected, label
                    )


def as_decimal(x):
    top, bottom = map(int, x.as_integer_ratio())
    return decimal.Context(prec=20_000).divide(Decimal(top), Decimal(bottom))


def as_mpf(x):
    context = mpmath.MPContext()
    context.prec = x.precision
    return context.mpf(tuple(map(int, x.as_mantissa_exp())))


@pytest.mark.parametrize("precision", ["e4m3", "bf16", "fp16", "fp64", "t113e11", "t130e9"])
@pytest.mark.parametrize(
    "kind", [fraction, as_decimal, lambda x: str(as_decimal(x)), as_mpf, lambda x: x]
)
def test_python_numbers_are_rounded_once(precision, kind):
    fmt = mpemu.get_format(precision)
    values = near_boundaries(fmt, 60)
    results, given = list(map(Rounder(fmt).exact, values)), list(map(kind, values))
    for mode in MODES:
        arithmetic, expected = Arithmetic(fmt, mode), [result(mode) for result in results]
        assert_same(arithmetic.array(given), expected, mode, [values])
        assert_same(arithmetic.array(np.array(given, object)), expected, mode, [values])
        assert_same(arithmetic.array(given[0]), expected[:1], mode, [values])


@pytest.mark.parametrize("precision", ["fp16", "fp32", "fp64", "fp128", "float8_e4m3fnuz"])
@pytest.mark.parametrize("mode", ["nearest", "down"])
def test_long_columns_of_decimals(precision, mode):
    rng, arithmetic = np.random.default_rng(0), Arithmetic(precision, mode)
    digits = rng.integers(-(10**18), 10**18, LARGE) // 10 ** rng.integers(0, 18, LARGE)
    column = [Decimal(f"{m}e{e}") for m, e in zip(digits, rng.integers(-30, 9, LARGE), strict=True)]
    rounder = Rounder(arithmetic.format)
    expected = [rounder.exact(Fraction(x))(mode) for x in column]
    expected.append(rounder.exact(number(-0.0))(mode))
    assert_same(arithmetic.array([*column, Decimal("-0.0")]), expected)
    for awkward in ("nan", "1e400", "0." + "7" * 40):
        assert_same(arithmetic.array([Decimal(awkward), *column])[1:], expected[:-1])


ODD = 2**60 + 2**52 + 1


@pytest.mark.parametrize(
    "given",
    [
        ODD,
        [0.5, ODD],
        deque([ODD]),
        range(ODD, ODD + 1),
        np.int64(ODD),
        np.array([ODD]),
        np.array([ODD], np.uint64),
        [np.float32(1), np.int64(ODD)],
        np.array([str(ODD)]),
        np.array([str(ODD)], "S"),
        f"{2 * ODD}/2",
        gmpy2.mpz(ODD),
        sympy.Integer(ODD),
        sympy.Float(ODD, 30),
        pd.Series([ODD]),
        pd.Series([None, ODD], dtype="Int64"),
        pd.DataFrame({"a": [0.5], "b": [ODD]}),
        pd.DataFrame({"a": [None, ODD]}, dtype="Int64"),
    ],
    ids=lambda given: type(given).__name__,
)
def test_no_container_passes_through_float64(given):
    assert int(Arithmetic("bf16").array(given).ravel()[-1]) == 2**60 + 2**53
    assert int(Arithmetic("fp128").array(given).ravel()[-1]) == ODD


def test_longdouble_keeps_its_bits_both_ways():
    third = np.longdouble(1) / 3
    x = Arithmetic("fp128").array(np.array([third, -0.0, np.inf], np.longdouble))
    assert x[0].as_integer_ratio() == third.as_integer_ratio()
    assert np.signbit(x[1]) and np.isposinf(x[2])
    assert np.asarray(Arithmetic("t200").array(1) / 3, np.longdouble) == third


@pytest.mark.parametrize("precision", STORAGES)
def test_pi_and_mpmath_constants_have_every_bit(precision):
    for mode in MODES:
        arithmetic = Arithmetic(precision, mode)
        expected = [Rounder(arithmetic.format).operate("const_pi")(mode)]
        assert_same(arithmetic.pi, expected)
        assert_same(arithmetic.array(mpmath.pi), expected)


def test_enormous_exponents_are_settled_without_being_written_out():
    two = mpmath.MPContext().mpf(2)
    for huge, minute in (("1e999999999", "1e-999999999"), (two**10**30, two ** -(10**30))):
        assert Arithmetic("fp16").array([huge, minute]).tolist() == [np.inf, 0]
        assert Arithmetic("fp16:odd").array([huge, minute]).tolist() == [65504, 2**-24]


def test_the_callers_decimal_context_changes_nothing():
    quad = Arithmetic("fp128")
    with decimal.localcontext(decimal.Context(2, decimal.ROUND_UP, traps=[decimal.FloatOperation])):
        x = quad.array(["0.03125", "-0"])
        assert [str(x[0]), f"{x[0]:.2e}", str(x.to_decimal()[1])] == ["0.03125", "3.12e-02", "-0"]
        with pytest.raises(mpemu.InputError, match="'abc' is not a number"):
            quad.array("abc")


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16, ml_dtypes.bfloat16])
def test_the_way_out_rounds_once_to_nearest(dtype):
    fmt = mpemu.get_format(dtype)
    for source in map(Arithmetic, ("fp64:up", "fp128:up", "t200:up")):
        x = source.array(near_boundaries(fmt, 100, 60))
        got = np.asarray(x, dtype)
        assert got.dtype == dtype
        expected = [Rounder(fmt).exact(value)("nearest") for value in take(x)]
        assert_same(list(map(number, got.astype(float).tolist())), expected)
        if dtype is np.float64:
            assert_same([number(float(value)) for value in x], expected)


@pytest.mark.parametrize("precision", STORAGES)
def test_exact_ways_out(precision):
    arithmetic = Arithmetic(precision)
    value = Rounder(arithmetic.format).exact(Fraction(-1, 3))("nearest")
    x = arithmetic.array(-1) / 3
    assert Fraction(x.to_decimal()) == Fraction(*x.as_integer_ratio()) == fraction(value)
    assert number(x.to_mpmath()) == number(x.item()) == number(x[None].tolist()[0]) == value
    assert take(arithmetic.array(np.asarray(x[None], object))) == [value]


@pytest.mark.parametrize("precision", ["fp64", *STORAGES])
def test_arrays_never_share_memory_with_what_they_came_from_or_became(precision):
    arithmetic, given = Arithmetic(precision), np.ones(3)
    x = arithmetic.array(given)
    given[0], np.asarray(x)[1], arithmetic.array(x)[2] = 5, 5, 5
    assert take(x) == [scaled(1, 0)] * 3
    assert not np.shares_memory(mpemu.chop(given, "fp64"), given)


def layouts():
    x = np.random.default_rng(0).normal(size=(600, 700)).astype(np.float32).astype(float)
    return {
        "contiguous": x,
        "transposed": x.T,
        "strided": x[::-1, ::2],
        "float32": x.astype(np.float32),
        "bfloat16": x.astype(ml_dtypes.bfloat16),
        "integers": (1000 * x).astype(np.int64),
        "big-endian": x.astype(">f8"),
        "unaligned": np.frombuffer(b"\0" + x.tobytes(), float, offset=1),
        "broadcast": np.broadcast_to(x[0], x.shape),
    }


@pytest.mark.parametrize("layout", layouts())
@pytest.mark.parametrize("mode", ["nearest", "stochastic"])
def test_rounding_allocates_only_its_output(layout, mode):
    x = layouts()[layout]
    expected = mpemu.chop(np.array(x, float, order="C"), "fp16", mode, seed=1)
    mpemu.chop(x, "fp16", mode)  # The first call may compile a kernel, which allocates too.
    tracemalloc.start()
    try:
        got = mpemu.chop(x, "fp16", mode, seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < got.nbytes + 400_000 < 1.25 * got.nbytes
    np.testing.assert_array_equal(got, expected)
