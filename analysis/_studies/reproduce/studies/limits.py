"""The limits of Theorems 3.1.1 and 3.1.2, put to the test over problems, precisions and seeds."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from mpemu import Arithmetic
from mpemu._types import Real
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._studies.reproduce.findings import Claim, Exhibit, Findings
from mpemu.analysis._studies.reproduce.trials import RATIO, SLACK
from mpemu.analysis._studies.sweep import sweep
from mpemu.analysis._studies.sweep.web_page import TARGET_SHARE, describe
from mpemu.solvers import Logistic, Objective, Problem, Regression, testproblems

PRECISIONS = [
    "fp128,fp64,fp64|fp32",
    "fp80,fp64,fp16",
    "fp64,fp64|fp32,fp32",
    "fp32,fp64,fp32",
    "fp32,fp16,fp16",
    "fp128",
    "t40",
    "fp32",
    "t16",
    "bf16",
]


def _decay(seed: int) -> Regression:
    x = np.linspace(0, 4, 25)
    curve = np.asarray(2.5 * np.exp(Arithmetic("fp128").array(-1.3 * x)))
    y = curve + np.random.default_rng(seed).normal(0, 0.05, len(x))
    return Regression("y = a*exp(-b*x)", {"x": x, "y": y}, start={"a": 2, "b": 1})


def _logistic(seed: int) -> Logistic:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((80, 3))
    return Logistic(X, X[:, 0] - 2 * X[:, 1] + rng.logistic(size=len(X)) > 0, l2="1e-3")


def _inexact(seed: int) -> list[Fraction]:
    """Two numbers that no binary format holds: a run could hit a float exactly, for free."""
    return [Fraction(int(k), 1511) for k in np.random.default_rng(seed).integers(750, 1500, 2)]


def _rosenbrock(seed: int) -> Objective:
    fixed = {"c": _inexact(seed)[0]}
    return Objective("100*(b - a^2)^2 + (c - a)^2", ["a", "b"], fixed=fixed, start=["-1.2", 1])


def _huber(seed: int) -> Objective:
    a, b = _inexact(seed)
    fixed: dict[str, Real] = {"alpha0": 30, "alpha1": 3, "a": a, "b": b}
    return Objective(testproblems.pseudo_huber().formula, fixed=fixed, start=[1, 1])


PROBLEMS: dict[str, Callable[..., Problem]] = {
    "exponential": partial(testproblems.exponential, noise=1e-4),
    "sine-polynomial": partial(testproblems.sine_polynomial, noise=1e-2),
    "pseudo-huber": _huber,
    "decay": _decay,
    "logistic": _logistic,
    "rosenbrock": _rosenbrock,
}


def limits() -> Findings:
    """Safeguarded Newton on six problems (the thesis's (3.30), (3.31) and (3.36), a decay curve, a
    logistic regression and Rosenbrock's valley), in twelve choices of precisions, to nearest and
    stochastically, with five seeds that draw the data and the roundings: 720 runs.
    """
    roundings = ["nearest", "stochastic"]
    result = sweep(PROBLEMS, precisions=PRECISIONS, roundings=roundings, seeds=range(5))
    yield Exhibit("limits", "Every run.", result)
    yield Exhibit("limits-attained", f"Attained against predicted. {result}", result.plot())
    caption = "Correct digits of the least accurate parameter."
    yield Exhibit("limits-digits", caption, result.heatmap())
    met, total = result.select(assumptions_met=True), result.summary()
    yield Claim(
        "The limits hold in at least 99% of the runs that meet the assumptions.",
        "the share of them within 4 times both limits",
        [total["share"]],
        low=TARGET_SHARE,
    )
    ratios = [max(float(row["error_ratio"]), float(row["gradient_ratio"])) for row in met]
    yield Claim("They are sharp to two digits.", RATIO, ratios, 0.01, SLACK)
    fields = {"error / lim_acc": "error_ratio", "‖g‖ / lim_g": "gradient_ratio"}
    rows = [[name, *(f"{v:.2g}" for v in total[field].values())] for name, field in fields.items()]
    caption = "Attained over predicted, in the runs that meet the assumptions."
    yield Exhibit("spread", caption, TextTable(("", *total["error_ratio"]), rows))
    outside = result.select(assumptions_met=False)
    rows = [
        [name, str(count), str(sum(row["holds"] for row in outside if name in row["unmet"]))]
        for name, count in total["unmet"].items()
    ]
    caption = f"The {len(outside)} runs outside the assumptions; a run may fail several."
    yield Exhibit(
        "outside", caption, TextTable(("assumption", "runs", "within the limits anyway"), rows)
    )
    misses = result.select(assumptions_met=True, holds=False)
    if rows := [[describe(row), row["message"], row["explanation"]] for row in misses]:
        yield Exhibit(
            "misses", "Misses within the assumptions.", TextTable(("run", "ending", "reason"), rows)
        )
