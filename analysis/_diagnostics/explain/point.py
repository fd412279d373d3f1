"""The values of a formula's names, taken exactly."""

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from mpemu._errors import InputError, unknown_name
from mpemu._formula import Program, Step, parse
from mpemu._formula.parser import MAX_EXPONENT
from mpemu._types import Real

#: For each name, a program without inputs: a number, or a formula such as ``pi/4``.
Point = dict[str, Program]

_T = TypeVar("_T")
_BEFORE_NAME = re.compile(r"(?<![,;\s])[,;\s]+(?=(?:`[^`]{1,200}`|\w+)\s*=)")


def assignments(given: str | Mapping[str, _T] | None, what: str) -> dict[str, _T | str]:
    """Split ``"x=1, y=pi/4"`` by name; a mapping is taken as it is."""
    if given is None or isinstance(given, Mapping):
        return {str(name): value for name, value in (given or {}).items()}
    if not isinstance(given, str):
        raise InputError(f"{what} must be a mapping or text such as 'x=1', not {given!r:.40}")
    values: dict[str, _T | str] = {}
    for item in filter(None, _BEFORE_NAME.split(given.strip(",; "))):
        name, equals, value = unicodedata.normalize("NFC", item).partition("=")
        name = name.strip().strip("`")
        if not (name and equals and value.strip()):
            raise InputError(f"{what} takes name=value pairs, but has {item[:40]!r}")
        if name in values:
            raise InputError(f"{what} gives {name} twice")
        values[name] = value.strip()
    return values


def check_names(program: Program, names: Mapping[str, object]) -> None:
    """Refuse a name that the formula lacks, and a formula with a name that has no value."""
    for name in names:
        if not program.inputs:
            raise InputError(f"a value is given for {name[:40]!r}, but the formula has no names")
        if name not in program.inputs:
            raise unknown_name("name", name, program.inputs)
    if missing := [name for name in program.inputs if name not in names]:
        example = ",".join(f"{name}=1" for name in missing[:3])
        raise InputError(
            f"no value is given for {', '.join(missing[:10])}; add one, as in {example}"
        )


def read_value(name: str, value: Real) -> Program:
    """Return the program of a finite number, or of text that is a formula of numbers."""
    if isinstance(value, str | Decimal):
        try:
            program = parse(str(value))
        except InputError as error:
            raise InputError(f"the value of {name}: {error}") from None
        if not program.inputs:
            return program
    elif (exact := _fraction(value)) is not None:
        if exact and not Fraction(1, 10**MAX_EXPONENT) <= abs(exact) <= 10**MAX_EXPONENT:
            raise InputError(f"{name} must lie between 1e-{MAX_EXPONENT} and 1e{MAX_EXPONENT}")
        short = max(abs(exact.numerator), exact.denominator).bit_length() < 4000
        text = str(value) if short else format(Decimal(exact.numerator) / exact.denominator, "g")
        return Program((Step("constant", value=exact),), (0,), text)
    raise InputError(f"the value of {name} must be one finite real number, not {value!r:.40}")


def _fraction(value: Any) -> Fraction | None:
    try:
        if hasattr(value, "_mpf_") and not hasattr(value, "as_integer_ratio"):
            sign, man, exp, bits = value._mpf_
            # An exponent that is cut off here is still far past the limit.
            scale = Fraction(2) ** max(-(2**20), min(exp, 2**20))
            return None if bits < 0 else (-1) ** sign * int(man) * scale
        if not hasattr(value, "as_integer_ratio"):
            value = value.item()
        return Fraction(*map(int, value.as_integer_ratio()))
    except (AttributeError, OverflowError, TypeError, ValueError):
        return None
