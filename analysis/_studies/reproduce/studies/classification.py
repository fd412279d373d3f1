"""Section 3.4: logistic regression on the Australian and MUSH data, against AdamW."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._io.preparation.classification import ClassData, confusion, prepare_classes
from mpemu.analysis._io.reading.table import Table
from mpemu.analysis._studies.reproduce import drawing
from mpemu.analysis._studies.reproduce.datasets import DATA_SETS
from mpemu.analysis._studies.reproduce.findings import Claim, Exhibit, Findings, spread_text
from mpemu.analysis._studies.reproduce.studies.convergence import within_limits
from mpemu.analysis._studies.reproduce.trials import MIXED, Case, Trial, quotient

L2 = "1e-4"
_SPLITS = range(3)
_RATES = (1e-3, 1e-2, 1e-1, 1.0)
_ADAMW_STEPS = {"australian": 800, "mush": 300}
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


def split(table: Table, name: str, seed: int, standardize: bool = True) -> ClassData:
    """Hold out a fifth of the rows. Letters are coded one-hot, and there is no intercept."""
    target = list(table)[DATA_SETS[name].target]
    return prepare_classes(
        table, target, standardize=standardize, intercept=False, test_fraction=0.2, seed=seed
    )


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


def _comparisons(table: Table, name: str, loss: str) -> list[Comparison]:
    comparisons = []
    for features in ("raw", "standardised") if name == "australian" else ("one-hot",):
        rates: Sequence[Any] = _RATES
        for seed in _SPLITS:
            data = split(table, name, seed, features == "standardised")
            case = Case(data.problem(L2, loss))
            # The first use of a kernel loads or compiles it, which must not be timed.
            case.run(precision=MIXED, maxiter=1)
            trials = {"AdamW": _best_adamw(case, rates, _ADAMW_STEPS[name])}
            rates = [trials["AdamW"].result.settings.learning_rate]
            for label in _METHODS if loss == "squared" else ["Newton"]:
                trials[label] = case.run(precision=MIXED, method=_METHODS[label], early_stop=True)
            comparisons.append(Comparison(features, data, trials))
    return comparisons


def _best_adamw(case: Case, rates: Sequence[float], steps: int) -> Trial:
    trials = [case.run(method="adamw", learning_rate=rate, maxiter=steps) for rate in rates]
    return trials[np.nanargmin([trial.losses[-1] for trial in trials])]


def _listing(label: str, comparisons: list[Comparison]) -> Exhibit:
    rows = []
    for features in dict.fromkeys(comparison.features for comparison in comparisons):
        group = [comparison for comparison in comparisons if comparison.features == features]
        for name, trial in group[0].trials.items():
            rate = trial.result.settings.learning_rate
            title = f"{name}{f' (rate {rate:g})' if rate else ''}, {features}"
            norm = spread_text(c.after(name, "computed_norms") for c in group)
            loss = spread_text((c.after(name, "losses") for c in group), 3)
            tn, tp = (spread_text(c.rates(name)[i] for c in group) for i in (0, 1))
            rows.append([title, norm, loss, tn, tp, _PRINTED[label][name]])
    caption = "Gradient norm and loss after one second, or at the end if that is sooner (timed), "
    caption += "and test rates at the end. The last column has the same four figures as printed."
    header = ("", "gradient norm", "loss", "TN", "TP", "the thesis")
    return Exhibit(label, caption, TextTable(header, rows))


def _against_adamw(comparisons: list[Comparison]) -> Findings:
    ends = [(comparison, comparison.trials["Newton"]) for comparison in comparisons]
    yield Claim(
        "In the time that Newton takes, AdamW gets nowhere near its gradient norm (timed).",
        "AdamW's gradient norm by then over Newton's",
        [
            quotient(c.after("AdamW", "computed_norms", t.seconds[-1]), t.computed_norms[-1])
            for c, t in ends
        ],
        low=1000,
    )
    yield Claim(
        "Newton's classifier is clearly better on the test rows.",
        "its lead in accuracy",
        [c.accuracy("Newton") - c.accuracy("AdamW") for c in comparisons],
        low=0.05,
    )


def australian(table: Table) -> Findings:
    """Cross-entropy with λ = 1e-4 from zero, on raw and on standardised features, with three
    splits that hold out a fifth. Plain Newton runs in fp80,fp64,fp32, and AdamW for 800 steps in
    fp64, at the best of four rates on the first split.
    """
    comparisons = _comparisons(table, "australian", "cross-entropy")
    firsts = comparisons[:: len(_SPLITS)]
    quantities = ("errors", "gradient_norms", "losses")
    trials = {f"{name}, {c.features}": c.trials[name] for c in firsts for name in c.trials}
    matrices = {f"{name}, {c.features}": c.matrix(name) for c in firsts for name in c.trials}
    for label, timed in (("Figure 3.22", False), ("Figure 3.24", True)):
        caption = f"Australian, by {'time' if timed else 'iteration'}."
        figure = drawing.convergence(caption, trials, *quantities, timed=timed)
        yield Exhibit(label, caption, figure)
        if not timed:
            caption = "Australian: confusion matrices on the test rows."
            yield Exhibit("Figure 3.23", caption, drawing.confusion_figure(caption, matrices))
    yield within_limits("Newton reaches its limits.", (c.trials["Newton"] for c in comparisons))
    yield from _against_adamw(comparisons)


def mush(table: Table) -> Findings:
    """Cross-entropy with λ = 1e-4 from zero, on 117 one-hot columns, with three splits that hold
    out a fifth. Plain Newton runs in fp80,fp64,fp32, and AdamW for 300 steps in fp64, at the best
    of four rates on the first split.
    """
    comparisons = _comparisons(table, "mush", "cross-entropy")
    newton = [comparison.trials["Newton"] for comparison in comparisons]
    yield _listing("Table 3.1", comparisons)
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
    yield from _against_adamw(comparisons)


def _squared(label: str, comparisons: list[Comparison]) -> Findings:
    yield _listing(label, comparisons)
    yield Claim(
        "Gauss-Newton does as well as Newton, or better.",
        "its last loss over Newton's",
        [c.trials["Gauss-Newton"].losses[-1] / c.trials["Newton"].losses[-1] for c in comparisons],
        high=1.01,
    )
    yield Claim(
        "After one second its loss is well below AdamW's (timed).",
        "its loss over AdamW's",
        [c.after("Gauss-Newton", "losses") / c.after("AdamW", "losses") for c in comparisons],
        high=0.8,
    )


def australian_squared(table: Table) -> Findings:
    """As for the cross-entropy on these data, with the squared loss (3.38), and with at most 20
    plain steps of Newton and of Gauss-Newton.
    """
    comparisons = _comparisons(table, "australian", "squared")
    yield from _squared("Table 3.2", comparisons)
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
    """As for the cross-entropy on these data, with the squared loss (3.38), and with at most 20
    plain steps of Newton and of Gauss-Newton.
    """
    comparisons = _comparisons(table, "mush", "squared")
    caption = "MUSH with the squared loss, by time."
    trials = comparisons[0].trials
    figure = drawing.convergence(caption, trials, "losses", "computed_norms", timed=True)
    yield Exhibit("Figure 3.25", caption, figure)
    yield from _squared("Table 3.3", comparisons)
    yield Claim(
        "Gauss-Newton is clearly faster than Newton (timed).",
        "its time to come within 1% of the least loss over Newton's",
        [_time_to_least(c, "Gauss-Newton") / _time_to_least(c, "Newton") for c in comparisons],
        high=0.8,
    )


def _time_to_least(comparison: Comparison, name: str) -> float:
    least, trial = min(t.losses.min() for t in comparison.trials.values()), comparison.trials[name]
    return float(trial.seconds[trial.losses <= 1.01 * least].min(initial=np.inf))
