"""Finding which packets the network need not be run on, and how much work the others are."""

import numpy as np

from agedist_baselines.approximate.network.lanes import LANES
from agedist_baselines.approximate.network.loss import States
from agedist_baselines.approximate.network.network import Network
from agedist_baselines.approximate.network.network_values import read_terms
from agedist_baselines.approximate.network.work import Workload, mean_branches, survey_seconds
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.suffix_values import Buffers
from agedist_env import Problem

SURVEYED = 256  # buffers
_MOST_ENTRIES = 2**19  # long buffers are surveyed in smaller numbers, which bounds the memory
_NEGLIGIBLE = 0.02  # a smaller G, in interspeaking times, is not worth running the network for
_MARGIN = 1.25  # packets are ignored this many times as far from being sent as G is negligible
_ALWAYS_NEAR = 15  # and a packet within this many interspeaking times of being sent never is


def survey(
    problem: Problem, network: Network, states: States, longest: int, budget: Budget
) -> tuple[Network, Workload]:
    """Look at the first `SURVEYED` of the states, as far as their `longest` newest entries.

    Returns:
        The network with its `least_surpluses` raised as far as is harmless, and its workload then.
    """
    buffers = states.newest(longest).buffers
    wanted = np.clip(_MOST_ENTRIES // buffers.lengths.max(initial=1), LANES, SURVEYED)
    some = Buffers(buffers.entries, *(part[:wanted] for part in buffers[1:]))
    count = len(some.starts)
    width = max(1, int(some.lengths.max()))
    deltas, aheads = np.zeros((2, count, width))
    read_terms(network, 1.0, some, states.since, (deltas, aheads))

    # One entry in each of these arrays for every packet that the network sees.
    rows, ages = np.nonzero(np.arange(width) < some.lengths[:, None])
    levels = some.entries[some.starts[rows] + ages] - 1
    seen = ages < network.age_limits[levels]
    rows, ages, levels = (column[seen] for column in (rows, ages, levels))
    price_steps = deltas - aheads
    prices = (price_steps.cumsum(axis=1) - price_steps)[rows, ages]
    surpluses = network.premiums[levels] - ages - prices
    live = aheads[rows, ages] > _NEGLIGIBLE * network.mean_gap

    least = np.full(len(network.premiums), -_ALWAYS_NEAR * network.mean_gap)
    np.minimum.at(least, levels[live], surpluses[live])
    # The limits never widen, since the network has not been trained beyond them.
    least = np.maximum(_MARGIN * least, network.least_surpluses)

    workload = Workload(
        entries=float(states.buffers.lengths.mean()),
        packets=np.count_nonzero(ages + prices < (network.premiums - least).max()) / count,
        active=np.count_nonzero(surpluses > least[levels]) / count,
        live=np.count_nonzero(live) / count,
        branches=mean_branches(problem, network),
    )
    budget.charge(count * (workload.terms_seconds(network) + survey_seconds(width)))
    return network._replace(least_surpluses=least), workload
