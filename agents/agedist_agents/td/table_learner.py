"""Learning the table from buffers at one speaking time and the next."""

from typing import NamedTuple

import numpy as np

from agedist_agents.agent import Start
from agedist_agents.td.learner import AVERAGING, Learner, Round, TDSettings, exploring_rounds
from agedist_agents.td.table import (
    Corners,
    TablePolicy,
    TableShape,
    best_entry,
    corners,
    entry_rewards,
    find_triangle,
    interpolate,
)
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.variants import variant_of

_NEGLIGIBLE = 1e-9  # a weight that decides only what no sample does
_VALUE, _AVERAGE, _UPDATES = range(3)  # the columns of a table entry


class Buffers(NamedTuple):
    """The packets that the agent could have kept, with a row and a context by environment."""

    entries: Array
    contexts: Ints


@inlined
def _update(entry: Floats, error: float, weight: float, patience: float) -> None:
    """One TD step, and one step of the running average, for an entry with this part in it."""
    updates = entry[_UPDATES]
    entry[_VALUE] += weight * error * patience / (patience + updates)
    entry[_AVERAGE] += (
        weight * (entry[_VALUE] - entry[_AVERAGE]) * AVERAGING / (AVERAGING + updates)
    )
    entry[_UPDATES] = updates + weight


@inlined
def _update_corners(
    entries: Floats, start: int, place: Corners, error: float, weight: float, patience: float
) -> None:
    """`_update` the corners of one triangle."""
    first, second, last, second_weight, last_weight = place
    first_weight = 1 - second_weight - last_weight
    _update(entries[unsigned(start + first)], error, weight * first_weight, patience)
    if second_weight:
        _update(entries[unsigned(start + second)], error, weight * second_weight, patience)
    if last_weight:
        _update(entries[unsigned(start + last)], error, weight * last_weight, patience)


@kernel
def _learn(
    before: Buffers,
    after: Buffers,
    shifts: Ints,
    shape: TableShape,
    entries: Floats,
    worth: Floats,
    price: float,
    patience: Floats,
    newer: Ints,
    adds: Floats,
    chosen: Ints,
) -> None:
    """Move each packet's entry towards what it adds to the next buffer, `shifts` slots older."""
    values = entries[:, _VALUE]
    for row in range(len(shifts)):
        buffer = before.entries[row]
        context = before.contexts[row]
        chosen[row] = best_entry(
            after.entries[row], after.contexts[row], shape, values, worth, price, newer, adds
        )
        for level in range(len(newer)):
            newer[level] = 0
        kept = 0.0  # W of the packets so far
        best = worth[0]
        for age in range(len(buffer)):
            level = buffer[age]
            if not level:
                continue
            total = worth[unsigned(level)] - price * age + kept
            adds_now = max(total - best, 0.0)
            best = max(total, best)
            if level <= shape.never_kept:
                continue
            start, next_weight = find_triangle(shape, context, level, adds_now, worth)
            place = corners(shape, level, age, newer)
            value = interpolate(shape, values, start, next_weight, place)
            kept += value
            error = adds[unsigned(age + shifts[row])] - value
            _update_corners(entries, start, place, error, 1 - next_weight, patience[age])
            if next_weight:
                _update_corners(
                    entries, start + shape.triangle_size, place, error, next_weight, patience[age]
                )


class TableLearner(Learner):
    """The table, and the normal equations of the reward's fit. A subclass finds the buffers."""

    policy_class = TablePolicy

    def __init__(self, problem: Problem, settings: TDSettings) -> None:
        super().__init__(problem, settings)
        self.shape = TableShape.of(problem, np.zeros(1, np.int64), 1, settings.shades)
        self._entries = np.zeros((self.shape.size, 3))
        # A term for each entry that can be sent, and one for age.
        terms = self.shape.levels + 2 - self.shape.never_kept
        self._fit = np.zeros(terms)
        self._moments = np.zeros((terms, terms + 1))  # XᵀX, and Xᵀy as the last column

    def begin(self, seen: Problem) -> None:
        self.seen = seen
        ages = seen.buffer_size
        old = self.shape
        self.shape = TableShape.of(self.problem, self.settings.nodes(ages), ages, old.shades)
        learned = self._entries[1:].reshape(old.triangles, old.triangle_size, 3)
        new_entries = self.shape.triangle_size - old.triangle_size
        grown = np.pad(learned, ((0, 0), (0, new_entries), (0, 0)))
        self._entries = np.vstack([self._entries[:1], grown.reshape(-1, 3)])
        # Where nodes are far apart, one buffer updates each many times, with nearly the same news.
        spacings = np.diff(self.shape.nodes, prepend=-1)
        self._patience = self.settings.patience * spacings[self.shape.below].astype(float)

    @property
    def reward(self) -> Floats:
        """As `TablePolicy` takes it. Where the agent can idle, that counts as 0."""
        fit = self._fit
        return fit if self.shape.never_kept else np.append(fit[1:-1] - fit[0], fit[-1])

    @property
    def _times_sent(self) -> Floats:
        """How often each entry that can be sent has been, in the rounds that the fit is from."""
        return self._moments.diagonal()[:-1]

    def explore(self, played: Round) -> None:
        """Fit reward = (a constant for the entry sent) − price · age, by least squares."""
        sent = played.observations[np.arange(len(played.actions)), played.actions]
        kinds = np.eye(len(self._fit) - 1)[sent - self.shape.never_kept]
        inputs = np.column_stack([kinds, -played.info["age"]])
        spoke = variant_of(self.problem).spoke(played.info)
        self._moments += inputs[spoke].T @ np.column_stack([inputs, played.rewards])[spoke]
        self._fit = np.linalg.lstsq(self._moments[:, :-1], self._moments[:, -1])[0].astype(float)

    def update(self, played: Round, before: Buffers, after: Buffers, shifts: Ints) -> Ints:
        """Take one TD step for each row, and return what the policy would send from `after`."""
        if self._times_sent.min() < 1:  # a rare level has not been sent yet
            self.explore(played)
        shape = self.shape
        reward = self.reward
        chosen = np.zeros_like(shifts)
        newer = np.zeros(shape.levels + 1, np.int64)
        adds = np.zeros(2 * len(shape.below))  # a packet past the horizon adds nothing
        _learn(
            before,
            after,
            shifts,
            shape,
            self._entries,
            entry_rewards(reward, shape),
            reward[-1],
            self._patience,
            newer,
            adds,
            chosen,
        )
        return chosen

    def weights(self) -> dict[str, Array]:
        shape = self.shape
        return {
            "shape": np.array((shape.levels, shape.contexts, len(shape.below))),
            "nodes": shape.nodes,
            "shades": np.array(shape.shades),
            "reward": self.reward,
            "fit": self._fit,
            "table": self._entries[:, _AVERAGE].copy(),
        }

    def restore(self, start: Start, trial: Learner | None, scale: float) -> None:
        table = start.weights["table"]
        self._fit = start.weights["fit"]
        self._entries[:, _VALUE] = self._entries[:, _AVERAGE] = table
        # The earlier fit enters the normal equations as this many samples of each term.
        prior_samples = np.full(len(self._fit), _NEGLIGIBLE)
        if isinstance(trial, TableLearner):
            # An entry that the trial missed counts once, as it would have if it had been met.
            counts = np.maximum(trial._entries[:, _UPDATES], 1) * scale
            self._entries[:, _UPDATES] = counts * (table != 0)
            samples = exploring_rounds(start.steps // self.settings.envs) * self.settings.envs
            prior_samples[np.abs(self._fit) > _NEGLIGIBLE * np.abs(self._fit).max()] = samples
        self._moments = np.column_stack([np.diag(prior_samples), prior_samples * self._fit])
