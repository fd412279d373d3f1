"""What a study is, what it yields, and the rule that marks a claim."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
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
    """A statement, and its test: `quantity`, measured as `values`, lies in [`low`, `high`]."""

    statement: str
    quantity: str
    values: Sequence[float]
    low: float = -math.inf
    high: float = math.inf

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
        }


@dataclass(frozen=True)
class Exhibit:
    """A figure, a table or a sweep's rows. `label` is the thesis's (``Figure 3.1``) or a name."""

    label: str
    caption: str
    content: "Figure | TextTable | Sweep"


Findings = Iterator[Claim | Exhibit]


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
