"""The proof of optimality: Bellman residuals of every buffer, on the trie and off it."""

from agedist_baselines.values.trie.words import Prices, Words
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import kernel, unsigned


@kernel
def residual_on_trie(words: Words, prices: Prices, delta: Floats, excess: Floats) -> float:
    """The largest |e| where δ > 0, and the largest e on the other words of the trie."""
    worst = 0.0
    for length in range(2, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            reward = prices.worth[unsigned(words.first[node])] - prices.eta * (length - 1)
            error = reward + excess[unsigned(words.link[node])] - delta[node]
            worst = max(worst, abs(error) if delta[node] > 0 else error)
    return worst


@kernel
def best_extension(words: Words, eta: float, best: Floats) -> None:
    """Raise each node's (F − f)(r) to the maximum over words t of (F − f)(r·t) − η|t|."""
    changed = True
    while changed:
        changed = False
        for node in range(len(best) - 1, 0, -1):
            for level in range(words.follow.shape[1]):
                longer = best[unsigned(words.follow[node, level])] - eta
                if longer > best[node] + 1e-15:
                    best[node], changed = longer, True


@kernel
def residual_off_trie(words: Words, prices: Prices, best: Floats) -> float:
    """A bound on e for every word outside the trie, given `best_extension`.

    Such a word is a node, a packet that leaves the trie, and any continuation; F − f of its
    tail depends only on the automaton's state.
    """
    worst = 0.0
    for length in range(1, min(len(words.starts) - 1, prices.max_length)):
        children = words.starts[length + 1]
        for node in range(unsigned(words.starts[length]), unsigned(children)):
            reward = prices.worth[unsigned(words.first[node])] - prices.eta * length
            for level in range(len(prices.worth)):
                target = words.follow[node, level]
                worst = max(worst, (reward + best[unsigned(target)]) * (target < children))
    return worst
