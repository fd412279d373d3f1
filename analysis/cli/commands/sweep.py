"""``mpemu sweep``."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis.cli._options import (
    ClassOptions,
    FileOptions,
    JsonFlag,
    ModelOptions,
    option,
    switch,
)
from mpemu.analysis.cli._sweep_file import BUILT_IN, Description, read_description
from mpemu.analysis.cli._terminal import print_table, progress, say, warn

if TYPE_CHECKING:
    from mpemu.analysis._studies.sweep import Sweep

_MOST_LINES = 40
_MOST_REASONS = 5


@dataclass(frozen=True)
class GridOptions:
    """The axes. Each flag may be repeated, and replaces the axis of a TOML file."""

    precision: Annotated[
        list[str] | None,
        option(
            "G,W,L",
            "As for fit; a stage may be a choice, 'fp16|bf16', or a range of t: t8..24, "
            "t8..56/8, t4..11e5. [default: fp64]",
        ),
    ] = None
    rounding: Annotated[
        list[str] | None, option("MODES", "For the stages that name none, as nearest,stochastic.")
    ] = None
    method: Annotated[
        list[str] | None, option("NAMES", "As newton,bfgs or, with options, gn-k:k=0.5,linear=cg.")
    ] = None
    start: Annotated[
        list[str] | None, option("VALUES", "As a=1,b=0.5; for NIST, 1 or 2 (by default both).")
    ] = None
    seed: Annotated[list[str] | None, option("SEEDS", "As 0..9 or 1,2,5. [default: 0]")] = None
    problem: Annotated[
        list[str] | None, option("NAMES", f"Built-in problems: {', '.join(BUILT_IN)}.")
    ] = None
    linear: Annotated[str | None, option("NAME", "The linear solver of every run.")] = None
    gradient: Annotated[str | None, option("KIND", "analytic, central or forward.")] = None
    maxiter: Annotated[int | None, option("N", "The most steps of a run. [default: 1000]")] = None
    gtol: Annotated[float | None, option("X", "Also stop at this gradient norm.")] = None
    safeguard: Annotated[
        bool | None, switch("--safeguard/--no-safeguard", "Scale and damp the steps (on).")
    ] = None

    def apply(self, found: Description) -> None:
        """Put what the flags give in place of what `found` has."""
        axes = {
            "precisions": self.precision,
            "roundings": _listed(self.rounding),
            "methods": _listed(self.method),
            "seeds": self.seed,
        }
        found.axes |= {name: values for name, values in axes.items() if values}
        for name in ("linear", "gradient", "maxiter", "gtol", "safeguard"):
            if getattr(self, name) is not None:
                found.options[name] = getattr(self, name)
        for name in _listed(self.problem):
            found.add_built_in(name, name, self.start or [])


def _listed(given: list[str] | None) -> list[str]:
    lists = ([item] if ":" in item else item.split(",") for item in given or ())
    return [name.strip() for names in lists for name in names]


@dataclass(frozen=True)
class SweepModelOptions(ModelOptions):
    """The flags of a fit, whose starts are an axis here."""

    start: list[str] | None = field(default=None, init=False)


@dataclass(frozen=True)
class SweepOutputs:
    """Where the rows and what is made of them go."""

    out: Annotated[
        Path | None,
        option(
            "FILE", "The .jsonl file of rows; the same command resumes it. [default: sweep.jsonl]"
        ),
    ] = None
    csv: Annotated[Path | None, option("FILE", "Export the rows as .csv.")] = None
    plot: Annotated[
        Path | None, option("FILE", "Draw attained against predicted: .png, .svg, .pdf.")
    ] = None
    heatmap: Annotated[Path | None, option("FILE", "Draw the correct digits likewise.")] = None
    report: Annotated[Path | None, option("FILE", "Write one self-contained .html page.")] = None
    json: JsonFlag = False

    def check(self, inputs: Sequence[str]) -> None:
        """Refuse a destination that cannot be written, or is an input, before any work."""
        endings = [(".jsonl",), (".csv",), FIGURE_SUFFIXES, FIGURE_SUFFIXES, PAGE_SUFFIXES]
        paths = [self.out, self.csv, self.plot, self.heatmap, self.report]
        taken = set()
        for path, suffixes in zip(paths, endings, strict=True):
            if path is not None:
                if check_destination(path, inputs, suffixes).resolve() in taken:
                    raise InputError(f"{path} is given for two outputs")
                taken.add(path.resolve())

    def write(self, result: "Sweep", repeat: Sequence[str]) -> None:
        """Write the files asked for, and then print the summary."""
        from mpemu.analysis._studies.sweep.web_page import report_page

        savers = (result.to_csv, result.plot, result.heatmap)
        for path, save in zip((self.csv, self.plot, self.heatmap), savers, strict=True):
            if path:
                save(path)
        if self.report:
            write_text(self.report, report_page(result, repeat))
        if self.json:
            print_json(result.summary() | {"file": self.out, "rows": result.rows})
        else:
            _print(result, self.out)


def command(
    context: typer.Context,
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="A data file as for fit or classify; a .toml file that describes the sweep; or "
            "the .jsonl file of an earlier one, to show or export.",
        ),
    ] = None,
    *,
    grid: GridOptions,
    output: SweepOutputs,
    workers: Annotated[
        int | None, option("N", "Local processes. [default: one for each processor]")
    ] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    model: SweepModelOptions,
    classes: ClassOptions,
    reading: FileOptions,
) -> None:
    """Fit and validate over a grid of precisions, methods, starts and seeds.

    Each run becomes a line of --out as it finishes, a failed run too. A sweep that was
    interrupted goes on from there when its command is given again.

    \b
    mpemu sweep --problem exponential --precision fp64,t12..52/8,fp32 --seed 0..4
    mpemu sweep Misra1a.dat --precision "fp128,fp64,fp32|fp16" --report out.html
    mpemu sweep study.toml --scheduler tcp://127.0.0.1:8786
    """
    from mpemu.analysis._studies.sweep import load_sweep

    kind, fit = Path(file or "").suffix.lower(), ModelOptions(**vars(model))
    has_data = file is not None and kind not in (".toml", ".jsonl")
    if not has_data and (fit, classes, reading) != (ModelOptions(), ClassOptions(), FileOptions()):
        raise InputError("flags such as --model, --target and --delimiter need a data file")
    repeat = [shlex.join(["mpemu", *context.obj])]
    if file and kind == ".jsonl":
        if grid != GridOptions() or output.out or workers or scheduler:
            raise InputError(f"{file} is only shown; to resume, repeat the command that made it")
        output.check([file])
        output.write(load_sweep(file), repeat)
        return
    if not (file or grid.problem):
        raise InputError("give a data file, a .toml file, or --problem with a built-in problem")
    if grid.start and not (has_data or grid.problem):
        raise InputError("the starts of a .toml file belong in its [[problem]] tables")
    found = read_description(Path(file)) if file and kind == ".toml" else Description()
    if file and has_data:
        name = "stdin" if file == "-" else Path(file).stem
        found.add_file(name, file, grid.start or [], fit, classes, reading)
    grid.apply(found)
    output = replace(output, out=output.out or Path("sweep.jsonl"))
    output.check(found.inputs)
    result = _run(found, {"path": output.out, "workers": workers, "scheduler": scheduler})
    output.write(result, [*repeat, found.text] if found.text else repeat)


def _run(found: Description, where: dict[str, Any]) -> "Sweep":
    from mpemu.analysis._studies.sweep import sweep
    from mpemu.analysis._studies.sweep.grid import check_options

    check_options(found.options)
    made = 0
    with progress() as show:

        def on_row(row: object, done: int, total: int) -> None:
            nonlocal made
            made += 1
            show(f"{done:,} of {total:,} runs")

        arguments = found.axes | found.options | where
        try:
            result = sweep(found.problems, starts=found.starts, callback=on_row, **arguments)
        except KeyboardInterrupt:
            warn(f"The finished runs are in {where['path']}; the same command resumes the sweep.")
            raise
    if made < len(result):
        warn(
            f"note: {len(result) - made:,} of {len(result):,} runs were in {where['path']} already"
        )
    return result


def _print(result: "Sweep", path: Path | None) -> None:
    from mpemu.analysis._studies.sweep.groups import overview
    from mpemu.analysis._studies.sweep.web_page import OVERVIEW_NOTE, describe, verdict

    finding, table = verdict(result), overview(result.rows, _MOST_LINES)
    for line in (finding.headline, *finding.details, ""):
        say(line)
    print_table(table)
    say(f"\n{OVERVIEW_NOTE}")
    for row in result.select(assumptions_met=True, holds=False).rows[:_MOST_REASONS]:
        say(f"Missed ({describe(row)}): {row['explanation']}", indent="  ")
    errors = {row["message"]: row for row in result.select(status="error")}
    for message, row in list(errors.items())[:_MOST_REASONS]:
        say(f"Error ({describe(row)}): {message}", indent="  ")
    if path:
        say(f"The rows are in {path}.")
