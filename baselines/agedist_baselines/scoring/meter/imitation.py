"""A stand-in for the agent, on which the meter can try the warm-up rule.

That rule runs a policy from empty and from long buffers (see `sampling.warmup`), but the meter
only watches an agent and cannot call it. So it counts how often the agent sends a packet of each
level and age, given that it sends no older one. The stand-in sends packets with those chances, and
so builds up and drains its backlog about as fast as the agent does.

A run that is too short to mix gives itself away: its backlog is still growing, and the stand-in
needs longer than the whole run to cross the ages seen so far.
"""

import numpy as np

from agedist_baselines.sampling.chains import Trusted
from agedist_baselines.sampling.warmup import Pairs, long_buffers
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem
from agedist_env.arrivals import new_counters, uniform
from agedist_env.problem import resized
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned
from agedist_env.variants import variant_of

_BINS_PER_DOUBLING = 16  # old ages share their counts, so that few steps can fill them all
_CONSIDERED, _SENT = range(2)


@kernel
def _count(
    counts: Ints, age_bins: Ints, observations: Ints, entries: Floats, positions: Ints, rows: Bools
) -> None:
    """The packet sent and all older ones were considered, and there are `positions` of those."""
    for row in range(len(observations)):
        if not rows[row]:
            continue
        sent = int(entries[row])
        for age in range(sent, sent + positions[row]):
            level = unsigned(observations[row, unsigned(age)])
            counts[_CONSIDERED, level, unsigned(age_bins[unsigned(age)])] += 1
        counts[_SENT, observations[row, sent], age_bins[sent]] += 1


@kernel
def _choose(chances: Floats, observations: Ints, stream: Array, actions: Ints) -> None:
    """From the oldest packet on, send each with `chances[level, age]`."""
    counter = stream[0]
    for row in range(len(observations)):
        actions[row] = 0
        for age in range(chances.shape[1] - 1, 0, -1):
            level = observations[row, age]
            if not level:
                continue
            counter, draw = uniform(counter)
            if draw < chances[level, age]:
                actions[row] = age
                break
    stream[0] = counter


class Imitation:
    """Counts an agent's choices on `problem`, and runs a stand-in that makes the same ones."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        ages = np.arange(problem.buffer_size)
        self._age_bins = (_BINS_PER_DOUBLING * np.log2(1 + ages)).astype(np.int64)
        self._age_bins[-1] += 1  # only a full buffer has this age, so it gets a bin of its own
        levels = variant_of(problem).highest_entry + 1
        self._counts = np.zeros((2, levels, self._age_bins[-1] + 1), np.int64)

    def add(self, observations: Ints, entries: Floats, positions: Ints, rows: Bools) -> None:
        """Count the entry sent in each of these `rows`. `positions` is `info["s"]`."""
        _count(self._counts, self._age_bins, observations, entries, positions, rows)

    def unseen_full_buffer_chance(self) -> float:
        """The chance that the buffer fills up at a step; 0 if the agent was seen on a full one."""
        if self._counts[_CONSIDERED, :, -1].any():
            return 0.0
        size = self._problem.buffer_size
        fills_by_kept = self._problem.gap_law.at_least(size)[:0:-1]
        fills_by_bin = np.zeros(self._counts.shape[2])
        np.maximum.at(fills_by_bin, self._age_bins, fills_by_kept)
        sent_by_bin = self._counts[_SENT].sum(axis=0)
        return float(sent_by_bin @ fills_by_bin / max(sent_by_bin.sum(), 1))

    def time_to_forget(self, limit: int, pairs: int) -> int | None:
        """The stand-in's warm-up in speaking times, or None if `limit` is not enough."""
        by_bin = self._counts[_SENT] / np.maximum(self._counts[_CONSIDERED], 1)
        chances = by_bin[:, self._age_bins]

        # Packets older than any that it sends make no difference, and would only cost time.
        oldest = int(np.flatnonzero(chances.any(axis=0)).max(initial=0))
        size = min(oldest + variant_of(self._problem).packet_entries, self._problem.buffer_size)
        chances = np.ascontiguousarray(chances[:, :size])

        generator = generator_for(0, Purpose.CHOICE)
        stream = new_counters(generator, 1)

        def stand_in(observations: Ints) -> Ints:
            actions = np.empty(len(observations), np.int64)
            _choose(chances, observations, stream, actions)
            return actions

        shortened = resized(self._problem, size)
        starts = long_buffers(shortened, generator, pairs)
        return Pairs(Trusted(stand_in), shortened, starts).time_to_meet(limit)
