"""Our SB3 agents' networks: how each is built, read out and restored, and acts without SB3."""

import io
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from agedist_agents.agent import LearnedPolicy, Start, Weights, diverged_run
from agedist_agents.sb3.context_network import ContextNetwork
from agedist_agents.sb3.network import BufferNetwork
from agedist_agents.sb3.rewards import ContextInput, NetworkInput
from agedist_agents.sb3.suffix_network import SuffixNetwork
from agedist_env import AgeDistortionEnv, InputError, Problem, action_masks
from agedist_env.observations import encode_one_hot
from agedist_env.problem import resized
from agedist_env.problem_lists import Problems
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


def _arrays_of(network: nn.Module) -> Weights:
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

    def __init__(
        self, problem: Problem, weights: Weights, kind: type[BufferNetwork], masked: bool
    ) -> None:
        # After training on a list, the problem may be shorter than the horizon.
        horizon = min(int(weights["entries"]), problem.buffer_size)
        super().__init__(problem, weights, horizon, masked)
        self._context = problem.context if kind is ContextNetwork else np.zeros(0)

        def build() -> BufferNetwork:
            network = kind(self._seen, len(weights["actor.0.bias"]))
            if "fill" in weights:  # its length follows the code of the problem that it learned on
                network.fill = nn.Parameter(torch.zeros(len(weights["fill"])))
            return network

        self._network = _with_weights(build, weights)

    def _scores(self, observations: Ints) -> Array:
        contexts = np.broadcast_to(self._context, (len(observations), len(self._context)))
        inputs = torch.from_numpy(np.hstack([observations, contexts], dtype=np.float32))
        return self._network.forward_actor(inputs).numpy()


class MlpActorPolicy(_HighestScore):
    """The best action of the actor of SB3's `MlpPolicy`, which reads one-hot observations."""

    def __init__(self, problem: Problem, weights: Weights, masked: bool) -> None:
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


class Architecture(ABC):
    """All that an SB3 agent does differently for one kind of network.

    Attributes:
        observation: The form of the environment's observations that it reads.
        has_horizon: Whether its weights suit any length of buffer, so that the horizon can grow.
    """

    observation: ClassVar[str]
    has_horizon: ClassVar[bool]

    def with_inputs(self, envs: VecEnv) -> VecEnv:
        """The environments, with observations in the type that it learns from."""
        return envs

    @abstractmethod
    def policy_kwargs(self, seen: Problem, width: int) -> dict[str, Any]:
        """For SB3's policy class, on the problem whose buffer ends at the horizon."""

    @abstractmethod
    def weights_of(self, model: BaseAlgorithm) -> Weights:
        """A copy of the arrays that `policy` needs."""

    @abstractmethod
    def policy(self, problem: Problem, weights: Weights, masked: bool) -> LearnedPolicy:
        """The policy that these arrays stand for."""

    @abstractmethod
    def restore(self, model: BaseAlgorithm, start: Start) -> None:
        """Give a new model what an earlier one has learned."""

    @abstractmethod
    def prepare_to_save(self, model: BaseAlgorithm, problem: Problem) -> list[str]:
        """Make the trained model usable in plain SB3, and name the attributes not to save."""


def _buffer_networks(model: BaseAlgorithm) -> list[BufferNetwork]:
    """The one that acts comes first. DQN also has a target network."""
    return [part for part in model.policy.modules() if isinstance(part, BufferNetwork)]


@dataclass(frozen=True)
class _Buffer(Architecture):
    """`BufferNetwork` or a subclass, which SB3 gets in one of the classes in `policies.py`."""

    kind: type[BufferNetwork]

    observation = "levels"
    has_horizon = True

    def with_inputs(self, envs: VecEnv) -> VecEnv:
        return NetworkInput(envs)

    def policy_kwargs(self, seen: Problem, width: int) -> dict[str, Any]:
        return {"problem": seen, "width": width}

    def weights_of(self, model: BaseAlgorithm) -> Weights:
        return _arrays_of(_buffer_networks(model)[0])

    def policy(self, problem: Problem, weights: Weights, masked: bool) -> LearnedPolicy:
        return NetworkPolicy(problem, weights, self.kind, masked)

    def restore(self, model: BaseAlgorithm, start: Start) -> None:
        tensors = {name: torch.tensor(array) for name, array in start.weights.items()}
        for network in _buffer_networks(model):  # each keeps its own horizon
            network.load_state_dict(tensors | {"entries": torch.tensor(network.size)})

    def prepare_to_save(self, model: BaseAlgorithm, problem: Problem) -> list[str]:
        """Give it the spaces of the problem's own environment, not those of the horizon's."""
        public = AgeDistortionEnv(problem)
        model.observation_space = public.observation_space
        model.action_space = public.action_space
        horizon = model.policy_kwargs["problem"].buffer_size
        model.policy_kwargs |= {"problem": problem, "max_age": horizon}
        return ["_last_obs", "_last_original_obs"]


@dataclass(frozen=True)
class WithContext(_Buffer):
    """`ContextNetwork`. Training needs the list's `problems`, and acting does not."""

    kind: type[BufferNetwork] = ContextNetwork
    problems: Problems = ()

    def _contexts(self) -> Array:
        return np.array([problem.context for problem in self.problems])

    def with_inputs(self, envs: VecEnv) -> VecEnv:
        return ContextInput(envs, self._contexts())

    def policy_kwargs(self, seen: Problem, width: int) -> dict[str, Any]:
        return super().policy_kwargs(seen, width) | {"contexts": self._contexts().tolist()}

    def prepare_to_save(self, model: BaseAlgorithm, problem: Problem) -> list[str]:
        not_saved = super().prepare_to_save(model, problem)
        model.observation_space = AgeDistortionEnv(problem, context=True).observation_space
        return not_saved


class _Mlp(Architecture):
    """SB3's own `MlpPolicy`. Only its actor is among a run's weights."""

    observation = "onehot"
    has_horizon = False

    def policy_kwargs(self, seen: Problem, width: int) -> dict[str, Any]:
        return {"net_arch": [width] * 2}

    def weights_of(self, model: BaseAlgorithm) -> Weights:
        policy: Any = model.policy
        return _arrays_of(nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net))

    def policy(self, problem: Problem, weights: Weights, masked: bool) -> LearnedPolicy:
        return MlpActorPolicy(problem, weights, masked)

    def restore(self, model: BaseAlgorithm, start: Start) -> None:
        """From the earlier run's `model.zip`, of which only plain tensors are read."""
        if start.sb3_model is None:
            raise InputError(
                "a run of SB3's MlpPolicy has its critic only in model.zip; restore that file"
            )
        with zipfile.ZipFile(io.BytesIO(start.sb3_model)) as archive:
            tensors = io.BytesIO(archive.read("policy.pth"))
        model.policy.load_state_dict(torch.load(tensors, map_location="cpu", weights_only=True))

    def prepare_to_save(self, model: BaseAlgorithm, problem: Problem) -> list[str]:
        return ["_last_obs"]


ARCHITECTURES: dict[str, Architecture] = {
    "suffix": _Buffer(SuffixNetwork),
    "buffer": _Buffer(BufferNetwork),
    "mlp": _Mlp(),
}
"""By the value of the setting `network`."""
