"""Formats, their names and limits, and the errors for bad settings and bad input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.samples import UNUSUAL

import mpemu
from mpemu import Arithmetic, Format, InputError, UnsupportedError, get_format


@pytest.mark.parametrize(
    ("name", "t", "emin", "emax", "bits", "largest"),
    [
        ("fp128", 113, -16382, 16383, 128, (2**113 - 1) << 16271),
        ("fp80", 64, -16382, 16383, 80, (2**64 - 1) << 16320),
        ("fp64", 53, -1022, 1023, 64, 1.7976931348623157e308),
        ("fp32", 24, -126, 127, 32, 2**128 - 2**104),
        ("tf32", 11, -126, 127, 19, 2**128 - 2**117),
        ("fp16", 11, -14, 15, 16, 65504),
        ("bf16", 8, -126, 127, 16, 2**128 - 2**120),
        ("e4m3", 4, -6, 8, 8, 448),
        ("e5m2", 3, -14, 15, 8, 57344),
        ("e3m2", 3, -2, 4, 6, 28),
        ("e2m3", 4, 0, 2, 6, 7.5),
        ("e2m1", 2, 0, 2, 4, 6),
        ("q43", 4, -6, 7, 8, 240),
        ("q52", 3, -14, 15, 8, 57344),
        ("t20e8", 20, -126, 127, 28, 2**128 - 2**108),
        ("t20", 20, -1022, 1023, 31, 2**1024 - 2**1004),
        ("binary8p4se", 4, -7, 7, 8, 224),
        ("binary8p4sf", 4, -7, 7, 8, 240),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_named_formats(name, t, emin, emax, bits, largest):
    fmt = get_format(name.upper())
    assert (fmt.name, fmt.t, fmt.emin, fmt.emax, fmt.bits) == (name, t, emin, emax, bits)
    assert fmt.max == largest and fmt.u == 2.0**-t
    assert fmt.tiny * 2**-emin == 1 and fmt.min_positive * 2 ** (t - 1) == fmt.tiny


@pytest.mark.parametrize(
    ("alias", "name"),
    [
        *[(" Half ", "fp16"), ("bfloat16", "bf16"), ("double", "fp64"), ("binary128", "fp128")],
        *[("float8_e4m3fn", "e4m3"), ("float8_e4m3", "q43"), ("t11e5", "fp16"), (float, "fp64")],
        *[(np.float32, "fp32"), (np.dtype(">f2"), "fp16"), (Arithmetic("bf16:up"), "bf16")],
    ],
    ids=str,
)
def test_aliases(alias, name):
    assert get_format(alias) == get_format(name)
    assert hash(get_format(alias)) == hash(get_format(name))


def test_longdouble_means_what_the_platform_has():
    assert get_format(np.longdouble).t == np.finfo(np.longdouble).nmant + 1


@pytest.mark.parametrize("fmt", [*mpemu.FORMATS, *UNUSUAL], ids=str)
def test_every_name_reads_back(fmt):
    assert Arithmetic(Arithmetic(fmt, "odd").name) == Arithmetic(fmt, "odd")


fp16 = Arithmetic("fp16")
nested = []
nested.append(nested)
BAD_VALUES = [
    (lambda: get_format("bf61"), "unknown format 'bf61'; did you mean 'bf16'"),
    (lambda: get_format("fp8"), "say 'e4m3' or 'e5m2'"),
    (lambda: get_format("float8_e8m0fnu"), "unsigned"),
    (lambda: get_format("binary8p3ue"), "unsigned"),
    (lambda: get_format("t16385"), "t must be from 1 to 16384, not 16385"),
    (lambda: get_format("t11e25"), "exponent bits must be from 2 to 24"),
    (lambda: get_format("binary8p8"), "must be from 1 to 7"),
    (lambda: get_format(np.int32), "int32 is not a real floating-point dtype"),
    (lambda: get_format(np.complex64), "complex64 is not a real"),
    (lambda: get_format(np.floating), "floating-point dtype"),
    (lambda: Format(0), "t must be from 1"),
    (lambda: Format(11.0), "t must be an integer"),
    (lambda: Format(10**5000), "not a number that large"),
    (lambda: Format(11, 2**23 + 1), "emax must be from -8388608 to 8388608"),
    (lambda: Format(11, 3, 4), "emin = 4 is above emax = 3"),
    (lambda: Format(11, nan=False), "needs NaN"),
    (lambda: Format(11, subnormals="no"), "subnormals must be True or False"),
    (lambda: Arithmetic("fp16:stochastik"), "did you mean 'stochastic'"),
    (lambda: Arithmetic("fp16:up", "down"), "given twice"),
    (lambda: Arithmetic("fp16", summation="pairwize"), "did you mean 'pairwise'"),
    (lambda: Arithmetic("fp16", fma="no"), "fma must be True or False"),
    (lambda: Arithmetic("fp16", saturate="off"), "saturate must be True or False"),
    (lambda: Arithmetic("fp16", random_bits=3), "needs rounding='stochastic'"),
    (lambda: Arithmetic("fp16:stochastic", random_bits=63), "from 1 to 62"),
    (lambda: Arithmetic("fp16", flip=np.nan), "probability"),
    (lambda: Arithmetic("fp16", seed=-1), "seed must be"),
    (lambda: Arithmetic("fp16", block_size=0), "block_size must be from 1"),
    (lambda: Arithmetic("fp16", accumulate="fp32:up"), "a format alone"),
    (lambda: mpemu.chop(1, "fp128"), r"use Arithmetic\(format\).array"),
    (lambda: mpemu.set_num_threads(0), "threads must be from 1"),
    (lambda: fp16.array([[1, 2], [3]]), r"ragged: item 1 has shape \(1,\)"),
    (lambda: fp16.array(np.array([[1], [2, 3]], object)), "ragged"),
    (lambda: fp16.array(nested), "nested more than"),
    (lambda: fp16.array(["1", "1,5"]), "'1,5' is not a number"),
    (lambda: fp16.array("1/0"), "not a number"),
    (lambda: fp16.array("1" * 100_001), "the limit is 100000"),
    (lambda: fp16.array(np.ma.masked_less([1.0, 2.0], 2)), "masked"),
]
BAD_TYPES = [
    (lambda: fp16.ones(2).fill([1, 2 + 0j]), "complex"),
    (lambda: Arithmetic("fp128").ones(2).fill(np.ones(2, complex)), "complex"),
    (lambda: np.asarray(Arithmetic("fp128").ones(2), "M8[s]"), "cannot be converted to datetime"),
    (lambda: fp16.array([None]), "NoneType"),
    (lambda: fp16.array({1, 2}), "pass a list"),
    (lambda: fp16.array(np.array(["2020"], "M8[Y]")), "datetime64"),
    (lambda: get_format(16), "not int"),
    (lambda: mpemu.fma(1, 2, 3), "fma needs an emulated array"),
]


@pytest.mark.parametrize(("call", "message"), BAD_VALUES + BAD_TYPES)
def test_bad_input_is_named(call, message):
    with pytest.raises(
        InputError if (call, message) in BAD_VALUES else UnsupportedError, match=message
    ):
        call()


PIECES = ["t", "e", "p", "binary", "fp", "float8_", "s", "u", "f", ":", "up", "-", "_", "٣", " "]
PIECES += [
    "Format(t=",
    ", emax=",
    ", emin=",
    ", nan=False",
    ")",
    "0",
    "1",
    "3",
    "8",
    "16",
    "9" * 30,
]


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_name_gives_an_arithmetic_or_our_error(text):
    try:
        arithmetic = mpemu.get_arithmetic(text)
    except InputError as error:
        assert len(str(error)) < 400
    else:
        assert Arithmetic(arithmetic.name) == arithmetic


@settings(max_examples=400)
@given(st.text() | st.text("0123456789+-./eE_ naif", max_size=30))
def test_any_text_gives_a_number_or_our_error(text):
    try:
        x = Arithmetic("fp64").array(text)
    except InputError:
        return
    try:
        expected = float(text)
    except ValueError:
        return
    np.testing.assert_equal(float(x), expected)
