"""Observations to compare two policies on."""

import numpy as np

from agedist_env import AgeDistortionVectorEnv


def long_buffers(problem):
    """Those met after sending the oldest packet a few times, which keeps all the others."""
    envs = AgeDistortionVectorEnv(300, problem)
    envs.reset(seed=0)
    for _ in range(4):
        observations = envs.step(np.full(300, problem.buffer_size - 1))[0]
    return observations
