"""``mpemu advise``."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpemu import Arithmetic
from mpemu.analysis._io.output.numbers import digits_text
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis.cli._app import NOT_CONVERGED
from mpemu.analysis.cli._options import (
    ClassOptions,
    DataFile,
    FileOptions,
    JsonFlag,
    ModelOptions,
    is_classification,
    option,
    read_for_fit,
)
from mpemu.analysis.cli._solver_options import SolverOptions
from mpemu.analysis.cli._terminal import print_notes, print_table, say

if TYPE_CHECKING:
    from mpemu.analysis._theory.advice import Advice
    from mpemu.solvers import Problem


@dataclass(frozen=True)
class MethodOptions(SolverOptions):
    """The flags of a run, without those that choose its precision or its length."""

    precision: str = field(default="fp64", init=False)
    raise_precision: bool = field(default=False, init=False)
    early_stop: bool = field(default=True, init=False)

    def arithmetic(self, name: str) -> Arithmetic:
        """The format `name` with the rounding and the summation that the flags ask for."""
        flags: dict[str, Any] = asdict(self) | {"precision": name}
        return SolverOptions(**flags).keywords()["precision"].working


def command(
    file: DataFile,
    digits: Annotated[float, option("N", "The correct digits wanted in every parameter.")],
    formats: Annotated[
        str, option("NAMES", "The formats to choose from.")
    ] = "bf16,fp16,fp32,fp64,fp128",
    *,
    model: ModelOptions,
    classes: ClassOptions,
    solver: MethodOptions,
    reading: FileOptions,
    json: JsonFlag = False,
) -> None:
    """Find the cheapest precisions for the digits wanted.

    The theorems choose, and a run confirms. The problem is that of 'mpemu fit' or, with --target,
    that of 'mpemu classify'. The exit status is 1 if no choice of the formats serves.

    \b
    mpemu advise Misra1a.dat --start 2 --digits 6
    mpemu advise plants.csv --target survived --digits 4 --formats fp16,fp32
    """
    keywords = solver.keywords()
    del keywords["precision"]
    choices = [solver.arithmetic(name) for name in formats.split(",")]
    problem: Problem
    if is_classification(model, classes):
        data = classes.load(file, reading, solver.seed)
        problem, start, notes = data.problem(classes.l2, classes.loss), None, data.notes
    else:
        fit = model.bind(read_for_fit(file, model, reading), reading.drop_missing)
        problem, start, notes = fit.problem, fit.start, fit.notes
    print_notes(notes)
    from mpemu.analysis._theory.advice import advise

    advice = advise(problem, start or problem.start, digits, formats=choices, **keywords)
    if json:
        print_json(advice.to_dict())
    else:
        _print(advice)
    if not advice.confirmed:
        raise typer.Exit(NOT_CONVERGED)


def _print(advice: "Advice") -> None:
    say(advice.explanation)
    if advice.trials:
        say()
        rows = [
            (
                trial.precision,
                digits_text(trial.predicted_digits),
                digits_text(trial.correct_digits),
                trial.result.nit,
                trial.result.status,
            )
            for trial in advice.trials
        ]
        header = ("gradient,working,linear", "predicted", "attained", "steps", "status")
        print_table(TextTable(header, rows, "lrrrl"))
