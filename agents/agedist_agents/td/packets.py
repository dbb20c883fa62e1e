"""TD on a buffer of packets.

The agent sends the freshest packet, so that each observation holds exactly the packets that arrived
since the last speaking time. It puts those in front of the older packets, which it remembers.
"""

import numpy as np

from agedist_agents.td.learner import Round
from agedist_agents.td.table import contexts_of
from agedist_agents.td.table_learner import Buffers, TableLearner
from agedist_env import Problem
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.kernels import kernel
from agedist_env.variants import variant_of


@kernel
def _shift_in(arrivals: Ints, speakers: Ints, before: Array, after: Array, gaps: Ints) -> None:
    """Put each speaker's `arrivals` in front of what it remembers. `gaps` gets their number."""
    ages = before.shape[1]
    for row, speaker in enumerate(speakers):
        gap = 0
        while gap < ages and arrivals[speaker, gap]:
            after[row, gap] = arrivals[speaker, gap]
            gap += 1
        source = before[row]
        target = after[row, gap:]
        for age in range(ages - gap):
            target[age] = source[age]
        gaps[row] = gap


class PacketLearner(TableLearner):
    def begin(self, seen: Problem) -> None:
        super().begin(seen)
        self._memory = np.zeros((self.settings.envs, seen.buffer_size), np.int8)
        self._has_emptied = False  # until it has sent the freshest, a buffer may hold older packets

    def act(self, observations: Ints, generator: np.random.Generator) -> Ints:
        return np.zeros(len(observations), np.int64)

    def learn(self, played: Round) -> Ints:
        speakers = np.flatnonzero(variant_of(self.problem).spoke(played.info) & self._has_emptied)
        before = self._memory[speakers]
        gaps = np.zeros_like(speakers)
        after = np.zeros_like(before)
        _shift_in(played.observations, speakers, before, after, gaps)
        self._memory[speakers] = after
        self._has_emptied = True
        old = Buffers(before, contexts_of(before, self.seen))
        new = Buffers(after, contexts_of(after, self.seen))
        return self.update(played, old, new, gaps)
