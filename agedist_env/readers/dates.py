"""Dates and times of day, as exact seconds."""

import re
from datetime import UTC, datetime
from decimal import Decimal

from agedist_env.readers.cells import CellError, clean

DAY = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?")
TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")
AFTER_TIME = re.compile(r"[-+]\d\d:?[03]0|[AP]M|UTC|GMT", re.IGNORECASE)
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?")  # 12:30 alone may be minutes
_ANY_DATE = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d|\d+:\d\d|\d{8}T\d\d)"
    r"([ T:.,+Z-].*|\d*Z?)"
    r"|(\d\d?[ -][^\W\d]{3,9}\.?[ -]|[^\W\d]{3,9}\.? \d\d?, )\d{4}\b.*"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+(\d\d?)(:.*))?")
_FRACTION = re.compile(r"(:\d\d:\d\d|T\d{6})[.,](\d+)")
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_SECONDS_A_DAY = 86_400


def is_date(cell: str) -> bool:
    """Whether a cell is meant as a date or a time of day, in any spelling."""
    return _ANY_DATE.fullmatch(cell) is not None


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not (
            parts := _YEAR_FIRST.fullmatch(
                re.sub(r" ?(UTC|GMT)$", "Z", text).replace(" +", "+").replace(" -", "-")
            )
        ):
            raise
    year, month, day, hour, rest = parts.groups()
    clock = f"T{hour:0>2}{rest}" if hour else ""
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")


def seconds_of(cell: str) -> tuple[Decimal, str]:
    """The seconds since 1970 or since midnight, and which kind of time the cell is."""
    text = cell if cell[:1].isdigit() and cell[-1:] > " " and cell.isascii() else clean(cell)
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds, digits = clock.groups("0")
        whole = 3600 * Decimal(hours) + 60 * int(minutes) + int(seconds)
        return whole + Decimal(f"0.{digits}"), "a time of day"
    fraction = Decimal(0)
    if ("." in text or "," in text) and (found := _FRACTION.search(text)):
        fraction = Decimal(f"0.{found[2]}")  # `datetime` would drop what is under a microsecond
        text = text[: found.end(1)] + text[found.end() :]
    try:
        moment = _moment(text)
    except ValueError:
        raise CellError(
            cell,
            "is not a time that can be read in only one way; write a number, a time of day such "
            "as 08:00:00, or an ISO date such as 2025-03-01T08:00:00Z",
        ) from None
    since = moment - (_EPOCH_UTC if moment.tzinfo else _EPOCH)
    kind = "a date with a time zone" if moment.tzinfo else "a date without a time zone"
    return since.days * _SECONDS_A_DAY + since.seconds + fraction, kind
