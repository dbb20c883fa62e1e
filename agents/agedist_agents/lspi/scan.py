"""The kernels that read a buffer from its freshest packet to its oldest, for W and its gradient.

Everything here is in slots of age. Packet i has a `worth` v, which is the age at which sending it
pays no more than sending nothing of value. Its margin m is what is left of that after its age and
after the delay q that the newer packets cause. Keeping it adds w to W, and the rest of its margin
delays the older ones:

    m = max(0, v − i − q),    u = m² / (m + d),    w = (1 − α) u + α ū,    q ← q + m − w.

So u is m − d for a large margin, and fades to 0 with it. A barred letter is the same in a second,
"calm" pass, in which d̄ is d as if the freshest packet were of the lowest level, and q̄ grows by
m̄ − ū. It gives a value to packets that have none while a burst lasts, but will have once it ends.
log d and logit α are each a sum of small tables, with bilinear interpolation.
"""

import math
from typing import NamedTuple

import numpy as np

from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned

# The axes of the tables. Only a table's first axis may be a margin.
MARGIN = 0
CALM_MARGIN = 1
AGE = 2
COUNT = 3  # of the newer packets that are at least as important
LEVEL = 4
CONTEXT = 5  # the freshest packet's level, or the length of a sporadic source's silence
RELATION = 6  # the freshest is of the lowest level, below this packet's, at it, or above it
AXES = 7
MARGIN_NODES = 11
RELATION_NODES = 4
INSIDE = 1 - 1e-9  # keeps a place short of the last node, so that there is a node after it

# What the tables add up to.
DELAY = 0  # log d
CALM_DELAY = 1  # log d̄
BLEND = 2  # logit α
OUTPUTS = 3

# The columns of `Model.tables`.
_OUTPUT, _FIRST_AXIS, _SECOND_AXIS, _START, _STRIDE = range(5)

# The columns of `Tape.slopes`. The first three are those of u, ū and w in their output.
_OF_MARGIN, _OF_CALM_MARGIN, _BLEND_OF_CALM_MARGIN, _ALPHA, _HAS_MARGIN, _HAS_CALM_MARGIN = range(
    OUTPUTS, OUTPUTS + 6
)


class Model(NamedTuple):
    """All that a scan needs. A place on an axis is a node's index, plus the way to the next.

    Attributes:
        tables: For each, its output, its two axes, its first parameter, and its row's length.
        bases: [output]: what its tables are added to.
        worths: [entry], and 0 for `lowest`.
        lowest: The entry that is never worth keeping: level 1, or 0 for a slot without data.
        age_places: [age], as `count_places` is [count] and `level_places` is [entry].
        context_places: [entry], or [silence] if `lowest` is 0.
    """

    tables: Ints
    parameters: Floats
    bases: Floats
    worths: Floats
    lowest: int
    age_places: Floats
    count_places: Floats
    level_places: Floats
    context_places: Floats


class Tape(NamedTuple):
    """What a scan notes of each packet that has a margin, for the way back.

    Attributes:
        totals: W, up to and with that packet.
        newer: [entry]: the packets passed that are at least so important.
        sums: [output, 2]: the present packet's output, and its slope along the margin's axis.
    """

    ages: Ints
    totals: Floats
    places: Floats
    slopes: Floats
    newer: Ints
    sums: Floats

    @classmethod
    def blank(cls, size: int, entries: int) -> "Tape":
        return cls(
            np.empty(size, np.int64),
            np.empty(size),
            np.empty((size, AXES)),
            np.empty((size, _HAS_CALM_MARGIN + 1)),
            np.empty(entries, np.int64),
            np.empty((OUTPUTS, 2)),
        )


@inlined
def _cell(model: Model, table: int, places: Floats, packet: int) -> tuple[int, int, float, float]:
    """The first parameter of each of the two rows around a packet, and its way along each axis."""
    tables = model.tables
    first = places[packet, unsigned(tables[table, _FIRST_AXIS])]
    second = places[packet, unsigned(tables[table, _SECOND_AXIS])]
    near = tables[table, _START] + int(first) * tables[table, _STRIDE] + int(second)
    return near, near + tables[table, _STRIDE], first - int(first), second - int(second)


@inlined
def _look_up(model: Model, tape: Tape, packet: int) -> None:
    """Fill in `tape.sums`."""
    sums, parameters = tape.sums, model.parameters
    for output in range(OUTPUTS):
        sums[output, 0] = model.bases[output]
        sums[output, 1] = 0.0
    for table in range(len(model.tables)):
        near, far, down, across = _cell(model, table, tape.places, packet)
        low = (1 - across) * parameters[unsigned(near)] + across * parameters[unsigned(near + 1)]
        high = (1 - across) * parameters[unsigned(far)] + across * parameters[unsigned(far + 1)]
        target = unsigned(model.tables[table, _OUTPUT])
        sums[target, 0] += low + down * (high - low)
        if model.tables[table, _FIRST_AXIS] <= CALM_MARGIN:
            sums[target, 1] += high - low


@inlined
def _margin_place(margin: float, worth: float) -> tuple[float, float]:
    """The place of a margin's share of the packet's worth, and its derivative in the margin.

    Nodes are closest near 0, where actions are decided, and near 1, where lower levels compete.
    """
    last = (MARGIN_NODES - 1) * INSIDE
    if not 0 < margin < worth:
        return last * (margin > 0), 0.0
    share = margin / worth
    root, cube = math.sqrt(share), share * share * share
    return last * (0.6 * root + 0.4 * cube), last * (0.3 * root + 1.2 * cube) / margin


@inlined
def _fading(margin: float, log_delay: float, log_delay_slope: float) -> tuple[float, float, float]:
    """u = m² / (m + d), and its derivatives in log d and in m, on which d also depends."""
    if margin == 0:
        return 0.0, 0.0, 0.0
    share = margin / (margin + math.exp(log_delay))
    in_log_delay = -margin * share * (1 - share)
    return margin * share, in_log_delay, share * (2 - share) + in_log_delay * log_delay_slope


@inlined
def _scan(
    model: Model, observation: Ints, size: int, stretch: float, tape: Tape
) -> tuple[int, int]:
    """The best action if ages and delays counted `stretch` times, and the packets on the tape."""
    places, slopes, sums, newer = tape.places, tape.slopes, tape.sums, tape.newer
    freshest = observation[0]
    context = freshest if model.lowest else min(observation[-1], size - 1)
    for entry in range(len(newer)):
        newer[entry] = 0
    best, action = model.worths[freshest], 0
    total = delay = calm_delay = 0.0
    packet = 0
    for age in range(size):
        entry = observation[age]
        if entry <= model.lowest:
            if entry < model.lowest:
                break
            continue
        worth = model.worths[entry] - stretch * age
        if worth + total > best:
            best, action = worth + total, age
        count = newer[entry]
        for level in range(entry + 1):
            newer[level] += 1
        margin, calm_margin = max(worth - delay, 0.0), max(worth - calm_delay, 0.0)
        if margin == 0 and calm_margin == 0:
            continue

        whole = model.worths[entry]
        places[packet, MARGIN], per_margin = _margin_place(margin, whole)
        places[packet, CALM_MARGIN], per_calm_margin = _margin_place(calm_margin, whole)
        places[packet, AGE] = model.age_places[age]
        places[packet, COUNT] = model.count_places[count]
        places[packet, LEVEL] = model.level_places[entry]
        places[packet, CONTEXT] = model.context_places[context]
        relation = int(freshest > model.lowest) + int(freshest >= entry) + int(freshest > entry)
        places[packet, RELATION] = relation * INSIDE
        _look_up(model, tape, packet)

        own, slopes[packet, DELAY], slopes[packet, _OF_MARGIN] = _fading(
            margin, sums[DELAY, 0], sums[DELAY, 1] * per_margin
        )
        calm, slopes[packet, CALM_DELAY], slopes[packet, _OF_CALM_MARGIN] = _fading(
            calm_margin, sums[CALM_DELAY, 0], sums[CALM_DELAY, 1] * per_calm_margin
        )
        alpha = 1 / (1 + math.exp(-sums[BLEND, 0]))
        added = own + alpha * (calm - own)
        total += added
        delay += stretch * (margin - added)
        calm_delay += stretch * (calm_margin - calm)

        in_logit = alpha * (1 - alpha) * (calm - own)
        slopes[packet, BLEND] = in_logit
        slopes[packet, _BLEND_OF_CALM_MARGIN] = in_logit * sums[BLEND, 1] * per_calm_margin
        slopes[packet, _ALPHA] = alpha
        slopes[packet, _HAS_MARGIN] = margin > 0
        slopes[packet, _HAS_CALM_MARGIN] = calm_margin > 0
        tape.ages[packet], tape.totals[packet] = age, total
        packet += 1
    return action, packet


@inlined
def _go_back(
    model: Model, tape: Tape, packets: int, action: int, unit: float, gradient: Floats
) -> float:
    """W of the packets newer than `action`, times `unit`. Its gradient is added to `gradient`."""
    while packets and tape.ages[packets - 1] >= action:
        packets -= 1
    slopes, of_output = tape.slopes, tape.sums[:, 0]
    of_delay = of_calm_delay = 0.0  # W's derivatives in q and q̄, as they are after this packet
    for packet in range(packets - 1, -1, -1):
        # What a packet adds counts once itself, and again by lessening the older ones' delay.
        of_added = unit - of_delay
        of_own = of_added * (1 - slopes[packet, _ALPHA])
        of_calm = of_added * slopes[packet, _ALPHA] - of_calm_delay
        of_output[DELAY] = of_own * slopes[packet, DELAY]
        of_output[CALM_DELAY] = of_calm * slopes[packet, CALM_DELAY]
        of_output[BLEND] = of_added * slopes[packet, BLEND]
        # A positive margin falls by as much as q rises, so q + m does not depend on the earlier q.
        of_delay *= 1 - slopes[packet, _HAS_MARGIN]
        of_delay -= of_own * slopes[packet, _OF_MARGIN]
        of_calm_delay *= 1 - slopes[packet, _HAS_CALM_MARGIN]
        of_calm_delay -= of_calm * slopes[packet, _OF_CALM_MARGIN]
        of_calm_delay -= of_added * slopes[packet, _BLEND_OF_CALM_MARGIN]

        for table in range(len(model.tables)):
            near, far, down, across = _cell(model, table, tape.places, packet)
            whole = of_output[unsigned(model.tables[table, _OUTPUT])]
            gradient[unsigned(near)] += whole * (1 - down) * (1 - across)
            gradient[unsigned(near + 1)] += whole * (1 - down) * across
            gradient[unsigned(far)] += whole * down * (1 - across)
            gradient[unsigned(far + 1)] += whole * down * across
    return unit * tape.totals[packets - 1] if packets else 0.0


@kernel
def choose(
    model: Model, observations: Ints, size: int, stretches: Floats, tape: Tape, actions: Ints
) -> None:
    """Write each row's best action."""
    for row in range(len(observations)):
        actions[row], _ = _scan(model, observations[row], size, stretches[row], tape)


@kernel
def differentiate(
    model: Model,
    observations: Ints,
    size: int,
    rows: Ints,
    unit: float,
    tape: Tape,
    actions: Ints,
    values: Floats,
    gradients: Floats,
) -> None:
    """W and its gradient for `rows`: at [0] of the given `actions`, and at [1] of the greedy ones.

    Those are written to `actions[1]`.
    """
    for index in range(len(rows)):
        actions[1, index], packets = _scan(model, observations[rows[index]], size, 1.0, tape)
        for which in range(2):
            values[which, index] = _go_back(
                model, tape, packets, actions[which, index], unit, gradients[which, index]
            )
