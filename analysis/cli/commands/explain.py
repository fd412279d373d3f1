"""``mpemu explain``."""

from typing import Annotated

import typer

from mpemu.analysis._io.output.files import FIGURE_SUFFIXES, check_destination
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis.cli._options import JsonFlag, option
from mpemu.analysis.cli._signed import SIGNED_ARGUMENT, refuse_option
from mpemu.analysis.cli._terminal import say, spelled, width

CONTEXT_SETTINGS = SIGNED_ARGUMENT


def command(
    formula: Annotated[
        str, typer.Argument(metavar="FORMULA", help="Computed in the order written.")
    ],
    at: Annotated[
        list[str] | None, option("VALUES", "The value of each name, as x=1000,y=pi/4.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        option("NAMES", "One format or several, as fp16,bf16:up.  [default: fp16]", "--format"),
    ] = None,
    over: Annotated[str | None, option("RANGE", "Plot the error across a range: x=1:1e4.")] = None,
    points: Annotated[int, option("N", "How many values to take from the range.")] = 200,
    plot: Annotated[str | None, option("FILE", "Save a figure as .png, .svg or .pdf.")] = None,
    seed: Annotated[int | None, option("N", "Seeds stochastic rounding.")] = None,
    json: JsonFlag = False,
) -> None:
    """Show where a formula loses its digits, operation by operation.

    Each row has the exact result of an operation, the rounded one, their relative difference delta
    in units of u, the correct digits left, and what that rounding adds to the final error.

    \b
    mpemu explain "sqrt(x+1) - sqrt(x)" --at x=1000 --format fp16
    mpemu explain "1 - cos(x)" --over x=1e-4:1 --format fp16,fp32 --plot e.png
    """
    refuse_option(formula)
    if plot is not None:
        check_destination(plot, suffixes=FIGURE_SUFFIXES)
    from mpemu.analysis._diagnostics.explain.explanation import explain
    from mpemu.analysis._diagnostics.explain.report import blocks
    from mpemu.analysis._io.output.table import as_text

    names = ",".join(formats or ["fp16"])
    explanation = explain(formula, ",".join(at or []), names, over=over, points=points, seed=seed)
    if plot is not None:
        explanation.plot(plot)
    if json:
        print_json(explanation.to_dict())
        return
    say(as_text(blocks(explanation), width(), spelled), wrap=False)
    if plot is not None:
        say(f"\nThe figure is in {plot}.")
    elif over is not None:
        say("\nFor a figure of the range, add --plot FILE.png.")
