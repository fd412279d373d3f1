"""The public names, signatures and flags are those of fixtures/interface.txt.

A line there is a promise: it may gain an optional parameter, but it never goes. After adding to
the interface, rewrite the file with ``python tests/test_interface.py``.
"""

import dataclasses
import enum
import importlib
import inspect
import re
import typing
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests" / "fixtures" / "interface.txt"
MODULES = ("mpemu", "mpemu.linalg", "mpemu.solvers", "mpemu.solvers.testproblems", "mpemu.analysis")


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def members(kind):
    if issubclass(kind, enum.Enum):
        yield from (f".{member.name} = {member.value!r}" for member in kind)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mpemu")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names - set(getattr(kind, "__members__", ()))):
        if not name.startswith("_"):
            member = inspect.getattr_static(kind, name, None)
            yield f".{name}" + (signature(member) if inspect.isfunction(member) else "")


def is_made_by_users(kind):
    """Records that functions return may gain fields, so their constructors are no promise."""
    if issubclass(kind, enum.Enum | Exception | tuple):
        return False
    return not dataclasses.is_dataclass(kind) or kind.__name__ in (
        "Format",
        "Arithmetic",
        "Precisions",
    )


def python_interface():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(thing):
                yield path + (signature(thing) if is_made_by_users(thing) else "")
                yield from (path + member for member in members(thing))
            else:
                is_function = callable(thing) and not typing.get_origin(thing)
                yield path + (signature(thing) if is_function else "")


def command_line():
    import typer.main

    from mpemu.analysis.cli._app import build_app

    for name, command in sorted(typer.main.get_command(build_app()).commands.items()):
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        yield from (f"mpemu {name} {flag}" for flag in sorted(flags) if flag.startswith("-"))


def test_interface_is_the_pinned_one():
    assert [*python_interface(), *command_line()] == PINNED.read_text("utf-8").splitlines()


@pytest.mark.parametrize("module", MODULES)
def test_reference_lists_every_public_name(module):
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    assert set(importlib.import_module(module).__all__) <= listed


if __name__ == "__main__":
    PINNED.write_text(
        "".join(f"{line}\n" for line in (*python_interface(), *command_line())), "utf-8"
    )
