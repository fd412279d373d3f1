"""Small inputs on which emulators have been seen to fail, with the right answers."""

import threading
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import mpemu
from mpemu import Arithmetic, chop

bf16, fp16, fp128 = map(Arithmetic, ("bf16", "fp16", "fp128"))


@pytest.mark.parametrize(
    ("x", "precision", "expected"),
    [
        (1 + 2**-8 + 2**-30, "bf16", 1.0078125),
        (2**60 + 2**52 + 1, "bf16", 2**60 + 2**53),
        (2**-25, "fp16", 0),
        (2**-25 * (1 + 2**-23), "fp16", 2**-24),
        (2**-14 - 2**-26, "fp16", 2**-14),
        (2**-30, "fp16:up", 2**-24),
        (65519, "fp16", 65504),
        (65520, "fp16", np.inf),
        (65536, "fp16", np.inf),
        (70000, "fp16:zero", 65504),
        (-70000, "fp16:up", -65504),
        (464, "e4m3", 448),
        (465, "e4m3", np.nan),
        (465, Arithmetic("e4m3", saturate=True), 448),
        (np.inf, "e2m1", 6),
        (np.nan, "e2m1", np.nan),
        (2**-15, mpemu.Format(11, 15, subnormals=False), 0),
        (2**-15 + 2**-60, mpemu.Format(11, 15, subnormals=False), 2**-14),
    ],
)
def test_rounding(x, precision, expected):
    np.testing.assert_equal(chop(x, precision), float(expected))
    np.testing.assert_equal(chop([x] * 5000, precision), float(expected))


def test_an_operation_is_not_rounded_twice():
    t30 = Arithmetic("t30")
    assert float(t30.array(1 + 2**-29) + t30.array(2**-30 - 2**-60)) == 1 + 2**-29


def test_the_sticky_bit_is_kept():
    assert float(Arithmetic("bf16:up").array(1) + 2**-100) == 1.0078125
    assert float(Arithmetic("bf16:zero").array(1) - 2**-100) == 0.99609375


def test_cancellation_rounding_down_gives_negative_zero():
    assert str(Arithmetic("bf16:down").array(1) - 1) == "-0.0"


def test_accumulation():
    assert float(np.sum(bf16.ones(1000))) == 256
    assert float(np.sum(bf16.replace(accumulate="fp32").ones(1000))) == 1000


def test_nothing_is_promoted_silently():
    x = bf16.array([256, 1])
    for y in (x[0] + 1, x @ [1, 1], np.ones(2) @ x, np.float64(1) + x[0], sum(x)):
        assert (y.arithmetic, float(y)) == (bf16, 256)


def test_a_norm_does_not_overflow_needlessly():
    assert float(np.linalg.norm(fp16.array([300, 400]))) == 500


def test_fma_is_fused():
    x = fp16.array(1 + 2**-10)
    assert float(mpemu.fma(x, x, -(1 + 2**-9))) == 2**-20


def test_quadruple_precision_is_true():
    x = fp128.array(1 + Fraction(1, 2**112))
    assert float(x - 1) == 2**-112
    assert fp128.array(str(x)).as_integer_ratio() == (2**112 + 1, 2**112)


def test_threads_share_no_state():
    seen, precision = {}, mpmath.mp.prec

    def work(name):
        one = Arithmetic(name).array(1)
        seen[name] = {float(one + 2**-10 + np.log(one + 1) * 0) for _ in range(300)}

    threads = [threading.Thread(target=work, args=(name,)) for name in ("bf16", "fp16", "t200")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen == {"bf16": {1}, "fp16": {1 + 2**-10}, "t200": {1 + 2**-10}}
    assert mpmath.mp.prec == precision
