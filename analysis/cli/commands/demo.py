"""``mpemu demo``."""

import io
import shlex
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import typer

from mpemu.analysis.cli._run import FitOutputOptions, run
from mpemu.analysis.cli._solver_options import Precision, SolverOptions
from mpemu.analysis.cli._terminal import say

_MODEL = "temperature = room + excess*exp(-rate*minutes)"
_START = "room=15,excess=50,rate=0.1"
# Made up: 21.5 + 66 exp(-0.045 t), with noise of 0.3 degrees, read to a tenth.
_DATA = """minutes,temperature
0,87.8
2,81.6
4,76.9
6,71.5
8,67.7
10,63.9
15,54.8
20,48.5
25,42.6
30,38.9
40,32.2
50,28.7
60,25.7
75,24.0
90,22.4
"""


@dataclass(frozen=True)
class _DemoOptions(SolverOptions):
    precision: Precision = "fp128,fp64,fp32"


def command(context: typer.Context, output: FitOutputOptions, solver: _DemoOptions) -> None:
    """Fit a built-in example in mixed precision, and check the result.

    The data are those of a cup of tea as it cools. The flags are those of 'mpemu fit'.
    """
    output.check()
    keywords = solver.keywords()
    from mpemu.analysis._io.preparation.regression import prepare_fit
    from mpemu.analysis._io.reading.reader import read_table
    from mpemu.analysis.cli._report.regression import FitSubject

    table = replace(read_table(io.StringIO(_DATA)), source="Cooling tea")
    subject = FitSubject(
        prepare_fit(table, _MODEL, _START), False, output.residuals, output.plot_fit
    )
    run(subject, keywords, replace(output, details=True), context.obj)
    if context.obj == ["demo"]:
        program = _program()
        say(
            "\nEvery operation was rounded to its stage's format. The linear solves had only\n"
            "fp32's 7 digits: the accuracy comes from the gradient. Next, try one precision\n"
            "throughout, a solve with 3 digits, or your own data:\n"
            f"  {program} demo --precision fp32\n"
            f"  {program} demo --precision fp128,fp64,fp16\n"
            f"  {program} fit --help",
            wrap=False,
        )


def _program() -> str:
    """The words that start this program again, which need not be on the PATH."""
    is_script = Path(sys.argv[0]).stem == "mpemu"
    path, *words = sys.argv[:1] if is_script else [sys.executable, "-m", "mpemu"]
    name = Path(path).name
    on_path = (found := shutil.which(name)) and Path(found).absolute() == Path(path).absolute()
    return shlex.join([name if on_path else path, *words])
