"""+ - * / sqrt and fma against the oracle, bit for bit."""

import itertools
import random

import pytest
from support.checks import BASIC, check, function
from support.oracle import IEEE_MODES, MODES, MPFR_NAMES, assert_same, ieee_context, members, put
from support.samples import STANDARD, UNUSUAL, Sampler

import mpemu
from mpemu import Format

P3109 = [f"binary{k}p{p}s{d}" for k in range(3, 9) for p in range(1, k) for d in "ef"]
SMALL = list(dict.fromkeys(map(mpemu.get_format, [*mpemu.FORMATS, *P3109])))
SMALL = [fmt for fmt in SMALL if fmt.bits <= 8] + [Format(4, 7, subnormals=False), Format(1, 7)]


def paths(fmt):
    compiled = fmt.t <= 113 and fmt.emax <= 16383
    return ("small", "scalar", "events", *["large"] * compiled)


@pytest.mark.parametrize("fmt", SMALL, ids=str)
def test_every_pair_of_a_small_format(fmt, exhaustive):
    values, rng = members(fmt), random.Random(fmt.name)
    pairs = list(itertools.product(values, repeat=2))
    if not exhaustive:
        pairs = rng.sample(pairs, min(len(pairs), 150))
    for name in BASIC[:4]:
        check(fmt, name, pairs, paths=("array", "small"))
    check(fmt, "sqrt", [(x,) for x in values])
    check(fmt, "fma", [(*pair, rng.choice(values)) for pair in pairs])


@pytest.mark.parametrize("name", ["e4m3", "e5m2", "e2m1", "float8_e4m3fnuz", "binary8p3se"])
def test_small_formats_saturate_and_count(name, exhaustive):
    fmt = mpemu.get_format(name)
    pairs = list(itertools.product(members(fmt), repeat=2))
    if not exhaustive:
        pairs = random.Random(name).sample(pairs, 250)
    for operation in BASIC[:4]:
        check(fmt, operation, pairs, saturate=True, paths=("array", "events"))


@pytest.mark.parametrize("fmt", STANDARD + UNUSUAL, ids=str)
def test_operands_at_the_boundaries(fmt, exhaustive):
    for name in BASIC:
        sampler = Sampler(fmt, name)
        rows = [sampler.operands(name) for _ in range(1500 if exhaustive else 40)]
        check(fmt, name, rows, paths=paths(fmt) if exhaustive else ("small", "events"))
        if not exhaustive:
            check(fmt, name, rows, ("nearest", "down"), paths=paths(fmt)[1::2])
        check(fmt, name, rows[:200], MODES if exhaustive else ["nearest"], saturate=True)


@pytest.mark.parametrize("precision", ["fp16", "bf16", "t30e8", "fp64", "fp80", "fp128", "t256e12"])
def test_mpfr_rounding_by_itself_agrees(precision, exhaustive):
    fmt = mpemu.get_format(precision)
    for name in BASIC:
        sampler = Sampler(fmt, f"mpfr {name}")
        rows = [sampler.operands(name) for _ in range(10_000 if exhaustive else 150)]
        columns = list(zip(*rows, strict=True))
        plain = [put(mpemu.Arithmetic(fmt), column) for column in columns]
        for mode in IEEE_MODES:
            reference = getattr(ieee_context(fmt, mode), MPFR_NAMES.get(name, name))
            got = function(name)(*map(mpemu.Arithmetic(fmt, mode).array, plain))
            assert_same(got, [reference(*row) for row in rows], f"{name} {mode}", columns)
