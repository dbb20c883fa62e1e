"""Differential TD learning on post-decision states, with no discount.

The agent knows how a buffer works: sending a packet keeps the newer ones. It is told neither
the values, nor η, nor the laws. It fits the reward of an action to what it was paid, and learns
W(r), the worth of keeping r over keeping nothing. That difference is taken on the same arrivals,
so the average reward cancels and needs no estimate. W is a sum over packets of table entries,
indexed by level, age, the number of newer packets at least as important, and the freshest level.

Learning is off-policy. After a random start that shows it the rewards, the agent sends the
freshest packet, so that each observation is exactly one gap's arrivals. Replaying those behind
the packets it remembers updates every post-decision state it could have been in.
"""

import numpy as np

from agedist_agents.learned import LearnedPolicy, Report
from agedist_agents.settings import TDSettings
from agedist_env import AgeDistortionVectorEnv, Problem
from agedist_env.observations import sent_entries
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned
from agedist_env.variants import variant_of

_MAX_CONTEXTS = 8
_AVERAGING = 4  # the kept table averages the iterates, with weights that grow like n^3


@kernel
def _cells(buffer: Ints, shape: tuple[int, int, int], cells: Ints) -> int:
    """Write each packet's table entry, or 0 for one of the lowest level; the buffer's length."""
    levels, contexts, ages = shape
    newer, context = np.zeros(levels + 1, np.int64), (buffer[0] - 1) % contexts
    for age in range(min(len(buffer), ages)):
        level = buffer[age]
        if not level:
            return age
        row = ((level - 2) * contexts + context) * ages * (ages + 1) // 2
        cells[age] = (1 + row + age * (age + 1) // 2 + newer[unsigned(level)]) * (level > 1)
        for lower in range(2, levels + 1):
            newer[lower] += level >= lower
    return min(len(buffer), ages)


@kernel
def _greedy(
    buffers: Ints, shape: tuple[int, int, int], table: Floats, pay: Floats, price: float
) -> Ints:
    actions, cells = np.zeros(len(buffers), np.int64), np.empty(shape[2], np.int64)
    for row in range(len(buffers)):
        kept, best = 0.0, -np.inf
        for age in range(_cells(buffers[row], shape, cells)):
            total = pay[buffers[row, age] - 1] - price * age + kept
            if total > best:
                best, actions[row] = total, age
            kept += table[cells[age]]
    return actions


@kernel
def _learn(
    arrivals: Ints,
    spoke: Bools,
    memory: Ints,
    remembered: Ints,
    shape: tuple[int, int, int],
    entries: Floats,
    pay: Floats,
    price: float,
    patience: int,
) -> None:
    """Move each remembered packet's entry towards what it adds to the next buffer's value.

    `memory` holds each environment's last packets and `remembered` their table entries. A row
    of `entries` is an entry's value, its running average and its number of updates.
    """
    ages = shape[2]
    cells, adds = np.zeros(ages, np.int64), np.zeros(2 * ages)
    for row in np.flatnonzero(spoke):
        gap, window = 0, memory[row]
        while gap < ages and arrivals[row, gap]:
            gap += 1
        for age in range(ages - 1, -1, -1):
            window[age] = window[age - gap] if age >= gap else arrivals[row, age]
        kept, best = 0.0, pay[window[0] - 1]
        for age in range(_cells(window, shape, cells)):
            total = pay[unsigned(window[age] - 1)] - price * age + kept
            adds[age], best = max(total - best, 0.0), max(total, best)
            kept += entries[unsigned(cells[age]), 0]
        for age in range(ages):
            cell = unsigned(remembered[row, age])
            if cell:
                count = entries[cell, 2]
                entries[cell, 0] += (
                    (adds[age + gap] - entries[cell, 0]) * patience / (patience + count)
                )
                entries[cell, 1] += (
                    (entries[cell, 0] - entries[cell, 1]) * _AVERAGING / (_AVERAGING + count)
                )
                entries[cell, 2] = count + 1
        remembered[row], cells[:] = cells, 0


class TablePolicy(LearnedPolicy):
    """Greedy in the fitted reward plus W."""

    def __init__(self, problem: Problem, weights: dict[str, Array]) -> None:
        super().__init__(problem, weights)
        levels, contexts, ages = self._shape = tuple(weights["shape"].tolist())
        wanted = len(problem.values), levels + 1, _table_size(levels, contexts, ages)
        if (
            min(self._shape) < 1
            or (levels, len(weights["reward"]), len(weights["table"])) != wanted
        ):
            raise ValueError("its table does not fit its problem")

    def act(self, observations: Ints) -> Ints:
        reward = self.weights["reward"]
        return _greedy(observations, self._shape, self.weights["table"], reward[:-1], reward[-1])


def _table_size(levels: int, contexts: int, ages: int) -> int:
    return 1 + (levels - 1) * contexts * ages * (ages + 1) // 2


def train_td(problem: Problem, settings: TDSettings, seed: int, report: Report) -> TablePolicy:
    envs = AgeDistortionVectorEnv(settings.envs, problem, reward="sent")
    variant = variant_of(problem)
    levels, ages = len(problem.values), min(settings.max_age, problem.buffer_size)
    shape = levels, levels if levels <= _MAX_CONTEXTS else 1, ages
    entries = np.zeros((_table_size(*shape), 3))
    memory, remembered = np.zeros((2, settings.envs, ages), np.int64)
    rows, generator = np.arange(settings.envs), np.random.default_rng([seed, 1])
    rounds = -(-settings.steps // settings.envs)
    exploring = min(max(1, rounds // 10), 200)
    moments, reward = np.zeros((levels + 1, levels + 2)), np.zeros(levels + 1)

    def policy() -> TablePolicy:
        weights = {"shape": np.array(shape), "reward": reward, "table": entries[:, 1].copy()}
        return TablePolicy(problem, weights)

    observations, _ = envs.reset(seed=seed)
    for step in range(rounds):
        actions: Ints = np.zeros(settings.envs, np.int64)
        if step < exploring:
            actions = sent_entries(observations, generator.integers(ages, size=len(rows)), problem)
        following, paid, _, _, info = envs.step(actions)
        spoke = variant.spoke(info)
        if step < exploring:
            inputs = np.column_stack([np.eye(levels)[observations[rows, actions] - 1], -actions])
            moments += inputs[spoke].T @ np.column_stack([inputs, paid])[spoke]
            reward = np.linalg.lstsq(moments[:, :-1], moments[:, -1])[0].astype(float)
        elif step > exploring:
            _learn(
                observations, spoke, memory, remembered, shape, entries,
                reward[:-1], reward[-1], settings.patience,
            )  # fmt: skip
        observations = following
        report((step + 1) * settings.envs, policy)
    return policy()
