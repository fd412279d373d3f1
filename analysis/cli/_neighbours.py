"""One number beside a format: its two neighbours, their bits, and what each mode makes of it."""

import math
import re
from dataclasses import dataclass

import mpmath
import numpy as np

import mpemu
from mpemu import Arithmetic, Array, Format
from mpemu._errors import InputError
from mpemu._exact.inputs import to_exact
from mpemu._format import MAX_T
from mpemu._multiprecision import context
from mpemu._number import HUGE, MINUTE
from mpemu.analysis._diagnostics.explain.point import read_value
from mpemu.analysis._diagnostics.explain.reference import find_number
from mpemu.analysis._io.output.numbers import compact


@dataclass(frozen=True)
class Placement:
    """Where a number falls in a format."""

    rounded: Array
    is_exact: bool
    #: The format's nearest numbers on either side, where it has any.
    below: Array | None
    above: Array | None
    #: For each mode, the results that it can give, each with its chance.
    modes: dict[str, list[tuple[Array, float]]]
    #: The errors of `rounded`; NaN where it or the number is not finite.
    error: float
    relative_error: float
    error_in_u: float
    error_in_ulps: float


def bit_fields(x: Array) -> tuple[str, str, str] | None:
    """Return the sign, exponent and fraction bits of a scalar; None for a NaN that has no code."""
    fmt = x.format
    try:
        text = format(int(mpemu.encode(x)), f"0{fmt.bits}b")
    except InputError:
        return None
    return text[0], text[1 : 1 + fmt._exponent_bits], text[1 + fmt._exponent_bits :]


def classify(x: Array) -> str:
    """Return "normal", "subnormal", "zero", "infinite" or "nan"."""
    if not np.isfinite(x):
        return "nan" if np.isnan(x) else "infinite"
    return "zero" if not x else "subnormal" if abs(x) < x.format.tiny else "normal"


def decoded(text: str, arithmetic: Arithmetic) -> Array | None:
    """Return the number with the bit pattern `text`; None unless that begins with 0x or 0b."""
    digits = re.sub(r"[\s_]", "", text).lower()
    if not digits.startswith(("0x", "0b")):
        return None
    if not re.fullmatch(r"0x[0-9a-f]+|0b[01]+", digits):
        raise InputError(f"a bit pattern is written as 0x3dcd or 0b0101, not as {text[:40]!r}")
    return mpemu.decode(int(digits, 0), arithmetic)


def _read(
    text: str | Array, fmt: Format, ctx: mpmath.MPContext
) -> tuple[str | mpmath.mpf | Array, mpmath.mpf]:
    """Return what to round, and its value. A text is a number, or a formula of numbers."""
    if isinstance(text, Array):
        return text, ctx.make_mpf(text.to_mpmath()._mpf_)
    text = text.strip().replace("−", "-")
    try:
        number = to_exact(text, Format(min(fmt.t + 64 + 4 * len(text), MAX_T), 2**17))
    except InputError:
        value = find_number(read_value("the number", text), fmt.t)
        return value, ctx.make_mpf(value._mpf_)
    if number.with_sign(False) in (HUGE, MINUTE):
        raise InputError(f"{text[:40]} is too far from 1; the limit is about 10^±39000")
    return text, ctx.make_mpf(number.to_raw_mpf())


def place(text: str | Array, arithmetic: Arithmetic) -> Placement:
    """Round the number that `text` stands for, exactly, in `arithmetic` and in every mode."""
    fmt, ctx = arithmetic.format, context(arithmetic.format.t + 128)
    number, value = _read(text, fmt, ctx)

    def to_mpf(x: Array) -> mpmath.mpf:
        return ctx.mpf(x.to_mpmath())

    results = {
        mode: arithmetic.replace(rounding=mode).array(number)
        for mode in mpemu.ROUNDINGS
        if not mode.startswith("stochastic")
    }
    below, above, rounded = results["down"], results["up"], arithmetic.array(number)
    is_exact = to_mpf(rounded) == value
    spacing = ctx.ldexp(1, fmt._least_exponent)
    if fmt.tiny <= abs(value) < math.inf:
        spacing = ctx.ldexp(1, min(ctx.frexp(value)[1] - 1, fmt.emax) - fmt.t + 1)
    inner, outer = (above, below) if value < 0 else (below, above)
    fraction = 1.0 if is_exact else min(1.0, float(abs(value - to_mpf(inner)) / spacing))
    modes = {mode: [(result, 1.0)] for mode, result in results.items()}
    for mode, chance in (
        ("stochastic", fraction),
        ("stochastic-equal", 0.5 if fraction < 1 else 1.0),
    ):
        certain = chance == 1 or str(inner) == str(outer)
        modes[mode] = [(outer, 1.0)] if certain else [(inner, 1 - chance), (outer, chance)]
    if is_exact:
        below, above = (np.nextafter(results["nearest"], end) for end in (-math.inf, math.inf))
    error = ctx.zero if is_exact else to_mpf(rounded) - value
    relative = error / abs(value) if error else error
    errors = map(compact, (error, relative, ctx.ldexp(relative, fmt.t), error / spacing))
    lower, upper = (
        below if to_mpf(below) < value else None,
        above if to_mpf(above) > value else None,
    )
    return Placement(rounded, is_exact, lower, upper, modes, *errors)
