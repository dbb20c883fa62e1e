"""What the network is told about a packet. `scan` explains price, surplus and premium.

Besides its own level and age, a packet's worth depends on the queue of newer packets that compete
with it. Those are summed up in *pools*. The first pool has the packets of its own level. With
more than two levels, three more have the packets whose premium, less their age, is over a little
less than the price, the price, and a little more. The others will not be sent, and do not matter.

Each input is scaled to about 1, in a way that keeps its meaning as K grows. For the fit, its
derivative by the price is written `layout.input_slopes` rows further on.
"""

from agedist_baselines.approximate.network.batch import AGES, COUNT, RECENT, SUMS, Batch
from agedist_baselines.approximate.network.lanes import (
    Lanes,
    in_every_lane,
    is_equal,
    load,
    maximum,
    minimum,
    sqrt,
    store,
)
from agedist_baselines.approximate.network.network import (
    AGE,
    LEVEL_CODE,
    LOW_PRICE,
    POOL_INPUTS,
    PRICE,
    ROOT_AGE,
    SURPLUS,
    Network,
)
from agedist_env.support.kernels import inlined

_NEAR = 0.1  # the share of the top premium within which a surplus is told apart finely
_LOW = 0.02  # likewise for a price near zero
_POOL_EDGE = 0.25  # a pool's edge is soft over this share of a level's premium
_FEW = 5  # packets


@inlined
def count_in(network: Network, batch: Batch, level: Lanes, age: Lanes) -> None:
    """Add a packet to the sums that describe it to the older ones."""
    fading = network.recent_age / (network.recent_age + age)
    recency = fading * fading * fading
    for other in range(1, len(network.premiums)):
        mine = is_equal(level, other)
        row = SUMS * other
        store(batch.sums, row + COUNT, load(batch.sums, row + COUNT) + mine)
        store(batch.sums, row + RECENT, load(batch.sums, row + RECENT) + mine * recency)
        store(batch.sums, row + AGES, load(batch.sums, row + AGES) + mine * age)


@inlined
def _write_pool(
    network: Network,
    batch: Batch,
    row: int,
    pool: int,
    packet: tuple[Lanes, Lanes, Lanes],
    with_slopes: bool,
) -> None:
    level, per_age, price = packet
    count = recent = ages = in_every_lane(0)
    count_slope = recent_slope = ages_slope = in_every_lane(0)
    for other in range(1, len(network.premiums)):
        own_count = load(batch.sums, SUMS * other + COUNT)
        own_recent = load(batch.sums, SUMS * other + RECENT)
        own_ages = load(batch.sums, SUMS * other + AGES)
        if pool == 0:
            share = is_equal(level, other)
        else:
            per_edge = 1 / (_POOL_EDGE * network.premiums[other] + network.output_scale)
            margin = network.premiums[other] - own_ages / (own_count + 1) - price
            step = minimum(maximum(margin * per_edge - (pool - 2), -1), 1)
            share = 0.5 + step * (0.75 - 0.25 * step * step)
            if with_slopes:
                share_slope = (step * step - 1) * (0.75 * per_edge)
                count_slope += share_slope * own_count
                recent_slope += share_slope * own_recent
                ages_slope += share_slope * own_ages
        count += share * own_count
        recent += share * own_recent
        ages += share * own_ages

    # `load_unit` is one packet's share of the speaking times in the top premium's slots.
    load_unit = network.mean_gap / network.premiums[-1]
    recent_unit = 4 / network.recent_age
    root_load = sqrt((count + 1) * load_unit)
    per_packet = 1 / (count + _FEW)
    relative_age = ages * per_packet * per_age
    store(batch.records, row, 2 * root_load)
    store(batch.records, row + 1, 2 * count * per_packet)
    store(batch.records, row + 2, recent * recent_unit)
    store(batch.records, row + 3, 2 * relative_age)
    if with_slopes:
        row += batch.layout.input_slopes
        age_slope = (ages_slope * per_age - relative_age * count_slope) * per_packet
        store(batch.records, row, count_slope * load_unit / root_load)
        store(batch.records, row + 1, 2 * _FEW * count_slope * per_packet * per_packet)
        store(batch.records, row + 2, recent_slope * recent_unit)
        store(batch.records, row + 3, 2 * age_slope)


@inlined
def write_inputs(
    network: Network,
    batch: Batch,
    record: int,
    packet: tuple[Lanes, Lanes, Lanes, Lanes, Lanes],
    with_slopes: bool,
) -> None:
    """Write the own inputs of a packet, given as its level, age, age limit, premium and price."""
    level, age, limit, premium, price = packet
    records = batch.records
    top = network.premiums[-1]

    surplus = premium - age - price
    near = _NEAR * top + network.mean_gap
    per_distance = 1 / sqrt(surplus * surplus + near * near)
    store(records, record + SURPLUS, 2 * surplus * per_distance)

    low = _LOW * top + network.mean_gap
    per_price = 1 / (price * price + low * low)
    lowness = (low * low) * per_price
    store(records, record + PRICE, price * (2 / top))
    store(records, record + LOW_PRICE, lowness)

    life = age / minimum(premium, maximum(limit, 1))  # a short buffer ends it early
    store(records, record + AGE, 2 * life)
    store(records, record + ROOT_AGE, 2 * sqrt(life))
    for other in range(1, len(network.premiums) - 1):
        store(records, record + LEVEL_CODE + other - 1, is_equal(level, other))

    if with_slopes:
        slopes = record + batch.layout.input_slopes
        cubed = per_distance * per_distance * per_distance
        store(records, slopes + SURPLUS, cubed * (-2 * near * near))
        store(records, slopes + PRICE, in_every_lane(2 / top))
        store(records, slopes + LOW_PRICE, -2 * price * lowness * per_price)

    first_pool = record + batch.layout.first_units - network.pools * POOL_INPUTS
    seen_from = (level, 1 / (age + 1), price)
    for pool in range(network.pools):
        _write_pool(network, batch, first_pool + pool * POOL_INPUTS, pool, seen_from, with_slopes)
