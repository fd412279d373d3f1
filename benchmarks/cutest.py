"""How often a run succeeds on CUTEst's small unconstrained problems, beside SciPy's trust-exact.

The problems are those of S2MPJ, in the package optiprofiler, whose names begin with A to H and
that have at most 15 variables. ``python -m benchmarks.cutest [NAME...]`` lists each run. Every
solver may evaluate f and its derivatives at `MOST_POINTS` points, its closing checks included.
"""

import csv
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from mpemu.solvers import Function, minimize

MOST_VARIABLES, MOST_POINTS, GTOL = 15, 1000, 1e-8
_LIBRARY = "optiprofiler.problem_libs.s2mpj"


class Outcome(NamedTuple):
    """One of `VERDICTS`, the points that the run evaluated, and the solver's own words."""

    verdict: str
    points: int
    message: str = ""


class _CutOff(Exception):
    """A solver asked for one point too many."""


def names() -> list[str]:
    with (files(_LIBRARY) / "probinfo_python.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "A" <= row["problem_name"][0] <= "H"]
    return [
        r["problem_name"] for r in rows if r["ptype"] == "u" and int(r["dim"]) <= MOST_VARIABLES
    ]


def evaluate(problem: Any, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Sum f, g and H over a problem's groups. S2MPJ's own sparse sums take 30 times as long."""

    def entry(table: str, group: int, default: Any) -> Any:
        column = getattr(problem, table, ())
        return default if group >= len(column) or column[group] is None else column[group]

    n = len(x)
    H = problem.H.toarray() if hasattr(problem, "H") else np.zeros((n, n))
    f, g = x @ H @ x / 2, H @ x
    A = np.zeros((max(problem.objgrps, default=0) + 1, n))
    if hasattr(problem, "A"):
        A[: problem.A.shape[0], : problem.A.shape[1]] = problem.A.toarray()
    for i in map(int, problem.objgrps):
        fi, gi, Hi = A[i] @ x - entry("gconst", i, 0), A[i], np.zeros((n, n))
        elements = entry("grelt", i, ())
        for e, weight in zip(elements, entry("grelw", i, [1] * len(elements)), strict=True):
            used = np.array(list(problem.elvar[e]))
            fe, ge, He = getattr(problem, problem.elftype[e])(problem, 3, x[used, None], e)
            fi += weight * fe
            np.add.at(gi, used, weight * ge)
            np.add.at(Hi, (used[:, None], used), weight * He)
        outer = getattr(problem, entry("grftype", i, "TRIVIAL"), None)
        value, slope, curvature = outer(problem, 3, fi.item(), i) if outer else (fi.item(), 1, 0)
        scale = entry("gscale", i, 1) or 1
        f, g = f + value / scale, g + slope * gi / scale
        H += (curvature * np.outer(gi, gi) + slope * Hi) / scale
    return np.asarray(f).item(), g, H


def is_second_order(x: np.ndarray, g: np.ndarray, H: np.ndarray) -> bool:
    """Whether |g| ≤ max(1e-6, 1e-10 |H||x|), and no eigenvalue is below -1e-6 max(‖H‖, 1)."""
    if not (np.isfinite(g).all() and np.isfinite(H).all()):
        return False
    eigenvalues = np.linalg.eigvalsh(H)
    small = np.abs(g) <= np.maximum(1e-6, 1e-10 * np.abs(H) @ np.abs(x))
    return bool(small.all() and eigenvalues[0] >= -1e-6 * max(np.abs(eigenvalues).max(), 1))


def _mpemu(f: Callable, g: Callable, H: Callable, x0: np.ndarray, gtol: float | None) -> Any:
    return minimize(Function(f, len(x0), gradient=g, hessian=H, black_box=True), x0, gtol=gtol)


def _trust_exact(f: Callable, g: Callable, H: Callable, x0: np.ndarray) -> Any:
    options = {"gtol": GTOL, "maxiter": MOST_POINTS}
    return scipy.optimize.minimize(f, x0, jac=g, hess=H, method="trust-exact", options=options)


SOLVERS = {
    "mpemu": partial(_mpemu, gtol=None),
    f"mpemu, gtol={GTOL:g}": partial(_mpemu, gtol=GTOL),
    f"trust-exact, gtol={GTOL:g}": _trust_exact,
}
VERDICTS = SUCCESS, FAILURE, CUT_OFF, FALSE = "Success", "Failure", "Cut off", "False success"


def outcomes(name: str) -> list[Outcome]:
    """Solve one problem with each of `SOLVERS`. S2MPJ's own derivatives judge the last point."""
    source = import_module(_LIBRARY).s2mpj_load(name)
    problem = getattr(import_module(f"python_problems.{name}"), name)()
    problem.getglobs()
    evaluated = cache(lambda key: evaluate(problem, np.frombuffer(key)))

    def run(solver: Callable) -> Outcome:
        points = set()

        def derivative(order: int, x: np.ndarray) -> np.ndarray:
            points.add(x.tobytes())
            if len(points) > MOST_POINTS:
                raise _CutOff
            return np.array(evaluated(x.tobytes())[order])

        try:
            result = solver(*(partial(derivative, order) for order in range(3)), source.x0)
        except _CutOff:
            return Outcome(CUT_OFF, MOST_POINTS)
        except ValueError as error:  # SciPy refuses a Hessian that is not finite.
            return Outcome(FAILURE, len(points), str(error))
        x, verdict = np.asarray(result.x), FAILURE
        if result.success:
            verdict = SUCCESS if is_second_order(x, source.grad(x), source.hess(x)) else FALSE
        return Outcome(verdict, len(points), f"f = {float(result.fun):.6g}. {result.message}")

    return [run(solver) for solver in SOLVERS.values()]


def main() -> None:
    sys.path.append(str(files(_LIBRARY) / "src"))
    table = []
    for name in sys.argv[1:] or names():
        with np.errstate(all="ignore"):
            table.append(outcomes(name))
        for solver, outcome in zip(SOLVERS, table[-1], strict=True):
            print(name, solver, *outcome, sep=" | ", flush=True)
    print(f"\n| {len(table)} problems", *VERDICTS, "Median points |", sep=" | ")
    print("|---" * (len(VERDICTS) + 2) + "|")
    for solver, column in zip(SOLVERS, zip(*table, strict=True), strict=True):
        verdicts, points, _ = zip(*column, strict=True)
        print(f"| {solver}", *map(verdicts.count, VERDICTS), f"{np.median(points):g} |", sep=" | ")


if __name__ == "__main__":
    main()
