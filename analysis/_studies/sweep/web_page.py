"""A sweep as one HTML page, in blocks that the terminal's summary shares."""

from collections.abc import Callable, Sequence
from operator import itemgetter

from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._io.output.page import Block, Code, Image, Section, Verdict, render_page
from mpemu.analysis._io.output.table import TextTable, Tone
from mpemu.analysis._io.output.text import shortened
from mpemu.analysis._studies.sweep.groups import overview
from mpemu.analysis._studies.sweep.row import Row
from mpemu.analysis._studies.sweep.summary import SweepData

OVERVIEW_NOTE = (
    "Steps and digits are medians; the digits are those of the least accurate parameter. 'hold' "
    "counts the runs within 4 times their limits, out of those that meet the assumptions."
)
#: The theory is borne out if this share of the runs that meet the assumptions keep their limits.
TARGET_SHARE = 0.99
_MOST_LISTED = 50


def verdict(result: SweepData) -> Verdict:
    """Whether the limits hold, and how sharply."""
    total = result.summary()
    tone: Tone = (
        "warn" if total["share"] is None else "good" if total["share"] >= TARGET_SHARE else "bad"
    )
    details = [
        f"Attained over predicted {name}: median {short_number(spread['median'])}, from "
        f"{short_number(spread['min'])} to {short_number(spread['max'])}."
        for name, field in (("error", "error_ratio"), ("gradient norm", "gradient_ratio"))
        if (spread := total[field])
    ]
    for title, field in (("Runs by status", "statuses"), ("Assumptions not met", "unmet")):
        if counts := ", ".join(f"{name} {count:,}" for name, count in total[field].items()):
            details.append(f"{title}: {counts}.")
    if outside := result.select(assumptions_met=False):
        within = len(outside.select(holds=True))
        details.append(
            f"Outside them, {within:,} of {len(outside):,} are within the limits anyway."
        )
    return Verdict(tone, str(result), details)


def describe(row: Row) -> str:
    """Say which run a row is."""
    start = shortened(row["start"], 40)
    parts = [row[name] for name in ("problem", "precision", "method", "options")]
    parts += [f"start {start}", "" if row["seed"] is None else f"seed {row['seed']}"]
    return "; ".join(filter(None, parts))


def miss_blocks(result: SweepData) -> list[Block]:
    """The runs that meet the assumptions and still pass their limits, each with its reason."""
    misses = result.select(assumptions_met=True, holds=False)
    return _listed(misses, ("error ratio", "gradient ratio", "reason"), _miss, "lrrl")


def _miss(row: Row) -> list[str]:
    ratios = (row["error_ratio"], row["gradient_ratio"])
    reason = row["explanation"] if row["success"] else f"{row['message']} {row['explanation']}"
    return [*(ratio if isinstance(ratio, str) else short_number(ratio) for ratio in ratios), reason]


def _listed(
    runs: SweepData, header: Sequence[str], cells: Callable[[Row], Sequence[str]], align: str
) -> list[Block]:
    lines = [(describe(row), *cells(row)) for row in runs.rows[:_MOST_LISTED]]
    rest = [f"These are the first {_MOST_LISTED} of {len(runs):,}."] * (len(runs) > _MOST_LISTED)
    return [TextTable(("run", *header), lines, align), *rest] if runs else []


def _settings(result: SweepData) -> TextTable:
    lines = []
    for field in ("problem", "precision", "rounding", "method", "options", "start", "seed"):
        values = [
            str(v)[:80] for v in dict.fromkeys(row[field] for row in result) if v not in (None, "")
        ]
        rest = [f"and {len(values) - 40:,} more"] * (len(values) > 40)
        lines.append((field, "; ".join(values[:40] + rest) or "none"))
    computed = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return TextTable(None, [*lines, ("computed with", computed)])


def report_page(result: SweepData, repeat: Sequence[str] = ()) -> str:
    """The verdict, figures, table, misses, failures, and the texts that `repeat` the sweep."""
    from mpemu.analysis._io.output.figures import data_uri
    from mpemu.analysis._studies.sweep.heatmap import digits_figure
    from mpemu.analysis._studies.sweep.scatter import attained_figure

    attained = "Each run's error and gradient norm against its limits; zeros lie on the lower edge."
    digits = "Correct digits of the least accurate parameter: the median over starts and seeds."
    failures = result.select(success=False)
    failed = _listed(failures, ("status", "reason"), itemgetter("status", "message"), "lll")
    sections = [
        Section(
            "Attained against predicted", [Image(data_uri(attained_figure(result.rows)), attained)]
        ),
        Section("Digits", [Image(data_uri(digits_figure(result.rows)), digits)]),
        Section("Runs", [overview(result.rows, 300), OVERVIEW_NOTE]),
        Section("Misses within the assumptions", miss_blocks(result)),
        Section("Runs that did not converge", failed),
        Section("To repeat this sweep", [*map(Code, repeat), _settings(result)]),
    ]
    return render_page("Sweep", verdict(result), [part for part in sections if part.blocks])
