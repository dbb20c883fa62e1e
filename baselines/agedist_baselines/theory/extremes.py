"""The two ends of the tradeoff, where each speaking time sends one packet."""

import numpy as np

from agedist_env import Problem


def min_distortion(problem: Problem) -> float:
    """D_min (Lemma 5): at most 1/μ of the packets are sent, at best the most important ones."""
    if problem.mean_gap == 1:
        return 0.0
    probs = problem.level_probs
    at_least_as_important = np.cumsum(probs[::-1])[::-1]
    # By level, the share of all packets that are of that level and cannot be sent.
    unsent = np.clip(at_least_as_important - 1 / problem.mean_gap, 0, probs)
    return float(unsent @ problem.values)


def max_eta(problem: Problem) -> float:
    """η_max (Lemma 3): from this price on, one slot of age costs more than any packet gains."""
    return (problem.values[-1] - problem.values[0]) / problem.mean_gap
