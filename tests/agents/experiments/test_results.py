import tracemalloc

import numpy as np
import pytest

from agedist_agents.experiments.results import seed_interval


def test_seed_intervals_cover_the_mean():
    samples = np.random.default_rng(0).normal(size=(300, 5))
    assert 0.89 <= np.mean([low <= 0 <= high for low, high in map(seed_interval, samples)]) <= 0.98


def test_many_seeds_take_little_memory():
    costs = np.random.default_rng(0).normal(size=1000)
    tracemalloc.start()
    low, high = seed_interval(costs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # all resamples at once would take 320 MB
    assert (high - low) / 2 == pytest.approx(1.96 * costs.std() / 1000**0.5, rel=0.03)
