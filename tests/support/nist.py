"""NIST's nonlinear regression problems."""

from mpemu.analysis import read_table
from mpemu.solvers import Regression

_QUICK = ("DanWood", "MGH10", "Misra1a")


def nist_problems(data_dir, exhaustive):
    """Each problem with its table, from NIST's second start: all of them, or three small ones."""
    paths = sorted((data_dir / "nist").glob("*.dat"))
    assert paths
    for path in paths:
        if exhaustive or path.stem in _QUICK:
            table = read_table(path)
            names, start = list(table.certified), table.starts[1]
            yield Regression(table.model, dict(table), parameters=names, start=start), table
