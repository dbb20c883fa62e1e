"""Seeded recordings, and a sender that walks one slot by slot with a list for its buffer."""

import numpy as np


def bursty_times(count, seed, spell=60):
    """Spells of gaps with mean 1.5 and with mean 8, in turn."""
    good = np.arange(count) // spell % 2 == 0
    return np.cumsum(np.random.default_rng(seed).geometric(np.where(good, 1 / 1.5, 1 / 8)))


def observation(buffer, levels, size):
    """`buffer` holds (slot, value), freshest first."""
    seen = [1 + np.abs(np.array(levels) - value).argmin() for _, value in buffer]
    return np.array(seen + [0] * (size - len(seen)))


def walk(choose, times, values, levels, size, each_slot=False):
    """(distortion, excess age) of `choose`, a function from one observation to an action."""
    buffer, lost, ages, speaking = [], 0.0, [], set(map(int, times))
    for slot in range(1, int(times[-1]) + 1):
        buffer.insert(0, (slot, values[slot - 1]))
        if len(buffer) > size:
            lost += buffer.pop()[1]
        if each_slot or slot in speaking:
            entry = min(choose(observation(buffer, levels, size)), len(buffer) - 1)
        if slot in speaking:
            ages.append(slot - buffer[entry][0])
            lost += sum(value for _, value in buffer[entry + 1 :])
            buffer = buffer[:entry]
    return (lost + sum(value for _, value in buffer)) / times[-1], np.mean(ages)
