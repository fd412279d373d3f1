"""Section 4.2: the linear solvers CG, CG_smart and CGLS_k."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from mpemu import Arithmetic, Array
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.findings import (
    Claim,
    Exhibit,
    Findings,
    Sources,
    beside,
    in_the_median,
    spread,
    spread_text,
)
from mpemu.analysis._theory.condition import structured_backward_error, structured_condition
from mpemu.solvers import cg, cg_smart, cgls_k, testproblems
from mpemu.solvers.testproblems import LinearSystem

SOLVERS = ("CG", "CG_smart", "CGLS_k")
_FP32, _FP64 = Arithmetic("fp32"), Arithmetic("fp64")
# Table 4.2 of the thesis: κ_S, then the error of each solver.
_PRINTED = {
    1: (1.6e4, 3.7e-1, 2.4e-2, 2.0e-5),
    2: (4.5e8, 6.6e-3, 3.6e-3, 6.7e-6),
    3: (1.8e24, 6.5e-7, 1.5e-4, 1.5e-4),
    4: (2.7e13, 9.3e-1, 8.5e-1, 8.4e-1),
}


def _iterates(
    name: str, system: LinearSystem, arithmetic: Arithmetic, forming: Arithmetic
) -> Sequence[Array]:
    """At most 60 iterations of a solver. `forming` computes CG's AᵀA + S and Aᵀb."""
    A, S, b = map((forming if name == "CG" else arithmetic).array, system[:3])
    if name == "CG":
        matrix, right_side = map(arithmetic.array, (A.T @ A + S, b @ A))
        return cg(matrix, right_side, tol=0, maxiter=60).iterates
    return (cg_smart if name == "CG_smart" else cgls_k)(A, S, b, tol=0, maxiter=60).iterates


def solver_errors(
    system: LinearSystem,
    arithmetic: Arithmetic,
    forming: Arithmetic | None = None,
    names: Sequence[str] = SOLVERS,
) -> dict[str, np.ndarray]:
    """Each solver's relative error in 60 iterations; one that ends early keeps its last."""
    errors, size = {}, np.linalg.norm(system.x)
    for name in names:
        iterates = _iterates(name, system, arithmetic, forming or arithmetic)
        distances = [np.linalg.norm(np.asarray(x) - system.x) for x in iterates]
        errors[name] = np.pad(distances, (0, 61 - len(distances)), "edge") / size
    return errors


def solver_figure(
    title: str, groups: Mapping[str, Mapping[str, np.ndarray]], of: str = "relative error in x"
) -> Figure:
    """A panel of errors by iteration for each group."""
    figure, panels = drawing.panels(len(groups), title)
    for axes, (name, errors) in zip(panels, groups.items(), strict=True):
        drawing.curves(axes, {label: (range(len(y)), y) for label, y in errors.items()})
        axes.set(xlabel="iteration", ylabel=of)
        axes.set_title(name, fontsize=10)
    return drawing.add_legend(figure)


def _systems() -> dict[int, list[LinearSystem]]:
    return {p: [testproblems.linear_system(p, seed=seed) for seed in range(21)] for p in _PRINTED}


def cgls() -> Findings:
    """The four systems of Table 4.1, with 21 seeds each: 60 iterations in fp32, with every
    operation rounded.
    """
    yield Sources(
        printed="The singular values, how the systems are built, fp32 and the 60 iterations.",
        inferred="CG's AᵀA + S and Aᵀb are formed in fp64 and then rounded, which fits its error "
        "on problem 3. A has 100 rows, x* is (10, ..., 1), and the index of Table 4.1 starts at 0.",
        earlier="AᵀA + S and Aᵀb are formed in fp32.",
    )
    systems = _systems()
    kappas = {p: [float(structured_condition(*s[:3])) for s in systems[p]] for p in systems}
    runs = {p: [solver_errors(s, _FP32, _FP64) for s in systems[p]] for p in systems}
    earlier = {
        p: [
            run | solver_errors(s, _FP32, names=["CG"])
            for run, s in zip(runs[p], seeds, strict=True)
        ]
        for p, seeds in systems.items()
    }
    yield from beside(_cgls(systems, kappas, runs), _cgls(systems, kappas, earlier))


def _cgls(
    systems: dict[int, list[LinearSystem]],
    kappas: dict[int, list[float]],
    runs: dict[int, list[dict[str, np.ndarray]]],
) -> Findings:
    last = {p: np.array([[seed[name][-1] for name in SOLVERS] for seed in runs[p]]) for p in runs}
    caption = "The error of CG, CG_smart and CGLS_k on problem 1, in fp32."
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
    least = last[4].min(axis=1).tolist()
    yield from in_the_median(
        Claim("No solver gets a digit on problem 4.", "the least error", least, low=0.1)
    )
    yield Claim(
        "κ_S is by far the largest on problem 3.",
        "its κ_S over the largest of the others",
        [third / max(a, b, d) for a, b, third, d in zip(*kappas.values(), strict=True)],
        low=1000,
    )


def backward_error() -> Findings:
    """The structured backward error, which the thesis leaves open, for the runs of Table 4.2. It is
    the least change of A, S and b, each relative to its own norm, that makes an iterate exact.
    """
    systems, u = _systems(), _FP32.format.u
    runs = {
        p: [{n: _iterates(n, s, _FP32, _FP64) for n in SOLVERS} for s in systems[p]]
        for p in systems
    }
    groups = {
        f"problem {p}": {name: _backward(systems[p][0], runs[p][0][name]) for name in SOLVERS}
        for p in (1, 3)
    }
    caption = "The backward error of CG, CG_smart and CGLS_k, in fp32."
    yield Exhibit("backward-error", caption, solver_figure(caption, groups, "backward error"))
    rows, backward, shares = [], {}, []
    for p, seeds in systems.items():
        ends = [[run[name][-1] for name in SOLVERS] for run in runs[p]]
        pairs = list(zip(seeds, ends, strict=True))
        backward[p] = np.array([_backward(s, xs) for s, xs in pairs])
        errors = np.array([[np.linalg.norm(np.asarray(x) - s.x) for x in xs] for s, xs in pairs])
        shares.append(errors / (backward[p] * [[_absolute_condition(s)] for s in seeds]))
        for name, ours, share in zip(SOLVERS, backward[p].T, shares[-1].T, strict=True):
            rows.append([str(p), name, spread_text(ours / u), spread_text(share)])
    header = ("problem", "solver", "backward error / u", "error / (condition × backward error)")
    yield Exhibit("backward-errors", "After 60 iterations.", TextTable(header, rows))
    yield Claim(
        "CGLS_k is backward stable on all four problems.",
        "its backward error over u",
        [errors[2] / u for p in backward for errors in backward[p]],
        high=10,
    )
    yield Claim(
        "CG and CG_smart are far from that on problems 1 and 2.",
        "the lesser of their backward errors over u",
        [min(errors[:2]) / u for p in (1, 2) for errors in backward[p]],
        low=100,
    )
    yield Claim(
        "With the same weights, the condition number times the backward error bounds the error.",
        "the error over that product",
        np.ravel(shares).tolist(),
        high=1,
    )


def _backward(system: LinearSystem, iterates: Sequence[Array]) -> np.ndarray:
    return np.array([float(structured_backward_error(*system[:3], x)) for x in iterates])


def _absolute_condition(system: LinearSystem) -> float:
    A, S, b, _ = system
    alpha, gamma, beta = (1 / float(np.linalg.norm(part)) for part in (A, S, b))
    return float(structured_condition(A, S, b, alpha=alpha, beta=beta, gamma=gamma, relative=False))
