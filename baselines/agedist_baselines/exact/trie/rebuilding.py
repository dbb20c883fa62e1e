"""Policy improvement, which chooses the trie's words anew.

The new trie is built breadth first. Each word is extended by each level, and the longer word x·r
is kept if sending x is better, or nearly better, than the best choice within r:

    advantage = x/μ − η·age + F(r) − f(r)

F is read from the old trie, and f from the part of the new one that is already built.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.words import Words, age_added, silence_of
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned


class _NodeData(NamedTuple):
    """What is known of each new word x·r while the trie is built."""

    old_tail: Ints  # the node of the longest suffix of r in the old trie
    delta: Floats
    value: Floats  # f
    prob: Array  # the word's probability; held only if there is a floor


def rebuild(
    old: Words,
    old_future: Floats,
    bonus: Floats,
    scaled: ScaledProblem,
    threshold: float,
    floor: float,
    scratch: Floats,
) -> tuple[Words, Floats] | None:
    """Find the words whose oldest packet is worth sending.

    Args:
        old: The present trie.
        old_future: F, by node of `old`.
        bonus: By node of `old`, what is added to the advantage of a word with that tail. It keeps
            the prefixes of words that the certificate found missing. It may be empty.
        scaled: The problem.
        threshold: A word is kept if its advantage is above this.
        floor: A word is dropped if its probability is below this.
        scratch: Working memory, with two entries for each node that the new trie may have.

    Returns:
        The new trie and its δ, or None if `scratch` is too short for them.
    """
    capacity = len(scratch) // 2
    levels = scaled.levels
    link, parent = np.empty((2, capacity), np.int32)
    first, last = np.empty((2, capacity), np.int8)
    new = Words(
        follow=np.empty((capacity, levels), np.int32),
        link=link,
        parent=parent,
        first=first,
        last=last,
        starts=np.zeros(2 * scaled.max_length + 3, np.int64),
        silence=np.zeros(capacity if scaled.sporadic else 0, np.int32),
    )
    data = _NodeData(
        old_tail=scratch[capacity:].view(np.int32),
        delta=np.empty(capacity),
        value=scratch[:capacity],
        prob=np.empty(capacity if floor > 0 else levels + 1, np.float32),
    )

    # The empty word, and the words of one packet, which are always sent.
    for array in (link, parent, first, last, data.old_tail, data.delta, data.value):
        array[: levels + 1] = 0
    one_packet = slice(1, levels + 1)
    first[one_packet] = last[one_packet] = np.arange(levels)
    new.follow[0] = np.arange(levels) + 1
    data.delta[one_packet] = data.value[one_packet] = scaled.rewards
    data.prob[one_packet] = scaled.level_probs

    size, lengths = _add_longer_words(
        new, data, old, old_future, bonus, scaled, scaled.longest_silence, threshold, floor
    )
    if size == 0:
        return None
    words = Words(
        follow=new.follow[:size],
        link=link[:size],
        parent=parent[:size],
        first=first[:size],
        last=last[:size],
        starts=new.starts[: lengths + 1],
        silence=new.silence[:size],
    )
    return words, data.delta[:size]


@kernel
def _add_longer_words(
    new: Words,
    data: _NodeData,
    old: Words,
    old_future: Floats,
    bonus: Floats,
    scaled: ScaledProblem,
    longest_silence: int,
    threshold: float,
    floor: float,
) -> tuple[int, int]:
    """Returns the number of nodes, or 0 if they do not fit, and the longest length + 1."""
    follow, link, parent, first, last, starts, silence = new
    old_tail, delta, value, prob = data
    capacity, levels = follow.shape
    sporadic = len(silence) > 0
    size = levels + 1
    length = 1
    starts[1] = 1
    while starts[length] < size:
        starts[length + 1] = size
        for node in range(unsigned(starts[length]), unsigned(starts[length + 1])):
            if size + levels > capacity:
                return 0, 0
            empty_slots = silence_of(new, node)
            for level in range(levels):
                age = length - 1 - empty_slots + age_added(new, node, level)
                suffix = unsigned(follow[unsigned(link[node]), level])
                tail = unsigned(old.follow[unsigned(old_tail[node]), level])
                reward = scaled.rewards[unsigned(first[node])] - scaled.eta * age
                advantage = reward + old_future[tail] - value[suffix]

                keep = advantage + (bonus[tail] if len(bonus) else 0.0) > threshold
                keep &= age < scaled.max_length
                if floor > 0:
                    prob[size] = prob[node] * scaled.transition[last[node], level]
                    keep &= (prob[size] >= floor) | (age == 0)
                if sporadic:
                    keep &= (first[node] > 0) & (empty_slots < longest_silence)
                    silence[size] = (empty_slots + 1) * (level == 0)

                # The next free node is always written, and taken only if the word is kept. A
                # branch here would often be mispredicted.
                child = unsigned(size)
                gain = max(advantage, 0.0)
                link[child] = suffix
                parent[child] = node
                old_tail[child] = tail
                first[child] = first[node]
                last[child] = level
                delta[child] = gain
                value[child] = value[suffix] + gain
                follow[node, level] = size if keep else np.int64(suffix)
                size += keep
            if empty_slots == longest_silence:  # a saturated word
                follow[node, 0] = node
        length += 1
    return size, length
