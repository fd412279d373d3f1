"""The fast paths give the bits of their engine's rounder, which `count_events` always uses.

The oracle's tests hold both to the deterministic modes. These add the random ones, in bulk.
"""

from fractions import Fraction

import numpy as np
import pytest
from support.checks import BASIC, LARGE, function
from support.oracle import put
from support.samples import Sampler

import mpemu
from mpemu import Arithmetic, Format
from mpemu._array import wrap
from mpemu._rounding import draw

RANDOM = [{"rounding": "stochastic", "random_bits": bits} for bits in (1, 3, 60)]
SETTINGS = [{"rounding": mode} for mode in mpemu.ROUNDINGS] + RANDOM


def assert_same_bits(fmt, run, **more):
    for settings in SETTINGS:
        quick = run(Arithmetic(fmt, seed=1, **settings, **more))
        with mpemu.count_events():
            thorough = run(Arithmetic(fmt, seed=1, **settings, **more))
        nan = np.isnan(thorough)
        assert np.array_equal(np.isnan(quick), nan), settings
        assert np.array_equal(quick[~nan], thorough[~nan]), settings
        assert np.array_equal(np.signbit(quick[~nan]), np.signbit(thorough[~nan])), settings


@pytest.mark.parametrize(
    "fmt",
    [
        *map(mpemu.get_format, ("fp80", "fp128")),
        *(Format(t, 16383) for t in (59, 60, 63, 112)),
        Format(64, 16383, -16431),
        Format(70, 100, subnormals=False),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["add", "subtract", "multiply"])
def test_wide_operations(fmt, name, exhaustive):
    sampler = Sampler(fmt, f"short {name}")
    rows = [sampler.operands(name) for _ in range(30_000 if exhaustive else 300)]
    plain = Arithmetic(fmt)
    a, b = (np.tile(put(plain, x), LARGE // len(x) + 1) for x in zip(*rows, strict=True))
    rng = np.random.default_rng(0)
    dense = plain.array(rng.normal(size=(2, LARGE)) * 2.0 ** rng.integers(-95, 95, (2, LARGE))) / 3
    a, b = np.concatenate([a, dense[0]]), np.concatenate([b, dense[1]])
    assert_same_bits(fmt, lambda wanted: function(name)(wanted.array(a), wanted.array(b)))
    assert_same_bits(fmt, lambda wanted: function(name)(wanted.array(dense[0, 0]), wanted.array(b)))


NARROW = [
    *map(mpemu.get_format, ("e2m1", "e4m3", "float8_e5m2fnuz", "fp16", "bf16", "fp32")),
    *(Format(t, 300, -300) for t in (2, 26, 27, 36, 45, 46)),
    Format(11, 15, subnormals=False),
    Format(8, 40, 0),
    Format(8, -20, -40),
    # Only some of their numbers are within reach of `scaled`.
    Format(30, 1023),
    Format(5, 1023, subnormals=False),
    Format(51, 949, -972),
    Format(2, 949, -1021),
]


def crowded(rng, size, bits, least, greatest):
    """Return numbers of up to `bits` bits, many of them short or just below a power of two."""
    cut = rng.integers(0, bits, size)
    significands = rng.integers(2 ** (bits - 1), 2**bits, size) >> cut << cut
    significands = np.where(rng.random(size) < 0.1, 2**bits - (1 << cut), significands)
    exponents = rng.integers(least, greatest + 1, size) - bits + 1
    values = np.ldexp(significands, exponents) * (rng.random(size) > 0.02)
    return values * rng.choice([-1, 1], size)


def in_bands(fmt, rng, size, bits):
    """Return runs of numbers. A block is redone if one overflows, so most runs have none such."""
    emin, emax, t = fmt.emin, fmt.emax, fmt.t
    top = min(max(emax // 2 - 1, emin), emax - 2, 140)
    bands = [(top - 3, top), (top - 70, top), (emin - t - 3, emin + 2), (emax - 2, emax)]
    bands += [((emin - t) // 2 - 2, emin // 2 + 2), (-302, -298), (emin - 130, emax)]
    runs = [crowded(rng, size, bits, *band) for band in bands]
    return np.concatenate([*runs, rng.choice([0, -0.0, np.inf, -np.inf, np.nan, 1, -1], 500)])


def in_parts(run, *operands):
    """Run on whole arrays, short ones, scalars, and with a constant: each has its own path."""
    size = len(operands[0])
    parts = [slice(None), slice(None, None, size // 3000 + 1), *range(0, size, size // 30)]
    results = [run(*(x[part] for x in operands)).ravel() for part in parts]
    results += [run(*(x[0] for x in operands[:-1]), operands[-1][part]) for part in parts[:2]]
    return np.concatenate(results)


@pytest.mark.parametrize("fmt", NARROW, ids=str)
def test_conversions(fmt, exhaustive):
    rng, size = np.random.default_rng(0), 10**5 if exhaustive else 2048
    anything = rng.integers(0, 2**64, size, np.uint64).view(np.float64)
    x = np.concatenate([in_bands(fmt, rng, size, 53), anything, [5e-324, -1.7e308]])
    with np.errstate(all="ignore"):
        single = x.astype(np.float32)
    ties = crowded(rng, 60, fmt.t + 1, fmt.emin - 2, min(fmt.emin + 9, fmt.emax + 1)).tolist()

    def run(arithmetic):
        one_by_one = np.stack([arithmetic.array(tie) for tie in ties])
        return np.concatenate([in_parts(arithmetic.array, x), arithmetic.array(single), one_by_one])

    assert_same_bits(fmt, run)
    if exhaustive or fmt.t < 9:
        assert_same_bits(fmt, run, saturate=True)


@pytest.mark.parametrize("name", BASIC)
def test_narrow_operations(name, exhaustive):
    rng, size = np.random.default_rng(0), 10**5 if exhaustive else 2048
    arity = {"sqrt": 1, "fma": 3}.get(name, 2)
    for fmt in NARROW:
        # Formats out of reach compile a second kernel for every operation and kind of mode.
        if not (exhaustive or name == "multiply" or fmt.emax <= 300):
            continue
        plain = [
            Arithmetic(fmt, "zero").array(in_bands(fmt, rng, size, fmt.t)) for _ in range(arity)
        ]
        if name == "sqrt":
            plain[0][:-600] = np.abs(plain[0][:-600])
        assert_same_bits(
            fmt, lambda wanted, plain=plain: in_parts(function(name), *map(wanted.array, plain))
        )


@pytest.mark.parametrize("name", ["convert", "add"])
def test_a_rest_next_to_its_draw(name):
    """Random inputs would never come within 2^-31 of the draw, let alone 2^-62."""
    key, size = Arithmetic("bf16:stochastic", seed=1)._stream.key, LARGE
    draws = [draw(key, n) for n in range(size)]
    hairs = np.random.default_rng(0).integers(-2, 3, size).tolist()
    fmt = Format(36, 100)
    for last in (0, 9, 20, 31):
        rests = [
            Fraction(max((d >> last) + h, 0) << last, 2**62)
            for d, h in zip(draws, hairs, strict=True)
        ]
        # Below the least positive number, the whole magnitude is the rest.
        x = np.array([float(rest) for rest in rests]) * 2.0**fmt._least_exponent
        small = Arithmetic(fmt).array([float(rest) * 2.0**-35 for rest in rests])

        def run(arithmetic, x=x, small=small):
            return (
                arithmetic.array(x)
                if name == "convert"
                else wrap(arithmetic, small._stored) + wrap(arithmetic, np.ones(size))
            )

        assert_same_bits(fmt, run)
