"""What the built-in fits share: a value function of the solver's own kind, usable as W."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agedist_baselines.values.suffix_values import SuffixValues
from agedist_env import Problem
from agedist_env.observations import checked_observations
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of


@dataclass(frozen=True, eq=False)
class BuiltInValues:
    """Values from one of the solver's own approximations. Call it for W, or use its `policy`.

    The toolkit recognises these, and reads them with compiled code instead of calling them.

    Attributes:
        problem: The problem that they were fitted to.
    """

    problem: Problem
    table: SuffixValues = field(repr=False)

    def __call__(self, kept: Ints) -> Floats:
        """W of each buffer. Keeping nothing is worth 0.

        Args:
            kept: A batch of n kept buffers.

        Returns:
            An array of n values.
        """
        return np.asarray(self._per_packet(kept).sum(axis=1))

    def _per_packet(self, kept: Ints) -> Floats:
        """What each entry adds to W."""
        variant = variant_of(self.problem)
        states = np.array(kept, dtype=np.int64)
        packets = variant.buffers(states)
        np.clip(packets, 0, variant.highest_entry, out=packets)  # the kernels check no index
        silences = states[:, packets.shape[1] :]  # only a sporadic source has this column
        np.clip(silences, 0, self.problem.buffer_size - 1, out=silences)
        return self.table.terms(states)[1][:, : packets.shape[1]]

    def policy(self, observations: Any) -> Ints:
        """Act greedily in these values.

        Args:
            observations: A batch of default observations.

        Returns:
            An action for each.
        """
        return self.table.act(checked_observations(observations, self.problem))
