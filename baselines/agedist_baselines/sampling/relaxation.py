"""Bounds on J* from sampled paths of arrivals and speaking times.

The lower bound is penalised path relaxation (Brown, Smith and Sun, 2010). A *clairvoyant* sender,
who knows the whole path, picks the actions with the least sum of f(b) − Q(b, a). Any real policy's
mean of that sum is its cost less `base_cost`, and the clairvoyant does at least as well. It also
picks its first buffer, within the path's envelope, so the bound holds for paths of any length.

The upper bound is the cost of f's greedy policy on the same paths, after a warm-up (see `warmup`).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from agedist_baselines.sampling.following import Penalty, follow_path
from agedist_baselines.sampling.paths import Path
from agedist_baselines.sampling.rare_gaps import GapPlan, GapStream
from agedist_baselines.sampling.senders import AGE, REGRET, Senders
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.sampling.warmup import PAIRS, meeting_time, spanning
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.progress import task
from agedist_baselines.support.threads import in_threads
from agedist_baselines.values.value_function import rare_event_cost
from agedist_env.arrivals import Laws, laws_of
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats
from agedist_env.variants import variant_of

PATHS = 32
_LEAST_STRETCH = 32  # speaking times that are worth a call from Python
_WARMUP_SHARE = 0.5  # the most of a sample's work that goes into its warm-up
_MOST_APART = 0.25  # if more pairs never meet, the long run need not lie between their costs
_FROM_EMPTY, _FROM_FULL, _CLEARING = range(3)  # the greedy senders on a path

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Sample:
    """What one sample of paths shows.

    Attributes:
        lower: An estimate of a lower bound on J*.
        policy: The greedy policy's averages. If it has not forgotten its start, their intervals
            span its runs from an empty and from a full buffer.
        clearing_cost: Only if many of those runs were still apart at the end of their paths: the
            cost of following the policy from an empty buffer, and dropping all that it holds at
            the end of each path. That is a real policy too, so its cost is an upper bound on J*
            however slowly the backlog mixes.
    """

    lower: Estimate
    policy: Averages
    clearing_cost: Estimate | None = None


@dataclass(frozen=True)
class _PathSums:
    """What the senders did on one path, while they were measured."""

    clairvoyant: float  # its sum of f − Q
    greedy: Floats  # sums by [sender, REGRET or AGE]
    senders: Senders  # as they stand at the end


def _each(work: Callable[[_Item], _Result], items: Sequence[_Item], threads: bool) -> list[_Result]:
    return in_threads(work, items) if threads else [work(item) for item in items]


def _have_met(senders: Senders) -> bool:
    return bool(senders.kept[_FROM_EMPTY] == senders.kept[_FROM_FULL])


def _pair_meeting_time(
    penalty: Penalty, laws: Laws, limit: int, generator: np.random.Generator
) -> int | None:
    """When the greedy senders from an empty and a full buffer meet, on a path of their own."""
    problem = penalty.problem
    path = Path(problem, laws, useful_size(problem), generator)
    gaps = GapStream(problem.gap_law, generator)
    senders = Senders.at_start(problem, penalty.sent_below, penalty.reach, [0, penalty.reach])

    def advance(steps: int) -> bool:
        _move_greedy_senders(penalty, senders, path, gaps, steps)
        return _have_met(senders)

    return meeting_time(advance, limit, _LEAST_STRETCH)


def _move_greedy_senders(
    penalty: Penalty, senders: Senders, path: Path, gaps: GapStream, steps: int
) -> None:
    """Move them without the clairvoyant and without measuring them, which needs no residuals."""
    unmeasured = replace(penalty, read_residuals=None)
    follow_path(unmeasured, senders.without_clairvoyant(), path, gaps, steps)


def relax(
    penalty: Penalty,
    steps: int,
    burn_in: int,
    generator: np.random.Generator,
    *,
    threads: bool = True,
    warmup_cost: float = 1.0,
) -> Sample:
    """Sample both bounds on `PATHS` independent paths.

    Args:
        penalty: The f to use. Without `sent_below` there is no greedy policy and no warm-up, and
            only the result's `lower` means anything.
        steps: The work to do in all, in measured speaking times. The warm-up is paid out of it.
        burn_in: Speaking times in which each path's envelope drains before anything is read.
        generator: For all sampling.
        threads: Whether `penalty` may be read from several threads at once.
        warmup_cost: The work of a speaking time of warm-up, as a share of a measured one. It is
            below 1 for a penalty with `read_residuals`, which a warm-up never calls.
    """
    problem = penalty.problem
    laws = laws_of(problem)
    path_generators = generator.spawn(PATHS)

    warmup = 0
    warmup_steps = 0
    met = True
    if penalty.sent_below is not None:
        affordable = _WARMUP_SHARE * steps / warmup_cost / (PAIRS + PATHS)
        limit = max(int(affordable), _LEAST_STRETCH)
        with task("Finding the warm-up"):
            times = _each(
                lambda own: _pair_meeting_time(penalty, laws, limit, own),
                generator.spawn(PAIRS),
                threads,
            )
        met = None not in times
        steps_run = [time or limit for time in times]
        warmup = max(steps_run)
        warmup_steps = sum(steps_run) + PATHS * warmup
    length = max(int(steps - warmup_cost * warmup_steps) // PATHS, _LEAST_STRETCH)

    plan = GapPlan.of(problem, PATHS, warmup + length)
    streams = [plan.stream(number, own) for number, own in enumerate(path_generators)]
    first_kept = [0] if met else [0, penalty.reach, 0]
    # The clairvoyant needs no warm-up, and can use that stretch too unless it costs residuals.
    clairvoyant_starts_early = penalty.read_residuals is None

    with task("Sampling bounds on J*", PATHS * length) as advance:

        def follow(gaps: GapStream) -> _PathSums:
            path = Path(problem, laws, useful_size(problem), gaps.generator)
            path.skip(GapStream(problem.gap_law, gaps.generator), burn_in)
            senders = Senders.at_start(problem, penalty.sent_below, penalty.reach, first_kept)
            early = 0.0
            if clairvoyant_starts_early:
                early, _ = follow_path(penalty, senders, path, gaps, warmup)
            else:
                _move_greedy_senders(penalty, senders, path, gaps, warmup)
            if not met:
                senders.kept[_CLEARING] = 0
            late, greedy = follow_path(penalty, senders, path, gaps, length, advance)
            return _PathSums(early + late, greedy, senders)

        paths = _each(follow, streams, threads)

    weights = np.array([stream.weight for stream in streams])

    def cost_from(regrets: Floats, steps: int = length) -> Estimate:
        resolution = rare_event_cost(problem) / (PATHS * steps)
        return plan.estimate(penalty.base_cost + regrets / steps, weights, resolution)

    def averages_of(sender: int) -> Averages:
        sums = np.array([path.greedy[sender] for path in paths])
        ages = variant_of(problem).least_age + sums[:, AGE] / length
        return Averages(cost_from(sums[:, REGRET]), plan.estimate(ages, weights))

    clairvoyant_steps = warmup + length if clairvoyant_starts_early else length
    lower = cost_from(np.array([path.clairvoyant for path in paths]), clairvoyant_steps)
    from_empty = averages_of(_FROM_EMPTY)
    if met:
        return Sample(lower, from_empty)
    from_full = averages_of(_FROM_FULL)
    policy = Averages(
        spanning(from_empty.cost, from_full.cost),
        spanning(from_empty.excess_age, from_full.excess_age),
    )
    if np.mean([not _have_met(path.senders) for path in paths]) <= _MOST_APART:
        return Sample(lower, policy)
    charged = [
        path.greedy[_CLEARING, REGRET] + path.senders.kept_values[_CLEARING] for path in paths
    ]
    return Sample(lower, policy, cost_from(np.array(charged)))
