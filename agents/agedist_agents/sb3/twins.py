"""MaskablePPO on twins: environments in groups that have the same arrivals.

Arrivals do not depend on actions, so a group's mean advantage is a valid baseline for each of its
members, up to a constant factor. It takes out the luck of the arrivals, which at high age is far
larger than the effect of one action. The critic likewise learns only how twins differ in value.
The loss and the optimiser are MaskablePPO's own. docs/agents.md has the equations.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from torch import Tensor

from agedist_agents.sb3.policies import MaskableSuffixPolicy
from agedist_agents.sb3.settings import TwinSettings
from agedist_agents.sb3.suffix_network import Groups
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv
from agedist_env.support.arrays import Array, Ints

_NEWEST_SHARE = 0.2  # of the advantages' variance, for the latest rollout
_CLOSED = -1e8  # the logit of an action that the mask rules out
_STORED = (  # the arrays of a rollout buffer that its minibatches are taken from
    "observations",
    "actions",
    "values",
    "log_probs",
    "advantages",
    "returns",
    "action_masks",
)


class TwinVecEnv(AgeDistortionVecEnv):
    """Each `twins` environments in turn have the same seed, and so the same arrivals."""

    def __init__(self, twins: int, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._twins = twins

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = super().seed(seed)
        self._seeds = [seeds[row // self._twins] for row in range(self.num_envs)]
        return self._seeds


class TwinBuffer(MaskableRolloutBuffer):
    """Keeps advantages and returns less their group's mean, and never parts a group.

    It also scales the advantages, by their spread over several rollouts.
    """

    def __init__(self, *arguments: Any, twins: int, **options: Any) -> None:
        self._twins = twins
        self._variance = 0.0
        super().__init__(*arguments, **options)

    def reset(self) -> None:
        super().reset()
        self.action_masks = np.ones(self.action_masks.shape, bool)  # a quarter of SB3's floats

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        for figures in (self.advantages, self.returns):
            groups = figures.reshape(-1, self._twins)
            groups -= groups.mean(axis=1, keepdims=True)
        latest = float(np.mean(self.advantages**2))
        self._variance += (latest - self._variance) * (_NEWEST_SHARE if self._variance else 1)
        self.advantages /= np.sqrt(self._variance) or 1.0

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        if not self.generator_ready:  # flatten by time first, so that twins stay neighbours
            for name in _STORED:
                setattr(self, name, getattr(self, name).reshape(self.buffer_size * self.n_envs, -1))
            self.generator_ready = True
        groups = np.arange(len(self.values)).reshape(-1, self._twins)
        groups = np.random.permutation(groups)  # noqa: NPY002 (SB3's own buffers draw from this)
        per_batch = math.ceil((batch_size or groups.size) / self._twins)
        for first in range(0, len(groups), per_batch):
            yield self._get_samples(groups[first : first + per_batch].ravel())


class TwinPolicy(MaskableSuffixPolicy):
    """For training only. Its batches are whole groups, and it lists only the packets it reads.

    What it gives as the entropy also holds a barrier: the log-probabilities of the two likeliest
    actions. Unlike the entropy's, their pull does not fade as the policy grows sure. So a policy
    that has learned to keep every young packet still tries dropping an old one.

    Attributes:
        barrier: Its weight, relative to the entropy's.
        bonus_scale: A factor on the sum of the two, which `TwinSchedules` lowers to 0.
    """

    barrier = 0.0
    bonus_scale = 0.0

    def __init__(self, *arguments: Any, twins: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._twins = twins

    def _read(self, observations: Tensor) -> Groups:
        read: Groups = self.mlp_extractor.read_groups(observations, self._twins)
        return read

    def _choices(self, read: Groups, masks: Any) -> tuple[Tensor, Ints]:
        """The log-probability and the entry of each packet that is read, in padded rows."""
        scores, entries = self.mlp_extractor.group_scores(read)
        closed = (entries < 0) | ~np.take_along_axis(np.asarray(masks, bool), entries, axis=1)
        return scores.masked_fill(torch.from_numpy(closed), _CLOSED).log_softmax(1), entries

    def _exploration_bonus(self, log_probs: Tensor) -> Tensor:
        entropy = -(log_probs.exp() * log_probs).sum(1)
        if log_probs.shape[1] == 1:
            return entropy
        likeliest = log_probs.topk(2, 1).values
        has_second_choice = likeliest[:, 1] > _CLOSED / 2
        return entropy + self.barrier * likeliest.sum(1) * has_second_choice

    def predict_values(self, obs: Any) -> Tensor:
        values: Tensor = self.mlp_extractor.group_values(self._read(obs))
        return values

    def forward(self, obs: Tensor, deterministic: bool = False, action_masks: Any = None) -> Any:
        read = self._read(obs)
        log_probs, entries = self._choices(read, action_masks)
        chosen = torch.multinomial(log_probs.exp(), 1)
        actions = torch.from_numpy(entries).gather(1, chosen)[:, 0]
        return actions, self.mlp_extractor.group_values(read), log_probs.gather(1, chosen)[:, 0]

    def evaluate_actions(self, obs: Tensor, actions: Tensor, action_masks: Any = None) -> Any:
        read = self._read(obs)
        log_probs, entries = self._choices(read, action_masks)
        chosen = torch.from_numpy((entries == actions.numpy()[:, None]).argmax(axis=1))
        bonus = self._exploration_bonus(log_probs)
        values = self.mlp_extractor.group_values(read)
        return values, log_probs.gather(1, chosen[:, None])[:, 0], self.bonus_scale * bonus


class TwinSchedules(BaseCallback):
    """Before each rollout, raises the discount and lowers the bonus for exploring.

    A myopic policy keeps too little, which is cheap to learn from. One that keeps too much meets
    only long buffers, in which a mistake takes very long to show. So the discount starts low,
    unless the run goes on from an earlier one.
    """

    def __init__(
        self, settings: TwinSettings, steps_per_speaking_time: float, is_new: bool
    ) -> None:
        super().__init__()
        self._settings = settings
        self._steps_per_speaking_time = steps_per_speaking_time
        self._discount_rises = is_new and settings.first_gamma < settings.gamma

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        settings = self._settings
        left = 1 - model.num_timesteps / model._total_timesteps
        if self._discount_rises:  # 1 − γ falls geometrically
            gamma = 1 - (1 - settings.first_gamma) ** left * (1 - settings.gamma) ** (1 - left)
            model.rollout_buffer.gamma = gamma ** (1 / self._steps_per_speaking_time)
        model.policy.barrier = settings.barrier
        model.policy.bonus_scale = left

    def _on_step(self) -> bool:
        return True
