"""Section 3.3: gradients by differences, and gradients that are ill-conditioned."""

from collections.abc import Iterable, Sequence

import numpy as np

from mpemu import get_format
from mpemu.analysis._studies.reproduce.drawing import convergence
from mpemu.analysis._studies.reproduce.findings import Claim, Exhibit, Findings, Sources, beside
from mpemu.analysis._studies.reproduce.studies.convergence import (
    NEAR,
    Family,
    by_start,
    family,
    flat,
    sine_cases,
    sine_sources,
    within_limits,
)
from mpemu.analysis._studies.reproduce.trials import MIXED, SEEDS, SLACK, Case, quotient
from mpemu.solvers import testproblems

GENTLE, STEEP = (5e2, 5e-4), (5e1, 5e7)


def differences() -> Findings:
    """Plain Newton on problem (3.31), with central differences of step √u_g and with the analytic
    gradient. Five seeds, three starts.
    """
    yield sine_sources(
        "Central differences (the author's later code has forward ones), their step and the "
        "precisions."
    )
    yield from beside(_differences(author=True), _differences(author=False))
    for change, noise, kind in (
        ("noise of ±0.1", 0.1, "central"),
        ("forward differences", 0.01, "forward"),
    ):
        runs = _by_differences(sine_cases(author=True, noise=noise), [0.01], kind)
        ratios = [trial.limits.psi / 1.5e-11 for trial in flat(runs)]
        statement = f"With the {change} of the author's code, ψ is far above the printed one."
        yield Claim(statement, "ψ/1.5e-11", ratios, low=10, added=True)


def _by_differences(cases: list[Case], offsets: Sequence[float], kind: str) -> Family:
    h = get_format("fp80").u ** 0.5
    return family(cases, offsets, precision=MIXED, gradient=kind, difference_step=h)


def _differences(author: bool) -> Findings:
    cases = sine_cases(author=author)
    central = _by_differences(cases, NEAR[author], "central")
    analytic = family(cases, NEAR[author], precision=MIXED)
    yield by_start("Figure 3.13", "Newton on problem (3.31), with central differences.", central)
    yield by_start("Figure 3.14", "Newton on problem (3.31), with the analytic gradient.", analytic)
    psis = [[s[0.01].limits.psi for s in seed] for seed in zip(central, analytic, strict=True)]
    yield within_limits(
        "With differences the limits hold and are sharp.", flat(central), sharp=True
    )
    yield within_limits("So they are with the analytic gradient.", flat(analytic), sharp=True)
    yield Claim(
        "Differences raise ψ a great deal.",
        "ψ with differences over ψ without",
        [a / b for a, b in psis],
        low=1000,
    )
    yield Claim("Their ψ is about 1.5e-11.", "ψ/1.5e-11", [a / 1.5e-11 for a, _ in psis], 0.1, 10)


def step() -> Findings:
    """Plain Newton on problem (3.31) from x* + 0.1, with forward differences of five steps h in
    each of three gradient precisions. Five seeds.
    """
    yield sine_sources(
        "The precisions, and the steps √u_g and 1e-14.",
        author="Forward differences, where (3.32) prints central ones.",
        earlier="Central differences.",
    )
    yield from beside(_step(author=True), _step(author=False))


def _step(author: bool) -> Findings:
    cases, kind, runs = sine_cases(author=author), "forward" if author else "central", []
    for number, name in enumerate(("fp80", "fp64", "fp32"), 15):
        u, options = get_format(name).u, {"precision": f"{name},fp64,fp32", "gradient": kind}
        steps = {"0.01": 0.01, "u^(1/3)": u ** (1 / 3), "u^(1/2)": u**0.5, "1e-14": 1e-14}
        steps["u/10"] = u / 10
        seeds = [
            {f"h = {key}": case.run(0.1, difference_step=h, **options) for key, h in steps.items()}
            for case in cases
        ]
        caption = f"Newton on problem (3.31), by the step h of {kind} differences in {name}."
        yield Exhibit(f"Figure 3.{number}", caption, convergence(caption, seeds[0]))
        runs += seeds
    pairs = [(t, t.result.settings.difference_step) for t in flat(runs)]
    tiny = [t for t, h in pairs if h is not None and h < t.result.precisions.gradient.u]
    yield Claim(
        "With a step below u_g the run does not converge.",
        "the last error over the first",
        [trial.errors[-1] / trial.errors[0] for trial in tiny],
        low=0.1,
    )
    yield Claim(
        "The step √u_g is always the best.",
        "its error over the least error of any step",
        [s["h = u^(1/2)"].errors[-1] / min(t.errors[-1] for t in s.values()) for s in runs],
        high=2,
    )
    usable = (seed[f"h = {label}"] for seed in runs for label in ("0.01", "u^(1/3)", "u^(1/2)"))
    yield within_limits("ψ accounts for the step, so each step reaches its own limits.", usable)


def huber_cases(alpha: tuple[float, float], seeds: Iterable[int] = SEEDS) -> list[Case]:
    """Problem (3.36), with x* within a tenth of (1e-7, 2e-8)."""
    solutions = (np.random.default_rng(s).uniform(0.9, 1.1, 2) * (1e-7, 2e-8) for s in seeds)
    return [Case(testproblems.pseudo_huber(alpha, x.tolist()), x) for x in solutions]


def conditioning() -> Findings:
    """Plain Newton on problem (3.36), with α = (5e2, 5e-4) and with α = (5e1, 5e7), and the
    gradient in fp64 and in fp32. Three starts; five seeds move x* by up to a tenth.
    """
    yield Sources(printed="The function, both pairs of α, x* to one digit, and the precisions.")
    runs = []
    for alpha, name in ((GENTLE, "small α (low ψ)"), (STEEP, "large α (high ψ)")):
        cases = huber_cases(alpha)
        for gradient in ("fp64", "fp32"):
            runs.append(family(cases, (1e-5, 1e-3, 1e-2), precision=f"{gradient},fp64,fp32"))
            caption = f"Newton on problem (3.36), with the {name}."
            yield by_start(f"Figure 3.{17 + len(runs)}", caption, runs[-1])
    low, high = runs[0] + runs[1], runs[2] + runs[3]
    pairs = [(a[1e-5].limits, b[1e-5].limits) for a, b in zip(low, high, strict=True)]
    fp64, fp32 = flat(runs[0], runs[2]), flat(runs[1], runs[3])
    both = list(zip(fp64, fp32, strict=True))
    yield within_limits("With the small α, every start reaches the limits.", flat(low))
    yield Claim(
        "The large α raise ψ a great deal.",
        "ψ with the large α over ψ with the small",
        [quotient(b.psi, a.psi) for a, b in pairs],
        low=100,
    )
    yield Claim(
        "They raise the limiting values with it.",
        "lim_g with the large α over lim_g with the small",
        [b.lim_g / a.lim_g for a, b in pairs],
        low=10,
    )
    yield Claim(
        "They raise the limiting error too.",
        "lim_acc with the large α over lim_acc with the small",
        [b.lim_acc / a.lim_acc for a, b in pairs],
        low=10,
        added=True,
    )
    yield Claim(
        "With them, the farther starts no longer converge.",
        "the number of the two farther starts that reach the limits",
        [sum(seed[offset].ratio <= SLACK for offset in (1e-3, 1e-2)) for seed in high],
        0,
        0,
    )
    yield Claim(
        "The gradient's precision does not decide which starts converge.",
        "whether just one of the two precisions reaches the limits (1) or not (0)",
        [(a.ratio <= SLACK) != (b.ratio <= SLACK) for a, b in both],
        0,
        0,
    )
    yield Claim(
        "It does decide how accurate they become.",
        "the error with fp64 over the error with fp32, where both converge,",
        [quotient(a.errors[-1], b.errors[-1]) for a, b in both if max(a.ratio, b.ratio) <= SLACK],
        high=0.01,
    )
