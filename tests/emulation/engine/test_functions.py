"""The elementary functions against MPFR, bit for bit."""

import itertools
import random

import numpy as np
import pytest
from support.checks import BINARY, UNARY, check, counted, function
from support.oracle import MODES, Rounder, fraction, members, put, scaled, specials, take
from support.samples import STANDARD, STORAGES, UNUSUAL, Sampler

import mpemu
from mpemu import Format

FP64 = mpemu.get_format("fp64")


def correctly_rounded_modes(fmt):
    """Plain fp64 takes the platform's functions."""
    return MODES[1:] if fmt == FP64 else MODES


@pytest.fixture(scope="module", params=["fp16", "bf16"])
def every_value(request):
    fmt = mpemu.get_format(request.param)
    return fmt, members(fmt)


@pytest.mark.parametrize("name", [*UNARY, "sqrt"])
def test_every_16_bit_argument(every_value, name, exhaustive):
    fmt, values = every_value
    if not exhaustive:
        values = random.Random(name).sample(values, 200) + specials(fmt)
    check(fmt, name, [(x,) for x in values])


@pytest.mark.parametrize("precision", ["e4m3", "e5m2", "e2m1", "float8_e4m3fnuz", "binary8p1se"])
def test_every_argument_of_a_small_format(precision, exhaustive):
    fmt = mpemu.get_format(precision)
    values, rng = members(fmt), random.Random(precision)
    for name in UNARY + BINARY:
        rows = list(itertools.product(values, repeat=1 if name in UNARY else 2))
        if not exhaustive:
            rows = rng.sample(rows, 16)
        check(fmt, name, rows)
        rows = rng.sample(rows, min(len(rows), 500))
        check(fmt, name, rows, ("nearest", "up"), saturate=True, paths=("array", "events"))


@pytest.mark.parametrize("fmt", STANDARD + UNUSUAL, ids=str)
def test_arguments_at_the_boundaries(fmt, exhaustive):
    modes, rng = correctly_rounded_modes(fmt), random.Random(fmt.name)
    for name in UNARY + BINARY:
        sampler = Sampler(fmt, name)
        count = (100 if exhaustive else 5) * (3 if name in BINARY else 1)
        rows = [sampler.arguments(name) for _ in range(count)]
        check(fmt, name, rows, modes if exhaustive else rng.sample(modes, 2))
        if exhaustive or rng.random() < 0.2:
            check(fmt, name, rows, [rng.choice(modes)], paths=("scalar", "events"))


@pytest.mark.parametrize("precision", ["fp16", "fp64", *STORAGES[1:]])
@pytest.mark.parametrize("name", UNARY + BINARY)
def test_special_arguments(precision, name):
    fmt = mpemu.get_format(precision)
    values = specials(fmt) + [scaled(m, -1) for m in (1, -1, 2, -2, 4, -4, 6, -6, 8)]
    rows = list(itertools.product(values, repeat=1 if name in UNARY else 2))
    check(fmt, name, rows, ("nearest-away", "down"), paths=("array", "events"))


@pytest.mark.parametrize("name", UNARY + BINARY)
def test_plain_fp64_is_close_and_counts_its_events(name):
    sampler, rounder, fp64 = Sampler(FP64, name), Rounder(FP64), mpemu.Arithmetic("fp64")
    rows = [sampler.arguments(name) for _ in range(300)]
    rows += itertools.product(
        specials(FP64) + [scaled(m, -1) for m in (1, -2, 2)], repeat=len(rows[0])
    )
    operands = [put(fp64, column) for column in zip(*rows, strict=True)]
    with mpemu.count_events() as events:
        instrumented = function(name)(*operands)
    got = np.asarray(function(name)(*operands))
    expected = np.array([float(rounder.operate(name, *row)("nearest")) for row in rows])
    np.testing.assert_array_equal(np.asarray(instrumented), got)
    np.testing.assert_array_equal(np.isnan(got), np.isnan(expected))
    numbers = ~np.isnan(got)
    # The narrow formats rest on this too, and allow 256 last places.
    assert np.abs(got.view(np.int64) - expected.view(np.int64))[numbers].max() <= 8
    assert counted(events) == dict(rounder.events)


@pytest.mark.parametrize("precision", ["bf16", "t45e9", *STORAGES[1:]])
@pytest.mark.parametrize("mode", mpemu.ROUNDINGS)
def test_exact_cases_are_exact_in_every_mode(precision, mode):
    arithmetic = mpemu.Arithmetic(precision, mode, seed=0)
    cases = [
        *[("log", 1, 0), ("log2", 8, 3), ("log10", 100, 2), ("log1p", 0, 0), ("exp", 0, 1)],
        *[("exp2", -3, 0.125), ("cos", 0, 1), ("arccos", 1, 0), ("cbrt", -27, -3)],
        *[("power", 4, 0.5, 2), ("power", 81, 0.75, 27), ("power", -2, -3, -0.125)],
        *[("hypot", 3, 4, 5), ("sqrt", 2.25, 1.5), ("arccosh", 1, 0)],
    ]
    for name, *arguments, result in cases:
        got = function(name)(*(arithmetic.full(8, x) for x in arguments))
        assert set(map(fraction, take(got))) == {result}, name


def test_the_widest_format():
    fmt = Format(16384, 2**23)
    x = Rounder(fmt).operate("sqrt", scaled(2, 0))("nearest")
    for name in ("exp", "log", "arctan", "cbrt"):
        check(fmt, name, [(x,)], ["up"])
