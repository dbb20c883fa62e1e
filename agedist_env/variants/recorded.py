"""Dynamics that play a recording in a loop, in place of drawing gaps.

Slot 1 follows the last speaking slot, so an episode of any length can start anywhere, and the
mean gap is exactly the recording's slots over its speaking times.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from agedist_env.arrivals import Laws, Split, arrive
from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel
from agedist_env.trace import Trace, recorded_levels
from agedist_env.variants.dynamics import DETAIL, LENGTH, Dynamics, account

TURN, SLOT = range(2)  # columns of `places`: the next speaking time, and the present slot


class Tape(NamedTuple):
    """A recording as kernels read it. Slots count from 0."""

    times: Ints
    values: Floats  # by slot; empty if importance is drawn
    levels: Array


@inlined
def _earlier(slot: int, period: int) -> int:
    return (slot if slot else period) - 1


@inlined
def _arrive_recorded(
    tape: Tape, buffers: Array, row: int, split: Split, slots: int, now: int
) -> tuple[int, float]:
    """`arrive` for the recorded packets of the `slots` up to `now`: the length, and the loss."""
    kept, sent_end, length = split
    following = min(kept + slots, buffers.shape[1])
    lost, slot = 0.0, now
    for age in range(length + slots):
        if age < following:
            buffers[row, age] = tape.levels[slot]
        elif not kept <= age - slots < sent_end:
            lost += tape.values[slot]
        slot = _earlier(slot, len(tape.values))
    return following, lost


@kernel
def step_recorded(
    laws: Laws,
    buffers: Array,
    state: Ints,
    counters: Array,
    actions: Ints,
    outcome: Floats,
    tape: Tape,
    places: Ints,
    each_slot: bool,
) -> None:
    """Send if this is a speaking slot; then go to the next slot, or to the next speaking one."""
    period, is_recorded = tape.times[-1] + 1, len(tape.values) > 0
    for row in range(len(buffers)):
        if actions[row] < 0:
            continue
        length, turn, slot = state[row, LENGTH], places[row, TURN], places[row, SLOT]
        chosen = min(actions[row], length - 1)
        speaks = slot == tape.times[turn]
        kept, age, position, sent = length, 0, 0, 0.0
        if speaks:
            kept, age, position = chosen, chosen, length - chosen
            sent = (
                tape.values[(slot - age) % period]
                if is_recorded
                else laws.values[buffers[row, age]]
            )
            turn = (turn + 1) % len(tape.times)
        slots = 1 if each_slot else (tape.times[turn] - slot - 1) % period + 1
        slot = (slot + slots) % period
        split = (kept, kept + 1, length)
        if is_recorded:
            length, lost = _arrive_recorded(tape, buffers, row, split, slots, slot)
        else:
            counters[row], length, lost = arrive(
                laws, buffers, row, split, slots, counters[row], buffers[row, 0]
            )
        state[row, LENGTH], places[row, TURN], places[row, SLOT] = length, turn, slot
        account(outcome, row, lost, sent, age, position, chosen != actions[row])
        outcome[DETAIL, row] = not speaks


class RecordedDynamics(Dynamics):
    """One recorded speaking time a step. Rewards are scaled by the recording's own means."""

    step_kernel = staticmethod(step_recorded)
    each_slot: ClassVar[bool] = False
    """Whether every slot is a step."""

    def __init__(self, problem: Problem, count: int, reward: str, trace: Trace) -> None:
        super().__init__(problem, count, reward)
        self._tape = Tape(trace.times - 1, np.zeros(0), np.zeros(0, np.int8))
        if trace.values is not None:
            levels = recorded_levels(trace.values, problem.values)
            self._tape = Tape(self._tape.times, trace.values.copy(), levels)
            self.mean_value = float(trace.values.mean())
        self._places = np.zeros((count, 2), np.int64)
        self.kernel_options = (self._tape, self._places, self.each_slot)
        mean_gap = trace.slots / len(trace)
        self.per_slot = 1.0 if self.each_slot else 1 / mean_gap
        self.age_price = problem.eta * (mean_gap if self.each_slot else 1.0)

    def restart(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Begin with an empty buffer after a speaking time, each as likely as any other."""
        turns = [counter % len(self._tape.times) for counter in counters]
        self._places[rows, TURN] = turns
        self._places[rows, SLOT] = self._tape.times[turns]
        super().restart(rows, counters)
