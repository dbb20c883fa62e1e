"""Policies that draw once for a whole batch, and generated ones of every kind."""

import random
import warnings

import gymnasium as gym
import numpy as np
import pytest

from agedist_baselines import RecordRegret, evaluate, replay, solve
from agedist_baselines.sampling.dependence import move_together
from agedist_baselines.sampling.simulation import simulate
from agedist_baselines.scoring.randomness import Randomness, RandomnessProbe, draws_random_numbers
from agedist_baselines.solving.solution import value_function
from agedist_baselines.support.estimates import Estimate
from agedist_env import InputError, Problem, Trace
from generated_policies import Case, generated, lengths_of
from oracles import Enumerated, batch_means, count_slots

pytestmark = pytest.mark.filterwarnings("ignore:the bracket on J. is")
PROBLEM = Problem(eta=0.5)


def newest_important(observations):
    return (observations == 2).argmax(axis=1)


def epsilon_greedy(epsilon, draw):
    """One coin for the whole batch, as in SB3's DQN."""
    rng = np.random.default_rng(0)

    def policy(observations):
        if draw() < epsilon:
            return rng.integers(observations.shape[1], size=len(observations))
        return newest_important(observations)

    return policy


def noisy_case(epsilon, noise="noise by call"):
    def of_age(age):
        return lambda observations: np.minimum(age, lengths_of(observations) - 1)

    return Case(PROBLEM, [newest_important], [of_age(age) for age in range(8)], epsilon, noise)


def hidden_draws(seed):
    """Uniform numbers from a generator that no search for one finds."""
    return iter(np.random.default_rng(seed).random(200_000).tolist()).__next__


@pytest.mark.slow
def test_the_generated_truth_agrees_with_known_figures_and_other_oracles():
    assert noisy_case(0.05).truth()[0] == pytest.approx(4.44003, abs=1e-5)
    table = generated(0, "table", "no noise", "no memory")
    distortion, age = Enumerated(table.problem).score(table.policy(0))
    assert table.truth() == pytest.approx([distortion + table.problem.eta * age, age])
    by_length = generated(3, "by length", "no noise", "no memory")
    lost, ages = count_slots(by_length.policy(0), by_length.problem, 30_000, 0)
    cost, stderr = batch_means(lost + by_length.problem.eta * ages)
    assert abs(cost - by_length.truth()[0]) < 4 * stderr


def test_independent_series_are_not_taken_to_move_together():
    rng = np.random.default_rng(0)
    for _ in range(20):
        noise = rng.normal(size=(256, 64))
        for series in (
            noise,
            noise.cumsum(axis=0),
            noise > 3.3,
            noise / noise[::-1],
            noise * 0 + 0.1,
        ):
            assert not move_together(series)


def test_a_small_shared_part_one_shared_event_and_a_cycle_are_seen():
    rng = np.random.default_rng(0)
    noise, time = rng.normal(size=(1024, 128)), np.arange(1024)[:, None]
    for shared in (0.07 * rng.normal(size=(1024, 1)), 3.0 * (time == 5), 0.1 * np.sin(time / 50)):
        assert move_together(noise + shared)


def test_draws_are_seen_wherever_the_generator_is_kept():
    class Agent:
        def __init__(self):
            self.parts = {"exploration": [np.random.RandomState(0)]}

        def act(self, observations):
            return self.parts["exploration"][0].rand()

    own, python_s = np.random.default_rng(0), random.Random(0)
    drawing = [
        lambda _: np.random.rand(),  # noqa: NPY002
        lambda _: random.random(),
        lambda _: own.random(),
        lambda _, generator=python_s: generator.random(),
        Agent().act,
    ]
    for policy in drawing:
        assert draws_random_numbers(policy, lambda policy=policy: policy(None))
        assert not draws_random_numbers(policy, lambda: None)


@pytest.mark.parametrize(
    ("epsilon", "noise", "found"),
    [
        (0.3, "noise by row", Randomness.BY_ROW),
        (1e-4, "noise by row", Randomness.BY_ROW),
        (0.3, "noise by call", Randomness.BY_CALL),
        (3e-4, "noise by call", Randomness.BY_CALL),
    ],
)
def test_the_kind_of_randomness_is_told(epsilon, noise, found):
    assert RandomnessProbe(noisy_case(epsilon, noise).policy(0), PROBLEM).randomness() is found


def test_a_rare_coin_is_never_called_exact():
    for seed in range(8):
        with pytest.raises(InputError, match="the policy is random"):
            evaluate(epsilon_greedy(0.005, hidden_draws(seed)), PROBLEM, method="exact")


def test_a_rare_coin_is_found_in_a_generator_that_is_made_at_the_first_step():
    class Late:
        generator = None

        def initial_state(self, chains):
            return None

        def __call__(self, observations, state):
            self.generator = self.generator or random.Random(0)
            return np.full(len(observations), int(self.generator.random() < 0.01)), state

    assert RandomnessProbe(Late(), PROBLEM).shares_draws(simulated_calls=10**6)


@pytest.mark.slow
def test_draws_that_change_no_answer_leave_a_score_exact():
    score = evaluate(epsilon_greedy(0, random.Random(0).random), PROBLEM)
    assert score == evaluate(newest_important, PROBLEM)


@pytest.mark.slow
def test_scores_and_differences_of_a_shared_coin_have_the_right_spread():
    cost, age = noisy_case(0.05).truth()
    plain_cost = evaluate(newest_important, PROBLEM).cost
    errors = []
    for seed in range(10):
        options = {"method": "sampled", "steps": 5120, "warmup": 10, "seed": seed}
        policy = epsilon_greedy(0.05, hidden_draws(seed))
        score, plain = (evaluate(each, PROBLEM, **options) for each in (policy, newest_important))
        paired = Estimate.of(np.subtract(score._estimate.errors, plain._estimate.errors))
        difference = score.cost - plain.cost - (cost - plain_cost)
        errors.append(
            [
                (score.cost - cost) / score.stderr,
                (score.excess_age - age) / score.age_stderr,
                difference / paired.stderr,
            ]
        )
    assert np.sqrt(np.mean(np.square(errors), axis=0)).max() < 1.6  # 3 to 5 with shared calls


@pytest.mark.slow
def test_a_simulation_finds_a_shared_coin_by_itself():
    values = value_function(solve(PROBLEM))
    for noise, replications in (("noise by call", 32), ("noise by row", 128)):
        case = noisy_case(0.05, noise)
        cost = simulate(case.policy(0), PROBLEM, values, 12_800, np.random.default_rng(0)).cost
        assert cost.count == replications
        assert abs(cost.mean - case.truth()[0]) < 3.5 * cost.stderr


@pytest.mark.slow
@pytest.mark.parametrize("count", [16, 64])
def test_the_meter_sees_a_shared_coin(count):
    case = noisy_case(0.05)
    cost, _ = case.truth()
    meter = RecordRegret(gym.make_vec("agedist_env:AgeDistortion-v0", count, problem=PROBLEM))
    errors = []
    for seed in range(12):
        meter.clear()
        policy, observations = case.policy(seed), meter.reset(seed=seed * count)[0]
        for _ in range(500):
            observations = meter.step(policy(observations))[0]
        score = meter.score()
        errors.append((score.cost - cost) / score.stderr)
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [0.2, 0.002])
def test_a_replay_gives_each_speaking_time_its_own_coin(epsilon):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.geometric(0.2, 100))
    levels = (rng.random(times[-1]) < 0.3).astype(int)
    case = noisy_case(epsilon)
    truth = case.truth_on(times, levels)
    for seed in range(3):
        found = replay(case.policy(seed), PROBLEM, Trace(times, np.array([1, 20])[levels]))
        assert not found.exact
        assert abs(found.cost - truth) < 4 * found.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "kinds",
    [
        ("table", "noise by call", "no memory"),
        ("table", "noise by row", "automaton"),
        ("table", "no noise", "cycle"),
        ("by length", "no noise", "drawn once"),
        ("by length", "noise by row", "no memory"),
    ],
    ids=", ".join,
)
def test_generated_policies_get_their_true_cost(kinds):
    case = generated(1, *kinds)
    with warnings.catch_warnings(action="ignore"):
        rough = solve(case.problem, time_budget=0.1)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "the bracket")
        score = evaluate(case.policy(0), case.problem, solution=rough, steps=6400)
    assert abs(score.cost - case.truth()[0]) <= 1.7 * score.cost_margin < 0.4 * score.cost


@pytest.mark.slow
def test_a_replay_of_a_policy_with_memory_that_draws_is_never_exact(monkeypatch):
    monkeypatch.setattr("agedist_baselines.scoring.replay.replay._MOST_RANDOM_STEPS", 1000)
    case = noisy_case(1e-9, "noise by row")
    case.memory, case.successors = "automaton", np.zeros((1, 2), int)
    assert not replay(case.policy(0), PROBLEM, Trace(np.arange(4, 200, 5))).exact
