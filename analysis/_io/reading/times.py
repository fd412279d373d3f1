"""One cell as a date, a time of day or a duration.

Times are whole picoseconds, since `datetime` would cut a logger's nanoseconds off.
"""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

SECOND = 10**12
DAY = 86_400 * SECOND
#: The orders of day, month and year.
ORDERS = ("dmy", "mdy", "ymd")

_LONGEST = 80
_CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<![\d.]))(?P<h>\d\d?)"
    r"(?::(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60)(?:[.,](?P<part>\d{1,12}))?)?|(?= ?[AaPp]\.?[Mm]\b))"
    r"(?![\d:]) ?(?:(?P<half>[AaPp])\.?[Mm]\b\.?)? ?"
    r"(?P<zone>(?:UTC|GMT)?[-+](?:[01]?\d)(?::?[0-5]\d)?(?!\d)|(?:Z|[A-Z]{2,5})\b)?"
    r"(?(zone)(?: ?[(\[][\w/ ]+[)\]]| [A-Z]{3,5}$)?)"
)
_COMPACT = re.compile(r"^(\d{8})T(\d\d)(\d\d)(\d\d)")
_COLONS = re.compile(
    r"(?:(?P<days>-?\d{1,6}) ?d(?:ays?)?,? )?(?P<sign>[-+]?)"
    r"(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?:[.,](?P<part>\d{1,12}))?"
)
_LENGTHS = {"d(?:ays?)?": 86_400, "h(?:(?:ou)?rs?)?": 3600, "m(?:in(?:ute)?s?)?": 60}
_LENGTHS["s(?:ec(?:ond)?s?)?"] = 1
# 1h 30min, and ISO 8601's PT1H30M, in which an M before the T would be months.
_SPELLED = re.compile(
    r"(?:P(?=T|\d+D))?"
    + "".join(rf"T?(?:(\d{{1,9}})(?:[.,](\d{{1,12}}))? ?(?i:{unit}),? ?)?" for unit in _LENGTHS)
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})[-/.年] ?(\d\d?)[-/.月] ?(\d{1,4})[.日]?")
_MONTH = re.compile(r"(\d{4})[-/](\d\d)|(\d\d?)/(\d{4})")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)


class Time(NamedTuple):
    """What a cell says, before the other cells of its column settle what it leaves open."""

    kind: Literal["date", "clock", "duration"]
    #: Since midnight, or the length of a duration.
    picoseconds: int
    #: The day's ordinal in each of `ORDERS`; 0 where that gives no date.
    days: tuple[int, ...] = ()
    zone: str = ""
    #: A year has two digits, or a time has two fields and is counted as h:mm.
    short: bool = False


def read_time(cell: str) -> Time | None:
    """Read a date with or without a time, a time of day, or a duration."""
    if len(cell) > _LONGEST or not any(map(str.isdecimal, cell)):
        return None
    text = _COMPACT.sub(r"\1T\2:\3:\4", " ".join(cell.split()))
    if colons := _COLONS.fullmatch(text):
        return _time_alone(colons)
    if spelled := _SPELLED.fullmatch(text):
        parts = zip(spelled.groups()[::2], spelled.groups()[1::2], _LENGTHS.values(), strict=True)
        return Time("duration", sum(_picoseconds(whole, part) * n for whole, part, n in parts))
    if not (clock := _CLOCK.search(text)):
        days = () if text.isdecimal() else _days(text)
        return Time("date", 0, days, short=not re.search(r"\d{4}", text)) if any(days) else None
    hour, zone = int(clock["h"]), clock["zone"] or ""
    if hour > (12 if clock["half"] else 24):
        return None
    hour = hour % 12 + 12 * (clock["half"] in "Pp") if clock["half"] else hour
    time = (hour * 60 + int(clock["m"] or 0)) * 60 * SECOND + _picoseconds(
        *clock.group("s", "part")
    )
    rest = f"{text[: clock.start()].removesuffix(' at ')} {text[clock.end() :]}".strip(" ,:_-")
    if not rest:  # 10:00-11:00 is a range, not a time with an offset.
        return None if zone[:1] == "-" and not clock["s"] else Time("clock", time, zone=zone)
    days = _days(rest)
    return Time("date", time, days, zone, not re.search(r"\d{4}", rest)) if any(days) else None


def _picoseconds(whole: str | None, part: str | None) -> int:
    return int((whole or "0") + (part or "").ljust(12, "0"))


def _time_alone(match: re.Match[str]) -> Time:
    hours, minutes, seconds, part = match.group("h", "m", "s", "part")
    if seconds:
        time = (int(hours) * 60 + int(minutes)) * 60 * SECOND + _picoseconds(seconds, part)
    else:
        time = (int(hours) * 60 * SECOND + _picoseconds(minutes, part)) * 60
    if not (match["days"] or match["sign"] or time > DAY or (part and not seconds)):
        return Time("clock", time, short=not seconds)
    length = int(match["days"] or 0) * DAY + (-time if match["sign"] == "-" else time)
    if part and not seconds:  # Only seconds are given with decimals: 1:23.4.
        return Time("duration", length // 60)
    return Time("duration", length, short=not (seconds or match["days"]))


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[int, ...]:
    """The ordinals that `text` may stand for. A month alone stands for its first day."""
    if fields := _THREE_NUMBERS.fullmatch(text):
        if "." in text and not re.search(r"\d{4}|\d\d\.\d\d\.\d\d", text):
            return ()  # 1.2.10 is a version.
        named = (dict(zip(order, fields.groups(), strict=True)) for order in ORDERS)
        days = [_ordinal(each["y"], each["m"], each["d"]) for each in named]
        return (days[2],) * 3 if len(fields[1]) == 4 else tuple(days)
    if month := _MONTH.fullmatch(text):
        return (_ordinal(month[1] or month[4], month[2] or month[3], "1"),) * 3
    with suppress(ValueError):
        return (date.fromisoformat(text).toordinal(),) * 3
    if not _MONTH_NAME.search(text):
        return ()
    return (*[_with_month_name(text, False)] * 2, _with_month_name(text, True))


def _full_year(year: int) -> int:
    """POSIX's rule, which unlike dateutil's does not depend on today's date."""
    return year + (1900 if year >= 69 else 2000)


def _ordinal(year: str, month: str, day: str) -> int:
    with suppress(ValueError):
        if len(year) in (2, 4) and len(day) <= 2:
            full = int(year) if len(year) == 4 else _full_year(int(year))
            return date(full, int(month), int(day)).toordinal()
    return 0


def _with_month_name(text: str, year_first: bool) -> int:
    from dateutil import parser

    # What the text lacks comes from the default, so two defaults show what it has.
    try:
        one, other = (
            parser.parse(text, default=default, yearfirst=year_first, ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 1))
        )
    except (ValueError, ArithmeticError):
        return 0
    numbers = re.findall(r"\d+", text)
    is_full = any(len(number) == 4 for number in numbers)
    if one != other or one.hour or one.minute or len(numbers) not in (2 - is_full, 2):
        return 0
    return _ordinal(f"{one.year:04}"[0 if is_full else 2 :], str(one.month), str(one.day))
