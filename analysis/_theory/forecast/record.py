"""What `forecast` returns."""

from dataclasses import dataclass

import numpy as np

from mpemu.analysis._io.output.numbers import digits_text, short_number
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._io.output.table import TextTable, as_html, as_text
from mpemu.solvers import Precisions

_MOST_SOURCES = 5
_LEAST_SHARE = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The errors that rounding leaves in a run that converges, to first order.

    Attributes
    ----------
    parameters : tuple of str
    precision : Precisions
    typical : ndarray
        The root mean square of each parameter's absolute error.
    bound : ndarray
        Its absolute error if every rounding error were as large and as harmful as it can be. Both
        are infinite if x or the gradient overflows. A figure beyond float64 is an mpmath number.
    digits : tuple of float
        The decimal digits that `typical` leaves, from 0 up to those of the working precision.
    limited_by : {"gradient", "working"}
        The precision that leaves the larger error in the least accurate parameter.
    contributions : dict
        From each operation or group of them to its share of the mean square error, averaged over
        the parameters. The largest comes first.
    """

    parameters: tuple[str, ...]
    precision: Precisions
    typical: np.ndarray
    bound: np.ndarray
    digits: tuple[float, ...]
    limited_by: str
    contributions: dict[str, float]

    def to_dict(self) -> dict[str, object]:
        """Return the fields in a form that strict JSON can hold, with the figures by parameter."""
        figures = {
            name: dict(zip(self.parameters, plain(getattr(self, name)), strict=True))
            for name in ("typical", "bound", "digits")
        }
        facts = {"precision": str(self.precision), "limited_by": self.limited_by}
        return {**facts, **figures, "contributions": dict(self.contributions)}

    def _blocks(self) -> list[str | TextTable]:
        name = getattr(self.precision, self.limited_by).name
        figures = zip(self.parameters, self.typical, self.bound, self.digits, strict=True)
        rows = [[p, short_number(a), short_number(b), digits_text(d)] for p, a, b, d in figures]
        blocks: list[str | TextTable] = [
            f"With {self.precision}, expect {digits_text(min(self.digits))} digits. "
            f"The {self.limited_by} precision ({name}) limits the accuracy.",
            TextTable(["parameter", "typical error", "bound", "digits"], rows, "lrrr"),
        ]
        largest = list(self.contributions.items())[:_MOST_SOURCES]
        if shares := [[text, f"{share:.0%}"] for text, share in largest if share > _LEAST_SHARE]:
            blocks.append(TextTable(["rounding of", "share"], shares, "lr"))
        return blocks

    def __str__(self) -> str:
        return as_text(self._blocks())

    def __repr__(self) -> str:
        return f"<Forecast for {self.precision}: {digits_text(min(self.digits))} digits>"

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
