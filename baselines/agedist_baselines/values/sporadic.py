"""Value functions for a sporadic source: from its finite model, or from the packet problem."""

import numpy as np

from agedist_baselines.values.count_age.count_age_values import TableSum
from agedist_baselines.values.finite.models import SporadicModel
from agedist_baselines.values.finite.policy_iteration import expected_values
from agedist_baselines.values.suffix_values import SuffixValues
from agedist_baselines.values.trie.trie_values import TrieValues
from agedist_baselines.values.value_function import ValueFunction
from agedist_env import Problem
from agedist_env.problem import resized, useful_size
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.variants import variant_of


def _rewards(problem: Problem, windows: Ints) -> Floats:
    """v/μ − η·entry where there is a packet. Entry 0 of an empty window idles, for 0."""
    rewards = variant_of(problem).entry_values[windows] / problem.mean_gap
    rewards -= problem.eta * np.arange(windows.shape[1])
    rewards[:, 1:][windows[:, 1:] == 0] = -np.inf
    return rewards


class SporadicValues(ValueFunction):
    """f for each state of `SporadicModel`. Ages count from the newest real packet."""

    kind = "sporadic"

    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem, self.values = problem, values
        self._model = SporadicModel(resized(problem, useful_size(problem)))
        if values.shape != (self._model.count,):
            raise ValueError("its table has another size than its problem")
        expected = expected_values(self._model, values)
        self._future = expected - expected[0]
        gain = float(expected[0] - values[0])
        self.base_cost = problem.mean_value - gain + problem.eta * variant_of(problem).least_age

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        model, windows = self._model, observations[:, :-1]
        digits = np.cumsum(windows[:, : model.size] * model.powers[:-1], axis=1)
        states = model.index(np.pad(digits, ((0, 0), (1, 0))), observations[:, -1:])
        left = states[:, np.minimum(np.arange(windows.shape[1]), model.size)]
        values = self.values[states[:, -1]] - self.values[0]
        return values, _rewards(self.problem, windows) + self._future[left]

    def arrays(self) -> dict[str, Array]:
        return {"values": self.values}


class BorrowedValues(ValueFunction):
    """A packet value function, read on the slots that end now: a stored bracket of format 1.

    The observed silence stops counting at K − 1, so `packets` must read at most K − 1 slots.
    """

    kind = "borrowed"

    def __init__(self, problem: Problem, packets: SuffixValues) -> None:
        self.problem, self.packets = problem, packets
        self.base_cost = packets.base_cost + problem.eta * variant_of(problem).least_age

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        windows, silence = observations[:, :-1], observations[:, -1:]
        reach = self.packets.reach
        entries = np.arange(reach) - silence
        slots = 1 + np.take_along_axis(windows, np.maximum(entries, 0), axis=1) * (entries >= 0)
        deltas, aheads = self.packets.terms(slots)
        futures = np.pad(aheads.cumsum(axis=1), ((0, 0), (1, 0)))
        kept = np.minimum(np.arange(windows.shape[1]) + silence, reach)
        action_values = _rewards(self.problem, windows) + np.take_along_axis(futures, kept, axis=1)
        return deltas.sum(axis=1), action_values

    def arrays(self) -> dict[str, Array]:
        return self.packets.arrays()

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "BorrowedValues":
        kind = TrieValues if "parent" in arrays else TableSum
        packets = resized(problem, problem.full_buffer_size).replace(variant="packet")
        return cls(problem, kind.restore(resized(packets, useful_size(problem) - 1), **arrays))
