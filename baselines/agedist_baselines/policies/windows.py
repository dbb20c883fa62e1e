"""The paper's strategies S1, S2 and S3, which look for an important packet in a window of ages.

"Important" means of the largest value. With no important packet to send, each sends the freshest.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_env.problem import MAX_BUFFER_SIZE
from agedist_env.support.arrays import Bools, Ints
from agedist_env.support.errors import whole_number
from agedist_env.variants import variant_of

# Chances of a run of slots without an important packet.
_RARE_RUN = 1e-7  # a run this unlikely is long enough to show how fast longer ones die out
_NEGLIGIBLE_RUN = 1e-13  # leaving out a run this unlikely changes a cost only by rounding


@dataclass(frozen=True)
class _WindowStrategy(Strategy):
    window: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", whole_number("window", self.window, 1, MAX_BUFFER_SIZE))
        super().__post_init__()

    @property
    def buffer_size(self) -> int:
        return self.window

    def _important(self, observations: Any) -> Bools:
        """Which entries of each buffer hold an important packet."""
        variant = variant_of(self.problem)
        important: Bools = variant.buffers(np.asarray(observations)) == variant.highest_entry
        return important


def _oldest(marked: Bools) -> Ints:
    """The last marked entry of each row, or 0 if there is none."""
    last = marked.shape[1] - 1 - marked[:, ::-1].argmax(axis=1)
    return np.where(marked.any(axis=1), last, 0)


class S1(_WindowStrategy):
    """Send the oldest important packet of age below `window`, or else the freshest packet.

    Args:
        problem: Any but a headerless one. A packet of its largest value is important.
        window: A number of slots, from 1.

    Example:
        >>> from agedist_env import Problem
        >>> S1(Problem(), window=3)([[1, 2, 2, 2]])
        array([2])
    """

    def __call__(self, observations: Any) -> Ints:
        return _oldest(self._important(observations)[:, : self.window])


class S2(_WindowStrategy):
    """Send the newest important packet of age below `window`, or else the freshest packet.

    Args:
        problem: Any but a headerless one. A packet of its largest value is important.
        window: A number of slots, from 1.

    Example:
        >>> from agedist_env import Problem
        >>> S2(Problem(), window=3)([[1, 2, 2, 2]])
        array([1])
    """

    def __call__(self, observations: Any) -> Ints:
        newest: Ints = self._important(observations)[:, : self.window].argmax(axis=1)
        return newest


class S3(_WindowStrategy):
    """Send the newest important packet of age `window` or more.

    If there is none that old, send the oldest important packet, or else the freshest packet.

    Args:
        problem: Any but a headerless one. A packet of its largest value is important.
        window: A number of slots, from 1.

    Example:
        >>> from agedist_env import Problem
        >>> S3(Problem(), window=2)([[1, 2, 2, 2], [1, 2, 1, 1]])
        array([2, 1])
    """

    def __call__(self, observations: Any) -> Ints:
        important = self._important(observations)
        old_enough = important & (np.arange(important.shape[1]) >= self.window)
        return np.where(old_enough.any(axis=1), old_enough.argmax(axis=1), _oldest(important))

    @property
    def buffer_size(self) -> int:
        """Its ages are unbounded, but pass the window only by a run without important packets."""
        # Row i of `staying` sums to the chance of `run` more unimportant packets after level i.
        run = 1
        staying = self.problem.level_transition[:-1, :-1]
        while staying.sum(axis=1).max(initial=0) > _RARE_RUN and run < MAX_BUFFER_SIZE:
            run *= 2
            staying = staying @ staying
        chance = np.clip(staying.sum(axis=1).max(initial=0), 1e-300, 0.5)
        negligible_run = math.ceil(run * math.log(_NEGLIGIBLE_RUN) / math.log(chance))
        return self.window + max(negligible_run, run) + 2
