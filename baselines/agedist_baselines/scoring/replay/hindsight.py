"""The least cost of a sender who knows the whole recording.

With T slots and N speaking times t_i, sending the packets of slots s_1 < ... < s_N costs

    Σ v/T + η Σ t_i/N − Σ (v(s_i) + price · s_i)/T,   where price = ηT/N.

Only the last sum depends on the sender, and not on which packet goes at which time. So the task is
to choose the N packets of highest score v(s) + price · s. A buffer of K can deliver them if, for
each slot t, the number chosen up to t is at least that of the speaking times up to t, and at most
that of the speaking times up to t + K − 1.

The best total is concave in that number, and its slopes are the scores of the packets that are
still undecided. One pass keeps those in order. When the least number rises, the best of them is
chosen for good; when there are more than the two limits differ by, the worst is dropped.
"""

import math

import numpy as np

from agedist_baselines.scoring.replay.trace_arrays import TraceArrays, value_at
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned


@inlined
def _beats(slots: Ints, values: Floats, place: int, slot: int, value: float, price: float) -> bool:
    """Whether the packet at `place` in the ring scores higher than a new one, of `slot`."""
    at = unsigned(place & (len(slots) - 1))
    return bool(values[at] - value > price * (slot - slots[at]))


@kernel
def _choose(
    arrays: TraceArrays, price: float, size: int, slots: Ints, values: Floats, chosen: Ints
) -> None:
    """Write the slots of the best packets to `chosen`, for a buffer of `size`.

    The undecided packets' `slots` and `values` are held in a ring whose length is a power of two.
    They are in order of score, from the place `worst` up to `end` − 1.
    """
    times = arrays.times
    wrap = len(slots) - 1
    worst = end = 0
    spoken = 0  # the speaking times before this slot
    reachable = 0  # those that come before this slot's packet leaves the buffer
    for slot in range(len(arrays.levels)):
        while reachable < len(times) and times[reachable] < slot + size:
            reachable += 1
        room = reachable - spoken
        if room == 0:
            continue

        value = value_at(arrays, slot)
        is_full = end - worst == room
        if not (is_full and _beats(slots, values, worst, slot, value, price)):
            # Insert the new packet in its place. If the ring is full, that drops the worst.
            worst += is_full
            place = end
            end += 1
            while place > worst and _beats(slots, values, place - 1, slot, value, price):
                below = unsigned((place - 1) & wrap)
                slots[unsigned(place & wrap)] = slots[below]
                values[unsigned(place & wrap)] = values[below]
                place -= 1
            slots[unsigned(place & wrap)] = slot
            values[unsigned(place & wrap)] = value

        if slot == times[spoken]:  # the best undecided packet is chosen for good
            end -= 1
            chosen[spoken] = slots[unsigned(end & wrap)]
            spoken += 1


def hindsight_run(arrays: TraceArrays, problem: Problem) -> Ints:
    """The best run. The sender has a truncated problem's buffer, and otherwise any it likes."""
    speaking_times = len(arrays.times)
    slots = len(arrays.levels)
    price = problem.eta * slots / speaking_times
    values = arrays.recorded if len(arrays.recorded) else arrays.level_values[1:]
    # A packet of this age scores less than any fresh one, so no longer buffer could help.
    size = math.floor(min(float(np.ptp(values)) / price, slots)) + 2
    if problem.truncated:
        size = min(size, problem.buffer_size)
    ring_size = 1 << min(size, speaking_times).bit_length()
    chosen = np.empty(speaking_times, np.int64)
    _choose(arrays, price, size, np.empty(ring_size, np.int64), np.empty(ring_size), chosen)
    return np.sort(chosen)
