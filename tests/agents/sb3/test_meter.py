import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from agedist_agents import AgeDistortionVecEnv
from agedist_baselines import RecordRegret, evaluate
from agedist_env import InputError, Problem


def test_the_meter_sits_under_sb3_s_wrappers():
    problem = Problem(eta=1)
    options = {"problem": problem, "observation": "onehot", "max_episode_steps": 50}
    plain = make_vec_env("agedist_env:AgeDistortion-v0", 8, env_kwargs=options)
    scores = []
    for inner in (plain, AgeDistortionVecEnv(8, **options)):
        envs = VecNormalize(VecFrameStack(RecordRegret(inner), 2))
        for _ in range(2):  # the second pass repeats the first, and is not counted
            envs.seed(0)
            envs.reset()
            for _ in range(150):
                infos = envs.step(np.full(8, 2))[3]
            scores.append(envs.score())
        assert all(info["regret"] >= 0 and info["regret_exact"] is True for info in infos)
    assert scores[0] == scores[2]
    assert scores[1].cost == pytest.approx(scores[0].cost, rel=1e-12)
    exact = evaluate(lambda batch: np.full(len(batch), 2), problem)
    assert abs(scores[0].cost - exact.cost) < 4 * scores[0].stderr
    with pytest.raises(InputError, match="give an agedist environment"):
        RecordRegret(make_vec_env("CartPole-v1"))
