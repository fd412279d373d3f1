"""Curves by iteration or by time, in the one style that all the studies share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from mpemu.analysis._io.output.figures import BLACK, new_figure, series_style
from mpemu.analysis._studies.reproduce.trials import Trial

Trials = Mapping[str, Trial]

_LABELS = {
    "errors": "relative error in x",
    "gradient_norms": "gradient norm",
    "computed_norms": "gradient norm",
    "losses": "loss",
}
_LIMITS = {"errors": "lim_acc", "gradient_norms": "lim_g"}
# A run that diverges leaves the frame this far above its start.
_HEADROOM = 1e4


def panels(count: int, title: str, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """Rows of `count` panels under a title."""
    figure, axes = new_figure(rows, count, size=(7.8 if count == 1 else 9.2, 0.9 + 3 * rows))
    figure.suptitle(title, fontsize=11)
    return figure, axes


def add_legend(figure: Figure) -> Figure:
    """Put one legend for all the panels below them."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = len(entries) if len(entries) <= 5 else math.ceil(len(entries) / 2)
    handles, labels = list(entries.values()), list(entries)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=8.5)
    return figure


def curves(
    axes: Axes, series: Mapping[str, tuple[np.ndarray, np.ndarray]], levels: Sequence[float] = ()
) -> None:
    """Draw each (x, y) on a logarithmic axis that takes in the `levels`.

    Exact zeros lie on the lower edge. A series named "..., stochastic" is drawn dotted, in the
    colour of the one before it.
    """
    values = np.concatenate([levels, *(y for _, y in series.values())])
    shown = values[np.isfinite(values) & (values > 0)]
    first = max((y[0] for _, y in series.values() if 0 < y[0] < math.inf), default=1.0)
    low, high = shown.min(initial=first), min(shown.max(initial=first), first * _HEADROOM)
    margin = max(high / low, 10) ** 0.05
    axes.set(yscale="log", ylim=(low / margin, high * margin))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if high < 20 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    index = -1
    for label, (x, y) in series.items():
        twin = label.endswith(", stochastic")
        index += not twin
        style: dict[str, Any] = series_style(index)
        style = style | ({"linestyle": ":", "fillstyle": "none"} if twin else {})
        heights = np.clip(y, low / margin, high * 1e20)
        axes.plot(x, heights, label=label, markevery=len(y) // 25 + 1, **style)


def draw(axes: Axes, trials: Trials, quantity: str, timed: bool = False) -> None:
    """Draw an attribute of each trial, and its limit: black if shared, else in its colour."""
    name = _LIMITS.get(quantity)
    levels = [float(getattr(trial.limits, name)) for trial in trials.values()] if name else []
    series = {
        label: (t.seconds if timed else np.arange(t.result.nit + 1), getattr(t, quantity))
        for label, t in trials.items()
    }
    curves(axes, series, levels)
    shared = len(set(levels)) == 1
    for line, level in zip(list(axes.lines), levels[:1] if shared else levels, strict=False):
        if 0 < level < math.inf:
            color = BLACK if shared else line.get_color()
            axes.axhline(level, color=color, linestyle="--", linewidth=1)
    if levels:
        axes.plot([], [], "--", color=BLACK, linewidth=1, label="predicted limit")
    axes.set(xlabel="processor time (s)" if timed else "iteration", ylabel=_LABELS[quantity])
    if not timed and max(len(y) for _, y in series.values()) > 150:
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(left=0)
    elif not timed:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def convergence(title: str, trials: Trials, *quantities: str, timed: bool = False) -> Figure:
    """A panel for each quantity; by default the error and the gradient norm, with their limits."""
    quantities = quantities or ("errors", "gradient_norms")
    figure, axes = panels(len(quantities), title)
    for panel, quantity in zip(axes, quantities, strict=True):
        draw(panel, trials, quantity, timed)
    return add_legend(figure)


def side_by_side(title: str, groups: Mapping[str, Trials], quantity: str) -> Figure:
    """A panel of one quantity for each group of trials."""
    figure, axes = panels(len(groups), title)
    for panel, (name, trials) in zip(axes, groups.items(), strict=True):
        draw(panel, trials, quantity)
        panel.set_title(name, fontsize=10)
    return add_legend(figure)


def confusion_figure(title: str, matrices: Mapping[str, np.ndarray]) -> Figure:
    """Each confusion matrix as shares of the true class, with the counts."""
    figure, axes = panels(len(matrices), title)
    figure.set_figheight(3.0)
    for panel, (name, counts) in zip(axes, matrices.items(), strict=True):
        shares = counts / counts.sum(axis=1, keepdims=True)
        panel.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (i, j), share in np.ndenumerate(shares):
            color = "white" if share > 0.55 else "black"
            panel.text(
                j, i, f"{share:.2f}\n({counts[i, j]})", ha="center", va="center", color=color
            )
        panel.set(xticks=[0, 1], yticks=[0, 1], xlabel="predicted class", ylabel="true class")
        panel.set_title(name, fontsize=10)
        panel.grid(False)
    return figure
