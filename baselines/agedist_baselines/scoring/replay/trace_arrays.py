"""A recording as kernels read it, with every packet's importance settled; and what a run costs.

Slots count from 0 here, and from 1 in a `Trace`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.theory.receiver_ages import LONGEST_TAIL
from agedist_env import InputError, Problem, Trace
from agedist_env.arrivals import draw_level, laws_of, new_counters
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.trace import recorded_levels

MAX_DRAWN_SLOTS = 10**9  # each takes a byte
_STRETCHES = 100  # parts of equal length whose costs are kept apart, enough for a plot


class TraceArrays(NamedTuple):
    """A sender sees each packet's level, and pays for its recorded importance if there is one."""

    times: Ints  # the slots in which the sender speaks
    levels: Array  # by slot: the packet's entry in an observation, from 1
    level_values: Floats  # by entry: its importance
    recorded: Floats  # by slot: the recorded importance; empty if there is none


@inlined
def value_at(arrays: TraceArrays, slot: int) -> float:
    """What it costs to lose the packet of this slot."""
    if len(arrays.recorded):
        return float(arrays.recorded[unsigned(slot)])
    return float(arrays.level_values[unsigned(arrays.levels[unsigned(slot)])])


@kernel
def _draw_levels(cdf: Floats, counters: Array, levels: Array) -> None:
    counter = counters[0]
    last = 0  # entry 0 is followed by the stationary law
    for slot in range(len(levels)):
        counter, last = draw_level(cdf, counter, last, 0)
        levels[slot] = last


def trace_arrays(problem: Problem, trace: Trace, seed: int) -> TraceArrays:
    """`trace` with its own importance, or else with the draw of the problem's source for `seed`."""
    laws = laws_of(problem)
    generator = generator_for(seed, Purpose.SCORE)
    if trace.values is not None:
        levels = recorded_levels(trace.values, problem.values)
        return TraceArrays(trace.times - 1, levels, laws.values, trace.values.copy())
    if trace.slots > MAX_DRAWN_SLOTS:
        raise InputError(
            f"the recording has {trace.slots:,} slots and the limit is {MAX_DRAWN_SLOTS:,}; use "
            "longer slots, or a part of it. If its times do not start near 1, subtract the first"
        )
    levels = np.empty(trace.slots, np.int8)
    _draw_levels(laws.level_cdf, new_counters(generator, 1), levels)
    return TraceArrays(trace.times - 1, levels, laws.values, np.zeros(0))


def buffers_at(arrays: TraceArrays, slots: Ints, lengths: Ints, size: int) -> Ints:
    """The default observations that hold the last `lengths` packets at each of `slots`."""
    observations = np.zeros((len(slots), size), np.int64)
    _fill_buffers(arrays.levels, slots, lengths, observations)
    return observations


@kernel
def _fill_buffers(levels: Array, slots: Ints, lengths: Ints, observations: Ints) -> None:
    for row in range(len(slots)):
        for age in range(lengths[row]):
            observations[row, unsigned(age)] = levels[unsigned(slots[row] - age)]


@dataclass(frozen=True)
class RunCost:
    """A run's distortion and excess age, each as one part for every stretch of the recording.

    The receiver's figures are for the whole of it.

    Attributes:
        age_tail: [n]: the share of slots with an age over n, up to the last n that has any.
        delivered: By level, from the lowest: the number of packets.
    """

    distortion: Floats
    excess_age: Floats
    average_age: float
    peak_age: float
    age_tail: Floats
    delivered: Ints

    def by_stretch(self, eta: float) -> Floats:
        """Each stretch's part of the cost."""
        return self.distortion + eta * self.excess_age


def stretch_edges(arrays: TraceArrays) -> Ints:
    """Where each stretch starts, and last the number of slots."""
    slots = len(arrays.levels)
    count = min(_STRETCHES, slots)
    return np.arange(count + 1) * slots // count


@kernel
def _sum_unsent(arrays: TraceArrays, sent: Ints, edges: Ints, lost: Floats) -> None:
    """Write the importance that each stretch loses to `lost`."""
    turn = 0  # the speaking time whose packet comes next
    for stretch in range(len(lost)):
        total = 0.0
        for slot in range(edges[stretch], edges[stretch + 1]):
            is_sent = slot == sent[min(turn, len(sent) - 1)]
            total += value_at(arrays, slot) * (not is_sent)
            turn += is_sent
        lost[stretch] = total


def packets_by_level(arrays: TraceArrays) -> Ints:
    """How many packets of each level the recording has, from the lowest."""
    parts = np.array_split(arrays.levels, 1 + len(arrays.levels) // 2**22)  # bincount widens each
    counts = [np.bincount(part, minlength=len(arrays.level_values)) for part in parts]
    return np.asarray(np.sum(counts, axis=0)[1:])


def _excesses(ages: Ints, length: int) -> Ints:
    """Σ (age − n)⁺, for each n below `length`."""
    capped = np.minimum(ages, length)
    at_least = np.cumsum(np.bincount(capped, minlength=length + 1)[:0:-1])
    return np.cumsum(at_least)[::-1] + int((ages - capped).sum())


def _receiver_ages(times: Ints, sent: Ints) -> tuple[float, float, Floats]:
    """The mean of the receiver's age over all slots and over the speaking times, and its tail.

    The run starts as if the packet just before its first slot had been delivered. No formula in
    the excess age holds here, since a gap may depend on the age that was sent before it.
    """
    gaps = np.diff(times, prepend=-1).astype(float)
    peaks = times - np.append(-1, sent[:-1])
    means = peaks - (gaps - 1) / 2  # in each gap, the age rises by 1 a slot up to its peak
    length = min(int(peaks.max()), LONGEST_TAIL + 1)
    over = _excesses(peaks, length) - _excesses(peaks - gaps.astype(np.int64), length)
    return float(np.average(means, weights=gaps)), float(peaks.mean()), over / gaps.sum()


def cost_of_run(arrays: TraceArrays, sent: Ints) -> RunCost:
    """A lost packet counts in the stretch where it arrived, and an age in that where it is sent."""
    edges = stretch_edges(arrays)
    lost = np.empty(len(edges) - 1)
    _sum_unsent(arrays, sent, edges, lost)
    ages_so_far = np.append(0, np.cumsum(arrays.times - sent))
    ages = np.diff(ages_so_far[np.searchsorted(arrays.times, edges)])
    delivered = np.bincount(arrays.levels[sent], minlength=len(arrays.level_values))[1:]
    return RunCost(
        lost / len(arrays.levels), ages / len(sent), *_receiver_ages(arrays.times, sent), delivered
    )
