"""The examples and the environments against the real libraries.

`make integrations` runs this file. Its name keeps it out of `make test`, which has no such library.
"""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from tianshou.data import Batch
from torchrl.envs import ActionMask, GymEnv, TransformedEnv, check_env_specs

from agedist_baselines import evaluate, freshest
from agedist_env import Problem, Trace, action_masks, one_hot

EXAMPLES = Path(__file__).parents[2] / "examples/integrations"
ID = "agedist_env:AgeDistortion-v0"


def example(library):
    return runpy.run_path(str(EXAMPLES / f"with_{library}.py"), run_name="__main__")


def assert_learned(gap, problem):
    assert 0 <= gap < evaluate(freshest, problem).gap / 4


def test_rl_zoo3():
    """In a process of its own, since importing the zoo changes Gymnasium's `TimeLimit`."""
    printed = subprocess.check_output([sys.executable, EXAMPLES / "with_rl_zoo3.py"], text=True)
    print(printed, end="")
    assert_learned(float(re.search(r"gap (\S+)% \(exact\)", printed)[1]) / 100, Problem(eta=0.5))


def test_tianshou():
    names = example("tianshou")
    assert_learned(names["score"].gap, names["problem"])
    problem, score, stored = names["problem"], names["score"], names["collector"].buffer
    assert stored.obs.mask[np.arange(len(stored.act)), stored.act].all()

    @torch.no_grad()
    def policy(levels):
        seen = Batch(obs=one_hot(levels, problem), mask=action_masks(levels, problem, "useful"))
        return names["policy"](Batch(obs=seen, info={})).act

    assert evaluate(policy, problem).cost == pytest.approx(score.cost, abs=2 * score.cost_margin)


def test_torchrl():
    names = example("torchrl")
    assert_learned(names["score"].gap, names["problem"])
    stored = names["memory"][:]
    assert stored["mask"].gather(1, stored["action"][:, None]).all()


def test_minari():
    names = example("minari")
    episode = names["episode"]
    assert names["recovered"].unwrapped.problem == names["problem"]
    assert names["rewards"] == episode.rewards.tolist()
    assert episode.infos["stepped"].tolist() == [False] + [True] * 1000
    assert episode.infos["action_mask"][np.arange(1000), episode.actions].all()
    assert episode.infos["regret"][0] == 0 < episode.infos["regret"].mean()


@pytest.mark.parametrize("observation", ["levels", "onehot"])
def test_torchrl_takes_every_variant_and_samples_within_its_masks(env_case, observation):
    options = {"observation": observation, "mask_in": "observation", **env_case[1]}
    env = GymEnv(env_case[0], categorical_action_encoding=True, **options)
    check_env_specs(env)
    steps = TransformedEnv(env, ActionMask(mask_key="mask")).rollout(50)
    assert steps["mask"].gather(1, steps["action"][:, None]).all()
    assert not steps["mask"].all()


@pytest.mark.parametrize(
    "options",
    [
        {"problem": Problem(codewords=5), "mask_in": "observation"},
        {"problem": Problem((0, 20), variant="sporadic"), "observation": "onehot"},
        {"variant": "erasure", "trace": Trace([2, 3, 7, 8], [1, 20, 1, 1, 20, 1, 1, 1])},
    ],
    ids=["coded", "sporadic", "recorded"],
)
def test_minari_recovers_other_environments(options, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make(ID, max_episode_steps=20, reset_info=True, **options)
    collector = minari.DataCollector(env, record_infos=True)
    collector.reset(seed=0)
    steps = [collector.step(step % 3) for step in range(20)]
    collector.create_dataset("agedist/other-v0")
    dataset = minari.load_dataset("agedist/other-v0")
    assert dataset.observation_space == env.observation_space
    assert dataset[0].infos["age"][1:].tolist() == [step[4]["age"] for step in steps]
    recovered = dataset.recover_environment()
    recovered.reset(seed=0)
    assert data_equivalence([recovered.step(action) for action in dataset[0].actions], steps)
