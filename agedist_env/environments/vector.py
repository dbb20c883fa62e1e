"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from agedist_env.environments.episodes import Episodes
from agedist_env.environments.interface import METADATA
from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Bools
from agedist_env.support.errors import InputError, show


class AgeDistortionVectorEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `AgeDistortionEnv`, stepped by one compiled loop.

    It gives the same numbers as `SyncVectorEnv`. The step after a truncation is a reset: it
    ignores the action, pays 0, and has `info["_age"]` False. Leave it out of averages, or pass
    `max_episode_steps=None` and never reset.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        problem: Problem | None = None,
        *,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self._episodes = Episodes(num_envs, problem, max_episode_steps, **options)
        self._ended = np.zeros(num_envs, bool)
        self.num_envs = num_envs
        self.problem, self.mask = self._episodes.problem, self._episodes.mask
        self.render_mode = self._episodes.render_mode
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Reset all, or those in `options["reset_mask"]`. Seed s gives environment i s + i."""
        which = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if which.shape != (self.num_envs,) or which.dtype != bool:
            raise InputError(f"reset_mask is {show(which)}; give {self.num_envs} booleans")
        if not (self._episodes.started or which.all()):
            raise gym.error.ResetNeeded("reset every environment before resetting some")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            self._episodes.seed(
                [s if i >= len(which) or which[i] else None for i, s in enumerate(seed)]
            )
        self._episodes.restart(which)
        self._ended &= ~which
        return self._episodes.observe(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        episodes, ended = self._episodes, self._ended
        if not episodes.started:
            raise gym.error.ResetNeeded("call reset before step")
        chosen = episodes.checked(actions)
        restarting = ended.any()
        outcome, truncated = episodes.step(np.where(ended, -1, chosen) if restarting else chosen)
        rewards = episodes.dynamics.reward(outcome)
        if restarting:
            episodes.restart(ended)
            rewards[ended], truncated[ended] = 0.0, False
        info = episodes.dynamics.info(outcome)
        info |= {f"_{name}": ~ended for name in info}
        self._ended = truncated.copy()
        return episodes.observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> Bools:
        """Which actions are open now, with a row for each environment."""
        return self._episodes.masks()

    def render(self) -> tuple[Any, ...] | None:
        return tuple(self._episodes.render()) if self.render_mode else None
