"""The figures of an explanation."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mpemu._number import FloatOrMpf
from mpemu.analysis._diagnostics.explain.curve import Curve
from mpemu.analysis._diagnostics.explain.record import ErrorAnalysis
from mpemu.analysis._diagnostics.explain.report import step_labels, title
from mpemu.analysis._io.output.figures import BLACK, new_figure, series_style
from mpemu.analysis._io.output.numbers import decimal_digits
from mpemu.analysis._io.output.text import clipped, figure_text

_MOST_LABELS = 30
_LARGEST_DRAWN = 1e200


def draw(explanation: ErrorAnalysis) -> Figure:
    """Draw the error across the range if there is one, or else the digits after each step."""
    figure, (axes,) = new_figure(size=(7.2, 4.2))
    curve = explanation.curve
    keys = (
        _draw_steps(axes, explanation) if curve is None else _draw_curve(axes, explanation, curve)
    )
    axes.set_title(figure_text(clipped(title(explanation, curve.name if curve else ""), 70)))
    handles = axes.get_legend_handles_labels()[0]
    handles += [Line2D([], [], color=BLACK, **key) for key in keys]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _drawable(values: Iterable[FloatOrMpf]) -> np.ndarray:
    sizes = np.array([float(value) for value in values])
    return np.where((sizes > 0) & (sizes < _LARGEST_DRAWN), sizes, np.nan)


def _draw_curve(axes: Axes, explanation: ErrorAnalysis, curve: Curve) -> list[dict[str, Any]]:
    x = np.array(curve.values, float)
    keys: list[dict[str, Any]] = [
        {"label": "first-order bound", "linewidth": 1.2},
        {"label": "(condition + 1) · u", "linestyle": "--", "linewidth": 1.2},
    ]
    edges = {"no error": (0, 0.0, "|"), "no finite result": (np.inf, 1.0, "x")}
    for k, (label, run) in enumerate(explanation._runs.items()):
        style, u = series_style(k, 3), run.computed.format.u
        errors, color = curve.errors[label], style["color"]
        axes.plot(x, _drawable(errors), linestyle="", label=figure_text(label), **style)
        axes.plot(x, _drawable(curve.bounds[label]), color=color, linewidth=1.2)
        axes.plot(x, _drawable((c + 1) * u for c in curve.condition), "--", color=color, lw=1.2)
        # A logarithmic axis has no place for 0 or ∞, so these go on its edges.
        for text, (value, height, marker) in edges.items():
            if (where := x[[error == value for error in errors]]).size:
                heights = np.full(where.size, abs(height - 0.035 * k))
                edge = axes.get_xaxis_transform()
                axes.plot(where, heights, marker, color=color, transform=edge, clip_on=False)
                key = {"label": text, "marker": marker, "linestyle": ""}
                keys += [key] * (key not in keys)
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines if line.get_clip_on()):
        axes.set_ylim(1e-3, 1)
    axes.set(xscale="log" if curve.logarithmic else "linear", yscale="log")
    axes.set(xlabel=figure_text(curve.name), ylabel="relative error")
    return keys


def _draw_steps(axes: Axes, explanation: ErrorAnalysis) -> list[dict[str, Any]]:
    numbers = np.arange(1, len(explanation.steps) + 1)
    for k, (label, run) in enumerate(explanation._runs.items()):
        full, style = decimal_digits(run.computed.format.t), series_style(k, 6)
        digits = np.minimum([step.digits for step in run.steps], full)
        # A step need not use the one before it, so no line joins them.
        places = numbers + 0.5 * ((k + 0.5) / len(explanation._runs) - 0.5)
        axes.vlines(places, 0, digits, color=style["color"], linewidth=1.4)
        axes.plot(places, digits, linestyle="", label=figure_text(label), clip_on=False, **style)
        axes.axhline(full, color=style["color"], linestyle=":", linewidth=1)
    if len(numbers) <= _MOST_LABELS:
        labels = step_labels(explanation._setting.program, explanation.steps)
        texts = [figure_text(f"#{k}  {label}") for k, label in enumerate(labels, 1)]
        axes.set_xticks(numbers, texts, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_xlim(0.5, max(len(numbers), 1) + 0.5)
    axes.grid(False, axis="x")
    axes.set(xlabel="operation, in the order written", ylabel="correct digits left")
    axes.set_ylim(
        0, 1.08 * max(decimal_digits(r.computed.format.t) for r in explanation._runs.values())
    )
    return [{"label": "all that the format holds", "linestyle": ":", "linewidth": 1}]
