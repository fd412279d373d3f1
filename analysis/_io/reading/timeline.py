"""A column of dates or times as days or seconds. Other cells or a flag resolve ambiguity."""

import re
from collections import Counter
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

from mpemu._errors import InputError
from mpemu.analysis._io.reading.times import DAY, ORDERS, SECOND, Time

#: What times without a date may be declared to be.
TIMES = ("day", "night", "h:mm", "m:ss")

_ORDER_NAMES = ("day first", "month first", "year first")
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?(?:([-+])(\d\d??):?(\d\d)?)?")
_HALF_CENTURY = 18_263  # days

#: By the index of its row.
Times = dict[int, Time]


class UnclearCell(InputError):
    """A cell that can be read in two ways. The message goes on from the cell's text."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def find_zone(name: str) -> ZoneInfo:
    """The time zone of this name in the IANA database."""
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise InputError(f"unknown time zone {name!r:.60}; name one as in Europe/Berlin") from None


def elapsed(
    times: Times, cells: list[str], order: str | None, meaning: str | None, zone: str | None
) -> tuple[dict[int, Decimal], str]:
    """The value of each row that is of the column's kind, and how they are to be understood."""
    has_dates = 2 * sum(time.kind == "date" for time in times.values()) >= len(times)
    times = {row: time for row, time in times.items() if (time.kind == "date") == has_dates}
    unit = SECOND
    if has_dates:
        days, remark = _days(times, order)
        values = {row: day * DAY + times[row].picoseconds for row, day in days.items()}
        if not any(time.picoseconds for time in times.values()):
            unit = DAY
        if unit == SECOND or len({time.zone for time in times.values()}) > 1:
            values = _in_utc(values, times, zone)
            unit = SECOND if len({value % DAY for value in values.values()}) > 1 else unit
    elif meaning in ("h:mm", "m:ss") or any(time.kind == "duration" for time in times.values()):
        return _durations(times, meaning), "durations, read as seconds"
    else:
        values = _in_utc({row: time.picoseconds for row, time in times.items()}, times, None)
        values, remark = _across_midnight({r: value % DAY for r, value in values.items()}, meaning)
        short = any(time.short for time in times.values())
        remark += "; for durations add --times h:mm" + " or --times m:ss" * short
    first = min(values, key=values.__getitem__)
    origin = cells[first] if unit == SECOND else date.fromordinal(days[first]).isoformat()
    return (
        {row: _decimal((value - values[first]) * SECOND // unit) for row, value in values.items()},
        f"{'dates' if has_dates else 'times of day'}, read as "
        f"{'days' if unit == DAY else 'seconds'} since {origin}{remark}",
    )


def _decimal(picoseconds: int) -> Decimal:
    whole, part = divmod(abs(picoseconds), SECOND)
    return Decimal(f"{'-' * (picoseconds < 0)}{whole}.{part:012}".rstrip("0"))


def _days(times: Times, order: str | None) -> tuple[dict[int, int], str]:
    """Choose the one order of day, month and year in which the most cells are dates."""
    counts = Counter(time.days for time in times.values())
    valid = [sum(count for days, count in counts.items() if days[k]) for k in range(3)]
    spans = [_span([days[k] for days in counts if days[k]]) for k in range(3)]
    fitting = [ORDERS.index(order)] if order else [k for k in range(3) if valid[k] == max(valid)]
    # A year of two digits is seldom first: it is considered only if it brings the dates closer.
    if fitting[1:] and fitting[-1] == 2 and spans[2] >= min(spans[k] for k in fitting[:-1]):
        fitting.pop()
    chosen = fitting[0]
    for row, time in times.items():
        if not (order or time.days[chosen]) and any(time.days[:2]):
            raise UnclearCell(
                row,
                f"does not have the {_ORDER_NAMES[chosen]}, as other rows do. Correct it, or "
                "name the order with --date-order dmy, mdy or ymd",
            )
        if len({time.days[k] for k in fitting}) > 1:
            raise UnclearCell(
                row,
                f"may have the {' or the '.join(_ORDER_NAMES[k] for k in fitting)}. Say which "
                f"with {' or '.join(f'--date-order {ORDERS[k]}' for k in fitting)}",
            )
        if time.short and spans[chosen] > _HALF_CENTURY:
            raise UnclearCell(row, "lacks its century, and the dates are far apart. Write it out")
    if not valid[chosen]:
        raise UnclearCell(next(iter(times)), f"is no date under --date-order {order}")
    remark = f" ({_ORDER_NAMES[chosen]})" if any(len(set(days)) > 1 for days in counts) else ""
    return {row: time.days[chosen] for row, time in times.items() if time.days[chosen]}, remark


def _span(days: list[int]) -> int:
    return max(days, default=0) - min(days, default=0)


def _in_utc(values: dict[int, int], times: Times, zone: str | None) -> dict[int, int]:
    """Take each row's offset away. One that all rows share cancels, and need not be known."""
    if zone is None and len({time.zone for time in times.values()}) == 1:
        return values
    return {row: value - _offset(row, value, times[row], zone) for row, value in values.items()}


def _offset(row: int, local: int, time: Time, zone: str | None) -> int:
    if time.zone and (given := _OFFSET.fullmatch(time.zone)):
        minutes = int(given[2] or 0) * 60 + int(given[3] or 0)
        return (-60 if given[1] == "-" else 60) * minutes * SECOND
    if zone is None:
        advice = "Name its zone, as in --timezone Europe/Berlin" if time.days else "Add it"
        raise UnclearCell(row, f"has no offset from UTC, and the rows differ in zone. {advice}")
    seconds = min(local // SECOND - 86_400, (datetime.max - datetime.min) // timedelta(seconds=1))
    clock = (datetime.min + timedelta(seconds=seconds)).replace(tzinfo=find_zone(zone))
    readings = (clock, clock.replace(fold=1))
    offsets = {each.utcoffset() for each in readings if time.zone in ("", each.tzname())}
    if len(offsets) != 1:
        raise UnclearCell(row, f"is not one certain time in {zone}. Add its offset, as in +01:00")
    return (offsets.pop() or timedelta()) // timedelta(seconds=1) * SECOND


def _durations(times: Times, meaning: str | None) -> dict[int, Decimal]:
    short = [row for row, time in times.items() if time.short]
    if short and meaning not in ("h:mm", "m:ss"):
        raise UnclearCell(
            short[0],
            "may be hours and minutes, or minutes and seconds. Say which with --times h:mm or "
            "--times m:ss",
        )
    scale = 60 if meaning == "m:ss" else 1
    return {r: _decimal(t.picoseconds // (scale if t.short else 1)) for r, t in times.items()}


def _across_midnight(values: dict[int, int], meaning: str | None) -> tuple[dict[int, int], str]:
    """Count the days in rows that run one way in steps of less than 12 hours."""
    clock = list(values.values())
    if meaning == "day" or (clock == sorted(clock) and not meaning):
        return values, ""
    remark = ", passing midnight (--times day reads them as one day's)"
    for way in (1, -1):
        steps = [way * (after - before) % DAY for before, after in pairwise(clock)]
        if all(step < DAY // 2 for step in steps):
            line = list(accumulate((way * step for step in steps), initial=clock[0]))
            if line != clock or not meaning:
                return dict(zip(values, line, strict=True)), remark * (line != clock)
    gap, evening = max(((b - a, b) for a, b in pairwise(sorted(clock))), default=(0, 0))
    if meaning == "night" and gap > DAY - _span(clock):
        return {row: (value - evening) % DAY for row, value in values.items()}, remark
    if gap > DAY // 2:
        raise UnclearCell(
            next(row for row, value in values.items() if value == evening),
            "may be the evening before the earlier times, or after them. Say which with "
            "--times night or --times day",
        )
    return values, ", all on one day"
