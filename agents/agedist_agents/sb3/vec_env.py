"""The environments as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from agedist_env import Problem
from agedist_env.environments.episodes import Episodes
from agedist_env.environments.interface import (
    METADATA,
    FixedKeywords,
    info_row,
    row_of,
)
from agedist_env.support.arrays import Array, Bools, Ints
from agedist_env.support.errors import warn
from agedist_env.variants.dynamics import PROBLEM_KEY


class AgeDistortionVecEnv(FixedKeywords, VecEnv):
    """Many copies of `AgeDistortionEnv` as an SB3 `VecEnv`, stepped by one compiled loop.

    An episode that reaches its limit is reset in the same step, with `terminal_observation` and
    `TimeLimit.truncated` in its info so that SB3 bootstraps its value. The environments share their
    attributes.

    Args:
        num_envs: The number of copies.
        problem: Its variant selects the environment.
        max_episode_steps: The length of an episode. With None, episodes never end.
        **options: Those of `AgeDistortionEnv`, such as `observation`, `reward` and `mask`. With
            `problems`, `set_options({"problem": 3})` chooses one for the next `reset`.

    Raises:
        InputError: If an option is unknown or does not suit the problem.

    Example:
        >>> envs = AgeDistortionVecEnv(8, Problem(eta=1), reward="sent")
        >>> envs.reset().shape
        (8, 4)
    """

    interface: Episodes
    _reported = (*FixedKeywords._reported, "num_envs")

    def __init__(
        self,
        num_envs: int = 1,
        problem: Problem | str | None = None,
        *,
        max_episode_steps: int | None = 1000,
        **options: Any,
    ) -> None:
        episodes = Episodes(num_envs, problem, max_episode_steps, **options)
        self.interface = episodes
        self._report_keywords()
        super().__init__(episodes.num_envs, episodes.observation_space, episodes.action_space)
        self.metadata = dict(METADATA)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "np_random":
            warn("setting np_random changes nothing in an SB3 VecEnv; call seed, and then reset")
        super().__setattr__(name, value)

    def _restart(self, which: Bools, chosen: Ints | None = None) -> VecEnvObs:
        """Begin new episodes in these environments, and observe all of them."""
        self.interface.restart(which, chosen)
        info = self.interface.info_at_reset()
        for row in np.flatnonzero(which).tolist():
            self.reset_infos[row] = info_row(info, row)
        observations: VecEnvObs = self.interface.observe()
        return observations

    def reset(self) -> VecEnvObs:
        keys = {key: None for options in self._options for key in options}
        chosen = self.interface.chosen_by(
            {key: [options.get(key) for options in self._options] for key in keys}
        )
        self.interface.seed(self._seeds)
        self._reset_seeds()
        self._reset_options()
        return self._restart(np.ones(self.num_envs, bool), chosen)

    def step_async(self, actions: Array) -> None:
        if not self.interface.started:
            raise gym.error.ResetNeeded("call reset before step")
        self._actions = self.interface.checked(actions).copy()

    def step_wait(self) -> VecEnvStepReturn:
        episodes = self.interface
        outcome, ended = episodes.step(self._actions)
        observations = episodes.observe()
        dynamics = episodes.dynamics
        infos = list(map(dynamics.single_info, outcome.T.tolist(), dynamics.running.tolist()))
        rewards = dynamics.reward(outcome).astype(np.float32)  # before a reset changes the problem
        if episodes.adds_info:
            added = episodes.added_info(np.ones(self.num_envs, bool))
            infos = [info | info_row(added, row) for row, info in enumerate(infos)]
        for info, truncated in zip(infos, ended.tolist(), strict=True):
            info["TimeLimit.truncated"] = truncated
        if ended.any():
            for row in np.flatnonzero(ended).tolist():
                infos[row]["terminal_observation"] = row_of(observations, row)
            observations = self._restart(ended)
        return observations, rewards, ended, infos

    def action_masks(self) -> Bools:
        """Which actions are open now, with a row for each environment."""
        return self.interface.masks()

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Call a method of each environment, as MaskablePPO does for its masks.

        Args:
            method_name: "action_masks" or "render".
            *arguments: Not used.
            indices: The environments to ask; by default all.
            **keywords: Not used.

        Returns:
            One result for each environment that was asked.

        Raises:
            AttributeError: For any other method.
        """
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"the environments have no method {method_name!r}")
        rows = self.action_masks() if method_name == "action_masks" else self.get_images()
        return [rows[index] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{attr_name!r} cannot be set on a running batch; make a new one")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.interface.render()

    def close(self) -> None:
        """There is nothing to release."""


class TwinVecEnv(AgeDistortionVecEnv):
    """Each `twins` environments in turn have the same seed, and so the same arrivals.

    Over a list, the groups of twins take the problems in turn, so that all are met equally often.
    """

    def __init__(self, twins: int, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._twins = twins

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = super().seed(seed)
        self._seeds = [seeds[row // self._twins] for row in range(self.num_envs)]
        return self._seeds

    def reset(self) -> VecEnvObs:
        if self.interface.dynamics.is_listed:
            indices = np.arange(self.num_envs) // self._twins % len(self.problems)
            self.set_options([{PROBLEM_KEY: index} for index in indices])
        return super().reset()
