"""The figures of one method on one problem, and of the difference between two methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agedist_agents.experiments.analysis.curves import Curves
from agedist_agents.experiments.analysis.labels import all_settings
from agedist_agents.experiments.analysis.resampling import seed_reach
from agedist_agents.experiments.records import (
    Interval,
    Opaque,
    Optimum,
    Sampling,
    ScoreFigures,
    ScoreResult,
)
from agedist_agents.tracks import Label
from agedist_baselines.scoring.score import gap_interval, relative_gap
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.theory.receiver_ages import receiver_ages
from agedist_env import Problem
from agedist_env.support.arrays import Floats

_SAME_COST = 1e-10  # costs that are closer, relative to their size, differ only by rounding
_STANDARD_ERRORS = 2  # in a 95% margin, for a mean of a hundred chains or more


def _holding(estimate: float, lower: float, upper: float) -> Interval:
    """Widened, if need be: a true optimality gap is never negative, but an estimate can be."""
    return Interval(estimate, min(lower, estimate), max(upper, estimate))


def above_floor(cost: float, floor: float) -> float:
    """cost − floor, or 0 if they differ only by rounding."""
    return cost - floor if abs(cost - floor) > _SAME_COST * floor else 0.0


def _paired(*samplings: Sampling | None) -> list[Sampling]:
    """All of them if they can be set side by side, batch by batch, and otherwise none."""
    known = [one for one in samplings if one]
    is_whole = len(known) == len(samplings) and len({len(one.errors) for one in known}) == 1
    return known if is_whole else []


@dataclass(frozen=True)
class Spread:
    """A figure of each of a method's seeds, and what makes their mean uncertain.

    Attributes:
        below: How far below the mean the 95% interval from the seeds alone reaches.
        above: How far above it that interval reaches.
        margin: The half-width of the 95% interval from scoring. All seeds are scored on the same
            arrivals, so it does not shrink with their number.
        sampling: For a cost, the mean of the seeds' scoring errors. None if a score has none.
    """

    by_seed: Floats
    below: float
    above: float
    margin: float
    sampling: Sampling | None = None

    @classmethod
    def of(
        cls,
        figures: Sequence[float],
        margins: Sequence[float],
        samplings: Sequence[Sampling | None] = (None,),
    ) -> "Spread":
        """From each seed's figure, and its margin from scoring."""
        by_seed = np.array(figures)
        pooled = None
        if known := _paired(*samplings):
            errors = np.mean([one.errors for one in known], axis=0)
            pooled = Sampling(tuple(errors.tolist()), max(one.resolution for one in known))
        return cls(by_seed, *seed_reach([by_seed]), float(np.mean(margins)), pooled)

    @property
    def mean(self) -> float:
        return float(self.by_seed.mean())

    @property
    def ends(self) -> tuple[float, float]:
        """Of the 95% interval. The seeds and the scoring err independently."""
        return (
            self.mean - math.hypot(self.below, self.margin),
            self.mean + math.hypot(self.above, self.margin),
        )

    @property
    def interval(self) -> Interval:
        """For a figure that cannot be negative."""
        lower, upper = self.ends
        return _holding(self.mean, max(lower, 0.0), upper)


def _gap(costs: Spread, optimum: Optimum, floor: float = 0.0) -> Interval:
    """(cost − floor) / (J* − floor) − 1."""
    low, high = (above_floor(end, floor) for end in costs.ends)
    best = above_floor(optimum.cost, floor)
    bounds = above_floor(optimum.lower, floor), above_floor(optimum.upper, floor)
    lower, upper = gap_interval(low, high, best, bounds, optimum.exact)
    return _holding(relative_gap(above_floor(costs.mean, floor), best), lower, upper)


_Measured = tuple[float | None, float]  # one policy's figure if it has one, and its margin


def _averages(score: ScoreFigures, problem: Problem) -> tuple[_Measured, ...]:
    """One policy's distortion, and its excess, average and peak ages."""
    age_margin = _STANDARD_ERRORS * score.age_stderr
    average_age, peak_age = receiver_ages(problem, score.excess_age)
    peak = peak_age, age_margin
    if score.peak_age is not None:  # it may be measured, where the formula does not hold
        peak = score.peak_age, _STANDARD_ERRORS * (score.peak_age_stderr or 0.0)
    return (
        # The distortion is cost − η·age, so its margin is at most this.
        (score.distortion, score.cost_margin + problem.eta * age_margin),
        (score.excess_age, age_margin),
        (average_age, age_margin),
        peak,
    )


def _over_seeds(by_seed: Sequence[_Measured]) -> Interval | None:
    figures = [figure for figure, _ in by_seed if figure is not None]
    if len(figures) < len(by_seed):
        return None
    return Spread.of(figures, [margin for _, margin in by_seed]).interval


@dataclass(frozen=True, eq=False)
class Row:
    """One method on one problem. docs/report.md describes its figures.

    Attributes:
        results: One for each seed.
        optimum: What it is measured against, whatever reference its scores had: a cost needs none.
        seeds: Their number, or None for a fixed policy.
    """

    results: Sequence[ScoreResult]
    problem: str
    buffer_size: int
    method: str
    label: Label
    parameter: int | float | str | None
    optimum: Optimum
    min_distortion: float
    costs: Spread
    gap: Interval
    avoidable_gap: Interval
    distortion: Interval
    excess_age: Interval
    average_age: Interval | None
    peak_age: Interval | None
    seeds: int | None
    steps: int | None
    horizon: int | None
    curves: Curves | None

    @classmethod
    def of(
        cls, results: Sequence[ScoreResult], label: Label, optimum: Optimum, min_distortion: float
    ) -> "Row":
        job = results[0].job
        scores = [result.score for result in results]
        runs = [result.training for result in results if result.training]
        costs = Spread.of(
            [score.cost for score in scores],
            [score.cost_margin for score in scores],
            [result.sampling for result in results],
        )
        by_average = zip(*(_averages(score, job.problem) for score in scores), strict=True)
        distortion, excess_age, average_age, peak_age = map(_over_seeds, by_average)
        assert distortion and excess_age  # noqa: PT018 (every score has these)
        return cls(
            results=results,
            problem=job.problem_name,
            buffer_size=job.problem.buffer_size,
            method=job.method.name,
            label=label,
            parameter=results[0].parameter,
            optimum=optimum,
            min_distortion=min_distortion,
            costs=costs,
            gap=_gap(costs, optimum),
            avoidable_gap=_gap(costs, optimum, min_distortion),
            distortion=distortion,
            excess_age=excess_age,
            average_age=average_age,
            peak_age=peak_age,
            seeds=len(runs) or None,
            steps=runs[0].steps if runs else None,
            horizon=max((run.horizon for run in runs if run.horizon is not None), default=None),
            curves=Curves.of(results, optimum.cost),
        )

    @property
    def cost(self) -> Interval:
        return self.costs.interval

    @property
    def settings(self) -> Opaque:
        return all_settings(self.results[0].job.method)

    @property
    def is_unseen(self) -> bool:
        job = self.results[0].job
        return job.method.is_unseen(job.problem)

    @property
    def scoring(self) -> str:
        """How the cost of each single policy was found."""
        return "sampled" if any(r.score.method == "sampled" for r in self.results) else "exact"

    @property
    def cost_is_exact(self) -> bool:
        """Whether neither seeds nor sampling enter."""
        return self.seeds is None and self.scoring == "exact"

    @property
    def gap_is_exact(self) -> bool:
        return self.cost_is_exact and self.optimum.exact

    @property
    def has_avoidable_cost(self) -> bool:
        """Whether J* is above the least distortion. If not, no share of the difference exists."""
        return above_floor(self.optimum.cost, self.min_distortion) > 0


def cost_difference(first: Spread, second: Spread) -> Interval:
    """The first mean cost less the second."""
    if pair := _paired(first.sampling, second.sampling):
        errors = np.subtract(pair[0].errors, pair[1].errors)
        resolution = max(one.resolution for one in pair)
        margin = Estimate.of(errors, resolution).margin(0.975)
    else:
        margin = first.margin + second.margin  # holds however the two errors are related
    excess = first.mean - second.mean
    if abs(excess) <= _SAME_COST * first.mean:
        excess = 0.0
    lower = excess - math.hypot(first.below, second.above, margin)
    return Interval(excess, lower, excess + math.hypot(first.above, second.below, margin))


def _share(cost: float, optimum: float) -> float:
    if optimum:
        return cost / optimum
    return math.copysign(math.inf, cost) if cost else 0.0


@dataclass(frozen=True)
class Difference:
    """The `cost` of one row less that of another, and that as a `share` of J*."""

    row: Row
    other: Row
    cost: Interval
    share: Interval

    @classmethod
    def of(cls, row: Row, other: Row) -> "Difference":
        cost = cost_difference(row.costs, other.costs)
        return cls(row, other, cost, _holding(*(_share(end, row.optimum.cost) for end in cost)))

    @property
    def is_exact(self) -> bool:
        """J* serves only as a unit, so it need not be exact."""
        return self.row.cost_is_exact and self.other.cost_is_exact
