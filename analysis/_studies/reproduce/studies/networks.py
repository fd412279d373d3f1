"""The thesis's future work: GN_k on a small network, and on a physics-informed one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from mpemu import Arithmetic, Array
from mpemu._types import ArrayLike
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.findings import Claim, Exhibit, Findings, spread_text
from mpemu.solvers import Residuals, minimize

_SEEDS = range(3)
_UNITS, _ROWS, _STEPS = 4, 40, 20
# The penalty on the weights makes the minimisers isolated.
_PENALTY = 1 / 8
_LOCAL_STEPS, _OFFSET = 8, 1e-3
_PRECISIONS = {"fp64": "fp64", "fp32": "fp32", "fp32, solve in fp16": "fp32,fp32,fp16"}
_METHODS: dict[str, dict[str, object]] = {
    "Gauss-Newton": {"method": "gauss-newton"},
    "GN_30": {"method": "gn-k"},
    "Newton": {"method": "newton"},
}
_ADAMW = {"method": "adamw", "learning_rate": 0.05, "maxiter": 3 * _STEPS}
_SAVINGS: dict[str, dict[str, object]] = {
    "shrink_k": {"shrink_k": True},
    "tail_precision=fp16": {"tail_precision": "fp16"},
    "subsample=0.5": {"subsample": 0.5},
}
_T = np.linspace(-1, 1, _ROWS)


def _regression(y: np.ndarray, p: Array) -> Array:
    w, b, v = p.reshape(3, -1)
    return np.tanh(_T[:, None] * w + b) @ v - y


def _oscillator(p: Array) -> Array:
    """The defects of u'' + u' + 9u = 0 at each point, and of u = 1 and u' = 0 at the first."""
    w, b, v = p.reshape(3, -1)
    h = np.tanh(_T[:, None] * w + b)
    slope = (1 - h * h) * w
    u, du, ddu = h @ v, slope @ v, (h * slope) @ (-2 * w * v)
    return np.concatenate([(ddu + du + 9 * u) / 8, u[:1] - 1, du[:1]])


def _noisy_sine(random: np.random.Generator) -> Callable[[Array], Array]:
    return partial(_regression, np.sin(4 * _T) + random.normal(0, 0.05, _ROWS))


_PROBLEMS = {"regression": _noisy_sine, "ODE": lambda random: _oscillator}


def _network(name: str, seed: int) -> Residuals:
    random = np.random.default_rng(seed)
    misfit = _PROBLEMS[name](random)
    start = (random.normal(size=(3, _UNITS)) * [[2], [1], [0.3]]).ravel()
    problem = Residuals(
        lambda p: np.concatenate([misfit(p), p * _PENALTY]), len(start), start=start
    )
    # GN_k and subsample choose among these rows, which are all but the penalty's.
    problem.n_rows = len(misfit(start))
    return problem


class _Run:
    """A run, with its last loss and the fall of its gradient norm computed anew in fp64."""

    def __init__(self, problem: Residuals, start: ArrayLike | None, settings: Mapping) -> None:
        history = minimize(problem, start, **settings).history
        first, last = (Arithmetic("fp64").array(history[k].x) for k in (0, -1))
        before, after = (float(np.linalg.norm(problem.gradient(x))) for x in (first, last))
        self.loss, self.fall = float(problem.value(last)), after / before
        self.losses = np.array([float(entry.f) for entry in history])
        self.norms = np.array([float(entry.gradient_norm) for entry in history])
        rows = [entry.rows or 0 for entry in history if entry.rows is not None] or [0]
        self.rows, self.share = float(np.mean(rows)), float(np.mean(np.sign(rows)))


#: The runs of all seeds, by problem, precision and method.
_Runs = dict[tuple[str, str, str], list[_Run]]


def networks() -> Findings:
    """A tanh network with 4 units and 12 weights, as Python code with automatic derivatives. It is
    fitted to 40 values of sin 4t with noise 0.05, and to the equation u'' + u' + 9u = 0 at 40
    points with its initial values, both with the penalty ‖x‖²/128. Three seeds give the noise and
    the start. From there the second-order methods take 20 safeguarded steps, and AdamW 60 at the
    rate 0.05. From 0.001 beside the minimiser that BFGS finds, they take 8 plain steps. The thesis
    leaves this to future work, so the claims are its hopes, in our words.
    """
    far: _Runs = {}
    near: _Runs = {}
    variants = {name: _METHODS["GN_30"] | options for name, options in _SAVINGS.items()}
    for name, seed in product(_PROBLEMS, _SEEDS):
        problem = _network(name, seed)
        close = np.asarray(minimize(problem, method="bfgs", maxiter=400, gtol=1e-8).x) + _OFFSET
        for label, precision in _PRECISIONS.items():
            common = {"precision": precision, "seed": seed}
            for method, options in (_METHODS | {"AdamW": _ADAMW}).items():
                run = _Run(problem, None, {"maxiter": _STEPS, **common, **options})
                far.setdefault((name, label, method), []).append(run)
            plain = {"safeguard": False, "early_stop": False, "maxiter": _LOCAL_STEPS, **common}
            for method, options in (_METHODS | (variants if label == "fp64" else {})).items():
                run = _Run(problem, close, plain | options)
                near.setdefault((name, label, method), []).append(run)
    caption = "Training with the first seed. Where the safeguard drops S, the curves coincide."
    yield Exhibit("training", caption, _figure(caption, far, "losses", "loss"))
    yield Exhibit("losses", "The last loss.", _table(far, [*_METHODS, "AdamW"], "loss"))
    caption = "Plain steps near a minimiser, with the first seed."
    yield Exhibit("refining", caption, _figure(caption, near, "norms", "gradient norm"))
    caption = "The last gradient norm over the first, near a minimiser."
    yield Exhibit("falls", caption, _table(near, list(_METHODS), "fall"))
    rows = [
        [f"{name}, {variant}", *(_spread(near[name, "fp64", variant], x) for x in ("fall", "rows"))]
        for name, variant in product(_PROBLEMS, ("GN_30", *_SAVINGS))
    ]
    header = "", "last gradient norm over the first", "rows of S in fp64, a step"
    yield Exhibit("savings", "What the options of GN_30 buy there.", TextTable(header, rows))
    yield from _claims(far, near)


def _spread(runs: list[_Run], quantity: str) -> str:
    return spread_text(getattr(run, quantity) for run in runs)


def _table(runs: _Runs, methods: Sequence[str], quantity: str) -> TextTable:
    rows = [
        [f"{name}, {label}", *(_spread(runs[name, label, m], quantity) for m in methods)]
        for name, label in product(_PROBLEMS, _PRECISIONS)
    ]
    return TextTable(("", *methods), rows)


def _claims(far: _Runs, near: _Runs) -> Findings:
    def values(runs: _Runs, quantity: str, method: str, *labels: str) -> np.ndarray:
        keys = product(_PROBLEMS, labels or _PRECISIONS, [method])
        return np.array([getattr(run, quantity) for key in keys for run in runs[key]])

    yield Claim(
        "GN_30 trains better than AdamW does in three times the steps.",
        "its last loss over AdamW's",
        list(values(far, "loss", "GN_30") / values(far, "loss", "AdamW")),
        high=1,
    )
    yield Claim(
        "Its second-order term serves in training.",
        "the share of its steps for which the safeguard keeps S",
        list(values(far, "share", "GN_30")),
        low=0.1,
    )
    for label in list(_PRECISIONS)[1:]:
        ratios = values(far, "loss", "GN_30", label) / values(far, "loss", "GN_30", "fp64")
        statement = f"GN_30 trains about as well in {label}."
        yield Claim(statement, "its last loss over that in fp64", list(ratios), high=1.5)
    for statement, ours, theirs, quantity, high in (
        ("Near a minimiser, Newton is far faster.", "Newton", "Gauss-Newton", "fall", 1e-3),
        ("GN_30 gains a digit on Gauss-Newton there.", "GN_30", "Gauss-Newton", "fall", 0.1),
        ("shrink_k saves a quarter of the rows.", "shrink_k", "GN_30", "rows", 0.75),
        ("The other rows in fp16 gain three digits.", "tail_precision=fp16", "GN_30", "fall", 1e-3),
        ("Half of the rows lose at most a digit.", "subsample=0.5", "GN_30", "fall", 10),
    ):
        a, b = (values(near, quantity, method, "fp64") for method in (ours, theirs))
        measured = "last gradient norm" if quantity == "fall" else "number of rows in S"
        yield Claim(statement, f"in fp64, its {measured} over {theirs}'s", list(a / b), high=high)


def _figure(title: str, runs: _Runs, quantity: str, ylabel: str) -> Figure:
    figure, panels = drawing.panels(len(_PRECISIONS), title, rows=len(_PROBLEMS))
    for axes, panel in zip(panels, product(_PROBLEMS, _PRECISIONS), strict=True):
        series = {key[2]: getattr(runs[key][0], quantity) for key in runs if key[:2] == panel}
        drawing.curves(axes, {method: (np.arange(len(y)), y) for method, y in series.items()})
        axes.set(xlabel="iteration", ylabel=ylabel)
        axes.set_title(", ".join(panel), fontsize=10)
    return drawing.add_legend(figure)
