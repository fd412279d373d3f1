"""A result that the format holds does not overflow or drift through the way it is computed."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support.oracle import MODES, Rounder, put

import mpemu
from mpemu import Arithmetic

NARROW = ["fp16", "bf16", "e5m2", "e4m3", "e2m3", "fp16:zero"]


def samples(arithmetic, count, trials=25):
    """Yield vectors of one sign or of both, crowded at the top, the middle and the bottom."""
    fmt, rng = arithmetic.format, np.random.default_rng(count)
    for trial in range(trials):
        top = [fmt.max, fmt.max / 3, 1, 8 * fmt.tiny][trial % 4]
        signs = rng.choice([-1, 1], count) if trial % 3 else 1
        x = arithmetic.array(np.clip(top * rng.uniform(0.3, 1, count), 0, fmt.max) * signs)
        yield x, [Fraction(value) for value in x.tolist()]


def assert_near(got, exact, roundings, scale=0):
    """Allow that many last places of the result or of `scale`, if the result is in range."""
    fmt, exact = got.format, float(exact)
    allowed = roundings * max(2 * fmt.u * max(abs(exact), scale), fmt.min_positive)
    if abs(exact) + min(allowed, abs(exact) / 4) <= fmt.max:
        assert abs(float(got) - exact) <= allowed, f"{got!r} for {exact}"


@pytest.fixture(params=NARROW)
def arithmetic(request):
    return Arithmetic(request.param)


@pytest.mark.parametrize("p", [2, 3, 20, 200, 10**6, 0.5, -1, -20, -(10**6)])
def test_norms(arithmetic, p):
    for x, values in samples(arithmetic, 3, 12):
        exact = mpmath.fsum(mpmath.mpf(abs(float(v))) ** p for v in values) ** (1 / mpmath.mpf(p))
        assert_near(np.linalg.norm(x, p), exact, 4 if p == 0.5 else 2.5)


def test_values_between_two_elements(arithmetic):
    for x, values in samples(arithmetic, 4):
        _, a, b, _ = sorted(values)
        assert_near(np.median(x), (a + b) / 2, 1)
        assert_near(np.nanmedian(np.append(x, np.nan)), (a + b) / 2, 1)
        assert_near(np.quantile(x, 0.6), a + (b - a) * Fraction(4, 5), 1)
        assert_near(np.percentile(x, 40, method="midpoint"), (a + b) / 2, 1)
        a, b, size = *values[:2], float(max(map(abs, values)))
        assert_near(np.interp(0.25, [0, 0.5], x[:2]), (a + b) / 2, 2, size)
        assert_near(np.average(x[:2], weights=[4, 4]), (a + b) / 2, 2, size)
        assert_near(np.trapezoid(x[:2], dx=0.5), (a + b) / 4, 2)
        assert_near(np.gradient(x, 2)[1], (values[2] - a) / 4, 2)
        assert_near(np.gradient(x, [0, 2, 4, 6])[1], (values[2] - a) / 4, 2, size)
        assert_near(np.logaddexp(x[0], x[1]), np.logaddexp(float(a), float(b)), 2, min(size, 1) + 1)


def test_correlations_and_determinants(arithmetic):
    fmt = arithmetic.format
    for x, values in samples(arithmetic, 3):
        if max(values) - min(values) > max(map(abs, values)):
            assert_near(np.corrcoef(x, -x)[0, 1], -1, 4)
    pivots = arithmetic.array([fmt.max, 2, 0.25])
    assert np.linalg.det(np.diag(pivots)) == fmt.max / 2
    pivots = arithmetic.array([fmt.min_positive, 0.25, 4])
    assert np.linalg.det(np.diag(pivots)) == fmt.min_positive


@pytest.mark.parametrize("precision", ["e4m3", "fp16", "fp64", "fp128"])
def test_linspace_rounds_each_point_once(precision):
    fmt, rng = mpemu.get_format(precision), np.random.default_rng(5)
    rounder, largest = Rounder(fmt), Arithmetic(fmt).array(fmt.max)
    ends = [(0, 1), (-largest, largest), (fmt.min_positive, "0.7"), (0, "1e-4"), ("-0.3", 100)]
    for mode, (start, stop) in zip(MODES * 5, ends * 7, strict=False):
        arithmetic, steps = Arithmetic(fmt, mode), int(rng.integers(1, 400))
        pair = arithmetic.array(start), arithmetic.array(stop)
        a, b = (Fraction(*x.as_integer_ratio()) for x in pair)
        chosen = rng.integers(0, steps + 1, 8).tolist()
        expected = [rounder.exact(a + (b - a) * k / steps)(mode) for k in chosen]
        assert np.array_equal(np.linspace(*pair, steps + 1)[chosen], put(arithmetic, expected))


def test_geomspace_does_not_drift():
    fp16 = Arithmetic("fp16")
    points = np.geomspace(fp16.array(2**-20), 2**15, 71)
    assert points.tolist() == [float(np.float16(2 ** (k / 2 - 20))) for k in range(71)]


def test_a_wider_range_changes_no_random_draw():
    def run(emax):
        arithmetic = Arithmetic(mpemu.Format(11, emax, -14), "stochastic", seed=3, flip=0.01)
        x = arithmetic.full((2, 50), np.random.default_rng(0).uniform(33_000, 60_000, (2, 50)))
        return np.median(x, 0).tolist(), (arithmetic.ones(50) / 3).tolist()

    assert run(15) == run(31)


def test_known_values():
    fp16, e4m3 = Arithmetic("fp16"), Arithmetic("e4m3")
    assert np.linalg.norm(fp16.array([0.9, 0.5]), 20) == 0.9
    assert np.linalg.norm(Arithmetic("fp32").array([0.95, 0.5]), 200) == 0.95
    with mpemu.count_events() as events:
        assert np.median(fp16.array([40960, 49152])) == 45056
    assert events.overflow == 0
    assert np.linspace(e4m3.array(0), 1, 300).max() == 1
    assert np.linspace(fp16.array(0), "1e-4", 4000)[2000] == 5e-5
    assert np.trapezoid(fp16.array([[1, 2], [3, 4], [5, 6]]), dx=[1, 10], axis=0).tolist() == [
        6,
        80,
    ]
