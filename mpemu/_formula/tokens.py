"""Split a formula into tokens, and report a fault at its place."""

import re
from typing import NamedTuple

from mpemu._errors import InputError

#: The most characters in a formula.
MAX_LENGTH = 50_000

# Python counts superscripts and ½ as word characters, which would make "x²" a name.
_NOT_IN_NAMES = r"\W²³¹¼½¾\u2070-\u207f"
_NAME = rf"[^{_NOT_IN_NAMES}\d][^{_NOT_IN_NAMES}]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
       | (?P<name>{_NAME})
       | (?P<quoted>`(?:[^`]|``)+`)
       | (?P<symbol>\*\*|[-+*/^()\[\],=−×·÷])
       | (?P<space>\s+)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "÷": "/"}
_HINTS = {
    "`": "this back quote is never closed",
    "²": "write a square as ^2",
    "³": "write a cube as ^3",
    "|": "write an absolute value as abs(...)",
    "√": "write a square root as sqrt(...)",
    "~": "write a model as y = ...",
    **dict.fromkeys("'\"", "put a name that holds spaces or signs in `back quotes`"),
}


class Token(NamedTuple):
    """A "number", "name", "quoted" name, "symbol" or the "end", with its slice of the source."""

    kind: str
    text: str
    start: int
    stop: int


def formula_error(source: str, position: int, cause: str) -> InputError:
    """Build the error for a fault in a formula: the cause, an excerpt, and a caret below it."""
    first = max(0, position - 40)
    lead = "..." if first else ""
    excerpt = "".join(c if c.isprintable() else " " for c in source[first : position + 25])
    tail = "..." if len(source) > position + 25 else ""
    caret = " " * (len(lead) + position - first) + "^"
    return InputError(
        f"formula error at character {position + 1}: {cause}\n  {lead}{excerpt}{tail}\n  {caret}"
    )


def tokenize(source: str) -> list[Token]:
    """Return the tokens of a formula, closed by an "end" token."""
    if not isinstance(source, str):
        raise InputError(f"a formula must be text, not {type(source).__name__}")
    if len(source) > MAX_LENGTH:
        raise InputError(f"the formula has {len(source):,} characters; the limit is {MAX_LENGTH:,}")
    tokens = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            character = source[position]
            hint = f"; {_HINTS[character]}" if character in _HINTS else ""
            raise formula_error(source, position, f"unexpected character {character!r}{hint}")
        kind, text = str(match.lastgroup), match.group()
        if kind == "quoted":
            tokens.append(Token(kind, text[1:-1].replace("``", "`"), *match.span()))
        elif kind != "space":
            tokens.append(Token(kind, _SPELLINGS.get(text, text), *match.span()))
        position = match.end()
    return [*tokens, Token("end", "", position, position)]
