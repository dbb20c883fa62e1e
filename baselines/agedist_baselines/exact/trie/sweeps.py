"""One sweep of Bellman's equation over a fixed set of words.

It has two halves. `look_ahead` finds G from δ, going from the longest words to the shortest.
`improve`, or `evaluate_age`, then finds the new δ from G, going the other way.
"""

import numpy as np

from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.words import Words, silence_of
from agedist_env.support.arrays import Bools, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned


@kernel
def _look_ahead_geometric(
    words: Words, scaled: ScaledProblem, delta: Floats, ahead: Floats
) -> None:
    """G(u) = E[p·δ(u·V) + (1 − p)·G(u·V)]. G of the longest words must already be 0."""
    speak_prob = scaled.success
    wait_prob = 1 - scaled.success
    for length in range(len(words.starts) - 2, 0, -1):
        for node in range(unsigned(words.starts[length - 1]), unsigned(words.starts[length])):
            ahead[node] = 0.0
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            parent = unsigned(words.parent[node])
            prob = scaled.transition[unsigned(words.last[parent]), unsigned(words.last[node])]
            ahead[parent] += prob * (speak_prob * delta[node] + wait_prob * ahead[node])
    ahead[0] = 0.0


@kernel
def _look_ahead_depth_first(
    words: Words, scaled: ScaledProblem, delta: Floats, ahead: Floats, means: Floats, stack: Ints
) -> None:
    """G(u) = Σ_z P(Z = z)·E δ(u·V^z), for any law of Z.

    Holding E δ(u·V^z) for every word and every z would take too much memory. So the trie is walked
    depth first, and `means[length, z]` holds it only for the words on the current path.
    """
    levels = len(scaled.rewards)
    longest_gap = means.shape[1] - 1
    path = stack[0]  # by length: the node on the current path
    next_level = stack[1]  # the first of its children that has not been visited
    height = stack[2]  # the largest z for which its `means` may be nonzero
    length = 0
    ahead[0] = 0.0
    while length or next_level[0] < levels:
        node = path[length]
        if next_level[length] < levels:
            successor = words.follow[node, next_level[length]]
            next_level[length] += 1
            if successor >= words.starts[length + 1]:  # it is a child, and not a shorter word
                length += 1
                path[length] = successor
                next_level[length] = 0
                height[length] = 0
            continue

        # All children are done. Finish this word, and hand its means up to its parent.
        prob = scaled.transition[words.last[path[length - 1]], words.last[node]]
        means[length, 0] = delta[node]
        total = 0.0
        for gap in range(height[length] + 1):
            mean = means[length, gap]
            means[length, gap] = 0.0
            total += scaled.gap_pmf[gap] * mean
            if gap < longest_gap:
                means[length - 1, gap + 1] += prob * mean
        ahead[node] = total
        height[length - 1] = max(height[length - 1], min(height[length] + 1, longest_gap))
        length -= 1


def _look_ahead_unsaturated(
    words: Words, scaled: ScaledProblem, delta: Floats, ahead: Floats
) -> None:
    """`look_ahead`, taking each word to stand for itself alone."""
    if scaled.success:
        ahead[words.starts[-2] :] = 0.0
        _look_ahead_geometric(words, scaled, delta, ahead)
        return
    depths = words.longest + 1
    means = np.zeros((depths, min(len(scaled.gap_pmf), depths)))
    stack = np.zeros((3, depths), np.int64)
    _look_ahead_depth_first(words, scaled, delta, ahead, means, stack)


def look_ahead(
    words: Words, saturated: Ints, scaled: ScaledProblem, delta: Floats, ahead: Floats
) -> None:
    """Write G(u) = Σ_z P(Z = z)·E δ(u·V^z), times any discount, to `ahead`.

    A `saturated` word is also reached by every longer interspeaking time whose further slots are
    empty. So its δ is summed with `scaled.silent_pmf` in place of P(Z = z).
    """
    if not len(saturated):
        _look_ahead_unsaturated(words, scaled, delta, ahead)
    elif scaled.success:  # the two laws then differ by a constant factor, except at z = 0
        weighted = delta.copy()
        weighted[saturated] *= scaled.silent_pmf[1] / scaled.success
        _look_ahead_unsaturated(words, scaled, weighted, ahead)
        ahead[saturated] = scaled.silent_pmf[0] * delta[saturated]
    else:  # G is linear in δ, so each kind of word gets a pass with its own law
        saturated_delta, saturated_ahead = np.zeros((2, words.size))
        saturated_delta[saturated] = delta[saturated]
        _look_ahead_unsaturated(words, scaled, delta - saturated_delta, ahead)
        with_silence = scaled._replace(gap_pmf=scaled.silent_pmf[: len(scaled.gap_pmf)])
        _look_ahead_unsaturated(words, with_silence, saturated_delta, saturated_ahead)
        ahead += saturated_ahead
    if scaled.discount < 1:
        ahead *= scaled.discount


@kernel
def improve(words: Words, scaled: ScaledProblem, ahead: Floats, delta: Floats) -> None:
    """Write δ(x·r) = max(0, x/μ − η·age + (F − f)(r)) to `delta`. This overwrites `ahead`."""
    excess = ahead  # word by word, (F − f)(x·r) = (F − f)(r) + G(x·r) − δ(x·r) replaces G
    delta[0] = 0.0
    for length in range(1, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            tail_excess = excess[unsigned(words.link[node])]
            age_cost = scaled.eta * (length - 1 - silence_of(words, node))
            gain = max(0.0, scaled.rewards[unsigned(words.first[node])] - age_cost + tail_excess)
            excess[node] = tail_excess + ahead[node] - gain
            delta[node] = gain


@kernel
def evaluate_age(words: Words, is_sent: Bools, ahead: Floats, delta: Floats) -> None:
    """As `improve`, for a fixed policy whose only reward is the age of what it sends.

    δ(x·r) is age + (F − f)(r) where x `is_sent`, and 0 elsewhere.
    """
    excess = ahead
    delta[0] = 0.0
    for length in range(1, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            tail_excess = excess[unsigned(words.link[node])]
            age = length - 1 - silence_of(words, node)
            gain = (age + tail_excess) * is_sent[node]
            excess[node] = tail_excess + ahead[node] - gain
            delta[node] = gain
