"""The settings of the `td` agent, with their tuned defaults."""

from dataclasses import dataclass

import numpy as np

from agedist_agents.settings import ENTRY_BYTES, ENV_BYTES, HorizonSettings, setting
from agedist_env import Problem
from agedist_env.support.arrays import Ints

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
