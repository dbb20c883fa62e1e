"""A lower bound on J* by penalised path relaxation (Brown, Smith and Sun, 2010).

Along one sampled path of arrivals and speaking times, a sender who knows the whole path picks
the actions with the least sum of f(b) − Q(b, a). Any real policy's mean of that sum is its cost
less `base_cost`, and the clairvoyant does at least as well. It also picks its first buffer, within
the path's envelope, so the bound holds for paths of any length, with no warm-up to trust.

The greedy policy of f is run on the same paths, for the upper bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from agedist_baselines.sampling.following import Penalty, follow_path
from agedist_baselines.sampling.paths import Path
from agedist_baselines.sampling.rare_gaps import GapPlan, GapStream
from agedist_baselines.sampling.senders import AGE, FORESEEN, REGRET
from agedist_baselines.sampling.simulation import EVIDENCE, Averages
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.progress import task
from agedist_baselines.support.threads import in_threads
from agedist_baselines.values.value_function import rare_event_cost
from agedist_env.arrivals import laws_of
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats
from agedist_env.variants import variant_of

PATHS = 32
_WARMUP, _LEAST_WARMUP = 200, 20  # speaking times; the first is added to twice the policy's reach


@dataclass(frozen=True)
class Sample:
    """Estimates of a lower bound on J*, and of the greedy policy's averages."""

    lower: Estimate
    policy: Averages


def relax(
    penalty: Penalty,
    steps: int,
    burn_in: int,
    generator: np.random.Generator,
    *,
    threads: bool = True,
) -> Sample:
    """Sample about `steps` speaking times, each path once its envelope has had `burn_in`."""
    problem, laws = penalty.problem, laws_of(penalty.problem)
    length = max(steps // PATHS, _LEAST_WARMUP)
    warmup = min(_WARMUP + 2 * penalty.reach, max(length // 3, _LEAST_WARMUP))
    half = max(length - warmup, _LEAST_WARMUP) // 2
    plan = GapPlan.of(problem, PATHS, warmup + 2 * half)
    streams = [plan.stream(number, own) for number, own in enumerate(generator.spawn(PATHS))]

    with task("Sampling bounds on J*", PATHS * plan.steps) as advance:

        def follow(gaps: GapStream) -> Floats:
            path = Path(problem, laws, useful_size(problem), gaps.generator)
            path.skip(GapStream(problem.gap_law, gaps.generator), burn_in)
            return follow_path(penalty, path, gaps, (warmup, half, half), advance)

        sums = np.array(in_threads(follow, streams) if threads else list(map(follow, streams)))
    weights = np.array([stream.weight for stream in streams])
    resolution = rare_event_cost(problem) / (PATHS * 2 * half)

    def of_policy(column: int, offset: float, resolution: float) -> Estimate:
        """If the policy has not forgotten its start, its drift counts as error."""
        early, late = sums[:, 1:, column].T / half
        found = plan.estimate(offset + (early + late) / 2, weights, resolution)
        drift = Estimate.of((late - early)[: plan.plain_chains])
        unsettled = abs(drift.mean) > EVIDENCE * drift.stderr
        return replace(found, stderr=math.hypot(found.stderr, drift.mean * unsettled))

    foreseen = sums[:, :, FORESEEN].sum(axis=1) / plan.steps
    cost = of_policy(REGRET, penalty.base_cost, resolution)
    age = of_policy(AGE, variant_of(problem).least_age, 0.0)
    return Sample(
        plan.estimate(penalty.base_cost + foreseen, weights, resolution), Averages(cost, age)
    )
