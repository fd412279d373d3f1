"""Arrays as text and as HTML, given their shape and the text of each element."""

from collections.abc import Callable
from html import escape
from math import prod

import numpy as np

_HTML_EDGE = 5


def array_text(
    shape: tuple[int, ...], element: Callable[[int], str], separator: str, prefix: str
) -> str:
    """Lay out elements, by flat index, as NumPy does. Only those shown are converted."""
    texts: dict[int, str] = {}
    places = np.arange(prod(shape)).reshape(shape)
    np.array2string(places, formatter={"int": lambda i: texts.setdefault(i, element(i))})
    width = max(map(len, texts.values()), default=0)
    padded = {"int": lambda i: texts[i].rjust(width)}
    return np.array2string(places, separator=separator, prefix=prefix, formatter=padded)


def _table(caption: str, rows: list[list[str]]) -> str:
    cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return f'<table><caption style="white-space:nowrap">{escape(caption)}</caption>{body}</table>'


def array_html(name: str, shape: tuple[int, ...], element: Callable[[int], str]) -> str | None:
    """Return a table of a vector or a matrix, with its middle left out if it is large."""
    if len(shape) not in (1, 2):
        return None

    def shown(length: int) -> list[int | None]:
        if length <= 2 * _HTML_EDGE + 2:
            return list(range(length))
        return [*range(_HTML_EDGE), None, *range(length - _HTML_EDGE, length)]

    height, width = (1, *shape)[-2:]
    rows = [
        ["…" if i is None or j is None else element(i * width + j) for j in shown(width)]
        for i in shown(height)
    ]
    return _table(f"{name}, shape {shape}", rows)
