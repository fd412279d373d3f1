"""The tables of a report, the same in the terminal and on the page."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mpemu.analysis._io.output.numbers import decimal_digits, short_number
from mpemu.analysis._io.output.page import Block
from mpemu.analysis._io.output.table import Badge, TextTable
from mpemu.analysis._io.output.text import sentence
from mpemu.analysis._theory.validation.record import SLACK
from mpemu.analysis.cli._report.outcome import Outcome, settings_of
from mpemu.solvers import Result

if TYPE_CHECKING:
    from mpemu.analysis._theory.certificate import Certificate
    from mpemu.analysis._theory.validation import Validation


def loss_text(result: Result, factor: int = 1) -> str:
    """`factor` times f, to the digits that the gradient precision has, but at most 15."""
    digits = min(15, math.ceil(decimal_digits(result.fun.format.t)))
    return short_number(factor * result.fun.to_mpmath(), digits)


def parameter_table(outcome: Outcome, rows: Sequence[int] | None = None) -> TextTable:
    """The parameters (or those in `rows`), with their statistics."""
    result = outcome.result
    values = {"value": list(map(str, result.parameters.values()))}
    return by_parameter(result, values | outcome.subject.parameter_columns(result), rows)


def by_parameter(
    result: Result, columns: dict[str, list[str]], rows: Sequence[int] | None
) -> TextTable:
    """A table with a row for each parameter, or for those in `rows`."""
    table = list(zip(result.names, *columns.values(), strict=True))
    shown = table if rows is None else [table[index] for index in rows]
    return TextTable(["parameter", *columns], shown, "l" + "r" * len(columns))


def limit_blocks(check: "Validation") -> list[Block]:
    """Attained against predicted, and the figures behind the prediction."""
    check = check._leading
    if check.x_star is None or not check.lim_g < math.inf:
        return []
    error = "relative error" if check.relative else "absolute error"
    rows = [
        (error, check.error, check.lim_acc, check.error_ratio),
        ("gradient norm", check.gradient_norm, check.lim_g, check.gradient_ratio),
    ]
    return [
        TextTable(
            [
                "" if check.scale is None else "scaled variables",
                "attained",
                "predicted limit",
                "ratio",
            ],
            [[name, *map(short_number, figures)] for name, *figures in rows],
            "lrrr",
        ),
        f"A limit holds up to a ratio of {SLACK}.",
        f"Gradient error psi = {short_number(check.psi)}, "
        f"condition number kappa = {short_number(check.kappa)}.",
    ]


def assumption_blocks(check: "Validation") -> list[Block]:
    """Each hypothesis of the theorems, and whether the run met it."""
    check = check._leading
    rows = [
        [
            assumption.statement,
            "" if math.isnan(assumption.bound) else short_number(assumption.value),
            Badge("good", "yes") if assumption.met else Badge("warn", "no"),
            assumption.evidence,
        ]
        for assumption in check.assumptions
    ]
    blocks: list[Block] = [TextTable(["assumption", "value", "met", "evidence"], rows, "lrll")]
    if check.scale is not None:
        blocks.append(
            "These are in scaled variables, which bring the Hessian's diagonal near 1. In the "
            "parameters' own units an assumption is not met."
        )
    if check.holds and check.lim_acc < 1 and not check.assumptions_met:
        blocks.append("The assumptions are sufficient, not necessary: the limits held anyway.")
    return blocks


def certificate_blocks(certificate: "Certificate") -> list[Block]:
    """What interval arithmetic proved, apart from all that was sampled."""
    message = sentence(certificate.message)
    if not certificate.certified:
        return [message]
    # Two digits are shown, so each bound first moves by more than that rounding can undo.
    bounds = [
        ("distance of x from x*", "at most", certificate.distance * 1.06),
        ("least eigenvalue of H*", "at least", certificate.smallest_eigenvalue * 0.94),
        ("Lipschitz constant L_H", "at most", certificate.lipschitz * 1.06),
        ("radius where L_H |H*^-1| |x - x*| <= 1/8", "at least", certificate.radius * 0.94),
    ]
    if certificate.psi_bound is not None and certificate.lim_acc is not None:
        bounds.append(("gradient error psi", "at most", certificate.psi_bound * 1.06))
        bounds.append(("limit lim_acc", "at most", certificate.lim_acc * 1.06))
    rows = [[name, side, short_number(value)] for name, side, value in bounds]
    return [message, TextTable(["proved", "", "bound"], rows, "llr")]


def method_line(result: Result) -> str:
    """The method and the precisions in a line."""
    settings = result.settings
    stages = settings_of(result)["precision"]
    if stages["hessian"] == stages["working"]:
        del stages["hessian"]
    method = settings.method + ("" if settings.method == "adamw" else f" with {settings.linear}")
    seed = "" if settings.seed is None else f"; seed {settings.seed}"
    return f"{method}; {', '.join(f'{stage} {name}' for stage, name in stages.items())}{seed}"


def settings_table(result: Result) -> TextTable:
    """Every setting that applied to the run."""
    settings = settings_of(result)
    del settings["precision"]
    stages = {f"{stage} precision": text for stage, text in settings.pop("arithmetic").items()}
    settings["raise_precision"] = ", ".join(settings["raise_precision"]) or False
    rows = [
        [name.replace("_", " "), ("no", "yes")[value] if isinstance(value, bool) else value]
        for name, value in (stages | settings).items()
        if value is not None
    ]
    return TextTable(None, rows)


def history_table(result: Result, ends: int = 15) -> TextTable:
    """The first and the last iterations, as the run itself saw them."""
    rows: list[list[object]] = [
        [
            entry.index,
            entry.kind + (", damped" if entry.damped else ""),
            short_number(entry.f, 10),
            short_number(entry.gradient_norm),
        ]
        for entry in result.history
    ]
    if len(rows) > 2 * ends + 1:
        rows[ends:-ends] = [["...", "", "", ""]]
    return TextTable(["iteration", "step", "f", "computed gradient norm"], rows, "rlrr")
