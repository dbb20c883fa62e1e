"""Telling a column of gaps from the other columns of whole numbers that links produce."""

import math
import re
from collections.abc import Collection

import numpy as np

from agedist_env.readers.cells import clean, words_of
from agedist_env.support.arrays import Floats


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


GAP_WORDS = _words("gap gaps z interval intervals interarrival")
TIME_WORDS = _words("time times timestamp timestamps ts t date datetime epoch instant instants utc")
COUNTER_WORDS = _words("seq seqno seqnum sequence sn fcnt cnt counter frame asn tick")
RECEIVED_WORDS = _words("ok received success delivered ack acked")
LOST_WORDS = _words("lost loss erased erasure dropped drop failed fail error missed")
_SIZE_WORDS = _words("size sizes length len bytes byte bits octets payload mtu tbs")
_SIGNAL_WORDS = _words("rssi rss rsrp rsrq snr sinr dbm db lqi cqi signal strength power noise")
_OTHER_WORDS = _words(
    "rtt latency delay jitter ping throughput rate bitrate bandwidth kbps mbps bps mcs sf channel "
    "port ttl hops retries temperature temp humidity battery voltage distance speed importance"
)
_PLACE_WORDS = _words("id index idx start end")  # a place in a sequence, whatever else is said
_POSITION_WORDS = _PLACE_WORDS | _words(
    "row no nr number num slot step second minute hour day packet pkt"
)
_SPACING_WORDS = GAP_WORDS | _words(
    "slots between since inter iat delta dt diff spacing wait waiting pause period "
    "abstand lücke intervall écart intervalle intervalo intervallo"
)

TIMES, OUTCOMES = "times or a counter", "a 0 or 1 for each slot"
_SIZES = "packet sizes"
_BY_NAME = {
    _SIZES: _SIZE_WORDS,
    "signal strengths": _SIGNAL_WORDS,
    OUTCOMES: RECEIVED_WORDS | LOST_WORDS,
    "another measurement": _OTHER_WORDS,
    TIMES: TIME_WORDS | COUNTER_WORDS | _POSITION_WORDS,
}
NOT_GAP_WORDS = frozenset[str]().union(*_BY_NAME.values())

_EVIDENCE = 3.2  # standard deviations; independent gaps pass it about once in a thousand files
_ONE_WAY_SHARE = 0.7  # of the changes, where independent gaps have a half
_LEAST_RUN = 4  # digits on every line
_SAMPLED_ROWS = 2**14  # enough to see counters that take turns
_UNIX_TIME = 10**9  # seconds from 1970 to 2001
_SMALLEST_PACKET, _LARGE_PACKET = 28, 500  # bytes
_FULL_FRAMES = range(1400, 1519)  # what a path's MTU leaves, with or without headers
_USUAL_SIZES = (40, 52, 54, 60, 64, 66, 74, 128, 256, 512, 576, 590, 1024, 1200, 1280, 1500, 1514)
_USUAL_SHARE = 0.25  # of a column, which gaps would not put on so few values


def says_gaps(name: str) -> bool:
    """Whether a column's name says that it holds gaps, unlike `interval_start`."""
    words = words_of(name)
    return bool(words & GAP_WORDS) and not words & _PLACE_WORDS


def suggests_gaps(name: str) -> bool:
    return bool(words_of(name) & _SPACING_WORDS)


def by_name(name: str) -> str | None:
    """What a column of this name holds, if that is not gaps."""
    words = words_of(name)
    if suggests_gaps(name) and not words & _PLACE_WORDS:
        return None
    return next((kind for kind, known in _BY_NAME.items() if words & known), None)


def runs_one_way(column: Floats) -> bool:
    """Whether a column climbs or falls as times do, even with restarts or a few out of order."""
    steps = np.diff(column)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if (rises >= 2 and not falls) or (falls >= 3 and not rises):
        return True
    changes, most = rises + falls, max(rises, falls)
    spread = math.sqrt((changes + 2) / 12)  # of the rises in a random order
    return bool(most >= _ONE_WAY_SHARE * changes and most - changes / 2 >= _EVIDENCE * spread)


def are_digit_runs(cells: Collection[str]) -> bool:
    """Whether distinct cells are all 0s and 1s, and no gaps such as 1, 10 and 100."""
    texts = [clean(cell) for cell in cells]
    if not all(re.fullmatch(r"[01][01 ]*|[01]\.0+", text) for text in texts):
        return False
    runs = [text.partition(".")[0] for text in texts]
    has_zero = any(run.startswith("0") for run in runs)
    is_odd_gap = any(len(run) >= 3 and "1" in run[1:] for run in runs)  # such as 101
    return has_zero or is_odd_gap or min(map(len, runs)) >= _LEAST_RUN


def _are_sizes(column: Floats) -> bool:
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
    """What a column of these numbers, in this order, may well hold in place of gaps."""
    if not np.isfinite(column).all():
        return None  # a fault, which has its own message
    if column.min() >= _UNIX_TIME or runs_one_way(column):
        return TIMES
    if _are_interleaved_counters(column[:_SAMPLED_ROWS]):
        return TIMES
    if column.max() < 0:
        return "signal strengths"
    return _SIZES if _are_sizes(column) else None
