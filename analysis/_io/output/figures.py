"""The look of every figure, set on the figure itself: no pyplot, and no change to rcParams.

Pass any text that comes from a user through `text.figure_text`.
"""

import base64
import io
import logging
import warnings
from contextlib import suppress
from typing import Any, BinaryIO

from matplotlib import get_cachedir
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from mpemu.analysis._io.output.files import (
    FIGURE_SUFFIXES,
    PathLike,
    atomic_write,
    check_destination,
)

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#767676"
COLORS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
COLORMAP = "viridis"

_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **layout: Any
) -> tuple[Figure, list[Any]]:
    """Make a figure of `size` inches, and list its axes row by row.

    `layout` goes to `Figure.subplots` (``sharex=True``, for example).
    """
    default = (6.4 if columns == 1 else 4.6 * columns, 4.0 if rows == 1 else 3.3 * rows)
    figure = Figure(figsize=size or default, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    panels = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLORS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e4e4e4", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def series_style(index: int, markersize: int = 4) -> dict[str, Any]:
    """Keywords for the `index`-th line of a plot, which its marker identifies without colour."""
    return {
        "color": COLORS[index % len(COLORS)],
        "marker": MARKERS[(index + index // len(COLORS)) % len(MARKERS)],
        "markersize": markersize,
        "linewidth": 1.4,
    }


def _add_fonts(figure: Figure) -> None:
    """Fall back on installed fonts for characters that the default lacks, or say that none can."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        return
    missing = {ord(c) for text in texts for c in text.get_text() if c.isprintable()}
    missing -= get_font(findfont(texts[0].get_fontproperties())).get_charmap().keys()
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font has a placeholder for every character.
        if missing and font.style == "normal" and not font.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # removed since it was listed, or unreadable
                if found := missing & get_font(font.fname).get_charmap().keys():
                    missing -= found
                    for text in texts:
                        text.set_fontfamily([*text.get_fontfamily(), font.name])
    if missing:
        logging.getLogger("mpemu").warning(
            "no installed font has the characters %s, so the figure shows boxes for them. Install "
            "one that does, such as Noto Sans CJK, and delete matplotlib's fontlist in %s",
            "".join(map(chr, sorted(missing)[:12])),
            get_cachedir(),
        )


def _render(figure: Figure, stream: BinaryIO, kind: str) -> None:
    _add_fonts(figure)
    with warnings.catch_warnings():
        # That has been said once, in place of a warning for each character.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format=kind, dpi=150, metadata=_NO_DATE.get(kind))


def save_figure(figure: Figure, path: PathLike) -> None:
    """Save `figure` atomically as PNG, SVG or PDF, as the ending of `path` says."""
    kind = check_destination(path, suffixes=FIGURE_SUFFIXES).suffix[1:].lower()
    with atomic_write(path) as stream:
        _render(figure, stream, kind)


def data_uri(figure: Figure) -> str:
    """Encode `figure` as SVG for the ``src`` of an image in a page."""
    buffer = io.BytesIO()
    _render(figure, buffer, "svg")
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
