"""Formats beyond fp64: the functions of fp128, and a product at t = 256."""

import operator
from collections.abc import Iterator
from functools import partial

import gmpy2
import numpy as np
from numpy_quaddtype import QuadPrecDType

import mpemu
from benchmarks.measure import Row, agree, nanoseconds

_FUNCTIONS = "exp exp2 expm1 log log2 log10 log1p power cbrt hypot sin cos tan arcsin arccos arctan"
_FUNCTIONS += " arctan2 sinh cosh tanh arcsinh arccosh arctanh"


def functions() -> Iterator[Row]:
    """Three of the functions by name, and the slowest of them all."""
    x = np.random.default_rng(0).uniform(0.05, 0.95, (2, 4000))
    rows = {}
    for name in _FUNCTIONS.split():
        f = getattr(np, name)
        values = (x + (name == "arccosh"))[: f.nin]
        ours = partial(f, *mpemu.Arithmetic("fp128").array(values))
        theirs = partial(f, *values.astype(QuadPrecDType()))
        agree(name, ours(), theirs().astype(np.float64), 1e-15)
        rows[name] = nanoseconds(x.shape[1], ours, theirs)
    slowest = max(rows, key=lambda name: operator.truediv(*rows[name]))
    shown = {f"`{name}`": name for name in ("tanh", "arctan", "cosh")}
    for label, name in (shown | {f"`{slowest}`, the slowest of {len(rows)}": slowest}).items():
        yield Row(f"fp128 {label}", "numpy-quaddtype", *rows[name], "ns", at_most=2)


def wide_product() -> Iterator[Row]:
    x = np.random.default_rng(0).standard_normal((2, 32, 32))
    a, b = mpemu.Arithmetic("t256").array(x) / 3
    with gmpy2.context(precision=256):
        p, q = np.frompyfunc(gmpy2.mpfr, 1, 1)(x) / 3
        ratios = [[value.as_integer_ratio() for value in c.ravel()] for c in (a @ b, p @ q)]
        agree("a product at t = 256", ratios[0] == ratios[1], True)
        ours, theirs = nanoseconds(32**3, lambda: a @ b, lambda: p @ q)
    work = "32x32 product at t = 256, a multiply-add"
    yield Row(work, "an array of gmpy2 numbers", ours, theirs, "ns", at_most=3)


BENCHMARKS = (functions, wide_product)
