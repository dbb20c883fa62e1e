"""Record a dataset with masks and regret, and recover its environment from the dataset alone."""

import os
from tempfile import TemporaryDirectory

import gymnasium as gym
import minari

from agedist_baselines import RecordRegret
from agedist_env import Problem

problem = Problem(values=(1, 5, 20), probs=(0.5, 0.3, 0.2), gaps="poisson:2", eta=0.7)

with TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the dataset
    env = gym.make("agedist_env:AgeDistortion-v0", problem=problem, mask_in="info", reset_info=True)
    collector = minari.DataCollector(RecordRegret(env), record_infos=True)
    collector.action_space.seed(0)
    for seed in range(3):
        _, info = collector.reset(seed=seed)
        truncated = False
        while not truncated:
            action = collector.action_space.sample(mask=info["action_mask"])
            _, _, _, truncated, info = collector.step(action)
    collector.create_dataset(
        "agedist/random-v0",
        algorithm_name="uniform among the packets present",
        description="Three levels of importance, with the regret of every step",
    )

    dataset = minari.load_dataset("agedist/random-v0")
    episode, recovered = dataset[0], dataset.recover_environment()

recovered.reset(seed=0)
rewards = [recovered.step(action)[1] for action in episode.actions]
print(f"Minari: {dataset.total_steps:,} steps, with infos {', '.join(episode.infos)}")
print(f"the recovered environment has the same problem: {recovered.unwrapped.problem == problem}")
print(f"and repeats the first episode: {rewards == episode.rewards.tolist()}")
