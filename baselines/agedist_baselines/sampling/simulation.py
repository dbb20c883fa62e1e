"""Scoring a policy by simulation, with a value function as control variate."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, Visits, visits_from
from agedist_baselines.sampling.rare_gaps import GapPlan
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.progress import task
from agedist_baselines.support.threads import checkpoint, in_threads, thread_count
from agedist_baselines.values.value_function import ValueFunction, rare_event_cost
from agedist_env import Problem
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import draw_counter

EVIDENCE = 3.5  # standard errors at which a run counts as unsettled
_EXTENSIONS = 5  # the last run is then 32 times as long as the first
_WARMUP = 200  # speaking times, for any policy
_ANY_BUFFER = 1000  # and as many more as K, up to this, which costs less than the run itself
_PER_AGE = 4  # past that, this many for each slot of the oldest packet sent
_ENTRIES_PER_THREAD = 30_000  # of a buffer; on shorter ones, threads only wait for the interpreter
_MAX_THREADS = 8  # likewise, so that each keeps 16 chains
_ROUNDING = 1e-9  # a smaller drift is no sign of anything


@dataclass(frozen=True)
class Averages:
    """A policy's long-run cost and excess age."""

    cost: Estimate
    excess_age: Estimate


def default_warmup(problem: Problem, oldest_sent: int = 0) -> int:
    """Speaking times in which a policy forgets its start, if it sends no older packet than this."""
    return _WARMUP + min(problem.buffer_size, max(_ANY_BUFFER, _PER_AGE * oldest_sent))


class _Chains:
    """The same policy on all chains, in groups that threads can share out."""

    def __init__(
        self,
        policy: AnyPolicy,
        problem: Problem,
        generator: np.random.Generator,
        groups: int,
        plan: GapPlan | None = None,
    ) -> None:
        counters = [draw_counter(generator) for _ in range(CHAINS)]
        streams = [plan.stream(chain, generator) for chain in range(CHAINS)] if plan else []
        self.weights = np.array([stream.weight for stream in streams])
        edges = itertools.pairwise(np.linspace(0, CHAINS, groups + 1).astype(int))
        self._runs = [visits_from(policy, problem, counters[a:b], streams[a:b]) for a, b in edges]
        self.oldest_sent = 0

    def run(self, steps: int, values: ValueFunction | None = None) -> Floats:
        """Each chain's mean regret, if there are `values` to tell it, and its mean entry sent."""

        def follow(run: Visits) -> tuple[Floats, int]:
            sums, oldest = np.zeros((2, 1)), 0
            for observations, entries in itertools.islice(run, steps):
                checkpoint()
                regret = values.regrets(observations, entries) if values else 0 * entries
                sums, oldest = sums + np.array([regret, entries]), max(oldest, entries.max())
                advance(1)
            return sums / max(steps, 1), int(oldest)

        with task("Simulating" if values else "Warming up", steps * len(self._runs)) as advance:
            means, oldest = zip(*in_threads(follow, self._runs), strict=True)
        self.oldest_sent = max(self.oldest_sent, *oldest)
        return np.hstack(means)

    def warm_up(self, problem: Problem) -> int:
        """Run for the default warm-up, which grows with the ages seen; its length."""
        done = 0
        while (wanted := default_warmup(problem, self.oldest_sent)) > done:
            self.run(wanted - done)
            done = wanted
        return done


def _settled(halves: Floats, problem: Problem) -> bool:
    """Whether the chains have forgotten their start, by [half, regret or age, chain] means.

    They have not if the means move between the halves, or if the chains that were old in the
    first half are still the old ones in the second.
    """
    drifts = map(Estimate.of, halves[1] - halves[0])
    noises = _ROUNDING * problem.mean_value, _ROUNDING
    if any(abs(d.mean) > EVIDENCE * d.stderr + n for d, n in zip(drifts, noises, strict=True)):
        return False
    early, late = halves[:, 1] - halves[:, 1].mean(axis=1, keepdims=True)
    return bool(early @ late <= EVIDENCE * np.linalg.norm(early * late) + _ROUNDING**2)


def simulate(
    policy: AnyPolicy,
    problem: Problem,
    values: ValueFunction,
    steps: int,
    generator: np.random.Generator,
    *,
    warmup: int | None = None,
    threads: bool = False,
) -> Averages:
    """Average over at least `steps` speaking times, after `warmup` in each chain.

    Chains are independent, so the spread of their means is a standard error that is right for
    correlated steps. A run that has not settled counts as further warm-up, and one twice as long
    follows. With `threads`, the policy may be called from several at once.
    """
    worthwhile = 1 + problem.buffer_size // _ENTRIES_PER_THREAD
    groups = min(thread_count(), worthwhile, _MAX_THREADS) if threads else 1
    chains = _Chains(policy, problem, generator, groups)
    if warmup is None:
        warmup = chains.warm_up(problem)
    else:
        chains.run(warmup)

    half = math.ceil(steps / (2 * CHAINS))
    for extension in range(_EXTENSIONS + 1):
        if extension:
            warmup, half = warmup + 2 * half, 2 * half
        plan = GapPlan.of(problem, CHAINS, warmup + 2 * half)
        if plan.first_rare:  # a rare gap in the warm-up has effects after it, so begin again
            chains = _Chains(policy, problem, generator, groups, plan)
            chains.run(warmup)
        halves = np.array([chains.run(half, values), chains.run(half, values)])
        if _settled(halves[:, :, : plan.plain_chains], problem):
            break
    else:
        warn("the simulation has not settled, so the estimate may be biased; raise steps")

    regret, age = halves.mean(axis=0)
    resolution = rare_event_cost(problem) / (2 * half * CHAINS)
    return Averages(
        plan.estimate(values.base_cost + regret, chains.weights, resolution),
        plan.estimate(age + variant_of(problem).least_age, chains.weights),
    )
