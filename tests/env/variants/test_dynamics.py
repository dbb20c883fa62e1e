"""What the environments compute, against the solvers and the paper's definitions."""

import numpy as np
import pytest

from agedist_baselines import evaluate, freshest, solve
from agedist_env import AgeDistortionEnv, AgeDistortionVectorEnv, Problem
from oracles import batch_means, count_slots, setting_a

MARKOV = {"transition": [[0.9, 0.1], [0.3, 0.7]]}
PROBLEMS = {
    "A": setting_a(17),
    "three levels": Problem((1, 5, 20), (0.5, 0.3, 0.2), "pmf:1=0.5,4=0.3,12=0.2", 0.5),
    "Markov": Problem(gaps="uniform:2,6", eta=0.7, **MARKOV),
    "truncated": Problem(eta=0.1, buffer_size=5),
    "gaps past K": Problem(gaps="uniform:9,12", eta=0.5),
    "sporadic": Problem((0, 4, 20), (0.6, 0.2, 0.2), "geometric:0.4", 1.3, variant="sporadic"),
    "sporadic, rare": Problem((0, 1), (0.9, 0.1), "fixed:2", 0.11, variant="sporadic"),
    "erasure": Problem(eta=0.5, variant="erasure"),
    "erasure with memory": Problem(gaps="poisson:2", eta=0.7, variant="erasure", **MARKOV),
    "headerless": Problem(bits=3, eta=0.1),
    "headerless, Markov": Problem(bits=4, gaps="poisson:3", eta=0.2, **MARKOV),
    "Tunstall": Problem(codewords=5, eta=0.1),
}


def run_vector(policy, problem, steps=1500, **options):
    """Mean reward, distortion and age of each of 256 environments, after a warm-up."""
    envs = AgeDistortionVectorEnv(256, problem, **options)
    observations, sums = envs.reset(seed=0)[0], np.zeros((3, 256))
    for step in range(-100, steps):
        observations, rewards, _, _, info = envs.step(policy(observations))
        sums += (step >= 0) * np.array([rewards, info["distortion"], info["age"]])
    return sums / steps


def agrees(samples, truth):
    return abs(samples.mean() - truth) <= 4 * samples.std() / np.sqrt(len(samples)) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["cost", "sent"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_mean_reward_of_the_optimal_policy(name, reward):
    problem = PROBLEMS[name]
    best = solve(problem)
    rewards, distortions, ages = run_vector(best.policy, problem, reward=reward)
    assert agrees(rewards, -best.cost)
    assert agrees(distortions, best.distortion)
    assert agrees(ages * (problem.mean_gap if problem.variant == "erasure" else 1), best.excess_age)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(PROBLEMS)[:7])
def test_costs_counted_slot_by_slot(name):
    problem = PROBLEMS[name]
    best = solve(problem)
    counted = count_slots(best.policy, problem, 400_000, seed=1)
    for samples, truth in zip(counted, (best.distortion, best.excess_age), strict=True):
        mean, stderr = batch_means(samples)
        assert abs(mean - truth) <= 4 * stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_actions_past_the_oldest_are_scored_as_they_are_run(name):
    problem = PROBLEMS[name]

    def always_two(observations):
        return np.full(len(observations), 2)

    assert agrees(run_vector(always_two, problem)[0], -evaluate(always_two, problem).cost)


@pytest.mark.slow
@pytest.mark.parametrize("source", [{}, MARKOV])
def test_gaps_of_a_billion_slots(source):
    problem = Problem(gaps="geometric:1e-9", **source)
    assert agrees(run_vector(freshest, problem, steps=10)[0], -solve(problem).cost)


def test_one_step_by_hand():
    env = AgeDistortionEnv(gaps="fixed:3", eta=1.6)
    assert env.action_space.n == 4
    observation, _ = env.reset(seed=0)
    for action in [3, 2, 3, 1, 0, 3, 2, 2, 1]:
        before = [(0, 1, 20)[entry] for entry in observation if entry]
        kept = observation[0]
        observation, reward, terminated, truncated, info = env.step(action)
        age = min(action, len(before) - 1)
        lost = sum(before[age + 1 :]) + sum(before[1:age])  # skipped, and pushed out by 3 arrivals
        expected = {
            "distortion": lost / 3,
            "age": age,
            "s": len(before) - age,
            "clipped": age < action,
        }
        assert info == pytest.approx(expected)
        assert (reward, terminated, truncated) == (
            pytest.approx(-lost / 3 - 1.6 * age),
            False,
            False,
        )
        assert observation[3] == (kept if age else 0)
