"""The same studies in fp16, bf16 and the two 8-bit formats, to nearest and stochastically."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpemu import Arithmetic, get_format
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._io.reading.table import Table
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.findings import Claim, Exhibit, Findings, spread_text
from mpemu.analysis._studies.reproduce.studies import convergence, linear_solvers
from mpemu.analysis._studies.reproduce.studies.classification import L2, split
from mpemu.analysis._studies.reproduce.studies.convergence import sine_cases, within_limits
from mpemu.analysis._studies.reproduce.studies.gradients import GENTLE, huber_cases
from mpemu.analysis._studies.reproduce.studies.linear_solvers import SOLVERS, solver_errors
from mpemu.analysis._studies.reproduce.trials import RATIO, SLACK, Case, Trial
from mpemu.solvers import testproblems

#: For each seed, the trials by the name of their narrow arithmetic.
Family = list[dict[str, Trial]]

_SEEDS = range(3)
_SIXTEEN, _EIGHT = ("fp16", "bf16"), ("e4m3", "e5m2")
_NARROW = {
    label: spec
    for name in (*_SIXTEEN, *_EIGHT)
    for label, spec in ((name, name), (f"{name}, stochastic", f"{name}:stochastic"))
}
_SOLVE = "fp80,fp64,{0}"
_PLAIN: dict[str, Any] = {"early_stop": True, "maxiter": 25}
_GUARDED: dict[str, Any] = {"safeguard": True, "early_stop": True, "maxiter": 60}


def _family(cases: list[Case], pattern: str, offset: float | None, **options: Any) -> Family:
    precisions = {label: pattern.format(spec) for label, spec in _NARROW.items()}
    return [
        {n: case.run(offset, precision=p, seed=seed, **options) for n, p in precisions.items()}
        for seed, case in enumerate(cases)
    ]


def _in(formats: Sequence[str], *families: Family) -> list[Trial]:
    trials = (item for runs in families for seed in runs for item in seed.items())
    return [trial for label, trial in trials if label.split(",")[0] in formats]


def _exhibit(name: str, caption: str, groups: Mapping[str, Family], of: str = "errors") -> Exhibit:
    firsts = {title: runs[0] for title, runs in groups.items()}
    return Exhibit(f"narrow-{name}", caption, drawing.side_by_side(caption, firsts, of))


def solve() -> Findings:
    """The studies of Newton, inexact Newton, Gauss-Newton and the ill-conditioned gradient, in
    fp80,fp64 with a narrow linear precision: at most 25 plain steps, and 60 with the safeguard,
    which scales the system into the format's range. Three seeds.
    """
    sine, exponential = sine_cases(_SEEDS), convergence.exponential_cases(_SEEDS)
    settings: dict[str, tuple[str, list[Case], float, dict[str, Any]]] = {
        "newton": ("Newton on problem (3.31)", sine, 0.1, {}),
        "inexact": ("CG with η = 1/7 on problem (3.31)", sine, 0.1, {"linear": "cg", "eta": 1 / 7}),
        "gauss-newton": ("Gauss-Newton on problem (3.31)", sine, 0.1, {"method": "gauss-newton"}),
        "exponential": ("Newton on problem (3.30)", exponential, 1e-3, {}),
        "conditioning": ("Newton on problem (3.36)", huber_cases(GENTLE, _SEEDS), 1e-3, {}),
    }
    plain, guarded = [], []
    for name, (title, cases, offset, options) in settings.items():
        plain.append(_family(cases, _SOLVE, offset, **_PLAIN | options))
        guarded.append(_family(cases, _SOLVE, offset, **_GUARDED | options))
        groups = {"plain": plain[-1], "safeguarded": guarded[-1]}
        yield _exhibit(f"solve-{name}", f"{title}, by linear precision.", groups)
    yield within_limits(
        "With the safeguard, a 16-bit solve reaches the limits of fp64.", _in(_SIXTEEN, *guarded)
    )
    yield within_limits("So does an 8-bit solve.", _in(_EIGHT, *guarded))
    yield Claim(
        "Without it, the short range of fp16 and of 8 bits stops the run far from the limits.",
        RATIO,
        [np.nan_to_num(trial.ratio, nan=np.inf) for trial in _in(("fp16", *_EIGHT), *plain)],
        low=SLACK,
    )
    yield within_limits("bf16 has the range to do without it.", _in(["bf16"], *plain))


def working() -> Findings:
    """Safeguarded Newton on problem (3.31) from x* + 0.3, with x and the solve in a narrow format,
    and the gradient in fp32 or in that format too. Three seeds.
    """
    cases = sine_cases(_SEEDS)
    mixed, uniform = (
        _family(cases, p, 0.3, safeguard=True, maxiter=12) for p in ("fp32,{0},{0}", "{0}")
    )
    groups = {"gradient in fp32": mixed, "everything narrow": uniform}
    yield _exhibit("working", "Newton on problem (3.31), by working precision.", groups)
    yield within_limits("The limits hold in 16 bits.", _in(_SIXTEEN, mixed, uniform))
    yield within_limits("They hold in 8 bits if the gradient is accurate.", _in(_EIGHT, mixed))
    yield _no_digit("With everything in 8 bits they promise not one digit.", _in(_EIGHT, uniform))


def _no_digit(statement: str, trials: list[Trial]) -> Claim:
    return Claim(statement, "lim_acc", [trial.limits.lim_acc for trial in trials], low=0.1)


def differences() -> Findings:
    """Plain Newton on problem (3.31) from x* + 0.1, with central differences in a narrow format
    and the rest in fp32, for the steps u^(1/3) and u^(1/2). Three seeds.
    """
    cases, groups = sine_cases(_SEEDS), {}
    for title, power in (("h = u^(1/3)", 1 / 3), ("h = u^(1/2)", 1 / 2)):
        runs: Family = [{} for _ in cases]
        for label, spec in _NARROW.items():
            h = get_format(spec.split(":")[0]).u ** power
            options = {"precision": f"{spec},fp32,fp32", "gradient": "central", "maxiter": 12}
            for seed, case in enumerate(cases):
                runs[seed][label] = case.run(0.1, seed=seed, difference_step=h, **options)
        groups[title] = runs
    yield _exhibit("differences", "Central differences, by gradient precision.", groups)
    yield within_limits("The limits hold in 16 bits.", _in(_SIXTEEN, *groups.values()))
    yield _no_digit("In 8 bits they promise not one digit.", _in(_EIGHT, *groups.values()))


def _to_full_accuracy(statement: str, trials: list[Trial]) -> Claim:
    norms = [trial.computed_norms[-1] for trial in trials]
    return Claim(statement, "the last gradient norm", norms, high=1e-15)


def australian(table: Table) -> Findings:
    """Cross-entropy on the standardised features, in fp80,fp64 with a narrow linear precision: at
    most 25 plain steps of Newton, and 60 with the safeguard. Three splits.
    """
    cases = [Case(split(table, "australian", seed).problem(L2)) for seed in _SEEDS]
    plain, guarded = (_family(cases, _SOLVE, None, **options) for options in (_PLAIN, _GUARDED))
    groups = {"plain": plain, "safeguarded": guarded}
    yield _exhibit("australian", "Australian, by linear precision.", groups, "computed_norms")
    yield _to_full_accuracy(
        "With the safeguard, 16 bits give full accuracy.", _in(_SIXTEEN, guarded)
    )
    yield _to_full_accuracy("So do 8 bits.", _in(_EIGHT, guarded))


def mush(table: Table) -> Findings:
    """Cross-entropy in fp80,fp64 with a narrow linear precision: at most 60 steps of safeguarded
    Newton. One split, for these runs are long.
    """
    labels = ("fp16", "bf16", "bf16, stochastic", "e4m3")
    case = Case(split(table, "mush", 0).problem(L2))
    runs = [{n: case.run(precision=_SOLVE.format(_NARROW[n]), seed=0, **_GUARDED) for n in labels}]
    yield _exhibit("mush", "MUSH, by linear precision.", {"": runs}, "computed_norms")
    yield _to_full_accuracy("16 bits give full accuracy.", _in(_SIXTEEN, runs))
    yield _to_full_accuracy("So do 8 bits.", _in(_EIGHT, runs))


def gn_k() -> Findings:
    """Safeguarded GN_30 on problem (4.1) with a y for each half, from x* + 0.1, in fp64 with a
    narrow linear precision: at most 60 steps. Three seeds.
    """
    solution = (2.012, 5.023)
    cases = [
        Case(testproblems.coupled_sine(solution, shared_response=False, seed=seed), solution)
        for seed in _SEEDS
    ]
    runs = _family(cases, "fp64,fp64,{0}", 0.1, method="gn-k", **_GUARDED)
    yield _exhibit("gn-k", "GN_30 on problem (4.1), by linear precision.", {"": runs})
    yield within_limits("A 16-bit solve reaches the limits of fp64.", _in(_SIXTEEN, runs))
    yield within_limits("So does an 8-bit solve.", _in(_EIGHT, runs))


def cgls() -> Findings:
    """The systems of Table 4.1 pass the range or the precision of these formats, so this is a
    milder one: 20 rows, singular values from 1/20 to 1, and S small. 60 iterations, 11 seeds.
    """
    spectra = (np.geomspace(0.05, 1, 10).tolist(), np.linspace(1e-3, 1e-2, 10).tolist())
    systems = [testproblems.linear_system(spectra, rows=20, seed=seed) for seed in range(11)]
    runs = {
        label: [solver_errors(s, Arithmetic(spec, seed=seed)) for seed, s in enumerate(systems)]
        for label, spec in _NARROW.items()
    }
    groups = {
        name: {
            label.replace(name, solver): runs[label][0][solver]
            for solver in SOLVERS
            for label in (name, f"{name}, stochastic")
        }
        for name in (*_SIXTEEN, "e4m3")
    }
    caption = "The three solvers in narrow formats."
    yield Exhibit("narrow-cgls-k", caption, linear_solvers.solver_figure(caption, groups))
    rows = [[n, *(spread_text(seed[s][-1] for seed in runs[n]) for s in SOLVERS)] for n in runs]
    yield Exhibit("errors", "Relative errors after 60 iterations.", TextTable(("", *SOLVERS), rows))
    wide, short = (
        [seed for label in runs if label.split(",")[0] in formats for seed in runs[label]]
        for formats in (_SIXTEEN, _EIGHT)
    )
    leads = [seed["CG"][-1] / seed["CGLS_k"][-1] for seed in wide]
    yield Claim("CGLS_k keeps a lead over CG in 16 bits.", "CG's error over its own", leads, low=2)
    errors = [seed["CGLS_k"][-1] for seed in short]
    yield Claim("It still gets a digit in 8 bits.", "its error", errors, high=0.1)
