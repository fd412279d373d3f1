"""Chapter 4: GN_k, and the linear solver CGLS_k."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpemu import Arithmetic
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.findings import Claim, Exhibit, Findings, spread, spread_text
from mpemu.analysis._studies.reproduce.trials import SEEDS, Case, Trial
from mpemu.analysis._theory.condition import structured_condition
from mpemu.solvers import Problem, cg, cg_smart, cgls_k, testproblems
from mpemu.solvers.testproblems import LinearSystem

SOLVERS = ("CG", "CG_smart", "CGLS_k")
_SHARES = {"Gauss-Newton": 0.0, "GN_30": 0.3, "Newton": 1.0}
# Table 4.2 of the thesis: κ_S, then the error of each solver.
_PRINTED = {
    1: (1.6e4, 3.7e-1, 2.4e-2, 2.0e-5),
    2: (4.5e8, 6.6e-3, 3.6e-3, 6.7e-6),
    3: (1.8e24, 6.5e-7, 1.5e-4, 1.5e-4),
    4: (2.7e13, 9.3e-1, 8.5e-1, 8.4e-1),
}


def gn_k() -> Findings:
    """Problem (4.1) with 1,500 rows in fp64, from the thesis's start: at most 100 plain steps of
    GN_k with k = 0, 0.3 and 1. The thesis leaves the data open, and the outcome depends on them, so
    there are two readings with five seeds each: one y shared by both halves of the residuals, which
    are then large, and a y for each half, fitted exactly. The table adds the safeguard.
    """
    _runs_by_k(testproblems.coupled_sine(), maxiter=2)
    plain: list[dict[str, Trial]] = []
    firsts, rows = {}, []
    for reading, shared in (("shared y", True), ("separate y", False)):
        problems = [testproblems.coupled_sine(shared_response=shared, seed=seed) for seed in SEEDS]
        runs = [_runs_by_k(problem) for problem in problems]
        guarded = [_runs_by_k(problem, safeguard=True) for problem in problems]
        plain, firsts[reading] = plain + runs, runs[0]
        rows += [
            [f"{name}, {reading}, {kind}", *_outcomes([seed[name] for seed in seeds])]
            for kind, seeds in (("plain", runs), ("safeguarded", guarded))
            for name in _SHARES
        ]
    yield from _gn_k_figures(firsts)
    yield Exhibit(
        "endings", "How the runs end.", TextTable(("", "endings", "steps", "last loss"), rows)
    )
    yield from _gn_k_claims(plain)


def _runs_by_k(problem: Problem, **changes: Any) -> dict[str, Trial]:
    options: dict[str, Any] = {"method": "gn-k", "early_stop": True, "maxiter": 100} | changes
    return {name: Case(problem).run(k=k, **options) for name, k in _SHARES.items()}


def _gn_k_claims(plain: list[dict[str, Trial]]) -> Findings:
    fall = "the last gradient norm over the first"
    newton, gauss = (
        [_gradient_reduction(seed[name]) for seed in plain] for name in ("Newton", "Gauss-Newton")
    )
    yield Claim("Newton drives the gradient to zero.", fall, newton, high=1e-12)
    minimal = [seed["Newton"].result.success for seed in plain]
    ending = "whether it ends at a minimiser (1) or not (0)"
    yield Claim("It thereby solves the problem.", ending, minimal, 1, 1)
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
        [_step_time(seed["GN_30"]) / _step_time(seed["Newton"]) for seed in plain],
        high=0.8,
    )


def _gn_k_figures(readings: dict[str, dict[str, Trial]]) -> Findings:
    caption = "Newton and Gauss-Newton on problem (4.1)."
    pairs = {key: {n: t[n] for n in ("Gauss-Newton", "Newton")} for key, t in readings.items()}
    yield Exhibit("Figure 4.1", caption, drawing.side_by_side(caption, pairs, "computed_norms"))
    caption = "GN_30 between them, by iteration and by time."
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


def _step_time(trial: Trial) -> float:
    return float(np.median(np.diff(trial.seconds)))


def solver_errors(system: LinearSystem, arithmetic: Arithmetic) -> dict[str, np.ndarray]:
    """Each solver's relative error in 60 iterations; one that ends early keeps its last."""
    A, S, b = (arithmetic.array(part) for part in system[:3])
    budget: dict[str, Any] = {"tol": 0, "maxiter": 60}
    results = (
        cg(A.T @ A + S, b @ A, **budget),
        cg_smart(A, S, b, **budget),
        cgls_k(A, S, b, **budget),
    )
    errors, size = {}, np.linalg.norm(system.x)
    for name, result in zip(SOLVERS, results, strict=True):
        distances = [np.linalg.norm(np.asarray(x) - system.x) for x in result.iterates]
        errors[name] = np.pad(distances, (0, 61 - len(distances)), "edge") / size
    return errors


def solver_figure(title: str, groups: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """A panel of errors by iteration for each group."""
    figure, panels = drawing.panels(len(groups), title)
    for axes, (name, errors) in zip(panels, groups.items(), strict=True):
        drawing.curves(axes, {label: (range(len(y)), y) for label, y in errors.items()})
        axes.set(xlabel="iteration", ylabel="relative error in x")
        axes.set_title(name, fontsize=10)
    return drawing.add_legend(figure)


def cgls() -> Findings:
    """The four systems of Table 4.1, with 100 rows and 21 seeds each: 60 iterations in fp32, with
    every operation rounded, those that form AᵀA + S and Aᵀb included.
    """
    systems = {
        p: [testproblems.linear_system(p, seed=seed) for seed in range(21)] for p in _PRINTED
    }
    runs = {p: [solver_errors(s, Arithmetic("fp32")) for s in systems[p]] for p in systems}
    last = {p: np.array([[seed[name][-1] for name in SOLVERS] for seed in runs[p]]) for p in runs}
    kappas = {p: [float(structured_condition(*s[:3])) for s in systems[p]] for p in systems}
    caption = "The three solvers on problem 1, in fp32."
    yield Exhibit("Figure 4.3", caption, solver_figure(caption, {"": runs[1][0]}))
    rows = [row for p in systems for row in _rows(p, systems[p], [kappas[p], *last[p].T])]
    header = ("problem", "κ(A)", "κ(AᵀA + S)", "κ_S", *SOLVERS)
    yield Exhibit("Table 4.2", "Relative errors after 60 iterations.", TextTable(header, rows))
    yield Claim(
        "The solvers' errors are those of Table 4.2.",
        "our median over the printed error, in each of 12 cells,",
        [spread(last[p][:, i])[1] / _PRINTED[p][i + 1] for p in last for i in range(3)],
        0.1,
        10,
    )
    yield Claim(
        "So are the structured condition numbers.",
        "our median κ_S over the printed one",
        [spread(kappas[p])[1] / _PRINTED[p][0] for p in kappas],
        0.1,
        10,
    )
    yield from _rankings(last, kappas)


def _rows(
    problem: int, systems: list[LinearSystem], columns: list[Sequence[float]]
) -> list[list[str]]:
    conditions = [[np.linalg.cond(s.A), np.linalg.cond(s.A.T @ s.A + s.S)] for s in systems]
    ours = [spread_text(values) for values in (*zip(*conditions, strict=True), *columns)]
    return [[str(problem), *ours], ["thesis", "", "", *(f"{v:.1e}" for v in _PRINTED[problem])]]


def _rankings(last: dict[int, np.ndarray], kappas: dict[int, list[float]]) -> Findings:
    yield Claim(
        "CGLS_k is far more accurate than the others on problems 1 and 2.",
        "the better of their errors over its own",
        [min(errors[:2]) / errors[2] for p in (1, 2) for errors in last[p]],
        low=10,
    )
    yield Claim(
        "Plain CG is far more accurate on problem 3.",
        "the better of the other errors over its own",
        [min(errors[1:]) / errors[0] for errors in last[3]],
        low=10,
    )
    yield Claim(
        "No solver gets a digit on problem 4.", "the least error", last[4].min(axis=1).tolist(), 0.1
    )
    yield Claim(
        "κ_S is by far the largest on problem 3.",
        "its κ_S over the largest of the others",
        [third / max(a, b, d) for a, b, third, d in zip(*kappas.values(), strict=True)],
        low=1000,
    )
