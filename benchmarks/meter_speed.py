"""Steps per second with the meter, as a share of those of the bare environment."""

import time

import gymnasium as gym
import numpy as np
from common import problem, row, table

from agedist_baselines import RecordRegret, solve

ID = "agedist_env:AgeDistortion-v0"
STEPS = 500
REPEATS = 5


def seconds(envs, seed, actions):
    envs.reset(seed=seed)
    start = time.perf_counter()
    for batch in actions:
        envs.step(batch)
    return time.perf_counter() - start


def actions_of(policy, envs, seed):
    """What the policy does from this seed, so that its own time stays out of the measurement."""
    observations, actions = envs.reset(seed=seed)[0], []
    for _ in range(STEPS):
        actions.append(policy(observations))
        observations = envs.step(actions[-1])[0]
    return actions


def best_rates(policy, best, count):
    """Of the bare and the metered environment, measured in turns and on new arrivals each time."""
    bare = gym.make_vec(ID, count, problem=best.problem)
    metered = RecordRegret(gym.make_vec(ID, count, problem=best.problem), best)
    runs = []
    for seed in range(0, REPEATS * count, count):
        actions = actions_of(policy, bare, seed)
        runs.append([seconds(envs, seed, actions) for envs in (bare, metered)])
    return STEPS * count / np.min(runs, axis=0)


def main():
    table("K", "policy", "environments", "bare, steps/s", "metered, steps/s", "ratio")
    generator = np.random.default_rng(0)
    for size in (17, 100):
        best = solve(problem("A", size))
        policies = {
            "optimal": best.policy,
            "random": lambda batch: generator.integers(batch.shape[1], size=len(batch)),
        }
        for name, policy in policies.items():
            for count in (64, 1024):
                bare, metered = best_rates(policy, best, count)
                ratio = f"{metered / bare:.2f}"
                row(size, name, f"{count:,}", f"{bare:,.0f}", f"{metered:,.0f}", ratio)


if __name__ == "__main__":
    main()
