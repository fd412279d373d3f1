"""What a study is, what it yields, and the rule that marks a claim."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._io.output.table import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mpemu.analysis._studies.sweep import Sweep

MARKS = ("reproduced", "partly", "not reproduced")
RULE = (
    "Each claim is put as a test on one number, which is measured in every trial: each seed, "
    "start and setting that the claim covers. It is reproduced if at least 90% of the trials pass, "
    "partly if at least 25% do, and otherwise not reproduced. A trial without a number fails."
)


def spread(values: Iterable[float]) -> tuple[float, float, float]:
    """The least, the median and the largest value, NaN counting as larger than any number."""
    ordered = sorted(map(float, values), key=lambda value: (math.isnan(value), value))
    middle = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
    return ordered[0], middle, ordered[-1]


def spread_text(values: Iterable[float], digits: int = 2) -> str:
    """``median (least to largest)``."""
    least, middle, largest = (_text(value, digits) for value in spread(values))
    return middle if least == largest else f"{middle} ({least} to {largest})"


def _text(value: float, digits: int) -> str:
    if math.isnan(value):
        return "none"
    return (
        f"{value:.0f}" if value.is_integer() and abs(value) < 1e4 else short_number(value, digits)
    )


@dataclass(frozen=True)
class Claim:
    """A statement, and its test: `quantity`, measured as `values`, lies in [`low`, `high`].

    An `added` claim is ours, though it stands in a study of the thesis. `earlier` is the same claim
    as measured on the earlier reading of the set-up.
    """

    statement: str
    quantity: str
    values: Sequence[float]
    low: float = -math.inf
    high: float = math.inf
    added: bool = False
    earlier: "Claim | None" = None

    @property
    def passed(self) -> int:
        """The number of trials that pass."""
        return sum(bool(self.low <= value <= self.high) for value in self.values)

    @property
    def mark(self) -> str:
        """One of `MARKS`, by `RULE`."""
        share = 100 * self.passed / len(self.values)
        return MARKS[0 if share >= 90 else 1 if share >= 25 else 2]

    @property
    def test(self) -> str:
        """The test in words."""
        if self.low == self.high:
            return f"{self.quantity} is {self.low:g}"
        if math.isfinite(self.low) and math.isfinite(self.high):
            return f"{self.quantity} is from {self.low:.2g} to {self.high:.2g}"
        side = f"least {self.low:g}" if math.isfinite(self.low) else f"most {self.high:g}"
        return f"{self.quantity} is at {side}"

    def to_dict(self) -> dict[str, Any]:
        """The claim as results.json has it."""
        return {
            "statement": self.statement,
            "test": self.test,
            "measured": spread_text(self.values),
            "passed": self.passed,
            "trials": len(self.values),
            "mark": self.mark,
            "values": list(map(float, self.values)),
            "added": self.added,
            "earlier": self.earlier and self.earlier.to_dict(),
        }


def in_the_median(claim: Claim) -> Iterator[Claim]:
    """A remark on one printed run, tested on our median run; then, as our claim, on all of them."""
    yield replace(
        claim, quantity=f"the median of {claim.quantity}", values=[spread(claim.values)[1]]
    )
    yield replace(claim, statement=f"{claim.statement[:-1]}, with every seed.", added=True)


@dataclass(frozen=True)
class Exhibit:
    """A figure, a table or a sweep's rows. `label` is the thesis's (``Figure 3.1``) or a name."""

    label: str
    caption: str
    content: "Figure | TextTable | Sweep"


@dataclass(frozen=True)
class Sources:
    """Where the facts of a set-up come from. The rest of it is our choice.

    Attributes
    ----------
    printed : str
        What the thesis states.
    author : str
        What its author's later code does.
    inferred : str
        What we chose because it fits the thesis's results.
    earlier : str
        The reading that we made from the text alone, which is run too.
    """

    printed: str
    author: str = ""
    inferred: str = ""
    earlier: str = ""


Findings = Iterator[Claim | Exhibit | Sources]


def beside(findings: Iterable[Claim | Exhibit | Sources], earlier: Findings) -> Findings:
    """The `findings`, each claim with its namesake among the `earlier` ones."""
    claims = {found.statement: found for found in earlier if isinstance(found, Claim)}
    for found in findings:
        if isinstance(found, Claim):
            yield replace(found, earlier=claims.get(found.statement))
        else:
            yield found


@dataclass(frozen=True)
class Study:
    """One experiment.

    Attributes
    ----------
    name, title : str
    covers : tuple of str
        The thesis's figures and tables; none for a study that goes beyond it.
    run : callable
        Takes the data set, if the study needs one. Its docstring tells the reader what is run.
    data : str or None
        The name of that data set.
    """

    name: str
    title: str
    covers: tuple[str, ...]
    run: Callable[..., Findings]
    data: str | None = None
