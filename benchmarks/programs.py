"""A program under `emulate`, beside the same steps written for emulated arrays or for floats."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mpemu
from benchmarks.measure import Row, agree, nanoseconds

SIZE, STEPS = 100_000, 5


def _diffused(start: np.ndarray) -> np.ndarray:
    u, new = np.array(start), np.zeros(len(start))
    for _ in range(STEPS):
        new[1:-1] = u[1:-1] + 0.1 * (u[:-2] - 2 * u[1:-1] + u[2:])
        u, new = new, u
    return u


def _diffused_by_hand(arithmetic: mpemu.Arithmetic, start: np.ndarray) -> mpemu.Array:
    u, new, rate = arithmetic.array(start), arithmetic.zeros(len(start)), arithmetic.array("0.1")
    for _ in range(STEPS):
        new[1:-1] = u[1:-1] + rate * (u[:-2] - 2 * u[1:-1] + u[2:])
        u, new = new, u
    return u


def _rational(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x * x + 1) / (x + 3) - x / 2


def unchanged_programs() -> Iterator[Row]:
    bf16, x = mpemu.Arithmetic("bf16"), np.random.default_rng(0).random(SIZE)
    for work, program, by_hand in (
        (f"{STEPS} steps of a stencil", _diffused, partial(_diffused_by_hand, bf16)),
        ("a formula of 7 operations", _rational, lambda x: _rational(bf16.array(x))),
    ):
        pair = partial(mpemu.emulate(program, bf16), x), partial(by_hand, x)
        agree(work, *(run() for run in pair))
        ours, theirs = nanoseconds(SIZE, *pair)
        work = f"emulate, {work} on {SIZE:,} bf16 numbers, an element"
        yield Row(work, "by hand", ours, theirs, "ns", at_most=1.2)


def _lorenz(x: float, y: float, z: float, h: float, steps: int) -> tuple[float, float, float]:
    for _ in range(steps):
        x, y, z = x + h * 10.0 * (y - x), y + h * (x * (28.0 - z) - y), z + h * (x * y - 2.5 * z)
    return x, y, z


def compiled_loop() -> Iterator[Row]:
    start = 1.0, 1.0, 1.0, 0.001
    for name in ("fp32", "fp32:stochastic"):
        compiled, uncompiled = (
            mpemu.emulate(_lorenz, mpemu.Arithmetic(name, seed=0), compile=switch)
            for switch in (True, False)
        )
        agree(name, compiled(*start, 100), uncompiled(*start, 100))
        ours, theirs = nanoseconds(SIZE, *(partial(f, *start, SIZE) for f in (compiled, _lorenz)))
        work = f"emulate with compile=True, an Euler step of Lorenz's system in {name}"
        yield Row(work, "Python floats", ours, theirs, "ns", at_least=1)


BENCHMARKS = (unchanged_programs, compiled_loop)
