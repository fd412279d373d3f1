"""`explain`, and the record that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mpemu import Arithmetic, get_arithmetic
from mpemu._errors import InputError, unknown_name, whole_number
from mpemu._formula import parse
from mpemu._types import ArithmeticLike, Real
from mpemu.analysis._diagnostics.explain.curve import Range, find_curve, find_setting, read_range
from mpemu.analysis._diagnostics.explain.diagnosis import evaluate
from mpemu.analysis._diagnostics.explain.point import assignments, check_names, read_value
from mpemu.analysis._diagnostics.explain.record import ErrorAnalysis
from mpemu.analysis._diagnostics.explain.report import blocks, document
from mpemu.analysis._io.output.files import PathLike
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._io.output.table import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STEPS = 2000
MAX_FORMATS = 8
#: The most roundings to measure across a range: points × steps × formats.
MAX_RANGE_STEPS = 200_000


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(ErrorAnalysis):
    """What rounding does to a formula. Print it, or show it in a notebook.

    Of several formats, the attributes describe the first; ``explanation["bf16"]`` picks another.
    Errors, bounds and contributions are relative to |exact|, and absolute where that is 0. A
    figure beyond the range of floats is an mpf.

    Attributes
    ----------
    computed : Array
    error, bound : float
        (computed - exact) / |exact|, which to first order is the sum of all contributions; and
        the first-order bound on its size, with every rounding at its worst.
    digits : float
        The correct digits, -log₁₀|error|: at least 0, and ∞ for no error.
    steps, inputs : tuple of Rounding
        One for each rounded operation, in the order written, and for each input and constant.
    verdict : str
        One of stable, unstable, ill-conditioned, out-of-range, nonlinear and undefined.
    culprit : Rounding or None
        The operation to blame.
    curve : Curve or None
        The errors across the range `over`.
    """

    def __getitem__(self, format: str) -> "Explanation":
        label = format if format in self._runs else get_arithmetic(format).name
        if label not in self._runs:
            raise unknown_name("format", format, self._runs)
        return replace(self, **vars(self._runs[label]), _runs={label: self._runs[label]})

    # Without this, Python would iterate by calling __getitem__ with 0, 1, ...
    __iter__ = None

    def to_dict(self) -> dict[str, Any]:
        """Return the document that ``mpemu explain --json`` prints."""
        return plain(document(self))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the error across the range or, without one, the digits left after each step.

        The figure is also saved if `path` names a PNG, SVG or PDF file.
        """
        from mpemu.analysis._diagnostics.explain.plots import draw
        from mpemu.analysis._io.output.figures import save_figure

        figure = draw(self)
        if path is not None:
            save_figure(figure, path)
        return figure

    def __repr__(self) -> str:
        return as_text(blocks(self))

    def _repr_html_(self) -> str:
        return as_html(blocks(self))


def explain(
    formula: str,
    at: str | Mapping[str, Real] | None = None,
    format: ArithmeticLike | Sequence[ArithmeticLike] = "fp16",
    *,
    over: Range | None = None,
    points: int = 200,
    seed: int | None = None,
) -> Explanation:
    """Compute a formula with every operation rounded, and show where its digits go.

    An operation returns v(1 + δ) in place of its exact result v. To first order that moves the
    formula's value f by δ·v·∂f/∂v, which is the rounding's contribution. The bound sums the sizes
    of these with |δ| = u (2u outside the nearest modes, and more for subnormal numbers).

    Parameters
    ----------
    formula
        Computed in the order written.
    at : mapping or str, optional
        The value of each name, as ``{"x": 1000}`` or ``"x=1000"``. Values are exact: the text
        ``"0.1"`` is a tenth, and the float 0.1 is not. Text may be a formula such as ``"pi/4"``.
    format
        An arithmetic, format or name; or several, as a list or as ``"fp16,bf16"``.
    over : mapping or str, optional
        A range for one name, as ``{"x": (1, 1e4)}`` or ``"x=1:1e4"``. If `at` leaves that name
        out, the steps are shown where the first format's error is largest.
    points
        How many values to take from the range.
    seed
        Seeds the formats that are given by name and round stochastically.

    Examples
    --------
    >>> explain("sqrt(x+1) - sqrt(x)", {"x": 1000}, "fp16").culprit.operation
    'subtract'
    """
    program, arithmetics = parse(formula), _arithmetics(format, seed)
    if len(program.steps) > MAX_STEPS:
        raise InputError(
            f"the formula has {len(program.steps):,} steps; the limit is {MAX_STEPS:,}"
        )
    given = assignments(at, "at")
    check_names(program, given if over is None else given | dict([read_range(over)]))
    point = {name: read_value(name, value) for name, value in given.items()}
    curve = None
    if over is not None:
        most = min(10_000, MAX_RANGE_STEPS // (len(program.steps) * len(arithmetics)))
        count = whole_number("points, for this formula,", points, 2, most)
        curve = find_curve(program, point, over, count, arithmetics)
        point.setdefault(curve.name, read_value(curve.name, curve._worst(next(iter(arithmetics)))))
    setting = find_setting(program, point, max(each.format.t for each in arithmetics.values()))
    runs = {label: evaluate(setting, arithmetic) for label, arithmetic in arithmetics.items()}
    return Explanation(**vars(next(iter(runs.values()))), _setting=setting, _runs=runs, curve=curve)


def _arithmetics(
    spec: ArithmeticLike | Sequence[ArithmeticLike], seed: int | None
) -> dict[str, Arithmetic]:
    listed = spec.split(",") if isinstance(spec, str) else spec
    specs = listed if isinstance(listed, Sequence) else [listed]
    if not 1 <= len(specs) <= MAX_FORMATS:
        raise InputError(f"give from 1 to {MAX_FORMATS} formats, not {len(specs)}")
    arithmetics: dict[str, Arithmetic] = {}
    for each in specs:
        arithmetic = each if isinstance(each, Arithmetic) else Arithmetic(each, seed=seed)
        if arithmetics.setdefault(arithmetic.name, arithmetic) != arithmetic:
            arithmetics[f"{arithmetic.name} ({len(arithmetics) + 1})"] = arithmetic
    return arithmetics
