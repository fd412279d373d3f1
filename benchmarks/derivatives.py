"""Steps on a small network, with automatic derivatives and with differences."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, agree
from mpemu import Arithmetic
from mpemu.solvers import Residuals, minimize

T = np.linspace(-1, 1, 200)
Y = np.sin(4 * T) + np.random.default_rng(0).normal(0, 0.05, len(T))
START = np.random.default_rng(1).normal(size=60)


def _misfit(p: np.ndarray) -> np.ndarray:
    w, b, v = p.reshape(3, -1)
    return np.tanh(np.outer(T, w) + b) @ v - Y


def _step_time(problem: Residuals, method: str, steps: int) -> float:
    clock: list[float] = []
    minimize(
        problem,
        START,
        method=method,
        maxiter=steps,
        callback=lambda _: clock.append(time.process_time()),
    )
    return 1e3 * (clock[-1] - clock[0]) / (len(clock) - 1)


def network() -> Iterator[Row]:
    automatic, differences = (
        Residuals(_misfit, 60, derivatives=d) for d in ("automatic", "differences")
    )
    x = Arithmetic("fp64").array(START)
    agree("a network's gradient", automatic.gradient(x), np.asarray(differences.gradient(x)), 1e-7)
    for name, method in (("Gauss-Newton", "gauss-newton"), ("GN_30", "gn-k")):
        _step_time(automatic, method, 150)  # some kernels are first needed, and compiled, late
        ours, theirs = _step_time(automatic, method, 150), _step_time(differences, method, 3)
        work = f"{name} on a tanh network, 200 points and 60 weights, a step"
        yield Row(work, "differences", ours, theirs, "ms", at_least=20)


BENCHMARKS = (network,)
