"""A value function without an exact expectation, whose scores are known all the same."""

from dataclasses import replace

import numpy as np

from agedist_baselines.solving.solution import value_function
from agedist_baselines.values.value_function import ValueFunction


class Misjudged(ValueFunction):
    """Exact values whose Q is too low by a tenth of the entry sent, which its residuals make up."""

    exact_expectation = False

    def __init__(self, exact):
        self.exact = exact
        self.problem = exact.problem
        self.base_cost = exact.base_cost

    def tables(self, observations):
        values, action_values = self.exact.tables(observations)
        return values, action_values - 0.1 * np.arange(action_values.shape[1])

    def sample_residuals(self, observations, entries, counters):
        counters *= np.uint64(6364136223846793005)
        counters += np.uint64(1442695040888963407)
        return 0.2 * entries * (counters >> np.uint64(63))

    def arrays(self):
        return {}


def misjudged(solution):
    """The exact `solution` as a bracket of no width, on such values."""
    return replace(solution, exact=False, _values=Misjudged(value_function(solution)))
