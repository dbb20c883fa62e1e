"""`SuffixNetwork` for a list of problems: each packet's features also hold the context."""

import numpy as np
import torch
from torch import Tensor

from agedist_agents.sb3.network import DEFAULT_WIDTH
from agedist_agents.sb3.suffix_network import Groups, SuffixNetwork
from agedist_env import Problem
from agedist_env.support.arrays import Array

_LOG_MEAN_GAP, _LOG_SIZE = 1, 3  # entries of `Problem.context`
_LEAST_SPREAD = 0.1  # an entry that hardly varies in training may vary much in a test


class ContextNetwork(SuffixNetwork):
    """Its input is a default observation, followed by `Problem.context`."""

    context_mean: Tensor
    context_scale: Tensor

    def __init__(
        self, problem: Problem, width: int = DEFAULT_WIDTH, max_age: int | None = None
    ) -> None:
        super().__init__(problem, width, max_age)
        self.register_buffer("context_mean", torch.zeros(len(problem.context)))
        self.register_buffer("context_scale", torch.ones(len(problem.context)))

    def _feature_count(self, problem: Problem) -> int:
        return super()._feature_count(problem) + len(problem.context) + 1 + self.levels

    def standardise_for(self, contexts: Array) -> None:
        """An entry that is the same in all these problems is ignored: nothing is learned of it."""
        spread = np.maximum(contexts.std(axis=0), _LEAST_SPREAD)
        self.context_mean.copy_(torch.tensor(contexts.mean(axis=0)))
        self.context_scale.copy_(torch.tensor((np.ptp(contexts, axis=0) > 0) / spread))

    def read_groups(self, observations: Tensor, members: int) -> Groups:
        read = super().read_groups(observations[:, : self._observed], members)
        contexts = observations[::members, self._observed :]
        standard = ((contexts - self.context_mean) * self.context_scale).cpu().numpy()
        logs = contexts.cpu().numpy()

        # Ages scale with K, and a newer packet that is to be sent takes μ slots. So the roots of
        # the age and of each level's count come again, in those units.
        roots = [1, *range(7, 5 * self.levels + 4, 5)]
        log_units = np.outer(logs[:, _LOG_MEAN_GAP], np.array(roots) > 1) - logs[:, [_LOG_SIZE]]
        added = np.hstack([standard, 2 * np.exp(log_units / 2)], dtype=np.float32)
        read.features[:, -added.shape[1] :] = added[read.groups]
        read.features[:, -len(roots) :] *= read.features[:, roots]
        return read
