"""The rows of a sweep, selected and counted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mpemu._errors import unknown_name
from mpemu.analysis._io.output.text import counted
from mpemu.analysis._studies.sweep.row import FIELDS, Row

_QUANTILES = {"min": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "max": 1}


@dataclass(frozen=True, repr=False)
class SweepData:
    """A `Sweep` without its files and figures, which are made from this."""

    rows: tuple[Row, ...]
    versions: Mapping[str, str]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __str__(self) -> str:
        total = self.summary()
        text = f"{counted(total['runs'], 'run')}, {total['converged']:,} converged. "
        if not total["assumptions_met"]:
            return text + "None met the assumptions, so the limits were not put to the test."
        # Rounded down, so that a miss never shows as 100%.
        share = 1000 * total["held"] // total["assumptions_met"] / 10
        return text + (
            f"The limits hold in {total['held']:,} of the {total['assumptions_met']:,} that meet "
            f"the assumptions ({share:g}%)."
        )

    def select(self, **values: object) -> Self:
        """Keep the rows whose fields have these values, as in ``select(holds=False)``."""
        for name in values:
            if name not in FIELDS:
                raise unknown_name("field", name, FIELDS)
        kept = (row for row in self if all(row[name] == values[name] for name in values))
        return replace(self, rows=tuple(kept))

    def summary(self) -> dict[str, Any]:
        """Count the runs, and give the spread of attained over predicted.

        `held`, `share`, `error_ratio` and `gradient_ratio` are over the runs that meet the
        assumptions; `statuses` and `unmet` count over all.
        """
        met = self.select(assumptions_met=True)
        held = len(met.select(holds=True))
        return {
            "runs": len(self),
            "converged": len(self.select(success=True)),
            "assumptions_met": len(met),
            "held": held,
            "share": held / len(met) if met else None,
            "error_ratio": met._spread("error_ratio"),
            "gradient_ratio": met._spread("gradient_ratio"),
            "statuses": dict(Counter(row["status"] for row in self).most_common()),
            "unmet": dict(Counter(name for row in self for name in row["unmet"]).most_common()),
        }

    def _spread(self, field: str) -> dict[str, float] | None:
        values = [float(row[field]) for row in self if row[field] is not None]
        if not values:
            return None
        found = np.quantile(values, list(_QUANTILES.values()), method="nearest")
        return dict(zip(_QUANTILES, found.tolist(), strict=True))
