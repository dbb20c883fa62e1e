"""The proof of optimality: Bellman residuals of every buffer, on the trie and off it."""

from agedist_baselines.exact.trie.prices import Prices
from agedist_baselines.exact.trie.words import Words, age_added, silence_of
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import kernel, unsigned

_ROUNDING = 1e-15  # a smaller rise would let the passes go on for ever


@kernel
def residual_on_trie(words: Words, prices: Prices, delta: Floats, excess: Floats) -> float:
    """The largest |e| where δ > 0, and the largest e on the other words of the trie."""
    worst = 0.0
    for length in range(2, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            age = length - 1 - silence_of(words, node)
            reward = prices.worth[unsigned(words.first[node])] - prices.eta * age
            error = reward + excess[unsigned(words.link[node])] - delta[node]
            worst = max(worst, abs(error) if delta[node] > 0 else error)
    return worst


@kernel
def best_extension(words: Words, eta: float, best: Floats) -> None:
    """Raise each node's (F − f)(r) to the largest (F − f)(r·t) − η·(the age that t adds)."""
    changed = True
    while changed:
        changed = False
        for node in range(len(best) - 1, 0, -1):
            for level in range(words.follow.shape[1]):
                longer = best[unsigned(words.follow[node, level])] - eta * age_added(
                    words, node, level
                )
                if longer > best[node] + _ROUNDING:
                    best[node], changed = longer, True


@kernel
def residual_off_trie(words: Words, prices: Prices, best: Floats) -> float:
    """A bound on e for every word outside the trie, given `best_extension`.

    Such a word is a node, a packet that leaves the trie, and any continuation; F − f of its
    tail depends only on the automaton's state.
    """
    worst = 0.0
    for length in range(1, len(words.starts) - 1):
        children = words.starts[length + 1]
        for node in range(words.starts[length], children):
            if len(words.silence) and words.first[node] == 0:  # an empty slot is never sent
                continue
            for level in range(len(prices.worth)):
                age = length - 1 - silence_of(words, node) + age_added(words, node, level)
                reward = prices.worth[unsigned(words.first[node])] - prices.eta * age
                target = words.follow[unsigned(node), level]
                leaves = (target < children) & (target != node or age_added(words, node, level) > 0)
                error = reward + best[unsigned(target)]
                worst = max(worst, error * (leaves & (age < prices.max_length)))
    return worst
