import numpy as np

from agedist_agents.experiments.results import seed_interval


def test_seed_intervals_cover_the_mean():
    samples = np.random.default_rng(0).normal(size=(300, 5))
    assert 0.89 <= np.mean([low <= 0 <= high for low, high in map(seed_interval, samples)]) <= 0.98
