"""`explain`: where a policy loses to the optimal one, what it sends, and what the receiver gets."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from agedist_baselines.policies.line import Line, nearest_line
from agedist_baselines.policies.line_kernels import level_weights
from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.policies.threshold import Threshold, nearest_threshold
from agedist_baselines.sampling.chains import CHAINS, AnyPolicy
from agedist_baselines.sampling.peaks import needs_peak_sample
from agedist_baselines.scoring.evaluate import (
    DEFAULT_STEPS,
    NotExactError,
    averages,
    measure,
    scorable,
)
from agedist_baselines.scoring.maps import chances, sending_cells
from agedist_baselines.scoring.score import Score, score_of, warn_of_reference
from agedist_baselines.scoring.watching import KINDS, Figures, Sample, Tally, Watched
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.support import diagnosis_wording, wording
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.values.value_function import rare_event_cost
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import one_of, warn, whole_number
from agedist_env.variants import variant_of

_RULE_STEPS = 64_000  # for the score of the nearest rule


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation:
    """What `explain` returns: a policy's mistakes, its choices, and what the receiver gets.

    All its figures but an exact `score` are estimates. `print` gives a summary.

    Its tables show the packets of one level, with a cell for each [count, age]. The count is of the
    newer packets that are at least as important. For headerless packets, it is of all the bits in
    the buffer. Against a bracket, the best policy known stands in for the optimal one.

    Attributes:
        score: The policy's score, as `evaluate` gives it for the same arguments.
        gap_parts: The optimality gap by kind of mistake; they add up to `score.gap`. The policy
            may send an "older" or a "fresher" packet of the best one's level, or a "less
            important" or a "more important" one. "unexplained" is the rest. Against a bracket the
            split is approximate, and that rest is the error of the approximate values.
        gap_parts_stderr: Their standard errors.
        mistake_rates: By kind, the share of speaking times with such a mistake.
        departures: A row for each pair of ages that occurred: the age that the optimal policy would
            send, the age sent, their share of speaking times, and what they add to the cost.
        age_tail: Entry n is the share of slots in which the receiver's age of information is over
            n. It has an entry for each n up to 1,000 or the greatest age, and at most 100,000.
        loss_rates: For each of the problem's `values`, the share of those packets that are lost. It
            is 0 for a sporadic source's empty slots, and NaN for a level that was never seen.
        age_tail_stderr: The standard errors of `age_tail`.
        loss_rates_stderr: The standard errors of `loss_rates`.
        optimal_age_tail: `age_tail` for the optimal policy.
        optimal_loss_rates: `loss_rates` for that policy.
        optimal_age_tail_stderr: The standard errors of `optimal_age_tail`.
        optimal_loss_rates_stderr: The standard errors of `optimal_loss_rates`.
        level: The observation entry of the packets in the tables.
        counts: The least count of each row of cells. The last row has all greater ones.
        ages: The least age of each column. The last column has all greater ones.
        met: How often a packet was in each cell, with no older one being sent.
        sent: How often it was then sent.
        optimal_met: `met` for the optimal policy.
        optimal_sent: `sent` for that policy.
        nearest: The line rule that agrees with the policy most often; for headerless packets, the
            threshold rule. A `Line` or a `Threshold` is its own nearest rule.
        agreement: The share of speaking times at which that rule sends what the policy did.
        nearest_score: That rule's own score.
        steps: The number of speaking times in the tables.

    Example:
        >>> problem = Problem(eta=0.5)
        >>> found = explain(S1(problem, 4), problem, steps=6400)
        >>> found.chance[0, :6].tolist()  # by age, with no newer important packet
        [1.0, 1.0, 1.0, 1.0, 0.0, 0.0]
        >>> print(f"{found.age_tail[20]:.1%} of slots have an age over 20")
        1.5% of slots have an age over 20
    """

    score: Score
    gap_parts: dict[str, float]
    gap_parts_stderr: dict[str, float]
    mistake_rates: dict[str, float]
    departures: Floats = field(repr=False)
    age_tail: Floats = field(repr=False)
    loss_rates: Floats
    age_tail_stderr: Floats = field(repr=False)
    loss_rates_stderr: Floats
    optimal_age_tail: Floats = field(repr=False)
    optimal_loss_rates: Floats
    optimal_age_tail_stderr: Floats = field(repr=False)
    optimal_loss_rates_stderr: Floats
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
        "optimal" has the optimal policy's tail and loss rates. A tail ends where it is negligible.
        """
        return sending_record(self) | {
            "score": self.score.to_dict(),
            "gap_parts": dict(self.gap_parts),
            "gap_parts_stderr": dict(self.gap_parts_stderr),
            "mistake_rates": dict(self.mistake_rates),
            "departures": departure_rows(self),
            **diagnosis_wording.receiver_record(self),
            "optimal": diagnosis_wording.receiver_record(self, "optimal_"),
        }

    def __str__(self) -> str:
        record = self.to_dict()
        problem = self.nearest.problem.to_dict()
        lines = diagnosis_wording.explanation_lines(record)
        best = "optimal" if self.score.optimal_exact else "best known"
        receiver = diagnosis_wording.receiver_rows([record, record["optimal"]], problem)
        shares = {label: f"{own}% ({best}: {other}%)" for label, (own, other) in receiver.items()}
        return f"{wording.aligned(lines)}\n\n{wording.aligned(shares)}"


def sending_record(found: Explanation) -> dict[str, Any]:
    """The tables and the nearest rule, which are what an experiment's result stores."""
    rule = found.nearest
    boundary = None
    if isinstance(rule, Line):
        boundary = [rule.tau * float(level_weights(rule.problem)[found.level]), rule.beta]
    arrays = ("counts", "ages", "met", "sent", "optimal_met", "optimal_sent")
    return {name: getattr(found, name).tolist() for name in arrays} | {
        "level": found.level,
        "value": float(variant_of(rule.problem).entry_values[found.level]),
        "nearest": f"{rule.name}:{rule.parameter}",
        "boundary": boundary,
        "agreement": found.agreement,
        "nearest_score": found.nearest_score.to_dict(),
        "steps": found.steps,
    }


def departure_rows(found: Explanation) -> list[list[float]]:
    return [[int(best), int(sent), *rest] for best, sent, *rest in found.departures.tolist()]


# The optimal policy


class _Optimal(NamedTuple):
    """What the solution's own policy does, in a run of these arguments."""

    arguments: tuple[int, int | None, int]
    sample: Sample
    age_tail: Figures
    loss_rates: Figures


# Many policies are often explained against one solution. This does not keep it alive.
_LAST_OPTIMAL = WeakKeyDictionary[Solution, _Optimal]()


def _optimal(solution: Solution, steps: int, warmup: int | None, seed: int) -> _Optimal:
    last = _LAST_OPTIMAL.get(solution)
    if last is None or last.arguments != (steps, warmup, seed):
        generator = generator_for(seed, Purpose.SCORE)
        found = averages(solution.policy, solution, "sampled", steps, generator, warmup, Tally)
        watched = Watched(found)
        last = _LAST_OPTIMAL[solution] = _Optimal(
            (steps, warmup, seed), watched.sample(), watched.age_tail(), watched.loss_rates()
        )
    return last


# The split of the gap


def _gap_parts(watched: Watched, score: Score, solution: Solution) -> tuple[Floats, Floats]:
    """By kind and then for the rest, the parts of cost − J*, and their standard errors."""
    costs = watched.mistake_costs()
    whole = score.cost - score.optimal_cost
    rest = whole - costs.means.sum()
    # A kind that the run never had leaves no spread, so allow for one costly mistake.
    unseen = rare_event_cost(solution.problem) / watched.steps
    stderr = np.hypot(costs.stderr, min(unseen, abs(whole) + score.cost_margin))
    if solution.exact and watched.values is value_function(solution) and costs.means.any():
        # The mistakes are then all of the gap. A rest is only the run's distance from an exact
        # score, so each kind gets its share of that, and may be off by the whole of it.
        parts = costs.means * whole / costs.means.sum()
        return np.append(parts, 0.0), np.append(np.hypot(stderr, rest), 0.0)
    rest_stderr = math.hypot(stderr.sum(), score.stderr, solution.stderr)
    return np.append(costs.means, rest), np.append(stderr, rest_stderr)


def _as_gaps(costs: Floats, optimum: float) -> dict[str, float]:
    gaps = costs / optimum if optimum > 0 else np.where(costs > 0, math.inf, 0.0)
    return dict(zip((*KINDS, "unexplained"), gaps.tolist(), strict=True))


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


def explain(
    policy: AnyPolicy,
    problem: Problem,
    *,
    solution: Solution | None = None,
    level: int | None = None,
    method: str = "auto",
    steps: int = DEFAULT_STEPS,
    warmup: int | None = None,
    seed: int = 0,
    transfer: bool = False,
) -> Explanation:
    """Find where a policy loses to the optimal one, what it sends, and what the receiver gets.

    The policy is simulated as `evaluate` simulates it, with the same care for its standard errors.

    Args:
        policy: Any policy that `evaluate` takes.
        problem: The problem to watch it on.
        solution: The optimal policy to set beside it; by default as in `evaluate`.
        level: The observation entry of the packets in the tables; by default the most important.
        method: For the score, as in `evaluate`. All else is sampled.
        steps: Speaking times to watch. Where buffers are very long the tables take fewer, and the
            result's `steps` says how many.
        warmup: As in `evaluate`.
        seed: For the arrivals.
        transfer: Whether the policy may be one for another problem, as for `evaluate`.

    Returns:
        The optimality gap by kind of mistake, the tail of the receiver's age, each level's losses,
        the chance of sending each packet, and the nearest simple rule.

    Raises:
        InputError: If `evaluate` would refuse the policy, or the problem has no such level.

    Warns:
        ProblemWarning: As `evaluate` does.

    Example:
        >>> from agedist_baselines import freshest
        >>> found = explain(freshest, Problem(eta=1), steps=6400)
        >>> print(f"{found.gap_parts['less important']:.1%} of {found.score.gap:.1%}")
        14.6% of 14.6%
    """
    policy = scorable(policy, problem, transfer)
    highest = variant_of(problem).highest_entry
    level = highest if level is None else whole_number("level", level, 1, highest)
    one_of("method", method, ("auto", "exact", "sampled"))
    steps = whole_number("steps", steps, 1)
    warmup = None if warmup is None else whole_number("warmup", warmup, 0)
    generator = generator_for(seed, Purpose.SCORE)
    solution = solution_for(problem, solution)

    exact = None
    try:
        exact = None if method == "sampled" else averages(policy, solution, "exact", 1, generator)
    except NotExactError as error:
        if method == "exact":
            raise InputError(str(error)) from None
    sampled = averages(policy, solution, "sampled", steps, generator, warmup, Tally)
    if sampled.warning:
        warn(sampled.warning)
    if exact and needs_peak_sample(problem, exact.excess_age.mean):
        exact = replace(exact, peak_age=sampled.peak_age)
    score = score_of(exact or sampled, solution)
    warn_of_reference(score)

    watched = Watched(sampled)
    parts, parts_stderr = _gap_parts(watched, score, solution)
    own, age_tail, loss_rates = watched.sample(), watched.age_tail(), watched.loss_rates()
    optimal = _optimal(solution, steps, warmup, seed)
    nearest = _nearest_rule(policy, own, problem)
    # A warning of this rule would be taken for one of the policy. Its interval tells enough.
    nearest_score = measure(
        nearest, problem, solution, "auto", _RULE_STEPS, None, seed, warn_of_start=False
    )
    return Explanation(
        score=score,
        gap_parts=_as_gaps(parts, score.optimal_cost),
        gap_parts_stderr=_as_gaps(parts_stderr, score.optimal_cost),
        mistake_rates=dict(zip(KINDS, watched.mistake_rates().tolist(), strict=True)),
        departures=watched.departures(),
        age_tail=age_tail.means,
        loss_rates=loss_rates.means,
        age_tail_stderr=age_tail.stderr,
        loss_rates_stderr=loss_rates.stderr,
        optimal_age_tail=optimal.age_tail.means.copy(),
        optimal_loss_rates=optimal.loss_rates.means.copy(),
        optimal_age_tail_stderr=optimal.age_tail.stderr.copy(),
        optimal_loss_rates_stderr=optimal.loss_rates.stderr.copy(),
        level=level,
        **sending_cells(own, optimal.sample, level, problem),
        nearest=nearest,
        agreement=_agreement(nearest, own),
        nearest_score=nearest_score,
        steps=len(own.actions),
    )
