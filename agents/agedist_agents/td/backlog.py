"""TD on headerless packets, where W has one entry for each number of bits kept.

What a packet delivers is random, and would drown a small price of age. So the agent explores
under the "cost" reward, whose two parts `info` gives. After that, half of its environments keep
nothing, which shows the interspeaking times, and the others try packets of every size.
"""

import numpy as np

from agedist_agents.agent import LearnedPolicy, Start
from agedist_agents.td.learner import AVERAGING, Learner, Round, TDSettings
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel
from agedist_env.variants import variant_of


@kernel
def _maximise(keeping: Floats, sending: Floats, bits: int, values: Floats, kept: Ints) -> None:
    """The value and the best action of each buffer length, among those that fill the packet.

    `keeping[a]` is W less the price of age, and `sending[m]` the reward of a packet that is taken
    from m bits. The last of those holds for any more.
    """
    most = len(sending) - 1
    best_full = 0  # of the actions that leave at least `most` bits to send from
    for length in range(1, len(values)):
        if length > most and keeping[length - most] > keeping[best_full]:
            best_full = length - most
        kept[length] = best_full
        values[length] = keeping[best_full] + sending[min(length, most)]
        for action in range(max(length - most, 0) + 1, length - bits + 1):
            total = keeping[action] + sending[length - action]
            if total > values[length]:
                kept[length] = action
                values[length] = total


def _best(table: Floats, reward: Floats, problem: Problem) -> tuple[Floats, Ints]:
    """The value of each buffer length, and the bits that are best kept from it.

    `table` is W. `reward` is indexed by the bits to send from, and ends with the price of age.
    """
    values = np.zeros(len(table) + 1)
    kept = np.zeros(len(table) + 1, np.int64)
    keeping = table - reward[-1] * np.arange(len(table))
    _maximise(keeping, reward[:-1], problem.bits or 1, values, kept)
    return values, kept


class BacklogPolicy(LearnedPolicy):
    """Greedy in the fitted reward plus W."""

    def __init__(self, problem: Problem, weights: dict[str, Array]) -> None:
        table = weights["table"]
        reward = weights["reward"]
        if (
            not 1 <= len(table) <= problem.buffer_size
            or len(reward) != variant_of(problem).packet_entries + 2
        ):
            raise ValueError("its table does not fit its problem")
        super().__init__(problem, weights, len(table))
        _, self._kept = _best(table, reward, problem)

    def act(self, observations: Ints) -> Ints:
        lengths = np.count_nonzero(observations[:, : self.horizon], axis=1)
        return np.asarray(self._kept[lengths])


class BacklogLearner(Learner):
    """Updates the whole of W in each round, from that round's interspeaking times."""

    policy_class = BacklogPolicy
    exploring_reward = "cost"

    def __init__(self, problem: Problem, settings: TDSettings) -> None:
        super().__init__(problem, settings)
        self._table = np.zeros(1)
        self._average = np.zeros(1)
        self._updates = 0.0
        self._age_price = 0.0
        self._largest_packet = variant_of(problem).packet_entries
        # By the bits that there were to send from: the packets sent, and what they paid in all.
        self._packets = np.zeros(self._largest_packet + 1)
        self._paid = np.zeros(self._largest_packet + 1)
        self._keeps_nothing = np.arange(settings.envs) % 2 == 0  # by environment

    def begin(self, seen: Problem) -> None:
        padding = (0, seen.buffer_size - len(self._table))
        self._table = self._average = np.pad(self._table, padding, "edge")
        self._updates = 0.0  # the old entries are too low, since bits were lost at their end

    def explore(self, played: Round) -> None:
        """The "cost" reward is −(distortion + η·age), so one round with some age gives η."""
        total_age = played.info["age"].sum()
        if total_age:
            self._age_price = -(played.rewards + played.info["distortion"]).sum() / total_age

    def act(self, observations: Ints, generator: np.random.Generator) -> Ints:
        if len(observations) == 1:  # a single environment takes the two parts in turn
            self._keeps_nothing = ~self._keeps_nothing
        sizes = generator.integers(1, self._largest_packet + 1, len(observations))
        kept = (np.count_nonzero(observations, axis=1) - sizes).clip(0)
        return np.where(self._keeps_nothing, 0, kept)

    @property
    def _reward(self) -> Floats:
        """The mean reward by the bits to send from, and last the price of age.

        Up to the size of an uncoded packet each bit counts alike, so those means are put on a line.
        """
        sizes = np.arange(self._largest_packet + 1)
        tried = self._packets > 0
        if not tried.any():
            return np.append(self._paid, self._age_price)
        means = np.interp(sizes, sizes[tried], self._paid[tried] / self._packets[tried])
        uncoded = sizes <= (self.problem.bits or 0)
        if np.count_nonzero(uncoded & tried) > 1:
            line = np.polyfit(sizes[uncoded], means[uncoded], 1, w=np.sqrt(self._packets[uncoded]))
            means[uncoded] = np.polyval(line, sizes[uncoded])
        return np.append(means, self._age_price)

    def learn(self, played: Round) -> Ints:
        sizes = np.count_nonzero(played.observations, axis=1) - played.actions
        sizes = sizes.clip(max=self._largest_packet)
        delivered = played.rewards + self._age_price * played.actions
        self._paid += np.bincount(sizes, delivered, len(self._paid))
        self._packets += np.bincount(sizes, minlength=len(self._packets))

        values, kept = _best(self._table, self._reward, self.problem)
        arrivals = np.count_nonzero(played.next_observations[self._keeps_nothing], axis=1)
        if len(arrivals):
            self._update_table(values, arrivals)
        return np.full(len(sizes), kept[-1])

    def _update_table(self, values: Floats, arrivals: Ints) -> None:
        """Move W(a) towards the mean of value(a + arrivals) − value(arrivals), for every a."""
        distinct, times = np.unique(arrivals, return_counts=True)
        size = len(self._table)
        lengths = np.minimum(np.arange(size)[:, None] + distinct, size)
        targets = (values[lengths] - values[distinct]) @ times / len(arrivals)
        patience = self.settings.patience
        step = np.sqrt(patience / (patience + self._updates))  # a whole round has little noise
        self._table = self._table + step * (targets - self._table)
        share = AVERAGING / (AVERAGING + self._updates)
        self._average = self._average + share * (self._table - self._average)
        self._updates += 1

    def weights(self) -> dict[str, Array]:
        return {"reward": self._reward, "table": self._average}

    def restore(self, start: Start, trial: Learner | None, scale: float) -> None:
        self._table = self._average = start.weights["table"]
        self._age_price = start.weights["reward"][-1]
        if isinstance(trial, BacklogLearner):
            self._updates = trial._updates * scale
            self._packets = trial._packets * scale
            self._paid = self._packets * start.weights["reward"][:-1]
