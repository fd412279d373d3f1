"""What rounding did to a result, in plain words, and how that compares with the data's noise."""

import math
from collections.abc import Sequence

from mpemu.analysis._io.output.numbers import digits_text, short_number
from mpemu.analysis._io.output.page import Block
from mpemu.analysis.cli._report.outcome import Outcome
from mpemu.analysis.cli._report.tables import by_parameter

# An independent error of this many standard errors would widen an interval by half a percent.
_NEGLIGIBLE = 0.1


def rounding_blocks(outcome: Outcome, rows: Sequence[int] | None = None) -> list[Block]:
    """The digits of each parameter (or of those in `rows`), and the error beside its limit."""
    result, check = outcome.result, outcome.validation
    if check is None or check.x_star is None:
        return []
    # Stopping early and taking differences leave errors that are not those of rounding.
    is_rounding = result.success and check.limited_by != "iteration"
    is_rounding &= result.settings.gradient == "analytic"
    title = "digits unaffected by rounding" if is_rounding else "correct digits"
    columns = {
        title: list(map(digits_text, check.correct_digits)),
        "predicted": list(map(digits_text, check.predicted_digits)),
    }
    errors = outcome.subject.standard_errors(result)
    leading, sentences = check._leading, []
    if leading.lim_acc < math.inf:
        kind = "a relative" if leading.relative else "an absolute"
        scaled = "" if leading.scale is None else " in scaled variables"
        loose = " (a worst case; the table is sharper)" if leading._is_loose else ""
        sentences.append(
            f"{'Rounding' if is_rounding else 'The run'} left {kind} error of "
            f"{short_number(leading.error)}{scaled}, against a predicted limit of "
            f"{short_number(leading.lim_acc)}{loose}."
        )
    if any(0 < error < math.inf for error in errors):
        columns["digits the data determine"] = list(map(_determined_digits, check.x_star, errors))
        shifts = {
            name: abs(exact - x.to_mpmath()) / error
            for (name, x), exact, error in zip(
                result.parameters.items(), check.x_star, errors, strict=True
            )
            if 0 < error < math.inf
        }
        worst = max(shifts, key=shifts.__getitem__)
        if shifts[worst] < _NEGLIGIBLE:
            sentences.append(
                "That is far below the standard errors, so the noise in the data, not the "
                "arithmetic, limits this fit."
            )
        else:
            sentences.append(
                f"That matters here: it moved {worst} by {short_number(shifts[worst])} standard "
                "errors, which its interval does not allow for."
            )
    return [by_parameter(result, columns, rows), *([" ".join(sentences)] if sentences else [])]


def _determined_digits(value: float, error: float) -> str:
    """The digits of `value` that lie above its standard error."""
    ratio = float(abs(value) / error) if error else math.inf
    return digits_text(math.log10(max(ratio, 1)))
