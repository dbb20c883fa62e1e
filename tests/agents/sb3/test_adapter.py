import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from agedist_agents import AgeDistortionVecEnv, as_policy
from agedist_env import InputError, Problem, action_masks


@pytest.mark.slow
@pytest.mark.parametrize("native", [False, True])
def test_sb3_tools_work_together(env_case, native):
    name, fields = env_case
    options = {"observation": "onehot", "mask": "useful", "max_episode_steps": 20}
    envs = make_vec_env(name, 2, env_kwargs=fields | options)
    problem = envs.get_attr("problem")[0]
    if native:
        envs = VecMonitor(AgeDistortionVecEnv(2, problem, render_mode="rgb_array", **options))
    envs.reset()
    assert envs.render().shape == (256, 512, 3)
    model = MaskablePPO("MlpPolicy", VecNormalize(envs), n_steps=32, seed=0).learn(64)
    rewards, lengths = evaluate_policy(model, model.get_env(), 4, return_episode_rewards=True)
    assert lengths == [20] * 4
    assert max(rewards) < 0
    observations = gym.make_vec(name, 50, **fields).reset(seed=0)[0]
    actions = as_policy(model, problem)(observations)
    assert action_masks(observations, problem, "useful")[np.arange(50), actions].all()


@pytest.mark.slow
def test_masks_hold_at_a_thousand_actions():
    problem = Problem(eta=3.8 / 1000)
    envs = AgeDistortionVecEnv(8, problem, observation="onehot", mask="useful")
    model = MaskablePPO("MlpPolicy", envs, n_steps=16, n_epochs=2, seed=0).learn(256)
    observations = gym.make_vec("agedist_env:AgeDistortion-v0", 64, problem=problem).reset(seed=0)[
        0
    ]
    actions = as_policy(model, problem)(observations)
    assert ((observations[np.arange(64), actions] == 2) | (actions == 0)).all()
    model.env = None
    with pytest.raises(InputError, match="pass mask="):
        as_policy(model, problem)
