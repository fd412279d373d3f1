"""``mpemu fit``."""

from typing import Annotated

import typer

from mpemu._errors import InputError
from mpemu.analysis.cli._options import DataFile, FileOptions, ModelOptions, switch
from mpemu.analysis.cli._run import FitOutputOptions, run
from mpemu.analysis.cli._solver_options import SolverOptions


def command(
    context: typer.Context,
    file: DataFile,
    model: ModelOptions,
    *,
    absolute_sigma: Annotated[
        bool,
        switch("--absolute-sigma", "Take --sigma as the true deviations, not just their ratios."),
    ] = False,
    output: FitOutputOptions,
    solver: SolverOptions,
    reading: FileOptions,
) -> None:
    """Fit a formula to a data file, with standard errors and rounding errors.

    \b
    mpemu fit decay.csv --model "y = a*exp(-b*x) + c" --plot-fit fit.png
    mpemu fit decay.csv --model "y = a*exp(-b*x)" --start a=1,b=0.5
    mpemu fit Misra1a.dat --start 2 --precision fp128,fp64,fp32
    """
    output.check(file)
    if absolute_sigma and model.sigma is None and model.weights is None:
        raise InputError("--absolute-sigma needs the deviations: add --sigma COLUMN")
    keywords = solver.keywords()
    fit = model.bind(reading.read(file), reading.drop_missing)
    from mpemu.analysis.cli._report.regression import FitSubject

    subject = FitSubject(fit, absolute_sigma, output.residuals, output.plot_fit)
    run(subject, keywords, output, context.obj)
