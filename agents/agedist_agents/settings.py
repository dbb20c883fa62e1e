"""Each agent's whole configuration, with its tuned defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError, Problem
from agedist_env.support.errors import finite_number, known_keys, one_of, whole_number
from agedist_env.variants import variant_of

# Memory, each rounded down, so that nothing is refused that would fit.
_ENV_BYTES = 800  # an environment's generator and counters, without its buffer
_ENTRY_BYTES = 8  # an entry of an observation
_STEP_BYTES = 24  # a stored step's action, reward and the like, without its observation
_WEIGHT_BYTES = 32  # a weight with its gradient and Adam's moments, in two perceptrons
_CELL_BYTES = 24  # an entry of the TD table


@dataclass(frozen=True)
class Settings:
    steps: int = 200_000
    """Environment steps to learn from, unless `train` is told otherwise."""

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        """The memory that training takes at the least, by the settings that ask for it."""
        return {}


@dataclass(frozen=True)
class NetworkSettings(Settings):
    """Shared by the SB3 agents that use `BufferNetwork`. They learn from the "sent" reward."""

    steps: int = 1_000_000
    envs: int = 128
    """Environments stepped together."""
    max_age: int = 128
    """The agent neither sees nor sends a packet this old, so a step's work is bounded."""
    width: int = 32
    """Units in each of the two hidden layers."""
    learning_rate: float = 4e-3
    """At the start; it falls linearly to 0."""
    gamma: float = 0.98
    """The discount per speaking time."""
    reward_scale: float = 1.0
    """The standard deviation that rewards are scaled to."""

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        return {
            "envs": self.envs * (_ENV_BYTES + _ENTRY_BYTES * self._entries(problem)),
            "width": self.width**2 * _WEIGHT_BYTES,
        }

    def _entries(self, problem: Problem) -> int:
        return min(self.max_age, problem.buffer_size)


@dataclass(frozen=True)
class OnPolicySettings(NetworkSettings):
    n_steps: int = 8
    """Steps of each environment between updates."""
    gae_lambda: float = 0.6
    ent_coef: float = 0.03

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        rollout = self.envs * self.n_steps * (_STEP_BYTES + self._entries(problem))
        return super().least_bytes(problem) | {"envs n_steps": rollout}


@dataclass(frozen=True)
class A2CSettings(OnPolicySettings):
    max_age: int = 32  # with more, its unclipped updates often lock into sending the oldest


@dataclass(frozen=True)
class PPOSettings(OnPolicySettings):
    n_steps: int = 32
    batch_size: int = 1024
    n_epochs: int = 2
    clip_range: float = 0.2


@dataclass(frozen=True)
class DQNSettings(NetworkSettings):
    steps: int = 600_000
    gamma: float = 0.95
    reward_scale: float = 0.2  # keeps errors where DQN's Huber loss fits a mean, not a median
    batch_size: int = 512
    buffer_size: int = 50_000
    """Transitions kept for replay."""
    target_update_interval: int = 4096
    exploration_final_eps: float = 0.05

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        step = _STEP_BYTES + 2 * self._entries(problem)
        replay = min(self.buffer_size, self.steps) * step  # the rest is never touched
        return super().least_bytes(problem) | {
            "buffer_size": replay,
            "batch_size": self.batch_size * (step + self.width),
        }


@dataclass(frozen=True)
class TDSettings(Settings):
    steps: int = 4_000_000
    envs: int = 256
    max_age: int = 256
    """The agent neither values nor sends a packet this old."""
    patience: int = 100
    """A table entry's step size after n updates is patience / (patience + n)."""

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        ages = min(self.max_age, problem.buffer_size)
        entries = problem.buffer_size + 2 * ages  # observed, and remembered with their cells
        return {
            "envs": self.envs * (_ENV_BYTES + _ENTRY_BYTES * entries),
            "max_age": (len(problem.values) - 1) * ages**2 // 2 * _CELL_BYTES,
        }


AGENTS: dict[str, Settings] = {
    "maskable-ppo": PPOSettings(),
    "ppo": PPOSettings(),
    "a2c": A2CSettings(),
    "dqn": DQNSettings(),
    "td": TDSettings(),
    "ppo-defaults": Settings(),
}
DEFAULT_AGENT = "maskable-ppo"


def learns(agent: str, problem: Problem) -> bool:
    """Whether the agent is defined for the problem's variant."""
    return agent != "td" or variant_of(problem).plain_buffers


def require_learnable(agent: str, problem: Problem) -> None:
    if not learns(agent, problem):
        raise InputError(
            f"agent {agent!r} does not learn the {problem.variant} variant; use {DEFAULT_AGENT}"
        )


def require_memory(settings: Settings, problem: Problem) -> None:
    """Refuse settings that cannot fit in this machine's free memory."""
    parts, free = settings.least_bytes(problem), available_memory()
    if sum(parts.values()) > free:
        names = max(parts, key=parts.__getitem__).split()
        given = " and ".join(f"{name}={getattr(settings, name):,}" for name in names)
        raise InputError(
            f"with {given}, training needs over {sum(parts.values()) / GIGABYTE:.3g} GB and "
            f"{free / GIGABYTE:.3g} GB is free; lower {' or '.join(names)}"
        )


def settings_for(agent: str, changes: Mapping[str, Any]) -> Settings:
    """The agent's defaults with `changes`, checked."""
    defaults = AGENTS[one_of("agent", agent, AGENTS)]
    known_keys(f"{agent} setting", changes, [field.name for field in fields(defaults)])
    checked: dict[str, Any] = {}
    for name, value in changes.items():
        if isinstance(getattr(defaults, name), int):
            checked[name] = whole_number(name, value, 2 if name == "batch_size" else 1)
        elif 0 <= finite_number(name, value) <= 1:
            checked[name] = float(value)
        else:
            raise InputError(f"{name} is {value}; give a number from 0 to 1")
    return replace(defaults, **checked)
