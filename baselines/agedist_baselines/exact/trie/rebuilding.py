"""Policy improvement, which chooses the trie's words anew."""

import numpy as np

from agedist_baselines.exact.trie.prices import Prices
from agedist_baselines.exact.trie.words import Words, age_added, longest_silence, silence_of
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned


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
    starts, silence = (
        np.zeros(2 * prices.max_length + 3, np.int64),
        np.zeros(capacity * prices.holes, np.int32),
    )
    room = Words(follow, link, parent, first, last, starts, silence)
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
    size, length = _fill(
        room, arrays, old, old_future, bonus, prices, longest_silence(prices), threshold, floor
    )
    by_node = (array[:size] for array in (follow, link, parent, first, last))
    words = Words._make((*by_node, starts[: length + 1], silence[:size]))
    return words, delta[:size]


@kernel
def _fill(
    room: Words,
    scratch: tuple[Ints, Floats, Floats, Array],
    old: Words,
    old_future: Floats,
    bonus: Floats,
    prices: Prices,
    longest_silence: int,
    threshold: float,
    floor: float,
) -> tuple[int, int]:
    """Add the longer words; their number, or 0 if they do not fit, and the longest length + 1."""
    follow, link, parent, first, last, starts, silence = room
    old_tail, delta, value, prob = scratch
    (capacity, levels), holes = follow.shape, len(silence) > 0
    size, length, starts[1] = levels + 1, 1, 1
    while starts[length] < size:
        starts[length + 1] = size
        for node in range(unsigned(starts[length]), unsigned(starts[length + 1])):
            if size + levels > capacity:
                return 0, 0
            quiet = silence_of(room, node)
            for level in range(levels):
                age = length - 1 - quiet + age_added(room, node, level)
                suffix = unsigned(follow[unsigned(link[node]), level])
                tail = unsigned(old.follow[unsigned(old_tail[node]), level])
                reward = prices.worth[unsigned(first[node])] - prices.eta * age
                slack = reward + old_future[tail] - value[suffix]
                keep = slack + (bonus[tail] if len(bonus) else 0.0) > threshold
                keep &= age < prices.max_length
                if floor > 0:
                    prob[size] = prob[node] * prices.transition[last[node], level]
                    keep &= (prob[size] >= floor) | (age == 0)
                if holes:
                    keep &= (first[node] > 0) & (quiet < longest_silence)
                    silence[size] = (quiet + 1) * (level == 0)
                # The spare node is always written, and claimed only if kept: no branch to miss.
                spare, gain = unsigned(size), max(slack, 0.0)
                link[spare], parent[spare], old_tail[spare] = suffix, node, tail
                first[spare], last[spare] = first[node], level
                delta[spare], value[spare] = gain, value[suffix] + gain
                follow[node, level] = size if keep else np.int64(suffix)
                size += keep
            if quiet == longest_silence:
                follow[node, 0] = node
        length += 1
    return size, length
