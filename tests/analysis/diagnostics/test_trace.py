"""`trace`, against the same functions run in NumPy's own float32 and float16."""

import inspect
import json
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.special

import mpemu
from mpemu.analysis import trace

DATA = 100 + np.random.default_rng(0).standard_normal(200)


def one_pass_variance(x):
    mean = np.sum(x) / len(x)
    squares = (x * x).sum() / len(x)
    return squares - mean**2


def two_pass_variance(x):
    deviations = x - x.mean()
    return deviations @ deviations / len(x)


def test_the_line_that_cancels_loses_most():
    found = trace(one_pass_variance, DATA, format="fp32")
    x, n = DATA.astype(np.float32), np.float32(len(DATA))
    assert float(found.computed) == np.cumsum(x * x)[-1] / n - (np.cumsum(x)[-1] / n) ** 2
    values = list(map(Fraction, DATA))
    exact = sum(v * v for v in values) / 200 - (sum(values) / 200) ** 2
    assert abs(Fraction(*found.exact.as_integer_ratio()) / exact - 1) < 1e-25
    assert found.digits == pytest.approx(-math.log10(abs(float(found.computed) / exact - 1)))
    assert (found.lines[0].source, found.lines[0].file) == ("return squares - mean**2", __file__)
    assert found.lines[0].lost > 3
    assert sum(line.lost for line in found.lines) == pytest.approx(
        24 * math.log10(2) - found.digits
    )
    assert found.fits and found.confirmed
    assert trace(two_pass_variance, DATA, format="fp32").digits > found.digits + 2


def test_overflow_inside_a_reduction_is_found():
    found = trace(one_pass_variance, DATA, format="fp16")
    assert (found.fits, found.digits) == (False, 0)
    assert found.lines[0].source.startswith("squares =")
    assert found.lines[0].events.overflow
    assert found.largest == pytest.approx(DATA @ DATA)
    assert "The range of bf16 holds them" in " ".join(str(found).split())
    assert not trace(np.prod, [1e3, 1e3, 1e-3], format="fp16").fits


def test_underflow_of_an_argument_and_of_a_constant_is_found():
    found = trace(lambda x: 2 * x, 1e-9, format="fp16")
    assert (found.fits, found.smallest, found.lines[0].number) == (False, 1e-9, 0)
    assert not trace(lambda x: x + 1e-9, 1.0, format="fp16").fits


def test_magnitudes_beyond_floats_are_kept():
    found = trace(lambda x: np.sqrt(x * x), 1e200, format="fp64")
    assert not found.fits
    assert float(found.largest / 1e200) == pytest.approx(1e200)
    json.dumps(found.to_dict(), allow_nan=False)


def running_sum(x):
    total = 0.0
    for term in x:
        total += term
    return total


def compensated_sum(x):
    total = carry = 0.0
    for term in x:
        term = term - carry
        new = total + term
        carry = (new - total) - term
        total = new
    return total


def test_small_losses_in_a_loop_add_up_and_harmless_ones_are_not_blamed():
    terms = np.ones(300) * 0.7
    found = trace(running_sum, terms, format="t5e8")
    assert float(found.computed) == 32
    assert (found.lines[0].source, found.lines[0].operations) == ("total += term", 300)
    assert found.lines[0].lost > 1.3
    found = trace(compensated_sum, terms[:100], format="bf16")
    assert min(line.digits for line in found.lines) == 0
    assert found.digits > 2 and found.lines[0].lost < 0.4


def updates(x):
    y = np.zeros_like(x)
    tail = y[1:]
    tail += x[1:] / 3
    y[0] = x[-1] * x[0]
    y[y > 1] *= 0.1
    tail[:2] = (1 + tail[:2] / 500) - 1
    np.multiply(y, 7, out=y)
    x[0] = 0
    return np.concatenate([y[[2, 0]], np.where(y < 1, y, -y).reshape(2, 2).T.ravel()])


def test_indexing_views_and_updates_in_place_give_the_bits_of_float16():
    x = np.array([1.1, 2.3, 3.7, 4.9])
    found = trace(updates, x, format="fp16")
    assert x[0] == 1.1
    assert np.array_equal(np.asarray(found.computed), updates(x.astype(np.float16)))
    assert np.asarray(found.exact) == pytest.approx(updates(x.copy()), rel=1e-11)
    assert found.lines[0].source.startswith("tail[:2] =")


def test_a_view_sees_what_is_written_into_its_base():
    def function(x):
        view = x[:1]
        view + 1
        x[:] = (1 + x) - 1
        return view * 2

    assert trace(function, [1e-3, 1.0]).lines[0].source == "x[:] = (1 + x) - 1"


def test_a_function_that_returns_nothing_is_judged_by_its_arguments():
    def halve(x, times):
        for _ in range(times):
            x /= 2

    assert np.asarray(trace(halve, [1.0, 3.0], times=2).computed[0]).tolist() == [0.25, 0.75]


def test_each_precision_takes_its_own_branch():
    def function(x):
        if 1 + x > 1:
            return x / 3
        return x

    found = trace(function, 2.0**-12)
    assert (float(found.computed), float(found.exact)) == (2.0**-12, 2.0**-12 / 3)
    assert [line.source for line in found.lines if line.branches] == ["if 1 + x > 1:"]
    assert not any(line.branches for line in trace(function, 0.5).lines)


def test_a_loop_that_runs_to_convergence():
    def root(a):
        x = a
        while (new := (x + a / x) / 2) < x:
            x = new
        return x

    found = trace(root, 2.0, format="bf16")
    assert (float(found.exact), found.confirmed) == (math.sqrt(2), True)
    assert found.digits > 2


def test_the_reference_is_raised_until_it_holds():
    found = trace(lambda x: (1 - np.cos(x)) / x**2, 1e-40, format="fp64")
    assert (float(found.exact), found.confirmed) == (0.5, True)
    assert found.reference_bits > 266
    found = trace(lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1, 0.3, format="fp32")
    assert (float(found.exact), found.confirmed) == (0, False)
    assert trace(lambda x: x / 3, 1.0, format="fp128").digits == pytest.approx(114 * math.log10(2))


def discriminant(a, b, c):
    return math.sqrt(b * b - 4 * a * c)


def roots(a, b, c):
    root = discriminant(a, b, c)
    pair = np.empty(2)
    pair[0] = (-b - root) / (2 * a)
    pair[1] = (-b + root) / (2 * a)
    return {"roots": np.asarray(pair, dtype=float), "sum": np.sum([pair[0], pair[1]])}


def test_new_arrays_and_math_stay_in_the_format():
    found = trace(roots, 1, 1000, 1, format="fp32")
    root = np.sqrt(np.float32(999996))
    assert np.asarray(found.computed["roots"]).tolist() == [(-1000 - root) / 2, (root - 1000) / 2]
    assert found.lines[0].source.startswith("pair[1] =")
    assert not any(line.escapes for line in found.lines)
    assert roots.__globals__["np"] is np and type(roots(1, 3, 1)["roots"]) is np.ndarray


def test_a_function_without_source_keeps_new_arrays_and_math_in_the_format():
    names = {"np": np, "math": math}
    exec(
        compile(inspect.getsource(discriminant) + inspect.getsource(roots), "<stdin>", "exec"),
        names,
    )
    found, expected = (trace(f, 1, 1000, 1, format="fp32") for f in (names["roots"], roots))
    assert found.computed["roots"].tolist() == expected.computed["roots"].tolist()
    assert found.digits == expected.digits and not any(line.escapes for line in found.lines)


COUNT = 0


def test_literals_and_integers_are_traced_and_globals_are_not_kept():
    def harmonic(n):
        global COUNT
        COUNT += 1
        return sum(float(1 / k) for k in range(1, int(n) + 1)) - 0.1

    found = trace(harmonic, 3, format="bf16")
    assert float(found.computed) == float(mpemu.emulate(harmonic, "bf16")(3))
    assert abs(Fraction(*found.exact.as_integer_ratio()) - Fraction(26, 15)) < 1e-32
    assert COUNT == 1


def test_a_count_may_be_the_only_argument():
    def harmonic(n):
        return sum(1 / k for k in range(1, n + 1))

    found = trace(harmonic, 19, format="e4m3")  # which does not hold 19
    assert float(found.computed) == float(mpemu.emulate(harmonic, "e4m3")(19))
    exact = sum(Fraction(1, k) for k in range(1, 20))
    assert abs(Fraction(*found.exact.as_integer_ratio()) - exact) < 1e-30
    with pytest.raises(TypeError, match="has no len"):
        trace(lambda n: len(range(n)[0]), 3)


def test_a_plain_total_that_is_added_to_stays_traced():
    def function(x):
        total = np.arange(2.0)
        total += x
        return total - np.arange(2.0)

    assert np.asarray(trace(function, [1e-4, 1e-4]).computed).tolist() == [np.float16(1e-4), 0]


def test_leaving_the_format_is_reported():
    def function(x):
        small = (1 + x) - 1
        return 2 * scipy.special.j1(small)

    found = trace(function, 1e-3)
    assert [line.source for line in found.lines if line.escapes] == [
        "return 2 * scipy.special.j1(small)"
    ]
    assert found.lines[0].source == "small = (1 + x) - 1"
    assert float(found.exact) == pytest.approx(2 * scipy.special.j1(1e-3), rel=1e-15)
    assert "ran in float64" in " ".join(str(found).split())


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.linalg.qr(np.outer(x, x) + np.eye(4)).R,
        lambda x: np.einsum("i,i", x, x) + np.median(x) + np.add.reduce(x),
        lambda x: np.polyval(x, x[1]) + np.diff(x),
        lambda x: divmod(x, 0.75),
        lambda x: x[np.argsort(-x)].cumsum() + x.max() + max(x) + sum(x),
        lambda x: np.array([[x[0], 1], [2, x[1]]]) @ x[:2],
        lambda x: np.full(2, x[0]) + np.ones_like(x[:2], dtype=x.dtype).astype(float),
        lambda x: x[np.floor(x[:2]).astype(int)] * x[int(x[0])].item() + x.round(1)[:2],
        lambda x: np.clip(np.maximum(x, 2), 0, 4).copy(),
        lambda x: (x[x > 9], np.sum(x[x > 9] + 1), x.std(ddof=1)),
    ],
)
def test_everyday_numpy_agrees_with_float64(function):
    x = np.array([1.1, 2.3, 3.7, 4.9])
    found, expected = trace(function, x, format="fp32"), function(x)
    pairs = (
        zip(found.exact, expected, strict=True)
        if isinstance(expected, tuple)
        else [(found.exact, expected)]
    )
    for exact, value in pairs:
        assert abs(np.asarray(exact)) == pytest.approx(abs(value), rel=1e-12)
    assert found.digits > 4
    assert not any(line.escapes for line in found.lines)


def test_a_result_whose_shape_depends_on_the_precision_has_no_digits():
    found = trace(lambda x: 2 * np.unique(x + 1), [1e-4, 2e-4, 1.0])
    assert (found.computed.shape, found.exact.shape, found.digits) == ((2,), (3,), 0)


def test_the_arithmetic_keeps_its_settings():
    ones = np.ones(1000)
    assert float(trace(np.sum, ones, format="bf16").computed) == 256
    assert (
        trace(np.sum, ones, format=mpemu.Arithmetic("bf16", accumulate="fp32")).digits == math.inf
    )


def test_what_cannot_be_traced_is_refused():
    with pytest.raises(mpemu.UnsupportedError, match="needs a function"):
        trace("x + 1", 1.0)
    with pytest.raises(mpemu.InputError, match="return some"):
        trace(lambda x: x > 0, 1.0)
    with pytest.raises(mpemu.InputError, match="up to 512"):
        trace(abs, 1.0, format="t1000")
