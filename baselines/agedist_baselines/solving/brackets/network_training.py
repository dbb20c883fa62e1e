"""Starting the network's fit: the buffers that it learns on, and whether a budget affords it."""

import numpy as np

from agedist_baselines.approximate.network.fit import DrawBuffers, NetworkFit
from agedist_baselines.approximate.network.network import Network, blank_network
from agedist_baselines.approximate.network.work import (
    Workload,
    mean_branches,
    shared_bytes,
    solving_seconds,
    thread_bytes,
)
from agedist_baselines.sampling.paths import Envelope, Path, seconds_per_gap
from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.values.suffix_values import Buffers
from agedist_env import Problem
from agedist_env.arrivals import laws_of
from agedist_env.problem import useful_size

_CLIMB = 0.6  # the most of the fit's time that goes into lowering η
_MOST_SLOTS = 2**22  # of path for one step of the fit; with more buffers, they overlap more
_DRAINING = 2  # speaking times for each entry, in which the full buffer of a path's start drains
_ACTIVE_BACKLOGS = 2.5  # the network is run on the packets of about so many usual backlogs
_LEAST_STEPS = 100  # of the fit, without which the network is of no use
_LEAST_ENTRIES = 8192  # of each buffer, which the memory must hold


def _memory(network: Network) -> float:
    """The least bytes that fitting it takes."""
    return shared_bytes(network) + thread_bytes(network, _LEAST_ENTRIES)


def climbed_network(problem: Problem, budget: Budget, generator: np.random.Generator) -> NetworkFit:
    """A fit that has reached the problem's η, and is ready to `improve` with what is left.

    It learns on the envelope of a sampled path, which is all that any good sender could hold.

    Raises:
        BudgetError: If the memory is too little, or an interspeaking time can be too long.
    """
    budget.require("the network", 0.0, _memory(blank_network(problem)))

    def buffers_of(stage: Problem) -> DrawBuffers:
        size = useful_size(stage)
        path = Path(stage, laws_of(stage), size, generator)
        gaps = GapStream(stage.gap_law, generator)
        path.skip(gaps, _DRAINING * size)

        def draw(count: int, budget: Budget) -> Buffers:
            slots_apart = min(size / 2, _MOST_SLOTS / count)
            apart = max(1, round(slots_apart / min(stage.mean_gap, size)))
            budget.charge(count * apart * seconds_per_gap(stage))
            drawn = gaps.draw(count * apart)
            # Equal strides could meet a periodic source in one phase only, and the backup needs
            # them all. One more slot in every other stride, at random, reaches each.
            drawn[::apart] += generator.integers(2, size=count)
            steps = path.walk(drawn)
            by_buffer = (steps.starts, steps.lengths, steps.silences)
            return Buffers(steps.entries, *(part[::apart].copy() for part in by_buffer))

        return draw

    fit = NetworkFit(problem, buffers_of, budget.memory, generator)
    fit.climb(budget.part(_CLIMB))
    return fit


def affordable_steps(problem: Problem, envelope: Envelope, backlog: float, budget: Budget) -> float:
    """About how many speaking times the network could sample in `budget`, without compiling it.

    It is 0 if as much time again could not fit the network. `backlog` is in slots.
    """
    try:
        network = blank_network(problem)
    except BudgetError:
        return 0.0
    if _memory(network) > budget.memory or _LEAST_STEPS * solving_seconds(network) > budget.seconds:
        return 0.0
    entries = float(envelope.spans.mean())

    def packets_within(slots: float) -> float:
        return float(problem.level_probs @ np.minimum(network.age_limits, slots))

    active = packets_within(min(entries, _ACTIVE_BACKLOGS * backlog))
    packets = packets_within(entries)
    workload = Workload(entries, packets, active, active, mean_branches(problem, network))
    return budget.seconds / (workload.terms_seconds(network) + workload.residuals_seconds(network))
