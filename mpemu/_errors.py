"""The errors that mpemu raises for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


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
