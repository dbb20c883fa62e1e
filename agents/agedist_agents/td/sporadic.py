"""TD on a sporadic source.

A window leaves out the empty slots before its oldest packet, so the new arrivals do not show
how many slots have passed. The agent therefore sends its oldest packet and keeps all the others,
whose new places do show that. What any other policy keeps is a part of those packets.
"""

import numpy as np

from agedist_agents.td.learner import Round
from agedist_agents.td.table import contexts_of, entry_rewards
from agedist_agents.td.table_learner import Buffers, TableLearner
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel

_LEAST_TRIES = 8  # of a level, by which its reward has been told apart from the price of age


def _oldest(windows: Array) -> Ints:
    oldest: Ints = ((windows > 0) * np.arange(windows.shape[1])).max(axis=1)
    return oldest


@inlined
def _continues(kept: Array, now: Array, shift: int) -> bool:
    """Whether `now` ends in what is left of `kept`, this many slots older."""
    for age in range(len(kept) - shift):  # noqa: SIM110 (a kernel has no generators)
        if kept[age] != now[age + shift]:
            return False
    return True


@kernel
def _find_shifts(kept: Array, now: Array, lost: Floats, worth: Floats, shifts: Ints) -> None:
    """The importance `lost` tells which packets fell off the end. The next is now the oldest.

    `shifts` holds the entry of the oldest packet, and gets how far the kept ones have moved.
    """
    ages = kept.shape[1]
    for row in range(len(kept)):
        unexplained = lost[row]
        oldest = shifts[row]
        shifts[row] = ages  # unless a kept packet is found, all have fallen off
        for age in range(ages - 1, -1, -1):
            level = kept[row, age]
            if level and unexplained <= worth[level] / 2:
                if oldest >= age and _continues(kept[row], now[row], oldest - age):
                    shifts[row] = oldest - age
                break
            unexplained -= worth[level]


class SporadicLearner(TableLearner):
    _idle_reward = -np.inf  # a bound on it, for as long as the agent has not idled

    def explore(self, played: Round) -> None:
        """A busy link never idles. What idling pays then shows in what dropping packets loses.

        A packet is worth its reward less that of idling. A step loses the worth of those that it
        drops, and more only if others fall off the end.
        """
        super().explore(played)
        tries = self._times_sent
        if tries[0] >= 1:
            return
        windows = played.observations[:, :-1]
        dropped = windows * (np.arange(windows.shape[1]) > played.actions[:, None])
        counts = np.count_nonzero(dropped, axis=1)
        is_fitted = np.append(True, tries[1:] >= _LEAST_TRIES)  # by observation entry
        usable = (counts > 0) & is_fitted[dropped].all(axis=1)
        rewards = np.append(0.0, self._fit[1:-1])
        surplus = rewards[dropped].sum(axis=1) - played.info["distortion"]
        self._idle_reward = (surplus[usable] / counts[usable]).max(initial=self._idle_reward)
        if np.isfinite(self._idle_reward):
            self._fit[0] = self._idle_reward

    def act(self, observations: Ints, generator: np.random.Generator) -> Ints:
        return _oldest(observations[:, :-1])

    def learn(self, played: Round) -> Ints:
        kept = played.observations[:, :-1].astype(np.int8)
        kept[np.arange(len(kept)), played.actions] = 0
        now = played.next_observations[:, :-1].astype(np.int8)
        shifts = _oldest(now)
        worth = entry_rewards(self.reward, self.shape)
        _find_shifts(kept, now, played.info["distortion"], worth, shifts)
        before = Buffers(kept, contexts_of(played.observations, self.seen))
        after = Buffers(now, contexts_of(played.next_observations, self.seen))
        return self.update(played, before, after, shifts)
