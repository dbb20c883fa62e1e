"""Seeded value functions that are nearly optimal, and very wrong on some rare buffers.

These are the hardest for `lower_bound`. A W that is poor everywhere gives a bound far below J*.
"""

import numpy as np

from agedist_baselines import solve
from agedist_env import Problem
from optimal_values import optimal_worth

ODDITIES = ("dip", "spike", "lasting dip", "zero if rare", "zero if unvisited", "noise")
STEPS = 4000


def _problem(rng):
    gaps = rng.choice(["geometric:0.2", "geometric:0.4", "uniform:1,3", "poisson:3"])
    share = rng.choice([0.02, 0.1, 0.3])
    source = {"probs": (1 - share, share)}
    if rng.random() < 0.3:
        source = {"transition": ((1 - share / 2, share / 2), (0.5, 0.5))}
    problem = Problem((1, 20), gaps=str(gaps), eta=100, **source)
    return problem.replace(eta=19 / problem.mean_gap / (rng.choice([6, 9, 16]) - 0.5))


def _rare_word(problem, rng):
    """Levels, freshest first, that the newest slots hold a few times in a sample at most."""
    expected = STEPS * problem.mean_gap * problem.level_probs[1]
    word, wanted = [1], rng.uniform(1, 6)
    while expected > wanted and len(word) < problem.buffer_size - 2:
        word.append(int(rng.random() < 0.85))
        expected *= problem.level_transition[word[-2], word[-1]]  # two levels are reversible
    return np.array(word) + 1


def _visited(problem, rng, slots):
    """The numbers of all that can be kept of the windows of one path."""
    size, level, path = problem.buffer_size, 0, []
    for draw in rng.random(slots):
        level = int(draw < problem.level_transition[level, 1])
        path.append(level + 1)
    windows = np.lib.stride_tricks.sliding_window_view(path[::-1], size)
    return np.append((windows * 3 ** np.arange(size)).cumsum(axis=1), 0)


def generated_worth(seed, oddity=None):
    """A problem, its J*, the kind of oddity, and a W with it."""
    rng = np.random.default_rng([seed, 2])
    oddity = oddity or ODDITIES[seed % len(ODDITIES)]
    problem = _problem(rng)
    best = solve(problem)
    size = problem.buffer_size

    # The optimal W as a table, by a buffer's important packets and its length.
    numbers = np.arange(1, 2 ** (size + 1))
    lengths = np.log2(numbers).astype(int)
    buffers = (1 + (numbers[:, None] >> np.arange(size) & 1)) * (np.arange(size) < lengths[:, None])
    table = np.append(0, optimal_worth(best)(buffers))

    word, depth = _rare_word(problem, rng), rng.choice([2, 4, 40, 400])
    starts_with = (buffers[:, : len(word)] == word).all(axis=1)
    stretches = np.lib.stride_tricks.sliding_window_view(buffers, len(word), axis=1)
    if oddity in ("dip", "spike"):
        table[1:] += starts_with * (depth if oddity == "spike" else -depth)
    elif oddity == "lasting dip":
        table[1:] -= depth * (stretches == word).all(axis=2).any(axis=1)
    elif oddity == "zero if rare":
        table[1:] *= ~starts_with
    elif oddity == "zero if unvisited":
        seen = _visited(problem, rng, int(rng.choice([3000, 30_000])))
        table[1:] *= np.isin(buffers @ 3 ** np.arange(size), seen)
    else:
        table += 0.01 * rng.standard_cauchy(len(table))

    def worth(kept):
        return table[(kept == 2) @ 2 ** np.arange(size) + 2 ** np.count_nonzero(kept, axis=1)]

    return problem, best.cost, oddity, worth
