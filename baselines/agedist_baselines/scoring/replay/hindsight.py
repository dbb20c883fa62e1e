"""The least cost of a sender who knows the whole recording.

With T slots and N speaking times t_i, sending the packets of slots s_1 < ... < s_N costs

    Σ v/T + η Σ t_i/N − Σ (v(s_i) + price · s_i)/T,   where price = ηT/N.

Only the last sum depends on the sender, and not on which packet goes at which time. So the task is
to choose the N packets of most worth v(s) + price · s. A buffer of K can deliver them if, for each
slot t, the number chosen up to t is at least that of the speaking times up to t, and at most that
of the speaking times up to t + K − 1.

The best total is concave in that number, and its slopes are the worths of the packets that are
still undecided. One pass keeps those in order. When the least number rises, the best of them is
chosen for good; when there are more than the two limits differ by, the worst is dropped.
"""

import math

import numpy as np

from agedist_baselines.scoring.replay.history import History, value_at
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned


@inlined
def _beats(slots: Ints, values: Floats, place: int, slot: int, value: float, price: float) -> bool:
    """Whether the packet at `place` in the ring is worth more than a new one."""
    at = unsigned(place & (len(slots) - 1))
    return bool(values[at] - value > price * (slot - slots[at]))


@kernel
def _choose(
    history: History, price: float, size: int, slots: Ints, values: Floats, chosen: Ints
) -> None:
    """The undecided packets' `slots` and `values` are a ring, from the `worst` up to `end`."""
    times, ring = history.times, len(slots) - 1
    worst = end = spoken = reachable = 0
    for slot in range(len(history.levels)):
        while reachable < len(times) and times[reachable] < slot + size:
            reachable += 1
        room = reachable - spoken
        if room == 0:
            continue
        value, is_full = value_at(history, slot), end - worst == room
        if not (is_full and _beats(slots, values, worst, slot, value, price)):
            worst, place, end = worst + is_full, end, end + 1
            while place > worst and _beats(slots, values, place - 1, slot, value, price):
                below, at = unsigned((place - 1) & ring), unsigned(place & ring)
                slots[at], values[at], place = slots[below], values[below], place - 1
            slots[unsigned(place & ring)], values[unsigned(place & ring)] = slot, value
        if slot == times[spoken]:
            end -= 1
            chosen[spoken], spoken = slots[unsigned(end & ring)], spoken + 1


def hindsight_run(history: History, problem: Problem) -> Ints:
    """The best run. The sender has a truncated problem's buffer, and otherwise any it likes."""
    times, slots = history.times, len(history.levels)
    price = problem.eta * slots / len(times)
    values = history.recorded if len(history.recorded) else history.level_values[1:]
    # A packet of this age is worth less than any fresh one. The recording's mean gap decides it.
    size = math.floor(min(float(np.ptp(values)) / price, slots)) + 2
    if problem.truncated:
        size = min(size, problem.buffer_size)
    ring = 1 << min(size, len(times)).bit_length()
    chosen = np.empty(len(times), np.int64)
    _choose(history, price, size, np.empty(ring, np.int64), np.empty(ring), chosen)
    return np.sort(chosen)
