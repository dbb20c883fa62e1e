"""The settings of our SB3 agents, with their tuned defaults."""

from dataclasses import dataclass

from agedist_agents.settings import ENTRY_BYTES, ENV_BYTES, HorizonSettings, setting
from agedist_env import Problem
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
    n_steps: int = 32
    batch_size: int = setting(1024, "Steps in a minibatch.", least=2)
    n_epochs: int = setting(2, "Passes over each rollout.")
    clip_range: float = setting(0.2, "PPO's limit on the change of an action's probability ratio.")


@dataclass(frozen=True)
class TwinSettings(PPOSettings):
    steps: int | None = None  # type: ignore[assignment]
    batch_size: int = 256
    learning_rate: float = 8e-3
    ent_coef: float = 0.2
    gae_lambda: float = 0.75
    gamma: float = 0.999
    twins: int = setting(2, "Environments in a group with the same arrivals.", shapes_weights=True)
    first_gamma: float = setting(0.97, "The discount at the start, if below `gamma`.", most=1)
    barrier: float = setting(0.1, "The weight of the barrier, relative to the entropy's.")

    def steps_on(self, problem: Problem) -> int:
        """By default, as many as hold a million speaking times."""
        return self.steps or round(PPOSettings.steps * variant_of(problem).steps_per_speaking_time)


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
