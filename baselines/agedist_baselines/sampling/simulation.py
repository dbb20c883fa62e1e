"""Scoring a policy by simulation, with a value function as control variate."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from agedist_baselines.sampling.chains import (
    CHAINS,
    AnyPolicy,
    Chains,
    Snapshot,
    draw_counters,
    has_memory,
)
from agedist_baselines.sampling.dependence import move_together
from agedist_baselines.sampling.peaks import PEAK_TERMS, estimated_peak, peak_terms
from agedist_baselines.sampling.rare_gaps import BATCHES, GapPlan
from agedist_baselines.sampling.warmup import (
    DRIFT_CONFIDENCE,
    SAFETY,
    Pairs,
    long_buffers,
    spanning,
)
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.progress import task
from agedist_baselines.support.threads import checkpoint, in_threads, thread_count
from agedist_baselines.theory.receiver_ages import Idling
from agedist_baselines.values.value_function import ValueFunction, rare_event_cost
from agedist_env import Problem
from agedist_env.arrivals import new_counters
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import LENGTH

_PATIENCE = 8  # the pairs may take this many times the run that was asked for
_ENTRIES_PER_THREAD = 30_000  # of a buffer; on shorter ones, threads only wait for the interpreter
_MAX_THREADS = 8  # likewise, so that each keeps 16 chains
_NETWORK_WORK = 16  # reading an entry with a network, as a multiple of that with a table
_SPREAD_FOR_MEMORY = 4  # the batches' starts are spread over this many runs
_MOST_PERIODS = 512  # of each half of a run
_PERIODS_JOINED = 32  # for a second look, at what the chains share over longer times
_REGRET, _ENTRY = range(2)


class Observer(Protocol):
    """Is shown the speaking times of one run that count: some of its chains, in half 0 or 1."""

    def see(self, half: int, chains: slice, observations: Ints, entries: Ints) -> None: ...

    def see_ages(self, half: int, chains: slice, ages: Array) -> None:
        """The receiver's ages after a step, where the sender can idle and so no entry tells."""


Observing = Callable[[ValueFunction, Problem], Observer]


class Observed(NamedTuple):
    """An observer, with the halves that count and their speaking times in each chain.

    `mean_of` turns a figure for each chain into an estimate, as it does the cost.
    """

    observer: Observer
    halves: Sequence[int]
    steps: int
    mean_of: Callable[[Floats], Estimate]


@dataclass(frozen=True)
class Averages:
    """A policy's long-run cost and excess age, with a `warning` if the run was too short.

    `peak_age` is there only if it was sampled apart from the excess age, as for a sporadic source.
    `observed` has two parts if the averages span two runs, or two halves of one.
    """

    cost: Estimate
    excess_age: Estimate
    warning: str | None = None
    peak_age: Estimate | None = None
    observed: tuple[Observed, ...] = field(default=(), repr=False, compare=False)


def default_warmup(problem: Problem) -> int:
    """The least warm-up of a score, in speaking times.

    Most policies need less. Giving them all the same one measures them on the same arrivals, which
    makes their differences precise.
    """
    return 200 + min(problem.buffer_size, 1000)


@dataclass(frozen=True)
class _Run:
    """What all chains did in two halves of `half` speaking times, after their warm-up.

    Attributes:
        sums: By [_REGRET or _ENTRY, half, period, chain]. A period is a few speaking times.
        peak_sums: By [term, half, chain]; empty unless the sender can idle.
        weights: Those of the chains' gap streams.
        ends: Where the chains stood at last.
        apart: Whether each batch of chains had the policy to itself.
    """

    values: ValueFunction
    plan: GapPlan
    half: int
    sums: Floats
    peak_sums: Floats
    weights: Floats
    ends: Snapshot
    apart: bool
    observer: Observer | None

    def _mean_of(self, means: Floats, resolution: float = 0.0) -> Estimate:
        estimate = self.plan.estimate(means, self.weights, resolution)
        if not self.apart:
            return estimate
        # Only the batches are independent, and one rare event may strike a whole batch.
        return replace(
            estimate,
            stderr=Estimate.of(np.array(estimate.errors)).stderr,
            count=BATCHES,
            resolution=estimate.resolution * CHAINS / BATCHES,
        )

    def averages(self, halves: Sequence[int] = (0, 1)) -> Averages:
        problem = self.plan.problem
        steps = len(halves) * self.half
        means = self.sums[:, halves].sum(axis=(1, 2)) / steps
        resolution = rare_event_cost(problem) / (steps * CHAINS)
        cost = self._mean_of(self.values.base_cost + means[_REGRET], resolution)
        excess_age = self._mean_of(variant_of(problem).least_age + means[_ENTRY])
        peak_age = None
        if idling := Idling.of(problem):
            terms = self.peak_sums[:, halves].sum(axis=1) / steps
            peak_age = estimated_peak(idling, terms, self._mean_of, steps * CHAINS)
        observed = (Observed(self.observer, halves, steps, self._mean_of),) if self.observer else ()
        return Averages(cost, excess_age, peak_age=peak_age, observed=observed)

    def chains_move_together(self) -> bool:
        periods = self.sums.shape[2]
        lengths = np.bincount(np.arange(self.half) * periods // self.half)
        for sums in self.sums:
            means = (sums / lengths[:, None]).reshape(-1, CHAINS)
            whole = len(means) // _PERIODS_JOINED * _PERIODS_JOINED
            joined = means[:whole].reshape(-1, _PERIODS_JOINED, CHAINS).mean(axis=1)
            if move_together(means) or (whole and move_together(joined)):
                return True
        return False

    def _halves(self) -> Floats:
        """Means by [_REGRET or _ENTRY, half, independent chain or batch]."""
        means = self.sums.sum(axis=2)[..., : self.plan.plain_chains] / self.half
        return np.asarray(means.reshape(2, 2, -1, BATCHES).mean(axis=2) if self.apart else means)

    def has_drifted(self) -> bool:
        """Whether the two halves differ by more than chance allows."""
        for early, late in self._halves():
            drift = Estimate.of(late - early)
            if abs(drift.mean) > drift.margin(DRIFT_CONFIDENCE) and not np.allclose(early, late):
                return True
        return False

    def still_varies_like(self, first: "_Run") -> bool:
        """Whether the batches that started last vary as much as the `first` run did.

        They do if the policy runs in a cycle or shares its draws, and not if it has since settled.
        """
        first_drifts = np.abs(np.diff(first._halves(), axis=1).mean(axis=(1, 2)))
        late_drifts = np.diff(self._halves()[..., BATCHES // 2 :], axis=1)
        return bool((first_drifts <= 2 * np.abs(late_drifts).max(axis=(1, 2))).all())


def _measure(
    policy: AnyPolicy,
    problem: Problem,
    values: ValueFunction,
    half: int,
    generator: np.random.Generator,
    threads: bool,
    observing: Observing | None,
    warmup: int,
    *,
    starts: Snapshot | None = None,
    apart: bool = False,
) -> _Run:
    """Run all chains, empty at first or from `starts`. Unless `apart`, they share all calls.

    Apart, each batch of chains has a run of its own, so that batches share no random draws. Each
    also warms up for a random time longer, which puts the batches at different phases of a cycle.
    """
    if apart:
        groups = [slice(batch, None, BATCHES) for batch in range(BATCHES)]
        spread = 2 * half
        if has_memory(policy):  # it can count, so its cycle may be longer than the run
            spread = _SPREAD_FOR_MEMORY * (default_warmup(problem) + 2 * half)
        shares = (np.arange(BATCHES) + generator.random(BATCHES)) / BATCHES
        warmups = (warmup + (shares * spread).astype(int)).tolist()
    else:
        work = problem.buffer_size * (1 if values.exact_expectation else _NETWORK_WORK)
        worthwhile = 1 + work // _ENTRIES_PER_THREAD
        count = min(thread_count(), worthwhile, _MAX_THREADS) if threads else 1
        edges = np.linspace(0, CHAINS, count + 1).astype(int)
        groups = list(itertools.starmap(slice, itertools.pairwise(edges)))
        warmups = [warmup] * count

    plan = GapPlan.of(problem, CHAINS, max(warmups) + 2 * half)
    counters = draw_counters(generator, CHAINS)
    streams = [plan.stream(chain, generator) for chain in range(CHAINS) if plan.first_rare]
    residual_counters = new_counters(generator.spawn(1)[0], CHAINS)
    start = starts.repeated(counters) if starts else Snapshot.at_start(policy, problem, counters)
    idling = Idling.of(problem)
    periods = min(half, _MOST_PERIODS)
    sums = np.zeros((2, 2, periods, CHAINS))
    peak_sums = np.zeros((PEAK_TERMS if idling else 0, 2, CHAINS))
    observer = observing(values, problem) if observing else None

    def follow(group: tuple[slice, int]) -> Snapshot:
        rows, discarded = group
        own_counters = residual_counters[rows].copy()
        peaks = np.zeros_like(peak_sums[:, 0, rows])
        which = None  # the half, once the warm-up is over

        def watch(entries: Ints, ages: Floats) -> None:
            if idling and which is not None:
                peaks[:] += peak_terms(idling, entries, ages)
                if observer:
                    observer.see_ages(which, rows, ages)

        chains = Chains(policy, problem, start.take(rows), streams[rows], watch if idling else None)
        for _ in itertools.islice(chains.visits, discarded):
            checkpoint()
            advance(1)
        for which in range(2):
            peaks[:] = 0
            regret_sums, entry_sums = sums[:, which, :, rows]
            for time, (observations, entries) in enumerate(itertools.islice(chains.visits, half)):
                checkpoint()
                advance(1)
                if observer:
                    observer.see(which, rows, observations, entries)
                period = time * periods // half
                entry_sums[period] += entries
                regret_sums[period] += values.regrets(observations, entries)
                if not values.exact_expectation:
                    residuals = values.sample_residuals(observations, entries, own_counters)
                    regret_sums[period] -= residuals
            peak_sums[:, which, rows] = peaks
        return chains.snapshot()

    with task("Simulating", sum(warmups) + 2 * half * len(groups)) as advance:
        jobs = list(zip(groups, warmups, strict=True))
        ends = in_threads(follow, jobs) if threads else [follow(group) for group in jobs]
    weights = np.array([stream.weight for stream in streams])
    return _Run(
        values, plan, half, sums, peak_sums, weights, Snapshot.joined(ends), apart, observer
    )


def _spanning_both(first: Averages, second: Averages, warning: str) -> Averages:
    cost = spanning(first.cost, second.cost)
    peak_age = None
    if first.peak_age and second.peak_age:
        peak_age = spanning(first.peak_age, second.peak_age)
    excess_age = spanning(first.excess_age, second.excess_age)
    return Averages(cost, excess_age, warning, peak_age, first.observed + second.observed)


def _from_both_starts(from_empty: _Run, from_unmet: _Run, other: str, limit: int) -> Averages:
    first, second = from_empty.averages(), from_unmet.averages()
    return _spanning_both(
        first,
        second,
        f"the policy's runs from an empty and from {other} did not meet in {limit:,} speaking "
        f"times. They cost {first.cost.mean:.6g} and {second.cost.mean:.6g}, and the interval "
        f"spans both. If its backlog only mixes slowly, raise warmup to {limit:,} or more; if it "
        f"never leaves {other}, change what it sends there; if it runs in a fixed cycle, raise "
        "steps to narrow the interval",
    )


def _unsettled(run: _Run, warmup: int) -> Averages:
    return _spanning_both(
        run.averages([0]),
        run.averages([1]),
        "the policy's memory has not settled: the two halves of the run differ, and the long "
        f"run may differ from both; raise warmup above {warmup + 2 * run.half:,}",
    )


def _in_words(starts: Snapshot, problem: Problem) -> str:
    longest = int(starts.state[:, LENGTH].max())
    return "a full buffer" if longest >= problem.buffer_size else f"a buffer of length {longest}"


def simulate(
    policy: AnyPolicy,
    problem: Problem,
    values: ValueFunction,
    steps: int,
    generator: np.random.Generator,
    *,
    warmup: int | None = None,
    threads: bool = False,
    apart: bool = False,
    observing: Observing | None = None,
) -> Averages:
    """Estimate a policy's long-run cost and excess age.

    The spread of the chains' means gives a standard error, if the chains have forgotten their start
    and are independent. The run is checked for both, and made again in a way that mends what fails.

    Args:
        policy: What to score.
        problem: Its problem.
        values: The control variate. A poor one makes the estimate less precise, and not biased.
        steps: The least number of speaking times to average over, in all chains together.
        generator: For all sampling.
        warmup: The least number of speaking times to discard in each chain. More are discarded if
            the policy needs them to forget its start.
        threads: Whether the policy may be called from several threads at once.
        apart: Whether the rows of one call are known to share the policy's random draws.
        observing: Makes an observer for each run. It must not be given with `threads`.
    """
    half = math.ceil(steps / (2 * CHAINS))
    least_warmup = default_warmup(problem) if warmup is None else warmup
    limit = _PATIENCE * (max(least_warmup, default_warmup(problem)) + 2 * half)
    measure = partial(_measure, policy, problem, values, half, generator, threads, observing)
    with task("Finding the warm-up"):
        pairs = Pairs(policy, problem, long_buffers(problem, generator.spawn(1)[0]))
        needed = pairs.time_to_meet(limit)
    warmup = max(least_warmup, SAFETY * (needed or 0))

    drifting = None  # a run whose chains moved together, from one half to the next
    while needed is not None:
        run = measure(warmup, apart=apart)
        limit = max(limit, warmup)
        with task("Checking the warm-up"):
            pairs = Pairs(policy, problem, run.ends)
            needed = pairs.time_to_meet(limit)
        if needed is None:
            break
        has_drifted = has_memory(policy) and run.has_drifted()
        if needed > warmup:
            warmup = SAFETY * needed
        elif not apart and run.chains_move_together():
            apart = True
            drifting = run if has_drifted else None
        elif drifting and not run.still_varies_like(drifting):
            return _unsettled(drifting, warmup)
        else:
            return _unsettled(run, warmup) if has_drifted else run.averages()

    # The second run gets all the warm-up that the pairs had, so that it is the nearer to the truth.
    unmet = pairs.unmet()
    both = measure(warmup), measure(limit, starts=unmet)
    return _from_both_starts(*both, _in_words(unmet, problem), limit)
