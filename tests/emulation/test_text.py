"""Numbers as text: the shortest that reads back, format specs, and HTML."""

from decimal import ROUND_DOWN, ROUND_UP, Context, Decimal
from fractions import Fraction

import numpy as np
import pytest
from support.oracle import Rounder, assert_same, fraction, members, number, put
from support.samples import STANDARD, UNUSUAL, Sampler

import mpemu
from mpemu import Arithmetic, Array, Format

SMALL = [fmt for fmt in mpemu.FORMATS if fmt.bits <= 8] + [mpemu.get_format("binary8p1se")]


@pytest.mark.parametrize("fmt", SMALL + STANDARD + UNUSUAL, ids=str)
def test_the_text_reads_back_and_no_shorter_one_does(fmt, exhaustive):
    sampler, rounder = Sampler(fmt, "text"), Rounder(fmt)
    count = 300 if exhaustive else 15
    values = members(fmt) if fmt in SMALL else [sampler.member() for _ in range(count)]
    x = put(Arithmetic(fmt), values)
    texts = list(map(str, x))
    assert_same(x.arithmetic.array(texts), values, "read back")
    for text, value, exact in zip(texts, values, x.to_decimal(), strict=True):
        if not value.is_regular():
            continue
        assert rounder.exact(Fraction(Decimal(text)))("nearest") == value
        digits = len(Context(prec=999).normalize(Decimal(text)).as_tuple().digits)
        # At the two ends of the range, far-off numbers round to the same value too.
        ends = (fraction(rounder.largest), fraction(number(fmt.min_positive)))
        if digits > 1 and abs(fraction(value)) not in ends:
            for mode in (ROUND_DOWN, ROUND_UP):
                shorter = Fraction(Context(digits - 1, mode).plus(exact))
                assert rounder.exact(shorter)("nearest") != value, text


def test_fp64_prints_as_python_does():
    sampler = Sampler(mpemu.get_format("fp64"), "repr")
    values = [float(sampler.member()) for _ in range(500)] + [1e16, 1e15, 1e-4, 1e-5, 1e23, 5e-324]
    assert list(map(str, Arithmetic("fp64").array(values))) == list(map(repr, values))


@pytest.mark.parametrize(
    "spec", [".3f", "12.4e", "+.5g", "*^20.2f", "012.3f", ",.1f", "_.0f", ".1%", "G"]
)
def test_format_specs_work_as_for_floats(spec):
    for value in (1234567.891, -0.000123456, 0.7, 1e22, 99999.96):
        # A hair away from a float, the number is formatted by other code but to the same digits.
        nudged = np.nextafter(Arithmetic("t200").array(value), np.inf)
        assert format(Arithmetic("fp64").array(value), spec) == format(value, spec)
        if value != 1e22:
            assert format(nudged, spec) == format(value, spec)


def test_format_specs_see_the_exact_value():
    tenth = Arithmetic("fp128").array("0.1")
    assert f"{tenth:.40f}" == "0.1000000000000000000000000000000000048148"
    assert f"{tenth:>6}|{tenth**2000:.2e}" == "   0.1|1.00e-2000"
    assert f"{Arithmetic('bf16').array(0.1):.11f}" == "0.10009765625"


@pytest.mark.parametrize(
    "arithmetic",
    [
        Arithmetic("fp128"),
        Arithmetic("bf16", accumulate="fp32", fma=True, summation="pairwise"),
        Arithmetic(Format(5, 9, -3, subnormals=False), accumulate=Format(9, 9, infinity=False)),
    ],
    ids=repr,
)
def test_a_repr_rebuilds_the_array(arithmetic):
    x = arithmetic.array([[0.1, -2], [300, 0.7]])
    again = eval(repr(x), {"Array": Array, "Arithmetic": Arithmetic})
    assert again.arithmetic == arithmetic and np.array_equal(again, x)


def test_arrays_are_laid_out_and_abridged():
    x = Arithmetic("bf16").array([[0.1, -2], [np.nan, 256]])
    assert str(x) == "[[  0.1  -2.0]\n [  nan 256.0]]"
    assert repr(x[0, 0]) == "Array(0.1, 'bf16')"
    assert str(x.arithmetic.ones(10**6)) == "[1.0 1.0 1.0 ... 1.0 1.0 1.0]"


def test_a_name_stays_text_in_html():
    fmt = Format(8, 127, name="<script>")
    for html in (fmt._repr_html_(), Arithmetic(fmt).ones((40, 40))._repr_html_()):
        assert "&lt;script&gt;" in html and "<script>" not in html and len(html) < 3000
