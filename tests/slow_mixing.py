"""Policies that are slow to forget their start, and their exact costs."""

import numpy as np

CRITICAL = {"probs": (0.5, 0.5), "gaps": "fixed:2"}
"""As many important packets as speaking times, so that the backlog is a random walk."""


def s1_on_fixed_gaps(problem, window):
    """The cost and excess age of S1, for two independent levels and one interspeaking time.

    S1 never looks past the oldest important packet, so the packets that it keeps are still
    independent draws, and their number alone is a Markov chain.
    """
    low, high = problem.values
    share = problem.probs[1]
    moves = np.zeros((window, window))
    none_important = np.zeros(window)
    for kept in range(window):
        seen = min(kept + round(problem.mean_gap), window)
        moves[kept, :seen] = share * (1 - share) ** np.arange(seen)[::-1]
        none_important[kept] = (1 - share) ** seen
    moves[:, 0] += none_important
    balance = np.vstack([(moves.T - np.eye(window))[1:], np.ones(window)])
    law = np.linalg.solve(balance, np.eye(window)[-1])
    sent = high - (high - low) * (law @ none_important)
    age = law @ np.arange(window)
    return problem.mean_value - sent / problem.mean_gap + problem.eta * age, age


def with_trap(policy):
    """`policy`, except that it sends the oldest packet of a full buffer, which so stays full."""

    def trapped(observations):
        is_full = observations[:, -1] > 0
        return np.where(is_full, observations.shape[1] - 1, policy(observations))

    return trapped
