"""Telling a clock without colons, as in 105500 or NMEA's 105500.00, from plain numbers."""

import re

import numpy as np

from agedist_env.readers.text.cells import clean
from agedist_env.support.arrays import Floats

_HHMMSS = re.compile(r"(\d{1,6})([.,]\d+)?", re.ASCII)
_LEAST_TENS = 12  # plain numbers miss 60 to 99 so often with chance 0.6¹², or 1 in 500
_PLACES = (1, 100, 1000, 10**6)  # of seconds that stand last or before a fraction, or of minutes
_ACROSS_THE_HOUR = 600  # seconds; plain numbers would have had to land this near on both sides


def _skips_60_to_99(numbers: Floats) -> bool:
    """Whether whole numbers stay below 60 in their last two digits, too often for chance."""
    hundreds, last = np.divmod(numbers, 100)
    if max(last.max(), (hundreds % 100).max()) >= 60:
        return False
    used = np.unique(last)
    # Ticks of 50 or 100 miss them too, but they leave as wide a hole elsewhere, or never spread.
    is_spread = np.ptp(used) >= 30 and np.diff(used).max() + 20 <= 100 - np.ptp(used)
    return bool(is_spread and len(np.unique(numbers // 10)) >= _LEAST_TENS)


def jump_like_a_clock(times: Floats) -> bool:
    """Whether rising numbers go from 59 to 00 in some pair of digits, as 095959 does to 100000."""
    whole = np.floor(times + 1e-6)
    if any(_skips_60_to_99(whole // place) for place in _PLACES):
        return True
    # In a short recording one jump must do. A counter of short steps would land on 60 to 99 too.
    hundreds, seconds = np.divmod(whole, 100)
    passes_a_minute = np.diff(hundreds) > 0
    steps = np.diff(times)[~passes_a_minute]
    if max(seconds.max(), (hundreds % 100).max()) >= 60 or np.count_nonzero(steps) < 2:
        return False
    is_dense = times[0] >= 1000 and times[-1] < 1e14 and steps.mean() <= 10 and steps.max() <= 20
    return is_dense and any(np.diff(seconds)[passes_a_minute] + 60 <= 2 * min(steps.max(), 10))


def are_surely_a_clock(cells: list[str]) -> bool:
    """Whether cells are HHMMSS. The minutes must jump too: a link may rest 40 slots in each 100."""
    found = []
    for cell in cells:
        if not (match := _HHMMSS.fullmatch(clean(cell))) or int(match[1][-2:]) >= 60:
            return False
        found.append(match[1])
    numbers = np.array(found, float)
    if numbers.max() >= 240_000 or not _skips_60_to_99(numbers):
        return False
    hours = numbers // 10_000
    steps = np.diff(3600 * hours + 60 * (numbers // 100 % 100) + numbers % 100) % 86_400
    return any(np.minimum(steps, 86_400 - steps)[np.diff(hours) != 0] <= _ACROSS_THE_HOUR)


def with_colons(cell: str) -> str:
    """95959.5 as 09:59:59.5. Any other cell stays as it is."""
    if not (match := _HHMMSS.fullmatch(clean(cell))):
        return cell
    digits = match[1].zfill(6)
    return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}{match[2] or ''}"
