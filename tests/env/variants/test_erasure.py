import gymnasium as gym
import numpy as np
import pytest

from agedist_baselines import solve
from agedist_env import AgeDistortionEnv


def test_erasure_keyword_is_the_erasure_probability():
    problem = gym.make("agedist_env:AgeDistortionErasure-v0", erasure=0.8, eta=1).unwrapped.problem
    assert solve(problem).cost == pytest.approx(4.67810816, abs=1e-9)


def test_an_erased_commitment_changes_nothing():
    envs = [AgeDistortionEnv(variant="erasure") for _ in range(2)]
    for env in envs:
        env.reset(seed=0)
    erased = []
    for _ in range(200):
        first, *_, info = envs[0].step(0)
        second = envs[1].step(5 if info["erased"] else 0)[0]
        erased.append(info["erased"])
        assert (first == second).all()
    assert 0.7 < np.mean(erased) < 0.9
