"""``mpemu fit``."""

import typer

from mpemu.analysis.cli._options import DataFile, FileOptions, ModelOptions
from mpemu.analysis.cli._run import OutputOptions, run
from mpemu.analysis.cli._solver_options import SolverOptions


def command(
    context: typer.Context,
    file: DataFile,
    model: ModelOptions,
    output: OutputOptions,
    solver: SolverOptions,
    reading: FileOptions,
) -> None:
    """Fit a formula to a data file, and check the digits attained.

    \b
    mpemu fit decay.csv --model "y = a*exp(-b*x)" --start a=1,b=0.5
    mpemu fit Misra1a.dat --start 2 --precision fp128,fp64,fp32
    """
    output.check(file)
    keywords = solver.keywords()
    fit = model.bind(reading.read(file), reading.drop_missing)
    from mpemu.analysis.cli._report.regression import FitSubject

    run(FitSubject(fit), keywords, output, context.obj)
