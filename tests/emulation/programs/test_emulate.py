"""`emulate` and `native`, against NumPy's float32 and float16 and against `Fraction`."""

import datetime
import functools
import importlib
import io
import json
import linecache
import math
import sys
import threading
import time
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse

import mpemu
from mpemu import emulate

pytestmark = pytest.mark.filterwarnings("error")
WIDE = mpemu.Format(200)
GRID = np.array([0.1, 0.2, 0.3])
QUANTILES = {0.95: 1.96}


def exact(x):
    return Fraction(*x.as_integer_ratio())


def near(x, value):
    return abs(exact(x) / Fraction(value) - 1) < 1e-55


def harmonic(n):
    total = 0.0
    for k in range(1, n + 1):
        total += 1 / k
    return total


def test_the_harmonic_sum_stalls_in_bf16():
    total = emulate(harmonic, "bf16")(1000)
    assert (float(total), total.format.name) == (5.0625, "bf16")
    assert type(harmonic(3)) is float


def steps(x, number=float, sqrt=math.sqrt):
    for k in range(1, 30):
        x = sqrt(x * x + number(0.1) / k) - number(k) / 7 + number(1e-3) * x
    return x


@pytest.mark.parametrize(("name", "dtype"), [("fp32", np.float32), ("fp16", np.float16)])
def test_scalar_steps_have_the_bits_of_numpy(name, dtype):
    for x in np.random.default_rng(0).normal(size=5):
        assert float(emulate(steps, name)(x)) == steps(dtype(x), dtype, np.sqrt)


def test_constants_are_exact_and_integers_stay_integers():
    def constants(x, third=1 / 3):
        return 0.1, third, x, np.pi, math.e, 7 // 2, 2**70, 3 / 100_000, eval("1 / 7")

    tenth, third, x, pi, e, *integers, small, seventh = emulate(constants, WIDE)(0.1)
    assert near(tenth, "1/10") and near(third, "1/3") and near(seventh, "1/7")
    assert exact(x) == Fraction(0.1) and integers == [3, 2**70]
    with mpmath.workdps(70):
        assert near(pi, str(+mpmath.pi)) and near(e, str(+mpmath.e))
    assert float(emulate(constants, "fp16")(0.1)[-2]) == np.float16(3e-5) and near(small, "3e-5")


def test_limits_are_those_of_the_format():
    def limits():
        return np.finfo(float).eps, np.finfo(np.float32).min, sys.float_info.min, sys.float_info.dig

    half = np.finfo(np.float16)
    assert emulate(limits, "fp16")() == (half.eps, half.min, half.tiny, half.precision)


def relax(A, B, out):
    B[1:-1] = 0.3 * (A[:-2] + A[2:])
    A += B
    np.multiply(A, 0.7, out=out)


@pytest.mark.parametrize(
    "make", [np.array, mpemu.Arithmetic("fp16").array, mpemu.Arithmetic("fp64").array]
)
def test_the_caller_sees_updates_in_place(make):
    data = np.random.default_rng(0).random((3, 5))
    given, expected = list(map(make, data)), list(data.astype(np.float16))
    emulate(relax, "fp16")(*given)
    relax(*expected)
    assert np.array_equal(list(map(np.asarray, given)), expected)


def test_views_overlap_and_what_is_only_read_is_left_alone():
    def shift(whole, tail, read):
        tail[0] = read[0] + GRID[1]
        return whole[0, 1]

    table, read = np.full((2, 2), 0.1), np.array([0.1])
    result = emulate(shift, "fp16")(table[:1], table[0, 1:], read)
    assert float(result) == table[0, 1] == np.float16(0.1) + np.float16(0.2)
    assert (read[0], GRID[1], table[1, 0]) == (0.1, 0.2, 0.1)


class Decay:
    def __init__(self, n):
        self.u = np.ones(n) / 3

    def step(self):
        self.u *= 0.9
        return self.u[0]

    @property
    def half_life(self):
        return math.log(2) / len(self.u)


def test_methods_and_classes():
    plain = Decay(2)
    u = plain.u
    assert float(emulate(plain.step, "fp16")()) == np.float16(1 / 3) * np.float16(0.9) == u[1]
    assert plain.u is u
    wide = emulate(Decay, WIDE)(2)
    assert isinstance(wide, Decay) and near(wide.step(), "3/10") and wide.half_life.format == WIDE


def test_generators_and_closures_that_are_returned():
    def thirds(state):
        while True:
            state /= 3
            state[0] += yield state[0]

    state = np.ones(1)
    generator = emulate(thirds, "fp16")(state)
    assert float(next(generator)) == state[0] == np.float16(1 / 3)
    state[0] = 8
    assert float(generator.send(1)) == state[0] != 8
    assert near(emulate(lambda a: lambda b: a / b, WIDE)(1)(3), "1/3")


def test_a_cache_is_not_shared_with_the_plain_function():
    third = functools.lru_cache(lambda k: k / 3)
    assert third(1) == 1 / 3 and near(emulate(third, WIDE)(1), "1/3") and type(third(1)) is float


def test_a_float_finds_its_key_rounded_or_not():
    def lookup(level):
        own = {0.95: 2}
        return QUANTILES[0.95], own[level], 0.95 in QUANTILES, own.get(level)

    assert emulate(lookup, "bf16")(0.95) == (1.96, 2, True, 2)
    assert emulate(lookup, WIDE)(0.95)[1:] == (2, True, 2)


def test_native_blocks_compute_with_floats():
    def bookkeeping(end):
        step, third, times = 0.01, 1 / 3, np.zeros(2)
        with mpemu.native():
            times[0] = 1
            seen = [int(end / step), harmonic(3), third * 3, np.linspace(0, 1, 4).tolist()]
            yield repr(seen)
        yield times[0] / 3

    def run():
        generator = bookkeeping(1.0)
        return next(generator), 1 / 3, next(generator)

    seen, outside, after = emulate(run, "bf16")()
    assert seen == repr([100, harmonic(3), 0.333984375 * 3, [0.0, 1 / 3, 2 / 3, 1.0]])
    assert float(outside) == float(after) == 0.333984375
    with mpemu.native():
        assert float(emulate(harmonic, "bf16")(1000)) == 5.0625


def propagate(A):
    for _ in range(2):
        E = scipy.linalg.expm(A / 3)
    return E


def test_other_code_is_named_once_with_its_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = emulate(propagate, "fp16")(np.eye(2))
    (warning,), line = caught, propagate.__code__.co_firstlineno + 2
    assert (warning.filename, warning.lineno) == (__file__, line)
    assert "scipy.linalg.expm" in str(warning.message) and f"line {line}" in str(warning.message)
    assert float(result[0, 0]) == np.float16(math.exp(np.float16(1 / 3)))
    with pytest.raises(mpemu.UnsupportedError, match=rf"expm.*line {line}"):
        emulate(propagate, "fp16", strict=True)(np.eye(2))


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda: scipy.integrate.quad(lambda x: x / 3, 0, 1), "quad"),
        (lambda: scipy.sparse.eye(3) @ GRID, "matmul"),
        (lambda: pd.Series(GRID).mean(), "mean"),
        (lambda: pd.Series([1, 2]) / 3, "truediv"),
        (lambda: np.kaiser(4, 2), "kaiser"),
        (lambda: np.poly1d([1, 2])(0.5), "poly1d"),
    ],
)
def test_no_float64_goes_unreported(function, name):
    with pytest.warns(RuntimeWarning, match=name):
        emulate(function, "fp32")()


def test_a_callback_is_emulated_and_its_caller_gets_floats():
    seen = []
    with pytest.warns(RuntimeWarning):
        emulate(lambda: scipy.integrate.quad(lambda x: seen.append(1 / 3) or x, 0, 1), "bf16")()
    assert float(seen[0]) == 0.333984375


def test_printing_and_saving_work_as_with_floats(capsys):
    def report(x, convert):
        y, text = convert(x), io.StringIO()
        began = time.time()
        print(y, [y], {"y": y}, f"{y:.3e} {y!r:>22}", "%.4f" % y, "{}".format(y), np.full(2, y))  # noqa: UP031, UP032
        np.savetxt(text, [y])
        table = pd.DataFrame({"y": np.full(2, y)})
        table.loc[0, "y"] = y
        print(text.getvalue(), json.dumps({"y": y}), table.to_csv(), time.time() - began < 60)

    report(0.1, lambda x: float(np.float16(x)))
    expected = capsys.readouterr().out
    emulate(report, "fp16")(0.1, float)
    assert capsys.readouterr().out == expected


def test_tracebacks_point_at_the_users_line():
    def failing(x):
        y = x + 1
        return y[5]

    with pytest.raises(IndexError) as caught:
        emulate(failing, "fp32")(GRID)
    frames = [f for f in traceback.extract_tb(caught.tb) if f.name == "failing"]
    assert [(f.filename, f.line) for f in frames] == [(__file__, "return y[5]")]


def test_code_without_source_is_named(monkeypatch):
    text, names = "def third(x):\n    return x / 3 + 1 / 3\n", {"__name__": "__main__"}
    exec(compile(text, "<cell>", "exec"), names)
    with pytest.raises(mpemu.UnsupportedError, match="source of third"):
        emulate(names["third"], WIDE)
    with pytest.warns(RuntimeWarning, match="third has no source"):
        emulate(lambda: names["third"](1.0), WIDE)()
    # A notebook leaves the text of its cells here.
    monkeypatch.setitem(linecache.cache, "<cell>", (len(text), None, text.splitlines(True), ""))
    assert near(emulate(names["third"], WIDE)(1), "2/3")


def test_modules_are_emulated_unless_installed_or_edited(tmp_path, monkeypatch):
    for folder, name in ((tmp_path, "own_thirds"), (tmp_path / "site-packages", "their_thirds")):
        folder.mkdir(exist_ok=True)
        text = "def third(x):\n    return x / 3\ndef half(x):\n    return x / 2\n"
        (folder / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(folder)
    own, theirs = map(importlib.import_module, ("own_thirds", "their_thirds"))
    (tmp_path / "own_thirds.py").write_text(text.replace("/ 2", "* 2"))
    assert near(emulate(lambda: own.third(1), WIDE)(), "1/3")
    with pytest.raises(mpemu.UnsupportedError, match="has changed"):
        emulate(own.half, WIDE)
    with pytest.warns(RuntimeWarning, match="their_thirds.third"):
        emulate(lambda: theirs.third(1.0), WIDE)()
    assert near(emulate(lambda: theirs.third(1.0), WIDE, include=["their_thirds"])(), "1/3")


def test_lambdas_on_one_line_are_told_apart():
    pair = lambda a, b: a / b + b, lambda a, b: b / a + a
    assert [float(emulate(f, "fp32")(1, 2)) for f in pair] == [2.5, 3]


def test_threads_do_not_disturb_each_other():
    barrier = threading.Barrier(3)

    def meeting(n):
        total = 0
        for _ in range(5):
            barrier.wait(60)
            total += harmonic(n) * GRID[0]
        return total

    versions = [meeting, emulate(meeting, "bf16"), emulate(meeting, "fp32")]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda f: float(f(300)), versions))
    barrier = threading.Barrier(1)
    assert together == [float(f(300)) for f in versions] and len(set(together)) == 3


def test_a_seed_fixes_the_bits_and_a_variable_has_one_value():
    def run(x):
        return harmonic(50), [x - x for _ in range(20)]

    first, second = (emulate(run, mpemu.Arithmetic("bf16:stochastic", seed=1))(0.1) for _ in "12")
    assert first == second and not any(first[1])


def test_bad_arguments():
    with pytest.raises(mpemu.UnsupportedError, match="needs a function"):
        emulate("1 / 3", "bf16")
    with pytest.raises(mpemu.InputError, match="bf17x"):
        emulate(harmonic, "bf17x")
    with pytest.raises(mpemu.InputError, match="include"):
        emulate(harmonic, "bf16", include=[3])


def test_other_code_is_given_floats_in_keys_and_iterators():
    def report(x):
        table = pd.DataFrame(zip(x, x * 2, strict=True))
        return json.dumps({0.5: x[0]}), table, datetime.timedelta(days=1) * (1 / 4)

    text, table, duration = emulate(report, "bf16")(np.array([0.25, 1]))
    assert (text, duration) == ('{"0.5": 0.25}', datetime.timedelta(hours=6))
    assert list(table.dtypes) == [float, float]


@pytest.mark.parametrize(
    "compute",
    [
        lambda table: table.n.mean(),
        lambda table: table.groupby("n").mean().x[1],
        lambda table: table.x.rolling(2).mean()[1],
        lambda table: table.corr().x["n"],
        lambda table: np.sqrt(table.x).shift()[1],
        lambda table: np.sqrt(table.n).shift()[1],
        lambda table: (table.n * 0.5).shift()[1],
        lambda table: scipy.linalg.hilbert(3)[1, 1],
    ],
)
def test_floats_that_other_code_computes_from_tables_or_integers_are_reported(compute):
    table = pd.DataFrame({"n": [2, 1, 1], "x": GRID})
    with pytest.warns(RuntimeWarning, match="runs in float64") as caught:
        assert float(emulate(compute, WIDE)(table)) == compute(table)
    assert len(caught) == 1


def test_a_ufunc_takes_its_output_by_position():
    def thirds(x):
        np.divide(x, 3, x)
        np.negative(x, x)
        return x

    assert near(emulate(thirds, WIDE)(np.ones(2))[1], Fraction(-1, 3))


def test_nditer_reads_and_writes_in_the_format():
    def divided(x):
        with np.nditer(x, ["multi_index"], op_flags=["readwrite"]) as elements:
            for element in elements:
                element[...] = element / (3 + sum(elements.multi_index))
        return x

    assert near(emulate(divided, WIDE)(np.ones((2, 3)))[1, 2], Fraction(1, 6))


def test_a_diagonal_follows_its_matrix():
    def doubled(a):
        diagonal = np.diag(a)
        a *= 2
        return np.diag(diagonal), np.diag([[1, 2], [3, 4]], k=1)

    matrix, integers = emulate(doubled, "bf16")(np.ones((2, 2)))
    assert (matrix.tolist(), integers.tolist()) == ([[2, 0], [0, 2]], [2])
