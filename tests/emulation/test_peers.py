"""Agreement with gfloat, ml_dtypes, NumPy, APyTypes and pychop, and where pychop departs."""

import apytypes
import gfloat
import ml_dtypes
import numpy as np
import pychop
import pytest
from gfloat import formats
from support.oracle import Rounder, assert_same, members, number
from support.samples import Sampler

import mpemu
from mpemu import Arithmetic

GFLOAT = {
    "fp16": formats.format_info_binary16,
    "bf16": formats.format_info_bfloat16,
    **{
        n: getattr(formats, f"format_info_ocp_{n}")
        for n in ("e4m3", "e5m2", "e3m2", "e2m3", "e2m1")
    },
    **{
        f"binary{k}p{p}s{letter}": formats.format_info_p3109(k, p, domain=domain)
        for k in (4, 6, 8)
        for p in range(1, k)
        for letter, domain in (("e", gfloat.Domain.Extended), ("f", gfloat.Domain.Finite))
    },
}
GFLOAT_MODES = {
    "nearest": gfloat.RoundMode.TiesToEven,
    "nearest-away": gfloat.RoundMode.TiesToAway,
    "up": gfloat.RoundMode.TowardPositive,
    "down": gfloat.RoundMode.TowardNegative,
    "zero": gfloat.RoundMode.TowardZero,
}
DTYPES = [
    np.float16,
    *(getattr(ml_dtypes, n) for n in dir(ml_dtypes) if "float" in n and not n.endswith("fnu")),
]
PYCHOP_MODES = {1: "nearest", 2: "up", 3: "down", 4: "zero", 7: "nearest-zero", 8: "nearest-away"}
PYCHOP_MODES[9] = "odd"


def boundaries(precision, dtype=np.float64):
    """Return every finite number and every tie, their neighbours in `dtype`, and some overflows."""
    fmt = mpemu.get_format(precision)
    grid = np.unique([float(x) for x in members(fmt) if x.is_finite() and x >= 0])
    grid = np.append(grid, [2 * grid[-1] - grid[-2], 2.0 ** (fmt.emax + 1), 4 * grid[-1]])
    points = np.unique(np.concatenate([grid, (grid[1:] + grid[:-1]) / 2]))
    points = points[points < np.finfo(dtype).max].astype(dtype)
    sizes = np.concatenate([points, np.nextafter(points[1:], 0), np.nextafter(points[1:], np.inf)])
    return np.concatenate([sizes, -sizes])


def differing(a, b):
    a, b = np.asarray(a, float), np.asarray(b, float)
    return (a.view(np.int64) != b.view(np.int64)) & ~(np.isnan(a) & np.isnan(b))


def assert_bits(got, expected, given):
    wrong = np.flatnonzero(differing(got, expected))[:5]
    shown = [[float(np.asarray(x).flat[i]).hex() for x in (given, got, expected)] for i in wrong]
    assert not shown, f"(given, got, expected): {shown}"


@pytest.mark.parametrize("name", GFLOAT)
def test_gfloat_rounds_and_decodes_alike(name):
    info, x = GFLOAT[name], boundaries(name)
    fmt = mpemu.get_format(name)
    for mode, theirs in GFLOAT_MODES.items():
        for saturate in (True, False) if fmt.nan else (True,):
            # gfloat overflows a finite P3109 format to NaN, where the report saturates.
            expected = gfloat.round_ndarray(info, x, theirs, saturate or name.endswith("sf"))
            assert_bits(mpemu.chop(x, name, mode, saturate=saturate), expected, x)
    codes = np.arange(2**info.k)
    values = mpemu.decode(codes, name)
    assert_bits(values, gfloat.decode_ndarray(info, codes), codes)
    assert np.all((mpemu.encode(values) == codes) | np.isnan(values))
    assert (fmt.bits, fmt.max, fmt.min_positive) == (info.k, info.max, info.smallest)


@pytest.mark.parametrize("dtype", DTYPES, ids=lambda dtype: dtype.__name__)
@np.errstate(all="ignore")
def test_ml_dtypes_round_and_encode_alike(dtype):
    fmt = mpemu.get_format(dtype)
    assert fmt == mpemu.get_format(dtype.__name__) == mpemu.get_format(np.dtype(dtype))
    for source in (np.float32, np.float64):
        x = np.append(boundaries(fmt, source), source([np.inf, -np.inf] + [np.nan] * fmt.nan))
        assert_bits(mpemu.chop(x, dtype), x.astype(dtype), x)
    codes = np.arange(2**fmt.bits).astype(f"u{np.dtype(dtype).itemsize}")
    values = Arithmetic(dtype).array(codes.view(dtype))
    assert_bits(mpemu.decode(codes, dtype), codes.view(dtype), codes)
    assert_bits(mpemu.encode(values).view(dtype), values, codes)


@pytest.mark.parametrize(
    "name", ["mxfp8_e4m3", "mxfp8_e5m2", "mxfp6_e3m2", "mxfp6_e2m3", "mxfp4_e2m1"]
)
def test_gfloat_quantises_mx_blocks_alike(name):
    rng, info = np.random.default_rng(0), getattr(formats, f"format_info_{name}")
    x = rng.normal(size=(12, 32)) * 2.0 ** rng.integers(-12, 1, (12, 32))
    x *= np.array([0, 1, 1, 1, 3, 1e9, 1e-9, 2e-38, 1e-42, 1e36, 1e39, 1e60])[:, None]
    for mode, theirs in GFLOAT_MODES.items():
        expected = [
            gfloat.quantize_block(info, row, gfloat.compute_scale_amax, theirs) for row in x
        ]
        assert_bits(mpemu.quantize_mx(x, name, mode), expected, x)


@pytest.mark.parametrize(("exponent", "fraction"), [(5, 10), (8, 7), (5, 2), (8, 23), (11, 40)])
@pytest.mark.parametrize(
    ("mode", "theirs"), [("nearest", "TIES_EVEN"), ("up", "TO_POS"), ("zero", "TO_ZERO")]
)
def test_apytypes_multiplies_matrices_alike(exponent, fraction, mode, theirs):
    arithmetic, rng = Arithmetic(f"t{fraction + 1}e{exponent}", mode), np.random.default_rng(0)
    a, b = (arithmetic.array(rng.normal(size=shape)) for shape in ((20, 50), (50, 30)))
    left, right = (
        apytypes.APyFloatArray.from_float(np.asarray(x), exponent, fraction) for x in (a, b)
    )
    with apytypes.APyFloatQuantizationContext(getattr(apytypes.QuantizationMode, theirs)):
        expected = (left @ right).to_numpy()
    assert_bits(a @ b, expected, expected)


@pytest.mark.parametrize("rmode", [*PYCHOP_MODES, 5, 6])
def test_a_pychop_chopper_is_a_precision(rmode, capsys):
    arithmetic = mpemu.get_arithmetic(pychop.Chop(5, 10, rmode=rmode, random_state=3))
    mode = (PYCHOP_MODES | {5: "stochastic", 6: "stochastic-equal"})[rmode]
    assert arithmetic == Arithmetic("fp16", mode, seed=3)
    assert not mpemu.get_format(pychop.Chop(8, 7, subnormal=False)).subnormals
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("rmode", [1, 2, 3, 4])
def test_pychop_agrees_on_ordinary_numbers(rmode):
    sampler, chopper = Sampler(mpemu.get_format("fp16"), rmode), pychop.Chop(5, 10, rmode=rmode)
    x = np.array([float(sampler.unrounded(53, e)) for e in range(-13, 14) for _ in range(20)])
    x = x[np.abs(np.frexp(x)[0]) < 0.999]
    assert_bits(mpemu.chop(x, chopper), chopper(x), x)


@pytest.mark.parametrize("rmode", PYCHOP_MODES)
def test_where_pychop_differs_the_oracle_sides_with_mpemu(rmode, exhaustive):
    """With -s, this prints the counts that docs/comparison.md quotes."""
    x, mode = boundaries("fp16"), PYCHOP_MODES[rmode]
    ours, theirs = Arithmetic("fp16", mode).array(x), pychop.Chop(5, 10, rmode, chunk_size=10**5)(x)
    apart, rounder = differing(ours, theirs), Rounder(ours.format)
    places = np.flatnonzero(apart)[:: 1 if exhaustive else apart.sum() // 2000 + 1]
    assert_same(ours[places], [rounder.exact(number(value))(mode) for value in x[places].tolist()])
    values = np.asarray(ours) != theirs
    print(f"{mode}: of {x.size}, {values.sum()} values and {(apart & ~values).sum()} signs of zero")
