"""Attained against predicted, one point for each run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mpemu.analysis._io.output.figures import BLACK, BLUE, GREY, VERMILION, new_figure
from mpemu.analysis._studies.sweep.row import Row, exponent
from mpemu.analysis._theory.validation.record import SLACK

_KINDS: dict[str, dict[str, Any]] = {
    "outside the assumptions": {"marker": "o", "facecolors": "none", "edgecolors": GREY},
    "limits hold": {"marker": "o", "color": BLUE, "alpha": 0.55},
    "limits missed": {"marker": "X", "color": VERMILION},
}
_POINTS = {"s": 20, "linewidths": 0.7, "clip_on": False}
_PANELS = (("error in x", "lim_acc", "error"), ("gradient norm", "lim_g", "gradient_norm"))


def attained_figure(rows: Sequence[Row]) -> Figure:
    """Error and gradient norm over their limits. Exact zeros lie on the lower edge."""
    figure, panels = new_figure(1, 2, size=(9.2, 4.9))
    measured = [row for row in rows if row["lim_acc"] is not None]
    kinds = np.array([row["assumptions_met"] * (2 - row["holds"]) for row in measured])
    for axes, (title, limit, attained) in zip(panels, _PANELS, strict=True):
        x, y = (np.array([exponent(row[name]) for row in measured]) for name in (limit, attained))
        low, high = _frame(axes, np.r_[x, y])
        axes.set(title=title, xlabel=f"predicted: {limit}", ylabel="attained")
        for kind, (name, style) in enumerate(_KINDS.items()):
            chosen = kinds == kind
            points = (np.clip(values[chosen], low, high) for values in (x, y))
            label = f"{name} ({chosen.sum():,})"
            axes.scatter(*points, label=label, rasterized=len(rows) > 2000, **style | _POINTS)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=9
    )
    if len(measured) < len(rows):
        missing = f"Not drawn: {len(rows) - len(measured):,} of {len(rows):,} runs have no limits"
        figure.suptitle(missing, fontsize=9, color=GREY)
    return figure


def _frame(axes: Axes, exponents: np.ndarray) -> tuple[int, int]:
    """Axes of exponents, since wide formats reach far below the range of a float."""
    finite = exponents[np.isfinite(exponents)].tolist() or [0.0]
    low, high = math.floor(min(finite) - 0.7), math.ceil(max(finite) + 0.7)
    ends = np.array([low, high])
    axes.plot(ends, ends, color=BLACK, linewidth=1, label="the limit")
    axes.plot(ends, ends + math.log10(SLACK), "--", color=BLACK, linewidth=1, label=f"{SLACK}× it")
    axes.set(xlim=ends, ylim=ends)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda e, _: f"$10^{{{e:.0f}}}$"))
    return low, high
