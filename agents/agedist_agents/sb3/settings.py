"""The settings of our SB3 agents, with their tuned defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from agedist_agents.settings import ENTRY_BYTES, ENV_BYTES, HorizonSettings, setting
from agedist_env import InputError, Problem
from agedist_env.variants import variant_of

_STEP_BYTES = 24  # a stored step's action, reward and the like, without its observation
_WEIGHT_BYTES = 32  # a weight with its gradient and Adam's moments, in two perceptrons


@dataclass(frozen=True)
class NetworkSettings(HorizonSettings):
    """For the agents that use `BufferNetwork`. A setting with an SB3 name is passed on to SB3."""

    steps: int = 1_000_000
    envs: int = setting(128, "Environments that are stepped together.")
    width: int = setting(32, "Units in each of the two hidden layers.", shapes_weights=True)
    learning_rate: float = setting(4e-3, "Adam's step size at the start. It falls linearly to 0.")
    gamma: float = setting(0.98, "The discount per speaking time.", most=1)
    reward_scale: float = setting(1.0, "The standard deviation that rewards are scaled to.")

    def require_suited(self, is_list: bool, agent: str) -> None:
        """Its weights suit any K, and so a list."""

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        return {
            "envs": self.envs * (ENV_BYTES + ENTRY_BYTES * self.first_size(problem)),
            "width": self.width**2 * _WEIGHT_BYTES,
        }


@dataclass(frozen=True)
class OnPolicySettings(NetworkSettings):
    n_steps: int = setting(8, "Steps of each environment between updates.")
    gae_lambda: float = setting(0.6, "The λ of advantage estimation, per speaking time.", most=1)
    ent_coef: float = setting(0.03, "The weight of the entropy bonus.")

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        rollout = self.envs * self.n_steps * (_STEP_BYTES + self.first_size(problem))
        return super().least_bytes(problem) | {"envs n_steps": rollout}


@dataclass(frozen=True)
class A2CSettings(OnPolicySettings):
    # Given a long buffer before it has learned to drop packets, it locks into sending the oldest.
    first_horizon = 32
    least_stage = 0.3


@dataclass(frozen=True)
class PPOSettings(OnPolicySettings):
    """Each part of the recipe in docs/recipe.md is a setting, so that it can be left out."""

    steps: int = 2_000_000
    width: int = 16
    gamma: float = 0.995
    n_steps: int = 32
    gae_lambda: float = 0.3
    ent_coef: float = 0.02
    batch_size: int = setting(256, "Steps in a minibatch.", least=2)
    n_epochs: int = setting(1, "Passes over each rollout.")
    clip_range: float = setting(0.2, "PPO's limit on the change of an action's probability ratio.")
    max_grad_norm: float = setting(10_000.0, "A longer gradient is scaled down to this norm.")
    normalize_advantage: bool = setting(
        False,
        "Whether to standardise advantages in each minibatch, as SB3 does. Otherwise they are "
        "divided by their root mean square over recent rollouts.",
    )
    reward: str = setting(
        "sent",
        "The environment's reward: `sent` or `cost`.",
        choices=("sent", "cost"),
        shapes_weights=True,
    )
    centring: str = setting(
        "advantages",
        "`none` leaves rewards as they are. `rewards` centres and scales them. `advantages` also "
        "takes each rollout's mean advantage off the critic's targets.",
        choices=("none", "rewards", "advantages"),
    )
    network: str = setting(
        "suffix",
        "`suffix` and `buffer` are the two forms of the buffer network. `mlp` is SB3's "
        "`MlpPolicy`, on one-hot observations of the whole buffer.",
        choices=("suffix", "buffer", "mlp"),
        shapes_weights=True,
    )
    twins: int = setting(1, "Environments in a group with the same arrivals.", shapes_weights=True)
    first_gamma: float = setting(0.95, "The discount at the start, if below `gamma`.", most=1)
    barrier: float = setting(0.5, "The weight of the barrier, relative to the entropy's.")
    ent_decay: bool = setting(True, "Whether the entropy bonus and the barrier fall linearly to 0.")
    context: bool = setting(
        False,
        "On a list of problems, whether the network reads the running one's `Problem.context`.",
        shapes_weights=True,
    )

    def implied_by(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Many rules need a wider network, and the rarest of them longer steps."""
        tuned = {"steps": 1_000_000, "width": 32, "learning_rate": 8e-3}
        return tuned if changes.get("context") else {}

    def require_suited(self, is_list: bool, agent: str) -> None:
        if is_list and self.network == "mlp":
            raise InputError("network='mlp' has weights for one K, so on a list leave network out")
        if self.context and not is_list:
            raise InputError(
                "context tells the problems of a list apart; train on a list, or leave context out"
            )

    def __post_init__(self) -> None:
        if self.context and self.network != "suffix":
            raise InputError(f"network={self.network!r} reads no context; leave network out")
        if self.network == "mlp" and self.max_age is not None:
            raise InputError(
                f"max_age is {self.max_age}, and network='mlp' reads the whole buffer; leave "
                "max_age out, or give the problem a smaller buffer_size"
            )

    def first_size(self, problem: Problem) -> int:
        return problem.buffer_size if self.network == "mlp" else super().first_size(problem)


@dataclass(frozen=True)
class MaskablePPOSettings(PPOSettings):
    steps: int | None = None  # type: ignore[assignment]
    width: int = 32
    learning_rate: float = 8e-3
    gamma: float = 0.999
    gae_lambda: float = 0.75
    ent_coef: float = 0.2
    n_epochs: int = 2
    max_grad_norm: float = 20.0
    twins: int = 2
    first_gamma: float = 0.97
    barrier: float = 0.1

    def implied_by(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Its own defaults serve with the context too."""
        return {}

    def steps_on(self, problem: Problem) -> int:
        """By default, as many as hold a million speaking times."""
        return self.steps or round(1_000_000 * variant_of(problem).steps_per_speaking_time)


@dataclass(frozen=True)
class DQNSettings(NetworkSettings):
    steps: int = 600_000
    gamma: float = 0.95
    reward_scale: float = 0.2  # keeps errors where DQN's Huber loss fits a mean, not a median
    batch_size: int = setting(512, "Steps in a minibatch.", least=2)
    buffer_size: int = setting(50_000, "Transitions kept for replay.")
    target_update_interval: int = setting(4096, "Steps between copies to the target network.")
    exploration_final_eps: float = setting(
        0.05, "The chance of a random action, after the first fifth of the steps.", most=1
    )

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        transition = _STEP_BYTES + 2 * self.first_size(problem)
        filled = min(self.buffer_size, self.steps)  # the rest of the memory is never touched
        return super().least_bytes(problem) | {
            "buffer_size": filled * transition,
            "batch_size": self.batch_size * (transition + self.width),
        }
