"""The stages by which a batch of default observations becomes a model's input.

A stage takes a batch and its own state, which is None at first, and returns both.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from agedist_env import InputError, Problem, action_masks
from agedist_env.environments.interface import CONTEXT_KEY, MASK_KEY, OBSERVATION_KEY
from agedist_env.observations import checked_observations, encode_one_hot
from agedist_env.support.arrays import Array, Ints
from agedist_env.variants import variant_of

Stage = Callable[[Any, Any], tuple[Any, Any]]

USE_THE_METER = (
    "put agedist_baselines.RecordRegret under your wrappers, run the model in your own loop, and "
    "read score()"
)


def parts_of(value: Any) -> dict[str, Any]:
    """The parts of a `Dict` space or observation. Any other is its own only part."""
    return dict(value) if isinstance(value, Mapping) else {OBSERVATION_KEY: value}


def shapes_of(space: spaces.Space[Any]) -> dict[str, Any]:
    """The shape of each of a space's parts."""
    parts = space.spaces if isinstance(space, spaces.Dict) else space
    return {key: part.shape for key, part in parts_of(parts).items()}


def shows_mask(space: spaces.Space[Any]) -> TypeGuard[spaces.Dict]:
    """Whether it has the keys that `mask_in="observation"` gives."""
    return _is_our_dict(space) and MASK_KEY in space.spaces


def _is_our_dict(space: spaces.Space[Any]) -> TypeGuard[spaces.Dict]:
    keys = set(space.keys()) if isinstance(space, spaces.Dict) else set()
    return {OBSERVATION_KEY} < keys <= {OBSERVATION_KEY, MASK_KEY, CONTEXT_KEY}


def _could_be_contexts(contexts: Array, problem: Problem) -> bool:
    """Whether each has shares that sum to 1, which normalising would not leave so."""
    levels = len(problem.values)
    return np.allclose(contexts[:, 4 + levels : 4 + 2 * levels].sum(axis=1), 1, atol=1e-5)


@dataclass(frozen=True)
class Encode:
    """The observations as an environment gives them: levels or one-hot, perhaps with more.

    Attributes:
        problem: With the buffer that the model reads.
        context_of: The problem whose context is shown, with its own buffer; or None.
    """

    problem: Problem
    is_one_hot: bool
    mask: str | None = None
    context_of: Problem | None = None

    @classmethod
    def for_space(
        cls, space: spaces.Space[Any], problem: Problem, mask: str | None = None
    ) -> "Encode | None":
        """The encoding of the problem that fills this space, if there is one."""
        sizes = variant_of(problem).entry_sizes
        if _is_our_dict(space):
            inner = cls.for_space(space[OBSERVATION_KEY], problem)
            shapes = {MASK_KEY: (problem.buffer_size,), CONTEXT_KEY: problem.context.shape}
            added = shapes.keys() & space.keys()
            if not inner or any(space[key].shape != shapes[key] for key in added):
                return None
            return replace(
                inner,
                mask=mask if MASK_KEY in added else None,
                context_of=problem if CONTEXT_KEY in added else None,
            )
        if isinstance(space, spaces.MultiDiscrete):
            fits = np.array_equal(space.nvec, sizes) and not space.start.any()
            return cls(problem, is_one_hot=False) if fits else None
        if not isinstance(space, spaces.Box) or space.low.any():
            return None
        if space.shape == (sizes.sum(),) and (space.high == 1).all():
            return cls(problem, is_one_hot=True)
        if space.shape == sizes.shape and (space.high >= sizes - 1).all():
            return cls(problem, is_one_hot=False)
        return None

    def __call__(self, levels: Ints, state: None = None) -> tuple[Any, None]:
        sizes = variant_of(self.problem).entry_sizes
        shown = encode_one_hot(levels, sizes) if self.is_one_hot else levels
        parts: dict[str, Array] = {}
        if self.context_of:
            parts[CONTEXT_KEY] = np.tile(self.context_of.context, (len(levels), 1))
        if self.mask:
            parts[MASK_KEY] = action_masks(levels, self.problem, self.mask)
        return parts | {OBSERVATION_KEY: shown} if parts else shown, None

    def could_give(self, inputs: Any) -> bool:
        """Whether `inputs` encode buffers of the problem: decoded and encoded, they stay equal."""
        parts = parts_of(inputs)
        levels = np.asarray(parts[OBSERVATION_KEY], np.int64)
        if self.is_one_hot:
            ends = np.cumsum(variant_of(self.problem).entry_sizes)
            entries = np.split(parts[OBSERVATION_KEY], ends[:-1], axis=1)
            levels = np.stack([entry.argmax(axis=1) for entry in entries], axis=1)
        try:
            encoded, _ = self(checked_observations(levels, self.problem))
        except InputError:
            return False
        if self.context_of:  # the inputs may be of other problems, with other masks
            is_same = np.array_equal(encoded[OBSERVATION_KEY], parts[OBSERVATION_KEY])
            return is_same and _could_be_contexts(parts[CONTEXT_KEY], self.problem)
        return all(np.array_equal(part, parts[key]) for key, part in parts_of(encoded).items())


def flatten(batch: Any, state: None) -> tuple[Array, None]:
    """The stage of `FlattenObservation`: all parts of an observation in one row."""
    return np.hstack([part.reshape(len(part), -1) for part in parts_of(batch).values()]), None


@dataclass(frozen=True)
class Normalise:
    """The stage of a `VecNormalize`, whose statistics it leaves as they are."""

    statistics: VecNormalize

    def __call__(self, batch: Array, state: None) -> tuple[Any, None]:
        return self.statistics.normalize_obs(batch), None


@dataclass(frozen=True)
class Stack:
    """The last `size` frames, oldest first, on a new axis or joined along `axis`."""

    size: int
    padding: Any  # what stands for frames before the first; None repeats that
    axis: int | None = None

    def __call__(self, batch: Any, frames: Any) -> tuple[Any, Any]:
        if not isinstance(batch, dict):
            return self._push(batch, frames, self.padding)
        stacked = {}
        next_frames = {}
        for key, part in batch.items():
            padding = self.padding[key] if isinstance(self.padding, dict) else self.padding
            stacked[key], next_frames[key] = self._push(part, frames and frames[key], padding)
        return stacked, next_frames

    def _push(
        self, batch: Array, frames: list[Array] | None, padding: Any
    ) -> tuple[Array, list[Array]]:
        """The stack with a new frame, and the frames to remember."""
        if frames is None:
            frames = [batch if padding is None else np.full_like(batch, padding)] * self.size
        frames = [*frames[1:], batch.copy()]
        if self.axis is None:
            return np.stack(frames, axis=1), frames
        return np.concatenate(frames, axis=self.axis), frames
