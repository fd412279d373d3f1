"""Section 3.4: logistic regression on the Australian and MUSH data, against AdamW."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._io.preparation.classification import ClassData, confusion, prepare_classes
from mpemu.analysis._io.reading.table import Table
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.datasets import DATA_SETS
from mpemu.analysis._studies.reproduce.findings import (
    Claim,
    Exhibit,
    Findings,
    Sources,
    beside,
    spread_text,
)
from mpemu.analysis._studies.reproduce.studies.convergence import within_limits
from mpemu.analysis._studies.reproduce.trials import MIXED, Case, Trial, quotient

L2 = "1e-4"
_SPLITS = range(3)
_RATES = (1e-3, 1e-2, 1e-1, 1.0)
_TUNED = "tuned AdamW"
_ONE_SECOND: dict[str, Any] = {"seconds": 1.0, "maxiter": 10**6}
_PRINTED_FACTS = "The data set, the loss, λ, LU and the precisions."
_SLOW_ADAMW = "AdamW takes {} steps at the rate 1e-3, which fits its row in Table {}."
_INTEGERS = (
    "Each of the 22 features is one column of integers, which fits the printed loss and rates."
)
_METHODS = {"Newton": "newton", "Gauss-Newton": "gauss-newton"}
# The thesis's gradient norm, loss, TN and TP.
_PRINTED = {
    "Table 3.1": {"AdamW": "1, 0.6, 0.94, 0.60", "Newton": "1e-16, 0.2, 0.97, 0.94"},
    "Table 3.2": {
        "AdamW": "100, 0.1, 0.85, 0.50",
        "Newton": "10, 0.03, 0.65, 0.75",
        "Gauss-Newton": "0.1, 0.02, 0.82, 0.85",
    },
    "Table 3.3": {
        "AdamW": "100, 0.1, 0.94, 0.68",
        "Newton": "10, 0.06, 0.97, 0.99",
        "Gauss-Newton": "0.1, 0.04, 0.97, 0.99",
    },
}


def split(
    table: Table, name: str, seed: int, standardize: bool = True, intercept: bool = False
) -> ClassData:
    """Hold out a fifth of the rows. Letters are coded one-hot."""
    target = list(table)[DATA_SETS[name].target]
    return prepare_classes(
        table, target, standardize=standardize, intercept=intercept, test_fraction=0.2, seed=seed
    )


def integer_coded(data: ClassData) -> ClassData:
    """Replace the one-hot columns of each feature by one that numbers its levels from 0."""
    features = [name.rpartition("=")[0] for name in data.names]
    names = tuple(dict.fromkeys(features))
    belongs = np.equal.outer(features, names)
    codes = belongs * (belongs.cumsum(axis=0) - 1)
    return replace(data, X=data.X @ codes, X_test=data.X_test @ codes, names=names)


def _splits(table: Table, name: str, **options: bool) -> list[ClassData]:
    return [split(table, name, seed, **options) for seed in _SPLITS]


@dataclass(frozen=True)
class Comparison:
    """The optimisers' runs on one split."""

    features: str
    data: ClassData
    trials: dict[str, Trial]

    def matrix(self, name: str) -> np.ndarray:
        """The confusion matrix of an optimiser's last iterate, on the rows held out."""
        return confusion(self.data.X_test, self.data.y_test, self.trials[name].result.x)

    def rates(self, name: str) -> np.ndarray:
        """TN and TP."""
        return np.diag(self.matrix(name)) / self.matrix(name).sum(axis=1)

    def accuracy(self, name: str) -> float:
        """The share of the rows held out that get their class."""
        return float(np.trace(self.matrix(name)) / len(self.data.y_test))

    def after(self, name: str, quantity: str, seconds: float = 1.0) -> float:
        """An optimiser's loss or gradient norm after so much processor time."""
        trial = self.trials[name]
        return float(getattr(trial, quantity)[trial.seconds <= seconds][-1])


def _comparisons(
    features: str,
    splits: Sequence[ClassData],
    loss: str,
    budget: dict[str, Any],
    slow_steps: int = 0,
    start: float = 0,
) -> list[Comparison]:
    """Run the tuned AdamW for its `budget`, and AdamW at the rate 1e-3 for any `slow_steps`."""
    comparisons = []
    rates: Sequence[float | None] = _RATES
    for data in splits:
        case, x0 = Case(data.problem(L2, loss)), np.full(len(data.names), start)
        methods = _METHODS if loss == "squared" else {"Newton": "newton"}
        # The first use of a kernel loads or compiles it, which must not be timed.
        case.run(x0=x0, method="adamw", maxiter=1)
        trials = {}
        for label, method in methods.items():
            case.run(x0=x0, precision=MIXED, method=method, maxiter=1)
            trials[label] = case.run(x0=x0, precision=MIXED, method=method, early_stop=True)
        if slow_steps:
            trials["AdamW"] = case.run(
                x0=x0, method="adamw", learning_rate=1e-3, maxiter=slow_steps
            )
        tried = [case.run(x0=x0, method="adamw", learning_rate=rate, **budget) for rate in rates]
        trials[_TUNED] = tried[np.nanargmin([trial.losses[-1] for trial in tried])]
        rates = [trials[_TUNED].result.settings.learning_rate]
        comparisons.append(Comparison(features, data, trials))
    return comparisons


def _named(name: str, trial: Trial) -> str:
    rate = trial.result.settings.learning_rate
    return f"{name} (rate {rate:g})" if rate else name


def _listing(label: str, comparisons: list[Comparison]) -> Exhibit:
    rows = []
    for features in dict.fromkeys(comparison.features for comparison in comparisons):
        group = [comparison for comparison in comparisons if comparison.features == features]
        for name, trial in group[0].trials.items():
            norm = spread_text(c.after(name, "computed_norms") for c in group)
            loss = spread_text((c.after(name, "losses") for c in group), 3)
            tn, tp = (spread_text(c.rates(name)[i] for c in group) for i in (0, 1))
            printed = _PRINTED[label].get(name, "")
            rows.append([f"{_named(name, trial)}, {features}", norm, loss, tn, tp, printed])
    caption = "Gradient norm and loss after one second, or at the end if that is sooner (timed), "
    caption += "and test rates at the end. The last column has the same four figures as printed."
    header = ("", "gradient norm", "loss", "TN", "TP", "the thesis")
    return Exhibit(label, caption, TextTable(header, rows))


def _against_adamw(comparisons: list[Comparison], adamw: str) -> Findings:
    ends = [(comparison, comparison.trials["Newton"]) for comparison in comparisons]
    yield Claim(
        "In the time that Newton takes, AdamW gets nowhere near its gradient norm (timed).",
        "AdamW's gradient norm by then over Newton's",
        [
            quotient(c.after(adamw, "computed_norms", t.seconds[-1]), t.computed_norms[-1])
            for c, t in ends
        ],
        low=1000,
    )
    for rival, statement, added in (
        (adamw, "Newton's classifier is clearly better on the test rows.", False),
        (_TUNED, "It is so against the tuned AdamW too.", True),
    ):
        leads = [c.accuracy("Newton") - c.accuracy(rival) for c in comparisons]
        yield Claim(statement, "its lead in accuracy", leads, low=0.05, added=added)


def australian(table: Table) -> Findings:
    """Cross-entropy with λ = 1e-4 from zero, with three splits that hold out a fifth. Plain Newton
    runs in fp80,fp64,fp32, and AdamW in fp64. The tuned AdamW, which is the fair contest, takes 800
    steps at the best of four rates on the first split.
    """
    yield Sources(
        _PRINTED_FACTS,
        inferred=f"The features are raw. {_SLOW_ADAMW.format(50, 3.1)}",
        earlier="The tuned AdamW, on raw and on standardised features.",
    )
    loss, budget = "cross-entropy", {"maxiter": 800}
    raw = _comparisons("raw", _splits(table, "australian", standardize=False), loss, budget, 50)
    scaled = _comparisons("standardised", _splits(table, "australian"), loss, budget)
    labels = {name: f"{_named(name, t)}, {t.result.nit} steps" for name, t in raw[0].trials.items()}
    trials = {label: raw[0].trials[name] for name, label in labels.items()}
    for label, timed in (("Figure 3.22", False), ("Figure 3.24", True)):
        caption = f"Newton and AdamW on Australian, by {'time' if timed else 'iteration'}."
        figure = drawing.convergence(
            caption, trials, "errors", "gradient_norms", "losses", timed=timed
        )
        yield Exhibit(label, caption, figure)
        if not timed:
            caption = "Australian: confusion matrices on the test rows."
            matrices = {title: raw[0].matrix(name) for name, title in labels.items()}
            yield Exhibit("Figure 3.23", caption, drawing.confusion_figure(caption, matrices))
    yield from beside(_australian(raw, "AdamW"), _australian(raw + scaled, _TUNED))


def _australian(comparisons: list[Comparison], adamw: str) -> Findings:
    yield within_limits("Newton reaches its limits.", (c.trials["Newton"] for c in comparisons))
    yield from _against_adamw(comparisons, adamw)


def _mush_readings(
    table: Table, loss: str, budget: dict[str, Any], slow_steps: int
) -> tuple[list[Comparison], list[Comparison]]:
    splits = _splits(table, "mush")
    coded = _comparisons("integers", list(map(integer_coded, splits)), loss, budget, slow_steps)
    return coded, _comparisons("one-hot", splits, loss, budget)


def mush(table: Table) -> Findings:
    """Cross-entropy with λ = 1e-4 from zero, with three splits that hold out a fifth. Plain Newton
    runs in fp80,fp64,fp32, and AdamW in fp64. The tuned AdamW, which is the fair contest, takes 300
    steps at the best of four rates on the first split.
    """
    yield Sources(
        _PRINTED_FACTS,
        inferred=f"{_INTEGERS} {_SLOW_ADAMW.format(50, 3.1)}",
        earlier="117 one-hot columns, and the tuned AdamW.",
    )
    coded, one_hot = _mush_readings(table, "cross-entropy", {"maxiter": 300}, 50)
    yield _listing("Table 3.1", coded + one_hot)
    yield from beside(_mush(coded, "AdamW"), _mush(one_hot, _TUNED))


def _mush(comparisons: list[Comparison], adamw: str) -> Findings:
    newton = [comparison.trials["Newton"] for comparison in comparisons]
    yield Claim(
        "Newton brings the gradient norm to about 1e-16.",
        "its last gradient norm",
        [trial.computed_norms[-1] for trial in newton],
        high=1e-15,
    )
    yield Claim("Its loss is about 0.2.", "the loss", [t.losses[-1] for t in newton], 0.1, 0.4)
    yield Claim(
        "It gets at least 94% of each class right.",
        "the lesser of TN and TP",
        [min(comparison.rates("Newton")) for comparison in comparisons],
        low=0.94,
    )
    yield from _against_adamw(comparisons, adamw)


def _squared(comparisons: list[Comparison], adamw: str) -> Findings:
    yield Claim(
        "Gauss-Newton does as well as Newton, or better.",
        "its last loss over Newton's",
        [c.trials["Gauss-Newton"].losses[-1] / c.trials["Newton"].losses[-1] for c in comparisons],
        high=1.01,
    )
    for rival, statement, added in (
        (adamw, "After one second its loss is well below AdamW's (timed).", False),
        (_TUNED, "It is so against the tuned AdamW too (timed).", True),
    ):
        ratios = [c.after("Gauss-Newton", "losses") / c.after(rival, "losses") for c in comparisons]
        quantity = "its loss over AdamW's, each after one second or at its last step,"
        yield Claim(statement, quantity, ratios, high=0.8, added=added)


def australian_squared(table: Table) -> Findings:
    """As for the cross-entropy on these data, with the squared loss (3.38), at most 20 plain steps
    of Newton and of Gauss-Newton, and one second of the tuned AdamW. The run with the cross-entropy
    that Newton's is compared with starts at zero.
    """
    yield Sources(
        _PRINTED_FACTS,
        author="The start is all ones, and the features are standardised, with an intercept.",
        inferred=_SLOW_ADAMW.format(50, 3.1),
        earlier="The tuned AdamW, from zero, on raw and standardised features with no intercept.",
    )
    splits = _splits(table, "australian", intercept=True)
    authors = _comparisons("from ones", splits, "squared", _ONE_SECOND, 50, start=1)
    earlier = []
    for features in ("raw", "standardised"):
        splits = _splits(table, "australian", standardize=features != "raw")
        earlier += _comparisons(f"{features}, from zero", splits, "squared", _ONE_SECOND)
    yield _listing("Table 3.2", authors + earlier)
    yield from beside(_australian_squared(authors, "AdamW"), _australian_squared(earlier, _TUNED))


def _australian_squared(comparisons: list[Comparison], adamw: str) -> Findings:
    yield from _squared(comparisons, adamw)
    leads = []
    for comparison in comparisons:
        trial = Case(comparison.data.problem(L2)).run(precision=MIXED, early_stop=True)
        other = Comparison(comparison.features, comparison.data, {"Newton": trial})
        leads.append(other.accuracy("Newton") - comparison.accuracy("Newton"))
    yield Claim(
        "Newton's classifier is worse with this loss than with the cross-entropy.",
        "the cross-entropy's lead in accuracy",
        leads,
        low=0.02,
    )


def mush_squared(table: Table) -> Findings:
    """As for the cross-entropy on these data, with the squared loss (3.38), at most 20 plain steps
    of Newton and of Gauss-Newton, and one second of the tuned AdamW. In the figure, every run goes
    on for the whole second.
    """
    yield Sources(
        _PRINTED_FACTS,
        inferred=f"{_INTEGERS} {_SLOW_ADAMW.format(300, 3.3)}",
        earlier="117 one-hot columns, and the tuned AdamW.",
    )
    coded, one_hot = _mush_readings(table, "squared", _ONE_SECOND, 300)
    yield _first_second(coded[0])
    yield _listing("Table 3.3", coded + one_hot)
    yield from beside(_mush_squared(coded, "AdamW"), _mush_squared(one_hot, _TUNED))


def _first_second(comparison: Comparison) -> Exhibit:
    trials = {}
    for name, trial in comparison.trials.items():
        settings = trial.result.settings
        options = {key: getattr(settings, key) for key in ("method", "precision", "learning_rate")}
        trials[_named(name, trial)] = trial.case.run(**options, **_ONE_SECOND)
    caption = "Newton, Gauss-Newton and AdamW on MUSH with the squared loss, in their first second."
    figure = drawing.convergence(caption, trials, "losses", "computed_norms", timed=True)
    slow = comparison.trials["AdamW"]
    level, axes = slow.losses[-1], figure.axes[0]
    axes.axhline(level, color="grey", linestyle=":", linewidth=1)
    axes.text(1, level, f"AdamW after {slow.result.nit} steps", ha="right", va="bottom", fontsize=8)
    return Exhibit("Figure 3.25", caption, figure)


def _mush_squared(comparisons: list[Comparison], adamw: str) -> Findings:
    yield from _squared(comparisons, adamw)
    yield Claim(
        "Gauss-Newton is clearly faster than Newton (timed).",
        "its time to come within 1% of the lower of their losses, over Newton's",
        [
            quotient(_time_to_least(c, "Gauss-Newton"), _time_to_least(c, "Newton"))
            for c in comparisons
        ],
        high=0.8,
    )


def _time_to_least(comparison: Comparison, name: str) -> float:
    trial = comparison.trials[name]
    least = min(comparison.trials[method].losses.min() for method in ("Newton", "Gauss-Newton"))
    return float(trial.seconds[trial.losses <= 1.01 * least].min(initial=np.inf))
