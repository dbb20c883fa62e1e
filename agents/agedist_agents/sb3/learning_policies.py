"""What PPO's policy classes gain while they learn. A stored `model.zip` has the plain classes.

SB3 asks a policy for its entropy, and these answer with the whole bonus for exploring. With twins,
a batch consists of whole groups, and the critic learns only how the members differ in value.
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor

from agedist_agents.sb3.network import ABSENT
from agedist_agents.sb3.policies import MaskableSuffixPolicy, SuffixPolicy
from agedist_agents.sb3.suffix_network import Choices, Groups, SuffixNetwork

# The logit of padding, and of an action that the mask rules out. No score gets so low, even of a
# network that is about to diverge.
_CLOSED = -1e35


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
            groups = values.view(-1, self._twins)
            values = (groups - groups.mean(1, keepdim=True)).view(-1, 1)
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
