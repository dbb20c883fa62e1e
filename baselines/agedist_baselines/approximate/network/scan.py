"""Evaluating the network: one pass over the packets of sixteen buffers, from the freshest.

All values here are in units of η, the cost of one slot of age. A packet's *premium* is what its
level is worth above the lowest. For each packet in turn,

    price   = f − F of the newer packets: what a speaking time is worth to them
    surplus = premium − age − price, what sending this packet gains over sending one of those
    δ       = max(surplus, 0)
    G       = E max(surplus + shift + spread · noise, 0), with noise from the standard Laplace law

and the price for the next older packet is price + δ − G. So G is the δ to expect at the next
speaking time, and the network says how the surplus will have moved by then: `shift` and `spread`.
"""

import numpy as np

from agedist_baselines.approximate.network.batch import (
    BY_SHIFT,
    BY_SPREAD,
    BY_SURPLUS,
    Batch,
    clear,
)
from agedist_baselines.approximate.network.inputs import count_in, write_inputs
from agedist_baselines.approximate.network.lanes import (
    LANES,
    LaneRows,
    Lanes,
    in_every_lane,
    is_equal,
    is_less,
    load,
    maximum,
    minimum,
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

NO_ARRIVAL = -1

_EXP_POWER = 16
_LEAST_LOG_SPREAD = -6
_MOST_LOG_SPREAD = 8


@inlined
def _activation(x: Lanes) -> Lanes:
    return x / sqrt(1 + x * x)


@inlined
def _exp(x: Lanes) -> Lanes:
    """(1 + x/16)^16, which is close to e^x, much quicker, and exactly 0 below −16."""
    power = maximum(1 + x * (1 / _EXP_POWER), 0)
    for _ in range(4):
        power *= power
    return power


@inlined
def _layer(weights: LaneRows, starts: LaneRows, records: LaneRows, first: int, out: int) -> None:
    """Hidden units from the rows of `records` that begin at `first`, written from row `out` on.

    Eight units are summed at a time, which keeps the processor's multipliers busy.
    """
    for unit in range(0, UNITS, 8):
        a = load(starts, unit)
        b = load(starts, unit + 1)
        c = load(starts, unit + 2)
        d = load(starts, unit + 3)
        e = load(starts, unit + 4)
        f = load(starts, unit + 5)
        g = load(starts, unit + 6)
        h = load(starts, unit + 7)
        for row in range(len(weights)):
            x = load(records, first + row)
            factors = weights[unsigned(row)]
            a += x * factors[unsigned(unit)]
            b += x * factors[unsigned(unit + 1)]
            c += x * factors[unsigned(unit + 2)]
            d += x * factors[unsigned(unit + 3)]
            e += x * factors[unsigned(unit + 4)]
            f += x * factors[unsigned(unit + 5)]
            g += x * factors[unsigned(unit + 6)]
            h += x * factors[unsigned(unit + 7)]
        for number, total in enumerate((a, b, c, d, e, f, g, h)):
            store(records, out + unit + number, _activation(total))


@inlined
def _begin(network: Network, batch: Batch, arrival: int, since: Ints) -> None:
    """Do the work that is the same for all packets of a buffer."""
    shared = batch.shared
    clock_inputs = network.clock.shape[1]
    clear(shared, len(shared))
    store(shared, 0, in_every_lane(1))
    for lane in range(LANES):
        for column in range(clock_inputs):
            shared[1 + column, lane] = network.clock[since[lane], column]
        freshest = batch.freshest[lane] if arrival == NO_ARRIVAL else arrival
        shared[1 + clock_inputs + freshest, lane] = 1

    for unit in range(UNITS):
        total = in_every_lane(0)
        for row in range(len(shared)):
            total += load(shared, row) * network.first_layer[unsigned(row), unsigned(unit)]
        store(batch.starts, unit, total)
        store(batch.starts, UNITS + unit, in_every_lane(network.second_layer[UNITS, unit]))

    clear(batch.sums, len(batch.sums))
    store(batch.levels, 0, in_every_lane(max(arrival, 0)))
    store(batch.ages, 0, in_every_lane(-1))  # a slot later it is 0


@inlined
def _outputs(network: Network, batch: Batch, record: int) -> tuple[Lanes, Lanes]:
    """Run the three layers on a record's inputs: the shift, and the logarithm of the spread."""
    records = batch.records
    first_units = record + batch.layout.first_units
    second_units = record + batch.layout.second_units
    _layer(network.first_layer[network.shared_inputs :], batch.starts, records, record, first_units)
    _layer(network.second_layer[:UNITS], batch.starts[UNITS:], records, first_units, second_units)

    shift = in_every_lane(network.output_layer[BIASES, SHIFT])
    log_spread = in_every_lane(network.output_layer[BIASES, SPREAD])
    for unit in range(UNITS):
        hidden = load(records, second_units + unit)
        shift += hidden * network.output_layer[SHIFT, unit]
        log_spread += hidden * network.output_layer[SPREAD, unit]
    return shift, log_spread


@inlined
def _expected_gain(
    network: Network, batch: Batch, record: int, surplus: Lanes, active: Lanes, with_slopes: bool
) -> Lanes:
    """G in the `active` lanes, from the inputs in a record."""
    shift, log_spread = _outputs(network, batch, record)
    in_range = minimum(maximum(log_spread, _LEAST_LOG_SPREAD), _MOST_LOG_SPREAD)
    spread = network.output_scale * _exp(in_range)
    mean = surplus + network.output_scale * shift
    # For Laplace noise, E max(mean + spread·noise, 0) = max(mean, 0) + spread·e^(−distance)/2.
    distance = maximum(mean, 0 - mean) / spread
    tail = 0.5 * _exp(0 - distance)

    if with_slopes:
        tail_slope = tail / maximum(1 - distance * (1 / _EXP_POWER), 1e-3)
        positive = is_less(0, mean)
        by_mean = active * (positive + (1 - 2 * positive) * tail_slope)
        by_spread = active * (tail + distance * tail_slope)
        spread_slope = is_equal(in_range, log_spread) * spread / (1 + in_range * (1 / _EXP_POWER))
        row = record + batch.layout.derivatives
        store(batch.records, row + BY_SURPLUS, by_mean)
        store(batch.records, row + BY_SHIFT, by_mean * network.output_scale)
        store(batch.records, row + BY_SPREAD, by_spread * spread_slope)
    return active * (maximum(mean, 0) + spread * tail)


@inlined
def scan(network: Network, batch: Batch, rows: int, arrival: int, since: Ints) -> int:
    """Write δ and G of the batch's packets, as they are or one slot later after an `arrival`.

    `since` has each lane's row of the clock. A lane's result does not depend on the other lanes.

    Returns:
        The number of rows that were written. Both terms are zero in the later ones.
    """
    _begin(network, batch, arrival, since)
    premiums = network.premiums
    keep_records = len(batch.records) > batch.layout.size
    slots_later = 0 if arrival == NO_ARRIVAL else 1
    hopeless = -np.inf  # once age + price is this high, no level has the surplus to matter
    for other in range(1, len(premiums)):
        hopeless = max(hopeless, premiums[other] - network.least_surpluses[other])

    price = in_every_lane(0)
    for packet in range(rows):
        level = load(batch.levels, packet)
        age = maximum(load(batch.ages, packet) + slots_later, 0)
        if packet and not sum_of_lanes(is_less(age + price, hopeless)):
            return packet

        # Lanes cannot branch. So each picks its level's numbers by sums of masks, 0 or 1.
        premium = limit = least_surplus = in_every_lane(0)
        for other in range(1, len(premiums)):
            mine = is_equal(level, other)
            premium += mine * premiums[other]
            limit += mine * network.age_limits[other]
            least_surplus += mine * network.least_surpluses[other]
        present = is_less(age, limit)
        age *= present
        premium += 1 - present  # no lane divides by zero
        surplus = premium - age - price
        active = present * is_less(least_surplus, surplus) * is_less(age + 1, limit)

        delta = present * maximum(surplus, 0)
        ahead = in_every_lane(0)
        record = packet * batch.layout.size if keep_records else 0
        if sum_of_lanes(active):
            described = (level, age, limit, premium, price)
            write_inputs(network, batch, record, described, keep_records)
            ahead = _expected_gain(network, batch, record, surplus, active, keep_records)
        else:  # a slope of 0 tells `differentiate` to skip the rest of this record
            store(batch.records, record + batch.layout.derivatives + BY_SURPLUS, ahead)
        store(batch.deltas, packet, delta)
        store(batch.aheads, packet, ahead)
        price += delta - ahead
        count_in(network, batch, present * level, age)
    return rows
