"""Dates, times of day and elapsed times, as exact seconds.

One grammar describes them all, and a cell must match it from its first character to its last.
"""

import re
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

from agedist_env.readers.text.cells import CellError, clean
from agedist_env.support.errors import show

SECONDS_A_DAY = 86_400
TIME_OF_DAY = "a time of day"
WITHOUT_YEAR = "a date without a year"

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for length in (len(name), 4, 3)
}
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5},
    **{"CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_EPOCH = date(1970, 1, 1).toordinal()

_MONTH = rf"(?i:{'|'.join(_MONTHS)})\.?"
_WEEKDAY = r"(?i:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)"
_DATE = "|".join(
    [
        r"\d{4}(?:[-/._]\d\d?[-/._]\d\d?|:\d\d:\d\d(?=[ T]\d\d:))",  # 2025-03-01
        r"\d\d?[-/.]\d\d?[-/.]\d{4}",  # 25/03/2025 or 03/25/2025
        r"(?:19|20)\d\d[01]\d[0-3]\d(?=[T_ -]\d)",  # 20250301, before a time
        rf"\d\d?\.?[-/ ]{_MONTH}[-/ ]\d{{4}}",  # 1 March 2025
        rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?",  # 2025-Mar-01
        rf"{_MONTH} +\d\d?,? \d{{4}}",  # Mar 1, 2025
        rf"{_MONTH}(?: +|[-/])\d\d?(?= \d\d?:)",  # Mar 1, before a time
        rf"(?:\d\d?[- ]{_MONTH}|\d\d[-/]\d\d|\d\d\.\d\d\.)(?= \d\d:)",  # 1 Mar, 03-01 or 01.03.
    ]
)
_ZONE_NAME = "|".join([*_ZONE_HOURS, "IST"])  # IST names three zones, so it has no offset here
_OFFSET = r"[-+][01]\d(?::?[0-5]\d)?"
ZONE = rf"(?:UTC|GMT)?{_OFFSET}|{_ZONE_NAME}"
# After any mark but a decimal one, only three digits are surely milliseconds.
_FRACTION = r"\.\d{3},\d{3}(?=]|$)|[.,]\d+|[:_-]\d{3}(?!\d)"
_HALF = r"(?i:[ap](?:m(?![\w=\[/]|[-.][^\W\d])|\. ?m\b\.?))"  # but not pm=3 or pm-utils
_BEFORE_CLOCK = r"(?:[T_:.-]|,? +(?:@ |at |- )?)"
# Without colons, only a date before it shows that 09.15.01 is a clock.
_CLOCK_AFTER_DATE = r"\d\d?(?::\d\d(?::\d\d)?|\.\d\d\.\d\d|-\d\d-\d\d|_\d\d_\d\d|h\d\dm\d\ds)"
_DAYS = r"(?: days?,? |d ?|[-.])"
# 12:30 may be hours or minutes, but only seconds have a fraction.
_CLOCK_WITHOUT_DATE = r"\d+:[0-5]\d(?::[0-5]\d|(?=[.,]\d|:\d{3}))"
_TIMESTAMP = re.compile(
    rf"(?:{_WEEKDAY},? )?(?P<date>{_DATE})"
    rf"(?:{_BEFORE_CLOCK}(?P<clock>{_CLOCK_AFTER_DATE}|\d{{6}}|(?<=T)\d\d(?:\d\d)?)"  # optional
    rf"(?P<fraction>{_FRACTION})?(?: ?(?P<half>{_HALF}))?"
    rf"(?: ?(?P<zone>{ZONE})(?: (?:{_ZONE_NAME}))?)?"
    r"(?: (?P<year>\d{4}))?)?"
)
_CLOCK_ALONE = re.compile(
    rf"\+?(?:(?P<days>\d+){_DAYS}(?=\d+:\d\d:))?(?P<clock>{_CLOCK_WITHOUT_DATE})"
    rf"(?P<fraction>{_FRACTION})?(?: ?(?P<half>{_HALF}))?"
)
SECONDS_ALONE = re.compile(r"[0-5]?\d[.,]\d+")
"""How a stopwatch writes its first minute, before 1:00.25."""

_TWO_FIELDS = re.compile(r"[0-5]?\d:[0-5]\d")
_INTO_THE_SECOND_HOUR = re.compile(r"[3-5]\d:\d\d 0?1:\d\d:\d\d")
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:(\d{4})|(\d{6})(?:[.,]?(\d{3}|\d{6})|[.,](\d+))?)?")
_EITHER_ORDER = re.compile(rf"(?:{_WEEKDAY},? )?(\d\d?)[-/](\d\d?)([-/]\d{{4}}| (?=\d\d:))")

_ANY_NUMERIC_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_MEANT_AS_TIMESTAMP = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d|\d+:\d\d|\d{8}T\d\d)"
    r"([ T:.,+Z-].*|\d*Z?)"
    r"|(\d\d?\.?[ -][^\W\d]{3,9}\.?[ -]|[^\W\d]{3,9}\.? +\d\d?, )\d{4}\b.*"
    r"|[^\W\d]{3,4}\.? +\d\d? \d\d:\d\d:\d\d"  # a month in another language
)

IN_A_LINE = (
    r"(?=\+?\d+[-/.:Td_ ]|[A-Z])"  # a quick way out for most words
    rf"(?:{_WEEKDAY},? )?"
    rf"(?:{_MONTH} +\d\d? \d\d:\d\d:\d\d(?: (?:{_ZONE_NAME}))? (?:19|20)\d\d\b"
    rf"|(?:(?:{_DATE}|{_ANY_NUMERIC_DATE}){_BEFORE_CLOCK}(?:{_CLOCK_AFTER_DATE}|(?<![ .])\d{{6}})"
    rf"|\+?(?:\d+{_DAYS}(?=\d+:\d\d:))?{_CLOCK_WITHOUT_DATE})"
    rf"(?:{_FRACTION})?(?: ?{_HALF})?(?: ?(?:[-+][01]\d:?[034][05]|{_ZONE_NAME})\b|[-+][01]\d\b)?)"
)
"""The pattern that finds a timestamp among the words of a line."""

# A table may spread one timestamp over several columns, which these patterns recognise.
DATE_PART = re.compile(rf"{_DATE}|{_ANY_NUMERIC_DATE}")
CLOCK_PART = re.compile(r"\d\d?:\d\d.*|[0-2]?\d([-.])[0-5]\d\1[0-5]\d([.,]\d+)?")
ZONE_PART = re.compile(rf"[-+]\d\d:?[03]0|{_HALF}|(?i:UTC|GMT)|{_ZONE_NAME}")


class Timestamp(NamedTuple):
    """A parsed cell."""

    seconds: Decimal  # since 1970, or since midnight
    kind: str  # in words; only timestamps of one kind can be subtracted
    resolution: Decimal  # the seconds that its last digit stands for


class Calendar(NamedTuple):
    """What one date may leave open, and its column settles."""

    day_first: bool = True  # in 01/02/2025
    is_leap: bool = False  # the year of dates that have none
    counts_minutes: bool = False  # 12:30 is minutes and seconds


def is_timestamp(cell: str) -> bool:
    """Whether a whole clean cell follows the grammar."""
    return bool(_TIMESTAMP.fullmatch(cell) or _CLOCK_ALONE.fullmatch(cell))


def looks_like_timestamp(cell: str) -> bool:
    """Whether a clean cell is meant as a date or a time, even one that `parse` refuses."""
    return is_timestamp(cell) or _MEANT_AS_TIMESTAMP.fullmatch(cell) is not None


def expand_compact(cell: str) -> str:
    """20250301080000 as 20250301T080000, which `parse` reads. Other cells stay as they are."""
    parts = _COMPACT.fullmatch(clean(cell))
    if parts is None:
        return cell
    day, minutes, seconds, *fractions = parts.groups("")
    if not (minutes or seconds):
        return f"{day[:4]}-{day[4:6]}-{day[6:]}"
    fraction = "".join(fractions)
    return f"{day}T{minutes}{seconds}" + (f".{fraction}" if fraction else "")


def calendar_of(column: Iterable[str]) -> Calendar:
    """What a column's cells settle, read no further than need be.

    A number above 12 anywhere shows which is the day. Within one day the order does not matter.
    """
    rest = map(clean, column)
    cells = chain([first := next(rest)], rest)
    if _TWO_FIELDS.fullmatch(first):
        steps = map(" ".join, pairwise(cells))
        return Calendar(counts_minutes=any(map(_INTO_THE_SECOND_HOUR.fullmatch, steps)))
    days: dict[tuple[str, ...], str] = {}
    for cell in cells:
        parts = _EITHER_ORDER.match(cell)
        if parts is None:
            break
        if max(int(parts[1]), int(parts[2])) > 12:
            return Calendar(day_first=int(parts[1]) > 12)
        days.setdefault(parts.groups(), cell)
    if len(days) > 1:
        first, second, *_ = days.values()
        raise CellError(
            first,
            f"and {show(second)} may have the day or the month first; write each as an ISO date, "
            "such as 2025-03-01T08:00:00Z",
            row=0,
        )
    return Calendar()


def parse(cell: str, calendar: Calendar) -> Timestamp:
    """The timestamp in a cell."""
    text = clean(cell)
    try:
        if parts := _TIMESTAMP.fullmatch(text):
            return _dated(parts, calendar)
        if SECONDS_ALONE.fullmatch(text):
            text = "0:" + ("0" if text[1] in ".," else "") + text
        if calendar.counts_minutes and _TWO_FIELDS.fullmatch(text):
            text = f"0:{text:0>5}"
        if parts := _CLOCK_ALONE.fullmatch(text):
            no_hours = "0:" if parts["clock"].count(":") == 1 else ""
            seconds, resolution = _clock_seconds(no_hours + parts["clock"], parts)
            seconds += SECONDS_A_DAY * int(parts["days"] or 0)
            return Timestamp(seconds, TIME_OF_DAY, resolution)
    except ValueError:
        pass  # a 13th month or a 25th hour
    raise CellError(
        cell,
        "is not a time that can be read in only one way; write a number, a time of day such as "
        "08:00:00, or an ISO date such as 2025-03-01T08:00:00Z",
    )


def _dated(parts: re.Match[str], calendar: Calendar) -> Timestamp:
    seconds = Decimal(0)
    resolution = Decimal(SECONDS_A_DAY)
    if parts["clock"]:
        seconds, resolution = _clock_seconds(parts["clock"], parts)
    if seconds >= SECONDS_A_DAY:
        raise ValueError("past the end of the day")
    offset, kind = _zone_offset(parts["zone"])
    day = _days_since_1970(parts["date"], parts["year"], calendar)
    kind = kind if parts["year"] or re.search(r"\d{4}", parts["date"]) else WITHOUT_YEAR
    return Timestamp(seconds + (day * SECONDS_A_DAY - offset), kind, resolution)


def _clock_seconds(clock: str, parts: re.Match[str]) -> tuple[Decimal, Decimal]:
    """The seconds since midnight, and their resolution. `parts` has what follows the `clock`."""
    fields = re.findall(r"\d\d" if clock.isdigit() else r"\d+", clock)
    hours, minutes, seconds = map(int, [*fields, "0", "0"][:3])
    if (hours and minutes >= 60) or seconds >= 60 or (parts["fraction"] and len(fields) < 3):
        raise ValueError("no clock shows this")
    if parts["half"]:
        if not 1 <= hours <= 12:
            raise ValueError("no 12-hour clock shows this")
        hours = hours % 12 + (12 if parts["half"][0] in "Pp" else 0)
    whole = 3600 * hours + 60 * minutes + seconds
    if parts["fraction"]:
        digits = parts["fraction"][1:].replace(",", "")
        return Decimal(f"{whole}.{digits}"), Decimal(f"1e-{len(digits)}")
    return Decimal(whole), Decimal(60 ** (3 - len(fields)))


@lru_cache(maxsize=64)
def _zone_offset(zone: str | None) -> tuple[int, str]:
    """The seconds that a zone is ahead of UTC, and the kind of timestamp that has it."""
    if zone is None:
        return 0, "a date without a time zone"
    if zone in _ZONE_HOURS:
        return 3600 * _ZONE_HOURS[zone], "a date with a time zone"
    if zone.isalpha():
        return 0, f"a date in {zone}"
    digits = re.sub(r"\D", "", zone)
    offset = 3600 * int(digits[:2]) + 60 * int(digits[2:] or 0)
    return -offset if "-" in zone else offset, "a date with a time zone"


@lru_cache(maxsize=1024)
def _days_since_1970(text: str, later_year: str | None, calendar: Calendar) -> int:
    """The day of a date. `later_year` stood after the time, as in `Mar 1 08:00:00 2025`."""
    fields = re.findall(r"\d+|[a-z]+", text.lower())
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if len(fields) == 2:
        fields.append(later_year or ("2000" if calendar.is_leap else "2001"))
    elif later_year:
        raise ValueError("two years")
    if fields[0].isdigit() and len(fields[0]) == 4:
        year, month, day = fields
    elif fields[0].isdigit() and (fields[1] in _MONTHS or "." in text or calendar.day_first):
        day, month, year = fields
    else:
        month, day, year = fields
    return date(int(year), _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
