"""Newton on the Mushroom data, the saving of GN_k, and how a fit grows with its rows."""

import csv
import os
import sys
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mpnewton.losses.loss import Loss
from mpnewton.optimizers.precision import PrecisionConfig
from mpnewton.optimizers.second_order.newton import Newton
from scipy.optimize import curve_fit

import mpemu
from benchmarks.measure import Row, agree, seconds
from mpemu.analysis import validate
from mpemu.solvers import Logistic, Precisions, Regression, minimize
from mpemu.solvers._methods.newton import largest

L2 = 1e-4


class PlainLogistic(Loss):
    """The same objective in plain NumPy, in whatever dtype it is handed."""

    def _f(self, w: Any, X: Any, y: Any) -> Any:
        return np.logaddexp(0, (1 - 2 * y) * (X @ w)).mean() + L2 / 2 * (w @ w)

    def _grad_f(self, w: Any, X: Any, y: Any) -> Any:
        return X.T @ (1 / (1 + np.exp(-(X @ w))) - y) / len(y) + L2 * w

    def _hess_f(self, w: Any, X: Any, y: Any) -> Any:
        e = np.exp(-np.abs(X @ w))
        return X.T @ ((e / (1 + e) ** 2)[:, None] * X) / len(y) + L2 * np.eye(len(w), dtype=w.dtype)


def _plain_newton(loss: PlainLogistic, iterations: int) -> np.ndarray:
    w = np.zeros(loss.d)
    for _ in range(iterations):
        g, H = loss.grad_f(w, np.longdouble), loss.hess_f(w)
        w = w + np.linalg.solve(H.astype(np.float32), -g.astype(np.float32))
    return w


def mushroom() -> Iterator[Row]:
    path = Path(os.environ.get("MPEMU_DATA", ""), "mushroom.csv")
    if not path.is_file():
        print("skipped: MPEMU_DATA names no folder with mushroom.csv", file=sys.stderr)
        return
    with path.open(newline="") as file:
        labels, *columns = np.array(list(csv.reader(file))[1:]).T
    X = np.column_stack([c == level for c in columns for level in np.unique(c)]).astype(float)
    y = (labels == "p").astype(float)
    problem, loss = Logistic(X, y, l2=L2), PlainLogistic(X, y)

    def ours() -> Any:
        return minimize(problem, precision=("fp128", "fp64", "fp32"))

    result = ours()
    agree("Newton on MUSH", result.x, _plain_newton(loss, result.nit), 1e-12)
    taken, plain = seconds(ours, lambda: _plain_newton(loss, result.nit))
    work = f"Newton on MUSH, (fp128, fp64, fp32), {result.nit} steps"
    yield Row(work, "NumPy with long double", taken, plain, "s", at_most=4)
    (checking,) = seconds(lambda: validate(Logistic(X, y, l2=L2), result))
    yield Row("`validate` of that run", "the run", checking, taken, "s")

    steps, low = 4, Precisions("fp64", "fp32", "fp16", hessian="fp16")
    peer = Newton(
        precision=PrecisionConfig(np.float64, np.float32, np.float16), max_iter=steps, tol=0
    )

    def ours_low() -> Any:
        return minimize(problem, precision=low, maxiter=steps)

    if ours_low().nit != steps or peer.optimize(loss, np.zeros(loss.d)).n_iter != steps:
        raise SystemExit("Newton on MUSH in fp16: a run ended early")
    taken, theirs = seconds(ours_low, lambda: peer.optimize(loss, np.zeros(loss.d)))
    work = "Newton on MUSH, (fp64, fp32, fp16), Hessian in fp16, a step"
    yield Row(work, "mpnewton", 1e3 * taken / steps, 1e3 * theirs / steps, "ms", at_least=10)


def curvature() -> Iterator[Row]:
    rng, rows, names = np.random.default_rng(0), 10**5, [f"b{i}" for i in range(10)]
    data = {f"x{i}": rng.uniform(-1, 1, rows) for i in range(10)} | {"y": rng.normal(size=rows)}
    inner = " + ".join(f"b{i}*x{i}" for i in range(10))
    problem = Regression(f"y = sin({inner})", data, parameters=names)
    x = mpemu.Arithmetic("fp64").array(rng.uniform(-1, 1, 10))
    r, count = problem.residuals(x), 3 * rows // 10

    def partial() -> Any:
        chosen = np.flatnonzero(largest(r, count))
        return problem.curvature(x, r[chosen], chosen)

    part, whole = seconds(partial, lambda: problem.curvature(x, r))
    work = "Choosing rows and forming S for GN_30, 10^5 x 10"
    yield Row(work, "Newton's S", 1e3 * part, 1e3 * whole, "ms", at_most=0.45)


def _decay(data: dict[str, np.ndarray]) -> Regression:
    return Regression("y = a*exp(-b*x) + c", data, parameters=["a", "b", "c"])


def small_fit() -> Iterator[Row]:
    x = np.linspace(0, 5, 50)
    y = 2 * np.exp(-0.7 * x) + 0.5 + np.random.default_rng(0).normal(0, 0.01, 50)
    problem = _decay({"x": x, "y": y})

    def by_scipy() -> np.ndarray:
        return curve_fit(lambda x, a, b, c: a * np.exp(-b * x) + c, x, y, [1, 1, 0])[0]

    agree("a small fit", minimize(problem, [1, 1, 0]).x, by_scipy(), 1e-6)
    ours, theirs = seconds(lambda: minimize(problem, [1, 1, 0]), by_scipy)
    yield Row("A fit of 50 rows in fp64", "`curve_fit`", 1e3 * ours, 1e3 * theirs, "ms", at_most=15)


def growth() -> Iterator[Row]:
    costs = []
    for rows in (10**6, 10**5):
        x = np.linspace(0, 5, rows)
        y = 2 * np.exp(-0.7 * x) + 0.5 + np.random.default_rng(0).normal(0, 0.01, rows)

        def fit(data: dict[str, np.ndarray] = {"x": x, "y": y}) -> Any:  # noqa: B006
            return minimize(_decay(data), [1, 1, 0], precision=("fp128", "fp64", "fp64"))

        (taken,) = seconds(fit)
        tracemalloc.start()
        result = fit()
        costs.append((1e9 * taken / result.nit / rows, tracemalloc.get_traced_memory()[1] / rows))
        tracemalloc.stop()
        agree("a large fit", result.x, [2, 0.7, 0.5], 1e-3)
    (checking,) = seconds(lambda: validate(_decay({"x": x, "y": y}), result))
    (time, memory), (small_time, small_memory) = costs
    work = "A fit of 10^6 rows, (fp128, fp64, fp64)"
    yield Row(f"{work}, a row and step", "10^5 rows", time, small_time, "ns", at_most=1.5)
    yield Row(f"{work}, peak memory a row", "10^5 rows", memory, small_memory, "B", at_most=1.5)
    yield Row("`validate` of the fit of 10^5 rows", "the fit", checking, taken, "s", at_most=3)


BENCHMARKS = (mushroom, curvature, small_fit, growth)
