"""An outcome as a short text for the terminal."""

import numpy as np

from mpemu.analysis._io.output.page import Block
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis.cli._report import tables
from mpemu.analysis.cli._report.outcome import Outcome
from mpemu.analysis.cli._terminal import print_table, say, width

_MOST_PARAMETERS = 20
_LARGEST = 10


def print_summary(outcome: Outcome) -> None:
    """Print the verdict, the parameters, the limits and the assumptions."""
    subject, result, check = outcome.subject, outcome.result, outcome.validation
    verdict = outcome.verdict()
    say(" ".join(subject.title.split()), indent="  ")
    say(subject.description, indent="  ")
    say(tables.method_line(result), indent="  ")
    say("\n".join(["", verdict.headline, *verdict.details]))
    blocks = [*_parameters(outcome), *subject.quality(result)]
    if check is not None and check.x_star is not None:
        blocks += [*tables.limit_blocks(check), *tables.assumption_blocks(check)]
    if outcome.certificate is not None:
        blocks += ["", *tables.certificate_blocks(outcome.certificate)]
    for block in blocks:
        if isinstance(block, TextTable):
            say()
            print_table(block)
        else:
            say(str(block))


def _parameters(outcome: Outcome) -> list[Block]:
    count = len(outcome.result.names)
    if count <= _MOST_PARAMETERS:
        return _within_width(tables.parameter_table(outcome))
    largest = np.argsort(-np.abs(np.asarray(outcome.result.x)), kind="stable")[:_LARGEST]
    return [
        *_within_width(tables.parameter_table(outcome, largest.tolist())),
        f"These are the {_LARGEST} largest of {count:,}; --json and --report have them all.",
    ]


def _within_width(table: TextTable) -> list[Block]:
    """Give long values a table of their own, since a folded number is easy to misread."""
    rows = [table.header or (), *table.rows]
    if table.fits(width()) or len(rows[0]) == 2:
        return [table]
    values, digits = [row[:2] for row in rows], [(row[0], *row[2:]) for row in rows]
    return [TextTable(values[0], values[1:]), TextTable(digits[0], digits[1:], table.align)]
