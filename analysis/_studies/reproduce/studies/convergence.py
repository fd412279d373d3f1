"""Section 3.2: Newton, inexact Newton and Gauss-Newton against their limits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mpemu import get_format
from mpemu.analysis._studies.reproduce.drawing import convergence
from mpemu.analysis._studies.reproduce.findings import (
    Claim,
    Exhibit,
    Findings,
    Sources,
    beside,
    in_the_median,
)
from mpemu.analysis._studies.reproduce.trials import MIXED, RATIO, SEEDS, SLACK, Case, Trial
from mpemu.solvers import LeastSquares, testproblems

#: For each seed, the trials by the offset of their start.
Family = list[dict[float, Trial]]

PRECISIONS = (MIXED, "fp80,fp64,fp64", "fp64,fp64,fp32", "fp64,fp32,fp32")
#: Starts for problem (3.31), on the author's set-up (True) and on the earlier reading.
NEAR = {True: (0.001, 0.01, 0.1), False: (0.01, 0.1, 0.3)}
_SINE = {True: (1.0123, 2.01234, 1.01231, 2.01234), False: (1.0137, 2.0291, 1.0453, 2.0719)}


def sine_sources(printed: str, author: str = "", earlier: str = "") -> Sources:
    """The sources of a study on problem (3.31), after those that are its own."""
    return Sources(
        f"{printed} x* is near (1, 2, 1, 2), and the noise is uniform.",
        f"{author} The model θ₀ + θ₁x + θ₂ sin(θ₂x) + θ₃x² (the printed one has a singular "
        f"Hessian); one standard normal x; 50 rows; x* = {_SINE[True]}; near starts up to "
        "x* + 0.1.".strip(),
        "Noise of ±0.01, which fits the printed ψ of the differences. The author's code has ±0.1.",
        f"{earlier} The printed model with a feature for each term, uniform on [-1, 1]; normal "
        "noise of deviation 0.01; near starts up to x* + 0.3.".strip(),
    )


def exponential_cases(seeds: Iterable[int] = SEEDS, author: bool = False) -> list[Case]:
    """Problem (3.30) for each seed."""
    x = (6e-7, 2.012e-2)
    return [Case(testproblems.exponential(x, noise=1e-4, seed=s, author=author), x) for s in seeds]


def sine_cases(
    seeds: Iterable[int] = SEEDS, author: bool = False, frequency: float = 1, noise: float = 1e-2
) -> list[Case]:
    """Problem (3.31) for each seed, with the sine's parameter near `frequency`."""
    x = np.add(_SINE[author], (0, 0, frequency - 1, 0)).tolist()
    return [
        Case(testproblems.sine_polynomial(x, noise=noise, seed=s, author=author), x) for s in seeds
    ]


def family(cases: list[Case], offsets: Sequence[float], **options: Any) -> Family:
    """Run each case from each start."""
    return [{offset: case.run(offset, **options) for offset in offsets} for case in cases]


def flat(*families: Sequence[Mapping[Any, Trial]]) -> list[Trial]:
    """All the trials."""
    return [trial for runs in families for seed in runs for trial in seed.values()]


def by_start(label: str, caption: str, runs: Family) -> Exhibit:
    """The first seed's curves."""
    trials = {f"start x* + {offset:g}": trial for offset, trial in runs[0].items()}
    precisions = next(iter(trials.values())).result.precisions
    return Exhibit(label, caption, convergence(f"{caption} Precisions {precisions}.", trials))


def within_limits(statement: str, trials: Iterable[Trial], sharp: bool = False) -> Claim:
    """The claim that runs end within their limits; if `sharp`, within a digit of one of them."""
    return Claim(statement, RATIO, [t.ratio for t in trials], 0.1 if sharp else -np.inf, SLACK)


def _conditioned(figure: str, trials: Iterable[Trial]) -> Claim:
    statement = f"The Hessian's condition number is about {figure}."
    ratios = [trial.limits.kappa / float(figure) for trial in trials]
    return Claim(statement, f"κ(H*)/{figure}", ratios, 1 / 3, 3)


def _slower_from_far_start(statement: str, families: list[Family]) -> Claim:
    steps = ([t.steps for t in runs.values() if t.steps < np.inf] for f in families for runs in f)
    extra = [counts[-1] - counts[0] if counts else np.nan for counts in steps]
    return Claim(statement, "the extra steps of the farthest start that converges", extra, low=1)


def newton() -> Findings:
    """Plain Newton with LU on problem (3.30): five seeds, three starts and four choices of
    precisions.
    """
    yield Sources(
        printed="The model, x*, 50 rows, uniform noise, LU and the precisions.",
        author="x is standard normal, and the noise is ±1e-4.",
        earlier="x uniform on [-1, 1], and normal noise of deviation 1e-4.",
    )
    yield from beside(_newton(author=True), _newton(author=False))


def _newton(author: bool) -> Findings:
    cases = exponential_cases(author=author)
    runs = [family(cases, (1e-4, 1e-3, 1e-2), precision=precision) for precision in PRECISIONS]
    for number, seeds in enumerate(runs, 1):
        yield by_start(f"Figure 3.{number}", "Newton on problem (3.30).", seeds)
    firsts = [[trials[1e-4] for trials in seeds] for seeds in runs]
    near = (seed[offset] for seeds in runs for seed in seeds for offset in (1e-4, 1e-3))
    yield within_limits("From near x* (two starts), error and gradient reach their limits.", near)
    yield within_limits("Every start that is tried gets there.", flat(*runs))
    yield _conditioned("1.8e4", firsts[0])
    yield Claim(
        "The limits move a great deal with the working precision.",
        "lim_acc in fp32 over lim_acc in fp64",
        [a.limits.lim_acc / b.limits.lim_acc for a, b in zip(firsts[3], firsts[2], strict=True)],
        low=1000,
    )
    yield Claim(
        "ψ is so small here that the limiting error is about the working unit roundoff.",
        "lim_acc/u",
        [t.limits.lim_acc / t.result.precisions.working.u for seeds in firsts for t in seeds],
        high=10,
    )
    yield _slower_from_far_start("A start farther off costs more steps.", runs)


def sharpness() -> Findings:
    """Plain Newton on problem (3.31), and again with the sine's frequency raised to 100. Five
    seeds, three starts.
    """
    yield sine_sources("The two frequencies and the precisions.")
    yield from beside(_sharpness(author=True), _sharpness(author=False))


def _sharpness(author: bool) -> Findings:
    mild, fast = (
        family(sine_cases(SEEDS, author, frequency), NEAR[author], precision="fp64,fp32,fp32")
        for frequency in (1, 100)
    )
    yield by_start("Figure 3.5", "Newton on problem (3.31), with frequency 1.", mild)
    yield by_start("Figure 3.6", "Newton on problem (3.31), with frequency 100.", fast)
    pairs = [(a[0.01].limits, b[0.01].limits) for a, b in zip(mild, fast, strict=True)]
    statement = "On a well-conditioned problem the limits hold and are sharp."
    yield within_limits(statement, flat(mild), sharp=True)
    yield _conditioned("14", (seed[0.01] for seed in mild))
    yield Claim(
        "The high frequency makes the Hessian far worse conditioned.",
        "κ(H*) at frequency 100 over κ(H*) at 1",
        [b.kappa / a.kappa for a, b in pairs],
        low=10,
    )
    yield Claim(
        "It raises the limit of the gradient norm a great deal.",
        "lim_g at frequency 100 over lim_g at 1",
        [b.lim_g / a.lim_g for a, b in pairs],
        low=10,
    )
    yield within_limits("From close by, its limits are still reached.", (s[0.01] for s in fast))


def inexact() -> Findings:
    """Problem (3.31) with LU, and with at most 50 iterations of CG that stop at η = u_l or at
    η = 1/7. Five seeds, three starts.
    """
    yield sine_sources("The two values of η, the 50 iterations and the precisions.")
    yield from beside(_inexact(author=True), _inexact(author=False))


def _inexact(author: bool) -> Findings:
    cases, common = sine_cases(author=author), {"precision": "fp64,fp64,fp32", "maxiter": 30}
    direct = family(cases, NEAR[author], **common)
    tight, loose = (
        family(cases, NEAR[author], linear="cg", eta=eta, inner_maxiter=50, **common)
        for eta in (get_format("fp32").u, 1 / 7)
    )
    for number, name, runs in ((7, "η = u_l", tight), (8, "η = 1/7", loose)):
        trials = {"LU": direct[0][0.1], f"CG, {name}": runs[0][0.1]}
        caption = f"Newton on problem (3.31), with LU and with CG to {name}."
        figure = convergence(f"{caption} Precisions fp64,fp64,fp32.", trials)
        yield Exhibit(f"Figure 3.{number}", caption, figure)
    tight_extra, loose_extra = (
        [a.steps - b.steps for a, b in zip(flat(runs), flat(direct), strict=True)]
        for runs in (tight, loose)
    )
    extra = "CG's extra steps to the limit"
    yield Claim("With η = u_l, CG converges just as LU does.", extra, tight_extra, -1, 1)
    yield within_limits("With η = 1/7 the same limits are reached.", flat(loose))
    yield Claim("The loose solves cost only more steps.", extra, loose_extra, 1, 30)


def gauss_newton() -> Findings:
    """Plain Gauss-Newton on problem (3.31), in the four choices of precisions. Five seeds, and
    three starts of which the farthest is the thesis's x* + 1.
    """
    yield sine_sources("The precisions, the start x* + 1 and the bound on S.")
    yield from beside(_gauss_newton(author=True), _gauss_newton(author=False))


def _gauss_newton(author: bool) -> Findings:
    cases = sine_cases(author=author)
    runs = [family(cases, (0.01, 0.1, 1), precision=p, method="gauss-newton") for p in PRECISIONS]
    for number, seeds in enumerate(runs, 9):
        yield by_start(f"Figure 3.{number}", "Gauss-Newton on problem (3.31).", seeds)
    quantity = "‖S‖ at the start over the least eigenvalue of JᵀJ at x*"
    near = [_discarded(case, offset) for case in cases for offset in (0.01, 0.1)]
    far = [_discarded(case, 1) for case in cases]
    yield within_limits("Gauss-Newton reaches the same limits, from every start.", flat(*runs))
    yield Claim(
        "The curvature S that it drops is small at the near starts.", quantity, near, high=1
    )
    yield from in_the_median(Claim("At x* + 1 it passes its bound.", quantity, far, low=1))
    yield _slower_from_far_start("From there the run is slower.", runs)


def _discarded(case: Case, offset: float) -> float:
    problem, x = case.problem, case.x_star + offset
    assert isinstance(problem, LeastSquares)
    S = np.asarray(problem.curvature(x, problem.residuals(x)))
    least = np.linalg.eigvalsh(np.asarray(problem.normal_matrix(case.x_star)))[0]
    return float(np.linalg.norm(S, 2) / least)
