"""A value function stored on a trie."""

import numpy as np

from agedist_baselines.exact.trie.prices import prices_of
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
    """δ on `words`, and zero elsewhere."""

    kind = "trie"

    def __init__(self, problem: Problem, words: Words, delta: Floats) -> None:
        prices = prices_of(problem)
        self.words, self.delta, self.ahead = words, delta, np.empty(words.size)
        look_ahead(words, words.lasting(), prices, delta, self.ahead)
        super().__init__(problem, mass_by_length(words, prices, delta))

    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        read_terms(self.words, self.delta, self.ahead, buffers, terms)

    def regrets(self, observations: Ints, entries: Ints) -> Floats:
        """Without the tables, whose size is that of the observations."""
        buffers = self._buffers(observations, self.reach)
        sent = buffers.entries[buffers.starts + entries]
        regrets: Floats = self.problem.eta * entries - self.layout.worth[sent]
        add_differences(self.words, self.delta, self.ahead, buffers, entries, regrets)
        return regrets

    def act(self, observations: Ints) -> Ints:
        """Send the oldest packet of the longest suffix with a positive δ."""
        positive = self._terms(self._buffers(observations, self.reach))[0] > 0
        positive[:, 0] = True
        ages: Ints = positive.shape[1] - 1 - positive[:, ::-1].argmax(axis=1)
        return ages

    @property
    def reach(self) -> int:
        return min(self.words.longest, self.problem.buffer_size)

    def arrays(self) -> dict[str, Array]:
        return {"parent": self.words.parent, "last": self.words.last, "delta": self.delta}

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "TrieValues":
        parent, last, delta = arrays["parent"], arrays["last"], arrays["delta"]
        levels, prices = len(problem.values), prices_of(problem)
        if not (
            len(parent) == len(last) == len(delta) > levels
            and np.array_equal(last[1 : levels + 1], np.arange(levels))
            and not parent[: levels + 1].any()
            and 0 <= last.min() <= last.max() < levels
            and (np.diff(parent[1:].astype(np.int64) * levels + last[1:]) > 0).all()
            and (parent[1:] < np.arange(1, len(parent))).all()
        ):
            raise ValueError("its arrays are not a trie")
        return cls(problem, from_parents(parent, last, prices), delta)
