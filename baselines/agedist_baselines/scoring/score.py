"""A policy's cost beside the optimum, and the interval on its gap."""

import math
from dataclasses import dataclass, field
from typing import Any

from agedist_baselines.sampling.peaks import age_figures
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support import wording
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.wording import percent
from agedist_env.support.errors import warn

_SAME_COST = 1e-11  # relative to E[V]: a smaller distance from J* is rounding


@dataclass(frozen=True, kw_only=True)
class Score:
    """What `evaluate` returns: a policy's long-run cost and optimality gap, with their intervals.

    `print` gives a short summary.

    Attributes:
        cost: distortion + η·excess age.
        optimal_cost: J* if `optimal_exact`, and otherwise the cost of the best policy known.
        gap: The optimality gap, cost / optimal_cost − 1. It can be slightly negative if either of
            the two is an estimate, and is infinite if only the optimum is 0.
        stderr: The standard error of `cost`; 0 if `method` is "exact".
        cost_margin: The half-width of the 95% interval on `cost`. It includes an allowance for
            rare events, so it can far exceed two standard errors.
        method: "exact" or "sampled", for `cost`, `distortion` and the ages.
        gap_lower: The lower end of an interval on the true optimality gap. It joins the interval on
            `cost` with the bounds on J*, and is below 0 only where `gap` is.
        gap_upper: The upper end of that interval.
        optimal_exact: Whether J* is known exactly, or only to lie between its two bounds.
        optimal_lower: A lower bound on J*.
        optimal_upper: An upper bound on J*.
        distortion: The importance that the policy loses per slot.
        excess_age: The mean age of the packets that it sends, in slots.
        age_stderr: The standard error of `excess_age`.
        average_age: The receiver's age of information, averaged over all slots. A packet that is
            delivered in the slot of its arrival gives the age 1 in the next.
        peak_age: The mean of that age in the slots of deliveries. For a sporadic source it is
            usually an estimate, even if `method` is "exact".
        average_age_stderr: The standard error of `average_age`.
        peak_age_stderr: The standard error of `peak_age`.

    Example:
        >>> from agedist_baselines import evaluate, freshest
        >>> from agedist_env import Problem
        >>> print(evaluate(freshest, Problem(eta=1)))
        optimum      J* = 4.67810816 (exact)
        cost         5.36 (exact)
        distortion   5.36 (exact)
        excess age   0 (exact)
        average age  5 (exact)
        peak age     5 (exact)
        gap          14.58% (exact)
    """

    cost: float
    optimal_cost: float
    gap: float
    stderr: float
    cost_margin: float
    method: str
    gap_lower: float
    gap_upper: float
    optimal_exact: bool
    optimal_lower: float
    optimal_upper: float
    distortion: float
    excess_age: float
    age_stderr: float
    average_age: float | None = None
    peak_age: float | None = None
    average_age_stderr: float | None = None
    peak_age_stderr: float | None = None
    _estimate: Estimate | None = field(default=None, repr=False, compare=False)  # of the cost
    _eta: float | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __str__(self) -> str:
        optimum = f"J* is in {wording.bounds(self.optimal_lower, self.optimal_upper)} (bounds)"
        if self.optimal_exact:
            optimum = f"J* = {self.optimal_cost:.10g} (exact)"
        lines = {"optimum": optimum} | summary_lines(self.to_dict(), self._eta)
        return wording.aligned(lines)


def summary_lines(score: wording.Record, eta: float | None) -> dict[str, str]:
    """The figures of a `Score.to_dict` in words, by their names."""
    exact = score["method"] == "exact"
    quality = wording.gap_quality(score, exact and score["optimal_exact"])
    gap = f"{percent(score['gap'])} ({quality})"
    return wording.averages(score, exact, eta) | {"gap": gap}


def relative_gap(cost: float, optimum: float) -> float:
    """cost/optimum − 1. Where the optimum is 0, it is 0 or infinite."""
    if optimum > 0:
        return cost / optimum - 1 if abs(cost / optimum - 1) > 1e-10 else 0.0
    return math.inf if cost > 0 else 0.0


def gap_interval(
    low: float, high: float, optimum: float, bounds: tuple[float, float], exact: bool
) -> tuple[float, float]:
    """The gaps that a cost from `low` to `high` allows, given J* or else `bounds` on it."""
    lower, upper = (optimum, optimum) if exact else bounds
    return max(0.0, relative_gap(max(low, lower), upper)), max(0.0, relative_gap(high, lower))


def score_of(found: Averages, solution: Solution) -> Score:
    """A policy's averages, set beside the optimum."""
    problem = solution.problem
    cost = found.cost.mean
    age = found.excess_age
    margin = found.cost.margin(0.975)
    if abs(cost - solution.cost) <= _SAME_COST * problem.mean_value:
        cost = solution.cost
    gap_lower, gap_upper = gap_interval(
        cost - margin,
        cost + margin,
        solution.cost,
        (solution.lower, solution.upper),
        solution.exact,
    )
    gap = relative_gap(cost, solution.cost)
    return Score(
        cost=cost,
        optimal_cost=solution.cost,
        gap=gap,
        stderr=found.cost.stderr,
        cost_margin=margin,
        method="sampled" if found.cost.count > 1 else "exact",
        gap_lower=min(gap_lower, gap),
        gap_upper=max(gap_upper, gap),
        optimal_exact=solution.exact,
        optimal_lower=solution.lower,
        optimal_upper=solution.upper,
        distortion=max(cost - problem.eta * age.mean, 0.0),
        excess_age=age.mean,
        age_stderr=age.stderr,
        **age_figures(problem, age, found.peak_age),
        _estimate=found.cost,
        _eta=problem.eta,
    )


def warn_of_reference(score: Score, *, of_width: bool = True) -> None:
    """Say so if this policy beats a bracket's own, or has a gap that is less than its width."""
    if score.optimal_exact:
        return
    width = score.optimal_upper - score.optimal_lower
    remedy = "solve with a smaller width and more time_budget"
    if 2 * score.cost_margin > width:
        remedy = "score with more steps, since cost_margin makes up most of that interval"
    fix = f"quote gap_lower to gap_upper, or {remedy}"
    own_margin = score.optimal_upper - score.optimal_cost
    if score.cost + score.cost_margin < score.optimal_cost - own_margin:
        warn(f"the policy beats the reference's own, by {percent(-score.gap)}; {fix}")
    elif of_width and width > score.cost - score.optimal_cost:
        share = percent(relative_gap(score.optimal_upper, score.optimal_lower))
        warn(f"the bracket on J* is {share} wide, more than the gap of {percent(score.gap)}; {fix}")
