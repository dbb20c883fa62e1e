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

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agedist_agents.learned import LearnedPolicy, Report, Start
from agedist_agents.settings import TDSettings
from agedist_env import AgeDistortionVectorEnv, Problem, Trace
from agedist_env.observations import sent_entries
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.variants import variant_of

_MAX_CONTEXTS = 8
_AVERAGING = 4  # the kept table averages the iterates, with weights that grow like n^3
_MOST_EXPLORING = 200  # rounds of random actions; rewards are linear, so a few fix them
_FAINT = 1e-9  # a weight that decides only what no sample does
_VALUE, _AVERAGE, _UPDATES = range(3)  # the columns of a table entry

Shape = tuple[int, int, int]
"""The table's levels, contexts and ages."""


class _Scratch(NamedTuple):
    """Room for the work on one buffer."""

    newer: Ints  # by level: the packets so far that are at least as important
    cells: Ints  # by age: the packet's table entry
    adds: Floats  # by age: what the packet adds to the buffer's value; 0 past the oldest

    @classmethod
    def of(cls, shape: Shape) -> "_Scratch":
        levels, _, ages = shape
        return cls(np.zeros(levels + 1, np.int64), np.zeros(ages, np.int64), np.zeros(2 * ages))


@inlined
def _find_cells(buffer: Ints, shape: Shape, scratch: _Scratch) -> int:
    """Write each packet's table entry, or 0 for one of the lowest level; the buffer's length."""
    levels, contexts, ages = shape
    newer, context = scratch.newer, (buffer[0] - 1) % contexts
    for level in range(levels + 1):
        newer[level] = 0
    for age in range(min(len(buffer), ages)):
        level = buffer[age]
        if not level:
            return age
        # A count is at most the age, so each level and context has a triangle of entries.
        triangle = ((level - 2) * contexts + context) * ages * (ages + 1) // 2
        cell = 1 + triangle + age * (age + 1) // 2 + newer[unsigned(level)]
        scratch.cells[age] = cell * (level > 1)
        for lower in range(2, levels + 1):
            newer[lower] += level >= lower
    return min(len(buffer), ages)


@kernel
def _greedy(
    buffers: Ints, shape: Shape, table: Floats, reward: Floats, scratch: _Scratch, actions: Ints
) -> None:
    """`reward` is what sending each level pays, and last the price of one slot of age."""
    for row in range(len(buffers)):
        kept, best = 0.0, -np.inf
        for age in range(_find_cells(buffers[row], shape, scratch)):
            total = reward[buffers[row, age] - 1] - reward[-1] * age + kept
            if total > best:
                best, actions[row] = total, age
            kept += table[scratch.cells[age]]


@inlined
def _shift_in(window: Ints, arrivals: Ints) -> int:
    """Put one gap's `arrivals` in front of the remembered packets; how many there were."""
    gap = 0
    while gap < len(window) and arrivals[gap]:
        gap += 1
    for age in range(len(window) - 1, -1, -1):
        window[age] = window[age - gap] if age >= gap else arrivals[age]
    return gap


@inlined
def _find_adds(
    window: Ints, length: int, entries: Floats, reward: Floats, scratch: _Scratch
) -> None:
    """δ(x·r) = max(0, reward of sending x + W(r) − the best total within r)."""
    kept, best, price = 0.0, reward[window[0] - 1], reward[-1]
    for age in range(length):
        total = reward[unsigned(window[age] - 1)] - price * age + kept
        scratch.adds[age] = max(total - best, 0.0)
        best = max(total, best)
        kept += entries[unsigned(scratch.cells[age]), _VALUE]


@inlined
def _update(entry: Floats, target: float, patience: int) -> None:
    """One TD step towards `target`, and one step of the running average."""
    updates = entry[_UPDATES]
    entry[_VALUE] += (target - entry[_VALUE]) * patience / (patience + updates)
    entry[_AVERAGE] += (entry[_VALUE] - entry[_AVERAGE]) * _AVERAGING / (_AVERAGING + updates)
    entry[_UPDATES] = updates + 1


@kernel
def _learn(
    arrivals: Ints,
    speakers: Ints,
    memory: Ints,
    remembered: Ints,
    shape: Shape,
    entries: Floats,
    reward: Floats,
    patience: int,
    scratch: _Scratch,
) -> None:
    """Move each remembered packet's entry towards what it adds to the next buffer's value.

    `memory` holds each environment's last packets and `remembered` their table entries.
    `speakers` are the environments that have just had a speaking time.
    """
    for row in speakers:
        gap = _shift_in(memory[row], arrivals[row])
        length = _find_cells(memory[row], shape, scratch)
        _find_adds(memory[row], length, entries, reward, scratch)
        for age in range(memory.shape[1]):
            cell = unsigned(remembered[row, age])
            if cell:
                _update(entries[cell], scratch.adds[age + gap], patience)
            remembered[row, age] = scratch.cells[age] * (age < length)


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
        table, reward = self.weights["table"], self.weights["reward"]
        actions = np.zeros(len(observations), np.int64)
        _greedy(observations, self._shape, table, reward, _Scratch.of(self._shape), actions)
        return actions


def _table_size(levels: int, contexts: int, ages: int) -> int:
    return 1 + (levels - 1) * contexts * ages * (ages + 1) // 2


def _exploring(rounds: int) -> int:
    """How many of a run's first rounds take random actions."""
    return min(max(1, rounds // 10), _MOST_EXPLORING)


class _Learner:
    """The table, and the normal equations of the reward's fit."""

    def __init__(self, problem: Problem, settings: TDSettings, trace: Trace | None) -> None:
        self.problem, self.settings, self.trace = problem, settings, trace
        levels, ages = len(problem.values), min(settings.max_age, problem.buffer_size)
        self.shape = levels, levels if levels <= _MAX_CONTEXTS else 1, ages
        self.entries = np.zeros((_table_size(*self.shape), 3))
        self.moments, self.reward = np.zeros((levels + 1, levels + 2)), np.zeros(levels + 1)

    def policy(self) -> TablePolicy:
        table = self.entries[:, _AVERAGE].copy()
        weights = {"shape": np.array(self.shape), "reward": self.reward, "table": table}
        return TablePolicy(self.problem, weights)

    def restore(self, start: Start, seed: int) -> None:
        """Take up an earlier table and reward, each with the weight of the steps behind it.

        A run does not store how often each entry was updated. That depends only on the arrivals,
        so a trial run counts it, for no more steps than are about to be learned from.
        """
        table, self.reward = start.weights["table"], start.weights["reward"]
        self.entries[:, _VALUE] = self.entries[:, _AVERAGE] = table
        trust = np.full(len(self.reward), _FAINT)
        if start.steps:
            steps = min(start.steps, self.settings.steps)
            trial = _Learner(self.problem, replace(self.settings, steps=steps), self.trace)
            trial.learn(seed, lambda steps, policy: None)
            # An entry that the trial missed counts once, as it would have if it had been met.
            counts = np.maximum(trial.entries[:, _UPDATES], 1) * (start.steps / steps)
            self.entries[:, _UPDATES] = counts * (table != 0)
            samples = _exploring(start.steps // self.settings.envs) * self.settings.envs
            trust[np.abs(self.reward) > _FAINT * np.abs(self.reward).max()] = samples
        self.moments = np.column_stack([np.diag(trust), trust * self.reward])

    def _fit_reward(self, levels: Ints, ages: Ints, paid: Floats, spoke: Bools) -> None:
        inputs = np.column_stack([np.eye(self.shape[0])[levels - 1], -ages])
        self.moments += inputs[spoke].T @ np.column_stack([inputs, paid])[spoke]
        self.reward = np.linalg.lstsq(self.moments[:, :-1], self.moments[:, -1])[0].astype(float)

    def learn(self, seed: int, report: Report) -> None:
        problem, count, ages = self.problem, self.settings.envs, self.shape[2]
        envs = AgeDistortionVectorEnv(count, problem, reward="sent", trace=self.trace)
        variant, scratch = variant_of(problem), _Scratch.of(self.shape)
        memory, remembered = np.zeros((2, count, ages), np.int64)
        rows, generator = np.arange(count), np.random.default_rng([seed, 1])
        rounds = -(-self.settings.steps // count)
        exploring = _exploring(rounds)
        observations, _ = envs.reset(seed=seed)
        for step in range(rounds):
            actions: Ints = np.zeros(count, np.int64)
            if step < exploring:
                actions = sent_entries(observations, generator.integers(ages, size=count), problem)
            following, paid, _, _, info = envs.step(actions)
            spoke = variant.spoke(info)
            if step < exploring:
                self._fit_reward(observations[rows, actions], actions, paid, spoke)
            elif step > exploring:
                _learn(
                    observations, rows[spoke], memory, remembered, self.shape, self.entries,
                    self.reward, self.settings.patience, scratch,
                )  # fmt: skip
            observations = following
            report((step + 1) * count, self.policy)


def train_td(
    problem: Problem,
    settings: TDSettings,
    seed: int,
    report: Report,
    trace: Trace | None = None,
    start: Start | None = None,
) -> TablePolicy:
    learner = _Learner(problem, settings, trace)
    if start:
        learner.restore(start, seed + settings.envs)  # past the seeds of the environments below
    learner.learn(seed, report)
    return learner.policy()
