"""The correct digits of a sweep as a heat map."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpemu.analysis._io.output.figures import COLORMAP, new_figure
from mpemu.analysis._io.output.numbers import digits_text
from mpemu.analysis._io.output.text import figure_text
from mpemu.analysis._studies.sweep import groups
from mpemu.analysis._studies.sweep.row import Row

Axis = tuple[str, Callable[[Row], groups.Place]]

_STAGES = ("gradient precision", "working precision", "linear precision", "Hessian precision")
# Beyond these, a cell has no room for its number, nor a tick for its label.
_MOST_ACROSS, _MOST_DOWN = 24, 40
_LONGEST_LABEL = 44


def digits_figure(rows: Sequence[Row]) -> Figure:
    """Precisions against settings or, with one setting, the two stages that vary."""
    (down_name, down), (across_name, across) = _axes(rows)
    cells = groups.gathered(rows, down, across)
    ys, xs = ({p: i for i, p in enumerate(sorted({key[k] for key in cells}))} for k in (0, 1))
    digits = np.full((len(ys) or 1, len(xs) or 1), np.nan)
    for (y, x), group in cells.items():
        digits[ys[y], xs[x]] = groups.median_digits(group)
    left, below = (0.07 * max((len(_short(p)) for p in places), default=0) for places in (ys, xs))
    width = max(5.5, 2 + left + 0.5 * min(len(xs), _MOST_ACROSS))
    height = max(3.0, 1.3 + 0.6 * below + 0.27 * min(len(ys), _MOST_DOWN))
    figure, (axes,) = new_figure(size=(width, height))
    top = max(1.0, np.nan_to_num(digits).max())
    image = axes.imshow(
        digits, cmap=COLORMAP, vmin=0, vmax=top, aspect="auto", origin="lower", interpolation="none"
    )
    figure.colorbar(image, label="correct digits (median)")
    if len(xs) <= _MOST_ACROSS and len(ys) <= _MOST_DOWN:
        for y, x in cells:
            _write(axes, xs[x], ys[y], digits[ys[y], xs[x]], top)
    slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(*_ticks(xs, _MOST_ACROSS), **(slanted if below > 0.45 and len(xs) > 1 else {}))
    axes.set_yticks(*_ticks(ys, _MOST_DOWN))
    axes.set(xlabel=across_name, ylabel=down_name)
    axes.tick_params(length=0, labelsize=9)
    axes.grid(False)
    if any(np.isnan(digits[ys[y], xs[x]]) for y, x in cells):
        axes.set_title("×: no run reached a minimiser", fontsize=9, loc="right")
    return figure


def _axes(rows: Sequence[Row]) -> tuple[Axis, Axis]:
    setting = groups.setting_place(rows)
    combinations = {tuple(groups.stages(row)) for row in rows}
    if len(set(map(setting, rows))) == 1 and len(set(map(len, combinations))) == 1:
        columns = list(zip(*combinations, strict=True))
        varying = [i for i, column in enumerate(columns[:4]) if len(set(column)) > 1]
        if len(varying) == 2 and columns[varying[0]] != columns[varying[1]]:
            return _stage_axis(varying[0]), _stage_axis(varying[1])
    return ("precision", groups.precision_place), ("", setting)


def _stage_axis(index: int) -> Axis:
    return _STAGES[index], lambda row: groups.stages(row)[index]


def _write(axes: Axes, x: int, y: int, value: float, top: float) -> None:
    text = "×" if np.isnan(value) else digits_text(value) if value < 100 else str(int(value))
    color = "white" if value < 0.55 * top else "black"
    axes.text(x, y, text, ha="center", va="center", fontsize=8, color=color)


def _short(place: groups.Place) -> str:
    label, half = place[1], _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def _ticks(places: dict[groups.Place, int], most: int) -> tuple[list[int], list[str]]:
    shown = list(places)[:: (len(places) - 1) // most + 1 or 1]
    return [places[place] for place in shown], [figure_text(_short(place)) for place in shown]
