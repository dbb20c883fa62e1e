"""What an SB3 agent has learned, as policies that act without SB3."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import torch
from torch import nn

from agedist_agents.agent import LearnedPolicy, Weights, diverged_run
from agedist_agents.sb3.network import BufferNetwork
from agedist_agents.sb3.suffix_network import SuffixNetwork
from agedist_env import Problem, action_masks
from agedist_env.observations import encode_one_hot
from agedist_env.problem import resized
from agedist_env.support.arrays import Array, Ints
from agedist_env.variants import variant_of

Network = TypeVar("Network", bound=nn.Module)

_BATCH_ENTRIES = 2**15  # of the observations that a network reads at once
_LEAST_BATCH_ROWS = 256


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and sums then do not depend on the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def arrays_of(network: nn.Module) -> Weights:
    """A copy of the network's weights."""
    return {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}


def _with_weights(build: Callable[[], Network], weights: Weights) -> Network:
    """A network that holds these weights.

    It is built without values, since random first weights would be drawn from torch's global
    generator, on which a run in this thread or another may depend.
    """
    with torch.device("meta"):
        network = build()
    tensors = {name: torch.tensor(array, device="cpu") for name, array in weights.items()}
    network.load_state_dict(tensors, assign=True)
    return network


class _HighestScore(LearnedPolicy):
    """Takes the action to which a network gives the highest score; if `masked`, a useful one."""

    def __init__(self, problem: Problem, weights: Weights, horizon: int, masked: bool) -> None:
        super().__init__(problem, weights, horizon)
        self._seen = resized(problem, horizon)
        self._masked = masked

    @abstractmethod
    def _scores(self, observations: Ints) -> Array:
        """For each action, given observations that end at the horizon."""

    def _best(self, observations: Ints) -> Ints:
        scores = self._scores(observations)
        if not np.isfinite(scores).all():
            raise diverged_run("its network's scores overflow")
        if self._masked:
            scores = np.where(action_masks(observations, self._seen, "useful"), scores, -np.inf)
        best: Ints = scores.argmax(axis=1)
        return best

    def act(self, observations: Ints) -> Ints:
        observations = variant_of(self._seen).nearest_entries(observations)
        actions = np.zeros(len(observations), np.int64)
        rows = max(_LEAST_BATCH_ROWS, _BATCH_ENTRIES // observations.shape[1])
        with torch.inference_mode(), one_thread():
            for first in range(0, len(observations), rows):
                batch = slice(first, first + rows)
                actions[batch] = self._best(observations[batch])
        return actions


class NetworkPolicy(_HighestScore):
    """The best action of a trained `BufferNetwork` or `SuffixNetwork`."""

    def __init__(self, problem: Problem, weights: Weights, *, masked: bool) -> None:
        super().__init__(problem, weights, int(weights["entries"]), masked)
        kind = SuffixNetwork if "fill" in weights else BufferNetwork
        width = len(weights["actor.0.bias"])
        self._network = _with_weights(lambda: kind(self._seen, width), weights)

    def _scores(self, observations: Ints) -> Array:
        inputs = torch.from_numpy(observations.astype(np.float32))
        return self._network.forward_actor(inputs).numpy()


class MlpActorPolicy(_HighestScore):
    """The best action of the actor of SB3's `MlpPolicy`, which reads one-hot observations."""

    def __init__(self, problem: Problem, weights: Weights, *, masked: bool) -> None:
        super().__init__(problem, weights, problem.buffer_size, masked)
        self._entry_sizes = variant_of(problem).entry_sizes
        self._network = _with_weights(self._new_actor, weights)

    def _new_actor(self) -> nn.Sequential:
        width = len(self.weights["0.bias"])
        return nn.Sequential(
            nn.Linear(int(self._entry_sizes.sum()), width),
            nn.Tanh(),
            nn.Linear(width, width),
            nn.Tanh(),
            nn.Linear(width, self.horizon),
        )

    def _scores(self, observations: Ints) -> Array:
        one_hot = encode_one_hot(observations, self._entry_sizes)
        return np.asarray(self._network(torch.from_numpy(one_hot)))
