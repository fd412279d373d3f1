"""A report as paragraphs and tables, laid out as plain text or as HTML for a notebook."""

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape

from mpemu.analysis._io.output.text import printable, shortened


@dataclass(frozen=True)
class Listing:
    """A table whose rows can have remarks, each of which runs under all columns but the first.

    `align` has an ``l`` or an ``r`` for each column, and `remarks` is keyed by a row's position.
    """

    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    align: str
    remarks: Mapping[int, Sequence[str]] = field(default_factory=dict)

    @property
    def widths(self) -> list[int]:
        rows = [self.header, *self.rows] if self.header else self.rows
        return [max(len(printable(cell)) for cell in column) for column in zip(*rows, strict=True)]

    def fits(self, width: int) -> bool:
        """Whether it is no wider than `width` with two spaces between its columns."""
        return sum(self.widths) + 2 * (len(self.align) - 1) <= width


Block = str | Listing


def clipped(text: str, width: int) -> str:
    """Put `text` on one line of at most `width` characters."""
    return shortened(printable(" ".join(text.split())), width)


def as_text(blocks: Iterable[Block], width: int = 80, spell: Callable[[str], str] = str) -> str:
    """Lay out `blocks` with a blank line between them, and paragraphs filled to `width`.

    `spell` rewrites what a terminal cannot show. It comes first, since it changes lengths.
    """
    return "\n\n".join(
        _filled(spell(block), width)
        if isinstance(block, str)
        else "\n".join(_lines(_fitted(block, max(width, 80), spell), width))
        for block in blocks
    )


def _fitted(table: Listing, width: int, spell: Callable[[str], str]) -> Listing:
    """Spell out a table, and clip its longest column of text if it is too wide."""
    rows = [list(map(spell, row)) for row in table.rows]
    table = replace(table, header=table.header and list(map(spell, table.header)), rows=rows)
    widths = table.widths
    excess = sum(widths) + len(widths) - 1 - width
    if rows and excess > 0 and "l" in table.align:
        column = max(
            (k for k, side in enumerate(table.align) if side == "l"), key=widths.__getitem__
        )
        for row in rows:
            row[column] = clipped(row[column], max(widths[column] - excess, 9))
    return table


def _filled(text: str, width: int, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=indent,
        subsequent_indent=indent and indent + "  ",
        break_on_hyphens=False,
    )


def _lines(table: Listing, width: int) -> Iterable[str]:
    head = [table.header] if table.header else []
    rows = [[printable(cell) for cell in row] for row in [*head, *table.rows]]
    widths, gap = table.widths, "  " if table.fits(width) else " "
    for position, row in enumerate(rows, -len(head)):
        cells = zip(row, widths, table.align, strict=True)
        line = gap.join(text.rjust(n) if side == "r" else text.ljust(n) for text, n, side in cells)
        yield line.rstrip()
        if position < 0:
            yield "-" * len(line)
        for remark in table.remarks.get(position, ()):
            yield _filled(remark, width, " " * min(widths[0], 6) + gap)


def as_html(blocks: Iterable[Block]) -> str:
    """Lay out `blocks` as HTML in which all of their text stays text."""
    body = "".join(
        f"<p>{escape(printable(block))}</p>" if isinstance(block, str) else _html_table(block)
        for block in blocks
    )
    # These classes keep MathJax from reading a user's $ as the start of mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _html_table(table: Listing) -> str:
    def cell(tag: str, text: str, side: str, span: int = 1) -> str:
        style = f"text-align:{'right' if side == 'r' else 'left'};font-family:monospace"
        return f'<{tag} colspan="{span}" style="{style}">{escape(printable(text))}</{tag}>'

    def row(tag: str, texts: Sequence[str]) -> str:
        return "".join(cell(tag, *pair) for pair in zip(texts, table.align, strict=True))

    rows = [row("th", table.header)] if table.header else []
    for position, texts in enumerate(table.rows):
        rows.append(row("td", texts))
        for remark in table.remarks.get(position, ()):
            rows.append("<td></td>" + cell("td", remark, "l", len(texts) - 1))
    return "<table>" + "".join(f"<tr>{cells}</tr>" for cells in rows) + "</table>"
