"""Steps per CPU second beside CartPole, as K grows, and over a list of problems."""

import time

import gymnasium as gym
import numpy as np

from agedist_agents import AgeDistortionVecEnv
from agedist_env import Problem

ID = "agedist_env:AgeDistortion-v0"
REPEATS = 7


def single_rate(env: gym.Env, actions: list[int]) -> float:
    env.reset(seed=0)
    start = time.process_time()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return len(actions) / (time.process_time() - start)


def vector_rate(envs: gym.vector.VectorEnv, actions: np.ndarray) -> float:
    envs.reset(seed=0)
    start = time.process_time()
    for batch in actions:
        envs.step(batch)
    return actions.size / (time.process_time() - start)


def best_rates(rate, envs, shape, repeats=REPEATS) -> list[float]:
    """Each environment's best rate under uniformly random actions, measured in turns."""
    rng = np.random.default_rng(0)
    spaces = [getattr(env, "single_action_space", env.action_space) for env in envs]
    actions = [rng.integers(space.n, size=shape) for space in spaces]
    if len(shape) == 1:
        actions = [batch.tolist() for batch in actions]
    runs = [[rate(*pair) for pair in zip(envs, actions, strict=True)] for _ in range(repeats)]
    return np.max(runs, axis=0).tolist()


def sb3_rate(envs, actions: np.ndarray) -> float:
    envs.reset()
    start = time.process_time()
    for batch in actions:
        envs.step(batch)
    return actions.size / (time.process_time() - start)


def list_table() -> None:
    """32 problems around setting A, beside A with the same spaces, which is the longest of them."""
    rng = np.random.default_rng(0)
    print("\n| K | environments | a list's speed, as a share of one problem's | with the context |")
    print("|---|---|---|---|")
    for size in (16, 300):
        problems = [Problem(eta=3.8 / size)]
        for rate, share, value, part in rng.uniform(
            (0.1, 0.1, 10, 0.3), (0.3, 0.5, 30, 1), (31, 4)
        ):
            eta = (value - 1) * rate / (part * size)
            problems.append(Problem((1, value), (1 - share, share), f"geometric:{rate}", eta))
        posed = [{"problem": problems[0]}, {"problems": problems}]
        posed.append(posed[1] | {"context": True})
        for name, rate, make, shape in (
            ("1", single_rate, lambda each: gym.make(ID, **each), (2000,)),
            ("1,024", vector_rate, lambda each: gym.make_vec(ID, 1024, **each), (40, 1024)),
            ("128, SB3", sb3_rate, lambda each: AgeDistortionVecEnv(128, **each), (100, 128)),
        ):
            envs = [make(each) for each in posed]
            # Short turns, so that a busy machine slows all three alike.
            turns = np.array([best_rates(rate, envs, shape, 1) for _ in range(6 * REPEATS)])
            _, listed, shown = np.median(turns / turns[:, :1], axis=0)
            print(f"| {size} | {name} | {listed:.2f} | {shown:.2f} |")


def main() -> None:
    print("| environments | agedist, steps/s | CartPole, steps/s | ratio |\n|---|---|---|---|")
    single = best_rates(single_rate, [gym.make(ID), gym.make("CartPole-v1")], (50_000,))
    pair = [gym.make_vec(name, num_envs=1024) for name in (ID, "CartPole-v1")]
    vector = best_rates(vector_rate, pair, (2002, 1024))
    for count, (ours, theirs) in (("1", single), ("1,024", vector)):
        print(f"| {count} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f} |")

    print("\n| K | ns a step, 64 environments | ns a step and entry |\n|---|---|---|")
    for size in (16, 100, 1000, 10_000):
        envs = gym.make_vec(ID, num_envs=64, eta=3.8 / size)
        (rate,) = best_rates(vector_rate, [envs], (900, 64))
        print(f"| {size:,} | {1e9 / rate:,.0f} | {1e9 / rate / size:.2f} |")
    list_table()


if __name__ == "__main__":
    main()
