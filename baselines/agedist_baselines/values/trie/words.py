"""The set of words as an Aho–Corasick automaton, and how it is rebuilt."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned


class Words(NamedTuple):
    """A prefix-closed set of words in breadth-first order. Node 0 is the empty word."""

    follow: Ints  # [node, level]: the longest suffix of word·level in the set
    link: Ints  # the longest proper suffix in the set
    parent: Ints  # the word without its freshest packet
    first: Array  # level of the oldest packet, from 0
    last: Array  # level of the freshest packet
    starts: Ints  # words of length n are the nodes starts[n] to starts[n + 1] − 1

    @property
    def size(self) -> int:
        return len(self.link)

    @property
    def longest(self) -> int:
        return len(self.starts) - 2


class Prices(NamedTuple):
    """What the kernels need of a problem, with costs in units of v_max/μ."""

    worth: Floats  # v/μ by level
    eta: float
    level_probs: Floats
    transition: Floats
    success: float  # of a geometric gap; otherwise 0, and the gap is `gap_pmf`
    gap_pmf: Floats
    max_length: int


def prices_of(problem: Problem) -> Prices:
    gaps, size = problem.gap_law, useful_size(problem)
    unit = cost_unit(problem)
    return Prices(
        np.array(problem.values) / problem.mean_gap / unit,
        problem.eta / unit,
        problem.level_probs,
        problem.level_transition,
        gaps.success,
        gaps.pmf(min(size, gaps.longest)),
        size,
    )


def from_parents(parent: Ints, last: Array, levels: int) -> Words:
    """The automaton of a trie that is listed breadth first and holds every one-packet word."""
    size = len(parent)
    follow, link = np.zeros((size, levels), np.int32), np.zeros(size, np.int32)
    follow[parent[1:], last[1:]] = np.arange(1, size)
    starts = [0, 1]
    while starts[-1] < size:
        starts.append(max(starts[-1] + 1, int(np.searchsorted(parent, np.int32(starts[-1])))))
    words = Words(follow, link, parent, last.copy(), last, np.array(starts))
    _link(words)
    return words


@kernel
def _link(words: Words) -> None:
    """Given each word's children in `follow`, fill in the rest of it, `link` and `first`."""
    follow, link, parent, first, last, _ = words
    for node in range(1, len(link)):
        if parent[node]:
            first[node] = first[parent[node]]
            link[node] = follow[link[parent[node]], last[node]]
        for level in range(follow.shape[1]):
            if not follow[node, level]:
                follow[node, level] = follow[link[node], level]


def all_words(levels: int, longest: int) -> Words:
    """Every word of up to `longest` packets."""
    nodes = np.arange(sum(levels**n for n in range(longest + 1)))
    parent, last = np.divmod(np.maximum(nodes - 1, 0), levels)
    return from_parents(parent.astype(np.int32), last.astype(np.int8), levels)


def rebuild(
    old: Words,
    old_future: Floats,
    bonus: Floats,
    prices: Prices,
    threshold: float,
    floor: float,
    scratch: Floats,
) -> tuple[Words, Floats]:
    """Policy improvement: the words whose oldest packet is worth sending, and their δ.

    F is read from `old_future` on the old automaton and f from the new one. A word is kept if
    its δ, plus the `bonus` of its tail if any is given, is over `threshold`, and its probability
    is at least `floor`. δ is empty if `scratch`, at two entries a node, is too short.
    """
    capacity, levels = len(scratch) // 2, len(prices.worth)
    link, parent = np.empty((2, capacity), np.int32)
    first, last = np.empty((2, capacity), np.int8)
    follow = np.empty((capacity, levels), np.int32)
    room = Words(follow, link, parent, first, last, np.zeros(prices.max_length + 2, np.int64))
    old_tail, delta, value = (
        scratch[capacity:].view(np.int32),
        np.empty(capacity),
        scratch[:capacity],
    )
    prob = np.empty(capacity if floor > 0 else levels + 1, np.float32)

    # The empty word, and the words of one packet, which are always sent.
    ones = slice(1, levels + 1)
    for array in (link, parent, first, last, old_tail, delta, value):
        array[: levels + 1] = 0
    first[ones] = last[ones] = np.arange(levels)
    follow[0] = np.arange(levels) + 1
    delta[ones] = value[ones] = prices.worth
    prob[ones] = prices.level_probs

    arrays = old_tail, delta, value, prob
    size, length = _fill(room, arrays, old, old_future, bonus, prices, threshold, floor)
    starts = room.starts[: length + 1]
    words = Words(follow[:size], link[:size], parent[:size], first[:size], last[:size], starts)
    return words, delta[:size]


@kernel
def _fill(
    room: Words,
    scratch: tuple[Ints, Floats, Floats, Array],
    old: Words,
    old_future: Floats,
    bonus: Floats,
    prices: Prices,
    threshold: float,
    floor: float,
) -> tuple[int, int]:
    """Add the longer words; their number, or 0 if they do not fit, and the longest length + 1."""
    follow, link, parent, first, last, starts = room
    old_tail, delta, value, prob = scratch
    capacity, levels = follow.shape
    size, length, starts[1] = levels + 1, 1, 1
    while starts[length] < size:
        starts[length + 1] = size
        for node in range(unsigned(starts[length]), unsigned(starts[length + 1])):
            if size + levels > capacity:
                return 0, 0
            reward = prices.worth[unsigned(first[node])] - prices.eta * length
            for level in range(levels):
                suffix = unsigned(follow[unsigned(link[node]), level])
                tail = unsigned(old.follow[unsigned(old_tail[node]), level])
                slack = reward + old_future[tail] - value[suffix]
                keep = slack + (bonus[tail] if len(bonus) else 0.0) > threshold
                keep &= length < prices.max_length
                if floor > 0:
                    prob[size] = prob[node] * prices.transition[last[node], level]
                    keep &= prob[size] >= floor
                # The spare node is always written, and claimed only if kept: no branch to miss.
                spare, gain = unsigned(size), max(slack, 0.0)
                link[spare], parent[spare], old_tail[spare] = suffix, node, tail
                first[spare], last[spare] = first[node], level
                delta[spare], value[spare] = gain, value[suffix] + gain
                follow[node, level] = size if keep else np.int64(suffix)
                size += keep
        length += 1
    return size, length


@kernel
def sum_over_suffixes(words: Words, terms: Floats) -> None:
    """Replace each word's term by the sum over its suffixes."""
    for node in range(1, len(terms)):
        terms[node] += terms[unsigned(words.link[node])]


def mass_by_length(words: Words, prices: Prices, terms: Floats) -> Floats:
    """Σ terms(u)·P(u | its first packet), over the words of each [length, first level]."""
    mass = np.zeros((len(words.starts) - 1, len(prices.worth)))
    _add_mass(words, prices, terms, np.ones(len(terms)), mass)
    return mass


@kernel
def _add_mass(words: Words, prices: Prices, terms: Floats, prob: Floats, mass: Floats) -> None:
    for length in range(1, len(mass)):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            parent = unsigned(words.parent[node])
            if parent:
                prob[node] = prob[parent] * prices.transition[words.last[parent], words.last[node]]
            mass[length, words.first[node]] += prob[node] * terms[node]


def read_terms(words: Words, delta: Floats, ahead: Floats, buffers: Ints) -> tuple[Floats, Floats]:
    """δ and G of each buffer's suffixes, indexed by the age of their oldest packet."""
    deltas, aheads = np.zeros(buffers.shape), np.zeros(buffers.shape)
    _read_terms(words, delta, ahead, buffers, deltas, aheads)
    return deltas, aheads


@kernel
def _read_terms(
    words: Words, delta: Floats, ahead: Floats, buffers: Ints, deltas: Floats, aheads: Floats
) -> None:
    for row in range(len(buffers)):
        node, length = 0, min(buffers.shape[1], len(words.starts) - 2)
        for age in range(length - 1, -1, -1):
            if buffers[row, age]:
                node = words.follow[node, buffers[row, age] - 1]
        while node:
            while words.starts[length] > node:
                length -= 1
            deltas[row, length - 1], aheads[row, length - 1] = delta[node], ahead[node]
            node = words.link[node]
