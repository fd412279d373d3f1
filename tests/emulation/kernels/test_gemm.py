"""Products in vector registers give the bits of the general rounder, and use the same draws."""

import itertools
import zlib

import numpy as np
import pytest

import mpemu
from mpemu import Arithmetic, Format
from mpemu._engine import matmul
from mpemu._engine.tiled import tiled_product
from mpemu._kernels.loops import TERM_DRAWS
from mpemu._rounding import GAMMA, MIX_1, MIX_2
from mpemu._stream import Stream

FORMATS = [
    *("bf16", "fp16", "tf32", "e4m3", "e5m2", "e2m3", "float8_e4m3fnuz", "fp32"),
    *(Format(2, 15), Format(12, 15), Format(25, 300), Format(9, 30, subnormals=False)),
]
ACCUMULATED = [
    *(("bf16", "fp32"), ("e4m3", "fp32"), ("fp32", "fp64"), ("fp64", None)),
    *(("e5m2", "fp16"), ("fp16", "bf16"), ("fp32", "fp16")),
]
SUMMATIONS = ("recursive", "pairwise", "blocked", "compensated")
SHAPES = ((9, 17, 33), (1, 5, 2), (21, 6, 1))
# Each method is compiled apart, so a quick run takes one for each mode.
QUICK = dict.fromkeys(mpemu.ROUNDINGS, ("recursive", False)) | {
    "nearest-away": ("pairwise", False),
    "down": ("recursive", True),
    "odd": ("blocked", False),
    "stochastic-equal": ("compensated", False),
}
KINDS = ("ordinary", "ties", "gaps", "zeros", "subnormal", "overflow", "special")


def crowded(rng, fmt, kind, shape):
    """Return factors whose products and sums are often of the given kind."""
    top, low = min(fmt.emax, 127) // 2, max(fmt.emin, -126) // 2
    exponents = {
        "gaps": (max(low + fmt.t, -30), min(top - 3, 8)),
        "zeros": (low - fmt.t, low + 1),
        "subnormal": (low - fmt.t // 2 - 2, low + 3),
        "overflow": (top - 4, top),
    }.get(kind, (-2, 0))
    # Few bits, or a few bits short of a power of two, make ties and carries.
    near = 1 + rng.integers(0, 3, shape) * 2.0 ** -rng.integers(0, fmt.t, shape)
    near = np.where(rng.random(shape) < 0.2, 2 - 2.0 ** (1 - fmt.t), near)
    x = near if kind in ("ties", "gaps", "zeros") else 1 + rng.random(shape)
    x = x * 2.0 ** rng.integers(min(exponents), max(exponents) + 1, shape)
    x[rng.random(shape) < (0.7 if kind == "zeros" else 0.1)] = 0
    x *= rng.choice((-1, 1), shape)
    if kind == "zeros":
        x[..., ::3, :] = -abs(x[..., ::3, :])
        x[..., ::2] = abs(x[..., ::2])
    if kind == "special":
        x.flat[rng.integers(x.size)] = rng.choice([np.inf, -np.inf, np.nan, np.int64(-1).view("d")])
    return x


def assert_general(arithmetic, x, y):
    """Compare x @ y, and the draw after it, with those of the rounder that counts events."""
    results = []
    for counting in (False, True):
        fresh = arithmetic.replace()
        a, b = fresh.array(x), fresh.array(np.swapaxes(y, -1, -2)).swapaxes(-1, -2)
        if counting:
            with mpemu.count_events():
                totals = fresh._matmul(a._stored, b._stored)
        else:
            totals = fresh._matmul(a._stored, b._stored)
        bits = np.where(np.isnan(totals), np.nan, totals).view(np.int64)
        results.append((bits, fresh._engine.reserve(0)))
    np.testing.assert_array_equal(results[0][0], results[1][0], repr(arithmetic))
    assert results[0][1] == results[1][1]


@pytest.fixture(autouse=True)
def tiles_for_any_shape(monkeypatch):
    monkeypatch.setattr(matmul, "_WORTH_TILES", 1)
    monkeypatch.setattr(matmul, "_TILE_SIDES", (1, 1))
    monkeypatch.setattr(matmul, "_WORTH_A_CALL", 200)


@pytest.mark.parametrize("mode", mpemu.ROUNDINGS)
def test_every_mode_gives_the_general_bits(mode, exhaustive):
    rng = np.random.default_rng(zlib.crc32(mode.encode()))
    methods = list(itertools.product(SUMMATIONS, (False, True)))
    for summation, fma in methods if exhaustive else [QUICK[mode]]:
        for name, accumulate in [*((name, None) for name in FORMATS), *ACCUMULATED]:
            for kind in KINDS:
                arithmetic = Arithmetic(
                    name, mode, seed=1, accumulate=accumulate, summation=summation, fma=fma,
                    block_size=int(rng.integers(1, 9)), saturate=exhaustive and rng.random() < 0.2,
                )  # fmt: skip
                terms = rng.choice((1, 2, 3, 7, 11, 24))
                shapes = (13, terms), (terms, 19)
                x, y = (crowded(rng, arithmetic.format, kind, shape) for shape in shapes)
                assert_general(arithmetic, x, y)


@pytest.mark.parametrize("mode", ["nearest", "zero", "stochastic"])
@pytest.mark.parametrize("name", ["bf16", "fp16", "e5m2", "fp32"])
def test_zeros_and_subnormals_stay_in_the_tiles(name, mode):
    arithmetic, rng = Arithmetic(name, mode, seed=0), np.random.default_rng(0)
    for kind in ("ordinary", "zeros", "subnormal"):
        a = arithmetic.array(crowded(rng, arithmetic.format, kind, (20, 20)))._stored
        assert np.isfinite(tiled_product(arithmetic._accumulator, a, a)[0]).all()


@pytest.mark.parametrize(
    ("name", "accumulate"), [("e4m3", "fp32"), ("bf16", "fp32"), ("fp16", None)]
)
def test_fused_to_nearest(name, accumulate):
    arithmetic, rng = Arithmetic(name, accumulate=accumulate, fma=True), np.random.default_rng(0)
    for kind in KINDS:
        assert_general(arithmetic, *crowded(rng, arithmetic.format, kind, (2, 20, 20)))


@pytest.mark.parametrize("spec", ["e2m1", "e3m2:up"])
def test_saturation_stays_in_the_tiles(spec):
    arithmetic = Arithmetic(spec)
    a = arithmetic.array(np.random.default_rng(0).normal(0, 9, (20, 20)))._stored
    assert np.isfinite(tiled_product(arithmetic._accumulator, a, a)[0]).all()
    assert_general(arithmetic, a, a)


@pytest.mark.parametrize("random_bits", [1, 5, 27, 28, 41, 42, 62])
def test_few_random_bits(random_bits):
    rng = np.random.default_rng(random_bits)
    for name, kind in itertools.product(("fp16", Format(25, 300)), KINDS):
        arithmetic = Arithmetic(name, "stochastic", seed=2, random_bits=random_bits)
        assert_general(arithmetic, *crowded(rng, arithmetic.format, kind, (2, 12, 12)))


@pytest.mark.parametrize("spec", ["bf16", "fp16:up", "fp16:stochastic"])
@pytest.mark.parametrize("batches", [((3,), (3,)), ((2, 1), (3,)), ((), (2,)), ((2,), ())])
def test_stacks_and_threads(spec, batches, monkeypatch):
    monkeypatch.setattr("mpemu._threads._WORTH_A_THREAD", 1)
    monkeypatch.setattr("mpemu._threads._chosen", 3)
    arithmetic, rng = Arithmetic(spec, seed=3), np.random.default_rng(0)
    for kind, (m, k, n) in itertools.product(("ordinary", "special"), SHAPES):
        x = crowded(rng, arithmetic.format, kind, (*batches[0], m, k))
        assert_general(arithmetic, x, crowded(rng, arithmetic.format, "ties", (*batches[1], k, n)))


@pytest.mark.parametrize("summation", ["pairwise", "blocked"])
def test_sums_with_levels_draw_band_by_band(summation, monkeypatch):
    monkeypatch.setattr("mpemu._engine.accumulator._PARTIAL_SUMS", 4 * 23 * 19)
    arithmetic = Arithmetic("bf16:stochastic", seed=4, summation=summation, block_size=5)
    rng = np.random.default_rng(0)
    for terms, kind in itertools.product((1, 2, 5, 23, 32), ("ordinary", "special")):
        x = crowded(rng, arithmetic.format, kind, (2, 14, terms))
        assert_general(arithmetic, x, crowded(rng, arithmetic.format, "ordinary", (terms, 19)))
    # A column of one band, one of two, and a stack that is summed at once.
    for shape in ((70, 23), (80, 23), (3, 5, 23), (2, 200, 23)):
        x = crowded(rng, arithmetic.format, "special", shape)
        assert_general(arithmetic, x, crowded(rng, arithmetic.format, "ordinary", (23, 1)))


def key_that_draws(bits, n):
    """Invert SplitMix64: return a key, perhaps too large to use, whose draw `n` is `bits`."""
    z = bits
    for shift, factor in ((31, MIX_2), (27, MIX_1), (30, 1)):
        z ^= z >> shift ^ z >> 2 * shift
        z = z * pow(factor, -1, 2**64) % 2**64
    return (z - n * GAMMA) % 2**64


@pytest.mark.parametrize("small", [2.0**-9, 2.0**-45, 2.0**-60, -(2.0**-60)])
def test_a_draw_next_to_the_rest_is_decided_exactly(small):
    """1 + small steps away from zero just if the draw is below its rest."""
    below, place = (1, 2.0**-7) if small > 0 else (1 - 2.0**-8, 2.0**-8)
    rest, tried = int(small / place * 2**62) % 2**62, set()
    for step, low in itertools.product((-3, -2, -1, 0, 1, 2), range(4)):
        key = key_that_draws((rest + step) << 2 | low, TERM_DRAWS + 1)
        if key < 2**63:
            arithmetic = Arithmetic("bf16:stochastic")
            vars(arithmetic)["_stream"] = Stream(key)
            total = arithmetic._product(np.array([[1, small]]), np.ones((2, 1)))
            assert total == below + place * (step < 0)
            tried.add(step < 0)
    assert tried == {False, True}
