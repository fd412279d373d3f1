"""An explanation as paragraphs and tables, and as a JSON document."""

import math
from decimal import Decimal
from itertools import pairwise

from mpemu._formula import Program
from mpemu.analysis._diagnostics.explain.curve import Curve
from mpemu.analysis._diagnostics.explain.diagnosis import Evaluation
from mpemu.analysis._diagnostics.explain.record import ErrorAnalysis
from mpemu.analysis._diagnostics.explain.roundings import Rounding
from mpemu.analysis._io.output.numbers import (
    decimal_digits,
    digits_text,
    in_full,
    short_number,
    signed,
    significant,
)
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._io.output.text import clipped

_LABEL_WIDTH = 19
_LONGEST_NUMBER = 22
_CURVE_ROWS = 12
_BAR_WIDTH = 30
_REMARKS = {
    "cancellation": "the leading digits of the operands cancel",
    "absorption": "the smaller term is lost altogether",
    "overflow": "above the largest number, {max}",
    "underflow": "below the least normal number, {tiny}",
    "invalid": "the operation has no value for these operands",
    "divide-by-zero": "the operands are on a pole",
}


def title(explanation: ErrorAnalysis, omit: str = "") -> str:
    """The formula and the point, without the name `omit`."""
    values = [f"{name} = {clipped(v, 40)}" for name, v in explanation.at.items() if name != omit]
    return clipped(explanation.formula, 400) + (f" at {', '.join(values)}" if values else "")


def step_labels(program: Program, steps: tuple[Rounding, ...]) -> list[str]:
    """Name each step by its source, with ``#2`` for an earlier step where that is too long."""
    numbers = {step._index: number for number, step in enumerate(steps, 1)}
    labels = []
    for step in steps:
        text, operands = step.expression, list(program.steps[step._index].operands)
        if len(text) > _LABEL_WIDTH:
            earlier = []
            while operands:
                index = operands.pop()
                if index in numbers:
                    earlier.append((program.steps[index].span or (0, 0), numbers[index]))
                else:
                    operands.extend(program.steps[index].operands)
            origin = (program.steps[step._index].span or (0, 0))[0]
            for (start, stop), number in sorted(earlier, reverse=True):
                text = f"{text[: start - origin]}#{number}{text[stop - origin :]}"
        labels.append(clipped(text, _LABEL_WIDTH))
    return labels


def blocks(explanation: ErrorAnalysis) -> list[str | TextTable]:
    """The whole report: the range, each format's steps, and then the formats side by side."""
    parts = [] if explanation.curve is None else _curve(explanation, explanation.curve)
    for label, run in explanation._runs.items():
        u = short_number(run.computed.format.u)
        parts.append(f"{title(explanation)} in {label} (u = {u})")
        parts += [_steps(explanation, run), _summary(explanation, run), " ".join(run._findings)]
    if len(explanation.formats) > 1:
        parts += _side_by_side(explanation)
    return parts


def _steps(explanation: ErrorAnalysis, run: Evaluation) -> TextTable:
    """Show as many digits as 80 columns have room for, and always enough to see each rounding."""
    most = min(max(int(decimal_digits(run.computed.format.t)) + 3, 7), 20)
    for digits in range(most, 4, -1):
        table = _steps_to(digits, explanation, run, stacked=False)
        if table.fits(80):
            return table
    return _steps_to(min(most, 9), explanation, run, stacked=True)


def _steps_to(digits: int, explanation: ErrorAnalysis, run: Evaluation, stacked: bool) -> TextTable:
    """If `stacked`, a rounded value stands below the exact one, and not beside it."""
    fmt = run.computed.format
    limits = {"max": significant(fmt.max, 5), "tiny": significant(fmt.tiny, 3)}
    labels = step_labels(explanation._setting.program, run.steps)
    leaves = [leaf for leaf in run.inputs if leaf.operation == "input" or leaf.delta]
    entries = [("in", clipped(leaf.expression, _LABEL_WIDTH), leaf) for leaf in leaves]
    entries += [(str(k + 1), labels[k], step) for k, step in enumerate(run.steps)]
    rows, remarks = [], {}
    for number, label, step in entries:
        shown = max(digits, _digits_to_differ(step))
        exact, rounded = (_brief(significant(x, shown)) for x in (step.exact, step.rounded))
        figures = signed(step.delta), digits_text(step.digits), signed(step.contribution)
        rows.append([number, label, exact, *[rounded] * (not stacked), *map(_brief, figures)])
        if stacked and rounded != exact:
            rows.append(["", "  rounded", rounded, "", "", ""])
        remarks[len(rows) - 1] = [f"^ {m}: {_REMARKS[m].format(**limits)}" for m in step.marks]
    values = ["exact"] if stacked else ["exact", "rounded"]
    header = ("#", "operation", *values, "delta/u", "digits", "contribution")
    return TextTable(header, rows, "rllrrr" if stacked else "rlrrrrr", remarks, clip=True)


def _digits_to_differ(step: Rounding) -> int:
    """The digits that show a step's rounding, as far as its exact value is known."""
    if not 0 < abs(step.delta) < math.inf:
        return 0
    below_u = -math.log10(min(max(float(abs(step.delta)), 1e-20), 1e300))
    return math.ceil(decimal_digits(step.rounded.format.t) + below_u) + 1


def _brief(text: str) -> str:
    """Shorten a written number for a table: ``0.33333333...33333317`` or ``10^-3.0e+14``."""
    mantissa, e, exponent = text.partition("e")
    if len(exponent) > 7:
        return f"{'-' * mantissa.startswith('-')}10^{float(exponent):.1e}"
    if len(mantissa) > _LONGEST_NUMBER and "." in mantissa[:10]:
        return f"{mantissa[:10]}...{mantissa[-8:]}{e}{exponent}"
    if len(mantissa) > _LONGEST_NUMBER:  # Cut before its point, a number would lose its size.
        return _brief(f"{Decimal(text):e}")
    return text


def _summary(explanation: ErrorAnalysis, run: Evaluation) -> TextTable:
    t, exact = run.computed.format.t, explanation.exact
    shown, full = min(int(decimal_digits(t)) + 5, 44), digits_text(decimal_digits(t))
    total = sum(rounding.contribution for rounding in (*run.inputs, *run.steps))
    bits = explanation._setting.reference.context.prec
    rows = [
        ("computed", significant(run.computed, shown)),
        ("exact", significant(exact, shown) if exact else f"0, as far as {bits:,} bits can tell"),
        (
            "relative error" if exact else "absolute error",
            signed(run.error, 3)
            + f" (the contributions add up to {signed(total, 3)})" * (abs(total) < math.inf),
        ),
        ("first-order bound", short_number(run.bound, 3)),
        ("condition number", short_number(explanation.condition, 3).replace("nan", "undefined")),
        ("correct digits", f"{digits_text(run.digits)} (the format has {full})"),
    ]
    return TextTable(None, rows if abs(exact) < math.inf else rows[:2], clip=True)


def _side_by_side(explanation: ErrorAnalysis) -> list[str | TextTable]:
    runs = explanation._runs
    labels = step_labels(explanation._setting.program, explanation.steps)
    digits = [
        (str(k + 1), label, *(digits_text(run.steps[k].digits) for run in runs.values()))
        for k, label in enumerate(labels)
    ]
    results = [
        (name, significant(r.computed, 9), signed(r.error), short_number(r.bound), r.verdict)
        for name, r in runs.items()
    ]
    return [
        "Side by side: the correct digits after each step, and the results.",
        TextTable(("#", "operation", *runs), digits, "rl" + "r" * len(runs), clip=True),
        TextTable(("format", "computed", "error", "bound", "verdict"), results, "lrrrl", clip=True),
    ]


def _curve(explanation: ErrorAnalysis, curve: Curve) -> list[str | TextTable]:
    """Draw the range in text: for each stretch of it, a bar of the digits lost."""
    count = len(curve.values)
    edges = sorted({count * k // _CURVE_ROWS for k in range(_CURVE_ROWS + 1)})
    parts: list[str | TextTable] = []
    for label, run in explanation._runs.items():
        full, rows = decimal_digits(run.computed.format.t), []
        for start, stop in pairwise(edges):
            error, bound, condition = (
                max((x for x in series[start:stop] if x == x), default=math.nan)
                for series in (curve.errors[label], curve.bounds[label], curve.condition)
            )
            lost = 1 + math.log10(min(float(error), 1)) / full if float(error) > 0 else 0
            figures = map(short_number, (error, bound, condition))
            rows.append((curve.values[start], *figures, "#" * round(_BAR_WIDTH * lost)))
        scale = "digits lost".ljust(_BAR_WIDTH - 4) + "all|"
        header = (f"{clipped(curve.name, 10)} from", "error", "bound", "condition", scale)
        parts += [
            f"{title(explanation, curve.name)} in {label}, for {curve.name} from {curve.values[0]} "
            f"to {curve.values[-1]}: the largest relative error in each stretch",
            TextTable(header, rows, "rrrrl", clip=True),
        ]
    return parts


def document(explanation: ErrorAnalysis) -> dict[str, object]:
    """The first format's figures at the top, and those of every format under ``formats``."""
    digits = int(decimal_digits(max(r.computed.format.t for r in explanation._runs.values()))) + 25

    def entry(rounding: Rounding) -> dict[str, object]:
        fields = {name: value for name, value in vars(rounding).items() if name[0] != "_"}
        texts = {"exact": significant(rounding.exact, digits), "rounded": in_full(rounding.rounded)}
        return fields | texts

    runs = [
        {"format": label, "u": run.computed.format.u}
        | {name.lstrip("_"): value for name, value in vars(run).items()}
        | {
            "computed": in_full(run.computed),
            "inputs": list(map(entry, run.inputs)),
            "steps": list(map(entry, run.steps)),
            "culprit": next((k for k, step in enumerate(run.steps) if step is run.culprit), None),
        }
        for label, run in explanation._runs.items()
    ]
    return {
        "formula": explanation.formula,
        "at": explanation.at,
        "exact": significant(explanation.exact, digits),
        "reference_bits": explanation._setting.reference.context.prec,
        "relative": bool(explanation.exact),
        "condition": explanation.condition,
        **runs[0],
        "formats": runs,
        "over": explanation.curve,
    }
