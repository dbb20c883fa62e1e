import numpy as np
import pytest

from agedist_baselines.support.budget import Budget
from agedist_baselines.values.count_age.table import count_weights, fit_count_age
from oracles import Enumerated, random_problem


@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_count_age_expectations_are_exact(seed, markov):
    """Every bound rests on Q = reward + E f(next) − g, whatever f is."""
    problem = random_problem(seed, markov, levels=2 + seed % 2)
    oracle = Enumerated(problem)
    observations = oracle.observations()
    sent = np.array([-np.inf, *problem.values])[observations] / problem.mean_gap
    for weights in count_weights(problem):
        values = fit_count_age(problem, weights, Budget(1e-4, 1e9))
        state_values, action_values = values.tables(observations)
        offsets = values.offsets(observations)
        expected = (oracle.law @ (state_values + offsets))[oracle.left] - offsets[:, None]
        totals = sent - problem.eta * np.arange(oracle.size) + expected
        gain = problem.mean_value - values.base_cost
        np.testing.assert_allclose(action_values, totals - gain, atol=1e-10)
