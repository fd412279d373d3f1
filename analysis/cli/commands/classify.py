"""``mpemu classify``."""

import typer

from mpemu.analysis.cli._options import ClassOptions, DataFile, FileOptions
from mpemu.analysis.cli._run import OutputOptions, run
from mpemu.analysis.cli._solver_options import SolverOptions


def command(
    context: typer.Context,
    file: DataFile,
    classes: ClassOptions,
    output: OutputOptions,
    solver: SolverOptions,
    reading: FileOptions,
) -> None:
    """Fit a logistic regression, and check the digits attained.

    Text columns are coded one-hot. The seed, 0 by default, also draws the rows to test on.

    \b
    mpemu classify plants.csv --target survived --precision fp128,fp64,fp16
    """
    output.check(file)
    seed = solver.seed or 0
    keywords = solver.keywords() | {"seed": seed}
    data = classes.load(file, reading, seed)
    from mpemu.analysis.cli._report.classification import ClassSubject

    run(ClassSubject(data, classes.l2, classes.loss, seed), keywords, output, context.obj)
