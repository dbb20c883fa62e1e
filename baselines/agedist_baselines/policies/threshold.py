"""The threshold rule, for headerless packets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_env import Problem
from agedist_env.problem import MAX_BUFFER_SIZE
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.errors import whole_number


@dataclass(frozen=True)
class Threshold(Strategy):
    """For headerless packets: fill the packet, and keep at most `tau` of the remaining bits.

    Args:
        problem: A headerless one, which has `bits` or `codewords`.
        tau: A number of bits, from 0.

    Example:
        >>> Threshold(Problem(bits=3), tau=2)([[1, 1, 1, 1, 0, 0, 0], [1, 1, 1, 1, 1, 1, 1]])
        array([1, 2])
    """

    tau: int
    sends = "bits"
    least_parameter = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", whole_number("tau", self.tau, 0, MAX_BUFFER_SIZE))
        super().__post_init__()

    def __call__(self, observations: Any) -> Ints:
        spare = np.count_nonzero(observations, axis=1) - (self.problem.bits or 0)
        kept: Ints = np.clip(spare, 0, self.tau)
        return kept

    @property
    def buffer_size(self) -> int:
        code = self.problem.code
        if code is None:
            return self.tau + (self.problem.bits or 0)
        return self.tau + int(code.lengths.max()) + 1


def nearest_threshold(problem: Problem, buffers: Array, actions: Ints) -> Threshold:
    """The threshold rule that takes these actions in the most of these buffers."""
    # A threshold rule sees only a buffer's length, so one buffer of each length stands for all.
    lengths = np.count_nonzero(buffers, axis=1)
    _, examples, example_of_row = np.unique(lengths, return_index=True, return_inverse=True)

    def agreements(rule: Threshold) -> int:
        return int(np.count_nonzero(rule(buffers[examples])[example_of_row] == actions))

    return max((Threshold(problem, tau) for tau in np.union1d(actions, [0])), key=agreements)
