"""Every number of a small format, drawn on a line."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpemu._errors import InputError
from mpemu._format import Format
from mpemu.analysis._io.output.figures import BLACK, BLUE, VERMILION, new_figure
from mpemu.analysis._io.output.text import figure_text

MAX_BITS = 10
MAX_FORMATS = 6


def positive_numbers(fmt: Format) -> np.ndarray:
    """List the positive finite numbers of a format of up to `MAX_BITS` bits, in rising order."""
    if fmt.bits > MAX_BITS:
        raise InputError(
            f"{fmt.name} has {fmt.bits} bits, too many numbers to draw; take a format of up to "
            f"{MAX_BITS} bits, such as e2m3 or t3e3"
        )
    first = 2 ** (fmt.t - 1)
    numbers = [math.ldexp(m, fmt.emin - fmt.t + 1) for m in range(1, first) if fmt.subnormals]
    for e in range(fmt.emin, fmt.emax + 1):
        numbers += [math.ldexp(m, e - fmt.t + 1) for m in range(first, 2 * first)]
    return np.array([number for number in numbers if number <= fmt.max])


def draw_number_line(formats: Sequence[Format]) -> Figure:
    """Draw the positive numbers of each format, on a linear scale and on a logarithmic one."""
    if len(formats) > MAX_FORMATS:
        raise InputError(f"a figure has room for {MAX_FORMATS} formats, not {len(formats)}")
    numbers = [positive_numbers(fmt) for fmt in formats]
    figure, (linear, logarithmic) = new_figure(2, size=(8, 2.3 + 0.9 * len(formats)))
    for axes in (linear, logarithmic):
        for row, (fmt, values) in enumerate(zip(formats, numbers, strict=True)):
            _draw_row(axes, row, values, fmt.tiny)
        axes.set_yticks(range(len(formats)), [figure_text(fmt.name) for fmt in formats])
        axes.set(ylim=(len(formats) - 0.4, -0.6), ylabel="format")
        axes.spines["left"].set_visible(False)
        axes.tick_params(left=False)
        axes.grid(False)
    linear.plot([0] * len(formats), range(len(formats)), "o", color=BLACK, ms=4, label="zero")
    linear.set_xlabel("value: the spacing doubles at each power of two")
    logarithmic.set_xscale("log", base=2)
    logarithmic.set_xlabel("value, on a logarithmic scale: the relative spacing repeats")
    handles, labels = linear.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_row(axes: Axes, row: int, values: np.ndarray, tiny: float) -> None:
    normal, powers = values >= tiny, np.frexp(values)[0] == 0.5
    axes.axhline(row, color="#bbbbbb", linewidth=0.8, zorder=0)
    for label, chosen, marker, size, color in (
        ("subnormal", ~normal, "d", 4, VERMILION),
        ("normal", normal & ~powers, "|", 11, BLUE),
        ("power of two", normal & powers, "|", 22, BLUE),
    ):
        if chosen.any():
            heights = np.full(chosen.sum(), row)
            axes.plot(values[chosen], heights, marker, ms=size, color=color, label=label)
