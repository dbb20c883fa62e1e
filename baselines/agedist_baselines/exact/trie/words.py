"""The set of words as an Aho–Corasick automaton, and what is read from it."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.exact.trie.prices import Prices
from agedist_baselines.values.suffix_values import Buffers, Terms
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned


class Words(NamedTuple):
    """A prefix-closed set of words in breadth-first order. Node 0 is the empty word.

    With a sporadic source level 0 is an empty slot. A word then starts with a real packet, and may
    end in a silence. One of K − 1 slots stands for all longer ones, so it follows itself.
    """

    follow: Ints  # [node, level]: the longest suffix of word·level in the set
    link: Ints  # the longest proper suffix in the set
    parent: Ints  # the word without its freshest packet
    first: Array  # level of the oldest packet, from 0
    last: Array  # level of the freshest packet
    starts: Ints  # words of length n are the nodes starts[n] to starts[n + 1] − 1
    silence: Ints  # the empty slots at the word's end; no entries unless the source is sporadic

    @property
    def size(self) -> int:
        return len(self.link)

    @property
    def longest(self) -> int:
        return len(self.starts) - 2

    def lasting(self) -> Ints:
        """The words that a further empty slot leaves as they are."""
        quiet = np.flatnonzero(self.silence)
        return np.asarray(quiet[self.follow[quiet, 0] == quiet])


@inlined
def silence_of(words: Words, node: int) -> int:
    return words.silence[unsigned(node)] if len(words.silence) else 0


@inlined
def age_added(words: Words, node: int, level: int) -> int:
    """How much older one more slot makes a word's packets, counted from its newest real one."""
    return 0 if len(words.silence) and level == 0 else 1 + silence_of(words, node)


def from_parents(parent: Ints, last: Array, prices: Prices) -> Words:
    """The automaton of a trie that is listed breadth first and holds every one-packet word."""
    size = len(parent)
    follow, link = np.zeros((size, len(prices.worth)), np.int32), np.zeros(size, np.int32)
    follow[parent[1:], last[1:]] = np.arange(1, size)
    starts = [0, 1]
    while starts[-1] < size:
        starts.append(max(starts[-1] + 1, int(np.searchsorted(parent, np.int32(starts[-1])))))
    silence = np.zeros(size * prices.holes, np.int32)
    words = Words(follow, link, parent, last.copy(), last, np.array(starts), silence)
    if len(starts) > 3:
        _link(words, longest_silence(prices))
    else:  # nothing to compile for, which spares the first solve some time
        follow[1:] = follow[0]
    return words


def longest_silence(prices: Prices) -> int:
    """After this many empty slots, the next packet pushes all others out of the window."""
    return max(1, prices.max_length - 1)


@kernel
def _link(words: Words, longest_silence: int) -> None:
    """Given each word's children in `follow`, fill in all the rest."""
    follow, link, parent, first, last, _, silence = words
    for node in range(1, len(link)):
        if parent[node]:
            first[node] = first[parent[node]]
            link[node] = follow[link[parent[node]], last[node]]
            if len(silence) and last[node] == 0:
                silence[node] = silence[parent[node]] + 1
                if silence[node] == longest_silence:
                    follow[node, 0] = node
        for level in range(follow.shape[1]):
            if not follow[node, level]:
                follow[node, level] = follow[link[node], level]


def all_words(prices: Prices, longest: int) -> Words:
    """Every word of up to `longest` packets."""
    levels = len(prices.worth)
    nodes = np.arange(sum(levels**n for n in range(longest + 1)))
    parent, last = np.divmod(np.maximum(nodes - 1, 0), levels)
    return from_parents(parent.astype(np.int32), last.astype(np.int8), prices)


@kernel
def sum_over_suffixes(words: Words, terms: Floats) -> None:
    """Replace each word's term by the sum over its suffixes."""
    for node in range(1, len(terms)):
        terms[node] += terms[unsigned(words.link[node])]


def mass_by_length(words: Words, prices: Prices, terms: Floats) -> Floats:
    """Σ terms(u)·P(u | its first packet), over the words of each [length, first level]."""
    mass = np.zeros((len(words.starts) - 1, len(prices.worth)))
    if len(lasting := words.lasting()):  # each also stands for the longer silences
        terms = terms.copy()
        terms[lasting] *= prices.lasting_slots[words.starts.searchsorted(lasting, "right") - 1]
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


@inlined
def _longest_suffix(words: Words, buffers: Buffers, row: int) -> int:
    """The node of the longest word that ends a buffer."""
    longest, start = len(words.starts) - 2, buffers.starts[row]
    node, lowest_entry = 0, int(len(words.silence) == 0)
    for age in range(min(buffers.lengths[row], longest) - 1, -1, -1):
        level = buffers.entries[unsigned(start + age)] - lowest_entry
        node = words.follow[unsigned(node), unsigned(level)]
    for _ in range(min(buffers.silences[row], longest)):
        node = words.follow[unsigned(node), 0]
    return node


@kernel
def read_terms(words: Words, delta: Floats, ahead: Floats, buffers: Buffers, terms: Terms) -> None:
    """Write δ and G of each buffer's suffixes that are words, as `SuffixValues.read_terms`."""
    (deltas, aheads), holes = terms, len(words.silence) > 0
    for row, entries in enumerate(buffers.lengths):
        for age in range(entries):
            deltas[row, age] = aheads[row, age] = 0.0
        node = _longest_suffix(words, buffers, row)
        length = min(entries + buffers.silences[row], len(words.starts) - 2)
        while node > holes:  # node 1 is then a lone empty slot
            while words.starts[length] > node:
                length -= 1
            age = length - 1 - silence_of(words, node)
            deltas[row, age], aheads[row, age] = delta[node], ahead[node]
            node = words.link[node]


@kernel
def add_differences(
    words: Words, delta: Floats, ahead: Floats, buffers: Buffers, kept: Ints, sums: Floats
) -> None:
    """Add f of each buffer, less F of its `kept` freshest entries."""
    for row in range(len(sums)):
        node = _longest_suffix(words, buffers, row)
        length = min(kept[row] + silence_of(words, node), len(words.starts) - 2)
        too_long = words.starts[length + 1]
        while node:
            sums[row] += delta[unsigned(node)] - ahead[unsigned(node)] * (node < too_long)
            node = words.link[unsigned(node)]
