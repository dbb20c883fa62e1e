"""`explain`: what a policy does, beside the optimal policy and the nearest simple rule."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from agedist_baselines.policies.line import Line, level_weights
from agedist_baselines.policies.line_search import nearest_line
from agedist_baselines.policies.strategies import Strategy, Threshold
from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, Trusted, Visits, visits
from agedist_baselines.sampling.simulation import default_warmup
from agedist_baselines.scoring.evaluate import measure, require_scorable
from agedist_baselines.scoring.score import Score
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import whole_number
from agedist_env.variants import variant_of

DEFAULT_STEPS = 64_000
_MOST_ENTRIES = 2**26  # of the buffers that are kept; a policy with huge ones gives fewer
_MOST_BINS = 32, 48  # of counts and of ages
_SHOWN = 0.999  # of the packets have a cell of their own; the last cells take in the rest
_RULE_STEPS = 64_000


class _Sample(NamedTuple):
    """Buffers without their empty end, and the entry that was sent from each."""

    buffers: Array
    entries: Ints


class _Packets(NamedTuple):
    """The packets of one level in a sample."""

    places: Ints  # [count or age, packet]
    sent: Ints  # the entry that was sent from each one's buffer


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation:
    """Estimates of what a policy does with the packets of one level, on the buffers that it meets.

    Cells are indexed [count, age]. The count is of the newer packets that are at least as
    important; for headerless packets, it is of all the bits in the buffer.

    Attributes:
        level: The observation entry of the packets shown.
        counts: The least count of each row of cells. The last row has all greater ones.
        ages: Likewise for the columns.
        met: How often a packet was in each cell, with no older one being sent.
        sent: How often it was then sent.
        optimal_met: `met` for the optimal policy, or for a bracket the best one known.
        optimal_sent: Likewise.
        nearest: The line rule that agrees with the policy most often; for headerless packets, the
            threshold rule.
        agreement: The share of speaking times at which it does.
        nearest_score: That rule's own score.
        steps: The speaking times at which the policy was watched.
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
        """That the policy sends a packet unless it sends an older one; NaN where it met none."""
        return chances(self.sent, self.met)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON. "boundary" is the age limit at count 0, and its slope."""
        rule, arrays = (
            self.nearest,
            ("counts", "ages", "met", "sent", "optimal_met", "optimal_sent"),
        )
        boundary = None
        if isinstance(rule, Line):
            boundary = [rule.tau * float(level_weights(rule.problem)[self.level]), rule.beta]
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
    """`sent` over `met`, in the cells that were met at `least` this often."""
    return np.where(np.asarray(met) >= least, np.asarray(sent) / np.maximum(met, 1), np.nan)


def settled_visits(policy: AnyPolicy, problem: Problem, steps: int, seed: int) -> Visits:
    """This many speaking times, after the warm-up, on the arrivals that `evaluate` begins with."""
    run, skip = visits(policy, problem, generator_for(seed, Purpose.SCORE)), default_warmup(problem)
    return islice(run, skip, skip + math.ceil(steps / CHAINS))


def _collect(run: Visits, problem: Problem) -> _Sample:
    variant, batches, entries, width = variant_of(problem), [], [], 1
    for observations, sent in run:
        buffers = variant.buffers(observations)
        width = max(width, 1 + int(np.flatnonzero(buffers.any(axis=0)).max(initial=0)))
        batches.append(buffers[:, :width].astype(np.int8))
        entries.append(sent)
        if width * len(batches) * CHAINS >= _MOST_ENTRIES:
            break
    padded = [np.pad(batch, ((0, 0), (0, width - batch.shape[1]))) for batch in batches]
    return _Sample(np.vstack(padded), np.concatenate(entries))


def _has_lines(problem: Problem) -> bool:
    return Line.name in baselines_of(problem).policies


def _packets(sample: _Sample, level: int, problem: Problem) -> _Packets:
    rows, ages = np.nonzero(sample.buffers >= level)
    if _has_lines(problem):
        counts = np.arange(len(rows)) - np.searchsorted(rows, rows)
    else:
        counts = np.bincount(rows)[rows]
    sent = sample.entries[rows]
    shown = (sample.buffers[rows, ages] == level) & (ages >= sent)
    return _Packets(np.array([counts, ages])[:, shown], sent[shown])


def _bins(both: list[_Packets], axis: int) -> Ints:
    """The least number in each bin, for bins of one width that suit both policies."""
    ends = [np.quantile(p.places[axis], _SHOWN) for p in both if len(p.sent)]
    count = 1 + math.ceil(max(ends, default=0))
    return np.arange(0, count, math.ceil(count / _MOST_BINS[axis]))


def _tally(packets: _Packets, counts: Ints, ages: Ints) -> tuple[Ints, Ints]:
    """The packets met and sent, by cell."""
    edges = np.append(counts, np.inf), np.append(ages, np.inf)
    chosen = packets.places[:, packets.places[1] == packets.sent]
    met, sent = (np.histogramdd(p.T, edges)[0].astype(int) for p in (packets.places, chosen))
    return met, sent


def _nearest(sample: _Sample, problem: Problem) -> tuple[Strategy, float]:
    """The simple rule that sends what the sample did most often, and how often that is."""
    if _has_lines(problem):
        return nearest_line(problem, *sample)
    spare = (np.count_nonzero(sample.buffers, axis=1) - (problem.bits or 0)).clip(0)
    shares = {
        tau: float(np.mean(np.minimum(spare, tau) == sample.entries))
        for tau in np.union1d(sample.entries, [0]).tolist()
    }
    tau = max(shares, key=shares.__getitem__)
    return Threshold(problem, tau), shares[tau]


def explanation_of(run: Visits, solution: Solution, level: int, seed: int) -> Explanation:
    """From a policy's `settled_visits`."""
    problem, optimal = solution.problem, Trusted(value_function(solution).act)
    with task("Watching the policy and the optimal one"):
        own = _collect(run, problem)
        best = _collect(settled_visits(optimal, problem, len(own.entries), seed), problem)
    both = [_packets(sample, level, problem) for sample in (own, best)]
    counts, ages = _bins(both, 0), _bins(both, 1)
    (met, sent), (optimal_met, optimal_sent) = (_tally(packets, counts, ages) for packets in both)
    nearest, agreement = _nearest(own, problem)
    return Explanation(
        level=level,
        counts=counts,
        ages=ages,
        met=met,
        sent=sent,
        optimal_met=optimal_met,
        optimal_sent=optimal_sent,
        nearest=nearest,
        agreement=agreement,
        nearest_score=measure(nearest, problem, solution, "auto", _RULE_STEPS, None, seed),
        steps=len(own.entries),
    )


def explain(
    policy: AnyPolicy,
    problem: Problem,
    *,
    solution: Solution | None = None,
    level: int | None = None,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
) -> Explanation:
    """Watch a policy: the chance that it sends a packet, by its age and the newer important ones.

    Args:
        policy: As for `evaluate`.
        problem: The problem to watch it on.
        solution: The optimal policy to set beside it; by default that of `solve(problem)`.
        level: The observation entry of the packets to show; by default the most important.
        steps: Speaking times to watch. Where buffers are very long, it takes fewer and says so.
        seed: For the arrivals.
    """
    require_scorable(policy, problem)
    highest = variant_of(problem).highest_entry
    level = highest if level is None else whole_number("level", level, 1, highest)
    steps, watched = whole_number("steps", steps, 1), problem
    if isinstance(policy, Strategy):
        policy = policy.for_problem(problem)
        watched = problem if problem.truncated else policy.widened_problem()
    run = settled_visits(policy, watched, steps, seed)
    return explanation_of(run, solution_for(problem, solution), level, seed)
