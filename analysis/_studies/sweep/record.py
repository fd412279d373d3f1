"""What `sweep` returns, with its files and figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpemu.analysis._io.output.files import PAGE_SUFFIXES, PathLike, check_destination, write_text
from mpemu.analysis._io.output.text import counted, csv_text
from mpemu.analysis._studies.sweep import journal
from mpemu.analysis._studies.sweep.row import FIELDS
from mpemu.analysis._studies.sweep.summary import SweepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Sweep(SweepData):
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

    def __repr__(self) -> str:
        return f"<Sweep of {counted(len(self), 'run')}>"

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


def _cell(value: object) -> object:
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
