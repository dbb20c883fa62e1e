"""Value functions that are a sum over a buffer's suffixes: the trie, the tables and the network.

A *suffix* of a buffer is one of its packets with all the newer ones. δ(u) is what the oldest packet
of the suffix u adds to the buffer's value, and G(u), called `ahead`, is the mean of δ for u one
interspeaking time later. So one pass over a buffer, from its freshest packet, gives

    f(b)    = Σ δ(u) over the suffixes of b
    Q(b, a) = v_sent/μ − η·a + Σ G(u) over the suffixes of the a entries that are kept
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agedist_baselines.support import nominal_costs
from agedist_baselines.values.value_function import ValueFunction, greedy
from agedist_env import Problem
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel
from agedist_env.variants import variant_of

NO_LIMIT = 2**62  # stands for infinity among ages and counts

Terms = tuple[Floats, Floats]
"""δ and G of each buffer's suffixes, by [buffer, entry of the suffix's oldest packet]."""


class EntryInfo(NamedTuple):
    """What kernels need to know about the entries of an observation. Entry 0 is no packet."""

    rewards: Floats  # by entry: v/μ
    useful_below: Ints  # by entry: the age from which no optimal policy sends it
    eta: float
    sporadic: bool  # whether the lowest level is itself entry 0, an empty slot between packets

    @classmethod
    def of(cls, problem: Problem) -> "EntryInfo":
        variant = variant_of(problem)
        return cls(
            rewards=variant.entry_values / problem.mean_gap,
            useful_below=np.minimum(variant.entry_age_limits, NO_LIMIT).astype(np.int64),
            eta=problem.eta,
            sporadic=len(variant.entry_values) == len(problem.values),
        )

    def by_entry(self, by_level: Array) -> Array:
        """An array that is indexed by level, as one that is indexed by entry."""
        if self.sporadic:
            return by_level
        return np.append(np.zeros_like(by_level[:1]), by_level)


class Buffers(NamedTuple):
    """A batch of buffers, which may overlap. Row n, freshest first, is `entries[starts[n]:]`."""

    entries: Ints
    starts: Ints
    lengths: Ints  # the entries up to and including the oldest packet
    silences: Ints  # the empty slots since the newest packet; 0 unless the source is sporadic


@kernel
def _find_lengths(buffers: Buffers, width: int, sporadic: bool) -> None:
    """Fill in each buffer's length, which is at most `width`.

    Bisection finds it, unless empty slots may lie between packets: then the search is from the end.
    """
    for row, start in enumerate(buffers.starts):
        low = 0
        high = width
        while low < high:
            probe = high - 1 if sporadic else (low + high) // 2
            if buffers.entries[start + probe]:
                low = probe + 1
            else:
                high = probe
        buffers.lengths[row] = low


@kernel
def _sum_terms(
    entry_info: EntryInfo,
    sent_below: Ints,
    buffers: Buffers,
    terms: Terms,
    values: Floats,
    action_values: Floats,
) -> None:
    """Add f to `values`, and write Q to `action_values` for each action that may be taken."""
    deltas, aheads = terms
    for row, start in enumerate(buffers.starts):
        future = action_values[row, 0] = 0.0  # what idling with an empty window gives
        for age in range(buffers.lengths[row]):
            entry = buffers.entries[start + age]
            if entry and age < max(sent_below[entry], 1):
                action_values[row, age] = entry_info.rewards[entry] - entry_info.eta * age + future
            values[row] += deltas[row, age]
            future += aheads[row, age]


def mean_power(matrix: Floats, gaps: GapLaw, after: int) -> Floats:
    """Σ P(Z = z)·matrix^(z − after) over z > `after`."""
    if gaps.success:
        waiting = np.eye(len(matrix)) - (1 - gaps.success) * matrix
        return np.linalg.solve(waiting, gaps.pmf(after + 1)[-1] * matrix).astype(float)
    total = np.zeros_like(matrix)
    power = np.eye(len(matrix))
    previous_gap = after
    for gap, prob in zip(gaps.support.tolist(), gaps.probs.tolist(), strict=True):
        if gap > after:
            power = power @ np.linalg.matrix_power(matrix, gap - previous_gap)
            total += prob * power
            previous_gap = gap
    return total


class SuffixValues(ValueFunction):
    """A value function that is given by δ and G. A subclass supplies them in `read_terms`.

    Args:
        problem: The problem that it is for.
        mass: `mass[n, i]` is Σ δ(u)·P(u | level i first) over the suffixes of length n. It gives g.
        limits: The greedy policy sends level i only as the freshest, or below the age `limits[i]`.
    """

    def __init__(self, problem: Problem, mass: Floats, limits: Ints | None = None) -> None:
        self.problem = problem
        self.entry_info = EntryInfo.of(problem)
        self._mass = mass
        unlimited = np.full(len(problem.values), NO_LIMIT)
        self.sent_below = self.entry_info.by_entry(unlimited if limits is None else limits)
        least_age = variant_of(problem).least_age
        self.base_cost = (
            problem.mean_value - mean_after_gap(problem, mass) + problem.eta * least_age
        )

    @abstractmethod
    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        """Write `terms` up to each buffer's length.

        It may stop at an entry from which on all terms are zero, whatever arrives later. It then
        shortens that length to end with that entry.
        """

    def read_residuals(self, buffers: Buffers, gaps: Ints, kept: Ints, residuals: Floats) -> None:
        """Fill zeroed `residuals` as `Penalty.read_residuals` says, unless G is exact.

        `buffers` are those of speaking times in a row, on a path that has every slot. `gaps` are
        the interspeaking times before them, and `kept` the most entries held at the start of each.
        """

    def reading_seconds(self, entries: Ints) -> float:
        """The nominal time to read and to bound one buffer, on average over these lengths."""
        return nominal_costs.PATH_BUFFER + nominal_costs.PATH_BUFFER_ENTRY * float(entries.mean())

    def _buffers(self, observations: Ints, width: int = NO_LIMIT) -> Buffers:
        """The observations as `Buffers`, each cut to at most `width` entries."""
        count, columns = observations.shape
        sporadic = self.entry_info.sporadic
        entries = np.require(observations, np.int64, ["C", "W"]).reshape(-1)
        last_column = entries[columns - 1 :: columns]  # a sporadic source's silence
        buffers = Buffers(
            entries=entries,
            starts=columns * np.arange(count),
            lengths=np.empty(count, np.int64),
            silences=last_column * sporadic,
        )
        window = columns - 1 if sporadic else columns
        _find_lengths(buffers, min(window, width), sporadic)
        return buffers

    def _terms(self, buffers: Buffers, width: int = 1) -> Terms:
        """δ and G of the buffers, in at least `width` columns. This may shorten the buffers."""
        shape = len(buffers.starts), buffers.lengths.max(initial=width)
        terms = np.zeros(shape), np.zeros(shape)
        self.read_terms(buffers, terms)
        return terms

    def _tables(self, buffers: Buffers, terms: Terms, sent_below: Ints) -> tuple[Floats, Floats]:
        values = np.zeros(len(buffers.starts))
        action_values = np.full(terms[0].shape, -np.inf)
        _sum_terms(self.entry_info, sent_below, buffers, terms, values, action_values)
        return values, action_values

    def terms(self, observations: Ints) -> Terms:
        """δ and G, with a column for each of the observations' entries."""
        return self._terms(self._buffers(observations), observations.shape[1])

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        whole = self._buffers(observations)
        terms = self._terms(whole._replace(lengths=whole.lengths.copy()))
        return self._tables(whole, terms, np.full_like(self.sent_below, NO_LIMIT))

    def act(self, observations: Ints) -> Ints:
        buffers = self._buffers(observations, self.reach)
        _, action_values = self._tables(buffers, self._terms(buffers), self.sent_below)
        return greedy(action_values, self.problem)

    def offsets(self, observations: Ints) -> Floats:
        """With Markov importance, the value of what the freshest level says of the future."""
        if self.problem.transition is None:
            return super().offsets(observations)
        matrix = self.problem.level_transition
        law = self.problem.level_probs
        gains = self.arrival_values()
        # Poisson's equation for the chain of the levels that speaking times see.
        poisson = np.eye(len(matrix)) - mean_power(matrix, self.problem.gap_law, 0) + law
        forecast: Floats = np.linalg.solve(poisson, gains - law @ gains).astype(float)
        return forecast[observations[:, 0] - 1]

    def arrival_values(self) -> Floats:
        """What the arrivals of one interspeaking time add to f, by the level just before them."""
        matrix = self.problem.level_transition
        gaps = self.problem.gap_law
        longest = len(self._mass) - 1
        mean = np.zeros(len(matrix))
        after_slots = np.zeros(len(matrix))
        for prob, mass in zip(gaps.pmf(longest), self._mass, strict=True):
            after_slots = matrix @ (after_slots + mass)
            mean += prob * after_slots
        return mean + mean_power(matrix, gaps, longest) @ after_slots


def mean_after_gap(problem: Problem, mass: Floats) -> float:
    """g = E f(V^Z) = Σ δ(u)·P(u)·P(Z ≥ |u|)."""
    return float(problem.gap_law.at_least(len(mass) - 1) @ mass @ problem.level_probs)
