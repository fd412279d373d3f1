"""An outcome as a short text for the terminal."""

import numpy as np

from mpemu.analysis._io.output.page import Block
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis.cli._report import tables
from mpemu.analysis.cli._report.outcome import Outcome
from mpemu.analysis.cli._report.rounding import rounding_blocks
from mpemu.analysis.cli._terminal import print_table, say, width

_MOST_PARAMETERS = 20
_LARGEST = 10


def print_summary(outcome: Outcome, details: bool) -> None:
    """Print the parameters, the quality of the fit and the rounding error; a failure comes first.

    The `details` are the limits in the theorems' terms, and their assumptions.
    """
    subject, result, check = outcome.subject, outcome.result, outcome.validation
    say(" ".join(subject.title.split()), indent="  ")
    say(subject.description, indent="  ")
    say(tables.method_line(result), indent="  ")
    rows, count = None, len(result.names)
    if count > _MOST_PARAMETERS:
        rows = np.argsort(-np.abs(np.asarray(result.x)), kind="stable")[:_LARGEST].tolist()
    fit = _within_width(tables.parameter_table(outcome, rows))
    if rows:
        fit.append(f"These are the {_LARGEST} largest of {count:,}; --json and --report have all.")
    fit += subject.quality(result)
    verdict = outcome.verdict()
    ending: list[Block] = ["", verdict.headline, *verdict.details]
    blocks = [*(fit + ending if result.success else ending + fit), *rounding_blocks(outcome, rows)]
    if details and check is not None and check.x_star is not None:
        blocks += [*tables.limit_blocks(check), *tables.assumption_blocks(check)]
    if outcome.certificate is not None:
        blocks += ["", *tables.certificate_blocks(outcome.certificate)]
    for previous, block in zip([None, *blocks], blocks, strict=False):
        if isinstance(block, TextTable):
            say()
            print_table(block)
        else:
            say("\n" * bool(block and isinstance(previous, TextTable)) + str(block))


def _within_width(table: TextTable) -> list[Block]:
    """Give long values a table of their own, since a folded number is easy to misread."""
    rows = [table.header or (), *table.rows]
    if table.fits(width()) or len(rows[0]) == 2:
        return [table]
    values, digits = [row[:2] for row in rows], [(row[0], *row[2:]) for row in rows]
    return [TextTable(values[0], values[1:]), TextTable(digits[0], digits[1:], table.align)]
