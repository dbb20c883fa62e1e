"""The SB3 agents that use the buffer network, A2C and DQN among them. PPO is in `ppo.py`."""

import inspect
from dataclasses import asdict
from typing import Any, ClassVar

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from agedist_agents.agent import LearnedPolicy, Start, Weights
from agedist_agents.sb3.network import BufferNetwork
from agedist_agents.sb3.policies import BufferPolicy, BufferQPolicy
from agedist_agents.sb3.rewards import NetworkInput, StandardRewards
from agedist_agents.sb3.settings import A2CSettings, DQNSettings, NetworkSettings
from agedist_agents.sb3.trained import NetworkPolicy, arrays_of
from agedist_agents.sb3.training import SB3Agent
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv
from agedist_env import AgeDistortionEnv, Problem
from agedist_env.variants import variant_of

ENVIRONMENT_OPTIONS: dict[str, Any] = {
    "reward": "sent",
    "mask": "useful",
    "max_episode_steps": None,
}


def _buffer_networks(model: BaseAlgorithm) -> list[BufferNetwork]:
    """The one that acts comes first. DQN also has a target network."""
    return [part for part in model.policy.modules() if isinstance(part, BufferNetwork)]


class NetworkAgent(SB3Agent):
    """An SB3 algorithm with a `BufferNetwork`, which learns from the standardised "sent" reward.

    A subclass gives its `name`, `algorithm`, `policy_class` and `defaults`. If the policy class
    takes masks, the agent is trained and scored with the useful mask.
    """

    policy_class: ClassVar[type[BasePolicy]]
    settings: NetworkSettings

    @classmethod
    def is_masked(cls) -> bool:
        return issubclass(cls.policy_class, MaskableActorCriticPolicy)

    @classmethod
    def policy(cls, problem: Problem, weights: Weights) -> LearnedPolicy:
        return NetworkPolicy(problem, weights, masked=cls.is_masked())

    def steps_per_speaking_time(self) -> float:
        """In the environments that the model learns from."""
        return variant_of(self.problem).steps_per_speaking_time

    def environments(self, seen: Problem) -> VecEnv:
        count = self.settings.envs
        envs = AgeDistortionVecEnv(count, seen, trace=self.trace, **ENVIRONMENT_OPTIONS)
        return NetworkInput(StandardRewards(envs, self.settings.reward_scale))

    def arguments(self, seen: Problem) -> dict[str, Any]:
        known = inspect.signature(self.algorithm).parameters
        arguments = {name: value for name, value in asdict(self.settings).items() if name in known}
        for name in arguments.keys() & {"gamma", "gae_lambda"}:  # ours are per speaking time
            arguments[name] **= 1 / self.steps_per_speaking_time()
        return arguments | {
            "policy": self.policy_class,
            "policy_kwargs": {"problem": seen, "width": self.settings.width},
            "learning_rate": LinearSchedule(self.settings.learning_rate, 0.0, 1.0),
        }

    def weights_of(self, model: BaseAlgorithm) -> Weights:
        return arrays_of(_buffer_networks(model)[0])

    def restore(self, model: BaseAlgorithm, start: Start) -> None:
        """The weights do not depend on the horizon, so the model keeps its own."""
        tensors = {name: torch.tensor(array) for name, array in start.weights.items()}
        for network in _buffer_networks(model):
            network.load_state_dict(tensors | {"entries": torch.tensor(network.size)})

    def prepare_to_save(self, model: BaseAlgorithm) -> list[str]:
        """Give it the spaces of the problem's own environment, not those of the horizon's."""
        public = AgeDistortionEnv(self.problem)
        model.observation_space = public.observation_space
        model.action_space = public.action_space
        horizon = model.policy_kwargs["problem"].buffer_size
        model.policy_kwargs |= {"problem": self.problem, "max_age": horizon}
        return ["_last_obs", "_last_original_obs"]


class A2CAgent(NetworkAgent):
    name = "a2c"
    algorithm = A2C
    policy_class = BufferPolicy
    defaults = A2CSettings()

    def arguments(self, seen: Problem) -> dict[str, Any]:
        return super().arguments(seen) | {"use_rms_prop": False, "normalize_advantage": True}


class DQNAgent(NetworkAgent):
    name = "dqn"
    algorithm = DQN
    policy_class = BufferQPolicy
    defaults = DQNSettings()

    def arguments(self, seen: Problem) -> dict[str, Any]:
        arguments = super().arguments(seen) | {"train_freq": 1, "exploration_fraction": 0.2}
        if self.start:  # the earlier run has been through the random phase
            arguments["exploration_initial_eps"] = arguments["exploration_final_eps"]
        return arguments
