"""One self-contained HTML page: a verdict, then sections of text, tables and figures.

Callers hand over plain text in the blocks below and never markup, so all of it is escaped.
"""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata, resources

import mpemu
from mpemu.analysis._io.output.table import TextTable, Tone, as_html
from mpemu.analysis._io.output.text import printable_lines


@dataclass(frozen=True)
class Verdict:
    """A finding in a coloured box. `headline` must carry the meaning without the colour."""

    tone: Tone
    headline: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Image:
    """A figure, encoded by `figures.data_uri`, and the caption that also stands in for it."""

    uri: str
    caption: str


@dataclass(frozen=True)
class Code:
    """Text to be copied as it is, such as a command."""

    text: str


Block = str | Verdict | TextTable | Image | Code


@dataclass(frozen=True)
class Section:
    """A heading and its blocks; a string among them is a paragraph."""

    title: str
    blocks: Sequence[Block]


def versions() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "mpmath", "sympy")}
    return {"mpemu": mpemu.__version__, "python": platform.python_version(), **libraries}


def render_page(
    title: str, verdict: Verdict | None, sections: Sequence[Section], subtitle: str = ""
) -> str:
    """Lay out a page that loads nothing and runs nothing. Its footer lists the `versions`."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        # The template's own markup has __html__.
        finalize=lambda value: value if hasattr(value, "__html__") else printable_lines(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["as_html"] = as_html
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=title, subtitle=subtitle, verdict=verdict, sections=sections, versions=versions()
    )
