"""A policy's cost beside the optimum, and the interval on its gap."""

import math
from dataclasses import dataclass, field
from typing import Any

from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.wording import percent
from agedist_env.support.errors import warn

_ROUNDING = 1e-11  # relative to E[V]


@dataclass(frozen=True, kw_only=True)
class Score:
    """A policy's long-run cost beside the optimum.

    Attributes:
        cost: distortion + η·excess age.
        optimal_cost: J*; from a bracket, the cost of the best policy known.
        gap: cost / optimal_cost − 1.
        stderr: The standard error of `cost`; 0 if `method` is "exact".
        cost_margin: The half-width of its 95% interval.
        method: "exact" or "sampled", for `cost`, `distortion` and `excess_age`.
        gap_lower: With `gap_upper`, an interval on the true gap. It joins the 95% interval of a
            sampled cost with the bounds on J*.
        optimal_exact: Whether J* is known exactly, or only to lie in its two bounds.
        age_stderr: The standard error of `excess_age`.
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
    _estimate: Estimate | None = field(default=None, repr=False, compare=False)  # of the cost

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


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
    cost, age, margin = found.cost.mean, found.excess_age, found.cost.margin(0.975)
    if abs(cost - solution.cost) <= _ROUNDING * problem.mean_value:
        cost = solution.cost
    gap_lower, gap_upper = gap_interval(
        cost - margin,
        cost + margin,
        solution.cost,
        (solution.lower, solution.upper),
        solution.exact,
    )
    return Score(
        cost=cost,
        optimal_cost=solution.cost,
        gap=relative_gap(cost, solution.cost),
        stderr=found.cost.stderr,
        cost_margin=margin,
        method="sampled" if found.cost.count > 1 else "exact",
        gap_lower=gap_lower,
        gap_upper=gap_upper,
        optimal_exact=solution.exact,
        optimal_lower=solution.lower,
        optimal_upper=solution.upper,
        distortion=max(cost - problem.eta * age.mean, 0.0),
        excess_age=age.mean,
        age_stderr=age.stderr,
        _estimate=found.cost,
    )


def warn_of_reference(score: Score, *, of_width: bool = True) -> None:
    """Say so if this policy beats a bracket's own, or has a gap that is less than its width."""
    if score.optimal_exact:
        return
    width = score.optimal_upper - score.optimal_lower
    fix = "quote gap_lower to gap_upper, or solve with a smaller width and more time_budget"
    own_margin = score.optimal_upper - score.optimal_cost
    if score.cost + score.cost_margin < score.optimal_cost - own_margin:
        warn(f"the policy beats the reference's own, by {percent(-score.gap)}; {fix}")
    elif of_width and width > score.cost - score.optimal_cost:
        share = percent(relative_gap(score.optimal_upper, score.optimal_lower))
        warn(f"the bracket on J* is {share} wide, more than the gap of {percent(score.gap)}; {fix}")
