import numpy as np
import pytest

from agedist_baselines import adp, solve
from agedist_env import Problem
from oracles import setting_b


@pytest.mark.parametrize(
    "problem",
    [
        setting_b(12),
        Problem((1, 5, 20), (0.5, 0.3, 0.2), "uniform:2,6", 0.5),
        Problem((1, 20), transition=[[0.9, 0.1], [0.3, 0.7]], gaps="poisson:2", eta=0.6),
    ],
)
def test_any_value_function_gives_a_lower_bound(problem):
    best, noise = solve(problem), np.random.default_rng(0).normal(size=problem.buffer_size)
    fitted = adp.fit_values(problem, adp.count_age_features(problem, 5), samples=4000)
    good, bad = (
        adp.lower_bound(problem, worth, steps=8000) for worth in (fitted, lambda kept: kept @ noise)
    )
    short = adp.lower_bound(problem, lambda kept: (kept > 1).sum(axis=1), max_age=3, steps=8000)
    table = adp.lower_bound(problem, adp.count_age_values(problem), steps=50_000)
    assert bad.lower < good.lower <= best.cost
    assert max(short.lower, table.lower) <= best.cost
    assert min(good.lower, table.lower) > best.cost - 0.02 * problem.mean_value
