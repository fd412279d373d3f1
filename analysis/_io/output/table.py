"""Tables for people, and paragraphs between them, laid out as plain text or as HTML."""

import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Literal

from mpemu.analysis._io.output.text import clipped, printable, printable_lines

Tone = Literal["good", "warn", "bad"]

# Clipped tables are designed for this many columns; a narrower terminal wraps their lines.
_DESIGN_WIDTH = 80
_SHORTEST_CLIP = 9


@dataclass(frozen=True)
class Badge:
    """A cell of a word or two, which a page colours by `tone`."""

    tone: Tone
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are shown as plain text, never as markup."""

    header: Sequence[object] | None
    rows: Sequence[Sequence[object]]
    #: An ``l`` or an ``r`` for each column; columns beyond it are aligned left.
    align: str = ""
    #: By a row's position, lines that run below it under all columns but the first.
    remarks: Mapping[int, Sequence[str]] = field(default_factory=dict)
    #: Where the table is too wide, cut its widest column of text instead of folding cells.
    clip: bool = False

    @property
    def widths(self) -> list[int]:
        columns = zip_longest(self.header or (), *self.rows, fillvalue="")
        return [max(_length(printable(cell)) for cell in column) for column in columns]

    def fits(self, width: int) -> bool:
        """Whether it is no wider than `width` with two spaces between its columns."""
        return sum(n + 2 for n in self.widths) - 2 <= width

    def is_right(self, column: int) -> bool:
        return self.align[column : column + 1] == "r"


def as_text(
    blocks: Iterable[str | TextTable], width: int = 80, spell: Callable[[str], str] = str
) -> str:
    """Lay out `blocks` with a blank line between them, and paragraphs filled to `width`.

    `spell` rewrites what a terminal cannot show. It comes first, since it changes lengths.
    """
    return "\n\n".join(
        _filled(spell(block), width)
        if isinstance(block, str)
        else "\n".join(line.rstrip() for line in _lines(block, width, spell))
        for block in blocks
    )


def _length(text: str) -> int:
    """The columns that a terminal gives `text`: two to an ideograph, none to an accent."""
    if text.isascii():
        return len(text)
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in spacing)


def _filled(text: str, width: int, indent: str = "") -> str:
    text, later = printable(text), indent and indent + "  "
    return textwrap.fill(
        text, width, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False
    )


def _folded(text: str, width: int) -> list[str]:
    lines, count = [text], width
    # textwrap counts characters, of which some take two columns.
    while count and any(_length(line) > width for line in lines):
        lines, count = textwrap.wrap(text, count, break_on_hyphens=False), count - 1
    return lines


def _lines(table: TextTable, width: int, spell: Callable[[str], str]) -> Iterator[str]:
    header, *rows = ([spell(printable(c)) for c in r] for r in (table.header or (), *table.rows))
    table = replace(table, header=header, rows=rows)
    widths = table.widths
    if table.clip:
        excess = sum(widths) + len(widths) - 1 - max(width, _DESIGN_WIDTH)
        if excess > 0 and (left := [k for k in range(len(widths)) if not table.is_right(k)]):
            k = max(left, key=widths.__getitem__)
            for row in rows:
                row[k] = clipped(row[k], max(widths[k] - excess, _SHORTEST_CLIP))
        widths, gap = table.widths, "  " if table.fits(width) else " "
        rule = ("-" * len(gap)).join("-" * n for n in widths)
    else:
        # The widest column gives way; of equals, one that can fold without breaking a word.
        longest = ([max(c.split(" "), key=_length) for c in row] for row in (header, *rows))
        words = TextTable(None, list(longest)).widths
        while sum(n + 2 for n in widths) - 2 > width and max(widths) > 1:
            widths[max(range(len(widths)), key=lambda k: (widths[k], -words[k]))] -= 1
        gap, rule = "  ", "- ".join("-" * n for n in widths)

    def lines(row: list[str], step: int = 1) -> Iterator[str]:
        folded = (_folded(cell, n)[::step] for cell, n in zip(row, widths, strict=False))
        for cells in list(zip_longest(*folded, fillvalue=""))[::step]:
            pads = (" " * (n - _length(cell)) for cell, n in zip(cells, widths, strict=False))
            pairs = enumerate(zip(cells, pads, strict=True))
            yield gap.join(pad + c if table.is_right(k) else c + pad for k, (c, pad) in pairs)

    if header:
        yield from (*lines(header, -1), rule)  # Folded titles end on the same line.
    for position, row in enumerate(rows):
        yield from lines(row)
        for remark in table.remarks.get(position, ()):
            yield _filled(remark, width, " " * min(widths[0], 6) + gap)


def as_html(blocks: Iterable[str | TextTable]) -> str:
    """Lay out `blocks` as HTML, for a notebook or a page, in which all of their text stays text."""
    body = "".join(f"<p>{_html(b)}</p>" if isinstance(b, str) else _html_table(b) for b in blocks)
    # These classes keep MathJax from reading a user's $ as the start of mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _html(value: object) -> str:
    from html import escape

    text = escape(printable_lines(value))
    return f'<span class="badge {value.tone}">{text}</span>' if isinstance(value, Badge) else text


def _html_table(table: TextTable) -> str:
    # A notebook has no style sheet of ours, so each cell carries its own style.
    def cell(tag: str, value: object, right: bool, extra: str = "") -> str:
        style = "right;white-space:nowrap" if right else "left"
        style += ";font-family:monospace" * table.clip
        return f'<{tag}{extra} style="text-align:{style}">{_html(value)}</{tag}>'

    def row(tag: str, values: Sequence[object], extra: str = "") -> str:
        cells = (cell(tag, value, table.is_right(k), extra) for k, value in enumerate(values))
        return f"<tr>{''.join(cells)}</tr>\n"

    head = "<thead>" + row("th", table.header, ' scope="col"') + "</thead>" if table.header else ""
    body = []
    for position, values in enumerate(table.rows):
        body.append(row("td", values))
        span = f' colspan="{len(values) - 1}"'
        for remark in table.remarks.get(position, ()):
            body.append(f"<tr><td></td>{cell('td', remark, False, span)}</tr>\n")
    return f"<table>{head}<tbody>{''.join(body)}</tbody></table>"
