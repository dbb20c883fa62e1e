"""Value functions that are a sum over a buffer's suffixes, as the trie's and the tables are."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agedist_baselines.values.value_function import ValueFunction, greedy
from agedist_env import Problem
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel
from agedist_env.variants import variant_of

NO_LIMIT = 2**62
_SECONDS_PER_BUFFER, _SECONDS_PER_ENTRY = 1e-7, 6e-9

Terms = tuple[Floats, Floats]
"""δ and G of each buffer's suffixes, by [buffer, entry of the suffix's oldest packet]."""


class Layout(NamedTuple):
    """What kernels need to know of an observation's entries. Entry 0 is no packet."""

    worth: Floats  # v/μ by entry
    useful_below: Ints  # by entry: the age from which no optimal policy sends it
    eta: float
    holes: bool  # whether the lowest level is an empty slot, which may lie between packets

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        variant = variant_of(problem)
        worth = variant.entry_values / problem.mean_gap
        limits = np.minimum(variant.entry_age_limits, NO_LIMIT).astype(np.int64)
        return cls(worth, limits, problem.eta, len(worth) == len(problem.values))

    def by_entry(self, by_level: Array) -> Array:
        return by_level if self.holes else np.append(0 * by_level[:1], by_level)


class Buffers(NamedTuple):
    """A batch of buffers, which may overlap. Row n, freshest first, is `entries[starts[n]:]`."""

    entries: Ints
    starts: Ints
    lengths: Ints
    silences: Ints  # the age of each row's entry 0


@kernel
def _find_lengths(buffers: Buffers, width: int, holes: bool) -> None:
    """One more than the entry of each buffer's oldest packet."""
    for row, start in enumerate(buffers.starts):
        low, high = 0, width
        while low < high:
            middle = high - 1 if holes else (low + high) // 2
            low, high = (middle + 1, high) if buffers.entries[start + middle] else (low, middle)
        buffers.lengths[row] = low


@kernel
def _sum_terms(
    layout: Layout,
    sent_below: Ints,
    buffers: Buffers,
    terms: Terms,
    values: Floats,
    action_values: Floats,
) -> None:
    deltas, aheads = terms
    for row, start in enumerate(buffers.starts):
        future = action_values[row, 0] = 0.0  # what idling with an empty window gives
        for age in range(buffers.lengths[row]):
            entry = buffers.entries[start + age]
            if entry and age < max(sent_below[entry], 1):
                action_values[row, age] = layout.worth[entry] - layout.eta * age + future
            values[row] += deltas[row, age]
            future += aheads[row, age]


def _mean_power(matrix: Floats, gaps: GapLaw, after: int) -> Floats:
    """Σ P(Z = z)·matrix^(z − after) over z > `after`."""
    if gaps.success:
        waiting = np.eye(len(matrix)) - (1 - gaps.success) * matrix
        return np.linalg.solve(waiting, gaps.pmf(after + 1)[-1] * matrix).astype(float)
    total, power, reached = np.zeros_like(matrix), np.eye(len(matrix)), after
    for gap, prob in zip(gaps.support.tolist(), gaps.probs.tolist(), strict=True):
        if gap > after:
            power, reached = power @ np.linalg.matrix_power(matrix, gap - reached), gap
            total += prob * power
    return total


class SuffixValues(ValueFunction):
    """f(b) = Σ δ(u) and E f(r·V^Z) − g = Σ G(u), over the suffixes u that start with a packet."""

    def __init__(self, problem: Problem, mass: Floats, limits: Ints | None = None) -> None:
        """`mass[n, i]` is Σ δ(u)·P(u | level i first) over the words of length n.

        The greedy policy sends level i only at entry 0 or below `limits[i]`.
        """
        self.problem, self.layout, self._mass = problem, Layout.of(problem), mass
        unlimited = np.full(len(problem.values), NO_LIMIT)
        self.sent_below = self.layout.by_entry(unlimited if limits is None else limits)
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
        return _SECONDS_PER_BUFFER + _SECONDS_PER_ENTRY * float(entries.mean())

    def _buffers(self, observations: Ints, width: int = NO_LIMIT) -> Buffers:
        """At most `width` entries of each observation."""
        (count, size), holes = observations.shape, self.layout.holes
        entries = np.require(observations, np.int64, ["C", "W"]).reshape(-1)
        starts, lengths = size * np.arange(count), np.empty(count, np.int64)
        buffers = Buffers(entries, starts, lengths, entries[size - 1 :: size] * holes)
        _find_lengths(buffers, min(size - holes, width), holes)
        return buffers

    def _terms(self, buffers: Buffers, width: int = 1) -> Terms:
        """At least `width` columns of them. This may shorten the buffers."""
        shape = len(buffers.starts), buffers.lengths.max(initial=width)
        terms = np.zeros(shape), np.zeros(shape)
        self.read_terms(buffers, terms)
        return terms

    def _tables(self, buffers: Buffers, terms: Terms, sent_below: Ints) -> tuple[Floats, Floats]:
        tables = np.zeros(len(buffers.starts)), np.full(terms[0].shape, -np.inf)
        _sum_terms(self.layout, sent_below, buffers, terms, *tables)
        return tables

    def terms(self, observations: Ints) -> Terms:
        """With a column for each of the observations' entries."""
        return self._terms(self._buffers(observations), observations.shape[1])

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        whole = self._buffers(observations)
        terms = self._terms(whole._replace(lengths=whole.lengths.copy()))
        return self._tables(whole, terms, np.full_like(self.sent_below, NO_LIMIT))

    def act(self, observations: Ints) -> Ints:
        buffers = self._buffers(observations, self.reach)
        return greedy(self._tables(buffers, self._terms(buffers), self.sent_below)[1], self.problem)

    def offsets(self, observations: Ints) -> Floats:
        """With Markov importance, the worth of the forecast that the freshest packet gives."""
        if self.problem.transition is None:
            return super().offsets(observations)
        matrix = self.problem.level_transition
        law = self.problem.level_probs
        gains = self.arrival_values()
        poisson = np.eye(len(matrix)) - _mean_power(matrix, self.problem.gap_law, 0) + law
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
        return mean + _mean_power(matrix, gaps, longest) @ after_slots


def mean_after_gap(problem: Problem, mass: Floats) -> float:
    """g = E f(V^Z) = Σ δ(u)·P(u)·P(Z ≥ |u|)."""
    return float(problem.gap_law.at_least(len(mass) - 1) @ mass @ problem.level_probs)
