import itertools

import numpy as np
import pytest
from scipy import stats

from agedist_agents.experiments.analysis import resampling
from agedist_agents.experiments.analysis.resampling import seed_reach, shared_seed_reach
from peak_memory import peak_memory


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
def test_the_interval_covers_a_normal_mean(seeds):
    """Given the shape of a normal sample, its error in standard errors follows Student's t.

    So each sample gives its interval's exact chance to cover, and a few samples suffice.
    """
    chances = []
    for costs in np.random.default_rng(0).normal(size=(20, seeds)):
        below, above = np.array(seed_reach([costs])) / stats.sem(costs)
        chances.append(stats.t.cdf(below, seeds - 1) - stats.t.cdf(-above, seeds - 1))
    assert 0.925 < np.mean(chances) < 0.96


def test_it_is_the_stretched_interval_of_every_stratified_resample():
    by_problem = [[1.0, 1.3, 4.0], [10.0, 10.1, 10.7, 11.9], [7.0, 7.4, 7.5], [3.0]]
    deviations = np.zeros(1)
    for figures in by_problem[:3]:
        count = len(figures)
        means = np.mean(list(itertools.product(figures, repeat=count)), axis=1)
        stretch = stats.t.ppf(0.975, count - 1) * stats.sem(figures) / (1.96 * means.std())
        deviations = np.add.outer(deviations, stretch * (means - np.mean(figures))).ravel()
    expected = np.abs(np.quantile(deviations, (0.025, 0.975)))
    assert seed_reach(list(map(np.array, by_problem))) == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_a_sum_over_problems_is_covered_however_they_are_related(correlation, monkeypatch):
    monkeypatch.setattr(resampling, "_RESAMPLES", 300)
    generator = np.random.default_rng(0)
    luck = correlation**0.5 * generator.normal(size=(400, 1, 5))
    trials = luck + (1 - correlation) ** 0.5 * generator.normal(size=(400, 6, 5))
    reaches = [shared_seed_reach([dict(enumerate(one)) for one in trial]) for trial in trials]
    below, above = np.transpose(reaches)
    sums = trials.mean(axis=2).sum(axis=1)
    assert (
        np.mean((sums - below <= 0) & (sums + above >= 0)) > 0.91
    )  # independence gives 0.8 at 0.5


def test_no_order_matters():
    figures = np.random.default_rng(0).normal(size=(3, 4))
    assert seed_reach(list(figures)) == seed_reach(list(figures[::-1, ::-1]))


def test_seeds_that_differ_by_rounding_have_no_spread():
    assert seed_reach([np.array([0.3, 0.1 + 0.2, 0.3])]) == (0, 0)


@pytest.mark.slow
def test_many_seeds_take_little_memory():
    costs = np.random.default_rng(0).normal(size=1000)
    with peak_memory() as peak:
        reach = seed_reach([costs])
    assert peak.gigabytes < 0.03  # all resamples at once would take 320 MB
    assert np.mean(reach) == pytest.approx(1.96 * costs.std() / 1000**0.5, rel=0.03)
