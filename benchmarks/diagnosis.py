"""The figures and pictures of docs/diagnosis.md: stock PPO on A17, and our `dqn` on A100.

The two agents are trained once, and kept in the folder given; by default results/diagnosis.
"""

import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN, PPO

from agedist_agents import Run, as_policy, train
from agedist_baselines import evaluate, explain, policy_values, solve_discounted
from agedist_baselines.plots import explanation_plots
from agedist_baselines.plots.style import image_bytes, our_settings
from agedist_env import Problem

ROOT = Path(__file__).parents[1]
EXAMPLE = runpy.run_path(ROOT / "examples/critic_values.py")


def save(figure, name):
    (ROOT / f"docs/images/{name}.png").write_bytes(image_bytes(figure, "png"))


def explained(policy, problem, gamma, reward):
    found = explain(policy, problem)
    perfect = evaluate(solve_discounted(problem, gamma, reward=reward).policy, problem)
    print(f"\n{found}\n\nThe best policy for its discount:\n{perfect}")
    return found.to_dict() | {"problem": problem.to_dict()}


def stock_ppo(file):
    problem = Problem.named("A17")
    if not file.exists():
        PPO("MlpPolicy", gym.make("agedist_env:AgeDistortion-A17-v0"), seed=0).learn(50_000).save(
            file
        )
    model = PPO.load(file)
    record = explained(as_policy(model, problem), problem, model.gamma, "cost")
    save(explanation_plots.mistakes_figure(record, "Stock PPO on A17"), "ppo-mistakes")
    save(explanation_plots.receiver_figure(record, "stock PPO"), "ppo-receiver")
    save(EXAMPLE["compare"](model, problem), "ppo-critic")


def our_dqn(folder):
    problem = Problem.named("A100")
    if not folder.exists():
        train(problem, "dqn", seed=0, curve_points=0).save(folder)
    run, model = Run.load(folder), DQN.load(folder / "model.zip")
    record = explained(run.policy, problem, model.gamma, "sent")
    save(explanation_plots.mistakes_figure(record, "dqn on A100"), "dqn-mistakes")

    # Q-learning estimates the greedy policy's values, here of rewards with a standard spread.
    observations = EXAMPLE["met_buffers"](run.policy, problem, 500)
    truth = policy_values(run.policy, problem, observations, gamma=model.gamma, reward="sent")
    envs = gym.make_vec("agedist_env:AgeDistortion-v0", 500, problem=problem, reward="sent")
    seen, rewards = envs.reset(seed=0)[0], []
    for _ in range(300):
        seen, reward, *_ = envs.step(model.predict(seen, deterministic=False)[0])
        rewards.append(reward)
    with torch.no_grad():
        scaled = model.q_net(model.policy.obs_to_tensor(observations)[0]).max(dim=1).values.numpy()
    critic = scaled * np.std(rewards[100:]) / run.settings["reward_scale"]
    print(f"spread: true {truth.values.std():.2f}, error {np.std(critic - truth.values):.2f}")
    print(f"mean standard error of a difference: {truth.difference_stderr.mean():.2f}")
    save(EXAMPLE["critic_figure"](observations, critic, truth.values, "dqn's critic"), "dqn-critic")


if __name__ == "__main__":
    kept = Path(sys.argv[1] if len(sys.argv) > 1 else "results/diagnosis")
    kept.mkdir(parents=True, exist_ok=True)
    with our_settings():
        stock_ppo(kept / "ppo.zip")
        our_dqn(kept / "dqn")
