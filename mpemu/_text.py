"""Numbers as text."""

import re
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from typing import Protocol

from mpemu._number import Exact

_SPEC = re.compile(
    r"(?:(?P<fill>.)?(?P<align>[<>=^]))?(?P<sign>[-+ ])?(?P<zero>0)?(?P<width>[0-9]+)?"
    r"(?P<group>[,_])?(?:\.(?P<precision>[0-9]+))?(?P<kind>[eEfFgG%])?",
    re.DOTALL,
)


class Spacing(Protocol):
    """The parameters of a `Format` that say how far apart its numbers are."""

    @property
    def t(self) -> int: ...
    @property
    def emin(self) -> int: ...
    @property
    def _least_exponent(self) -> int: ...


def shortest(x: Exact, fmt: Spacing) -> str:
    """Return the shortest decimal that rounds to nearest to `x`, laid out as Python's floats are.

    Among equally short ones it is the closest. Like Python and NumPy it gives the closest
    number of as many digits, so the largest fp16 number, 65504, is ``65500.0``.
    """
    if x.man == 0:
        return repr(x.to_float())
    exp = max(x.top, fmt.emin) - fmt.t + 1
    man = x.scaled(exp)
    low, high = _midpoints(man, exp, fmt)
    value = x.with_sign(False).to_decimal()
    # A tie goes to the even neighbour; with t = 1 that is not told by the significand.
    owns_ties = man % 2 == 0 and x.top > fmt._least_exponent

    def candidate(digits: int) -> Decimal | None:
        for mode in ("ROUND_HALF_EVEN", "ROUND_UP", "ROUND_DOWN"):
            text = Context(digits, mode, MIN_EMIN, MAX_EMAX).normalize(value)
            if low < text < high or (owns_ties and text in (low, high)):
                return text
        return None

    too_few, enough = 0, fmt.t * 30103 // 100000 + 3
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if candidate(middle) else (middle, enough)
    return ("-" if x.negative else "") + _laid_out(candidate(enough) or value)


def _midpoints(man: int, exp: int, fmt: Spacing) -> tuple[Decimal, Decimal]:
    """Return the points halfway from man·2^exp to its neighbours.

    Without subnormals the lower neighbour of `tiny` is 0. The narrower interval of the format
    with subnormals is used all the same, since a text should be near its value.
    """
    starts_binade = man == 1 << (fmt.t - 1) and exp > fmt.emin - fmt.t + 1
    low = Exact(False, 4 * man - (1 if starts_binade else 2), exp - 2)
    return low.to_decimal(), Exact(False, 2 * man + 1, exp - 1).to_decimal()


def _laid_out(value: Decimal) -> str:
    if -4 <= value.adjusted() < 16:
        text = format(value, "f")
        return text if "." in text else text + ".0"
    digits, exponent = format(value, "e").split("e")
    return f"{digits}e{int(exponent):+03d}"


def formatted(x: Exact, fmt: Spacing, spec: str) -> str:
    """Apply a format spec as a float would, to the exact value."""
    match = _SPEC.fullmatch(spec)
    plain = match is not None and not (match["kind"] or match["precision"] or match["group"])
    if x.man == 0 or (isinstance(x.to_number(), float) and not plain):
        return format(x.to_float(), spec)
    if match is None:
        raise ValueError(f"the format spec {spec!r} is not supported for {fmt}")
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
        text = format(value, ("," if spec["group"] else "") + layout)
    text = text.replace(",", spec["group"] or "")
    return re.sub(r"([eE][-+])([0-9])$", r"\g<1>0\2", text)
