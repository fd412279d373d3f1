"""An outcome as one HTML page."""

from mpemu.analysis._io.output.figures import data_uri
from mpemu.analysis._io.output.page import Block, Code, Image, Section, render_page
from mpemu.analysis.cli._report import tables
from mpemu.analysis.cli._report.outcome import Outcome
from mpemu.analysis.cli._report.plots import convergence_figure
from mpemu.analysis.cli._report.rounding import rounding_blocks

_EVIDENCE = (
    "Measured values come from the reference at the run's own iterates. Sampled ones stand for a "
    "maximum over points that were not all visited. A run outside its assumptions refutes nothing."
)


def report_page(outcome: Outcome, command: str) -> str:
    """The terminal's report with figures, the `command` that repeats it, and the assumptions."""
    subject, result, check = outcome.subject, outcome.result, outcome.validation
    measured = check is not None and check.x_star is not None
    caption = (
        "Error and gradient norm of each iterate, measured by the reference, with their limits."
        if measured
        else "The loss and the gradient norm of each iterate, as the run computed them."
    )
    convergence: list[Block] = [Image(data_uri(convergence_figure(outcome)), caption)]
    verdict = outcome.verdict()
    rounding = [*([verdict] if result.success else []), *rounding_blocks(outcome)]
    sections = [
        Section("Parameters", [tables.parameter_table(outcome)]),
        Section("Fit to the data", [*subject.quality(result), *subject.figures(result)]),
        Section("Notes on the data", [f"{note}." for note in subject.notes]),
        Section("Rounding error", rounding),
        Section("Convergence", convergence + (tables.limit_blocks(check) if check else [])),
        Section(
            "Certificate",
            [] if outcome.certificate is None else tables.certificate_blocks(outcome.certificate),
        ),
        Section("Iterations", [tables.history_table(result)]),
        Section("To repeat this run", [Code(command), tables.settings_table(result)]),
        Section("Assumptions", [*tables.assumption_blocks(check), _EVIDENCE] if check else []),
    ]
    return render_page(
        subject.title,
        None if result.success else verdict,
        [section for section in sections if section.blocks],
        subtitle=f"{subject.description}; {tables.method_line(result)}",
    )
