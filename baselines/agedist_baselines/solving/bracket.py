"""A bracket on J* for problems past the exact methods.

Pilot samples choose the value function and the size of each sample. The bounds then come from a
fresh one, so that no choice can bias them.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from agedist_baselines.sampling.paths import Envelope
from agedist_baselines.sampling.relaxation import Sample
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.solving.candidates import Candidate, first_table, pruned_trie, refined_tables
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.support.estimates import Estimate, Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.theory.extremes import min_distortion
from agedist_env import Problem
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of

CONFIDENCE = 0.99

# Shares of the time left, in the order in which they are spent.
_FIRST_TABLE, _PILOT, _REFINEMENT, _TRIE = 0.3, 0.015, 0.3, 0.25
_LONG_REFINEMENT, _POOR = 0.5, 0.0025  # where the first table leaves over this much slack
_SAMPLE, _LEAST_SAMPLE = 0.75, 0.35  # when no width is asked for

_NEGLIGIBLE = 2e-5  # a width that is worth no further work unless it is asked for
_MARGINS_PER_SLACK = 0.25  # likewise, margins that are this small beside the slack between them
_TRIE_NATS = 5.0  # a trie can hold the usual buffers if their entropy is below this
_PAST_A_TRIE = 2e-4  # a pruned trie seldom betters a table that is this narrow
_SAFETY = 1.3  # a sample is this much larger than the last one says it need be
_LEAST_GROWTH = 3  # each further sample is this many times the one before, or more


@dataclass(frozen=True)
class _Tried:
    """A candidate with its latest sample, of `steps` speaking times."""

    candidate: Candidate
    sample: Sample
    steps: int

    @classmethod
    def of(
        cls, candidate: Candidate, seconds: float, budget: Budget, generator: np.random.Generator
    ) -> "_Tried":
        steps = max(1, int(seconds / candidate.seconds_per_step))
        return cls(candidate, candidate.sample(steps, budget, generator), steps)

    @property
    def cost(self) -> float:
        return max(self.sample.policy.cost.mean, 0.0)

    @property
    def slack(self) -> float:
        """The width that no size of sample would remove."""
        return max(self.cost - self.sample.lower.mean, 0.0)

    def margins(self, seconds: float) -> float:
        """What sampling for this long would add to that."""
        times = max(seconds / self.candidate.seconds_per_step / self.steps, 1e-9)
        sides = self.sample.lower, self.sample.policy.cost
        return sum(side.scaled(times).margin((1 + CONFIDENCE) / 2) for side in sides)

    def seconds_for(self, margins: float, most: float) -> float:
        """The time, up to `most`, that it takes to have such margins."""
        seconds = most
        while (
            self.margins(seconds / _SAFETY**2) <= margins
            and seconds > self.steps * self.candidate.seconds_per_step
        ):
            seconds /= _SAFETY
        return seconds


def _choose(
    problem: Problem, budget: Budget, seed: int, methods: tuple[str, ...], width: float
) -> _Tried:
    """The candidate that promises the narrowest bracket, or the first that promises `width`."""
    generator, tried = generator_for(seed, Purpose.FIT), list[_Tried]()
    envelope = Envelope.survey(problem, budget, generator)

    def pilot(candidate: Candidate, spent: Budget) -> _Tried:
        budget.spent += spent.spent
        arrivals = generator_for(seed, Purpose.CHOICE)
        tried.append(_Tried.of(candidate, _PILOT * budget.seconds, budget, arrivals))
        return tried[-1]

    def promise(one: _Tried) -> float:
        return one.slack + one.margins(_LEAST_SAMPLE * budget.seconds)

    def enough(width: float) -> bool:
        return any(_SAFETY * promise(one) <= width * one.cost for one in tried)

    backlog = 0.0
    if "count-age" in methods:
        share = budget.part(_FIRST_TABLE)
        fit, first = first_table(problem, envelope, share)
        age = pilot(first, share).sample.policy.excess_age.mean
        backlog = age + problem.mean_gap
        if not enough(width) and len(problem.values) > 1:
            poor = tried[0].slack > _POOR * tried[0].cost
            share = budget.part(_LONG_REFINEMENT if poor else _REFINEMENT)
            pilot(
                refined_tables(fit, first, min(backlog, first.values.reach), share, generator),
                share,
            )
    short_words = _entropy(problem) * backlog < _TRIE_NATS
    if "pruned-trie" in methods and short_words and not enough(max(width, _PAST_A_TRIE)):
        share = budget.part(_TRIE)
        with contextlib.suppress(*[BudgetError] * bool(tried)):
            pilot(pruned_trie(problem, envelope, share), share)
    return min(tried, key=promise)


def _entropy(problem: Problem) -> float:
    """Of one slot, given the one before."""
    rows = problem.level_transition
    return float(-problem.level_probs @ (rows * np.log(np.where(rows > 0, rows, 1))).sum(axis=1))


def _assemble(candidate: Candidate, sample: Sample, risk: float) -> Solution:
    """Both bounds together fail with probability `risk` at most."""
    problem, cost, age = candidate.values.problem, sample.policy.cost, sample.policy.excess_age
    lower = sample.lower.mean - sample.lower.margin(1 - risk / 2)
    lower_method = f"path relaxation with {candidate.method} values"
    floor = min_distortion(problem) + problem.eta * variant_of(problem).least_age
    if floor >= lower:
        lower, lower_method = floor, "least distortion"
    sampled = cost.count > 1 or lower > floor
    estimate = max(cost.mean, lower)
    upper = estimate + cost.margin(1 - risk / 2)
    if clearing := sample.clearing_cost:
        upper = max(upper, clearing.mean + clearing.margin(1 - risk / 2))
    return Solution(
        problem=problem,
        cost=estimate,
        distortion=max(estimate - problem.eta * age.mean, 0.0),
        excess_age=age.mean,
        lower=lower,
        upper=upper,
        exact=False,
        method=candidate.method,
        lower_method=lower_method,
        upper_method="simulated policy" if cost.count > 1 else "exact policy cost",
        confidence=CONFIDENCE if sampled else None,
        stderr=cost.stderr,
        age_stderr=age.stderr,
        _values=candidate.values,
    )


def _warn_of_slow_mixing(sample: Sample) -> None:
    if sample.clearing_cost:
        warn(
            "the backlog mixes too slowly for this budget: the policy's runs from an empty and "
            "from a full buffer did not meet. The bounds on J* hold but are wide, and the policy's "
            "cost and excess age are rough; raise time_budget"
        )


def _until(tried: _Tried, width: float, budget: Budget, generator: np.random.Generator) -> Solution:
    """Take ever larger samples until one's bracket is narrow enough, or the time is spent.

    Stopping at a lucky sample would bias the result. So each sample but the last is allowed only
    half of the risk that is left, and the chance that any of them fails is within the stated one.
    """
    risk, least = 1 - CONFIDENCE, 0.0
    while True:
        seconds = max(least, tried.seconds_for(width * tried.cost - tried.slack, budget.left))
        last = seconds > budget.left / 2
        tried = _Tried.of(tried.candidate, budget.left if last else seconds, budget, generator)
        found = _assemble(tried.candidate, tried.sample, risk if last else risk / 2)
        if last or found.width <= width:
            _warn_of_slow_mixing(tried.sample)
            return found
        risk, least = risk / 2, _LEAST_GROWTH * seconds


def bracket(
    problem: Problem, budget: Budget, seed: int, methods: tuple[str, ...], width: float | None
) -> Solution:
    """The narrowest bracket that `methods` give, or the quickest of the `width` asked for."""
    with task("Fitting approximate values"):
        tried = _choose(problem, budget, seed, methods, width or _NEGLIGIBLE)
    if problem.mean_gap == 1:  # every packet is sent at once, whatever the policy
        age = variant_of(problem).least_age
        certain = Averages(Estimate(problem.eta * age), Estimate(age))
        return _assemble(tried.candidate, Sample(Estimate(0.0), certain), 0.0)
    generator = generator_for(seed, Purpose.LOWER_BOUND)
    budget = Budget(max(budget.left, _LEAST_SAMPLE * budget.seconds), budget.memory)
    if width:
        return _until(tried, width, budget, generator)
    small = max(_NEGLIGIBLE * tried.cost, _MARGINS_PER_SLACK * tried.slack)
    seconds = max(tried.seconds_for(small, _SAMPLE * budget.left), _LEAST_SAMPLE * budget.left)
    sample = _Tried.of(tried.candidate, seconds, budget, generator).sample
    _warn_of_slow_mixing(sample)
    return _assemble(tried.candidate, sample, 1 - CONFIDENCE)
