"""Assembly of the typer application from the modules in `commands`."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from importlib import import_module
from typing import Annotated

import typer

import mpemu
from mpemu.analysis.cli import commands

NOT_CONVERGED = 1
BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141

# The order of `mpemu --help`; a command that is not listed comes last.
_ORDER = (
    "demo",
    "run",
    "fit",
    "classify",
    "advise",
    "sweep",
    "reproduce",
    "formats",
    "round",
    "explain",
)


def build_app(first_argument: str = "") -> typer.Typer:
    """Build the application; where `first_argument` names a command, import that one alone."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    names = [name for name in dict.fromkeys([*_ORDER, *found]) if name in found]
    for name in [first_argument] if first_argument in names else names:
        module = import_module(f"{commands.__name__}.{name}")
        settings = getattr(module, "CONTEXT_SETTINGS", None)
        # Left to itself, the list of commands cuts a summary off at the end of the line.
        summary = (module.command.__doc__ or "").partition("\n")[0]
        register = app.command(name, context_settings=settings, short_help=summary)
        register(_with_option_groups(module.command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mpemu {mpemu.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Emulate floating-point arithmetic of any width, and fit models in it.

    Start with 'mpemu demo'. Exit status: 0 done, 1 the run did not converge, 2 bad input.
    """


def _with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let `command` take a dataclass of options as one parameter.

    typer sees the dataclass's fields as parameters of the command, so that commands share a
    group of flags without repeating it.
    """
    groups: dict[str, tuple[type, list[str]]] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            fields = inspect.signature(group, eval_str=True).parameters
            groups[parameter.name] = (group, list(fields))
            parameters.extend(fields.values())
        else:
            parameters.append(parameter)

    @wraps(command)
    def run(**values: object) -> None:
        for name, (group, fields) in groups.items():
            values[name] = group(**{field: values.pop(field) for field in fields})
        command(**values)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
