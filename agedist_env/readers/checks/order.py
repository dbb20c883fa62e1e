"""Times that go backwards: a clock that comes round, a row that is late, or else a restart.

A binary counter of 8 bits or more is counted on silently. Another modulus, of 100 or more, is taken
with a warning that names it. One or two turns may not show the modulus, so if both 250 and 256 fit,
a warning names the one that was taken.
"""

import numpy as np

from agedist_env.readers.columns.slots import Positions, TimeColumn
from agedist_env.readers.reading import NEWEST_FIRST, counted
from agedist_env.readers.text.cells import CellError
from agedist_env.readers.text.timestamps import SECONDS_A_DAY, TIME_OF_DAY, WITHOUT_YEAR
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import show, warn

_HOUR = 3600
_COUNTER_BITS = range(8, 49)
_LEAST_MODULUS = 100  # a counter that is shorter may come round unseen
_UNLIKELY = 0.01
_MOST_LATE_IN_A_ROW = 4  # a clock that was set back stays behind for longer


def in_order(column: TimeColumn) -> tuple[Positions, list[str]]:
    """The column's positions from oldest to newest, and notes on what that took."""
    positions = column.positions()
    steps = positions.steps()
    if (steps >= 0).all():
        return positions, []

    times = positions.times(column.slot)
    period, place = _period(column, times)
    if column.kind == WITHOUT_YEAR:
        steps[np.abs(np.diff(times)) > 0.75 * period] *= -1  # 1 January follows 31 December
    direction = -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1
    notes = [NEWEST_FIRST] if direction < 0 else []
    doubt = ""
    if period and not column.kind:
        period, doubt = _modulus(np.rint(direction * times), period)
        place = f"{period:,}"
    if period and (turns := _turns(direction * times, period)).any():
        positions = column.positions(direction * period * turns)
        notes.append(f"counted on past {place}, {counted(int(turns.max()), 'time')}")
    is_backwards = direction * positions.steps() < 0
    if doubt and (direction * positions.steps() * float(column.slot.length) > -period / 2).all():
        warn(
            f"{column.source}: the numbers were counted on as a counter modulo {period:,}, "
            f"{doubt}. If it has another modulus M, give numpy.unwrap(numbers, period=M); if it "
            "was restarted, cut the rows there"
        )
    if not is_backwards.any():
        return positions.at(slice(None, None, direction)), notes

    row = int(is_backwards.argmax()) + 1
    way = "backwards" if direction > 0 else "forwards in a list with the newest first"
    before, cell = [text for i, text in enumerate(column.cells()) if row - 1 <= i <= row]
    fault = f"goes {way}, after {show(before)}"
    # Counting from the first slot keeps the digits that a float would lose.
    elapsed = (positions.slots - positions.slots[0] + positions.phases) * float(column.slot.length)
    if not _are_only_late(direction * elapsed):
        advice = (
            "cut the rows where a clock or counter restarts, or sort them if none does. For "
            "interspeaking times write file:PATH, or give their cumsum"
        )
        raise CellError(cell, f"{fault}; {advice}", row)
    late = f"{counted(int(is_backwards.sum()), 'row')} out of order"
    warn(
        f"{column.source}: {show(cell)} {fault}. With only {late}, the rows were sorted, as for "
        "late replies; if a clock or counter was set back there, cut the rows there"
    )
    return positions.at(np.lexsort((positions.phases, positions.slots))), [*notes, f"sorted {late}"]


def _period(column: TimeColumn, times: Floats) -> tuple[int, str]:
    """After how much these times would start again, or 0 for never; and what they would pass."""
    if not column.kind:
        largest = int(np.abs(np.rint(times + (times < 0))).max())
        are_whole = np.abs(times - np.rint(times)).max() < 1e-3
        bits = largest.bit_length() + int(times.min() < 0)  # a signed counter needs one more
        is_counter = are_whole and largest >= 0.9 * _LEAST_MODULUS and bits < _COUNTER_BITS.stop
        return (2 ** max(bits, _COUNTER_BITS.start) if is_counter else 0), ""
    if column.kind == WITHOUT_YEAR:
        return (365 + column.calendar.is_leap) * SECONDS_A_DAY, "the new year"
    if column.kind != TIME_OF_DAY or times.max() >= SECONDS_A_DAY:
        return 0, ""
    if times.max() < _HOUR and column.last_cells[-1].count(":") == 1:
        return _HOUR, "the hour"
    has_12_hours = _HOUR <= times.min() <= times.max() < 13 * _HOUR
    return (12 * _HOUR, "12:59:59") if has_12_hours else (SECONDS_A_DAY, "midnight")


def _modulus(counts: Floats, binary: int) -> tuple[int, str]:
    """After how much a counter comes round, `binary` unless the counts are against it; any doubt.

    Too large a modulus has values at its end that never came, so that a run of losses would have
    had to hide them on every turn. The other steps tell how likely that is.
    """
    steps = np.diff(counts)
    steps = steps[(steps > 0) & (steps < np.ptp(counts) / 2)]
    if not len(steps):
        return binary, ""
    tick = int(np.gcd.reduce(steps.astype(np.int64)))
    least = int(np.ptp(counts)) + tick
    turns = int(_turns(counts, least).max())

    def chance(modulus: int) -> float:
        unseen = max(modulus - least, 0) // tick * tick
        once = np.maximum(steps - unseen, 0).sum() / steps.sum()
        return float(max(once, 1 / len(steps)) ** turns)  # any step may be the longest so far

    # One fall is a restart, unless it is at the end of a binary counter. Falls that recur at
    # one value are turns.
    if turns < 2 and not _turns(counts, binary).any():
        return binary, ""
    top = max(int(np.abs(counts).max()), least - tick + 1, _LEAST_MODULUS)
    units = (10 ** (len(str(top)) - digits) for digits in (1, 2))
    others = [-(-top // unit) * unit for unit in units]  # round numbers, as 1,000 and 250 are
    if turns > 1 and chance(binary) < _UNLIKELY**3:
        others.append(max(least, _LEAST_MODULUS))
    other = next((m for m in others if chance(m) >= _UNLIKELY and (turns > 1 or m < binary)), 0)
    if other and chance(binary) < _UNLIKELY:
        return other, "which fits where they fall back, though it is no power of 2"
    if 0 < other < binary:
        return binary, f"though {other:,} fits too"
    is_long = chance(binary) < _UNLIKELY
    return binary, "though that makes the step across unusually long" if is_long else ""


def _turns(times: Floats, period: int) -> Ints:
    """How often a clock or counter with this `period` has come round before each row.

    It has if the step across is of ordinary size. After a restart, that step would be anything up
    to the whole period. Into a new year, it may be as long as the holidays.
    """
    steps = np.diff(times)
    least = 31 * SECONDS_A_DAY if 365 <= period / SECONDS_A_DAY <= 366 else max(16, period / 256)
    ordinary = min(max(4 * steps[steps < period / 2].max(initial=0), least), period / 4)
    wraps = ((steps < 0) & (steps + period <= ordinary)).astype(np.int64)
    for step in np.flatnonzero(steps > period * 15 / 16):
        # Between two wraps that are a few rows apart, a leap forwards is a late row's step back.
        before, after = wraps[:step][-8:], wraps[step : step + 1 + _MOST_LATE_IN_A_ROW]
        if before.any() and after.any():
            wraps[step] = -1
    return np.append(0, np.cumsum(wraps))


def _are_only_late(times: Floats) -> bool:
    """Whether the rows that are behind an earlier one were overtaken, and show no restart.

    Late rows are a minority, and fall among the others. A restart counts through the same values
    again; or, where values are too sparse to repeat, it stays behind for many rows.
    """
    is_late = times < np.maximum.accumulate(times)
    distinct, firsts = np.unique(times, return_index=True)
    repeats = is_late.copy()
    repeats[firsts] = False
    steps = np.diff(distinct)
    is_too_short_to_tell = len(distinct) < 4 or (is_late[-1] and len(times) <= 5)
    if is_too_short_to_tell or times[0] - distinct[0] > 4 * np.median(steps):
        return False
    is_counter = np.allclose(steps, np.rint(steps)) and np.isclose(steps, 1).mean() > 1 / 3
    if is_counter and not repeats.any():  # they fill its holes
        return bool(is_late.mean() < 1 / 2)
    counts_again = (repeats[:-1] & repeats[1:] & (np.diff(times) > 0)).any()
    longest_run = np.diff(np.flatnonzero(np.append(~is_late, True))).max() - 1
    return bool(is_late.mean() < 1 / 3 and longest_run <= _MOST_LATE_IN_A_ROW and not counts_again)
