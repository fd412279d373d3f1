"""Stochastic rounding and bit flips: their probabilities, and the same bits for the same seed."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from scipy import stats
from support.checks import BASIC, function
from support.oracle import MPFR_NAMES, Rounder, fraction, put, same, take
from support.samples import STORAGES, Sampler

import mpemu
from mpemu import Arithmetic, Format

# A right implementation fails one of this file's statistical checks for about 1 seed in 10⁴.
SIGNIFICANCE = 1e-8


def assert_chance(hits, chance, label=""):
    count = int(np.count_nonzero(hits))
    assert stats.binomtest(count, hits.size, float(chance)).pvalue > SIGNIFICANCE, (
        f"{label}: {count} of {hits.size}, for a chance of {float(chance)}"
    )


@pytest.mark.parametrize(
    "fmt",
    [
        *map(mpemu.get_format, ("e5m2", "fp16", "t30e8", "fp64", "fp80", "fp128", "t130e12")),
        Format(11, 15, subnormals=False),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", [*BASIC, "exp", "log", "tanh", "power"])
def test_the_chance_comes_from_the_exact_result(fmt, name, exhaustive):
    arithmetic, sampler = Arithmetic(fmt, "stochastic", seed=1), Sampler(fmt, f"chance {name}")
    slow = fmt.t > 113 or name not in BASIC
    size = (200 if slow else 20_000) * (5 if exhaustive else 1)
    exact = getattr(gmpy2.context(precision=fmt.t + 80), MPFR_NAMES.get(name, name))
    for _ in range(25 if exhaustive else 4 if slow else 12):
        row = sampler.operands(name) if name in BASIC else sampler.arguments(name)
        result = Rounder(fmt).operate(name, *row)
        low, high = result("down"), result("up")
        if not (low.is_finite() and high.is_finite() and low != high and exact(*row) != 0):
            continue
        if gmpy2.get_exp(exact(*row)) < 3 * fmt.emin - 200:
            continue
        got = function(name)(*(np.repeat(put(arithmetic, [x]), size) for x in row))
        up = got == put(arithmetic, [high])
        assert np.all(up | (got == put(arithmetic, [low])))
        chance = (fraction(exact(*row)) - fraction(low)) / (fraction(high) - fraction(low))
        assert_chance(up, chance, f"{name}{row}")


@pytest.mark.parametrize("precision", ["fp16", "fp64", *STORAGES[1:]])
@pytest.mark.parametrize("sign", [1, -1])
def test_subnormal_results_in_every_storage(precision, sign):
    arithmetic = Arithmetic(precision, "stochastic", seed=2)
    least = arithmetic.full(4000, arithmetic.format.min_positive) * sign
    assert_chance(least / 4 != 0, 1 / 4)
    assert_chance(least * 7 / 3 != least * 2, 1 / 3)
    assert np.all(np.signbit(least / 4) == (sign < 0))


@pytest.mark.parametrize("precision", STORAGES)
@pytest.mark.parametrize("mode", ["stochastic", "stochastic-equal"])
def test_numbers_of_the_format_never_change(precision, mode):
    values = [np.inf, -np.inf, np.nan, -0.0, 1.0] * 200
    x = Arithmetic(precision, mode, seed=3).array(values)
    assert all(map(same, take(x * 1), map(gmpy2.mpfr, values)))


def test_conversions():
    got = mpemu.chop(np.full(40_000, 2.0**-26), "fp16", "stochastic", seed=4)
    assert set(got) == {0, 2**-24}
    assert_chance(got > 0, 1 / 4)
    assert_chance(np.isinf(mpemu.chop([65512.0] * 9000, "fp16", "stochastic", seed=4)), 1 / 4)
    fp64 = Arithmetic("fp64", "stochastic", seed=4)
    assert_chance(fp64.array([1 + Fraction(1, 3 * 2**52)] * 4000) > 1, 1 / 3)
    assert_chance(fp64.array(np.full(4000, 2**55 + 1)) > 2**55, 1 / 8)


def test_separate_calls_draw_afresh():
    one = Arithmetic("bf16", "stochastic", seed=5).array(1)
    sums = np.array([float(one + 2**-9) for _ in range(4000)])
    assert set(sums) == {1, 1.0078125}
    assert_chance(sums > 1, 1 / 4)


@pytest.mark.parametrize("precision", STORAGES)
def test_equal_chances_and_limited_bits(precision):
    def away(share, mode, **options):
        arithmetic = Arithmetic(precision, mode, seed=6, **options)
        return arithmetic.full(4000, -1) - 2 * arithmetic.u * share != -1

    assert_chance(away(2**-9, "stochastic-equal"), 1 / 2)
    assert_chance(away(15 / 16, "stochastic", random_bits=1), 1 / 2)
    assert_chance(away(15 / 16, "stochastic", random_bits=2), 3 / 4)
    assert_chance(away(1 / 4, "stochastic", random_bits=2), 1 / 4)
    assert not away(15 / 64, "stochastic", random_bits=2).any()


def test_draws_are_independent():
    x = Arithmetic("bf16", "stochastic", seed=7).ones((200, 200))
    other = Arithmetic("bf16", "stochastic", seed=8).ones((200, 200))
    first, second, reseeded = (y + 2**-8 > 1 for y in (x, x, other))
    pair = x.arithmetic.array([[1, 2**-8]] * 200)
    products = pair @ x[:2] > 1
    for a, b in ((first, second), (first, reseeded), (first, products)):
        assert_chance(a == b, 1 / 2)
    for bits in (first, products):
        assert_chance(bits[::2] == bits[1::2], 1 / 2)
        assert_chance(bits[:, ::2] == bits[:, 1::2], 1 / 2)


@pytest.mark.parametrize("summation", ["recursive", "pairwise", "blocked"])
def test_sums_are_unbiased_where_nearest_stagnates(summation):
    arithmetic = Arithmetic("bf16", "stochastic", seed=9, summation=summation)
    sums = np.asarray(arithmetic.ones((999, 2000)).sum(0))
    assert stats.ttest_1samp(sums, 999).pvalue > SIGNIFICANCE


def test_every_storage_makes_the_same_choices():
    x = np.random.default_rng(0).uniform(1, 2, 300)
    results = []
    for emax in (127, 16383, 100_000):
        y = Arithmetic(Format(11, emax), "stochastic", seed=10).array(x)
        results.append(np.asarray(np.exp(np.sqrt(y) / y + y * y)))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


def workload(precision):
    arithmetic = Arithmetic(precision, "stochastic", seed=11)
    x = arithmetic.array(np.random.default_rng(0).normal(size=(700, 700)))
    y = x * x + x
    z = y[:60, :90] @ x[:90]
    return np.concatenate([y.ravel(), z.ravel(), np.linalg.solve(y[:200, :200], x[0, :200])])


@pytest.mark.parametrize("precision", ["bf16", "fp80"])
def test_the_bits_do_not_depend_on_the_threads(precision):
    try:
        mpemu.set_num_threads(1)
        expected = workload(precision)
        for count in (2, 7):
            mpemu.set_num_threads(count)
            assert mpemu.get_num_threads() == count
            assert np.array_equal(workload(precision), expected)
        with ThreadPoolExecutor(3) as pool:
            assert all(np.array_equal(x, expected) for x in pool.map(workload, [precision] * 3))
    finally:
        mpemu.set_num_threads(None)


def test_the_bits_do_not_depend_on_counting_or_layout():
    x = np.random.default_rng(0).normal(size=(20, 30))

    def run(layout):
        y = Arithmetic("bf16", "stochastic", seed=12).array(layout(x))
        return np.exp(layout(y) * 3) @ layout(y).T

    with mpemu.count_events():
        counting = run(np.copy)
    assert np.array_equal(run(np.copy), counting)
    assert np.array_equal(run(lambda a: a.copy("F")), counting)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_worker_processes_get_the_same_bits(method):
    x = Arithmetic("bf16", "stochastic", seed=13).array(np.linspace(1, 2, 10**6))
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        there = pool.submit(np.sqrt, x).result(timeout=120)
    assert np.array_equal(there, np.sqrt(x))


def test_without_a_seed_each_arithmetic_differs():
    first, second = (mpemu.chop(np.full(200, 0.1), "bf16:stochastic") for _ in range(2))
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("precision", ["fp16", "fp64", "fp128", "t130e15"])
@pytest.mark.parametrize("subnormal", [False, True])
def test_a_flip_changes_one_fraction_bit_chosen_evenly(precision, subnormal):
    arithmetic = Arithmetic(precision, flip=0.3, seed=14)
    x = arithmetic.full(6000, -1.25) * (arithmetic.format.tiny / 4 if subnormal else 1)
    changes = [int(code) for code in mpemu.encode(x * 1) ^ mpemu.encode(x)]
    assert all(change.bit_count() <= 1 for change in changes)
    assert_chance(np.array(changes, bool), 0.3)
    places = np.bincount([change.bit_length() - 1 for change in changes if change])
    assert len(places) == arithmetic.format.t - 1
    assert stats.chisquare(places).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("precision", STORAGES)
def test_flips_spare_what_is_not_a_result(precision):
    arithmetic = Arithmetic(precision, flip=1, seed=15)
    x = arithmetic.full(4, 3)
    assert np.all(x * 1 != 3) and np.all(arithmetic.array([3]) != 3)
    np.testing.assert_equal(np.asarray(x * [0, np.inf, np.nan, -0.0]), [0, np.inf, np.nan, -0.0])
    lower = mpemu.linalg.lu_factor(arithmetic.eye(4)).L
    for ones in (np.sign(x), np.ones_like(x), lower.diagonal(), np.where(x > 0, 1, x)):
        assert np.all(ones == 1)
    assert np.all(np.frexp(x)[0] == 0.75) and np.all(np.spacing(x) == 4 * arithmetic.u)
    assert not np.isnan((-x) ** 3).any()
