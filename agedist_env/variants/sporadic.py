"""A sporadic source (Remark 1): value 0 means that no data arrived, and such a slot is never sent.

An observation is a window of K slots that ends at the newest real packet, and then that packet's
age, which stops counting at K − 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agedist_env.arrivals import (
    AnyLaws,
    draw_gap,
    draw_level,
    pass_unseen,
    problem_in_row,
    total_value,
)
from agedist_env.problem import Fields, Problem
from agedist_env.problem_lists import Posed
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.errors import InputError
from agedist_env.support.kernels import inlined, kernel
from agedist_env.variants.dynamics import (
    CLOCK,
    DETAIL,
    GAP,
    LENGTH,
    SHIFT,
    Dynamics,
    account,
    note_delivery,
    note_moves,
)
from agedist_env.variants.variant import Variant

DEFAULT_VALUES = (0, 20)
NO_DATA = 1  # the level of value 0
MAX_SILENCE = 1e6  # the mean number of empty slots that a step may draw one by one


@inlined
def wait_sporadic(
    any_laws: AnyLaws, buffers: Array, state: Ints, counters: Array, row: int, fresh: Array
) -> float:
    """Wait for the next speaking time, using `fresh` as scratch. Returns the importance lost.

    The window ends at the newest real packet, and the clock is that packet's age. Since slots
    are independent, they are drawn newest first: the silence, then the window, then the rest.
    """
    laws, size, _ = problem_in_row(any_laws, buffers, row)
    counter, slots = draw_gap(laws, counters[row])
    state[row, GAP] = slots
    silence = 0
    level = NO_DATA
    while level == NO_DATA and silence < slots:
        counter, level = draw_level(laws.level_cdf, counter, 0, 0)
        silence += level == NO_DATA
    lost = 0.0
    if silence == slots:
        state[row, CLOCK] += slots
    else:
        count = min(slots - silence, size)
        fresh[0] = level
        for age in range(1, count):
            counter, fresh[age] = draw_level(laws.level_cdf, counter, 0, 0)
        counter, _, lost = pass_unseen(laws, counter, 0, slots - silence - count)
        shift = min(slots - silence + state[row, CLOCK], size)
        staying = min(state[row, LENGTH], size - shift)
        lost += total_value(laws.values, buffers, row, staying, state[row, LENGTH])
        for age in range(staying - 1, -1, -1):
            buffers[row, age + shift] = buffers[row, age]
        for age in range(shift):
            buffers[row, age] = fresh[age] if age < count else NO_DATA
        state[row, LENGTH] = shift + staying
        state[row, CLOCK] = silence
        state[row, SHIFT] = shift
    while state[row, LENGTH] and buffers[row, state[row, LENGTH] - 1] == NO_DATA:
        state[row, LENGTH] -= 1
    counters[row] = counter
    return lost


@kernel
def begin_sporadic(
    any_laws: AnyLaws, buffers: Array, state: Ints, counters: Array, rows: Ints, fresh: Array
) -> None:
    for row in rows:
        wait_sporadic(any_laws, buffers, state, counters, row, fresh)


@kernel
def step_sporadic(
    any_laws: AnyLaws,
    buffers: Array,
    state: Ints,
    counters: Array,
    actions: Ints,
    outcome: Floats,
    fresh: Array,
) -> None:
    """Send a real packet, or idle if there is none."""
    for row in range(len(buffers)):
        if actions[row] < 0:
            continue
        laws, _, _ = problem_in_row(any_laws, buffers, row)
        length = state[row, LENGTH]
        silence = state[row, CLOCK]
        entry = max(0, min(actions[row], length - 1))
        while entry and buffers[row, entry] == NO_DATA:
            entry -= 1
        sent = laws.values[buffers[row, entry]] if length else 0.0
        level = buffers[row, entry] - NO_DATA if length else 0
        lost = total_value(laws.values, buffers, row, entry + 1, length)
        state[row, LENGTH] = entry
        note_moves(state, row, entry, min(entry + 1, length), 0)  # the wait notes the shift
        lost += wait_sporadic(any_laws, buffers, state, counters, row, fresh)
        note_delivery(outcome, row, state[row, GAP], level)
        account(outcome, row, lost, sent, entry + silence, length - entry, entry != actions[row])
        outcome[DETAIL, row] = length == 0


class SporadicDynamics(Dynamics):
    """The window ends at the newest real packet, whose age is the observation's last entry."""

    step_kernel = staticmethod(step_sporadic)
    detail = ("idle", bool)
    hidden_levels = NO_DATA

    def __init__(self, posed: Posed, count: int, reward: str = "cost") -> None:
        super().__init__(posed, count, reward)
        self._width += 1
        self.kernel_options = (self.buffers[0].copy(),)  # scratch space for one gap's packets
        for problem in self.problems:
            share = problem.level_probs[1:].sum()
            if min(1 / share, problem.mean_gap) > MAX_SILENCE:
                raise InputError(
                    f"data arrives in {share:.3g} of the slots, too rarely to simulate slot by "
                    "slot; use longer slots"
                )

    def restart(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        self.counters[rows] = np.array(counters, np.uint64)
        self.state[rows] = 0
        arrays = self.buffers, self.state, self.counters, np.array(rows, np.int64)
        begin_sporadic(self.laws, *arrays, *self.kernel_options)

    def observe(self) -> Ints:
        observations = super().observe()
        silence = np.minimum(self.state[:, CLOCK], self.sizes - 1)
        observations[:, -1] = silence * (self.state[:, LENGTH] > 0)
        return observations


class Sporadic(Variant):
    """A source that has data in only some slots."""

    name = "sporadic"
    env_id = "AgeDistortionSporadic-v0"
    dynamics = SporadicDynamics
    plain_buffers = False

    @classmethod
    def checked_fields(cls, fields: Fields) -> Fields:
        values = fields["values"]
        if values[0] != 0 or len(values) < 2:
            raise InputError(
                f"values is {values}; a sporadic source needs the value 0, for no data, and "
                "a positive value, both with positive probability"
            )
        if fields["transition"] is not None:
            raise InputError("a sporadic source is independent; give probs, not transition")
        return fields

    @classmethod
    def env_fields(cls, keywords: Fields, problem: Problem | None) -> Fields:
        return keywords if problem else {"values": DEFAULT_VALUES} | keywords

    @property
    def entry_meaning(self) -> tuple[Any, ...]:
        return "window", self.highest_entry

    @property
    def highest_entry(self) -> int:
        return len(self.problem.values) - 1

    @property
    def entry_values(self) -> Floats:
        return np.array(self.problem.values)

    @property
    def entry_sizes(self) -> Ints:
        return np.append(super().entry_sizes, self.problem.buffer_size)

    def buffers(self, observations: Ints) -> Ints:
        return observations[:, :-1]

    def nearest_entries(self, observations: Ints) -> Ints:
        silence = np.minimum(observations[:, -1:], self.problem.buffer_size - 1)
        return np.hstack([super().nearest_entries(observations), silence])

    def impossible(self, present: Bools) -> Bools:
        return np.asarray(present.any(axis=1) & ~present[:, 0])

    @property
    def entry_age_limits(self) -> Ints:
        return np.array(self.problem.age_limits)

    @property
    def least_age(self) -> float:
        probs = self.problem.level_probs
        return float(probs[0] / probs[1:].sum())

    @property
    def data_share(self) -> float:
        return min(float(self.problem.level_probs[1:].sum()), 1.0)

    def as_text(self, observation: Ints) -> str:
        return f"{super().as_text(observation)}, then {observation[-1]} silent"

    def legend(self, observation: Ints) -> str:
        return f"bars show importance; slots without data since the freshest: {observation[-1]}"
