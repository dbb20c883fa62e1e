"""Checking a reading against the file's other columns.

A column of times should not stand beside one that says "lost". A column with a row for each slot
should not stand beside a clock that skips slots or runs backwards.
"""

import math
import re

import numpy as np

from agedist_env.readers.columns import column_names
from agedist_env.readers.columns.column_names import COUNTER_WORDS, LOST_WORDS, RECEIVED_WORDS
from agedist_env.readers.columns.delimited import counts_from
from agedist_env.readers.columns.layouts import cell_at
from agedist_env.readers.columns.logs import FAILURE, plain_words
from agedist_env.readers.columns.tables import WORDED_DIFFERENTLY, Table
from agedist_env.readers.text import cells, timestamps
from agedist_env.readers.text.cells import CellError, binary_digits, clean
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import show, warn

_SKIP = 1.6  # a step of this many usual ones has passed over a row
_ZERO = re.compile(r"0?[.,]0+|0|false|no")
# What programs write in place of a measurement. A large number may be one, unless it recurs.
_NO_MEASUREMENT = re.compile(r"|-|-1([.,]0+)?(ms)?|-999+([.,]0+)?|nan?|n/a|null|none|-?inf")
_LARGE_MARKS = ("999", "9999", "99999", "65535", "4294967295")


def outcome_column(table: Table, times: list[int]) -> int | None:
    """A column beside the `times` that says whether each row got through."""
    layout = table.layout
    named = layout.named(RECEIVED_WORDS | LOST_WORDS)
    others = [column for column in range(layout.width) if column not in times]
    for column in others:
        digits = {binary_digits(cell) for cell in layout.sample(column) if cell}
        if column in named and digits <= {"0", "1"}:
            return column
    if table.is_log:
        return None  # its lines are judged by their wording
    failing = [i for i in others if any(map(FAILURE.fullmatch, layout.sample(i)))]
    statuses = [i for i in others if i in layout.named(column_names.STATUS_WORDS)]
    with_ok = [i for i in others if RECEIVED_WORDS & set(map(str.casefold, layout.sample(i)))]
    # Without a header, the last column of words is the message of a log that has delimiters.
    texts = [i for i in others if not layout.header and plain_words(layout.sample(i)[0])]
    return next(iter(failing + statuses + with_ok + texts[-1:]), None)


def check_outcomes(table: Table, column: int, seen: set[str], is_chosen: bool) -> bool:
    """Refuse times beside a `column` whose cells, `seen`, say that some rows did not get through.

    If the user chose the times' column, each attempt may be meant to count, so this only warns,
    and returns whether it did.
    """
    layout = table.layout
    form = "lost" if column in layout.named(LOST_WORDS) else "received"
    is_flag = column in layout.named(RECEIVED_WORDS | LOST_WORDS)
    failed = "1" if form == "lost" else "0"
    failures = sorted(
        cell for cell in seen if FAILURE.search(cell) or (is_flag and binary_digits(cell) == failed)
    )
    wordings = list({plain_words(clean(cell)): cell for cell in sorted(seen)}.values())
    # A word such as "error" is no news in a message that every row has.
    if not failures or (len(wordings) == 1 and not layout.header):
        if len(wordings) > 1 and not is_flag:
            shown = f"{show(wordings[0])} and {show(wordings[1])}"
            warn(f"{table.path}: in column {layout.label(column)}, {shown} {WORDED_DIFFERENTLY}")
        return False
    fix = "keep only the rows that did"
    if is_flag:
        fix = f"write {form}:{table.address(column)} if each row is a slot, or {fix}"
    fault = (
        f"column {layout.label(column)} holds {show(failures[0])}, so some rows did not get "
        f"through, but times: takes every row for a speaking time; {fix}"
    )
    if not is_chosen:
        raise layout.fault(f"{fault}. If all should count, put '#COLUMN' after the path")
    warn(f"{table.path}: {fault}")
    return True


def check_attempts(table: Table, times: list[int], gaps: Ints, is_chosen: bool) -> None:
    """Warn if the rows may be all the attempts, of which another column marks the failed ones."""
    layout = table.layout
    is_even = len(gaps) > 1 and gaps.min() == gaps.max()
    for other in (column for column in range(layout.width) if column not in times):
        sample = [cell.lower() for cell in layout.sample(other)]
        values = set(sample)
        marks = sorted(filter(_NO_MEASUREMENT.fullmatch, values))
        marks += [cell for cell in _LARGE_MARKS if sample.count(cell) > 1]
        zeros = sorted(filter(_ZERO.fullmatch, values))
        if other in layout.named(column_names.CHECK_WORDS) and len(values) == 2:
            sign = f"is {' or '.join(map(show, sorted(values)))}"
        elif other in layout.named(column_names.DELAY_WORDS) and 0 < len(marks) < len(values):
            sign = f"holds {show(marks[0])}" if marks[0] else "is often 0 or empty"
        elif is_even and 0 < len(zeros + marks) < len(values) and not counts_from(0, sample):
            sign = "is often 0 or empty" if zeros else f"holds {show(marks[0])}"
            sign += " while the times are evenly spaced"
        else:
            continue
        warn(
            f"{table.path}: column {layout.label(other)} {sign}, as in a log of every attempt, "
            "but times: takes every row for a speaking time; keep only the rows that got through, "
            "or use received: on a 0 or 1 for each slot"
        )
        return
    if is_even:
        _check_even_times(table, times[0], gaps, is_chosen)


def _check_even_times(table: Table, column: int, gaps: Ints, is_chosen: bool) -> None:
    """Question evenly spaced times, which may only count the rows of the file."""
    layout = table.layout
    others = [other for other in range(layout.width) if other != column]
    if table.is_log:
        if gaps[0] == 1 and sum(map(bool, layout.header)) == 1 and layout.width > 3:
            warn(
                f"{table.path}: no slot is missing, and line {layout.header_line + 1} and its like "
                "have only one field, as reports of failures do; keep only what got through"
            )
        return
    numeric = [other for other in others if re.search(r"\d", layout.sample(other)[0])]
    if numeric and _numbers_rows(table, column) and column not in layout.named(COUNTER_WORDS):
        fault = (
            f"column {layout.label(column)} only numbers the rows; if the times are in another, "
            f"give it as in times:{table.address(numeric[0])}"
        )
        if not is_chosen and not layout.name(column):
            raise layout.fault(fault)
        warn(f"{table.path}: {fault}")


def _numbers_rows(table: Table, column: int) -> bool:
    return any(counts_from(first, table.layout.sample(column)) for first in (0, 1))


def check_clock(
    table: Table, read: int, rows_are_slots: bool, only_successes: bool = False
) -> bool:
    """Whether a clock or counter beside the column that was `read` has the newest row first.

    If `rows_are_slots`, this also questions a clock that passes over slots.
    """
    layout = table.layout
    named = layout.named(column_names.CLOCK_WORDS | {"slot"})
    dated = [i for i in range(layout.width) if timestamps.is_timestamp(layout.sample(i)[0])]
    unnamed_first = [] if layout.name(0) else [0]
    for column in dict.fromkeys(named + dated + unnamed_first):
        times = _times_in([*layout.sample(column), clean(cell_at(table.last_row, column))])
        if column == read or times is None or len(times) < 3 or times[0] == times[-1]:
            continue
        direction = np.sign(times[-1] - times[0])
        steps = direction * np.diff(times[:-1])
        if (steps < 0).any() or not steps.any():
            continue
        if rows_are_slots and steps.all() and _skips(steps, abs(times[-1] - times[0]), table):
            fault = (
                f"column {layout.label(column)} moves in uneven steps, so some slots seem to have "
                "no row, but each row is read as one slot"
            )
            if only_successes:
                form = f"times:{table.address(column)}"
                raise layout.fault(f"{fault}; for a log of only what arrived, write {form}")
            warn(f"{table.path}: {fault}; if slots are missing, add their rows")
        return bool(direction < 0 and column in named + dated)
    return False


def _times_in(sample: list[str]) -> Floats | None:
    """The cells as seconds or as numbers, or None if any is neither."""
    try:
        if timestamps.is_timestamp(sample[0]):
            calendar = timestamps.calendar_of(sample)
            return np.array([timestamps.parse(cell, calendar).seconds for cell in sample], float)
        times = np.array([cells.number(cell) for cell in sample])
    except CellError:
        return None
    return times if (np.abs(times) < 1e100).all() else None


def _skips(first_steps: Floats, span: float, table: Table) -> bool:
    """Whether a clock that starts with these steps covers more time than the rows account for."""
    is_usual = first_steps < _SKIP * np.quantile(first_steps, 0.25, method="lower")
    if not is_usual.all() and not table.is_log:  # a log's sample leaves out some rows
        return True
    usual = first_steps[is_usual]
    error = 4 * usual.std() / math.sqrt(len(usual)) * table.row_count
    return bool(span > usual.mean() * (table.row_count - 0.25) + error)


def check_first_row(table: Table, column: int, is_ordinary: bool = True) -> None:
    """Warn if the first row may be the header `0` or `0,1`, which pandas gives unnamed columns.

    `is_ordinary` says whether the first value is one that the column might well hold.
    """
    layout = table.layout
    if not table.may_have_header:
        return
    first = next(iter(layout.first_rows.values()))
    if layout.width > 1:
        is_doubtful = not counts_from(0, layout.sample(0))
    else:
        # Whatever writes 3 as 3.0 would not have written a value of 0 as 0.
        pads_decimals = any(re.fullmatch(r"\d+\.\d*0", cell) for cell in layout.sample(column))
        is_doubtful = pads_decimals or not is_ordinary
    if is_doubtful:
        warn(
            f"{table.path}: the first row, {','.join(first)}, was read as data but may be the "
            "header that pandas writes; if so remove it, and if not add a header above it"
        )


def check_not_row_numbers(table: Table, column: int) -> None:
    """Warn if the column is the index that pandas or R writes, which `#1` picks by accident."""
    layout = table.layout
    is_index = column == 0 and layout.width > 1 and not layout.name(0)
    if is_index and len(layout.first_rows) > 2 and _numbers_rows(table, column):
        warn(
            f"{table.path}: column 1 only numbers the rows; if the measurements are in another, "
            f"give it as in {table.address(1)}"
        )
