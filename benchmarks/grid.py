"""The time of each operation in each kind of format and mode, beside NumPy's in float64."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import mpemu
from benchmarks.measure import digits, line, seconds

# For each format, the length of a vector and the order of a matrix.
FORMATS = {
    "e4m3": (10**5, 128),
    "fp16": (10**5, 128),
    "fp32": (10**5, 128),
    "t30e11": (10**5, 128),
    "fp64": (10**5, 128),
    "fp128": (10**4, 32),
    "t256e20": (500, 16),
}
# One mode of each kind: the other directed, nearest and stochastic modes run the same way.
MODES = ("nearest", "zero", "stochastic")
COLUMNS = ("round", "`+`", "`*`", "`/`", "`sqrt`", "`exp`", "`sum`", "`@`", "LU")


def _cells(
    convert: Callable[[np.ndarray], Any], factor: Callable[[Any], Any] | None, size: int, order: int
) -> list[str]:
    rng = np.random.default_rng(0)
    x = rng.standard_normal(size)
    a, b, square = map(convert, (x, rng.uniform(0.5, 2, size), rng.standard_normal((order, order))))
    # The diagonal keeps this far from singular, so that no pivot rounds to zero.
    regular = square + 2 * order**0.5 * np.eye(order)
    works = [(size, partial(convert, x))]
    works += [(size, partial(f, a, b)) for f in (np.add, np.multiply, np.divide)]
    works += [
        (size, partial(f, operand)) for f, operand in ((np.sqrt, b), (np.exp, a), (np.sum, a))
    ]
    works += [(order**3, partial(np.matmul, square, square))]
    works += [(order**3 // 3, partial(factor, regular))] if factor else []
    times = seconds(*(work for _, work in works), rounds=3)
    cells = [digits(1e9 * time / count, 2) for time, (count, _) in zip(times, works, strict=True)]
    return cells + [""] * (len(COLUMNS) - len(cells))


def table() -> Iterator[str]:
    """Yield the lines of a table of nanoseconds for an element, or for a multiply-add."""
    yield line("Arithmetic", *COLUMNS)
    yield line(*["---"] * (len(COLUMNS) + 1))
    yield line("NumPy's float64", *_cells(np.copy, None, *FORMATS["fp64"]))
    for name, sizes in FORMATS.items():
        for mode in MODES:
            arithmetic = mpemu.Arithmetic(name, mode, seed=0)
            yield line(arithmetic.name, *_cells(arithmetic.array, mpemu.linalg.lu_factor, *sizes))
