"""The fast paths give the bits of their engine's rounder, which `count_events` always uses.

The oracle's tests hold both to the deterministic modes. These add the random ones, in bulk.
"""

import numpy as np
import pytest
from support.checks import LARGE, function
from support.oracle import put
from support.samples import Sampler

import mpemu
from mpemu import Arithmetic, Format


def assert_same_bits(fmt, run):
    for mode in mpemu.ROUNDINGS:
        quick = run(Arithmetic(fmt, mode, seed=1))
        with mpemu.count_events():
            thorough = run(Arithmetic(fmt, mode, seed=1))
        nan = np.isnan(thorough)
        assert np.array_equal(np.isnan(quick), nan), mode
        assert np.array_equal(quick[~nan], thorough[~nan]), mode
        assert np.array_equal(np.signbit(quick[~nan]), np.signbit(thorough[~nan])), mode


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


@pytest.mark.parametrize(
    "fmt",
    [
        *map(mpemu.get_format, ("e2m1", "e4m3", "float8_e5m2fnuz", "fp16", "bf16")),
        Format(51, 949, -972),
        Format(2, 949, -1021),
        Format(8, 40, 0),
    ],
    ids=str,
)
def test_conversions(fmt, exhaustive):
    rng, size = np.random.default_rng(0), 10**6 if exhaustive else LARGE
    cut = rng.integers(0, 53, size)
    significands = rng.integers(-(2**53), 2**53, size) >> cut << cut
    inside = np.ldexp(significands, rng.integers(fmt.emin - 130, fmt.emax - 48, size))
    anything = rng.integers(0, 2**64, size, np.uint64).view(np.float64)
    x = np.concatenate([inside, anything, [0.0, -0.0, np.inf, -np.inf, 5e-324, -1.7e308]])
    assert_same_bits(fmt, lambda arithmetic: arithmetic.array(x))
