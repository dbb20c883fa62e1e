"""Opening solutions that earlier releases stored."""

from typing import Any

import numpy as np

from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.grid import Statistics
from agedist_baselines.exact.sporadic import window_rewards
from agedist_baselines.exact.trie.trie_values import TrieValues
from agedist_baselines.values.suffix_values import NO_LIMIT, SuffixValues
from agedist_baselines.values.value_function import ValueFunction
from agedist_env import Problem
from agedist_env.problem import resized, useful_size
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.variants import variant_of


def from_format_1(
    record: dict[str, Any], arrays: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a solution of format 1, as the present format would have them.

    That format bracketed a sporadic problem with the values of a packet problem.
    """
    borrowed = record["problem"]["variant"] == "sporadic" and record["kind"] != "sporadic"
    kind = "borrowed" if borrowed else record["kind"]
    return record | {"width_reached": None, "kind": kind}, _with_numbered_tables(arrays)


def _with_numbered_tables(arrays: dict[str, Array]) -> dict[str, Array]:
    """(count, age) values of format 1 had one table, on a count alone, with no limits or caps.

    The arrays of any other value function are returned as they are.
    """
    if "weights" not in arrays:
        return arrays
    statistics = Statistics.of_count(arrays["weights"])
    limits = np.full(len(arrays["weights"]), NO_LIMIT)
    table = arrays | statistics._asdict()
    table["limits"] = limits
    table["caps"] = np.full(len(arrays["lowest"]), NO_LIMIT)
    table["delta"] = arrays["delta"][:, :, None]  # the constant is its one feature
    numbered = {f"{name}0": array for name, array in table.items()}
    return numbered | {"group": statistics.group, "limits": limits}


class BorrowedValues(ValueFunction):
    """A packet value function, read on the slots that end now: a stored bracket of format 1.

    The observed silence stops counting at K − 1, so `packets` must read at most K − 1 slots.
    """

    kind = "borrowed"

    def __init__(self, problem: Problem, packets: SuffixValues) -> None:
        self.problem = problem
        self.packets = packets
        self.base_cost = packets.base_cost + problem.eta * variant_of(problem).least_age

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        windows = observations[:, :-1]
        silence = observations[:, -1:]
        reach = self.packets.reach
        entries = np.arange(reach) - silence
        slots = 1 + np.take_along_axis(windows, np.maximum(entries, 0), axis=1) * (entries >= 0)
        deltas, aheads = self.packets.terms(slots)
        futures = np.pad(aheads.cumsum(axis=1), ((0, 0), (1, 0)))
        kept = np.minimum(np.arange(windows.shape[1]) + silence, reach)
        action_values = window_rewards(self.problem, windows) + np.take_along_axis(
            futures, kept, axis=1
        )
        return deltas.sum(axis=1), action_values

    def arrays(self) -> dict[str, Array]:
        return self.packets.arrays()

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "BorrowedValues":
        kind = TrieValues if "parent" in arrays else TableSum
        packets = resized(problem, problem.full_buffer_size).replace(variant="packet")
        return cls(problem, kind.restore(resized(packets, useful_size(problem) - 1), **arrays))
