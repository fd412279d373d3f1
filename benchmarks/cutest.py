"""How often a run succeeds on CUTEst's small unconstrained problems, beside SciPy's trust-exact.

The problems are those of S2MPJ, in the package optiprofiler, whose names begin with A to H and
that have at most 15 variables. ``python -m benchmarks.cutest [NAME...]`` lists each run. S2MPJ is
slow, so each run is cut off after `SECONDS` of processor time, and then counts as a failure.
The run with gtol reuses the evaluations of the one without, and so gets further.
"""

import csv
import sys
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from mpemu.solvers import Function, minimize

MOST_VARIABLES, SECONDS, GTOL = 15, 10, 1e-8
SOLVERS = ("mpemu", f"mpemu, gtol={GTOL:g}", f"trust-exact, gtol={GTOL:g}")


class Outcome(NamedTuple):
    """What a solver reported, and whether its last point is a second-order point."""

    success: bool
    second_order: bool
    summary: str


def names() -> list[str]:
    with (files("optiprofiler.problem_libs.s2mpj") / "probinfo_python.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "A" <= row["problem_name"][0] <= "H"]
    return [
        r["problem_name"] for r in rows if r["ptype"] == "u" and int(r["dim"]) <= MOST_VARIABLES
    ]


def is_second_order(x: np.ndarray, g: np.ndarray, H: np.ndarray) -> bool:
    """Whether |g| ≤ max(1e-6, 1e-10 |H||x|), and no eigenvalue is below -1e-6 max(‖H‖, 1)."""
    if not (np.isfinite(g).all() and np.isfinite(H).all()):
        return False
    eigenvalues = np.linalg.eigvalsh(H)
    small = np.abs(g) <= np.maximum(1e-6, 1e-10 * np.abs(H) @ np.abs(x))
    return bool(small.all() and eigenvalues[0] >= -1e-6 * max(np.abs(eigenvalues).max(), 1))


def outcomes(name: str) -> Iterator[Outcome]:
    """Solve one problem with each of `SOLVERS`."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    source = s2mpj_load(name)
    f, g, H = map(_remembered, (source.fun, source.grad, source.hess))
    problem = Function(f, source.n, gradient=g, hessian=H, black_box=True)
    for gtol in (None, GTOL):
        late = _deadline()
        result = minimize(problem, source.x0, gtol=gtol, callback=late)
        x = np.asarray(result.x)
        summary = f"{result.nit} steps, f = {float(result.fun):.6g}. {result.message}"
        yield Outcome(result.success, is_second_order(x, g(x), H(x)), summary)
    late = _deadline()

    def stop(x: np.ndarray) -> None:
        if late(x):
            raise StopIteration

    options = {"gtol": GTOL, "maxiter": 1000}
    try:
        peer = scipy.optimize.minimize(
            f, source.x0, jac=g, hess=H, method="trust-exact", options=options, callback=stop
        )
    except ValueError as error:  # It refuses a Hessian that is not finite.
        yield Outcome(False, False, str(error))
    else:
        summary = f"{peer.nit} steps, f = {peer.fun:.6g}. {peer.message}"
        yield Outcome(peer.success, is_second_order(peer.x, g(peer.x), H(peer.x)), summary)


def _remembered(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
    """The runs with and without gtol share their first iterates."""
    cached = lru_cache(maxsize=None)(lambda key: function(np.frombuffer(key).copy()))
    return lambda x: cached(x.tobytes())


def _deadline() -> Callable[[object], bool]:
    end = time.process_time() + SECONDS
    return lambda _: time.process_time() > end


def main() -> None:
    table = []
    for name in sys.argv[1:] or names():
        with np.errstate(all="ignore"):
            table.append(list(outcomes(name)))
        for solver, (success, second_order, summary) in zip(SOLVERS, table[-1], strict=True):
            verdict = ("success" if second_order else "FALSE SUCCESS") if success else "failure"
            print(f"{name} | {solver} | {verdict} | {summary}", flush=True)
    print(f"\n| {len(table)} problems | Success | Failure | Cut off | False success |")
    print("|---|---|---|---|---|")
    for solver, column in zip(SOLVERS, zip(*table, strict=True), strict=True):
        claimed = [outcome for outcome in column if outcome.success]
        false = sum(not outcome.second_order for outcome in claimed)
        cut = sum("callback" in outcome.summary for outcome in column)
        print(
            f"| {solver} | {len(claimed)} | {len(table) - len(claimed) - cut} | {cut} | {false} |"
        )


if __name__ == "__main__":
    main()
