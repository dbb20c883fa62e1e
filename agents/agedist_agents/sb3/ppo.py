"""Our two PPO agents, which differ only in the action mask and in their default settings.

The loss and the optimiser are SB3's own. docs/learning.md has the equations of what is added.
"""

import statistics
from typing import Any, ClassVar

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from agedist_agents.sb3 import policies
from agedist_agents.sb3.agents import ENVIRONMENT_OPTIONS, NetworkAgent
from agedist_agents.sb3.architectures import ARCHITECTURES, Architecture, WithContext
from agedist_agents.sb3.ppo_additions import CentringBuffer, MaskableCentringBuffer, for_learning
from agedist_agents.sb3.settings import MaskablePPOSettings, PPOSettings
from agedist_env import Problem
from agedist_env.variants import variant_of

# Plain SB3 has no `CentringBuffer`, so a stored model takes SB3's defaults for these.
_NOT_SAVED = (
    "rollout_buffer_class",
    "rollout_buffer_kwargs",
    "normalize_advantage",
    "max_grad_norm",
)


class _Schedules(BaseCallback):
    """Before each rollout, raises the discount and lowers the bonus for exploring.

    A myopic policy keeps too little, which is cheap to learn from. One that keeps too much meets
    only long buffers, in which a mistake takes very long to show. So the discount starts low,
    unless the run goes on from an earlier one.
    """

    def __init__(self, settings: PPOSettings, steps_per_speaking_time: float, is_new: bool) -> None:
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
        model.policy.bonus_scale = left if settings.ent_decay else 1.0

    def _on_step(self) -> bool:
        return True


class PPOAgent(NetworkAgent):
    """PPO without a mask. With its defaults it knows only observations and rewards.

    Attributes:
        policy_classes: By the setting `network`, or "context" with that setting.
    """

    name = "ppo"
    algorithm: ClassVar[type[BaseAlgorithm]] = PPO
    buffer_class: ClassVar[type[CentringBuffer]] = CentringBuffer
    policy_classes: ClassVar[dict[str, type[BasePolicy]]] = {
        "suffix": policies.SuffixPolicy,
        "context": policies.ContextPolicy,
        "buffer": policies.BufferPolicy,
        "mlp": ActorCriticPolicy,
    }
    defaults = PPOSettings()
    settings: PPOSettings

    @classmethod
    def architecture(cls, settings: PPOSettings) -> Architecture:
        return WithContext() if settings.context else ARCHITECTURES[settings.network]

    @property
    def network(self) -> Architecture:
        return WithContext(problems=self.problems) if self.settings.context else super().network

    def _plain_policy(self) -> type[BasePolicy]:
        return self.policy_classes["context" if self.settings.context else self.settings.network]

    def sb3_policy(self) -> type[BasePolicy]:
        return for_learning(self._plain_policy())

    def steps_per_speaking_time(self) -> float:
        """Twins are asked only at speaking times, since no action counts in an erased slot."""
        return super().steps_per_speaking_time() if self.settings.twins == 1 else 1.0

    def steps_per_model_step(self) -> float:
        """The erased slots that twins pass over are steps all the same."""
        skips_slots = variant_of(self.problem).speaking_problem != self.problem
        if self.settings.twins == 1 or not skips_slots:
            return 1.0
        if self.trace is not None:
            return self.trace.slots / len(self.trace)
        return statistics.fmean(each.mean_gap for each in self.problems or [self.problem])

    def environments(self, seen: Problem) -> VecEnv:
        settings = self.settings
        options = ENVIRONMENT_OPTIONS | {
            "reward": settings.reward,
            "observation": self.network.observation,
        }
        envs = self._batch(seen, settings.twins, options)
        if settings.centring != "none":
            envs = self._standardised(envs, settings.twins)
        return self.network.with_inputs(envs)

    def arguments(self, seen: Problem) -> dict[str, Any]:
        settings = self.settings
        arguments = super().arguments(seen)
        if self.problems:  # rounding `envs` up would leave a last minibatch that is small and noisy
            rollout = self._environment_count(settings.twins) * settings.n_steps
            sizes = (size for size in range(2, rollout + 1) if rollout % size == 0)
            wanted = settings.batch_size
            arguments["batch_size"] = min(
                sizes, key=lambda size: max(size / wanted, wanted / size), default=wanted
            )
        return arguments | {
            "policy_kwargs": arguments["policy_kwargs"] | {"twins": settings.twins},
            "rollout_buffer_class": self.buffer_class,
            "rollout_buffer_kwargs": {"settings": settings, "problems": len(self.problems)},
        }

    def callbacks(self) -> list[BaseCallback]:
        is_new = self.start is None
        return [_Schedules(self.settings, self.steps_per_speaking_time(), is_new)]

    def prepare_to_save(self, model: BaseAlgorithm) -> list[str]:
        model.policy_class = self._plain_policy()
        del model.policy_kwargs["twins"]
        return [*super().prepare_to_save(model), *_NOT_SAVED]


class MaskablePPOAgent(PPOAgent):
    """PPO with the useful mask, and by default with twins."""

    name = "maskable-ppo"
    algorithm = MaskablePPO
    buffer_class = MaskableCentringBuffer
    policy_classes: ClassVar[dict[str, type[BasePolicy]]] = {
        "suffix": policies.MaskableSuffixPolicy,
        "context": policies.MaskableContextPolicy,
        "buffer": policies.MaskableBufferPolicy,
        "mlp": MaskableActorCriticPolicy,
    }
    defaults = MaskablePPOSettings()
