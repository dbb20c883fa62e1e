"""The stages by which a batch of default observations becomes a model's input.

A stage takes a batch and its own state, which is None at first, and returns both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from agedist_env import InputError, Problem
from agedist_env.observations import checked_observations, one_hot
from agedist_env.support.arrays import Array, Ints
from agedist_env.variants import variant_of

Stage = Callable[[Any, Any], tuple[Any, Any]]

USE_THE_METER = (
    "put agedist_baselines.RecordRegret under your wrappers, run the model in your own loop, and "
    "read score()"
)


@dataclass(frozen=True)
class Encode:
    """The observations as an environment gives them: levels, or one-hot."""

    problem: Problem
    is_one_hot: bool

    @classmethod
    def for_space(cls, space: spaces.Space[Any], problem: Problem) -> "Encode | None":
        """The encoding of the problem that fills this space, if there is one."""
        sizes = variant_of(problem).entry_sizes
        if isinstance(space, spaces.MultiDiscrete):
            fits = np.array_equal(space.nvec, sizes) and not space.start.any()
            return cls(problem, False) if fits else None
        if not isinstance(space, spaces.Box) or space.low.any():
            return None
        if space.shape == (sizes.sum(),) and (space.high == 1).all():
            return cls(problem, True)
        if space.shape == sizes.shape and (space.high >= sizes - 1).all():
            return cls(problem, False)
        return None

    def __call__(self, levels: Ints, state: None = None) -> tuple[Array, None]:
        sizes = variant_of(self.problem).entry_sizes
        return one_hot(levels, sizes) if self.is_one_hot else levels, None

    def could_give(self, inputs: Array) -> bool:
        """Whether `inputs` encode buffers of the problem."""
        levels = np.asarray(inputs, np.int64)
        if self.is_one_hot:
            ends = np.cumsum(variant_of(self.problem).entry_sizes)
            entries = np.split(inputs, ends[:-1], axis=1)
            levels = np.stack([entry.argmax(axis=1) for entry in entries], axis=1)
        try:
            return np.array_equal(self(checked_observations(levels, self.problem))[0], inputs)
        except InputError:
            return False


def flatten(batch: Array, state: None) -> tuple[Array, None]:
    return batch.reshape(len(batch), -1), None


@dataclass(frozen=True)
class Normalise:
    statistics: VecNormalize

    def __call__(self, batch: Array, state: None) -> tuple[Any, None]:
        return self.statistics.normalize_obs(batch), None


@dataclass(frozen=True)
class Stack:
    """The last `size` frames, oldest first, on a new axis or joined along `axis`."""

    size: int
    padding: Array | float | None  # what stands for frames before the first; None repeats that
    axis: int | None = None

    def __call__(self, batch: Array, frames: list[Array] | None) -> tuple[Array, list[Array]]:
        if frames is None:
            padding = batch if self.padding is None else np.full_like(batch, self.padding)
            frames = [padding] * self.size
        frames = [*frames[1:], batch.copy()]
        if self.axis is None:
            return np.stack(frames, axis=1), frames
        return np.concatenate(frames, axis=self.axis), frames
