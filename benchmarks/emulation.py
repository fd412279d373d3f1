"""Rounding, arithmetic and linear algebra."""

from collections.abc import Callable, Iterator
from typing import Any

import gmpy2
import ml_dtypes
import numpy as np
import pychop
from apytypes import APyFloat, APyFloatArray
from numpy_quaddtype import QuadPrecDType

import mpemu
from benchmarks.measure import Row, agree, nanoseconds, seconds

SIZE = 10**6


def _normal(*shape: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape)


def _pychop() -> Any:
    return pychop.Chop(exp_bits=5, sig_bits=10, chunk_size=100_000)


def _apy(x: Any) -> Any:
    return APyFloatArray.from_float(np.asarray(x), exp_bits=5, man_bits=10)


def _agree_with_general(name: str, work: Callable[[mpemu.Arithmetic], mpemu.Array]) -> None:
    """Check a fast path by the general rounder, for the modes in which no peer gives its bits."""
    with mpemu.count_events():
        general = work(mpemu.Arithmetic(name, seed=0))
    agree(name, work(mpemu.Arithmetic(name, seed=0)), general)


def rounding() -> Iterator[Row]:
    x, chopper = _normal(SIZE), _pychop()
    agree("rounding to fp16", mpemu.chop(x, "fp16"), x.astype(np.float16))
    agree("rounding to fp16", mpemu.chop(x, "fp16"), _apy(x).to_numpy())
    # ml_dtypes goes through float32, so it rounds only once if the input is float32.
    single = x.astype(np.float32)
    agree("rounding to bf16", mpemu.chop(single, "bf16"), single.astype(ml_dtypes.bfloat16))
    agree("rounding to e4m3", mpemu.chop(single, "e4m3"), single.astype(ml_dtypes.float8_e4m3fn))
    cases = [(name, 1.5) for name in ("fp16", "bf16", "e4m3")]
    cases += [("fp16:up", 1.8), ("bf16:zero", 1.8), ("bf16:stochastic", 5), ("e4m3:stochastic", 5)]
    for name, target in cases:
        arithmetic = mpemu.Arithmetic(name, seed=0)
        _agree_with_general(name, lambda a: a.array(x))
        ours, copy = nanoseconds(SIZE, lambda a=arithmetic: mpemu.chop(x, a), x.copy)
        yield Row(f"Round 10^6 values to {name}", "`x.copy()`", ours, copy, "ns", at_most=target)
    ours, cast, theirs = nanoseconds(
        SIZE, lambda: mpemu.chop(x, "fp16"), lambda: x.astype(np.float16), lambda: chopper(x)
    )
    yield Row("Round 10^6 values to fp16", "NumPy's float16 cast", ours, cast, "ns")
    yield Row("Round 10^6 values to fp16", "pychop", ours, theirs, "ns")
    ours, cast = nanoseconds(
        SIZE, lambda: mpemu.chop(single, "bf16"), lambda: single.astype(ml_dtypes.bfloat16)
    )
    yield Row("Round 10^6 float32 values to bf16", "ml_dtypes' cast", ours, cast, "ns", at_most=1)


def stochastic() -> Iterator[Row]:
    x, arithmetic = _normal(SIZE), mpemu.Arithmetic("fp16:stochastic", seed=0)
    chopper = pychop.Chop(5, 10, rmode=5, chunk_size=100_000)
    agree("stochastic rounding", mpemu.chop(x, arithmetic), chopper(x), 2 * arithmetic.u)
    ours, theirs = nanoseconds(SIZE, lambda: mpemu.chop(x, arithmetic), lambda: chopper(x))
    yield Row("Round 10^6 values to fp16:stochastic", "pychop", ours, theirs, "ns", at_least=50)


def blocks() -> Iterator[Row]:
    x = _normal(SIZE)
    agree("mxfp8", mpemu.quantize_mx(x), x, 2**-4)
    ours, copy = nanoseconds(SIZE, lambda: mpemu.quantize_mx(x), x.copy)
    yield Row("`quantize_mx` of 10^6 values", "`x.copy()`", ours, copy, "ns", at_most=10)


def arithmetic() -> Iterator[Row]:
    fp16 = mpemu.Arithmetic("fp16")
    a, b = fp16.array(_normal(SIZE)), fp16.array(_normal(SIZE, seed=1))
    pairs = [(a, b), (np.asarray(a), np.asarray(b)), (_apy(a), _apy(b))]
    for name, operate in (("Add", lambda x, y: x + y), ("Multiply", lambda x, y: x * y)):
        agree(name, operate(a, b), operate(*pairs[2]).to_numpy())
        ours, plain, theirs = nanoseconds(SIZE, *(lambda p=p, f=operate: f(*p) for p in pairs))
        yield Row(f"{name} 10^6 fp16 values", "float64 NumPy", ours, plain, "ns", at_most=1.5)
        yield Row(f"{name} 10^6 fp16 values", "APyTypes", ours, theirs, "ns", at_least=12)


def modes() -> Iterator[Row]:
    x, y = _normal(SIZE), _normal(SIZE, seed=1)
    for name, target in (("bf16:zero", 2), ("bf16:stochastic", 4)):
        _agree_with_general(name, lambda arithmetic: arithmetic.array(x) + y)
        a, b = map(mpemu.Arithmetic(name, seed=0).array, (x, y))
        ours, plain = nanoseconds(SIZE, lambda a=a, b=b: a + b, lambda: x + y)
        yield Row(f"Add 10^6 {name} values", "float64 NumPy", ours, plain, "ns", at_most=target)


def matmul() -> Iterator[Row]:
    fp16, n = mpemu.Arithmetic("fp16"), 256
    a, b = fp16.array(_normal(n, n)), fp16.array(_normal(n, n, seed=1))
    left, right = _apy(a), _apy(b)
    agree("matmul", a @ b, (left @ right).to_numpy())
    ours, theirs = nanoseconds(n**3, lambda: a @ b, lambda: left @ right)
    yield Row("256x256 fp16 matmul, a multiply-add", "APyTypes", ours, theirs, "ns", at_least=25)


def _eliminate(a: np.ndarray, chop: Any) -> np.ndarray:
    a = a.copy()
    for k in range(len(a) - 1):
        pivot = k + np.argmax(np.abs(a[k:, k]))
        a[[k, pivot]] = a[[pivot, k]]
        a[k + 1 :, k] = chop(a[k + 1 :, k] / a[k, k])
        a[k + 1 :, k + 1 :] = chop(
            a[k + 1 :, k + 1 :] - chop(np.outer(a[k + 1 :, k], a[k, k + 1 :]))
        )
    return np.triu(a)


def lu() -> Iterator[Row]:
    a, chopper = mpemu.Arithmetic("fp16").array(_normal(500, 500)), _pychop()
    plain = np.asarray(a)
    # The bits are checked with NumPy's cast in that loop, since pychop misrounds a few values.
    by_numpy = _eliminate(plain, lambda x: x.astype(np.float16).astype(np.float64))
    agree("LU", mpemu.linalg.lu_factor(a).U, by_numpy)
    ours, theirs = seconds(lambda: mpemu.linalg.lu_factor(a), lambda: _eliminate(plain, chopper))
    yield Row(
        "LU of order 500 in fp16", "a pychop loop", 1e3 * ours, 1e3 * theirs, "ms", at_least=100
    )


def exp() -> Iterator[Row]:
    x = mpemu.Arithmetic("bf16").array(_normal(SIZE))
    plain = np.asarray(x)
    with gmpy2.context(precision=8):
        agree("exp", np.exp(x)[:5000], [float(gmpy2.exp(value)) for value in plain[:5000].tolist()])
    ours, theirs = nanoseconds(SIZE, lambda: np.exp(x), lambda: np.exp(plain))
    yield Row("`exp` of 10^6 bf16 values", "float64 `np.exp`", ours, theirs, "ns", at_most=3)


def quadruple() -> Iterator[Row]:
    x = _normal(SIZE // 10)
    v, w = mpemu.Arithmetic("fp128").array(x) / 3, x.astype(QuadPrecDType()) / 3
    if (v * v + v != [_exact(value) for value in w * w + w]).any():
        raise SystemExit("fp128: the results differ, so their times cannot be compared")
    ours, theirs = nanoseconds(x.size, lambda: v * v + v, lambda: w * w + w)
    yield Row("fp128 `v*v + v`", "numpy-quaddtype", ours, theirs, "ns", at_least=2)


def _exact(value: Any) -> Any:
    return gmpy2.mpq(*value.as_integer_ratio())


def scalar() -> Iterator[Row]:
    fp16, chopper = mpemu.Arithmetic("fp16"), _pychop()
    a, b = fp16.array(0.1), fp16.array(0.7)
    p, q = (APyFloat.from_float(float(x), exp_bits=5, man_bits=10) for x in (a, b))
    x, y = np.asarray(a).reshape(1), np.asarray(b).reshape(1)
    agree("a scalar sum", [float(a + b)] * 2, [float(p + q), chopper(x + y)[0]])
    ours, apy, theirs = nanoseconds(1, lambda: a + b, lambda: p + q, lambda: chopper(x + y))
    yield Row("One scalar fp16 addition", "pychop", ours, theirs, "ns", at_least=40)
    yield Row("One scalar fp16 addition", "APyTypes", ours, apy, "ns", at_most=10)
    halves = _normal(2, 10).astype(np.float16)
    for work, (g, h), target in (
        ("One scalar fp16 addition", halves[:, 0], 8),
        ("Add ten fp16 values", halves, 4),
    ):
        v, w = fp16.array(g), fp16.array(h)
        agree(work, v + w, g + h)
        ours, plain = nanoseconds(1, lambda v=v, w=w: v + w, lambda g=g, h=h: g + h)
        yield Row(work, "NumPy's float16", ours, plain, "ns", at_most=target)


BENCHMARKS = (rounding, stochastic, blocks, arithmetic, modes, matmul, lu, exp, quadruple, scalar)
