"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from agedist_env.environments.episodes import UNKNOWN_SEED, Episodes
from agedist_env.environments.interface import (
    METADATA,
    FixedKeywords,
    row_of,
)
from agedist_env.environments.specs import WithJsonSpec
from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Bools, Ints
from agedist_env.support.errors import InputError, one_of, show
from agedist_env.variants.dynamics import PROBLEM_KEY

_MODES = {mode.value: mode for mode in AutoresetMode}
_METHODS = ("action_masks", "levels", "render")


class _VectorEpisodes(Episodes):
    """`Episodes` that also suggest "autoreset_mode" for a misspelt keyword."""

    own_options = (*Episodes.own_options, "autoreset_mode")


def _only(info: dict[str, Array], rows: Bools) -> dict[str, Any]:
    """`info` as Gymnasium batches it when only `rows` have these entries."""
    if not rows.any():
        return {}
    masked = {f"_{name}": rows.copy() for name in info}
    return {name: (entry.T * rows).T for name, entry in info.items()} | masked


class AgeDistortionVectorEnv(FixedKeywords, WithJsonSpec, VectorEnv[Any, Array, Array]):
    """The vector environment: many copies of `AgeDistortionEnv`, stepped by one compiled loop.

    It gives the same numbers as `SyncVectorEnv`, and is what `gym.make_vec` builds by default.

    Args:
        num_envs: How many environments to step at once.
        problem: The problem that all of them simulate.
        max_episode_steps: The time limit. With -1 or None, no episode ever ends.
        autoreset_mode: An `AutoresetMode` or its value. By default the step after a truncation is
            a reset: it ignores the action, pays 0, and has `info["_age"]` False.
        **options: The keywords of `AgeDistortionEnv`.

    Raises:
        InputError: If a keyword is unknown, or its value is unusable.

    Example:
        >>> envs = AgeDistortionVectorEnv(1024, eta=0.5)
        >>> observations, _ = envs.reset(seed=0)
        >>> observations, rewards, _, _, info = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((1024, 8), (1024,))
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    interface: Episodes
    _reported = (*FixedKeywords._reported, "num_envs")

    def __init__(
        self,
        num_envs: int = 1,
        problem: Problem | str | None = None,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        self.interface = _VectorEpisodes(num_envs, problem, max_episode_steps, **options)
        num_envs = self.interface.dynamics.count
        self.autoreset_mode = autoreset_mode
        self._ended = np.zeros(num_envs, bool)
        self.num_envs = num_envs
        self._report_keywords()
        self.single_observation_space = self.interface.observation_space
        self.single_action_space = self.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When an episode that has ended begins anew. Set it before you add wrappers."""
        mode: AutoresetMode = vars(self)["autoreset_mode"]
        return mode

    @autoreset_mode.setter
    def autoreset_mode(self, given: AutoresetMode | str) -> None:
        mode = _MODES[one_of("autoreset_mode", getattr(given, "value", given), _MODES)]
        vars(self)["autoreset_mode"] = mode
        self.metadata = self.metadata | {"autoreset_mode": mode}  # where wrappers read it

    @property
    def np_random(self) -> np.random.Generator:
        """Once it is set, every environment draws from this generator, from the very next step.

        The observations stay as they are, and each environment gets a future of its own.
        """
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self.interface.draw_from([value] * self.num_envs)
        self._np_random = value
        self._np_random_seed = UNKNOWN_SEED

    def _seed_the_rest(self) -> None:
        """Environments that were given no seed follow `np_random_seed`, which so repeats a run."""
        seeds = self.interface.seeds
        if None in seeds:
            first = self.np_random_seed or 0
            missing = [first + row if seed is None else None for row, seed in enumerate(seeds)]
            self.interface.seed(missing)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes.

        Args:
            seed: One for each environment, or an int s, which gives environment i the seed s + i.
            options: With "reset_mask", booleans that mark the only environments to reset. With
                `problems`, "problem" is the index of the one to run, or a list with an index for
                each environment. It holds for one episode. Any other option gets a warning.

        Returns:
            The observations of all environments, and the `info` of those that were reset.

        Raises:
            InputError: If there is not one seed, boolean or index for each environment.
        """
        chosen = self.interface.chosen_by(options, known=["reset_mask"])
        which = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if which.shape != (self.num_envs,) or which.dtype != bool:
            raise InputError(f"reset_mask is {show(which)}; give {self.num_envs} booleans")
        if not (self.interface.started or which.all()):
            raise gym.error.ResetNeeded("reset every environment before resetting some")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            running_on = set(np.flatnonzero(~which).tolist())  # they keep their generators
            seeds = [None if row in running_on else each for row, each in enumerate(seed)]
            self.interface.seed(seeds)
        self._seed_the_rest()
        self.interface.restart(which, chosen)
        self._ended &= ~which
        return self.interface.observe(), _only(self.interface.info_at_reset(), which)

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        """Take one action in each environment.

        Args:
            actions: `num_envs` integers, each from 0 to K − 1.

        Returns:
            Observations, rewards, terminations (all False), truncations, and `info`. Each has a
            row for each environment.

        Raises:
            InputError: If an action is outside the action space.
            gymnasium.error.ResetNeeded: Before the first `reset`, or after a truncation if
                autoreset is disabled.
        """
        episodes = self.interface
        ended = self._ended
        if not episodes.started:
            raise gym.error.ResetNeeded("call reset before step")
        chosen = episodes.checked(actions)
        restarting = ended.any()
        if restarting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"environment {ended.argmax()} has ended and autoreset is disabled; "
                "call reset(options={'reset_mask': truncated})"
            )
        outcome, truncated = episodes.step(np.where(ended, -1, chosen) if restarting else chosen)
        rewards = episodes.dynamics.reward(outcome)
        if restarting:
            episodes.restart(ended)
            rewards[ended] = 0.0
            truncated[ended] = False
        info = episodes.dynamics.info(outcome)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = self._restart_now(info, truncated)
        else:
            info = self._with_masks(info, ended)
            self._ended = truncated.copy()
        return episodes.observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def _with_masks(self, info: dict[str, Array], restarted: Bools) -> dict[str, Any]:
        """A step's whole `info`. Its entries are 0 for the environments that were `restarted`."""
        episodes = self.interface
        absent = np.zeros_like(restarted) if episodes.reset_info else restarted
        info |= {f"_{name}": ~absent for name in info}
        if episodes.dynamics.is_listed:  # a reset has this entry too
            info[f"_{PROBLEM_KEY}"][:] = True
        if episodes.adds_info:
            info |= _only(episodes.added_info(~restarted), np.ones_like(restarted))
        return info

    def _restart_now(self, info: dict[str, Array], ended: Bools) -> dict[str, Any]:
        """Reset within the step, whose observation and `info` become the "final" ones."""
        episodes = self.interface
        everyone = np.ones_like(ended)
        observations = episodes.observe()
        last = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(ended).tolist():
            last[row] = row_of(observations, row)
        final = {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": _only(info | episodes.added_info(everyone), ended),
            "_final_info": ended.copy(),
        }
        episodes.restart(ended)
        going_on = {name: entry * ~ended for name, entry in info.items()}
        present = _only(going_on, everyone if episodes.reset_info else ~ended)
        if episodes.dynamics.is_listed:
            present |= _only({PROBLEM_KEY: episodes.dynamics.running}, everyone)
        return present | _only(episodes.added_info(~ended), everyone) | final

    def action_masks(self) -> Bools:
        """Which actions are open now, with a row for each environment."""
        return self.interface.masks()

    def levels(self) -> Ints:
        """The current default observations, whichever form `step` returns."""
        return self.interface.dynamics.observe()

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Read an attribute of each environment, or call its method, as in `SyncVectorEnv`.

        Args:
            name: "action_masks", "levels" or "render", or an attribute such as "problem", "mask"
                or a space.
            *arguments: Passed to the method.
            **keywords: Passed to the method.

        Returns:
            One result for each environment.

        Raises:
            AttributeError: If the name is unknown. The message lists the known ones.
        """
        episodes = self.interface
        if name in _METHODS:
            rows = getattr(self, name)(*arguments, **keywords)
            return (None,) * self.num_envs if rows is None else tuple(rows)
        own: dict[str, Any] = {"np_random": episodes.generators, "np_random_seed": episodes.seeds}
        if name in own:
            self._seed_the_rest()
            return tuple(own[name])
        shared: dict[str, Any] = {
            "problems": self.problems,
            "mask": self.mask,
            "observation_space": self.single_observation_space,
            "action_space": self.single_action_space,
            "render_mode": self.render_mode,
            "metadata": METADATA,
            "spec": self.spec,
        }
        if not episodes.dynamics.is_listed:
            shared["problem"] = self.problem
        if name not in shared:
            names = ", ".join((*_METHODS, *own, *shared))
            raise AttributeError(f"the environments have no {name!r}; they have {names}")
        return (shared[name],) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each environment, as in `SyncVectorEnv`.

        Args:
            name: Any name that `call` takes.

        Returns:
            One value for each environment.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give the environments new random generators, which decide their very next step.

        Args:
            name: "np_random", the only attribute that can be set.
            values: One generator for all, or a list with one for each environment.

        Raises:
            AttributeError: For any other name.
        """
        if name != "np_random":
            raise AttributeError(f"{name!r} cannot be set on a running batch; make a new one")
        each = isinstance(values, list | tuple)
        self.interface.draw_from(values if each else [values] * self.num_envs)

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment, or None without a `render_mode`."""
        return tuple(self.interface.render()) if self.render_mode else None
