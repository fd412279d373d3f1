"""The figures of a run: how it converged, and how the model lies in the data."""

import math
from collections.abc import Sequence

import mpmath
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mpemu import Arithmetic, Array
from mpemu._number import FloatOrMpf
from mpemu._types import ArrayLike
from mpemu.analysis._io.output.figures import BLUE, GREY, VERMILION, new_figure, series_style
from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._io.output.text import figure_text, shortened
from mpemu.analysis._io.preparation.regression import FitInput
from mpemu.analysis.cli._report.outcome import Outcome
from mpemu.analysis.cli._report.tables import method_line

_MOST_POINTS = 2_000
_MOST_MARKERS = 60


def convergence_figure(outcome: Outcome) -> Figure:
    """Error and gradient norm by iteration, each with its limit.

    Without a reference minimiser there is no error, and the run's own f and ‖g‖ are drawn.
    """
    result, check = outcome.result, outcome.validation and outcome.validation._leading
    figure, (left, right) = new_figure(1, 2, size=(9.2, 3.9))
    if check is not None and check.x_star is not None:
        scaled = "" if check.scale is None else "scaled "
        error = f"{'relative' if check.relative else 'absolute'} error in {scaled}x"
        _by_iteration(left, error, check.errors, ("lim_acc", check.lim_acc))
        _by_iteration(right, f"{scaled}gradient norm", check.gradient_norms, ("lim_g", check.lim_g))
    else:
        _by_iteration(left, "f, as computed", [entry.f for entry in result.history])
        norms = [entry.gradient_norm for entry in result.history]
        _by_iteration(right, "gradient norm, as computed", norms)
    figure.suptitle(
        figure_text(shortened(outcome.subject.title, 100)) + "\n" + method_line(result),
        fontsize=10,
    )
    return figure


def _exponent(value: FloatOrMpf) -> float:
    """log10, taken before rounding to a float, since wide formats reach far below 1e-308."""
    if not (mpmath.isfinite(value) and value > 0):
        return math.nan
    return math.log10(value) if isinstance(value, float) else float(value.context.log10(value))


def _by_iteration(
    axes: Axes,
    label: str,
    values: Sequence[FloatOrMpf],
    limit: tuple[str, FloatOrMpf] | None = None,
) -> None:
    exponents = np.array([_exponent(value) for value in values])
    level = _exponent(limit[1]) if limit else math.nan
    shown = [e for e in (*exponents, level) if math.isfinite(e)] or [0.0]
    margin = max(0.3, 0.03 * (max(shown) - min(shown)))
    low, high = math.floor(min(shown) - margin), math.ceil(max(shown) + margin)
    every = len(values) // _MOST_MARKERS + 1
    axes.plot(exponents, label="attained", markevery=every, **series_style(0))
    if zeros := [index for index, value in enumerate(values) if value == 0]:
        axes.plot(zeros, [low] * len(zeros), "v", color=BLUE, clip_on=False, label="exactly 0")
    if limit and math.isfinite(level):
        name = f"predicted: {limit[0]} = {short_number(limit[1])}"
        axes.axhline(level, color=VERMILION, linestyle="--", linewidth=1.4, label=name)
    if np.isnan(exponents).all() and not zeros:
        axes.text(0.5, 0.5, "no finite value", ha="center", transform=axes.transAxes)
    last = max(len(values) - 1, 1)
    axes.set(xlabel="iteration", ylabel=label, xlim=(-0.03 * last, 1.03 * last), ylim=(low, high))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda e, _: f"$10^{{{e:.0f}}}$"))
    if limit or zeros:
        axes.legend(fontsize=9, framealpha=0.9)


def fit_figure(fit: FitInput, x: Array, title: str = "") -> Figure | None:
    """The data and the model above their residuals; None where the model is nowhere finite."""
    point, problem = Arithmetic("fp64").array(x), fit.problem
    rows = slice(None, None, problem.n_rows // _MOST_POINTS + 1)
    observed = _drawable(problem.observed(point))[rows]
    predicted = _drawable(problem.predict(point))[rows]
    if np.isnan(observed - predicted).all():
        return None
    figure, (top, bottom) = new_figure(2, 1, (7.5, 5.0), sharex=True, height_ratios=(2.4, 1))
    if len(fit.predictors) == 1:
        ((name, (label, column)),) = fit.predictors.items()
        across = _drawable(column[rows])
        finite = across[np.isfinite(across)]
        grid, scale = _curve_grid(finite)
        top.set_xscale(scale)
        curve = _drawable(problem.predict(point, {name: grid})) if len(finite) else grid
    else:
        label, across = "model", predicted
        grid = curve = np.array([np.nanmin(predicted), np.nanmax(predicted)])
    dots = {"color": BLUE, "linestyle": "", "marker": "o", "markersize": 4, "alpha": 0.75}
    if len(across) > 300:
        dots |= {"markersize": 2, "rasterized": True}
    sampled = f"data (1 row in {rows.step})" if rows.step > 1 else "data"
    top.plot(across, observed, label=sampled, **dots)
    top.plot(grid, curve, color=VERMILION, linewidth=1.5, label="model")
    top.set_ylabel(figure_text(shortened(fit.response, 40)))
    top.set_title(figure_text(shortened(title, 90)), fontsize=10)
    top.legend()
    bottom.axhline(0, color=GREY, linewidth=1)
    bottom.plot(across, observed - predicted, **dots)
    bottom.set(xlabel=figure_text(shortened(label, 80)), ylabel="data − model")
    return figure


def _curve_grid(data: np.ndarray) -> tuple[np.ndarray, str]:
    """Where to draw the model, and on which scale: a logarithmic one for a dilution series.

    The data's own places are included, so that a peak narrower than the grid is not stepped over.
    """
    if not len(data):
        return data, "linear"
    low, high = data.min(), data.max()
    if low > 0 and np.median(data) < high / 30:
        return np.union1d(np.geomspace(low, high, 400), data), "log"
    return np.union1d(np.linspace(low, high, 400), data), "linear"


def _drawable(values: ArrayLike) -> np.ndarray:
    """As floats, with a gap wherever a value would overflow an axis."""
    with np.errstate(over="ignore"):
        floats = np.asarray(values).astype(np.float64)
    return np.where(np.abs(floats) < 1e150, floats, np.nan)
