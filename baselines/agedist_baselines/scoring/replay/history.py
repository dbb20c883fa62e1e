"""A recording with every packet's importance settled: what a sender sees, and what it pays.

Slots count from 0 here. A run is the slot of the packet sent at each speaking time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import InputError, Problem, Trace
from agedist_env.arrivals import draw_level, laws_of, new_counters
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.trace import recorded_levels

MAX_DRAWN_SLOTS = 10**9  # each takes a byte
STRETCHES = 100  # parts of equal length whose costs are kept apart, enough for a plot


class History(NamedTuple):
    times: Ints
    levels: Array  # by slot, from 1
    level_values: Floats
    recorded: Floats  # the importance by slot; empty if it is that of the level


@inlined
def value_at(history: History, slot: int) -> float:
    if len(history.recorded):
        return float(history.recorded[unsigned(slot)])
    return float(history.level_values[unsigned(history.levels[unsigned(slot)])])


@kernel
def _draw_levels(cdf: Floats, counters: Array, levels: Array) -> None:
    counter, last = counters[0], 0  # level 0 is followed by the stationary law
    for slot in range(len(levels)):
        counter, last = draw_level(cdf, counter, last, 0)
        levels[slot] = last


def history_of(problem: Problem, trace: Trace, seed: int) -> History:
    """`trace` with its own importance, or else with the draw of the problem's source for `seed`."""
    laws, generator = laws_of(problem), generator_for(seed, Purpose.SCORE)
    if trace.values is not None:
        levels = recorded_levels(trace.values, problem.values)
        return History(trace.times - 1, levels, laws.values, trace.values.copy())
    if trace.slots > MAX_DRAWN_SLOTS:
        raise InputError(
            f"the recording has {trace.slots:,} slots and the limit is {MAX_DRAWN_SLOTS:,}; use "
            "longer slots, or a part of it. If its times do not start near 1, subtract the first"
        )
    levels = np.empty(trace.slots, np.int8)
    _draw_levels(laws.level_cdf, new_counters(generator, 1), levels)
    return History(trace.times - 1, levels, laws.values, np.zeros(0))


def buffers_at(history: History, slots: Ints, lengths: Ints, size: int) -> Ints:
    """The default observations that hold the last `lengths` packets at each of `slots`."""
    observations = np.zeros((len(slots), size), np.int64)
    _fill_buffers(history.levels, slots, lengths, observations)
    return observations


@kernel
def _fill_buffers(levels: Array, slots: Ints, lengths: Ints, observations: Ints) -> None:
    for row in range(len(slots)):
        for age in range(lengths[row]):
            observations[row, unsigned(age)] = levels[unsigned(slots[row] - age)]


@dataclass(frozen=True)
class Bill:
    """Each stretch's part of a run's distortion and excess age, which are their sums."""

    distortion: Floats
    excess_age: Floats

    def costs(self, eta: float) -> Floats:
        return self.distortion + eta * self.excess_age


def stretch_edges(history: History) -> Ints:
    """Where each stretch starts, and last the number of slots."""
    slots = len(history.levels)
    count = min(STRETCHES, slots)
    return np.arange(count + 1) * slots // count


@kernel
def _sum_unsent(history: History, sent: Ints, edges: Ints, lost: Floats) -> None:
    turn = 0
    for stretch in range(len(lost)):
        total = 0.0
        for slot in range(edges[stretch], edges[stretch + 1]):
            is_sent = slot == sent[min(turn, len(sent) - 1)]
            total += value_at(history, slot) * (not is_sent)
            turn += is_sent
        lost[stretch] = total


def bill_for(history: History, sent: Ints) -> Bill:
    """A lost packet counts in the stretch where it arrived, and an age where it was sent."""
    edges = stretch_edges(history)
    lost = np.empty(len(edges) - 1)
    _sum_unsent(history, sent, edges, lost)
    ages_so_far = np.append(0, np.cumsum(history.times - sent))
    ages = np.diff(ages_so_far[np.searchsorted(history.times, edges)])
    return Bill(lost / len(history.levels), ages / len(sent))
