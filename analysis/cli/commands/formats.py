"""``mpemu formats``."""

from decimal import Decimal
from typing import Annotated

import typer

from mpemu import FORMATS, Format, get_format
from mpemu._errors import InputError
from mpemu._number import FloatOrMpf
from mpemu.analysis._io.output.files import FIGURE_SUFFIXES, check_destination
from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis.cli._options import JsonFlag, option
from mpemu.analysis.cli._terminal import print_table, say, width

_KEYS = (
    *("name", "bits", "t", "emin", "emax", "u", "max", "tiny", "min_positive"),
    *("subnormals", "infinity", "nan", "signed_zero"),
)
_MOST_CHARACTERS = 8
_LEGEND = (
    "t counts the hidden bit, and u = 2^-t. 'normal' is the least normal number, and 'least' the "
    "least subnormal one. The format has i: infinity, n: NaN, z: -0. Other formats are named like "
    "t20e8 (t = 20, 8 exponent bits), t200 (a wide range) or binary8p3se (IEEE P3109)."
)


def command(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="By default, all named formats.")
    ] = None,
    plot: Annotated[
        str | None, option("FILE", "Draw the numbers of small formats, as .png, .svg or .pdf.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List the formats, or draw a small one on the number line.

    \b
    mpemu formats
    mpemu formats e2m3 e3m2 --plot line.png
    """
    formats = [get_format(name) for word in names or [] for name in word.split(",")]
    if plot is not None:
        _plot(formats, plot)
    if json:
        described = [{key: getattr(fmt, key) for key in _KEYS} for fmt in formats or FORMATS]
        print_json({"formats": described})
        return
    header = ("name", "bits", "t", "emin", "emax", "u", "largest", "normal", "least", "has")
    rows = [header, *map(_row, formats or FORMATS)]
    # A folded number is easy to misread, so a very wide range gets a table of its own.
    fits = sum(n + 1 for n in TextTable(None, rows).widths) - 1 <= width()
    for columns in [range(10)] if fits else [(0, 1, 2, 3, 4, 9), (0, 5, 6, 7, 8)]:
        titles, *cells = ([row[k] for k in columns] for row in rows)
        print_table(TextTable(titles, cells, "".join("lrrrrrrrrl"[k] for k in columns), clip=fits))
        say()
    say(_LEGEND)
    if plot is not None:
        say(f"\nThe figure is in {plot}.")


def _row(fmt: Format) -> tuple[object, ...]:
    figures = map(_figure, (fmt.u, fmt.max, fmt.tiny, fmt.min_positive))
    specials = "i" * fmt.infinity + "n" * fmt.nan + "z" * fmt.signed_zero
    name = fmt.name.removeprefix("float8_")
    return (name, fmt.bits, fmt.t, fmt.emin, fmt.emax, *figures, specials)


def _figure(value: FloatOrMpf) -> str:
    """A short number in full. Any other has an exponent, which shows that it is rounded."""
    if not 1e-9 < value < 1e9:
        return short_number(value)
    full = f"{Decimal(float(value)):f}"
    return (
        full if len(full) <= _MOST_CHARACTERS and float(value) == value else f"{float(value):.1e}"
    )


def _plot(formats: list[Format], path: str) -> None:
    if not formats:
        raise InputError("--plot needs the name of a small format: mpemu formats e2m3 --plot FILE")
    check_destination(path, suffixes=FIGURE_SUFFIXES)
    from mpemu.analysis._io.output.figures import save_figure
    from mpemu.analysis.cli._number_line import draw_number_line

    save_figure(draw_number_line(formats), path)
