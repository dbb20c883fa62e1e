"""The network as a value function: what a `Solution` holds, acts by, and stores."""

import numpy as np

from agedist_baselines.approximate.network.backup import total_residuals
from agedist_baselines.approximate.network.batch import Batch, empty_batch, fill
from agedist_baselines.approximate.network.lanes import LANES
from agedist_baselines.approximate.network.network import (
    UNITS,
    Network,
    blank_network,
    waiting_chances,
    with_weights,
)
from agedist_baselines.approximate.network.path_residuals import read_path_residuals
from agedist_baselines.approximate.network.scan import NO_ARRIVAL, scan
from agedist_baselines.values.suffix_values import Buffers, SuffixValues, Terms
from agedist_env import Problem
from agedist_env.arrivals import Laws, draw_level, laws_of, pass_unseen, uniform
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned


@kernel
def _read_terms(
    network: Network,
    unit: float,
    states: tuple[Buffers, Ints, Ints],
    batch: Batch,
    terms: Terms,
) -> None:
    buffers, since, order = states
    deltas, aheads = terms
    for first in range(0, len(order), LANES):
        group = order[first : first + LANES]
        rows = fill(network, buffers, since, group, batch)
        scanned = scan(network, batch, rows, NO_ARRIVAL, batch.since)
        # A batch has a row for each packet, and `terms` a column for each entry.
        for lane, buffer in enumerate(group):
            for entry in range(unsigned(buffers.lengths[buffer])):
                deltas[buffer, entry] = 0
                aheads[buffer, entry] = 0
            for packet in range(1, scanned):
                if batch.levels[packet, lane] == 0:  # this lane's buffer has ended
                    break
                age = unsigned(batch.ages[packet, lane])
                deltas[buffer, age] = unit * batch.deltas[packet, lane]
                aheads[buffer, age] = unit * batch.aheads[packet, lane]


def read_terms(network: Network, unit: float, buffers: Buffers, since: Ints, terms: Terms) -> None:
    """Write `terms` up to each buffer's length, times `unit`. `since` is each one's d."""
    batch = empty_batch(network, int(buffers.lengths.max(initial=0)))
    order = np.argsort(buffers.lengths, kind="stable")
    _read_terms(network, float(unit), (buffers, since, order), batch, terms)


@kernel
def _pass_some_slots(
    laws: Laws, waiting_cdf: Floats, kept: Buffers, counters: Array, since: Ints, later: Ints
) -> None:
    """Move each kept buffer on to a random slot of the wait for the next speaking time.

    Writes the buffers to `later`, their lengths to `kept.lengths`, and the clock's rows to `since`.
    """
    width = later.shape[1]
    for row, start in enumerate(kept.starts):
        counter, draw = uniform(counters[row])
        if laws.geometric_scale:
            slots = int(np.log(1 - draw) * laws.geometric_scale)
        else:
            slots = 0
            while slots < len(waiting_cdf) - 1 and draw >= waiting_cdf[slots]:
                slots += 1
        since[row] = min(slots, len(waiting_cdf) - 1)

        fresh = min(slots, width)
        counter, level, _ = pass_unseen(laws, counter, kept.entries[start], slots - fresh)
        for age in range(fresh - 1, -1, -1):
            counter, level = draw_level(laws.level_cdf, counter, level, 0)
            later[row, age] = level
        kept.lengths[row] = min(kept.lengths[row] + fresh, width)
        for age in range(fresh, kept.lengths[row]):
            later[row, age] = kept.entries[start + age - fresh]
        counters[row] = counter


class NetworkValues(SuffixValues):
    """δ and G from the network. G is only close to the mean of δ one interspeaking time later.

    What it misses is known exactly slot by slot, as the Bellman residuals that `read_residuals`
    and `sample_residuals` give. Bounds and scores subtract those, so they hold for any weights.
    """

    kind = "network"
    exact_expectation = False

    def __init__(self, problem: Problem, network: Network) -> None:
        self.network = network
        worths = np.array(problem.values) / problem.mean_gap
        self._lowest_worth = float(worths[0])
        super().__init__(problem, np.array([np.zeros_like(worths), worths]), network.age_limits)
        # A packet has residuals from its second slot on. Its G in the first is counted here.
        self._first_slot_values = self._values_on_arrival()
        self.base_cost -= float(self._first_slot_values.sum(axis=0) @ problem.level_probs)
        self._laws = laws_of(problem)
        waiting = waiting_chances(problem.gap_law)
        self._waiting_cdf = waiting.cumsum() / waiting.sum()

    def _values_on_arrival(self) -> Floats:
        """[d, level]: G of a packet that arrives in slot d + 1 of a wait that goes on past it.

        Each row is weighted by the expected number of such slots in one interspeaking time.
        """
        network = self.network
        levels = len(network.premiums)
        rows = len(network.hazards)
        since = np.repeat(np.minimum(np.arange(rows) + 1, rows - 1), levels)
        starts = np.tile(np.arange(levels), rows)
        alone = Buffers(np.arange(levels) + 1, starts, np.ones_like(starts), np.zeros_like(starts))
        deltas, aheads = np.zeros((2, len(starts), 1))
        read_terms(network, self.problem.eta, alone, since, (deltas, aheads))
        still_waiting = waiting_chances(self.problem.gap_law) * (1 - network.hazards)
        return np.asarray(still_waiting[:, None] * aheads.reshape(rows, levels))

    def arrival_values(self) -> Floats:
        matrix = self.problem.level_transition
        ahead = np.zeros(len(matrix))
        if success := self.problem.gap_law.success:  # one row stands for all d
            waiting = np.eye(len(matrix)) - (1 - success) * matrix
            ahead = np.linalg.solve(waiting, success * matrix @ self._first_slot_values[0])
        else:
            for values in self._first_slot_values[::-1]:
                ahead = matrix @ (values + ahead)
        return super().arrival_values() + ahead

    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        just_spoke = np.zeros_like(buffers.starts)
        read_terms(self.network, self.problem.eta, buffers, just_spoke, terms)
        terms[0][:, 0] += self._lowest_worth

    def read_residuals(self, buffers: Buffers, gaps: Ints, kept: Ints, residuals: Floats) -> None:
        read_path_residuals(self.network, buffers, gaps, kept, residuals)
        residuals *= self.problem.eta

    def sample_residuals(self, observations: Ints, entries: Ints, counters: Array) -> Floats:
        """The residual at one random slot of the coming wait, times the mean number of slots."""
        count = len(observations)
        kept = self._buffers(observations, 1)._replace(lengths=np.array(entries, np.int64))
        later = np.empty((count, self.reach), np.int64)  # most of it is never touched
        later[:, 0] = 1  # an empty buffer's freshest level is read too
        since = np.empty(count, np.int64)
        _pass_some_slots(self._laws, self._waiting_cdf, kept, counters, since, later)
        moved = kept._replace(entries=later.reshape(-1), starts=self.reach * np.arange(count))
        residuals = total_residuals(self.network, moved, since)
        return residuals * self.problem.eta * self.problem.mean_gap

    @property
    def reach(self) -> int:
        return max(1, int(self.network.age_limits[-1]))

    def arrays(self) -> dict[str, Array]:
        return {
            "weights": self.network.weights,
            "units": np.array(UNITS),
            "least_surpluses": self.network.least_surpluses,
        }

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "NetworkValues":
        network = blank_network(problem)
        least_surpluses = np.array(arrays["least_surpluses"], float)
        if (arrays["weights"].shape, least_surpluses.shape) != (
            network.weights.shape,
            network.least_surpluses.shape,
        ):
            raise ValueError("its network has another shape than its problem")
        network = with_weights(network, arrays["weights"])
        return cls(problem, network._replace(least_surpluses=least_surpluses))
