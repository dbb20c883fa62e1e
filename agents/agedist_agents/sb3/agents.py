"""The agents whose algorithm is SB3's as it is: A2C, DQN and `ppo-defaults`. See also `ppo.py`."""

import inspect
import math
import statistics
from dataclasses import asdict
from typing import Any, ClassVar

from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from agedist_agents.sb3.architectures import ARCHITECTURES, Architecture
from agedist_agents.sb3.policies import BufferPolicy, BufferQPolicy
from agedist_agents.sb3.rewards import StandardRewards, StandardRewardsByProblem
from agedist_agents.sb3.settings import A2CSettings, DQNSettings, NetworkSettings
from agedist_agents.sb3.training import SB3Agent
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv, TwinVecEnv
from agedist_agents.settings import Settings
from agedist_env import Problem
from agedist_env.problem import resized
from agedist_env.variants import variant_of

ENVIRONMENT_OPTIONS: dict[str, Any] = {
    "reward": "sent",
    "mask": "useful",
    "max_episode_steps": None,
}


class NetworkAgent(SB3Agent):
    """An SB3 algorithm with a `BufferNetwork`, which learns from the standardised "sent" reward.

    A subclass gives its `name`, `algorithm`, `policy_class` and `defaults`.
    """

    policy_class: ClassVar[type[BasePolicy]]
    settings: NetworkSettings

    @classmethod
    def architecture(cls, settings: Any) -> Architecture:
        return ARCHITECTURES["buffer"]

    def sb3_policy(self) -> type[BasePolicy]:
        """The policy class to train with."""
        return self.policy_class

    def steps_per_speaking_time(self) -> float:
        """In the environments that the model learns from."""
        problems = self.problems or [self.problem]
        return statistics.fmean(variant_of(each).steps_per_speaking_time for each in problems)

    def environments(self, seen: Problem) -> VecEnv:
        envs = self._batch(seen, 1, ENVIRONMENT_OPTIONS)
        return self.network.with_inputs(self._standardised(envs, 1))

    def _environment_count(self, twins: int) -> int:
        """At least `envs`, in whole groups of twins, and equally many for each problem."""
        group = twins * (len(self.problems) or 1)
        return math.ceil(self.settings.envs / group) * group

    def _batch(self, seen: Problem, twins: int, options: dict[str, Any]) -> VecEnv:
        """The environments, with buffers no longer than `seen`'s. Twins skip erased slots."""
        size = seen.buffer_size
        problems = [resized(each, min(each.buffer_size, size)) for each in self.problems] or [seen]
        if twins > 1:
            problems = [variant_of(each).speaking_problem for each in problems]
        count = self._environment_count(twins)
        if self.problems:
            return TwinVecEnv(twins, count, problems=problems, **options)
        return TwinVecEnv(twins, count, problems[0], trace=self.trace, **options)

    def _standardised(self, envs: VecEnv, twins: int) -> VecEnv:
        scale = self.settings.reward_scale
        if self.problems:
            return StandardRewardsByProblem(envs, scale, len(self.problems), twins)
        return StandardRewards(envs, scale)

    def arguments(self, seen: Problem) -> dict[str, Any]:
        known = inspect.signature(self.algorithm).parameters
        arguments = {name: value for name, value in asdict(self.settings).items() if name in known}
        for name in arguments.keys() & {"gamma", "gae_lambda"}:  # ours are per speaking time
            arguments[name] **= 1 / self.steps_per_speaking_time()
        return arguments | {
            "policy": self.sb3_policy(),
            "policy_kwargs": self.network.policy_kwargs(seen, self.settings.width),
            "learning_rate": LinearSchedule(self.settings.learning_rate, 0.0, 1.0),
        }

    def prepare_to_save(self, model: BaseAlgorithm) -> list[str]:
        return self.network.prepare_to_save(model, self.problem)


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


class DefaultPPOAgent(SB3Agent):
    """PPO as SB3 ships it, on one-hot observations and the default reward."""

    name = "ppo-defaults"
    algorithm = PPO
    defaults = Settings()

    @classmethod
    def architecture(cls, settings: Any) -> Architecture:
        return ARCHITECTURES["mlp"]

    def environments(self, seen: Problem) -> VecEnv:
        return AgeDistortionVecEnv(1, seen, observation="onehot", trace=self.trace)

    def arguments(self, seen: Problem) -> dict[str, Any]:
        return {"policy": "MlpPolicy"}
