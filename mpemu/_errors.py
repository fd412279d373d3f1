"""The errors that mpemu raises for bad input, and the commonest checks."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral

import numpy as np


class MpemuError(Exception):
    """Base of every error that mpemu raises on purpose. Its message names the cause."""


class InputError(MpemuError, ValueError):
    """A value, name, formula or file that mpemu cannot accept."""


class UnsupportedError(MpemuError, TypeError):
    """A type, a NumPy function or a mixture of arithmetics that is not emulated."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `known`, suggesting the nearest one."""
    known = list(known)
    shown = repr(name) if len(repr(name)) <= 60 else repr(name)[:57] + "..."
    nearest = get_close_matches(str(name)[:60].lower(), known, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {kind} {shown}; did you mean {nearest[0]!r}?")
    choices = ", ".join(known[:16]) + (", ..." if len(known) > 16 else "")
    return InputError(f"unknown {kind} {shown}; choose from {choices}")


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or raise unless it is an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be an integer, not {value!r}")
    number = int(value)
    if not least <= number <= most:
        shown = str(number) if number.bit_length() < 200 else "a number that large"
        raise InputError(f"{name} must be from {least} to {most}, not {shown}")
    return number


def switch(name: str, value: object) -> bool:
    """Return `value` as a bool, or raise unless it is one, or 0 or 1."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
