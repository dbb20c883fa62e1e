"""Dynamics that play a recording in a loop, in place of drawing interspeaking times.

Slot 1 follows the last speaking slot, so an episode of any length can start anywhere, and the
mean interspeaking time is exactly the recording's slots over its speaking times.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from agedist_env.arrivals import Laws, Split, arrive
from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel
from agedist_env.trace import Trace, recorded_levels
from agedist_env.variants.dynamics import (
    DETAIL,
    LENGTH,
    Dynamics,
    account,
    note_delivery,
    note_moves,
)

# The columns of `places`, which say where each system is in the recording.
TURN = 0  # the index of the next speaking time, which may be the present slot
SLOT = 1  # the present slot


class TraceArrays(NamedTuple):
    """A `Trace` as kernels read it. Slots count from 0."""

    times: Ints  # the speaking slots
    gaps: Ints  # the interspeaking time that ends at each
    values: Floats  # the importance of each slot's packet; empty if importance is drawn
    levels: Array  # the level that each of those shows as

    def __deepcopy__(self, memo: dict[int, Any]) -> "TraceArrays":
        """A recording never changes, so the copies that a planner makes can share it."""
        return self


@inlined
def _arrive_recorded(
    trace: TraceArrays,
    buffers: Array,
    importance: Floats,
    row: int,
    split: Split,
    slots: int,
    now: int,
) -> tuple[int, float]:
    """`arrive` for the recorded packets of the `slots` up to `now`: the length, and the loss.

    Those slots never reach back past slot 0, since the loop ends with a speaking time.
    """
    kept, sent_end, length = split
    fresh = min(slots, buffers.shape[1])
    staying = min(kept, buffers.shape[1] - fresh)
    lost = 0.0
    slot = now - fresh  # stepping through the slots keeps the sum in order, and so its rounding
    for age in range(fresh + staying, slots + length):  # at `now`, of all that the buffer drops
        if age < slots:
            lost += trace.values[slot]
        elif not kept <= age - slots < sent_end:
            lost += importance[row, age - slots]
        slot = max(slot - 1, 0)
    for age in range(staying - 1, -1, -1):
        buffers[row, age + fresh] = buffers[row, age]
        importance[row, age + fresh] = importance[row, age]
    for age in range(fresh):
        buffers[row, age] = trace.levels[now - age]
        importance[row, age] = trace.values[now - age]
    return staying + fresh, lost


@kernel
def step_recorded(
    laws: Laws,
    buffers: Array,
    state: Ints,
    counters: Array,
    actions: Ints,
    outcome: Floats,
    trace: TraceArrays,
    places: Ints,
    importance: Floats,
    each_slot: bool,
) -> None:
    """Send if this is a speaking slot; then go to the next slot, or to the next speaking one."""
    period = trace.times[-1] + 1
    is_recorded = len(trace.values) > 0
    for row in range(len(buffers)):
        if actions[row] < 0:
            continue
        length = state[row, LENGTH]
        turn = places[row, TURN]
        chosen = min(actions[row], length - 1)
        speaks = places[row, SLOT] == trace.times[turn]
        kept = length
        age = position = 0
        sent = 0.0
        if speaks:
            kept = age = chosen
            position = length - chosen
            sent = importance[row, age] if is_recorded else laws.values[buffers[row, age]]
            turn = (turn + 1) % len(trace.times)
        slots = 1 if each_slot else trace.gaps[turn]
        note_delivery(outcome, row, slots, buffers[row, age] if speaks else 0)
        now = (places[row, SLOT] + slots) % period
        split = (kept, kept + 1, length)
        if is_recorded:
            length, lost = _arrive_recorded(trace, buffers, importance, row, split, slots, now)
        else:
            counters[row], length, lost = arrive(
                laws, buffers, row, split, slots, counters[row], buffers[row, 0]
            )
        state[row, LENGTH] = length
        places[row, TURN] = turn
        places[row, SLOT] = now
        note_moves(state, row, kept, kept + 1 if speaks else kept, slots)
        account(outcome, row, lost, sent, age, position, chosen != actions[row])
        outcome[DETAIL, row] = not speaks


class RecordedDynamics(Dynamics):
    """One recorded speaking time a step. Rewards are scaled by the recording's own means."""

    step_kernel = staticmethod(step_recorded)
    each_slot: ClassVar[bool] = False
    """Whether every slot is a step."""

    def __init__(self, problem: Problem, count: int, reward: str, trace: Trace) -> None:
        super().__init__(problem, count, reward)
        values = np.zeros(0)
        levels = np.zeros(0, np.int8)
        if trace.values is not None:
            values = trace.values.copy()
            levels = recorded_levels(trace.values, problem.values)
            self.mean_value = float(trace.values.mean())
        gaps = np.diff(trace.times, prepend=0)
        self._trace = TraceArrays(trace.times - 1, gaps, values, levels)
        self._places = np.zeros((count, SLOT + 1), np.int64)
        # The recorded importance of each buffered packet, of which `buffers` has only the level.
        importance = np.zeros((count, problem.buffer_size if len(values) else 0))
        self.kernel_options = (self._trace, self._places, importance, self.each_slot)
        mean_gap = trace.slots / len(trace)
        self.per_slot = 1.0 if self.each_slot else 1 / mean_gap
        self.age_price = problem.eta * (mean_gap if self.each_slot else 1.0)
        self._weights = [(self.per_slot, self.age_price, self.mean_value)]

    def _go_to_speaking_times(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Move each row to a random speaking time, each as likely as any other."""
        turns = [counter % len(self._trace.times) for counter in counters]
        self._places[rows, TURN] = turns
        self._places[rows, SLOT] = self._trace.times[turns]

    def _go_to_waiting_slot(self, row: int, counter: int) -> None:
        """Move to a random slot that follows as many erasures in a row as the present one does."""
        times = self._trace.times
        gaps = self._trace.gaps
        turn, slot = self._places[row]
        waited = gaps[turn] - (times[turn] - slot)  # slots since the last delivery
        long_enough = np.flatnonzero(gaps >= waited)
        turn = long_enough[counter % len(long_enough)]
        self._places[row, TURN] = turn
        self._places[row, SLOT] = times[turn] - gaps[turn] + waited

    def restart(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Begin with an empty buffer after a random speaking time."""
        self._go_to_speaking_times(rows, counters)
        super().restart(rows, counters)

    def reseed(self, rows: Ints, counters: Sequence[int]) -> None:
        """The place in the recording decides the future, so the buffer moves to another."""
        super().reseed(rows, counters)
        if self.each_slot:
            for row, counter in zip(rows.tolist(), counters, strict=True):
                self._go_to_waiting_slot(row, counter)
        else:
            self._go_to_speaking_times(rows, counters)
