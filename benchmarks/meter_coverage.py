"""How often the meter's intervals hold the exact cost and excess age, and how often it refuses."""

import sys

import gymnasium as gym
from common import problem, row, table
from slow_policies import STICKY, at_load, holds_age, holds_cost, s1_case, trap_case, with_warnings

from agedist_baselines import S1, S3, RecordRegret, Threshold, evaluate, solve
from agedist_env import InputError, Problem

ID = "agedist_env:AgeDistortion-v0"


def listed_case(strategy):
    """As `s1_case`, by exact scoring in the environment's buffer, which `evaluate` might widen."""
    fits = strategy.buffer_size <= strategy.problem.buffer_size
    exact = evaluate(strategy if fits else strategy.__call__, strategy.problem, method="exact")
    return solve(strategy.problem), strategy, (exact.cost, exact.excess_age)


def cases():
    """Each name and policy, with its runs: steps in an episode, environments, steps of each."""
    small = problem("A", 12)
    usual = [(1000, 16, 500)]
    short = [(None, 1, 1500), (100, 4, 500), (30, 64, 150), (6, 64, 50)]
    slow = [(None, 32, 2500), (1000, 32, 1000), (200, 32, 400)]
    yield "S1, setting A", listed_case(S1(small, 12)), usual + short
    yield "S3, setting A", listed_case(S3(small, 2)), usual
    yield "S1, Markov", listed_case(S1(problem("Markov", 10), 10)), usual
    yield "S1, sporadic", listed_case(S1(problem("sporadic", 8), 8)), usual
    yield "S1, erasure", listed_case(S1(small.replace(variant="erasure"), 12)), usual
    yield "threshold, headerless", listed_case(Threshold(Problem(bits=3), 8)), usual
    yield "S1, load 0.96", s1_case(at_load(0.96), 30, 30), slow[1:2]
    yield "S1, load 1", s1_case(at_load(1), 30, 30), slow
    yield "S1, load 1.04", s1_case(at_load(1.04), 30, 30), slow[1:2]
    yield "S1, load 1", s1_case(at_load(1), 300, 300), slow[1:2]
    yield "S1, load 1, geometric", s1_case({"probs": (0.8, 0.2)}, 40, 40), [*usual, (200, 32, 400)]
    yield "S1, sticky", s1_case(STICKY, 100, 100), [*usual, (None, 1, 3000)]
    yield "trap", trap_case(56), [(1000, 16, 500), (1000, 256, 1000)]


def scores(solution, policy, episode, count, steps, repeats):
    """For each independent run that the meter did not refuse: its score, and if it warned."""
    envs = gym.make_vec(ID, count, problem=solution.problem, max_episode_steps=episode)
    meter = RecordRegret(envs, solution)
    for seed in range(0, repeats * count, count):
        meter.clear()
        observations = meter.reset(seed=seed)[0]
        for _ in range(steps):
            observations = meter.step(policy(observations))[0]
        try:
            yield with_warnings(meter.score)
        except InputError:
            continue


def main(repeats=50):
    table(
        "policy",
        "K",
        "episode",
        "environments × steps",
        "refused",
        "warned",
        "scored",
        "cost",
        "age",
    )
    for name, (solution, policy, (cost, age)), runs in cases():
        for episode, count, steps in runs:
            answers = list(scores(solution, policy, episode, count, steps, repeats))
            given = [score for score, warned in answers if not warned]
            row(
                name,
                solution.problem.buffer_size,
                f"{episode:,}" if episode else "endless",
                f"{count} × {steps:,}",
                repeats - len(answers),
                len(answers) - len(given),
                len(given),
                sum(holds_cost(score, cost) for score in given),
                sum(holds_age(score, age) for score in given),
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
