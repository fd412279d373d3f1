"""The gain from a second thread."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mpemu
from benchmarks.measure import Row, agree, seconds


def _on(count: int, work: Callable[[], mpemu.Array]) -> mpemu.Array:
    before = mpemu.get_num_threads()
    mpemu.set_num_threads(count)
    try:
        return work()
    finally:
        mpemu.set_num_threads(before)


def threads() -> Iterator[Row]:
    x = np.random.default_rng(0).standard_normal(10**6)
    square = mpemu.Arithmetic("bf16").array(x[: 512**2].reshape(512, 512))
    wide = mpemu.Arithmetic("fp128").array(x[: 10**5])
    works = {
        "Round 10^6 values to bf16, stochastic": lambda: mpemu.Arithmetic(
            "bf16:stochastic", seed=0
        ).array(x),
        "Divide 10^5 fp128 values": lambda: wide / 3,
        "512x512 bf16 matmul": lambda: square @ square,
    }
    for name, work in works.items():
        agree(name, _on(2, work), _on(1, work))
        two, one = seconds(partial(_on, 2, work), partial(_on, 1, work))
        yield Row(f"{name}, two threads", "one thread", 1e3 * two, 1e3 * one, "ms")


BENCHMARKS = (threads,)
