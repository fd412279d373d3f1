"""The rows of a sweep, and what can be made of them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mpemu._errors import unknown_name
from mpemu.analysis._io.output.files import PAGE_SUFFIXES, PathLike, check_destination, write_text
from mpemu.analysis._io.output.text import counted, csv_text
from mpemu.analysis._studies.sweep import journal
from mpemu.analysis._studies.sweep.row import FIELDS, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = {"min": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "max": 1}


@dataclass(frozen=True, repr=False)
class Sweep:
    """One row for each run. It iterates over them, and ``pandas.DataFrame(s.rows)`` tabulates them.

    Attributes
    ----------
    rows : tuple of dict
        What was run (`problem`, `precision`, `rounding`, `method`, `options`, `start`, `seed`);
        how it ended (`status`, `success`, `message`, `iterations`, `parameters`); the figures of
        its `Validation`; the `digits` and `predicted_digits` of its least accurate parameter;
        and the names of the assumptions that were `unmet`. A run that raised an exception has the
        status ``"error"``. A figure is None where there is none, and a decimal string where no
        float holds it.
    versions : mapping
        Of mpemu and the libraries that computed the rows.
    """

    rows: tuple[Row, ...]
    versions: Mapping[str, str]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __repr__(self) -> str:
        return f"<Sweep of {counted(len(self), 'run')}>"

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

    def select(self, **values: Any) -> "Sweep":
        """Keep the rows whose fields have these values, as in ``select(holds=False)``."""
        for name in values:
            if name not in FIELDS:
                raise unknown_name("field", name, FIELDS)
        kept = (row for row in self if all(row[name] == values[name] for name in values))
        return Sweep(tuple(kept), self.versions)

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

    def to_csv(self, path: PathLike) -> None:
        """Write the rows to a .csv file. Text that a spreadsheet would run gets a leading ``'``."""
        cells = ([_cell(row[name]) for name in FIELDS] for row in self)
        write_text(check_destination(path, (), (".csv",)), csv_text(list(FIELDS), cells))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw attained against predicted, and save it as PNG, SVG or PDF if `path` is given."""
        from mpemu.analysis._studies.sweep.scatter import attained_figure

        return _saved(attained_figure(self.rows), path)

    def heatmap(self, path: PathLike | None = None) -> "Figure":
        """Draw the correct digits, the median over starts and seeds; `path` as for `plot`."""
        from mpemu.analysis._studies.sweep.heatmap import digits_figure

        return _saved(digits_figure(self.rows), path)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: the verdict, both figures, misses and settings."""
        from mpemu.analysis._studies.sweep.web_page import report_page

        write_text(check_destination(path, (), PAGE_SUFFIXES), report_page(self))


def _cell(value: Any) -> Any:
    if isinstance(value, dict):
        return ",".join(f"{name}={item}" for name, item in value.items())
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _saved(figure: "Figure", path: PathLike | None) -> "Figure":
    from mpemu.analysis._io.output.figures import save_figure

    if path is not None:
        save_figure(figure, path)
    return figure


def load_sweep(path: PathLike) -> Sweep:
    """Read the rows that `sweep` has written so far, in the order in which they finished.

    The file is not changed, and nothing in it is run. A last line that was cut short is left out.

    Raises
    ------
    InputError
        If the file is not a sweep's, has a later version of the format, or has a damaged line.
    """
    with open(path, "rb") as stream:
        contents = journal.read(stream, path)
    return Sweep(tuple(contents.rows.values()), contents.versions)
