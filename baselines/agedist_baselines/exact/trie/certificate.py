"""The proof of optimality: the Bellman residual of every buffer, on the trie and off it.

The residual of a word x·r is how far it is from Bellman's equation:

    residual = x/μ − η·age + (F − f)(r) − δ(x·r)

It should be 0 where δ > 0, and at most 0 elsewhere. The largest violation bounds the error of J*.
"""

from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.words import Words, age_added, silence_of
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import kernel, unsigned

_LEAST_RISE = 1e-15  # a smaller one is rounding, and would let the passes go on for ever


@kernel
def residual_on_trie(words: Words, scaled: ScaledProblem, delta: Floats, excess: Floats) -> float:
    """The largest violation among the words of the trie."""
    worst = 0.0
    for length in range(2, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            age = length - 1 - silence_of(words, node)
            reward = scaled.rewards[unsigned(words.first[node])] - scaled.eta * age
            residual = reward + excess[unsigned(words.link[node])] - delta[node]
            worst = max(worst, abs(residual) if delta[node] > 0 else residual)
    return worst


@kernel
def best_extension(words: Words, eta: float, best: Floats) -> None:
    """Turn each node's (F − f)(r), in `best`, into the most that any further arrivals t give:

    best(r) = max over t of (F − f)(r·t) − η·(the age that t adds)
    """
    changed = True
    while changed:
        changed = False
        for node in range(len(best) - 1, 0, -1):
            for level in range(words.follow.shape[1]):
                successor = unsigned(words.follow[node, level])
                extended = best[successor] - eta * age_added(words, node, level)
                if extended > best[node] + _LEAST_RISE:
                    best[node] = extended
                    changed = True


@kernel
def residual_off_trie(words: Words, scaled: ScaledProblem, best: Floats) -> float:
    """A bound on the residual of every word outside the trie, given `best_extension`.

    Such a word is a node, then a packet that leaves the trie, then any further arrivals. F − f of
    its tail depends only on the tail's longest suffix in the trie, so `best` covers them all.
    """
    worst = 0.0
    for length in range(1, len(words.starts) - 1):
        first_child = words.starts[length + 1]
        for node in range(words.starts[length], first_child):
            if len(words.silence) and words.first[node] == 0:  # an empty slot is never sent
                continue
            for level in range(len(scaled.rewards)):
                added = age_added(words, node, level)
                age = length - 1 - silence_of(words, node) + added
                reward = scaled.rewards[unsigned(words.first[node])] - scaled.eta * age
                successor = words.follow[unsigned(node), level]
                # A saturated word follows itself on an empty slot, and so stays in the trie.
                leaves_trie = (successor < first_child) & (successor != node or added > 0)
                residual = reward + best[unsigned(successor)]
                worst = max(worst, residual * (leaves_trie & (age < scaled.max_length)))
    return worst
