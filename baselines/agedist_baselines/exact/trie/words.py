"""The trie of words, and reading buffers in it.

Each word links to its longest proper suffix in the trie, as in an Aho–Corasick automaton. Following
the links visits every suffix that has a δ, which gives the sums f and F.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.values.suffix_values import Buffers, Terms
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned


class Words(NamedTuple):
    """A set of words that holds every prefix of each. Nodes are numbered breadth first.

    Node 0 is the empty word, and nodes 1 to the number of levels are the words of one packet.

    With a sporadic source, level 0 is an empty slot. A word then starts with a real packet, and may
    end in a *silence* of empty slots. A word whose silence has K − 1 slots is *saturated*: it also
    stands for all longer silences, so on an empty slot it follows itself.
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
        """The length of the longest word."""
        return len(self.starts) - 2

    def saturated(self) -> Ints:
        """The nodes that a further empty slot leaves as they are."""
        silent = np.flatnonzero(self.silence)
        return np.asarray(silent[self.follow[silent, 0] == silent])


@inlined
def silence_of(words: Words, node: int) -> int:
    """The number of empty slots at the end of a word."""
    return words.silence[unsigned(node)] if len(words.silence) else 0


@inlined
def age_added(words: Words, node: int, level: int) -> int:
    """How much older one more slot makes a word's packets, counted from its newest real one."""
    return 0 if len(words.silence) and level == 0 else 1 + silence_of(words, node)


def from_parents(parent: Ints, last: Array, scaled: ScaledProblem) -> Words:
    """The automaton of a trie that is listed breadth first and holds every one-packet word."""
    size = len(parent)
    follow = np.zeros((size, scaled.levels), np.int32)
    follow[parent[1:], last[1:]] = np.arange(1, size)
    starts = [0, 1]
    while starts[-1] < size:
        first_child = int(np.searchsorted(parent, np.int32(starts[-1])))
        starts.append(max(starts[-1] + 1, first_child))
    words = Words(
        follow=follow,
        link=np.zeros(size, np.int32),
        parent=parent,
        first=last.copy(),
        last=last,
        starts=np.array(starts),
        silence=np.zeros(size if scaled.sporadic else 0, np.int32),
    )
    if words.longest > 1:
        _add_links(words, scaled.longest_silence)
    else:  # the same without a kernel, so that the first solve has one fewer to compile
        follow[1:] = follow[0]
    return words


@kernel
def _add_links(words: Words, longest_silence: int) -> None:
    """Given only each word's children in `follow`, complete it, `first`, `link` and `silence`."""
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


def all_words(scaled: ScaledProblem, longest: int) -> Words:
    """Every word of up to `longest` packets."""
    levels = scaled.levels
    nodes = np.arange(sum(levels**n for n in range(longest + 1)))
    parent, last = np.divmod(np.maximum(nodes - 1, 0), levels)
    return from_parents(parent.astype(np.int32), last.astype(np.int8), scaled)


@kernel
def sum_over_suffixes(words: Words, terms: Floats) -> None:
    """Replace each word's term by the sum over its suffixes."""
    for node in range(1, len(terms)):
        terms[node] += terms[unsigned(words.link[node])]


def mass_by_length(words: Words, scaled: ScaledProblem, terms: Floats) -> Floats:
    """Σ terms(u)·P(u | its first packet), over the words of each [length, first level].

    `mean_after_gap` turns this into the long-run mean reward whose δ the `terms` are.
    """
    mass = np.zeros((len(words.starts) - 1, scaled.levels))
    saturated = words.saturated()
    if len(saturated):  # each also stands for the longer silences
        lengths = words.starts.searchsorted(saturated, "right") - 1
        terms = terms.copy()
        terms[saturated] *= scaled.silent_slots[lengths]
    _add_mass(words, scaled, terms, np.ones(len(terms)), mass)
    return mass


@kernel
def _add_mass(
    words: Words, scaled: ScaledProblem, terms: Floats, prob: Floats, mass: Floats
) -> None:
    for length in range(1, len(mass)):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            parent = unsigned(words.parent[node])
            if parent:
                prob[node] = prob[parent] * scaled.transition[words.last[parent], words.last[node]]
            mass[length, words.first[node]] += prob[node] * terms[node]


@inlined
def _longest_suffix(words: Words, buffers: Buffers, row: int) -> int:
    """The node of the longest word that ends a buffer."""
    longest = len(words.starts) - 2
    start = buffers.starts[row]
    lowest_entry = int(len(words.silence) == 0)  # the observation's entry for level 0
    node = 0
    for age in range(min(buffers.lengths[row], longest) - 1, -1, -1):
        level = buffers.entries[unsigned(start + age)] - lowest_entry
        node = words.follow[unsigned(node), unsigned(level)]
    for _ in range(min(buffers.silences[row], longest)):
        node = words.follow[unsigned(node), 0]
    return node


@kernel
def read_terms(words: Words, delta: Floats, ahead: Floats, buffers: Buffers, terms: Terms) -> None:
    """Write δ and G of each buffer's suffixes that are words, as `SuffixValues.read_terms`."""
    deltas, aheads = terms
    sporadic = len(words.silence) > 0
    for row, entries in enumerate(buffers.lengths):
        for age in range(entries):
            deltas[row, age] = aheads[row, age] = 0.0
        node = _longest_suffix(words, buffers, row)
        length = min(entries + buffers.silences[row], len(words.starts) - 2)
        while node > sporadic:  # up to the empty word, or to node 1 if that is an empty slot
            while words.starts[length] > node:
                length -= 1
            age = length - 1 - silence_of(words, node)
            deltas[row, age] = delta[node]
            aheads[row, age] = ahead[node]
            node = words.link[node]


@kernel
def add_differences(
    words: Words, delta: Floats, ahead: Floats, buffers: Buffers, kept: Ints, sums: Floats
) -> None:
    """To each buffer's entry of `sums`, add f(buffer) − F(its `kept` freshest entries)."""
    for row in range(len(sums)):
        node = _longest_suffix(words, buffers, row)
        length = min(kept[row] + silence_of(words, node), len(words.starts) - 2)
        first_not_kept = words.starts[length + 1]  # from this node on, a word is too long
        while node:
            sums[row] += delta[unsigned(node)] - ahead[unsigned(node)] * (node < first_not_kept)
            node = words.link[unsigned(node)]
