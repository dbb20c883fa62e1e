"""A value function stored on a trie."""

import numpy as np

from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.sweeps import look_ahead
from agedist_baselines.exact.trie.words import (
    Words,
    add_differences,
    from_parents,
    mass_by_length,
    read_terms,
)
from agedist_baselines.values.suffix_values import Buffers, SuffixValues, Terms
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints


class TrieValues(SuffixValues):
    """A value function whose δ is `delta` on the nodes of `words`, and zero on every other word.

    Unlike an `Iteration`'s, this δ is in the problem's own units.
    """

    kind = "trie"

    def __init__(
        self, problem: Problem, words: Words, delta: Floats, discount: float = 1.0
    ) -> None:
        scaled = ScaledProblem.of(problem)._replace(discount=discount)
        self.words = words
        self.delta = delta
        self.ahead = np.empty(words.size)
        look_ahead(words, words.saturated(), scaled, delta, self.ahead)
        super().__init__(problem, mass_by_length(words, scaled, delta))

    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        read_terms(self.words, self.delta, self.ahead, buffers, terms)

    def regrets(self, observations: Ints, entries: Ints) -> Floats:
        """f − Q, read straight from the trie, which spares a table of Q for every action."""
        buffers = self._buffers(observations, self.reach)
        sent = buffers.entries[buffers.starts + entries]
        regrets: Floats = self.problem.eta * entries - self.entry_info.rewards[sent]
        add_differences(self.words, self.delta, self.ahead, buffers, entries, regrets)
        return regrets

    def act(self, observations: Ints) -> Ints:
        """Send the oldest packet of the longest suffix with a positive δ."""
        deltas, _ = self._terms(self._buffers(observations, self.reach))
        worth_sending = deltas > 0
        worth_sending[:, 0] = True
        oldest_age = worth_sending.shape[1] - 1
        ages: Ints = oldest_age - worth_sending[:, ::-1].argmax(axis=1)
        return ages

    @property
    def reach(self) -> int:
        return min(self.words.longest, self.problem.buffer_size)

    def arrays(self) -> dict[str, Array]:
        return {"parent": self.words.parent, "last": self.words.last, "delta": self.delta}

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "TrieValues":
        parent = arrays["parent"]
        last = arrays["last"]
        delta = arrays["delta"]
        if len(delta) != len(parent) or not _is_trie(parent, last, len(problem.values)):
            raise ValueError("its arrays are not a trie")
        return cls(problem, from_parents(parent, last, ScaledProblem.of(problem)), delta)


def _is_trie(parent: Array, last: Array, levels: int) -> bool:
    """Whether stored arrays are what `from_parents` takes. Kernels check no index themselves."""
    if not len(parent) == len(last) > levels:
        return False
    has_one_packet_words = (
        np.array_equal(last[1 : levels + 1], np.arange(levels)) and not parent[: levels + 1].any()
    )
    has_known_levels = 0 <= last.min() <= last.max() < levels
    is_breadth_first = (np.diff(parent[1:].astype(np.int64) * levels + last[1:]) > 0).all()
    parents_come_first = (parent[1:] < np.arange(1, len(parent))).all()
    return all((has_one_packet_words, has_known_levels, is_breadth_first, parents_come_first))
