"""Section 4.1: GN_k between Gauss-Newton and Newton."""

import math
from collections import Counter
from itertools import product
from typing import Any

import numpy as np

from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.findings import (
    Claim,
    Exhibit,
    Findings,
    Sources,
    beside,
    spread_text,
)
from mpemu.analysis._studies.reproduce.trials import SEEDS, Case, Trial
from mpemu.solvers import Problem, testproblems

#: For each seed, the trials by the name of their method.
Family = list[dict[str, Trial]]

_SHARES = {"Gauss-Newton": 0.0, "GN_30": 0.3, "Newton": 1.0}
_READINGS: dict[str, dict[str, Any]] = {
    "normal X": {"standard_normal": True},
    "uniform X": {},
    "uniform X, separate y": {"shared_response": False},
}
_MANY_ROWS = 100_000


def gn_k() -> Findings:
    """Problem (4.1) in fp64: at most 100 plain steps of GN_k with k = 0, 0.3 and 1, and five seeds.
    The table adds the safeguard. Steps are timed with 100,000 rows, since with 1,500 most of their
    time is Python's overhead.
    """
    yield Sources(
        printed="The model, 1,500 rows, x*, the start x* + 10, k = 30% and fp64.",
        inferred="X and A are standard normal, and both halves of the residuals share one y. With "
        "that, Gauss-Newton fails as in Figure 4.1.",
        earlier="X uniform on [0, 1] and A scaled by 1/√rows, with a shared y and with a y for "
        "each half. Steps are timed with 1,500 rows.",
    )
    _runs_by_k(testproblems.coupled_sine(), maxiter=2)  # loads the kernels, which is not timed
    plain, rows = [], []
    for reading, options in _READINGS.items():
        problems = [testproblems.coupled_sine(seed=seed, **options) for seed in SEEDS]
        plain.append([_runs_by_k(problem) for problem in problems])
        guarded = [_runs_by_k(problem, safeguard=True) for problem in problems]
        rows += [
            [f"{name}, {reading}, {kind}", *_outcomes([seed[name] for seed in seeds])]
            for kind, seeds in (("plain", plain[-1]), ("safeguarded", guarded))
            for name in _SHARES
        ]
    yield from _figures(plain[0][0], plain[1][0])
    yield Exhibit(
        "endings", "How the runs end.", TextTable(("", "endings", "steps", "last loss"), rows)
    )
    large = (
        testproblems.coupled_sine(rows=_MANY_ROWS, seed=s, standard_normal=True) for s in SEEDS
    )
    timed = [_runs_by_k(problem, maxiter=7, early_stop=False) for problem in large]
    earlier = plain[1] + plain[2]
    yield from beside(_claims(plain[0], timed), _claims(earlier, earlier))


def _runs_by_k(problem: Problem, **changes: Any) -> dict[str, Trial]:
    options: dict[str, Any] = {"method": "gn-k", "early_stop": True, "maxiter": 100} | changes
    return {name: Case(problem).run(k=k, **options) for name, k in _SHARES.items()}


def _claims(plain: Family, timed: Family) -> Findings:
    fall = "the last gradient norm over the first"
    newton, gauss = (
        [_gradient_reduction(seed[name]) for seed in plain] for name in ("Newton", "Gauss-Newton")
    )
    yield Claim("Newton drives the gradient to zero.", fall, newton, high=1e-12)
    orders = [_order(seed["Newton"]) for seed in plain]
    quantity = "the order of convergence as the gradient norm falls to 1e-12 of the first"
    yield Claim("It converges quadratically.", quantity, orders, low=1.5)
    minimal = [seed["Newton"].result.success for seed in plain]
    ending = "whether it ends at a minimiser (1) or not (0)"
    yield Claim("It thereby solves the problem.", ending, minimal, 1, 1, added=True)
    yield Claim("Gauss-Newton does not converge.", fall, gauss, low=1e-6)
    yield Claim(
        "GN_30 takes as many steps as Newton.",
        "its extra steps to bring the gradient norm down by 1e12",
        [_steps(seed["GN_30"]) - _steps(seed["Newton"]) for seed in plain],
        -2,
        2,
    )
    yield Claim(
        "Its steps take clearly less time (timed).",
        "the time of its step over Newton's",
        [_step_time(seed["GN_30"]) / _step_time(seed["Newton"]) for seed in timed],
        high=0.8,
    )


def _figures(trials: dict[str, Trial], earlier: dict[str, Trial]) -> Findings:
    caption = "The gradient norm of Gauss-Newton and Newton on problem (4.1)."
    readings = {"normal X (inferred)": trials, "uniform X (earlier reading)": earlier}
    pairs = {key: {n: t[n] for n in ("Gauss-Newton", "Newton")} for key, t in readings.items()}
    yield Exhibit("Figure 4.1", caption, drawing.side_by_side(caption, pairs, "computed_norms"))
    caption = "The gradient norm of Gauss-Newton, Newton and GN_30 on problem (4.1)."
    figure, panels = drawing.panels(2, caption, rows=2)
    for axes, (reading, timed) in zip(panels, product(readings, (False, True)), strict=True):
        drawing.draw(axes, pairs[reading] | readings[reading], "computed_norms", timed)
        axes.set_title(reading, fontsize=10)
    yield Exhibit("Figure 4.2", caption, drawing.add_legend(figure))


def _outcomes(trials: list[Trial]) -> list[str]:
    counts = Counter(trial.result.status for trial in trials).most_common()
    return [
        ", ".join(f"{count} {status}" for status, count in counts),
        spread_text(trial.result.nit for trial in trials),
        spread_text(trial.losses[-1] for trial in trials),
    ]


def _gradient_reduction(trial: Trial) -> float:
    return float(np.nan_to_num(trial.computed_norms[-1] / trial.computed_norms[0], nan=np.inf))


def _steps(trial: Trial) -> float:
    small = np.flatnonzero(trial.computed_norms <= 1e-12 * trial.computed_norms[0])
    return float(small[0]) if len(small) else math.inf


def _order(trial: Trial) -> float:
    """The q of ‖g₊‖ = c‖g‖^q, from the last three norms of `_steps`."""
    if not 2 <= (last := _steps(trial)) < math.inf:
        return math.nan
    before, after = np.diff(np.log(trial.computed_norms[: int(last) + 1][-3:]))
    return float(after / before)


def _step_time(trial: Trial) -> float:
    return float(np.median(np.diff(trial.seconds)))
