"""The passes over a fixed set of words.

The forward passes overwrite G, word by word, with `excess`: F − f, the sum of G − δ over suffixes.
"""

import numpy as np

from agedist_baselines.exact.trie.prices import Prices
from agedist_baselines.exact.trie.words import Words, silence_of
from agedist_env.support.arrays import Bools, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned


@kernel
def _look_ahead_geometric(words: Words, prices: Prices, delta: Floats, ahead: Floats) -> None:
    stop, go_on = prices.success, 1 - prices.success
    for length in range(len(words.starts) - 2, 0, -1):
        for node in range(unsigned(words.starts[length - 1]), unsigned(words.starts[length])):
            ahead[node] = 0.0
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            parent = unsigned(words.parent[node])
            prob = prices.transition[unsigned(words.last[parent]), unsigned(words.last[node])]
            ahead[parent] += prob * (stop * delta[node] + go_on * ahead[node])
    ahead[0] = 0.0


@kernel
def _look_ahead_any(
    words: Words, prices: Prices, delta: Floats, ahead: Floats, means: Floats, stack: Ints
) -> None:
    """Depth first, with E δ(u·V^z) for each z held only for the words u on the current path."""
    levels, reach = len(prices.worth), means.shape[1] - 1
    path, tried, height = stack[0], stack[1], stack[2]
    length, ahead[0] = 0, 0.0
    while length or tried[0] < levels:
        node = path[length]
        if tried[length] < levels:
            child = words.follow[node, tried[length]]
            tried[length] += 1
            if child >= words.starts[length + 1]:
                length += 1
                path[length], tried[length], height[length] = child, 0, 0
            continue
        prob = prices.transition[words.last[path[length - 1]], words.last[node]]
        means[length, 0], total = delta[node], 0.0
        for gap in range(height[length] + 1):
            mean = means[length, gap]
            means[length, gap] = 0.0
            total += prices.gap_pmf[gap] * mean
            if gap < reach:
                means[length - 1, gap + 1] += prob * mean
        ahead[node] = total
        height[length - 1] = max(height[length - 1], min(height[length] + 1, reach))
        length -= 1


def _look_ahead(words: Words, prices: Prices, delta: Floats, ahead: Floats) -> None:
    if prices.success:
        ahead[words.starts[-2] :] = 0.0
        _look_ahead_geometric(words, prices, delta, ahead)
        return
    depths = words.longest + 1
    means = np.zeros((depths, min(len(prices.gap_pmf), depths)))
    _look_ahead_any(words, prices, delta, ahead, means, np.zeros((3, depths), np.int64))


def look_ahead(words: Words, lasting: Ints, prices: Prices, delta: Floats, ahead: Floats) -> None:
    """Write G(u) = Σ_z P(Z = z)·E δ(u·V^z) to `ahead`.

    The `lasting` words are also reached by gaps that go on past them in silence, so their δ is
    summed with `prices.lasting_pmf` for P(Z = z).
    """
    if not len(lasting):
        _look_ahead(words, prices, delta, ahead)
    elif prices.success:  # there the two laws differ by a factor, except at z = 0
        scaled = delta.copy()
        scaled[lasting] *= prices.lasting_pmf[1] / prices.success
        _look_ahead(words, prices, scaled, ahead)
        ahead[lasting] = prices.lasting_pmf[0] * delta[lasting]
    else:
        alone, their_share = np.zeros((2, words.size))
        alone[lasting] = delta[lasting]
        _look_ahead(words, prices, delta - alone, ahead)
        pmf = prices.lasting_pmf[: len(prices.gap_pmf)]
        _look_ahead(words, prices._replace(gap_pmf=pmf), alone, their_share)
        ahead += their_share


@kernel
def improve(words: Words, prices: Prices, ahead: Floats, delta: Floats) -> None:
    """δ(x·r) = max(0, x/μ − η|r| + F(r) − f(r)), shortest words first."""
    excess, delta[0] = ahead, 0.0
    for length in range(1, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            rest = excess[unsigned(words.link[node])]
            age_cost = prices.eta * (length - 1 - silence_of(words, node))
            gain = max(0.0, prices.worth[unsigned(words.first[node])] - age_cost + rest)
            delta[node], excess[node] = gain, rest + ahead[node] - gain


@kernel
def evaluate_age(words: Words, sent: Bools, ahead: Floats, delta: Floats) -> None:
    """The same pass for the fixed policy `sent`, with age as the only reward."""
    excess, delta[0] = ahead, 0.0
    for length in range(1, len(words.starts) - 1):
        for node in range(unsigned(words.starts[length]), unsigned(words.starts[length + 1])):
            rest = excess[unsigned(words.link[node])]
            gain = (length - 1 - silence_of(words, node) + rest) * sent[node]
            delta[node], excess[node] = gain, rest + ahead[node] - gain
