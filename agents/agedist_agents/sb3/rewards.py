"""Wrappers that give our SB3 agents their rewards and observations in the form they learn from."""

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agedist_env import InputError
from agedist_env.support.arrays import Array
from agedist_env.support.errors import finite_number, show

_REMEMBERED_STEPS = 50_000  # few enough that the mean follows a policy as it improves
_NO_PRIOR = 1e-300  # the weight of the first guess, which would be wrong at any other scale


class StandardRewards(VecEnvWrapper):
    """An SB3 wrapper that subtracts the recent mean from rewards, and fixes their spread.

    Taking off the mean keeps discounted values near the differential ones, which `VecNormalize`
    does not. Observations and `info` pass unchanged.

    Args:
        venv: The SB3 `VecEnv` to wrap.
        scale: The standard deviation to scale the rewards to.

    Raises:
        InputError: If `venv` is no `VecEnv`, or `scale` is negative.

    Example:
        >>> from agedist_agents import AgeDistortionVecEnv
        >>> envs = StandardRewards(AgeDistortionVecEnv(1000), scale=2)
        >>> _ = envs.reset()
        >>> _, rewards, _, _ = envs.step(np.zeros(1000, int))
        >>> round(float(rewards.std()), 3)
        2.0
    """

    def __init__(self, venv: VecEnv, scale: float = 1.0) -> None:
        if not isinstance(venv, VecEnv):
            raise InputError(f"venv is {show(venv)}; give an SB3 VecEnv, as make_vec_env returns")
        if finite_number("scale", scale) < 0:
            raise InputError(f"scale is {scale}; give a standard deviation, such as 1")
        super().__init__(venv)
        self._rewards = RunningMeanStd(epsilon=_NO_PRIOR)
        self._scale = scale

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, self._standard(rewards).astype(np.float32), ended, infos

    def _standard(self, rewards: Array) -> Array:
        """Each column of `rewards`, if it has several, by its own mean and spread."""
        columns = rewards[0].size
        self._rewards.count = min(self._rewards.count, _REMEMBERED_STEPS / columns)
        self._rewards.update(rewards.astype(float))
        spread = np.sqrt(self._rewards.var)
        standard: Array = (rewards - self._rewards.mean) * self._scale / (spread + (spread == 0))
        return standard


class StandardRewardsByProblem(StandardRewards):
    """For a `TwinVecEnv` over a list, so that no problem counts more for its units."""

    def __init__(self, venv: VecEnv, scale: float, problems: int, twins: int) -> None:
        super().__init__(venv, scale)
        self._shape = (-1, problems, twins)

    def _standard(self, rewards: Array) -> Array:
        by_twin = rewards.reshape(self._shape).swapaxes(1, 2)
        standard = super()._standard(by_twin.reshape(-1, by_twin.shape[2]))
        return standard.reshape(by_twin.shape).swapaxes(1, 2).ravel()


class NetworkInput(VecEnvWrapper):
    """Gives levels as float32, which take half the memory of the environment's integers."""

    def __init__(self, venv: VecEnv) -> None:
        assert isinstance(venv.observation_space, spaces.MultiDiscrete)
        sizes = venv.observation_space.nvec.astype(np.float32)
        super().__init__(venv, spaces.Box(0 * sizes, sizes, dtype=np.float32))

    def reset(self) -> Array:
        return np.asarray(self.venv.reset(), np.float32)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return np.asarray(observations, np.float32), rewards, ended, infos


class ContextInput(VecEnvWrapper):
    """Gives levels as float32, followed by the running problem's row of `contexts`.

    The environments' own context would not do, since their buffers end at the agent's horizon.
    """

    def __init__(self, venv: VecEnv, contexts: Array) -> None:
        assert venv.observation_space.shape
        entries = venv.observation_space.shape[0] + contexts.shape[1]
        super().__init__(venv, spaces.Box(-np.inf, np.inf, (entries,), np.float32))
        self._contexts = contexts
        self._dynamics = venv.get_attr("interface", 0)[0].dynamics

    def _joined(self, levels: VecEnvObs) -> Array:
        parts = np.asarray(levels), self._contexts[self._dynamics.running]
        return np.hstack(parts, dtype=np.float32)

    def reset(self) -> Array:
        return self._joined(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return self._joined(observations), rewards, ended, infos
