"""The last K packets at each speaking time of one path: all that any policy could hold."""

import numpy as np

from agedist_env.arrivals import Laws, draw_gap, draw_level, pass_unseen
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.kernels import kernel, unsigned


def draw_windows(laws: Laws, counter: Array, newest: Ints, count: int) -> tuple[Ints, Ints]:
    """The last K packets at the next `count` speaking times after `newest`, and the gaps."""
    windows, gaps = np.empty((count, len(newest)), np.int64), np.empty(count, np.int64)
    _draw_windows(laws, counter, newest, windows, gaps)
    return windows, gaps


@kernel
def _draw_windows(laws: Laws, counter: Array, newest: Ints, windows: Ints, gaps: Ints) -> None:
    size, stream = len(newest), counter[0]
    for row in range(len(gaps)):
        stream, gap = draw_gap(laws, stream)
        fresh = gaps[row] = min(gap, size)
        window, last = windows[row], newest[0]
        for age in range(unsigned(size - fresh)):
            window[age + unsigned(fresh)] = newest[age]
        stream, last, _ = pass_unseen(laws, stream, last, gap - fresh)
        for age in range(fresh - 1, -1, -1):
            stream, last = draw_level(laws.level_cdf, stream, last, 0)
            window[age] = last
        newest = window
    counter[0] = stream


def first_window(laws: Laws, counter: Array, size: int) -> Ints:
    """K packets of the stationary source."""
    whole = laws._replace(gap_support=np.array([size]), gap_cdf=np.ones(1), geometric_scale=0.0)
    window: Ints = draw_windows(whole, counter, np.zeros(size, np.int64), 1)[0][0]
    return window
