"""``mpemu run``."""

import linecache
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from mpemu import Arithmetic
from mpemu._programs.runtime import Runtime
from mpemu._programs.script import locate_events, run_script
from mpemu._programs.values import Policy
from mpemu.analysis._io.output.text import clipped
from mpemu.analysis.cli._options import option, switch
from mpemu.analysis.cli._terminal import warn

# Everything after the script's name is the script's.
CONTEXT_SETTINGS = {"allow_interspersed_args": False}

_REPORTED = {
    "overflow": ("overflow", "overflows"),
    "invalid": ("NaN", "NaNs"),
    "divide_by_zero": ("division by zero", "divisions by zero"),
}


@contextmanager
def _own_log() -> Iterator[None]:
    """Keep mpemu's messages out of the log that a script sets up."""
    logger = logging.getLogger("mpemu")
    before, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.propagate = before


def command(
    script: Annotated[Path, typer.Argument(metavar="SCRIPT", help="A Python file.")],
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[ARGS]...", help="Passed on to the script.")
    ] = None,
    format: Annotated[str, option("NAME", "The format, with a mode if wanted: bf16:up.")] = "fp16",
    accumulate: Annotated[str | None, option("NAME", "The format of sums and products.")] = None,
    seed: Annotated[int | None, option("N", "Seeds stochastic rounding.")] = None,
    trace: Annotated[
        bool,
        switch("--trace", "Tell how many printed digits are right, and which lines lose them."),
    ] = False,
    strict: Annotated[
        bool, switch("--strict", "Stop where other code computes in float64.")
    ] = False,
    include: Annotated[
        list[str] | None, option("PACKAGE", "Emulate this installed package too; may be repeated.")
    ] = None,
) -> None:
    """Run a Python script, unchanged, with every operation rounded to a format.

    The output and the exit status are the script's. Overflows and NaNs are reported on standard
    error, each with the first line at which it arose. Options come before the script's name.

    \b
    mpemu run --format bf16 simulate.py --steps 100
    mpemu run --format fp32 --trace simulate.py
    """
    arithmetic = Arithmetic(format, seed=seed, accumulate=accumulate)
    policy, report = Policy(tuple(include or ()), strict), None
    with locate_events() as events, _own_log():
        if trace:
            from mpemu.analysis._diagnostics.trace.run import trace_script

            status, report = trace_script(script, arguments or [], arithmetic, policy)
        else:
            status, _ = run_script(Runtime(arithmetic, policy), script, arguments or [])
    sys.stdout.flush()
    for kind, (file, line) in events.first.items():
        if kind in _REPORTED:
            count, (one, many) = getattr(events, kind), _REPORTED[kind]
            what = (
                f"1 {one} in {arithmetic.name},"
                if count == 1
                else f"{count:,} {many} in {arithmetic.name}, the first"
            )
            source = clipped(linecache.getline(file, line).strip(), 80)
            warn(f"mpemu: {what} at {Path(file).name}, line {line}: {source}", wrap=False)
    if trace:
        warn(str(report or "mpemu: the script has no floating-point result to trace"), wrap=False)
    if status:
        raise typer.Exit(status)
