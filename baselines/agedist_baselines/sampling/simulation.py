"""Scoring a policy by simulation, with a value function as control variate."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from agedist_baselines.sampling.chains import CHAINS, visits
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.progress import task
from agedist_baselines.values.value_function import ValueFunction, rare_event_cost
from agedist_env import Problem
from agedist_env.observations import Policy
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of

_EVIDENCE = 3.5  # standard errors at which a run counts as unsettled
_EXTENSIONS = 5


@dataclass(frozen=True)
class Averages:
    """A policy's long-run cost and excess age."""

    cost: Estimate
    excess_age: Estimate


def regrets(values: ValueFunction, observations: Ints, entries: Ints) -> Floats:
    """f(b) − Q(b, a) for each buffer and the entry sent from it."""
    state_values, action_values = values.tables(observations)
    regret: Floats = state_values - action_values[np.arange(len(entries)), entries]
    return regret


def default_warmup(problem: Problem) -> int:
    return 200 + problem.buffer_size


def _settled(halves: Floats, problem: Problem) -> bool:
    """Whether the chains have forgotten their start, by [half, regret or age, chain] means.

    They have not if the means move between the halves, or if the chains that were old in the
    first half are still the old ones in the second.
    """
    drifts = map(Estimate.of, halves[1] - halves[0])
    noises = 1e-9 * problem.mean_value, 1e-9
    if any(abs(d.mean) > _EVIDENCE * d.stderr + n for d, n in zip(drifts, noises, strict=True)):
        return False
    early, late = halves[:, 1] - halves[:, 1].mean(axis=1, keepdims=True)
    return bool(early @ late <= _EVIDENCE * np.linalg.norm(early * late) + 1e-18)


def simulate(
    policy: Policy,
    problem: Problem,
    values: ValueFunction,
    steps: int,
    generator: np.random.Generator,
    *,
    warmup: int | None = None,
    chains: int = CHAINS,
) -> Averages:
    """Average over at least `steps` speaking times, after `warmup` in each chain.

    Chains are independent, so the spread of their means is a standard error that is right for
    correlated steps. A run that has not settled counts as further warm-up, and one twice as long
    follows.
    """
    run = visits(policy, problem, generator, chains)
    warmup = default_warmup(problem) if warmup is None else warmup
    for extension in range(_EXTENSIONS + 1):
        half, halves = -(-steps // (2 * chains)) << extension, np.zeros((2, 2, chains))
        with task("Simulating", warmup + 2 * half) as advance:
            for _ in islice(run, warmup):
                advance(1)
            for step, (observations, entries) in enumerate(islice(run, 2 * half)):
                halves[step // half] += regrets(values, observations, entries), entries
                advance(1)
        halves, warmup = halves / half, 0
        if _settled(halves, problem):
            break
    else:
        warn("the simulation has not settled, so the estimate may be biased; raise steps")
    regret, age = halves.mean(axis=0)
    cost = Estimate.of(values.base_cost + regret, rare_event_cost(problem) / (2 * half * chains))
    return Averages(cost, Estimate.of(age + variant_of(problem).least_age))
