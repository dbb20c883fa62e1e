"""Timestamps with a comma before their fraction of a second, where commas may also part cells."""

import re

from agedist_env.readers import timestamps
from agedist_env.readers.layouts import ColumnKind, Rows, cell_at
from agedist_env.support.errors import InputError, show

# A zone, AM or PM after the digits shows that they are no cell of their own.
_SURE_FRACTION = re.compile(
    rf"(\d:\d\d:\d\d|T\d{{6}}),(?=\d+ ?(?:[AaPp][Mm]|{timestamps.ZONE})(?![\w:./-]))"
)


def has_sure_fractions(lines: list[str]) -> bool:
    """Whether a file has times such as 08:00:00,005Z, and no header that names both halves."""
    filled = [line.strip() for line in lines if line.strip()]
    for above, line in zip(["", *filled], filled, strict=False):
        if _SURE_FRACTION.search(line):
            is_header = re.search(r"\d:\d\d|T\d{6}", above) is None
            return not (is_header and above.count(",") == line.count(",") and ", " not in above)
    return False


def with_points(line: str) -> str:
    """`line` with 08:00:00.005Z for 08:00:00,005Z, so that no delimiter can part the time."""
    return _SURE_FRACTION.sub(r"\1.", line)


def refuse_doubtful(data: Rows, header: list[str], kind: ColumnKind, is_chosen: bool) -> None:
    """Refuse a table parted at commas if the cells after its times may be fractions of a second.

    `header` is empty if there is none, and `is_chosen` says whether the user gave a column.
    """
    first = next(iter(data.values()))
    if len(header) >= len(first):
        return  # each cell has a name
    for column in range(len(first) - 1):
        times = [cell_at(row, column) for row in data.values()]
        digits = [cell_at(row, column + 1) for row in data.values()]
        joined = [f"{time},{part}" for time, part in zip(times, digits, strict=True)]
        if not kind.is_value(times[0]) or not all(map(str.isdigit, digits)):
            continue
        if not all(map(timestamps.is_timestamp, times + joined)):
            continue
        is_padded = any(re.match(r"0\d", part) for part in digits)
        has_one_width = len(set(map(len, digits))) == 1
        seconds_repeat = len(set(times)) < len(times)
        may_be_fractions = has_one_width and (len(digits[0]) >= 3 or seconds_repeat)
        if header or is_padded or (may_be_fractions and not is_chosen):
            raise InputError(
                f"line {min(data) + 1}: the comma in {show(joined[0])} may start a fraction of a "
                "second or the next cell; for a fraction, write a point or put each time in "
                "quotes, and for a cell, add a header that names every column"
            )
