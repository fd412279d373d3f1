"""Formats and arrays as text and as HTML."""

import re
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from mpemu._format import Format
from mpemu._number import Exact
from mpemu._text import shortest

if TYPE_CHECKING:
    from mpemu._array import Array

_SPEC = re.compile(
    r"(?:(?P<fill>.)?(?P<align>[<>=^]))?(?P<sign>[-+ ])?(?P<zero>0)?(?P<width>[0-9]+)?"
    r"(?P<group>[,_])?(?:\.(?P<precision>[0-9]+))?(?P<kind>[eEfFgG%])?",
    re.DOTALL,
)
_HTML_EDGE = 5


def formatted(x: Exact, fmt: Format, spec: str) -> str:
    """Apply a format spec as a float would, to the exact value."""
    match = _SPEC.fullmatch(spec)
    plain = match is not None and not (match["kind"] or match["precision"] or match["group"])
    if x.man == 0 or (isinstance(x.to_number(), float) and not plain):
        return format(x.to_float(), spec)
    if match is None:
        raise ValueError(f"the format spec {spec!r} is not supported for {fmt.name}")
    magnitude = x.with_sign(False)
    body = shortest(magnitude, fmt) if plain else _digits(magnitude.to_decimal(), match)
    sign = "-" if x.negative else (match["sign"] or "").strip("-")
    fill = match["fill"] or match["zero"] or " "
    align = match["align"] or ("=" if match["zero"] else ">")
    width = int(match["width"] or 0)
    if align == "=":
        return sign + body.rjust(width - len(sign), fill)
    return format(sign + body, f"{fill}{align}{width or ''}")


def _digits(value: Decimal, spec: re.Match[str]) -> str:
    kind, places = spec["kind"] or "g", int(spec["precision"] or 6)
    if kind in "gG":
        value = Context(max(places, 1), "ROUND_HALF_EVEN", MIN_EMIN, MAX_EMAX).normalize(value)
        layout = "f" if -4 <= value.adjusted() < max(places, 1) else "e" if kind == "g" else "E"
    else:
        layout = f".{places}{kind}"
    with localcontext(rounding="ROUND_HALF_EVEN"):
        text = format(value, ("," if spec["group"] else "") + layout).replace(
            ",", spec["group"] or ""
        )
    return re.sub(r"([eE][-+])([0-9])$", r"\g<1>0\2", text)


def array_text(array: "Array", separator: str, prefix: str) -> str:
    """Lay out the shortest decimals as NumPy lays out an array, converting only those shown."""
    if array.ndim == 0:
        return shortest(array._scalar("text"), array.format)
    texts: dict[int, str] = {}

    def text(index: int) -> str:
        if index not in texts:
            texts[index] = str(array[np.unravel_index(index, array.shape)])
        return texts[index]

    places = np.arange(array.size).reshape(array.shape)
    np.array2string(places, formatter={"int": text})
    width = max(map(len, texts.values()), default=0)
    padded: Any = {"int": lambda index: text(index).rjust(width)}
    return np.array2string(places, separator=separator, prefix=prefix, formatter=padded)


def array_repr(array: "Array") -> str:
    arithmetic = repr(array.arithmetic)
    if arithmetic == f"Arithmetic({array.arithmetic.name!r})":
        arithmetic = repr(array.arithmetic.name)
    return f"Array({array_text(array, ', ', 'Array(')}, {arithmetic})"


def _table(caption: str, rows: list[list[str]]) -> str:
    cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return f'<table><caption style="white-space:nowrap">{escape(caption)}</caption>{body}</table>'


def array_html(array: "Array") -> str | None:
    """Return a table of a vector or a matrix, with its middle left out if it is large."""
    if array.ndim not in (1, 2):
        return None

    def shown(length: int) -> list[int | None]:
        if length <= 2 * _HTML_EDGE + 2:
            return list(range(length))
        return [*range(_HTML_EDGE), None, *range(length - _HTML_EDGE, length)]

    matrix = array if array.ndim == 2 else array[None]
    rows = [
        ["…" if i is None or j is None else str(matrix[i, j]) for j in shown(matrix.shape[1])]
        for i in shown(matrix.shape[0])
    ]
    return _table(f"{array.arithmetic.name}, shape {array.shape}", rows)


def format_html(fmt: Format) -> str:
    def power(exponent: int) -> str:
        return f"2^{exponent} = {formatted(Exact(False, 1, exponent), fmt, '.3g')}"

    specials = {"infinity": fmt.infinity, "NaN": fmt.nan, "-0": fmt.signed_zero}
    rows = [
        ["significand bits t", str(fmt.t)],
        ["exponents", f"{fmt.emin} to {fmt.emax}"],
        ["unit roundoff u", power(-fmt.t)],
        ["largest", formatted(fmt._largest, fmt, ".6g")],
        ["least normal", power(fmt.emin)],
        ["least positive", power(fmt._least_exponent)],
        ["special values", ", ".join(name for name, has in specials.items() if has) or "none"],
    ]
    return _table(fmt.name, rows)
