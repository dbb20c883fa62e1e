"""Telling interspeaking times from the other columns of whole numbers that links produce."""

import math
import re
from collections.abc import Collection

import numpy as np

from agedist_env.readers.columns import column_names as names
from agedist_env.readers.text.cells import clean
from agedist_env.support.arrays import Floats

TIMES = "times or a counter"
OUTCOMES = "a 0 or 1 for each slot"
OTHER_MEASUREMENT = "another measurement"
_SIZES = "packet sizes"
_SIGNALS = "signal strengths"
_BY_NAME = {
    _SIZES: names.SIZE_WORDS,
    _SIGNALS: names.SIGNAL_WORDS,
    OUTCOMES: names.RECEIVED_WORDS | names.LOST_WORDS,
    OTHER_MEASUREMENT: names.OTHER_MEASUREMENT_WORDS,
    TIMES: names.CLOCK_WORDS | names.POSITION_WORDS,
}
NOT_GAP_WORDS = frozenset[str]().union(*_BY_NAME.values())

_EVIDENCE = 3.2  # standard deviations; independent gaps pass it about once in a thousand files
_ONE_WAY_SHARE = 0.7  # of the changes, where independent gaps have a half
_LEAST_RUN = 4  # digits on every line
_SAMPLED_ROWS = 2**14  # enough to see counters that take turns
_UNIX_TIME = 10**9  # seconds from 1970 to 2001
_SMALLEST_PACKET = 28  # bytes
_LARGE_PACKET = 500
_FULL_FRAMES = range(1400, 1519)  # what a path's MTU leaves, with or without headers
_USUAL_SIZES = (40, 52, 54, 60, 64, 66, 74, 128, 256, 512, 576, 590, 1024, 1200, 1280, 1500, 1514)
_USUAL_SHARE = 0.25  # of a column, which gaps would not put on so few values


def by_name(name: str) -> str | None:
    """What a column of this name holds, if that is not interspeaking times."""
    words = names.words_of(name)
    if names.suggests_gaps(name) and not words & names.PLACE_WORDS:
        return None
    return next((kind for kind, known in _BY_NAME.items() if words & known), None)


def runs_one_way(column: Floats) -> bool:
    """Whether a column climbs or falls as times do, even with restarts or a few out of order."""
    steps = np.diff(column)
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    if (rises >= 2 and not falls) or (falls >= 3 and not rises):
        return True
    changes = rises + falls
    most = max(rises, falls)
    spread = math.sqrt((changes + 2) / 12)  # of the rises in a random order
    return bool(most >= _ONE_WAY_SHARE * changes and most - changes / 2 >= _EVIDENCE * spread)


def are_digit_runs(cells: Collection[str]) -> bool:
    """Whether distinct cells are all 0s and 1s, unlike the whole numbers 1, 10 and 100."""
    texts = [clean(cell) for cell in cells]
    if not all(re.fullmatch(r"[01][01 ]*|[01]\.0+", text) for text in texts):
        return False
    runs = [text.partition(".")[0] for text in texts]
    has_zero = any(run.startswith("0") for run in runs)
    is_odd_gap = any(len(run) >= 3 and "1" in run[1:] for run in runs)  # such as 101
    return has_zero or is_odd_gap or min(map(len, runs)) >= _LEAST_RUN


def _are_sizes(column: Floats) -> bool:
    """Whether numbers stop at a full frame, or pile up on the usual sizes of packets."""
    if column.min() < _SMALLEST_PACKET or column.max() < _LARGE_PACKET:
        return False
    is_capped = _FULL_FRAMES.start <= column.max() < _FULL_FRAMES.stop
    repeats = np.count_nonzero(column == column.max()) > 1
    return bool((is_capped and repeats) or np.isin(column, _USUAL_SIZES).mean() >= _USUAL_SHARE)


def _are_interleaved_counters(column: Floats) -> bool:
    """Whether nearly every value is one more than an earlier one, and hardly any comes twice."""
    distinct, first = np.unique(column, return_index=True)
    follows = (np.diff(distinct) == 1) & (np.diff(first) > 0)
    return bool(len(column) >= 10 and follows.sum() >= _ONE_WAY_SHARE * len(column))


def by_values(column: Floats) -> str | None:
    """What a column of these numbers, in this order, may hold in place of interspeaking times."""
    if not np.isfinite(column).all():
        return None  # a fault, which has its own message
    if column.min() >= _UNIX_TIME or runs_one_way(column):
        return TIMES
    if _are_interleaved_counters(column[:_SAMPLED_ROWS]):
        return TIMES
    if column.max() < 0:
        return _SIGNALS
    return _SIZES if _are_sizes(column) else None
