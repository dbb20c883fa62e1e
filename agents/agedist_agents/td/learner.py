"""A TD learner: its settings, and what training asks of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from agedist_agents.agent import LearnedPolicy, Start
from agedist_agents.settings import ENTRY_BYTES, ENV_BYTES, HorizonSettings, setting
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints

AVERAGING = 4  # the final weights average all earlier ones, and the nth counts like n^3
_MOST_EXPLORING = 200  # rounds of random actions; rewards are linear, so a few fix them
_TABLE_ENTRY_BYTES = 24  # its value, its running average and its count of updates


@dataclass(frozen=True)
class TDSettings(HorizonSettings):
    steps: int = 4_000_000
    envs: int = setting(256, "Environments that are stepped together.")
    patience: int = setting(
        100, "A table entry's step size after n updates is `patience` / (`patience` + n)."
    )
    resolution: int = setting(
        8,
        "The table's next node after age or count x is x / `resolution` further, and at least 1.",
        shapes_weights=True,
    )
    shades: int = setting(
        2,
        "The table's nodes for what a packet adds to its buffer now. With 1, that is ignored.",
        shapes_weights=True,
    )

    def nodes(self, ages: int) -> Ints:
        """The table's nodes that cover this many ages. A longer table begins with the same."""
        nodes = [0]
        while nodes[-1] < ages - 1:
            nodes.append(nodes[-1] + max(1, nodes[-1] // self.resolution))
        return np.array(nodes)

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        ages = self.first_size(problem)
        entries = (len(problem.values) - 1) * len(self.nodes(ages)) ** 2 // 2 * self.shades
        return {
            "envs": self.envs * (ENV_BYTES + 2 * ENTRY_BYTES * ages),
            "resolution": entries * _TABLE_ENTRY_BYTES,
        }


class Round(NamedTuple):
    """One step of every environment."""

    observations: Ints
    actions: Ints
    rewards: Floats
    info: dict[str, Array]
    next_observations: Ints


def exploring_rounds(rounds: int) -> int:
    """How many of a run's first rounds take random actions."""
    return min(max(1, rounds // 10), _MOST_EXPLORING)


class Learner(ABC):
    """A learner has two phases: `explore` fits the rewards, and then `act` and `learn` fit W.

    Attributes:
        policy_class: Acts on its `weights`.
        exploring_reward: The environment's `reward` in the first phase. In the second it is "sent".
    """

    policy_class: ClassVar[type[LearnedPolicy]]
    exploring_reward: ClassVar[str] = "sent"

    def __init__(self, problem: Problem, settings: TDSettings) -> None:
        self.problem = problem
        self.settings = settings

    @abstractmethod
    def begin(self, seen: Problem) -> None:
        """Get ready for new environments, whose buffer is no shorter than the last ones'."""

    @abstractmethod
    def explore(self, played: Round) -> None:
        """Learn from a round of random actions."""

    @abstractmethod
    def act(self, observations: Ints, generator: np.random.Generator) -> Ints:
        """Actions that reveal the arrivals. They are not those of the policy that is learned."""

    @abstractmethod
    def learn(self, played: Round) -> Ints:
        """Learn from a round of those actions, and return what its policy would have sent."""

    @abstractmethod
    def weights(self) -> dict[str, Array]:
        """What `policy_class` needs."""

    @abstractmethod
    def restore(self, start: Start, trial: "Learner | None", scale: float) -> None:
        """Take up an earlier run's weights, with the step sizes that they had reached.

        A run does not store how often it updated each weight. That depends only on the arrivals,
        so it is `scale` times as often as `trial` did.
        """
