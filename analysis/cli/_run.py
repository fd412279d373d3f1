"""What `demo`, `fit` and `classify` have in common: solve, validate, and report."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpemu._errors import InputError
from mpemu.analysis._io.output.files import (
    FIGURE_SUFFIXES,
    PAGE_SUFFIXES,
    check_destination,
    write_text,
)
from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis.cli._app import INTERRUPTED, NOT_CONVERGED
from mpemu.analysis.cli._options import JsonFlag, option, switch
from mpemu.analysis.cli._terminal import print_notes, progress, warn

if TYPE_CHECKING:
    from mpemu.analysis._theory.validation import Validation
    from mpemu.analysis.cli._report.outcome import Outcome, Subject
    from mpemu.solvers import Iteration

# From this many rows on, the reference is likely to take longer than the fit.
_MANY_ROWS = 20_000


@dataclass(frozen=True)
class OutputOptions:
    """Which checks to make, and where the results go."""

    validate: Annotated[
        bool,
        switch(
            "--validate/--no-validate",
            "Check the run against an exact reference, which is slow on very large files (on).",
        ),
    ] = True
    details: Annotated[
        bool, switch("--details", "Also print the theorems' limits and assumptions.")
    ] = False
    certify: Annotated[
        bool, switch("--certify", "Prove by interval arithmetic that the minimiser exists.")
    ] = False
    plot: Annotated[
        Path | None, option("FILE", "Draw error and gradient norm by iteration: .png, .svg, .pdf.")
    ] = None
    report: Annotated[Path | None, option("FILE", "Write one self-contained .html page.")] = None
    json: JsonFlag = False

    def check(self, file: str | None = None) -> None:
        """Refuse a destination that cannot be written, or is the input `file`, before any work."""
        taken = set()
        for path, suffixes in self._destinations():
            if path is not None:
                if check_destination(path, [file], suffixes).resolve() in taken:
                    raise InputError(f"{path} is given for two outputs")
                taken.add(path.resolve())

    def _destinations(self) -> list[tuple[Path | None, tuple[str, ...]]]:
        return [(self.plot, FIGURE_SUFFIXES), (self.report, PAGE_SUFFIXES)]


@dataclass(frozen=True)
class FitOutputOptions(OutputOptions):
    """The outputs of a regression."""

    plot_fit: Annotated[
        Path | None, option("FILE", "Draw the data, the curve and the residuals: .png, .svg, .pdf.")
    ] = None
    residuals: Annotated[
        Path | None, option("FILE", "Write the rows with 'fitted' and 'residual' as .csv.")
    ] = None

    def _destinations(self) -> list[tuple[Path | None, tuple[str, ...]]]:
        own = [(self.plot_fit, FIGURE_SUFFIXES), (self.residuals, (".csv",))]
        return [*super()._destinations(), *own]


def run(
    subject: "Subject", keywords: dict[str, Any], output: OutputOptions, arguments: Sequence[str]
) -> None:
    """Minimise `subject` with `keywords` and report it. `arguments` are the command line's."""
    from mpemu.analysis.cli._report.outcome import Outcome
    from mpemu.analysis.cli._report.summary import print_summary
    from mpemu.solvers import minimize

    print_notes(subject.notes)
    with progress() as show:

        def callback(entry: "Iteration") -> None:
            if entry.index:
                f, norm = short_number(entry.f, 6), short_number(entry.gradient_norm)
                show(f"iteration {entry.index}: f = {f}, gradient norm {norm}")

        result = minimize(subject.problem, subject.start, callback=callback, **keywords)
    outcome, status = Outcome(subject, result), 0 if result.success else NOT_CONVERGED
    try:
        if output.validate:
            validation = _validated(outcome, with_history=bool(output.plot or output.report))
            outcome = replace(outcome, validation=validation)
        if output.certify:
            from mpemu.analysis._theory.certificate import certify

            outcome = replace(outcome, certificate=certify(subject.problem, result))
    except KeyboardInterrupt:
        # The fit, and any check that was finished, are still reported and written.
        status = INTERRUPTED
    # Files come first, so that a closed pipe does not cost them.
    _write_files(outcome, output, arguments)
    if output.json:
        print_json(outcome.to_dict())
    else:
        print_summary(outcome, output.details)
    if status:
        raise typer.Exit(status)


def _validated(outcome: "Outcome", with_history: bool) -> "Validation":
    from mpemu.analysis._theory.validation import validate

    problem = outcome.subject.problem
    if problem.n_rows >= _MANY_ROWS:
        warn(
            f"note: checking {problem.n_rows:,} rows against the exact reference takes a "
            "while; --no-validate skips it, and Ctrl-C now reports the fit without it"
        )
    validation = validate(problem, outcome.result)
    # These are computed on first use, and that is to be here, where Ctrl-C keeps the fit.
    validation.to_dict()
    if with_history:
        _ = validation.errors, validation.gradient_norms
    return validation


def _write_files(outcome: "Outcome", output: OutputOptions, arguments: Sequence[str]) -> None:
    outcome.subject.write_files(outcome.result)
    if output.plot:
        from mpemu.analysis._io.output.figures import save_figure
        from mpemu.analysis.cli._report.plots import convergence_figure

        save_figure(convergence_figure(outcome), output.plot)
    if output.report:
        from mpemu.analysis.cli._report.web_page import report_page

        seed = outcome.result.settings.seed
        drawn = seed is not None and not any(word.startswith("--seed") for word in arguments)
        command = shlex.join(["mpemu", *arguments, *(["--seed", str(seed)] if drawn else [])])
        write_text(output.report, report_page(outcome, command))
