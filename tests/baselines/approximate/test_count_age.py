import numpy as np
import pytest
from scipy import stats

from agedist_baselines import adp, solve
from agedist_baselines.approximate.count_age import refinement, statistics
from agedist_baselines.approximate.count_age.look_ahead import Passes
from agedist_baselines.exact.finite.models import SporadicModel
from agedist_baselines.exact.finite.policy_iteration import expected_values
from agedist_baselines.sampling.paths import Envelope
from agedist_baselines.solving.brackets.candidates import first_table, refined_tables
from agedist_baselines.support.budget import Budget
from agedist_env import Problem
from oracles import Enumerated, random_problem, random_sporadic, setting_a


def tables_of(problem, monkeypatch):
    """The first table, a richer one, and a sum of two."""
    generator = np.random.default_rng(0)
    envelope = Envelope.survey(problem, Budget(0.01, 1e9), generator)
    fit, first = first_table(problem, envelope, Budget(0.01, 1e9))
    single = refined_tables(fit, first, 3, Budget(0.2, 1e9), generator)
    monkeypatch.setattr(refinement, "_BACKLOGS", 0.6)
    monkeypatch.setattr(refinement, "_SPLIT", 1)
    double = refined_tables(fit, first, 3, Budget(0.2, 1e9), generator)
    assert len(double.values.parts) == 1 + (first.values.reach > 2)
    return first.values, single.values, double.values


@pytest.mark.slow
@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("seed", range(9))
def test_expectations_are_exact(seed, markov, monkeypatch):
    """Every bound rests on Q = reward + E f(next) − g, whatever f is."""
    monkeypatch.setattr(statistics, "MAX_GROUPS", 3)  # so four levels share groups
    problem = random_problem(seed, markov, levels=2 + seed % 3, size=(7, 5, 4)[seed % 3])
    oracle = Enumerated(problem)
    observations = oracle.observations()
    sent = np.array([-np.inf, *problem.values])[observations] / problem.mean_gap
    for values in tables_of(problem, monkeypatch):
        state_values, action_values = values.tables(observations)
        offsets = values.offsets(observations)
        expected = (oracle.law @ (state_values + offsets))[oracle.left] - offsets[:, None]
        totals = sent - problem.eta * np.arange(oracle.size) + expected
        gain = problem.mean_value - values.base_cost
        np.testing.assert_allclose(action_values, totals - gain, atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_expectations_are_exact_for_a_sporadic_source(seed, monkeypatch):
    problem = random_sporadic(seed, size=6)
    model = SporadicModel(problem)
    observations = model.observations(np.arange(model.count))
    least_age = problem.probs[0] / (1 - problem.probs[0])
    for values in tables_of(problem, monkeypatch):
        state_values, action_values = values.tables(observations)
        expected = expected_values(model, state_values)
        gain = problem.mean_value + problem.eta * least_age - values.base_cost
        for age in range(problem.buffer_size):
            totals = model.sent_value(age) - problem.eta * age + expected[model.after(age)]
            sendable = (observations[:, age] > 0) | (age == 0)
            np.testing.assert_allclose(
                action_values[sendable, age], totals[sendable] - gain, atol=1e-10
            )


@pytest.mark.slow
def test_features_find_what_a_count_misses():
    problem = Problem((1, 5, 20), (0.5, 0.3, 0.2), "geometric:0.3", 5.7 / 16)
    best, found = solve(problem), solve(problem, method="count-age", time_budget=0.5)
    buffers = np.random.default_rng(0).choice([1, 2, 3], (2000, 16), p=problem.probs)
    plain = adp.count_age_values(problem).policy(buffers) != best.policy(buffers)
    assert (found.policy(buffers) != best.policy(buffers)).sum() < plain.sum() / 4


def test_the_count_age_policy_reads_only_age_and_count():
    values = adp.count_age_values(setting_a(60))
    oldest, tails = [[2]] * 2, [[2, 2, 1, 1, 1, 1], [1, 1, 1, 1, 2, 2]]
    added = values(np.hstack([tails, oldest])) - values(np.array(tails))
    assert added[0] == pytest.approx(added[1], abs=1e-12) != 0


def test_a_heavy_tail_is_fitted_with_a_few_passes_and_its_own_mean():
    law = Problem(gaps=stats.zipf(3.2), eta=1).gap_law
    passes = Passes.for_fitting(law, 1000)
    head = len(passes.head)
    mean = passes.head @ np.arange(1, head + 1) + sum(p * (head + 1 / r) for p, r in passes.tails)
    assert (passes.total < 30, mean) == (True, pytest.approx(law.mean, rel=1e-4))
    assert Passes.for_fitting(Problem(gaps="fixed:70").gap_law, 1000).total == 70
