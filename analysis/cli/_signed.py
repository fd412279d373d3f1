"""An argument that may begin with a minus sign, as the number -0.1 and the formula -x^2 do."""

import re

from mpemu._errors import InputError

#: Settings under which such a word is an argument. -h must go, or it would be found in -sinh(x).
SIGNED_ARGUMENT = {"ignore_unknown_options": True, "help_option_names": ["--help"]}


def sole_argument(words: list[str], noun: str) -> str:
    """Return the one argument among `words`, where misspelt options have also ended up."""
    for word in words:
        if re.match(r"-h$|--[a-z][-a-z]+(=|$)", word):
            raise InputError(f"there is no option {word[:40]}; --help lists the options")
    if len(words) > 1:
        raise InputError(f"expected one {noun}, found {len(words)} words; put it in quotes")
    return words[0]
