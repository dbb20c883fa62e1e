"""δ and G of any buffers, laid out by entry as other value functions give them."""

import numpy as np

from agedist_baselines.approximate.network.batch import Batch, empty_batch, fill
from agedist_baselines.approximate.network.lanes import LANES
from agedist_baselines.approximate.network.network import Network
from agedist_baselines.approximate.network.scan import NO_ARRIVAL, scan
from agedist_baselines.values.suffix_values import Buffers, Terms
from agedist_env.support.arrays import Ints
from agedist_env.support.kernels import kernel, unsigned


@kernel
def _read_terms(
    network: Network,
    unit: float,
    states: tuple[Buffers, Ints, Ints],
    batch: Batch,
    terms: Terms,
) -> None:
    buffers, since, order = states
    deltas, aheads = terms
    for first in range(0, len(order), LANES):
        group = order[first : first + LANES]
        rows = fill(network, buffers, since, group, batch)
        scanned = scan(network, batch, rows, NO_ARRIVAL, batch.since)
        for lane, buffer in enumerate(group):
            for entry in range(unsigned(buffers.lengths[buffer])):
                deltas[buffer, entry] = 0
                aheads[buffer, entry] = 0
            for packet in range(1, scanned):
                if batch.levels[packet, lane] == 0:
                    break
                age = unsigned(batch.ages[packet, lane])
                deltas[buffer, age] = unit * batch.deltas[packet, lane]
                aheads[buffer, age] = unit * batch.aheads[packet, lane]


def read_terms(network: Network, unit: float, buffers: Buffers, since: Ints, terms: Terms) -> None:
    """Write `terms` up to each buffer's length, times `unit`. `since` is each one's d."""
    batch = empty_batch(network, int(buffers.lengths.max(initial=0)))
    order = np.argsort(buffers.lengths, kind="stable")
    _read_terms(network, float(unit), (buffers, since, order), batch, terms)
