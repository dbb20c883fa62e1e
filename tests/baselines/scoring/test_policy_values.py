"""`policy_values`, against explicit models and the environments' own rewards."""

import gymnasium as gym
import numpy as np
import pytest

from agedist_baselines import S1, freshest, policy_values, solve
from agedist_env import InputError, Problem
from discounted_oracle import CASES, steps_of


def odd_rule(observations):
    """It sends the freshest from some buffers of every length, and so forgets its start."""
    return (observations @ np.arange(2, observations.shape[1] + 2) % 7) % 3


def assert_within_errors(found, expected):
    assert found.method == "sampled"
    assert (np.abs(found.values - expected) <= 5 * found.stderr + 1e-9).all()
    differences = (found.values - found.values[0]) - (expected - expected[0])
    assert (np.abs(differences) <= 5 * found.difference_stderr + 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["cost", "sent"])
@pytest.mark.parametrize("case", CASES)
def test_exact_and_sampled_values_are_those_of_the_explicit_model(case, reward):
    steps = steps_of(case, reward)
    asked = odd_rule, CASES[case], steps.observations[steps.shown]
    for gamma in (0, 0.8, 1):
        expected = steps.values(gamma, (1, odd_rule))[steps.shown]
        exact = policy_values(*asked, gamma=gamma, reward=reward)
        assert exact.method == "exact"
        np.testing.assert_allclose(exact.values, expected, atol=1e-6)
        sampled = policy_values(*asked, gamma=gamma, reward=reward, method="sampled", rollouts=64)
        assert_within_errors(sampled, expected)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["packet", "markov erasure", "sporadic, table", "tunstall"])
@pytest.mark.parametrize("reward", ["cost", "sent"])
def test_values_are_the_returns_that_the_environment_pays(case, reward):
    """The freshest is sent first, so that a sporadic source's empty windows are usual ones."""
    problem, gamma = CASES[case], 0.7
    env = gym.make_vec("agedist_env:AgeDistortion-v0", 20_000, problem=problem, reward=reward)
    env.reset(seed=0)
    for _ in range(12):
        first = observations = env.step(np.zeros(20_000, int))[0]
    returns = 0
    for step in range(30):
        observations, rewards, *_ = env.step(odd_rule(observations))
        returns += gamma**step * rewards
    errors = returns - policy_values(odd_rule, problem, first, gamma=gamma, reward=reward).values
    shown = first[:, -1] < problem.buffer_size - 1 if case == "sporadic, table" else True
    for group in ((first[:, 0] == level) & shown for level in np.unique(first[:, 0])):
        assert abs(errors[group].mean()) < 4 * errors[group].std() / np.sqrt(group.sum())


@pytest.mark.parametrize("case", ["markov", "markov erasure", "sporadic, table"])
def test_a_strategy_is_exact_on_the_part_of_the_buffer_that_it_reads(case):
    steps = steps_of(case, "cost")
    for policy in (freshest, S1(CASES[case], 2)):
        for gamma in (0.9, 1):
            found = policy_values(policy, CASES[case], steps.observations[steps.shown], gamma=gamma)
            expected = steps.values(gamma, (1, policy))[steps.shown]
            np.testing.assert_allclose(found.values, expected, atol=1e-6)


@pytest.mark.slow
def test_a_strategy_is_exact_at_any_buffer_size():
    problem = Problem.named("A100")
    observations = np.tri(100, dtype=int)[::33] * 2
    exact = policy_values(S1(problem, 5), problem, observations, gamma=0.9)
    assert exact.method == "exact"
    sampled = policy_values(S1(problem, 5), problem, observations, gamma=0.9, method="sampled")
    assert_within_errors(sampled, exact.values)


@pytest.mark.slow
def test_the_optimal_policys_relative_values_are_the_solvers():
    problem = Problem.named("A50")
    best = solve(problem)
    observations = np.tri(50, dtype=int)[::7] * np.random.default_rng(0).integers(1, 3, (8, 50))
    found = policy_values(best.policy, problem, observations, gamma=1, reward="sent")
    assert_within_errors(found, best.values(observations) - best.values(observations[:1]))


@pytest.mark.slow
@pytest.mark.parametrize("rows_share_the_coin", [False, True])
def test_standard_errors_hold_for_a_random_policy(rows_share_the_coin):
    steps, generator = steps_of("packet", "sent"), np.random.default_rng(0)

    def oldest(observations):
        return np.full(len(observations), 4)

    def policy(observations):
        departs = generator.random(1 if rows_share_the_coin else len(observations)) < 0.3
        return np.where(departs, oldest(observations), 0)

    rows = steps.shown[[0, -1]]
    expected = steps.values(0.5, (0.7, freshest), (0.3, oldest))[rows]
    scores = []
    for seed in range(8):
        found = policy_values(
            policy, CASES["packet"], steps.observations[rows], gamma=0.5, reward="sent", seed=seed
        )
        scores.append((found.values - expected) / found.stderr)
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.7


class Alternating:
    def initial_state(self, chains):
        return 0

    def __call__(self, observations, step):
        return odd_rule(observations) * (step % 2), step + 1


@pytest.mark.slow
@pytest.mark.parametrize("case", ["markov", "erasure"])
def test_a_policys_memory_starts_at_the_observation(case):
    steps, gamma = steps_of(case, "cost"), 0.7
    even, odd = (steps.actions(rule) for rule in (freshest, odd_rule))
    rows = np.arange(len(even))
    rewards = steps.rewards[rows, even] + gamma * steps.moves(even) @ steps.rewards[rows, odd]
    moves = gamma**2 * steps.moves(even) @ steps.moves(odd)
    expected = np.linalg.solve(np.eye(len(rows)) - moves, rewards)[steps.shown[::9]]
    asked = Alternating(), CASES[case], steps.observations[steps.shown[::9]]
    assert_within_errors(policy_values(*asked, gamma=gamma), expected)
    with pytest.raises(InputError, match="has memory"):
        policy_values(*asked, gamma=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_a_policy_that_never_forgets_its_start_has_no_relative_values(method, monkeypatch):
    def stays_full(observations):
        return np.where(observations[:, -1] > 0, 3, 0)

    monkeypatch.setattr("agedist_baselines.sampling.returns._PATIENCE", 1)
    problem = Problem(gaps="fixed:2", eta=2.5)
    with pytest.raises(InputError, match="give a gamma below 1"):
        policy_values(stays_full, problem, [[1, 0, 0, 0], [1] * 4], gamma=1, method=method)


def test_bad_input_is_named():
    problem = Problem(eta=2)
    with pytest.raises(InputError, match="integers of shape"):
        policy_values(freshest, problem, [1, 0])
    with pytest.raises(InputError, match="at least one"):
        policy_values(freshest, problem, np.zeros((0, 2), int))
    with pytest.raises(InputError, match="gamma=1 for relative values"):
        policy_values(freshest, problem, [[1, 0]], gamma=1 - 1e-9, method="sampled")
    with pytest.raises(InputError, match="too many states"):
        policy_values(odd_rule, Problem.named("A50"), np.ones((1, 50), int), method="exact")


@pytest.mark.slow
def test_the_cost_reward_pays_for_a_needless_backlog_below_the_discount_in_the_manual():
    problem = Problem.named("A100")
    threshold = 1 - problem.eta * problem.mean_gap / problem.mean_value

    def late(observations):
        """As `freshest`, but 30 slots behind. It loses as much in the end."""
        return np.full(len(observations), 30)

    start = np.random.default_rng(0).choice([1, 2], (1, 100), p=problem.probs)
    start[:, [0, 30]] = 1

    def gain(gamma):
        one, other = (policy_values(each, problem, start, gamma=gamma) for each in (late, freshest))
        return (one.values - other.values)[0] / one.stderr[0]

    assert gain(1 - 1.5 * (1 - threshold)) > 4
    assert gain(1 - 0.6 * (1 - threshold)) < -4
