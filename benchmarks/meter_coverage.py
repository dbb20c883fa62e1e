"""How often the meter's 95% interval covers the exact gap, and how often it refuses."""

import sys

import gymnasium as gym
from common import problem, row, table

from agedist_baselines import S1, S3, RecordRegret, Threshold, evaluate
from agedist_env import InputError, Problem

ID = "agedist_env:AgeDistortion-v0"
SMALL = problem("A", 12)
POLICIES = {
    "S1, A, K = 12": S1(SMALL, 12),
    "S3, A, K = 12": S3(SMALL, 2),
    "S1, Markov": S1(problem("Markov", 10), 10),
    "S1, sporadic": S1(problem("sporadic", 8), 8),
    "S1, erasure": S1(SMALL.replace(variant="erasure"), 12),
    "threshold, headerless": Threshold(Problem(bits=3), 8),
    "S1, slow to mix": S1(Problem(probs=(0.8, 0.2), eta=3.8 / 40), 40),
}
RUNS = [  # the policy, steps in an episode, environments, steps of each
    ("S1, A, K = 12", None, 1, 1500),
    ("S1, A, K = 12", 1000, 1, 2000),
    ("S1, A, K = 12", 100, 4, 500),
    ("S1, A, K = 12", 30, 64, 150),
    ("S1, A, K = 12", 6, 64, 50),
    *[(name, 1000, 16, 1000) for name in POLICIES],
    ("S1, slow to mix", 200, 32, 400),
    ("S1, slow to mix", 30, 32, 150),
]


def exact_gap(strategy):
    """In the environment's buffer. Where the strategy wants more, `evaluate` would widen that."""
    fits = strategy.buffer_size <= strategy.problem.buffer_size
    return evaluate(strategy if fits else strategy.__call__, strategy.problem, method="exact").gap


def scores(policy, episode, count, steps, repeats):
    """The score of each of some independent runs, or None where the meter refused."""
    meter = RecordRegret(gym.make_vec(ID, count, problem=policy.problem, max_episode_steps=episode))
    for seed in range(0, repeats * count, count):
        meter.clear()
        observations = meter.reset(seed=seed)[0]
        for _ in range(steps):
            observations = meter.step(policy(observations))[0]
        try:
            yield meter.score()
        except InputError:
            yield None


def main(repeats=300):
    table("policy", "episode", "environments", "steps of each", "covered", "missed", "refused")
    for name, episode, count, steps in RUNS:
        policy = POLICIES[name]
        truth = exact_gap(policy)
        given = [score for score in scores(policy, episode, count, steps, repeats) if score]
        covered = sum(score.gap_lower <= truth <= score.gap_upper for score in given)
        counts = covered, len(given) - covered, repeats - len(given)
        row(name, episode or "endless", count, steps, *(f"{n / repeats:.1%}" for n in counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
