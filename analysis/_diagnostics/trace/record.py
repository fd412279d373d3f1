"""What `trace` returns, and its report."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from mpemu import FORMATS, Arithmetic, Events
from mpemu.analysis._io.output.numbers import decimal_digits, digits_text, short_number
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._io.output.table import TextTable, as_html, as_text
from mpemu.analysis._io.output.text import clipped, counted

_MOST_LINES = 8
# A loss of fewer digits than this is ordinary rounding.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class Line:
    """One source line of a traced function, or line 0 for the rounding of the arguments.

    Attributes
    ----------
    file, number, source
        Where it is, and its text if that can be found.
    lost : float
        How many of the digits that the result lacks were lost here.
    digits : float
        The fewest correct digits of any value made here.
    operations : int
        How many operations ran here; one on a whole array counts once.
    smallest, largest : float
        The magnitudes of the values made here, zeros aside; ∞ and 0 if there were none.
    events : Events
        Overflows, underflows and invalid operations, inside reductions too.
    branches : int
        How many comparisons came out differently at high precision.
    escapes : int
        How often a value left the format, as in a call to SciPy.
    """

    file: str
    number: int
    source: str
    lost: float
    digits: float
    operations: int
    smallest: float
    largest: float
    events: Events
    branches: int
    escapes: int


@dataclass(frozen=True, repr=False, eq=False)
class Trace:
    """What a format does to a function. Print it, or show it in a notebook.

    Attributes
    ----------
    name : str
    arithmetic : Arithmetic
    computed, exact
        What the function returned in the format and at high precision, with `Array` for arrays.
    digits, median_digits : float
        The correct digits of the result's worst element and of its median one; ∞ for no error.
    lines : tuple of Line
        Those that lose most come first.
    reference_bits : int
        The precision of `exact`.
    confirmed : bool
        Whether a run at another precision bore `exact` out.
    """

    name: str
    arithmetic: Arithmetic
    computed: object
    exact: object
    digits: float
    median_digits: float
    lines: tuple[Line, ...]
    reference_bits: int
    confirmed: bool

    @property
    def smallest(self) -> float:
        """The least magnitude of any value, zeros aside."""
        return min(line.smallest for line in self.lines)

    @property
    def largest(self) -> float:
        return max(line.largest for line in self.lines)

    @property
    def fits(self) -> bool:
        """Whether nothing overflowed or underflowed."""
        return not any(line.events.overflow or line.events.underflow for line in self.lines)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, without the arrays, as strict JSON holds them."""
        keys = ("digits", "median_digits", "fits", "smallest", "largest", "reference_bits")
        figures = {key: getattr(self, key) for key in (*keys, "confirmed", "lines")}
        return plain({"name": self.name, "format": self.arithmetic.name} | figures)

    def __repr__(self) -> str:
        return as_text(_blocks(self))

    def _repr_html_(self) -> str:
        return as_html(_blocks(self))


def _blocks(trace: Trace) -> list[str | TextTable]:
    digits, median = digits_text(trace.digits), digits_text(trace.median_digits)
    full = digits_text(decimal_digits(trace.arithmetic.format.t))
    spread = "" if digits == median else f" in the worst element, {median} in the median one"
    parts: list[str | TextTable] = [
        f"{clipped(trace.name, 40)} in {trace.arithmetic.name}: {digits} digits survive{spread} "
        f"(the format has {full})."
    ]
    notable = [line for line in trace.lines if line.lost >= _NEGLIGIBLE or _remarks(line)]
    parts.append(_table(notable) if notable else "No line loses more than ordinary rounding does.")
    if len(notable) > _MOST_LINES:
        parts.append(f"{counted(len(notable) - _MOST_LINES, 'more line')} can be found in .lines.")
    if trace.largest:
        parts.append(_range(trace))
    if any(line.escapes for line in trace.lines):
        parts.append(
            "Values left the format, as in a call to code that is not emulated. Whatever "
            "was computed from them ran in float64, so the digits above may be too many."
        )
    if not trace.confirmed:
        parts.append(
            f"The reference, of {trace.reference_bits} bits, is not confirmed: the result depends "
            f"on its precision. An element lost in the reference's own rounding counts as 0."
        )
    return parts


def _remarks(line: Line) -> list[str]:
    events = vars(line.events).items()
    remarks = [f"{name.replace('_', '-')} ({count:,})" for name, count in events if count]
    if line.branches:
        remarks.append(f"a comparison goes the other way at high precision ({line.branches:,})")
    if line.escapes:
        remarks.append(f"leaves the format ({line.escapes:,})")
    return remarks


def _table(lines: list[Line]) -> TextTable:
    several = len({line.file for line in lines if line.file}) > 1
    rows, remarks = [], {}
    for position, line in enumerate(lines[:_MOST_LINES]):
        sizes = (short_number(x) if line.largest else "-" for x in (line.smallest, line.largest))
        figures = f"{line.lost:.1f}", digits_text(line.digits) if line.operations else "-", *sizes
        rows.append((str(line.number or "-"), clipped(line.source, 40), *figures))
        notes = _remarks(line) + [f"in {PurePath(line.file).name}"] * (several and line.number > 0)
        remarks[position] = ["^ " + "; ".join(notes)] if notes else []
    header = ("line", "source", "loses", "left", "smallest", "largest")
    return TextTable(header, rows, "rlrrrr", remarks, clip=True)


def _range(trace: Trace) -> str:
    fmt = trace.arithmetic.format
    text = (
        f"Magnitudes run from {short_number(trace.smallest)} to {short_number(trace.largest)}, and "
        f"{fmt.name}'s normal range from {short_number(fmt.tiny)} to {short_number(fmt.max)}: "
    )
    if trace.fits:
        return text + "every value fits."
    wider = [
        other
        for other in FORMATS
        if other.emax > fmt.emax and other.tiny <= trace.smallest and trace.largest <= other.max
    ]
    if fmt.tiny <= trace.smallest and trace.largest <= fmt.max:
        return text + "a constant, or a value inside an operation, does not fit."
    best = min(wider, key=lambda other: other.bits, default=None)
    return text + "they do not fit." + (f" The range of {best.name} holds them." if best else "")
