"""The paper's main problem (Section IV): at each speaking time, one packet is sent."""

from agedist_env.arrivals import AnyLaws, arrive, draw_gaps, problem_in_row
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel
from agedist_env.variants.dynamics import GAP, LENGTH, Dynamics, account, note_delivery, note_moves
from agedist_env.variants.recorded import RecordedDynamics
from agedist_env.variants.variant import Variant


@kernel
def step_packet(
    any_laws: AnyLaws, buffers: Array, state: Ints, counters: Array, actions: Ints, outcome: Floats
) -> None:
    """Send one packet, lose the older ones, and wait for the next speaking time."""
    gaps = state[:, GAP]
    draw_gaps(any_laws, buffers, counters, actions, gaps)
    for row in range(len(buffers)):
        if actions[row] < 0:
            continue
        laws, _, _ = problem_in_row(any_laws, buffers, row)
        length = state[row, LENGTH]
        age = min(actions[row], length - 1)
        sent = laws.values[buffers[row, age]]
        note_delivery(outcome, row, gaps[row], buffers[row, age])
        counters[row], state[row, LENGTH], lost = arrive(
            any_laws,
            buffers,
            row,
            (age, age + 1, length),
            gaps[row],
            counters[row],
            buffers[row, 0],
        )
        note_moves(state, row, age, age + 1, gaps[row])
        account(outcome, row, lost, sent, age, length - age, age != actions[row])


class PacketDynamics(Dynamics):
    """One speaking time a step."""

    step_kernel = staticmethod(step_packet)


class Packet(Variant):
    """Its checks, spaces, masks and picture are `Variant`'s own."""

    name = "packet"
    env_id = "AgeDistortion-v0"
    dynamics = PacketDynamics
    recorded_dynamics = RecordedDynamics
