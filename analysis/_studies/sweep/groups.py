"""Rows gathered by their settings, with names that show only what varies."""

from collections.abc import Callable, Sequence
from statistics import median

from mpemu.analysis._io.output.numbers import digits_text
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._studies.sweep.row import Row

#: A place on an axis: what it is sorted by, then its label.
Place = tuple[int | tuple[int, ...] | tuple[str, ...], str]


def stages(row: Row) -> list[Place]:
    """Each stage's t and name, without a rounding that all the stages share."""
    names = row["precision"].split(",")
    suffix = f":{row['rounding']}"
    if all(name.endswith(suffix) for name in names):
        names = [name.removesuffix(suffix) for name in names]
    return list(zip(row["bits"], names, strict=False))


def precision_place(row: Row) -> Place:
    """Precisions in order of width; one name where all the stages are alike."""
    names = [name for _, name in stages(row)]
    return tuple(row["bits"]), names[0] if len(set(names)) == 1 else ",".join(names)


def setting_place(rows: Sequence[Row]) -> Callable[[Row], Place]:
    """Name a row by those of its problem, method, options and rounding that vary among `rows`."""
    fields = ("problem", "method", "options", "rounding")
    varying = [name for name in fields if len({row[name] for row in rows}) > 1] or ["problem"]

    def place(row: Row) -> Place:
        values = tuple(row[name] for name in varying)
        return values, ", ".join(filter(None, values))

    return place


def gathered(
    rows: Sequence[Row], *places: Callable[[Row], Place]
) -> dict[tuple[Place, ...], list[Row]]:
    """The rows at each combination of places, in order."""
    groups: dict[tuple[Place, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(place(row) for place in places), []).append(row)
    return {key: groups[key] for key in sorted(groups)}


def median_digits(rows: Sequence[Row], field: str = "digits") -> float | None:
    """A run that found no minimiser counts as 0 digits; None if no run found one."""
    if all(row[field] is None for row in rows):
        return None
    return float(median(row[field] or 0 for row in rows))


def overview(rows: Sequence[Row], most: int) -> TextTable:
    """A table by setting and precision; by fewer things, or cut, where that passes `most` lines."""
    setting = setting_place(rows)
    one_setting = len(set(map(setting, rows))) == 1
    views: list[dict[str, Callable[[Row], Place]]] = [
        {"setting": setting, "precision": precision_place},
        {"precision": precision_place},
        {"setting": setting},
    ]
    for view in views[1:2] if one_setting else views:
        groups = gathered(rows, *view.values())
        if len(groups) <= most:
            break
    lines = [[*(label for _, label in key), *_counts(group)] for key, group in groups.items()]
    if len(lines) > most:
        lines[most:] = [[f"and {len(lines) - most:,} more", *[""] * 5]]
    header = [*view, "converged", "steps", "digits", "predicted", "hold"]
    return TextTable(header, lines, "l" * len(view) + "rrrrr")


def _counts(rows: list[Row]) -> list[str]:
    met = [row["holds"] for row in rows if row["assumptions_met"]]
    steps = [row["iterations"] for row in rows if row["iterations"] is not None]
    digits = (median_digits(rows, field) for field in ("digits", "predicted_digits"))
    return [
        f"{sum(row['success'] for row in rows)}/{len(rows)}",
        f"{median(steps):.0f}" if steps else "-",
        *("-" if value is None else digits_text(value) for value in digits),
        f"{sum(met)}/{len(met)}" if met else "-",
    ]
