"""The derivatives of packets' residuals by every weight. Here the lanes hold sixteen weights.

A packet's G depends on the weights directly, which backpropagation gives, and through the price
that the newer packets set. So the derivative of the price is carried along each scan:

    dG     = direct + (∂G/∂price) · d price
    dδ     = −d price if δ > 0, and else 0
    d price of the next packet = d price + dδ − dG
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.network.backup import OF_AHEAD, OF_DELTA, Branch
from agedist_baselines.approximate.network.batch import (
    BY_SHIFT,
    BY_SPREAD,
    BY_SURPLUS,
    Batch,
    clear,
)
from agedist_baselines.approximate.network.lanes import (
    LANES,
    LaneRows,
    Lanes,
    in_every_lane,
    lane_rows,
    load,
    maximum,
    sqrt,
    store,
    sum_of_lanes,
)
from agedist_baselines.approximate.network.network import (
    BIASES,
    SHIFT,
    SPREAD,
    UNITS,
    Network,
)
from agedist_env.support.arrays import Ints
from agedist_env.support.kernels import inlined, unsigned

MOST_BLOCKS = 24  # the last one takes in all older packets
_NO_EFFECT = 1e-4  # a packet whose G has a smaller slope is left out of the derivatives
_FIRST, _SECOND, _OUTPUT = range(3)  # the layers, as rows of `hidden` and `slopes`


class Derivatives(NamedTuple):
    """By every weight, of the sums of residuals over blocks of packets in a batch's buffers."""

    blocks: LaneRows  # [lane, block, weight]
    used: Ints  # by lane: how many blocks have been written
    price: LaneRows  # the derivative of the price
    second_layer: LaneRows  # transposed, and without the biases
    hidden: LaneRows  # one packet's hidden units
    slopes: LaneRows  # G's derivative by the sum that each unit receives

    @classmethod
    def empty(cls, network: Network) -> "Derivatives":
        second_layer = lane_rows(UNITS)
        second_layer[:] = network.second_layer[:UNITS].T
        return cls(
            blocks=lane_rows(LANES * MOST_BLOCKS * len(network.weights)),
            used=np.zeros(LANES, np.int64),
            price=lane_rows(len(network.weights)),
            second_layer=second_layer,
            hidden=lane_rows(_SECOND + 1),
            slopes=lane_rows(_OUTPUT + 1),
        )


@inlined
def block_row(found: Derivatives, lane: int, block: int) -> int:
    """Where a block's derivatives begin in `found.blocks`. They are zeros until first written."""
    size = len(found.price)
    while found.used[lane] <= block:
        clear(found.blocks[(lane * MOST_BLOCKS + found.used[lane]) * size :], size)
        found.used[lane] += 1
    return (lane * MOST_BLOCKS + block) * size


@inlined
def _activation_slope(activation: Lanes) -> Lanes:
    rest = maximum(1 - activation * activation, 0)
    return rest * sqrt(rest)


@inlined
def _backpropagate(
    network: Network, batch: Batch, record: int, lane: int, found: Derivatives
) -> float:
    """Fill `found.hidden` and `found.slopes` for one packet. Returns ∂G/∂price."""
    records = batch.records[record:]
    layout = batch.layout
    # A record has a buffer in each lane. Here one buffer's units go into the lanes.
    for unit in range(UNITS):
        found.hidden[_FIRST, unit] = records[unsigned(layout.first_units + unit), lane]
        found.hidden[_SECOND, unit] = records[unsigned(layout.second_units + unit), lane]

    # The chain rule, from the two outputs back to the second layer, and from that to the first.
    by_second = records[layout.derivatives + BY_SHIFT, lane] * load(network.output_layer, SHIFT)
    by_second += records[layout.derivatives + BY_SPREAD, lane] * load(network.output_layer, SPREAD)
    store(found.slopes, _SECOND, by_second * _activation_slope(load(found.hidden, _SECOND)))
    by_first = in_every_lane(0)
    for unit in range(UNITS):
        by_first += found.slopes[_SECOND, unit] * load(found.second_layer, unit)
    first_slopes = by_first * _activation_slope(load(found.hidden, _FIRST))
    store(found.slopes, _FIRST, first_slopes)

    # The price reaches G through the inputs, and also lowers the surplus one for one.
    sums_by_price = in_every_lane(0)
    for row in range(layout.first_units):
        weights = load(network.first_layer, network.shared_inputs + row)
        sums_by_price += weights * records[unsigned(layout.input_slopes + row), lane]
    through_inputs = sum_of_lanes(first_slopes * sums_by_price)
    return float(through_inputs - records[layout.derivatives + BY_SURPLUS, lane])


class _Shares(NamedTuple):
    """What one packet makes of its direct derivative and of the price's."""

    block: int  # the row at which its block begins
    of_direct: float  # added to the block
    of_price: float  # likewise
    price_kept: float


@inlined
def _carry(found: Derivatives, row: int, direct: Lanes, shares: _Shares) -> None:
    """For sixteen weights, add to the block's derivative and pass the price's on."""
    price = load(found.price, row)
    store(found.price, row, shares.price_kept * price - direct)
    added = shares.of_direct * direct + shares.of_price * price
    store(found.blocks, shares.block + row, load(found.blocks, shares.block + row) + added)


@inlined
def _carry_all(
    network: Network, batch: Batch, record: int, lane: int, found: Derivatives, shares: _Shares
) -> None:
    """`_carry` for every weight, of a packet that has just been backpropagated."""
    records = batch.records[record:]
    layout = batch.layout
    # A weight's direct derivative is its input times the slope of the unit that it feeds.
    slopes = load(found.slopes, _FIRST)
    for row in range(network.shared_inputs):
        _carry(found, row, batch.shared[unsigned(row), lane] * slopes, shares)
    for row in range(layout.first_units):
        _carry(found, network.shared_inputs + row, records[unsigned(row), lane] * slopes, shares)

    second_layer = len(network.first_layer)
    slopes = load(found.slopes, _SECOND)
    for unit in range(UNITS):
        _carry(found, second_layer + unit, found.hidden[_FIRST, unit] * slopes, shares)
    _carry(found, second_layer + UNITS, slopes, shares)  # the biases

    output_layer = second_layer + UNITS + 1
    by_shift = records[layout.derivatives + BY_SHIFT, lane]
    by_spread = records[layout.derivatives + BY_SPREAD, lane]
    _carry(found, output_layer + SHIFT, by_shift * load(found.hidden, _SECOND), shares)
    _carry(found, output_layer + SPREAD, by_spread * load(found.hidden, _SECOND), shares)
    found.slopes[_OUTPUT, SHIFT] = by_shift
    found.slopes[_OUTPUT, SPREAD] = by_spread
    _carry(found, output_layer + BIASES, load(found.slopes, _OUTPUT), shares)


@inlined
def differentiate(
    network: Network, batch: Batch, branch: Branch, rows: int, starts: Ints, found: Derivatives
) -> None:
    """Add the derivatives of a branch, whose `rows` were just scanned with their records kept.

    `starts[lane]` has the first packet of each block, where row 1 is packet 0.
    """
    for lane in range(LANES):
        of_delta = float(branch.weights[OF_DELTA, lane])
        of_ahead = float(branch.weights[OF_AHEAD, lane])
        if of_delta == 0 and of_ahead == 0:
            continue
        clear(found.price, len(found.price))
        block = 0
        for packet in range(rows):
            if block + 1 < MOST_BLOCKS and packet > starts[lane, block + 1]:
                block += 1
            record = packet * batch.layout.size
            sent = 1.0 if batch.deltas[packet, lane] > 0 else 0.0
            active = (
                batch.records[record + batch.layout.derivatives + BY_SURPLUS, lane] > _NO_EFFECT
            )
            if not sent and not active:
                continue
            by_price = _backpropagate(network, batch, record, lane, found) if active else 0.0
            counted = 1.0 if packet else 0.0  # the arrival has no residual, and only sets the price
            shares = _Shares(
                block_row(found, lane, block),
                counted * of_ahead,
                counted * (of_ahead * by_price - of_delta * sent),
                1 - sent - by_price,
            )
            if active:
                _carry_all(network, batch, record, lane, found, shares)
            else:
                for row in range(len(found.price)):
                    _carry(found, row, in_every_lane(0), shares)
