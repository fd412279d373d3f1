"""An argument that may begin with a minus sign, as the number -0.1 and the formula -x^2 do."""

import re

from mpemu._errors import InputError

#: Settings under which such a word is an argument. -h must go, or it would be found in -sinh(x).
SIGNED_ARGUMENT = {"ignore_unknown_options": True, "help_option_names": ["--help"]}


def refuse_option(argument: str) -> None:
    """Refuse an unknown option that these settings have let in as the argument."""
    if re.match(r"-h$|--[a-z][-a-z]+(=|$)", argument):
        raise InputError(f"there is no option {argument[:40]}; --help lists the options")
