"""`BufferNetwork` and `SuffixNetwork` inside SB3's policy classes.

A stored `model.zip` names its class by this module, so none of them may move.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from agedist_agents.sb3.context_network import ContextNetwork
from agedist_agents.sb3.inputs import Encode
from agedist_agents.sb3.network import ABSENT, DEFAULT_WIDTH, BufferNetwork
from agedist_agents.sb3.suffix_network import SuffixNetwork
from agedist_env import InputError, Problem, action_masks
from agedist_env.environments.interface import CONTEXT_KEY, OBSERVATION_KEY
from agedist_env.problem import resized
from agedist_env.support.errors import one_of, show

_NETWORKS = {"buffer": BufferNetwork, "suffix": SuffixNetwork}


class _ReadsLevels(BasePolicy):
    """Passes levels on as numbers, where SB3 would one-hot encode them."""

    def extract_features(self, obs: Any, features_extractor: Any) -> Any:
        if isinstance(obs, dict):
            return torch.hstack([obs[OBSERVATION_KEY].float(), obs[CONTEXT_KEY].float()])
        return obs.float()


class _HoldsNetwork:
    """Takes the network's arguments, and keeps them where `policy.save` finds them."""

    _network_class: type[BufferNetwork] = BufferNetwork

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        *arguments: Any,
        problem: Problem | None = None,
        width: int = DEFAULT_WIDTH,
        max_age: int | None = None,
        network: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"problem is {show(problem)}; pass policy_kwargs={{'problem': problem}}"
            )
        actions = int(getattr(action_space, "n", 0))
        self._problem = resized(problem, max(actions, problem.buffer_size))
        if actions < problem.buffer_size or not self._can_read(observation_space):
            raise InputError(
                f"this policy reads the default observations of its problem, not "
                f"{show(observation_space)}; make the environment with that problem, "
                "observation='levels' and no mask in the observation"
            )
        if network is not None:
            self._network_class = _NETWORKS[one_of("network", network, _NETWORKS)]
        self._network_options: dict[str, Any] = {
            "problem": problem,
            "width": width,
            "max_age": max_age,
            "network": network,
        }
        super().__init__(observation_space, action_space, *arguments, **options)  # type: ignore[call-arg]

    def _can_read(self, space: spaces.Space[Any]) -> bool:
        encoding = Encode.for_space(space, self._problem)
        return bool(encoding and not encoding.is_one_hot and not isinstance(space, spaces.Dict))

    def _new_network(self) -> BufferNetwork:
        """It has the environment's actions, but reads no further than the given problem's K."""
        options = self._network_options
        size = options["problem"].buffer_size
        if options["max_age"] is not None:
            size = min(options["max_age"], size)
        return self._network_class(self._problem, options["width"], size)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        theirs: dict[str, Any] = super()._get_constructor_parameters()  # type: ignore[misc]
        return theirs | self._network_options


class _ActorAndCritic(_HoldsNetwork):
    """Makes the network the whole actor and critic."""

    mlp_extractor: Any
    action_net: Any
    value_net: Any

    def _build(self: Any, lr_schedule: Schedule) -> None:
        self.mlp_extractor = self._new_network()
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class BufferPolicy(_ActorAndCritic, ActorCriticPolicy, _ReadsLevels):
    """Our network as the actor and critic of SB3's PPO or A2C.

    Give the class to the algorithm in place of "MlpPolicy". The arguments below go in its
    `policy_kwargs`. The environment must give default observations.

    Args:
        problem: The environment's problem, or the same with a shorter buffer.
        width: Units in each of the two hidden layers.
        max_age: Entries this old count as empty. By default all are read.
        network: "suffix" for `SuffixNetwork`, which our PPO agents use. By default it is "buffer",
            for `BufferNetwork`.

    Raises:
        InputError: If `problem` is missing, or the observations are not its default ones.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from agedist_agents import AgeDistortionVecEnv
        >>> problem = Problem(eta=1)
        >>> envs = AgeDistortionVecEnv(4, problem, reward="sent")
        >>> model = PPO(BufferPolicy, envs, policy_kwargs={"problem": problem})
        >>> model.predict(envs.reset())[0].shape
        (4,)
    """


class MaskableBufferPolicy(_ActorAndCritic, MaskableActorCriticPolicy, _ReadsLevels):
    """Our network as the actor and critic of MaskablePPO.

    Give the class to the algorithm in place of "MlpPolicy". The arguments below go in its
    `policy_kwargs`. The environment must give default observations.

    Args:
        problem: The environment's problem, or the same with a shorter buffer.
        width: Units in each of the two hidden layers.
        max_age: Entries this old count as empty. By default all are read.
        network: "suffix" for `SuffixNetwork`, which our PPO agents use. By default it is "buffer",
            for `BufferNetwork`.

    Raises:
        InputError: If `problem` is missing, or the observations are not its default ones.

    Example:
        >>> from sb3_contrib import MaskablePPO
        >>> from agedist_agents import AgeDistortionVecEnv
        >>> problem = Problem(eta=1)
        >>> envs = AgeDistortionVecEnv(4, problem, reward="sent", mask="useful")
        >>> model = MaskablePPO(MaskableBufferPolicy, envs, policy_kwargs={"problem": problem})
        >>> model.predict(envs.reset())[0].shape
        (4,)
    """

    def _within_horizon(self, obs: Any, masks: Any) -> Any:
        """`masks` without the actions that only packets past `max_age` make useful.

        The network then chooses as it does in an environment whose buffer ends there.
        """
        size = self.mlp_extractor.size
        if masks is None or size == self._problem.buffer_size:
            return masks
        if isinstance(obs, dict):
            obs = obs[OBSERVATION_KEY]
        levels = obs.cpu().numpy().astype(np.int64)
        closed = action_masks(levels, self._problem, "useful")
        closed[:, :size] &= ~action_masks(levels, resized(self._problem, size), "useful")
        given = torch.as_tensor(masks, dtype=torch.bool, device=obs.device).reshape(closed.shape)
        return given & ~torch.as_tensor(closed, device=obs.device)

    def forward(self, obs: Tensor, deterministic: bool = False, action_masks: Any = None) -> Any:
        return super().forward(obs, deterministic, self._within_horizon(obs, action_masks))

    def evaluate_actions(self, obs: Tensor, actions: Tensor, action_masks: Any = None) -> Any:
        return super().evaluate_actions(obs, actions, self._within_horizon(obs, action_masks))

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        return super().get_distribution(obs, self._within_horizon(obs, action_masks))


class SuffixPolicy(BufferPolicy):
    """The policy in the `model.zip` of a `ppo` run with `network="suffix"`."""

    _network_class = SuffixNetwork


class MaskableSuffixPolicy(MaskableBufferPolicy):
    """The same for `maskable-ppo`."""

    _network_class = SuffixNetwork


class _ReadsContext(_HoldsNetwork):
    """For the `Dict` observations of `context=True`. In training they come joined in one row.

    `contexts` are those of the problems to train on.
    """

    _network_class = ContextNetwork

    def __init__(self, *arguments: Any, contexts: list[list[float]], **options: Any) -> None:
        self._contexts = contexts
        super().__init__(*arguments, **options)

    def _can_read(self, space: spaces.Space[Any]) -> bool:
        return not isinstance(space, spaces.Dict) or super()._can_read(space[OBSERVATION_KEY])

    def _new_network(self) -> BufferNetwork:
        network = super()._new_network()
        assert isinstance(network, ContextNetwork)
        network.standardise_for(np.array(self._contexts))
        return network

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"contexts": self._contexts}


class ContextPolicy(_ReadsContext, SuffixPolicy):
    """The policy in the `model.zip` of a `ppo` run with `context=True`."""


class MaskableContextPolicy(_ReadsContext, MaskableSuffixPolicy):
    """The same for `maskable-ppo`."""


class _ActionValues(nn.Module):
    """Q: the buffer's value, plus the action's score, less the score of sending the freshest.

    An action past `max_age` may send an unseen packet, so it is neither chosen nor learned.
    """

    def __init__(self, network: BufferNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, observations: Tensor) -> Tensor:
        scores, values = self.network(observations)
        size = self.network.size
        unseen = self.network.actions - size
        ages = torch.arange(size, device=scores.device)
        # An action at an empty entry sends the oldest packet that is newer.
        sent = (ages * (scores[:, :size] > ABSENT)).cummax(1).values
        action_values = values + scores.gather(1, sent) - scores[:, :1]
        return nn.functional.pad(action_values, (0, unseen), value=ABSENT)


class _BufferQNetwork(_HoldsNetwork, QNetwork, _ReadsLevels):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        options["net_arch"] = [1]  # a stand-in, replaced at once
        super().__init__(*arguments, **options)
        self.q_net = nn.Sequential(_ActionValues(self._new_network()))


class BufferQPolicy(_HoldsNetwork, DQNPolicy):
    """Our network as the action values of SB3's DQN.

    Give the class to the algorithm in place of "MlpPolicy". The arguments below go in its
    `policy_kwargs`. The environment must give default observations.

    Args:
        problem: The environment's problem, or the same with a shorter buffer.
        width: Units in each of the two hidden layers.
        max_age: Entries this old count as empty. By default all are read.
        network: "suffix" for `SuffixNetwork`, which our PPO agents use. By default it is "buffer",
            for `BufferNetwork`.

    Raises:
        InputError: If `problem` is missing, or the observations are not its default ones.

    Example:
        >>> from stable_baselines3 import DQN
        >>> from agedist_agents import AgeDistortionVecEnv
        >>> problem = Problem(eta=1)
        >>> envs = AgeDistortionVecEnv(4, problem, reward="sent")
        >>> model = DQN(BufferQPolicy, envs, policy_kwargs={"problem": problem})
        >>> model.predict(envs.reset())[0].shape
        (4,)
    """

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return _BufferQNetwork(**arguments, **self._network_options).to(self.device)
