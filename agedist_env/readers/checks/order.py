"""Times that go backwards: a clock that comes round, a row that is late, or else a restart.

Times here are in the order of the rows, and negated if the newest row is first.
"""

import numpy as np

from agedist_env.readers.text.timestamps import SECONDS_A_DAY
from agedist_env.support.arrays import Floats, Ints

_COUNTER_BITS = range(8, 49)
_MOST_LATE_IN_A_ROW = 4  # a clock that was set back stays behind for longer


def counter_period(times: Floats) -> int | None:
    """The range of the smallest binary counter that holds these numbers, if they are whole."""
    largest = int(np.abs(np.rint(times + (times < 0))).max())
    are_whole = np.abs(times - np.rint(times)).max() < 1e-3
    bits = largest.bit_length() + int(times.min() < 0)  # a signed counter needs one more
    return 2**bits if are_whole and bits in _COUNTER_BITS else None


def turns(times: Floats, period: int) -> Ints:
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


def are_only_late(times: Floats) -> bool:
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
