"""What our PPO adds to SB3's while it learns. docs/learning.md has the equations.

*Twins* are environments with the same arrivals. Arrivals do not depend on actions, so a group's
mean advantage is a valid baseline for each of its members, up to a constant factor. It takes out
the luck of the arrivals, which at high age is far larger than the effect of one action.

- The rollout buffers centre and scale the advantages, and make each batch of whole groups.
- The policy classes answer SB3's request for their entropy with the whole bonus for exploring. With
  twins, their critic learns only how the members of a group differ in value.

A stored `model.zip` has neither.
"""

import math
from collections.abc import Generator
from functools import cache
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor

from agedist_agents.sb3.network import ABSENT
from agedist_agents.sb3.policies import MaskableSuffixPolicy, SuffixPolicy
from agedist_agents.sb3.settings import PPOSettings
from agedist_agents.sb3.suffix_network import Choices, Groups, SuffixNetwork, less_group_mean
from agedist_env.support.arrays import Array

# The logit of padding, and of an action that the mask rules out. No score gets so low, even of a
# network that is about to diverge.
_CLOSED = -1e35
_NEWEST_SHARE = 0.2  # of the advantages' variance, for the latest rollout


class CentringBuffer(RolloutBuffer):
    """Takes a baseline off the advantages and the critic's targets, and never parts twins."""

    # The arrays that minibatches are taken from.
    _stored: tuple[str, ...] = (
        "observations",
        "actions",
        "values",
        "log_probs",
        "advantages",
        "returns",
    )

    def __init__(
        self, *arguments: Any, settings: PPOSettings, problems: int = 0, **options: Any
    ) -> None:
        self._problems = problems  # of a list, which the environments take in turn
        self._settings = settings
        self._variance = 0.0
        super().__init__(*arguments, **options)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        if self._settings.twins > 1:  # this leaves no mean advantage to take off
            for figures in (self.advantages, self.returns):
                groups = figures.reshape(-1, self._settings.twins)
                groups -= groups.mean(axis=1, keepdims=True)
        elif self._settings.centring == "advantages":
            # What is left of the average reward, which the critic would otherwise have to follow.
            mean_advantage = self.advantages.mean()
            if self._problems:  # each has its own
                means = self.advantages.reshape(-1, self._problems).mean(axis=0)
                mean_advantage = np.resize(means, self.n_envs)
            self.advantages -= mean_advantage
            self.returns -= mean_advantage
        if not self._settings.normalize_advantage:
            self._scale_advantages()

    def _scale_advantages(self) -> None:
        """Scaling each minibatch by itself would shrink just the rare advantages that are large."""
        latest = float(np.mean(self.advantages**2))
        self._variance += (latest - self._variance) * (_NEWEST_SHARE if self._variance else 1)
        self.advantages /= np.sqrt(self._variance) or 1.0

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        twins = self._settings.twins
        if twins == 1:
            yield from super().get(batch_size)
            return
        if not self.generator_ready:  # flatten by time first, so that twins stay neighbours
            for name in self._stored:
                setattr(self, name, getattr(self, name).reshape(self.buffer_size * self.n_envs, -1))
            self.generator_ready = True
        groups = np.arange(len(self.values)).reshape(-1, twins)
        groups = np.random.permutation(groups)  # noqa: NPY002 (SB3's own buffers draw from this)
        per_batch = math.ceil((batch_size or groups.size) / twins)
        for first in range(0, len(groups), per_batch):
            yield self._get_samples(groups[first : first + per_batch].ravel())


class MaskableCentringBuffer(CentringBuffer, MaskableRolloutBuffer):
    _stored = (*CentringBuffer._stored, "action_masks")

    def reset(self) -> None:
        super().reset()
        self.action_masks = np.ones(self.action_masks.shape, bool)  # a quarter of SB3's floats


class _Learning:
    """Adds the barrier and twins to any policy class with a categorical distribution.

    The barrier is the sum of the log-probabilities of the two likeliest actions. Unlike the
    entropy's, its pull does not fade as the policy grows sure. So a policy that has learned to keep
    every young packet still tries dropping an old one.

    Attributes:
        barrier: Its weight, relative to the entropy's.
        bonus_scale: A factor on the sum of the two, which a schedule may lower.
    """

    action_dist: Any
    barrier = 0.0
    bonus_scale = 1.0

    def __init__(self, *arguments: Any, twins: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._twins = twins

    def _bonus(self, entropy: Tensor, log_probs: Tensor) -> Tensor:
        if not self.barrier or log_probs.shape[1] == 1:
            return self.bonus_scale * entropy
        likeliest = log_probs.topk(2, 1).values
        has_second_choice = likeliest[:, 1] > ABSENT / 2
        return self.bonus_scale * (entropy + self.barrier * likeliest.sum(1) * has_second_choice)

    def evaluate_actions(self, obs: Tensor, actions: Tensor, **masks: Any) -> Any:
        values, log_probs, entropy = super().evaluate_actions(obs, actions, **masks)  # type: ignore[misc]
        if self._twins > 1:
            values = less_group_mean(values.view(-1, self._twins))
        return values, log_probs, self._bonus(entropy, self.action_dist.distribution.logits)


class _LearningSuffix(_Learning):
    """The same for `SuffixNetwork`, in time that follows the packets that it reads, and not K.

    One pass of the network serves a whole group of twins. The barrier is on the packets that are
    read.
    """

    mlp_extractor: SuffixNetwork

    def _read(self, observations: Tensor) -> Groups:
        return self.mlp_extractor.read_groups(observations, self._twins)

    def _choices(self, read: Groups, masks: Any) -> Choices:
        """The choices, with the log-probability of each of a column's actions as its score."""
        network = self.mlp_extractor
        with_unread = masks is None and bool(network.unread)  # the useful mask closes those
        scores, entries, counts = network.group_choices(read, with_unread)
        if masks is not None:
            within = np.minimum(entries, network.size - 1)
            counts *= np.take_along_axis(np.asarray(masks, bool), within, axis=1)
        scores = scores.masked_fill(torch.from_numpy(counts == 0), _CLOSED)
        if not with_unread:
            return Choices(scores.log_softmax(1), entries, counts)
        log_counts = torch.from_numpy(counts).clamp(min=1).log()
        return Choices((scores + log_counts).log_softmax(1) - log_counts, entries, counts)

    def predict_values(self, obs: Tensor) -> Tensor:
        return self.mlp_extractor.group_values(self._read(obs))

    def forward(self, obs: Tensor, action_masks: Any = None) -> Any:
        read = self._read(obs)
        log_probs, entries, counts = self._choices(read, action_masks)
        column = torch.multinomial(log_probs.exp() * torch.from_numpy(counts), 1)
        actions = torch.from_numpy(entries).gather(1, column)[:, 0]
        count = torch.from_numpy(counts).gather(1, column)[:, 0]
        several = count > 1
        actions[several] += (count[several] * torch.rand(int(several.sum()))).long()
        return actions, self.mlp_extractor.group_values(read), log_probs.gather(1, column)[:, 0]

    def evaluate_actions(self, obs: Tensor, actions: Tensor, **masks: Any) -> Any:
        read = self._read(obs)
        log_probs, entries, counts = self._choices(read, masks.get("action_masks"))
        past_first = actions.numpy()[:, None] - entries
        column = torch.from_numpy(((past_first >= 0) & (past_first < counts)).argmax(axis=1))
        entropy = -(log_probs.exp() * torch.from_numpy(counts) * log_probs).sum(1)
        bonus = self._bonus(entropy, log_probs[:, : np.diff(read.starts).max()])
        values = self.mlp_extractor.group_values(read)
        return values, log_probs.gather(1, column[:, None])[:, 0], bonus


@cache
def for_learning(plain: type[BasePolicy]) -> type[BasePolicy]:
    """The subclass of a policy class to train with. It takes the further argument `twins`."""
    is_suffix = issubclass(plain, SuffixPolicy | MaskableSuffixPolicy)
    return type(plain.__name__, (_LearningSuffix if is_suffix else _Learning, plain), {})
