"""The Gymnasium environment."""

import operator
from typing import Any

import gymnasium as gym
import numpy as np

from agedist_env.environments.episodes import UNKNOWN_SEED, require_generator
from agedist_env.environments.interface import (
    METADATA,
    FixedKeywords,
    Interface,
    info_row,
)
from agedist_env.environments.specs import WithJsonSpec
from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Bools
from agedist_env.support.errors import InputError, show
from agedist_env.variants.dynamics import draw_counter


class AgeDistortionEnv(FixedKeywords, WithJsonSpec, gym.Env[Any, int]):
    """The Gymnasium environment: choose the buffered packet to send, and lose all older ones.

    The observation is `MultiDiscrete`, with an entry for each age. Entry 0 is the freshest packet.
    A 0 is an empty slot, and i is a packet of the i-th smallest importance.

    The action is `Discrete(K)`, the entry to send. One past the oldest packet sends the oldest.

    The reward is −(lost/μ + η · age). Here "lost" is the importance that the action skips, plus
    what overflows before the next step, and μ is the mean interspeaking time. Its long-run mean is
    −(distortion + η · excess age).

    The task never terminates. The registered ids truncate after 1,000 steps. The problem's variant
    selects the headerless, erasure or sporadic form; the manual's page on environments has those.

    Args:
        problem: The problem to simulate, or its name for `Problem.named`; by default `Problem()`.
        **options: Any of `Problem`'s fields, which change the problem, and any of these:

            - `problems`: a list in place of `problem`, of one variant and number of levels. Each
              episode draws one, and `info["problem"]` is its index. K is then the longest.
            - `context`: True makes the observation a `Dict` of "obs" and "context", which is the
              running problem's `Problem.context`.
            - `observation`: "levels", or "onehot" for a flat float32 `Box`.
            - `reward`: "cost", or "sent" for sent/μ − η · age − E[V], which has the same mean.
            - `mask`: what `action_masks` allows, "present" or "useful".
            - `mask_in`: "info" adds that mask as an int8 `info["action_mask"]`, at reset and step.
              "observation" makes the observation a `Dict` of "obs" and a boolean "mask".
            - `reset_info`: True gives `reset` the `info` keys of `step`, as zeros.
              `info["stepped"]` then tells the two apart.
            - `receiver_info`: True adds `info["slots"]`, the slots until the next step, and
              `info["level"]`, the level that was delivered or else 0.
            - `trace`: a `Trace` to play in a loop, each episode from a random speaking time.
            - `render_mode`: "ansi" or "rgb_array".

    Raises:
        InputError: If a keyword is unknown, or its value is unusable.

    Example:
        >>> env = AgeDistortionEnv(eta=0.5, gaps="fixed:3")
        >>> observation, info = env.reset(seed=0)
        >>> int((observation > 0).sum())  # three packets have arrived
        3
        >>> observation, reward, terminated, truncated, info = env.step(2)  # send the oldest
        >>> reward  # nothing is lost, and age 2 costs 2η
        -1.0
    """

    metadata = METADATA

    def __init__(self, problem: Problem | str | None = None, **options: Any) -> None:
        self.interface = Interface(1, problem, **options)
        self._dynamics = self.interface.dynamics
        self._action = np.zeros(1, np.int64)
        self._started = False
        self._running = 0  # the index of the problem
        self._size = self.interface.problem.buffer_size
        self._stream_source: np.random.Generator | None = None  # what seeded the running stream
        self._report_keywords()
        self.observation_space = self.interface.observation_space
        self.action_space = self.interface.action_space

    @property
    def np_random(self) -> np.random.Generator:
        """The generator behind all randomness. One that you set decides the very next step.

        The observation stays as it is, and whatever it does not show is drawn again. So a planner
        gives each copy of an environment a generator of its own.

        Raises:
            InputError: If what is set is no `numpy.random.Generator`.

        Example:
            >>> import copy
            >>> import numpy as np
            >>> env = AgeDistortionEnv(eta=0.5)
            >>> _ = env.reset(seed=0)
            >>> simulator = copy.deepcopy(env)
            >>> simulator.np_random = np.random.default_rng(1)  # a future that is not env's
        """
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random = require_generator(value)
        self._np_random_seed = UNKNOWN_SEED
        self._stream_source = None

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if not (force or hasattr(self, name)):  # a wrapper is about to keep it for itself
            self._warn_if_keyword(name)
        return super().set_wrapper_attr(name, value, force=force)

    def _new_stream(self) -> list[int]:
        self._stream_source = self.np_random
        return [draw_counter(self._stream_source)]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, one interspeaking time after an empty buffer.

        Args:
            seed: Fixes this episode's arrivals and those of later ones, whatever the actions.
            options: With `problems`, "problem" is the index of the one that this episode runs. Any
                other option gets a warning.

        Returns:
            The observation, and an `info` that only `problems`, `mask_in` and `reset_info` fill.

        Raises:
            InputError: If the list has no such problem.
        """
        chosen = self.interface.chosen_by(options)
        super().reset(seed=seed)
        self.interface.begin(np.zeros(1, np.int64), self._new_stream(), chosen)
        self._running = int(self._dynamics.running[0])
        self._started = True
        return self.interface.observe_only(self._running), info_row(
            self.interface.info_at_reset(), 0
        )

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Send a packet, and wait for the next decision.

        Args:
            action: The entry of the observation to send, from 0 to K − 1.

        Returns:
            The observation, the reward, False twice (a wrapper sets the time limit), and `info`
            with this step's "distortion", "age", "s" and "clipped".

        Raises:
            InputError: If the action is outside the action space.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index < self._size:
            raise InputError(
                f"step got action {show(action)}; give an integer from 0 to {self._size - 1}"
            )
        self._action[0] = index
        dynamics = self._dynamics
        interface = self.interface
        # Not in the setter, so that a reset that follows it gets the generator's first draw.
        if self._stream_source is not self._np_random:
            dynamics.reseed(np.zeros(1, np.int64), self._new_stream())
        outcome = interface.advance(self._action).ravel().tolist()
        info = dynamics.single_info(outcome, self._running)
        reward = dynamics.reward(outcome, self._running)
        if interface.adds_info:
            info |= info_row(interface.added_info(np.ones(1, bool)), 0)
        return interface.observe_only(self._running), reward, False, False, info

    def action_masks(self) -> Bools:
        """Which actions are open, as K booleans. MaskablePPO calls this."""
        mask: Bools = self.interface.masks()[0]
        return mask

    def levels(self) -> Array:
        """The current default observation, whichever form `step` returns."""
        observation: Array = self._dynamics.observe()[0]
        return observation

    def render(self) -> Any:
        """Show the environment in its `render_mode`.

        Returns:
            For "ansi", the buffer as a line of text. For "rgb_array", a 128 × 512 × 3 picture of
            what the last step sent, lost and kept, and of the buffer since. Otherwise None.
        """
        return self.interface.render()[0]
