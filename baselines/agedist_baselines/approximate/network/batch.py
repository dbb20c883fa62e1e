"""Sixteen buffers side by side, one in each lane, with room for the network to work on them."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.network.lanes import (
    LANES,
    LaneRows,
    in_every_lane,
    lane_rows,
    store,
)
from agedist_baselines.approximate.network.network import UNITS, Network
from agedist_baselines.values.suffix_values import Buffers
from agedist_env.support.arrays import Ints
from agedist_env.support.kernels import inlined, unsigned

BY_SHIFT, BY_SPREAD, BY_SURPLUS = range(3)  # G's derivatives, in a record
COUNT, RECENT, AGES = range(3)  # the sums over the newer packets, for each level
SUMS = 3

_NEVER = 1e9  # an age past every limit


class RecordLayout(NamedTuple):
    """Where the parts of a packet's record begin. Its own inputs come first, at row 0."""

    first_units: int
    second_units: int
    input_slopes: int  # each input's derivative by the price
    derivatives: int  # `BY_SHIFT`, `BY_SPREAD` and `BY_SURPLUS`
    size: int


class Batch(NamedTuple):
    """Row k of the first four arrays is a packet, counted from the freshest.

    Level 0 is no packet, so a lane may skip rows. Row 0 is left for one that is about to arrive.
    """

    levels: LaneRows
    ages: LaneRows
    deltas: LaneRows  # δ
    aheads: LaneRows  # G
    freshest: Ints  # by lane: the level of the last slot
    since: Ints  # by lane: the slots since speaking, as a row of the network's clock
    shared: LaneRows  # the inputs that all of a buffer's packets share
    starts: LaneRows  # what those and the biases add to each hidden unit
    sums: LaneRows  # `SUMS` rows for each level
    records: LaneRows  # a record for each packet if the fit needs them, or else for the last only
    layout: RecordLayout


def record_layout(network: Network) -> RecordLayout:
    own_inputs = len(network.first_layer) - network.shared_inputs
    sizes = [own_inputs, UNITS, UNITS, own_inputs, BY_SURPLUS + 1]
    return RecordLayout(*np.cumsum(sizes).tolist())


def empty_batch(network: Network, packets: int, *, keep_records: bool = False) -> Batch:
    """With room for this many packets in each buffer."""
    layout = record_layout(network)
    rows = packets + 2
    return Batch(
        levels=lane_rows(rows),
        ages=lane_rows(rows),
        deltas=lane_rows(rows),
        aheads=lane_rows(rows),
        freshest=np.zeros(LANES, np.int64),
        since=np.zeros(LANES, np.int64),
        shared=lane_rows(network.shared_inputs),
        starts=lane_rows(2 * UNITS),
        sums=lane_rows(SUMS * len(network.premiums)),
        records=lane_rows(layout.size * (rows if keep_records else 1)),
        layout=layout,
    )


@inlined
def clear(array: LaneRows, rows: int) -> None:
    for row in range(rows):
        store(array, row, in_every_lane(0))


@inlined
def fill(network: Network, buffers: Buffers, since: Ints, chosen: Ints, batch: Batch) -> int:
    """Put the `chosen` buffers, sixteen at most, in the lanes. Returns the rows in use."""
    levels = batch.levels
    ages = batch.ages
    rows = 1
    for lane in range(LANES):
        row = 1
        if lane < len(chosen):
            buffer = chosen[lane]
            entries = buffers.entries[buffers.starts[buffer] :]
            batch.freshest[lane] = max(entries[0] - 1, 0)
            batch.since[lane] = since[buffer]
            for age in range(buffers.lengths[buffer]):
                level = entries[unsigned(age)] - 1
                if level > 0 and age < network.age_limits[unsigned(level)]:
                    levels[unsigned(row), lane] = level
                    ages[unsigned(row), lane] = age
                    row += 1
        # All lanes are scanned as far as the longest, so pad this one, or else the earlier ones.
        for past_the_end in range(row, rows):
            levels[past_the_end, lane] = 0
            ages[past_the_end, lane] = _NEVER
        for new_row in range(rows, row):
            for shorter in range(lane):
                levels[new_row, shorter] = 0
                ages[new_row, shorter] = _NEVER
        rows = max(rows, row)
    return rows
