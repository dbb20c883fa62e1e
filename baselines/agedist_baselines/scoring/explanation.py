"""`explain`: what a policy does, beside the optimal policy and the nearest simple rule."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from agedist_baselines.policies.line import Line, nearest_line
from agedist_baselines.policies.line_kernels import level_weights
from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.policies.threshold import Threshold, nearest_threshold
from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, Trusted, Visits, visits
from agedist_baselines.sampling.simulation import default_warmup
from agedist_baselines.scoring.evaluate import measure, scorable
from agedist_baselines.scoring.score import Score
from agedist_baselines.scoring.transfer import acting_problem
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import whole_number
from agedist_env.variants import variant_of

DEFAULT_STEPS = 64_000
_MOST_ENTRIES = 2**26  # in a sample's buffers; a policy with huge ones gives a shorter sample
_MOST_ROWS = 32
_MOST_COLUMNS = 48
_SHARE_SHOWN = 0.999  # of the packets have a cell of their own; the last cells take in the rest
_RULE_STEPS = 64_000  # for the score of the nearest rule


class Sample(NamedTuple):
    """The buffers that a policy met, without their empty end, and the entry sent from each."""

    buffers: Array
    actions: Ints


class _Packets(NamedTuple):
    """The packets of one level in a sample, from whose buffers no older packet was sent."""

    counts: Ints
    ages: Ints
    was_sent: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation:
    """What `explain` returns: estimates of what a policy does with the packets of one level.

    The tables have a cell for each [count, age] of a packet. The count is of the newer packets
    that are at least as important. For headerless packets, it is of all the bits in the buffer.

    Attributes:
        level: The observation entry of the packets shown.
        counts: The least count of each row of cells. The last row has all greater ones.
        ages: The least age of each column. The last column has all greater ones.
        met: How often a packet was in each cell, with no older one being sent.
        sent: How often it was then sent.
        optimal_met: `met` for the optimal policy, or for a bracket the best one known.
        optimal_sent: `sent` for that policy.
        nearest: The line rule that agrees with the policy most often; for headerless packets, the
            threshold rule. A `Line` or a `Threshold` is its own nearest rule.
        agreement: The share of speaking times at which that rule sends what the policy did.
        nearest_score: That rule's own score.
        steps: The number of speaking times at which the policy was watched.

    Example:
        >>> problem = Problem(eta=0.5)
        >>> found = explain(S1(problem, 4), problem, steps=6400)
        >>> found.chance[0, :6].tolist()  # by age, with no newer important packet
        [1.0, 1.0, 1.0, 1.0, 0.0, 0.0]
    """

    level: int
    counts: Ints
    ages: Ints
    met: Ints
    sent: Ints
    optimal_met: Ints
    optimal_sent: Ints
    nearest: Strategy
    agreement: float
    nearest_score: Score
    steps: int

    @property
    def chance(self) -> Floats:
        """`sent` / `met`: the chance that the policy sends a packet, unless it sends an older one.

        It is NaN in the cells where the policy met no packet.
        """
        return chances(self.sent, self.met)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON.

        "boundary" is the nearest line at this level: its age limit at count 0, and its slope.
        """
        rule = self.nearest
        boundary = None
        if isinstance(rule, Line):
            boundary = [rule.tau * float(level_weights(rule.problem)[self.level]), rule.beta]
        arrays = ("counts", "ages", "met", "sent", "optimal_met", "optimal_sent")
        return {name: getattr(self, name).tolist() for name in arrays} | {
            "level": self.level,
            "value": float(variant_of(rule.problem).entry_values[self.level]),
            "nearest": f"{rule.name}:{rule.parameter}",
            "boundary": boundary,
            "agreement": self.agreement,
            "nearest_score": self.nearest_score.to_dict(),
            "steps": self.steps,
        }


def chances(sent: Any, met: Any, least: int = 1) -> Floats:
    """`sent` over `met`, and NaN in the cells that were met fewer than `least` times."""
    return np.where(np.asarray(met) >= least, np.asarray(sent) / np.maximum(met, 1), np.nan)


# Watching a policy


def settled_visits(policy: AnyPolicy, problem: Problem, steps: int, seed: int) -> Visits:
    """This many speaking times, after the warm-up, on the arrivals that `evaluate` begins with."""
    run = visits(policy, problem, generator_for(seed, Purpose.SCORE))
    warmup = default_warmup(problem)
    return islice(run, warmup, warmup + math.ceil(steps / CHAINS))


def sample_of(run: Visits, problem: Problem) -> Sample:
    """The buffers and actions of a run, or of as much of it as `_MOST_ENTRIES` allows."""
    variant = variant_of(problem)
    batches = []
    actions = []
    width = 1  # of the longest buffer so far
    with task("Watching a policy"):
        for observations, sent in run:
            buffers = variant.buffers(observations)
            width = max(width, 1 + int(np.flatnonzero(buffers.any(axis=0)).max(initial=0)))
            batches.append(buffers[:, :width].astype(np.int8))
            actions.append(sent)
            if width * len(batches) * CHAINS >= _MOST_ENTRIES:
                break
    padded = [np.pad(batch, ((0, 0), (0, width - batch.shape[1]))) for batch in batches]
    return Sample(np.vstack(padded), np.concatenate(actions))


def optimal_sample(solution: Solution, steps: int, seed: int) -> Sample:
    """What the solution's own policy does on the arrivals of this seed."""
    policy = Trusted(value_function(solution).act)
    return sample_of(settled_visits(policy, solution.problem, steps, seed), solution.problem)


# The tables of cells


def _packets(sample: Sample, level: int, problem: Problem) -> _Packets:
    rows, ages = np.nonzero(sample.buffers >= level)
    if Line.suits(problem):  # a packet's count is its rank among those of its row
        counts = np.arange(len(rows)) - np.searchsorted(rows, rows)
    else:  # it is the length of its row
        counts = np.bincount(rows)[rows]
    actions = sample.actions[rows]
    shown = (sample.buffers[rows, ages] == level) & (ages >= actions)
    return _Packets(counts[shown], ages[shown], (ages == actions)[shown])


def _bins(numbers_by_policy: list[Ints], most: int) -> Ints:
    """The least number in each bin, for bins of one width that suit every policy."""
    ends = [np.quantile(numbers, _SHARE_SHOWN) for numbers in numbers_by_policy if len(numbers)]
    span = 1 + math.ceil(max(ends, default=0))
    return np.arange(0, span, math.ceil(span / most))


def _tally(packets: _Packets, counts: Ints, ages: Ints) -> tuple[Ints, Ints]:
    """How many packets were met in each cell, and how many were sent."""
    edges = [np.append(counts, np.inf), np.append(ages, np.inf)]
    met = np.histogram2d(packets.counts, packets.ages, edges)[0]
    sent = np.histogram2d(packets.counts, packets.ages, edges, weights=packets.was_sent)[0]
    return met.astype(int), sent.astype(int)


# The nearest rule


def _nearest_rule(policy: AnyPolicy, sample: Sample, problem: Problem) -> Strategy:
    # Many rules act alike on a finite sample, so a search could name another than the policy.
    if type(policy) is Line or type(policy) is Threshold:
        return policy.for_problem(problem)
    search = nearest_line if Line.suits(problem) else nearest_threshold
    return search(problem, sample.buffers, sample.actions)


def _agreement(rule: Strategy, sample: Sample) -> float:
    """The share of the sample's buffers from which the rule sends the same entry."""
    # An observation may have entries after its buffer, which no simple rule reads.
    problem = rule.problem
    padding = ((0, 0), (0, len(variant_of(problem).entry_sizes) - problem.buffer_size))
    batches = np.array_split(sample.buffers, math.ceil(len(sample.buffers) / CHAINS))
    actions = np.concatenate([rule(np.pad(batch, padding)) for batch in batches])
    return float(np.mean(actions == sample.actions))


def explanation_of(
    policy: AnyPolicy, own: Sample, optimal: Sample, solution: Solution, level: int, seed: int
) -> Explanation:
    """The explanation of a policy, given a sample of it and one of the optimal policy."""
    problem = solution.problem
    own_packets = _packets(own, level, problem)
    optimal_packets = _packets(optimal, level, problem)
    counts = _bins([own_packets.counts, optimal_packets.counts], _MOST_ROWS)
    ages = _bins([own_packets.ages, optimal_packets.ages], _MOST_COLUMNS)
    met, sent = _tally(own_packets, counts, ages)
    optimal_met, optimal_sent = _tally(optimal_packets, counts, ages)
    nearest = _nearest_rule(policy, own, problem)
    # A warning of this rule would be taken for one of the policy. Its interval tells enough.
    nearest_score = measure(
        nearest, problem, solution, "auto", _RULE_STEPS, None, seed, warn_of_start=False
    )
    return Explanation(
        level=level,
        counts=counts,
        ages=ages,
        met=met,
        sent=sent,
        optimal_met=optimal_met,
        optimal_sent=optimal_sent,
        nearest=nearest,
        agreement=_agreement(nearest, own),
        nearest_score=nearest_score,
        steps=len(own.actions),
    )


def explain(
    policy: AnyPolicy,
    problem: Problem,
    *,
    solution: Solution | None = None,
    level: int | None = None,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    transfer: bool = False,
) -> Explanation:
    """Simulate a policy, and describe which packets it sends.

    Args:
        policy: Any policy that `evaluate` takes.
        problem: The problem to watch it on.
        solution: The optimal policy to set beside it; by default as in `evaluate`.
        level: The observation entry of the packets to show; by default the most important.
        steps: Speaking times to watch. Where buffers are very long it takes fewer, and the
            result's `steps` says how many.
        seed: For the arrivals.
        transfer: Whether the policy may be one for another problem, as for `evaluate`.

    Returns:
        The chance that the policy sends a packet, by the packet's age and the number of newer
        important ones. With it come the same for the optimal policy, and the nearest simple rule.

    Raises:
        InputError: If `evaluate` would refuse the policy, or the problem has no such level.

    Example:
        >>> from agedist_baselines import S1
        >>> problem = Problem(eta=0.5)
        >>> explain(S1(problem, 4), problem, steps=6400).agreement  # S1 is a flat line
        1.0
    """
    policy = scorable(policy, problem, transfer)
    highest = variant_of(problem).highest_entry
    level = highest if level is None else whole_number("level", level, 1, highest)
    steps = whole_number("steps", steps, 1)
    solution = solution_for(problem, solution)
    watched = acting_problem(policy, problem)
    if isinstance(policy, Strategy):
        policy = policy.for_problem(problem)
    own = sample_of(settled_visits(policy, watched, steps, seed), problem)
    optimal = optimal_sample(solution, len(own.actions), seed)
    return explanation_of(policy, own, optimal, solution, level, seed)
