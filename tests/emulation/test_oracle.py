"""The oracle itself, against a search through every number of a format."""

import bisect
from fractions import Fraction
from itertools import pairwise

import pytest
from support.oracle import MODES, Rounder, assert_same, fraction, members, negated, scaled

import mpemu
from mpemu import Format


@pytest.mark.parametrize(
    "fmt", [Format(3, 3), Format(1, 7), Format(3, 3, subnormals=False), Format(2, 9, 4)], ids=str
)
def test_the_rounder_picks_the_right_neighbour(fmt):
    grid = sorted({fraction(x) for x in members(fmt) if x.is_finite() and x >= 0})
    subnormals = 0 if fmt.subnormals else 2 ** (fmt.t - 1) - 1
    shares = [Fraction(k, 6) for k in range(6)]
    for x in (a + (b - a) * share for a, b in pairwise(grid) for share in shares):
        place = bisect.bisect(grid, x) - 1
        low, high = grid[place], grid[bisect.bisect_left(grid, x)]
        code = place + subnormals * (place > 0)
        even, odd = (high, low) if code % 2 else (low, high)
        closer = None if x - low == high - x else low if x - low < high - x else high
        ties = {"nearest": even, "nearest-away": high, "nearest-zero": low}
        expected = {mode: tie if closer is None else closer for mode, tie in ties.items()}
        expected |= {"up": high, "down": low, "zero": low, "odd": odd}
        mirrored = expected | {"up": low, "down": high}
        for mode in MODES:
            assert fraction(Rounder(fmt).exact(x)(mode)) == expected[mode]
            assert fraction(Rounder(fmt).exact(-x)(mode)) == -mirrored[mode]


@pytest.mark.parametrize("precision", ["fp16", "fp128"])
def test_a_mismatch_is_noticed_and_shown_in_hex(precision):
    got = mpemu.Arithmetic(precision).array([1.5, 0.0])
    with pytest.raises(AssertionError, match=r"1 of 2 are wrong\s+\[0\] \(\) gave 0x1.8p\+0"):
        assert_same(got, [scaled(7, -2), scaled(0, 0)])
    with pytest.raises(AssertionError, match="not -0x0"):
        assert_same(got, [scaled(3, -1), negated(scaled(0, 0))])
