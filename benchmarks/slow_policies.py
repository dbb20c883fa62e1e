"""For the coverage benchmarks: policies that are slow to forget their start, and their costs.

The *load* is the number of important packets that arrive for each speaking time. At the critical
load of 1 the backlog is a random walk, and takes about the square of its range to mix.
"""

import warnings

import numpy as np

from agedist_baselines import S1, solve
from agedist_baselines.solving.extremes import with_size

STICKY = {"transition": ((0.99, 0.01), (0.04, 0.96))}  # at critical load too


def at_load(load):
    """Values 1 and 20, and a speaking time in every second slot."""
    return {"probs": (1 - load / 2, load / 2), "gaps": "fixed:2"}


def s1_exact(problem, window):
    """S1's cost and excess age for two levels, from a chain that the library does not use.

    S1 never looks past the packet that it sends. So the number of packets kept and the level sent
    make a Markov chain, whatever the source's memory.
    """
    transition = problem.level_transition
    powers = [np.eye(2)]
    for _ in range(window + problem.gap_law.longest):
        powers.append(powers[-1] @ transition)

    # outcomes[n, i]: the law of (kept, level sent) if the oldest of n packets seen has level i.
    outcomes = np.zeros((window + 1, 2, window, 2))
    outcomes[1, 0, 0, 0] = 1
    for seen in range(1, window + 1):
        outcomes[seen, 1, seen - 1, 1] = 1
        if seen > 1:
            outcomes[seen, 0] = np.tensordot(transition[0], outcomes[seen - 1], 1)

    moves = np.zeros((window, 2, window, 2))
    for gap, prob in enumerate(problem.gap_law.pmf(problem.gap_law.longest)):
        for kept in range(window if prob else 0):
            seen = min(kept + gap, window)
            moves[kept] += prob * np.tensordot(powers[kept + gap - seen + 1], outcomes[seen], 1)

    states = 2 * window
    balance = moves.reshape(states, states).T - np.eye(states)
    balance[-1] = 1
    law = np.linalg.solve(balance, np.eye(states)[-1]).reshape(window, 2)
    age = law.sum(axis=1) @ np.arange(window)
    distortion = problem.mean_value - law.sum(axis=0) @ problem.values / problem.mean_gap
    return distortion + problem.eta * age, age


def s1_case(fields, size, window):
    """A reference solution, S1 with this window, and that policy's exact cost and excess age."""
    problem = with_size(fields, size)
    with warnings.catch_warnings(action="ignore"):
        solution = solve(problem, time_budget=1)
    return solution, S1(problem, window), s1_exact(problem, window)


def trap_case(size):
    """As `s1_case` in setting A, but a full buffer's oldest packet is sent, so it stays full."""
    solution, rule, _ = s1_case({}, size, 10)
    problem = solution.problem

    def trapped(observations):
        return np.where(observations[:, -1] > 0, size - 1, rule(observations))

    distortion = problem.mean_value * (1 - 1 / problem.mean_gap)
    return solution, trapped, (distortion + problem.eta * (size - 1), size - 1)


def with_warnings(function, *arguments, **keywords):
    """The call's result, and whether it warned of what happens from a full buffer."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **keywords)
    return result, any("full buffer" in str(warning.message) for warning in caught)


def holds_cost(score, cost):
    return abs(score.cost - cost) <= score.cost_margin


def holds_age(score, age):
    """Whether the excess age is within two standard errors."""
    return abs(score.excess_age - age) <= 2 * score.age_stderr
