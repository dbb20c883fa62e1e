"""The erasure channel (Section VI): the sender commits in every slot, and most slots are erased.

The slots that get through are the speaking times, so every cost is that of the packet problem.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agedist_env.arrivals import (
    AnyLaws,
    ListedLaws,
    arrive,
    draw_arrivals,
    draw_gap,
    draw_gap_above,
    problem_in_row,
)
from agedist_env.problem import Fields, Problem, altered
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.errors import InputError, finite_number
from agedist_env.support.kernels import kernel
from agedist_env.variants.dynamics import (
    CLOCK,
    DETAIL,
    GAP,
    LENGTH,
    Dynamics,
    account,
    note_delivery,
    note_moves,
)
from agedist_env.variants.packet import Packet, PacketDynamics
from agedist_env.variants.recorded import RecordedDynamics
from agedist_env.variants.variant import Variant


@kernel
def step_erasure(
    any_laws: AnyLaws, buffers: Array, state: Ints, counters: Array, actions: Ints, outcome: Floats
) -> None:
    """Commit to a packet for one slot. The clock counts the erasures before the next success."""
    for row in range(len(buffers)):
        if actions[row] < 0:
            continue
        laws, _, _ = problem_in_row(any_laws, buffers, row)
        length = state[row, LENGTH]
        counter = counters[row]
        chosen = min(actions[row], length - 1)
        erased = state[row, CLOCK] > 0
        kept = length
        age = position = 0
        sent = 0.0
        if not erased:
            kept = age = chosen
            position = length - chosen
            sent = laws.values[buffers[row, age]]
            counter, state[row, GAP] = draw_gap(laws, counter)
            state[row, CLOCK] = state[row, GAP]
        note_delivery(outcome, row, 1, 0 if erased else buffers[row, age])
        state[row, CLOCK] -= 1
        counters[row], state[row, LENGTH], lost = arrive(
            any_laws, buffers, row, (kept, kept + 1, length), 1, counter, buffers[row, 0]
        )
        note_moves(state, row, kept, kept if erased else kept + 1, 1)
        account(outcome, row, lost, sent, age, position, chosen != actions[row])
        outcome[DETAIL, row] = erased


@kernel
def redraw_next_success(
    any_laws: AnyLaws, buffers: Array, state: Ints, counters: Array, rows: Ints
) -> None:
    """Draw the running interspeaking time again, given the erasures that it has had so far."""
    for row in rows:
        laws, _, _ = problem_in_row(any_laws, buffers, row)
        erasures = state[row, GAP] - 1 - state[row, CLOCK]
        counters[row], state[row, GAP] = draw_gap_above(laws, counters[row], erasures)
        state[row, CLOCK] = state[row, GAP] - 1 - erasures


class ErasureDynamics(Dynamics):
    """One slot a step."""

    step_kernel = staticmethod(step_erasure)
    detail = ("erased", bool)

    @staticmethod
    def reward_weights(problem: Problem) -> tuple[float, float, float]:
        return 1.0, problem.eta * problem.mean_gap, problem.mean_value

    def restart(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Begin just after a delivery, so that the first slot is erased as often as any."""
        buffers = np.zeros((len(counters), self.problem.buffer_size), np.int8)
        streams = np.array(counters, np.uint64)
        stationary = np.zeros(len(counters), np.int64)  # level 0 is followed by the stationary law
        laws = self.laws
        if isinstance(laws, ListedLaws):
            laws = laws._replace(running=laws.running[rows])
        self.state[rows] = 0
        self.state[rows, LENGTH] = draw_arrivals(laws, streams, stationary, buffers)
        self.buffers[rows] = buffers
        self.counters[rows] = streams
        self.send_freshest(rows)

    def reseed(self, rows: Ints, counters: Sequence[int]) -> None:
        """The slot of the next success has been drawn already, so it is drawn again."""
        super().reseed(rows, counters)
        redraw_next_success(self.laws, self.buffers, self.state, self.counters, rows)


class RecordedErasureDynamics(RecordedDynamics):
    """One recorded slot a step."""

    each_slot = True
    detail = ErasureDynamics.detail


class Erasure(Variant):
    """The packet problem with a step in every slot."""

    name = "erasure"
    env_id = "AgeDistortionErasure-v0"
    dynamics = ErasureDynamics
    recorded_dynamics = RecordedErasureDynamics
    own_keywords = ("erasure",)

    @classmethod
    def env_fields(cls, keywords: Fields, problem: Problem | None) -> Fields:
        """Independent erasures make the gaps geometric."""
        if "erasure" not in keywords:
            return keywords
        fields = dict(keywords)
        erasure = finite_number("erasure", fields.pop("erasure"))
        if "gaps" in fields or not 0 <= erasure < 1:
            raise InputError(
                f"erasure={erasure:g} must be a probability below 1, given in place of gaps"
            )
        return fields | {"gaps": f"geometric:{1 - erasure:.15g}"}

    @property
    def speaking_dynamics(self) -> type[Dynamics]:
        """An erased commitment changes nothing, so those slots can be passed over."""
        return PacketDynamics

    @property
    def speaking_problem(self) -> Problem:
        return altered(self.problem, variant=Packet.name)

    @property
    def steps_per_speaking_time(self) -> float:
        return self.problem.mean_gap

    def spoke(self, info: Mapping[str, Any]) -> Bools:
        return ~np.asarray(info["erased"])
