"""Compiled programs against the same programs without `compile`: bits, kinds and draws."""

import itertools
import math
import os
import signal
import threading
import traceback
from fractions import Fraction
from functools import partial

import numba
import numpy as np
import pytest

import mpemu
from mpemu import Arithmetic, Array, UnsupportedError, emulate
from mpemu._kernels.primitives import load_rule
from mpemu._kernels.scaled import at_random
from mpemu._programs.compiled.state import by_pattern

SETTINGS = [
    partial(Arithmetic, "bf16"),
    partial(Arithmetic, "fp64"),
    partial(Arithmetic, "fp16", "stochastic", seed=3),
]
MORE_SETTINGS = [
    *(
        partial(Arithmetic, name, mode, seed=1)
        for name in (
            "bf16",
            "fp32",
            "e5m2",
            "e2m1",
            "e4m3fnuz",
            "binary8p3se",
            "t30e8",
            "t44e9",
            "fp64",
        )
        for mode in mpemu.ROUNDINGS
    ),
    partial(Arithmetic, "bf16", "stochastic", seed=2, random_bits=3),
    partial(Arithmetic, "fp16", saturate=True),
    partial(Arithmetic, "e4m3", "up"),
    partial(Arithmetic, mpemu.Format(t=6, emax=7, subnormals=False)),
]
SIGMA, WEIGHTS = 10.1, np.array([0.3, 0.5, 0.2])


@pytest.fixture
def only_if_exhaustive(exhaustive):
    if not exhaustive:
        pytest.skip("each program and each kernel takes a compilation")


def described(value):
    if isinstance(value, tuple):
        return tuple(map(described, value))
    if not isinstance(value, Array | np.ndarray):
        return type(value), repr(value)
    return type(value), value.shape, repr(np.asarray(value).tolist())


def outcome(function, make, arguments, compile):
    arithmetic = make()
    given = [x.copy() if isinstance(x, np.ndarray) else x for x in arguments]
    result = emulate(function, arithmetic, compile=compile)(*given)
    used = arithmetic._stream and arithmetic._stream.used
    return described(result), [described(x) for x in given if isinstance(x, np.ndarray)], used


def check(function, *arguments, settings=SETTINGS):
    for make in settings:
        ours, expected = (outcome(function, make, arguments, switch) for switch in (True, False))
        assert ours == expected, make


def harmonic(n):
    total = 0
    for k in range(1, n + 1):
        total += 1 / k
    return total


def lorenz(state, rho=28.3, beta=8 / 3):
    x, y, z = state
    return SIGMA * (y - x), x * (rho - z) - y, x * y - beta * z


def euler(f, state, h, steps=12):
    path = np.zeros((steps, 3))
    for i in range(steps):
        for j, slope in enumerate(f(state)):
            path[i, j] = state[j] + h * slope
        state = path[i, 0], path[i][1], path[i, -1]
    return path, state, path[-1]


def smoothed(u, unused, shift):
    total = carry = 0.0
    for i in range(1, len(u) - 1):
        u[i] += sum(w * u[i + j - 1] for j, w in enumerate(WEIGHTS)) * shift + 1001
    for x in u:
        y = max(0, x, shift) - carry
        t = total + y
        carry, total = (t - total) - y, t
    u[0] = shift
    return total, u, total > 1000


def functions(x, n):
    k = 0
    while abs(x) > 1e-2 and 0 <= k < n:
        x = -math.sqrt(x**2 + float(k)) * math.exp(-k) + (-1) ** k * math.sin(x * math.pi) / 3
        k += 1 + k % 2
    return x, k, int(min(7.5, x)), 2**-k, math.log(k + 1)


def rk4(f, t, y, end, n):
    h = (end - t) / n
    for _ in range(n):
        k1 = f(t, y)
        k2 = f(t + h / 2, y + h / 2 * k1)
        k3 = f(t + 0.5 * h, y=y + 0.5 * h * k2)
        k4 = f(t + h, y + h * k3)
        y += h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        t += h
    return y


def damped(rate):
    return lambda t, y: -rate * y + math.cos(t)


class Spring:
    def __init__(self, k):
        self.k = k

    def force(self, t, y):
        return -self.k * y**3


def product(a, b, c):
    n, m = a.shape
    for i in range(n):
        for j in range(b.shape[1]):
            for k in reversed(range(m)):
                c[i, j] += a[i, k] * b[k][j]


def jacobi(u, order, limit=None):
    old, new, ones = u.copy(), np.zeros_like(u), np.ones(u.size)
    counts = np.zeros(len(u), dtype=int)
    while True:
        change = 0
        for i, one in zip(order, ones):  # noqa: B905
            new[i] = 0.25 * (old[i - 1] + old[(i + 1) % u.shape[0]]) + one
            counts[i] += new[i] > old[i]
            change = max(change, abs(new[i] - old[i]))
        old, new = new, old
        if not change or counts[0] >= (5 if limit is None else limit):
            return old, counts, order[0] + 1, change
        counts[0] += 1


def operators(a, b):
    first = a + b, a - b, a * b, -a, abs(b), +a, a < b, a != b, a or b, not a, min(a, b), bool(b)
    return first, (a / b, a // b, a % b, a**2) if b else (a, a, a, a), math.isnan(a), np.abs(a)


def integers(a, b):
    return (
        a & b,
        a | b,
        a ^ b,
        a >> 3,
        a << b % 9,
        ~a,
        a ** (b % 4),
        round(a / 4),
        math.floor(b / 3),
    )


RANDOM = np.random.default_rng(0)
QUICK = [
    (harmonic, 300),
    (euler, lorenz, (1.1, 0.0, 2), 0.01),
    (smoothed, RANDOM.random(8), RANDOM.random(3), 0.3),
    (functions, 0.7, 7),
]
MORE = [
    (harmonic, 0),
    (euler, lorenz, tuple(RANDOM.random(3)), np.float32(0.01)),
    (lorenz, RANDOM.random(3)),
    (rk4, damped(0.7), 0, Fraction(1, 3), 2.0, 9),
    (rk4, Spring(1.3).force, 0.0, 1, math.e, 9),
    (product, RANDOM.random((2, 3)), RANDOM.random((4, 3)).T, np.zeros((2, 4), np.float32)),
    (jacobi, RANDOM.random(5), np.array([4, 2, 0, 1, 3])),
]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: case[0].__name__)
def test_same_as_uncompiled(case):
    check(*case)


@pytest.mark.usefixtures("only_if_exhaustive")
@pytest.mark.parametrize("case", QUICK + MORE, ids=lambda case: case[0].__name__)
def test_same_in_every_mode(case):
    check(*case, settings=SETTINGS + MORE_SETTINGS)


@pytest.mark.usefixtures("only_if_exhaustive")
def test_operators_on_every_kind():
    values = [0, -7, 1001, np.int64(3), 0.0, -0.0, 0.1, -1e30, math.inf, math.nan, np.float32(0.3)]
    settings = [*SETTINGS, partial(Arithmetic, "e4m3fnuz"), partial(Arithmetic, "binary8p3se")]
    for a in values:
        for b in values:
            check(operators, a, b, settings=settings)
    for a, b in (2**60 + 1, 0.3), (0.3, -(2**60) - 1), (True, 2), (True, True), (True, 0.5):
        check(operators, b, a) if abs(a) > 2 else check(operators, a, b)
    for a in -9, 0, 14, np.int64(5):
        for b in -4, 0, 7:
            check(integers, a, b, settings=SETTINGS[:2])


@pytest.mark.usefixtures("only_if_exhaustive")
def test_events_are_counted():
    counts = []
    for compile in True, False:
        with mpemu.count_events() as events:
            emulate(euler, "e5m2", compile=compile)(lorenz, (1e-7, 900.0, 2), 0.5)
        counts.append(events)
    assert counts[0] == counts[1] and counts[0].overflow and counts[0].underflow


def test_harmonic_sum_stalls():
    assert emulate(harmonic, "bf16", compile=True)(1000) == 5.0625


def test_globals_and_callees_are_read_at_each_call(monkeypatch):
    run = emulate(euler, "fp32", compile=True)
    before = run(lorenz, (1.1, 0.0, 2), 0.01)[1]
    monkeypatch.setitem(globals(), "SIGMA", 3.0)
    after = run(lorenz, (1.1, 0.0, 2), 0.01)[1]
    assert before != after == emulate(euler, "fp32")(lorenz, (1.1, 0.0, 2), 0.01)[1]


def risky(x, i, n):
    x[0] = 1.5
    while n < 0:
        pass
    return x[i], n * n, 1 / n


def test_errors_at_run_time():
    run, x = emulate(risky, "bf16", compile=True), np.zeros(3)
    line = risky.__code__.co_firstlineno + 4
    for error, text, i, n in (
        (IndexError, "index 3 is out of bounds", 3, 1),
        (IndexError, "index -4 is out of bounds", -4, 1),
        (IndexError, "must be an integer", 1.0, 1),
        (OverflowError, "64 bits", 0, 2**32),
        (ZeroDivisionError, "division by zero", 0, 0),
    ):
        with pytest.raises(error, match=text) as caught:
            run(x, i, n)
        last = traceback.extract_tb(caught.tb)[-1]
        assert (last.filename, last.lineno) == (__file__, line)
    assert x[0] == 1.5
    with pytest.raises(OverflowError, match="64 bits"):
        run(x, 0, 2**63)
    timer = threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))
    old = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        run(x, 0, -1)
    signal.signal(signal.SIGINT, old)


def with_list(x):
    return [x, x]


def with_callee(x):
    return np.linalg.norm(x)


def with_slice(x):
    return x[1:]


def with_whole_arrays(x):
    return x + x


def with_recursion(x):
    return with_recursion(x)


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (with_list, "a list"),
        (with_callee, "the call of np.linalg.norm"),
        (with_slice, "a slice"),
        (with_whole_arrays, "whole arrays"),
        (with_recursion, "the recursive call"),
    ],
)
def test_what_cannot_be_compiled_is_named(function, text):
    with pytest.raises(UnsupportedError, match=text) as caught:
        emulate(function, "bf16", compile=True)(np.ones(2))
    assert f"{__file__}, line {function.__code__.co_firstlineno + 1}:" in str(caught.value)


def test_formats_and_arguments_that_cannot_be_compiled():
    with pytest.raises(UnsupportedError, match="the format fp128"):
        emulate(harmonic, "fp128", compile=True)
    with pytest.raises(UnsupportedError, match="bit flips"):
        emulate(harmonic, Arithmetic("bf16", flip=0.1), compile=True)
    with pytest.raises(UnsupportedError, match="type list"):
        emulate(harmonic, "bf16", compile=True)([1.0])
    with pytest.raises(UnsupportedError, match="of your own"):
        emulate(np.sum, "bf16", compile=True)


def test_rounding_by_pattern_is_right_wherever_it_decides():
    @numba.njit
    def both(words, limits, high, low, bits):
        rule = load_rule(words, limits, False)
        return by_pattern(rule, high, low, bits), at_random(rule, high, low, bits)

    rule, decided = Arithmetic("fp32", "stochastic")._engine.rule_arguments(False), 0
    rests = [0, 1, 2, 2**28, 2**29 - 2, 2**29 - 1]
    for rest, offset, tail in itertools.product(rests, range(-3, 4), (0, 2**33 - 1)):
        bits = (rest + offset) % 2**29 << 33 | tail
        for sign, low in itertools.product((1, -1), (-(2**-54), 0.0, 2**-54)):
            quick, right = both(*rule, sign * (1 + rest * 2.0**-52), low, bits)
            assert quick == right or math.isnan(quick)
            decided += quick == right
    assert decided == len(rests) * 4 * 2 * 6
