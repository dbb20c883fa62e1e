"""`solve_discounted`, against explicit models of the environments' steps."""

import numpy as np
import pytest

from agedist_baselines import BudgetError, evaluate, solve, solve_discounted
from agedist_baselines.sampling.chains import visits
from agedist_env import InputError, Problem
from discounted_oracle import CASES, steps_of
from oracles import setting_a


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["cost", "sent"])
@pytest.mark.parametrize("case", CASES)
def test_action_values_and_policy_are_those_of_value_iteration(case, reward):
    steps = steps_of(case, reward)
    observations = steps.observations[steps.shown]
    for gamma in (0, 0.5, 0.93):
        found = solve_discounted(CASES[case], gamma, reward=reward)
        expected = steps.best_action_values(gamma)[steps.shown]
        assert found.exact
        np.testing.assert_allclose(found.action_values(observations), expected, atol=1e-6)
        np.testing.assert_allclose(found.values(observations), expected.max(axis=1), atol=1e-6)
        chosen = expected[np.arange(len(expected)), found.policy(observations)]
        np.testing.assert_allclose(chosen, expected.max(axis=1), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reward", "gamma", "percent"), [("cost", 0.99, 0.0116), ("sent", 0.9, 0.0611)]
)
def test_the_gaps_on_the_papers_largest_problem(reward, gamma, percent):
    problem = Problem.named("A17")
    score = evaluate(solve_discounted(problem, gamma, reward=reward).policy, problem)
    assert 100 * score.gap == pytest.approx(percent, abs=5e-5)


def some_buffers(policy, problem):
    run = visits(policy, problem, np.random.default_rng(0), 32)
    return np.vstack([next(run)[0] for _ in range(60)])


def flushing(problem, weights):
    """A discount is a chance that the next speaking time comes too late for every kept packet."""
    gaps = dict(enumerate(weights.tolist(), 1)) | {len(weights) + 1: 1 - weights.sum()}
    other = Problem(gaps=gaps, eta=100)
    return other.replace(eta=problem.eta * problem.mean_gap / other.mean_gap)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["packet", "erasure"])
def test_the_policy_is_the_average_cost_optimum_of_a_link_that_flushes_its_buffer(variant):
    problem = setting_a(40, variant=variant, gaps="uniform:1,9")
    slots = np.arange(1, 41) if variant == "erasure" else 1
    flushed = solve(flushing(problem, problem.gap_law.pmf(40)[1:] * 0.95**slots))
    found = solve_discounted(problem, 0.95, reward="sent")
    buffers = some_buffers(found.policy, problem)
    assert np.array_equal(found.policy(buffers), flushed.policy(buffers))
    assert not np.array_equal(found.policy(buffers), solve(problem).policy(buffers))


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        setting_a(100),
        Problem(transition=[[0.8, 0.2], [0.5, 0.5]], eta=0.05, variant="erasure"),
        Problem((0, 5, 20), (0.7, 0.2, 0.1), eta=0.25, variant="sporadic"),
    ],
    ids=["packet", "markov erasure", "sporadic"],
)
def test_past_the_budget_the_solution_is_marked_and_close(problem, monkeypatch):
    exact = solve_discounted(problem, 0.97, reward="sent")

    def too_large(_):
        raise BudgetError("the trie is too large")

    monkeypatch.setattr("agedist_baselines.solving.discounted.grow_in_stages", too_large)
    rough = solve_discounted(problem, 0.97, reward="sent", time_budget=1)
    assert (exact.exact, rough.exact, rough.method) == (True, False, "count-age")
    assert rough.reason == "the trie is too large"
    buffers = some_buffers(exact.policy, problem)
    best = exact.values(buffers)
    chosen = exact.action_values(buffers)[np.arange(len(buffers)), rough.policy(buffers)]
    assert (best - chosen).mean() < 2e-4
    assert np.abs(rough.values(buffers) - best).mean() < 0.002 * np.abs(best).mean()


def test_the_cost_reward_pays_for_hoarding_below_the_discount_that_the_manual_gives():
    problem = Problem(eta=0.02, bits=3)
    threshold = 1 - problem.eta * problem.mean_gap / problem.mean_value
    ages = [
        evaluate(solve_discounted(problem, 1 - share * (1 - threshold)).policy, problem).excess_age
        for share in (0.7, 1.5)
    ]
    assert ages[0] < 0.1 * problem.buffer_size < 0.7 * problem.buffer_size < ages[1]


def test_a_large_problem_is_refused_under_the_cost_reward():
    with pytest.raises(BudgetError, match='use reward="sent"'):
        solve_discounted(setting_a(100), 0.9)


@pytest.mark.parametrize(
    ("gamma", "reward", "message"),
    [
        (1, "sent", "use solve"),
        (1.5, "sent", "from 0 to 1"),
        ("0.9", "sent", "give a number"),
        (0.9, "send", "did you mean 'sent'"),
    ],
)
def test_bad_arguments_are_named(gamma, reward, message):
    with pytest.raises(InputError, match=message):
        solve_discounted(Problem(eta=1), gamma, reward=reward)


def test_a_channel_with_memory_has_no_values():
    problem = Problem(eta=2, gaps="uniform:1,9", variant="erasure")
    with pytest.raises(InputError, match="has memory"):
        solve_discounted(problem, 0.9, reward="sent").values([[1, 0]])
    with pytest.raises(InputError, match="has memory"):
        solve_discounted(problem, 0.9)
