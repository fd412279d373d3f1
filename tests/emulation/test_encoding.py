"""Bit patterns and MX blocks. The narrow formats are held to other libraries in test_peers.py."""

import numpy as np
import pytest
from support.oracle import assert_same, put
from support.samples import STANDARD, UNUSUAL, Sampler

import mpemu
from mpemu import Arithmetic, Format, InputError, decode, encode


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_patterns_are_the_processors(dtype):
    sampler = Sampler(mpemu.get_format(dtype), "bits")
    x = np.array([float(sampler.member()) for _ in range(2000)], dtype)
    x = x[~np.isnan(x)]
    patterns = x.view(f"u{x.itemsize}")
    np.testing.assert_array_equal(encode(Arithmetic(dtype).array(x)), patterns, strict=True)
    assert np.asarray(decode(patterns, dtype), dtype).tobytes() == x.tobytes()


@pytest.mark.parametrize(
    ("precision", "value", "pattern"),
    [
        ("fp128", "1/3", 0x3FFD_5555_5555_5555_5555_5555_5555_5555),
        ("fp128", "-inf", 0xFFFF << 112),
        ("fp128", "nan", 0x7FFF8 << 108),
        ("fp128", "6e-4966", 1),
        ("fp80", "1/3", 0x3FFD_AAAA_AAAA_AAAA_AAAB),
        ("fp80", "-inf", 0xFFFF8 << 60),
        ("fp80", "nan", 0x7FFFC << 60),
        ("fp80", "-4e-4951", 1 << 79 | 1),
        ("t237e19", "1", 0x3FFFF << 236),
        ("tf32", "-2", 0b1_10000000_0000000000),
    ],
)
def test_known_patterns(precision, value, pattern):
    x = Arithmetic(precision).array(value)
    assert int(encode(x)) == pattern
    assert str(decode(pattern, precision)) == str(x)


@pytest.mark.parametrize("fmt", STANDARD + UNUSUAL, ids=str)
def test_patterns_read_back_and_count_upwards(fmt):
    sampler = Sampler(fmt, "codes")
    values = [x for x in (sampler.member() for _ in range(80)) if fmt.t > 1 or not x.is_nan()]
    x = put(Arithmetic(fmt), values)
    assert_same(decode(encode(x), fmt), values)
    x = x[(x > fmt.tiny) & (x < fmt.max)]
    if fmt != mpemu.get_format("fp80"):
        assert np.all(encode(np.nextafter(x, np.inf)) - encode(x) == 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decode(256, "e4m3"), r"from 0 to 2\*\*8 - 1"),
        (lambda: decode([-1], "e4m3"), "from 0 to"),
        (lambda: decode([1.0], "e4m3"), "must be integers"),
        (lambda: decode(1, Format(11, 15, subnormals=False)), "0x1 is no number"),
        (lambda: decode(0x3FFF << 64, "fp80"), "is no number of fp80"),
        (lambda: encode(Arithmetic("e2m1").array([1, np.nan])), "element 1 is NaN"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
