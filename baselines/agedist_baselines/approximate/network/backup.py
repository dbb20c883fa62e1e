"""The exact one-slot backup of the network, and its Bellman residual in single buffers.

In the next slot a packet of some level v arrives, and the sender speaks with the chance q that the
clock gives. So a kept packet's word u, d slots after the last speaking time, has the residual

    e(u, d) = Σ_v P(v | freshest level) · [q · δ(u·v) + (1 − q) · G(u·v, d + 1)] − G(u, d)

Each term of the sum is a *branch*, and takes one scan. Branch n has the arrival n % levels, and
those past the first `levels` are for waiting. With geometric interspeaking times G does not depend
on d, so one scan serves both speaking and waiting.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.network.batch import Batch, clear, empty_batch, fill
from agedist_baselines.approximate.network.lanes import LANES, LaneRows, lane_rows, load, store
from agedist_baselines.approximate.network.network import Network, branch_count
from agedist_baselines.approximate.network.scan import NO_ARRIVAL, scan
from agedist_baselines.values.suffix_values import Buffers
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel

OF_DELTA, OF_AHEAD = range(2)
NOW = -1  # the number of the branch that stands for the term −G(u, d)

branches_of = inlined(branch_count)
"""`branch_count`, for kernels."""


class Branch(NamedTuple):
    """One branch in each lane."""

    weights: LaneRows  # of its δ and of its G
    since: Ints  # the row of the clock

    @classmethod
    def empty(cls) -> "Branch":
        return cls(lane_rows(2), np.zeros(LANES, np.int64))


@inlined
def prepare(network: Network, batch: Batch, number: int, branch: Branch) -> bool:
    """Fill in branch `number`, and say whether any lane can take it."""
    levels = len(network.premiums)
    last_row = len(network.hazards) - 1
    speaks = number < levels
    waits = number >= levels or branches_of(network) == levels
    needed = False
    for lane in range(LANES):
        since = batch.since[lane]
        if number == NOW:
            of_delta = 0.0
            of_ahead = -1.0
        else:
            chance = network.transition[batch.freshest[lane], number % levels]
            of_delta = speaks * chance * network.hazards[since]
            of_ahead = waits * chance * (1 - network.hazards[since])
            since = 0 if speaks else min(since + 1, last_row)
        branch.weights[OF_DELTA, lane] = of_delta
        branch.weights[OF_AHEAD, lane] = of_ahead
        branch.since[lane] = since
        needed |= of_delta != 0 or of_ahead != 0
    return needed


@inlined
def add_branch(
    network: Network, batch: Batch, rows: int, number: int, branch: Branch, residuals: LaneRows
) -> int:
    """Scan a prepared branch and add it to each packet's residual. Returns the rows scanned."""
    arrival = NO_ARRIVAL if number == NOW else number % len(network.premiums)
    scanned = scan(network, batch, rows, arrival, branch.since)
    of_delta = load(branch.weights, OF_DELTA)
    of_ahead = load(branch.weights, OF_AHEAD)
    for packet in range(1, scanned):
        term = of_delta * load(batch.deltas, packet) + of_ahead * load(batch.aheads, packet)
        store(residuals, packet, load(residuals, packet) + term)
    return scanned


@kernel
def _total_residuals(
    network: Network,
    buffers: Buffers,
    since: Ints,
    order: Ints,
    room: tuple[Batch, Branch, LaneRows],
    totals: Floats,
) -> None:
    batch, branch, residuals = room
    for first in range(0, len(order), LANES):
        chosen = order[first : first + LANES]
        rows = fill(network, buffers, since, chosen, batch)
        clear(residuals, rows)
        for number in range(NOW, branches_of(network)):
            if prepare(network, batch, number, branch):
                add_branch(network, batch, rows, number, branch, residuals)
        for lane, buffer in enumerate(chosen):
            for packet in range(1, rows):
                totals[buffer] += residuals[packet, lane]


def total_residuals(network: Network, buffers: Buffers, since: Ints) -> Floats:
    """Σ e(u, d) over the packets of each buffer, whose d is in `since`. In units of η."""
    packets = int(buffers.lengths.max(initial=0))
    batch = empty_batch(network, packets)
    room = batch, Branch.empty(), lane_rows(len(batch.levels))
    totals = np.zeros(len(since))
    _total_residuals(network, buffers, since, np.argsort(buffers.lengths), room, totals)
    return totals
