"""What `frontier` returns, and its file."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agedist_baselines.solving.extremes import min_distortion
from agedist_baselines.solving.frontier import band
from agedist_baselines.solving.frontier.band import SAME_AGE, Band, Point
from agedist_baselines.solving.frontier.orders import Aim
from agedist_baselines.solving.frontier.policies import Policies
from agedist_baselines.solving.frontier.prices import Prices
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support import files, records, wording
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import finite_number

FORMAT_VERSION = 2
FILE_NAME = "frontier.json"
DEFAULT_TOLERANCE = 1e-3
_OPTIONS = {"time_budget": 20.0, "memory_budget": 2.0, "seed": 0}  # version 1 did not store them
_RISK_OF_VERSION_1 = 0.005  # of each sampled tangent


@dataclass(frozen=True)
class Mix:
    """What `Frontier.within` returns: the one or two policies that best meet an age budget.

    Two policies are followed in long alternating blocks. `print` gives a summary.

    Attributes:
        excess_age: The excess age of the mix, which is within the budget.
        distortion: Its distortion. Both are estimates unless the `solutions` are exact.
        lower: No policy within the budget has a lower distortion than this.
        exact: Whether `distortion` equals `lower`, up to rounding.
        weights: The share of the time for each policy.
        solutions: The solutions whose `policy` is followed.
        upper: Some mix within the budget has a distortion of at most this. It holds together with
            `lower`, at the frontier's `confidence`.

    Example:
        >>> mix = frontier(Problem(eta=1)).within(0.3)
        >>> [round(solution.excess_age, 3) for solution in mix.solutions]
        [0.168, 0.356]
        >>> [round(weight, 3) for weight in mix.weights]
        [0.298, 0.702]
    """

    excess_age: float
    distortion: float
    lower: float
    exact: bool
    weights: tuple[float, ...]
    solutions: tuple[Solution, ...]
    upper: float = math.inf

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return vars(self) | {"solutions": [solution.to_dict() for solution in self.solutions]}

    def __str__(self) -> str:
        return wording.aligned(wording.mix_lines(self.to_dict()))


@dataclass(frozen=True)
class Frontier:
    """What `frontier` returns: bounds on the least distortion at each excess age.

    It is made of points, each the best policy found at some price of age, and of the straight lines
    between neighbours, which time-sharing reaches. The true frontier lies in the band from
    `lower_bound` to `upper_bound`. `print` gives a summary.

    Attributes:
        problem: The problem whose η gives the last point.
        points: The policies by rising age, each with `excess_age`, `distortion`, `eta` and `exact`.
            An exact one is a corner of the frontier. The figures of any other are estimates.
        tangents: Every pair (η, J) that was found. No policy has distortion below J − η·age.
        error: The most by which the two bounds differ, at any age up to `max_age`.
        exact: Whether every corner up to the last was found, so that `error` is rounding.
        min_distortion: D_min, below which no policy's distortion lies at any age.
        width: The most by which the bounds differ as a share of the distortion, up to `max_age`. A
            distortion below 1% of the first point's counts as that 1%.
        tolerance: The `width` that was aimed at; 0 for every corner.
        max_age: The last point's excess age. If that is an estimate, it is less by its margin of
            error, or by a tenth if that is smaller.
        confidence: The chance that both bounds hold at all ages at once, or None if nothing was
            sampled and they are certain.

    Example:
        >>> found = frontier(Problem(eta=1))
        >>> print(found)
        problem  packet; values 1, 20; probs 0.7, 0.3; geometric:0.2; mean gap 5; eta 1; K = 4
        corners  4, to excess age 0.514214 (exact)
        beyond   distortion >= 4.678108 - 1 * age, and >= 2.7 (bounds)
        >>> found.points[0].excess_age, round(found.points[0].distortion, 6)
        (0.0, 5.36)
    """

    problem: Problem
    points: tuple[Point, ...]
    tangents: tuple[tuple[float, float], ...]
    error: float
    exact: bool
    min_distortion: float
    width: float
    tolerance: float
    max_age: float
    confidence: float | None
    _policies: Policies = field(repr=False, compare=False)

    @cached_property
    def _band(self) -> Band:
        return Band(self.points, self.tangents, self.min_distortion, band.rounding(self.problem))

    def lower_bound(self, excess_ages: Any) -> Floats:
        """A distortion that no policy beats, at each of these excess ages.

        Args:
            excess_ages: A number or an array. They may lie past the last point.

        Returns:
            The highest of the tangents and `min_distortion`, in the shape of `excess_ages`.
        """
        return self._band.lower(excess_ages)

    def upper_bound(self, excess_ages: Any) -> Floats:
        """A distortion that some mix of the points' policies reaches within each of these ages.

        Args:
            excess_ages: A number or an array. They may lie past the last point.

        Returns:
            The bounds, in the shape of `excess_ages`. Between exact points they are the straight
            lines. They are infinite below the least excess age that any policy has.
        """
        return self._band.upper(excess_ages)

    def _around(self, age_budget: float, points: Sequence[Point]) -> tuple[list[Point], float]:
        """The points on either side of the budget, or the last alone; and a lower bound there.

        Between exact points, it looks for corners until there is none.
        """
        lower = float(self.lower_bound(age_budget))
        points = sorted(points, key=lambda point: point.excess_age)
        points_within = max(1, sum(point.excess_age <= age_budget for point in points))
        ends = points[points_within - 1 : points_within + 1]
        while len(ends) == 2 and ends[0].exact and ends[1].exact and not self.exact:
            left, right = ends
            middle = self._policies.exact_point(band.tying_price(left, right))
            if not middle.exact:
                break
            lower = max(lower, middle.lower - middle.eta * age_budget)
            if not band.is_corner(middle, left, right, band.rounding(self.problem)):
                break
            ends = [left, middle] if middle.excess_age > age_budget else [middle, right]
        return ends, lower

    def within(self, age_budget: float) -> Mix:
        """Find the least distortion at an excess age of at most `age_budget`, and its policies.

        Between exact points, this first looks for the corners on either side of the budget. It also
        solves again for a policy that was too large to keep, or for any after `load`. A repeated
        call does neither. For the distortion alone, `lower_bound` and `upper_bound` never solve.

        Args:
            age_budget: The most excess age that is allowed, in slots.

        Returns:
            That distortion, with the policies that reach it.

        Raises:
            InputError: If the budget is below the least excess age that any policy has.
        """
        least_age = self.points[0].excess_age
        if finite_number("age_budget", age_budget) < least_age - SAME_AGE:
            raise InputError(
                f"age_budget is {age_budget:g}; give at least {least_age:g}, the least excess age"
            )
        # A policy that is solved again has a new estimate of its age, perhaps on the other side.
        points = {point.eta: point for point in self.points}
        while True:
            ends, lower = self._around(age_budget, list(points.values()))
            found = [self._policies.solved(end.eta, end.exact) for end in ends]
            if all(end == solved.point for end, solved in zip(ends, found, strict=True)):
                break
            points |= {solved.point.eta: solved.point for solved in found}

        ages = [end.excess_age for end in ends]
        share_of_older = float(np.interp(age_budget, ages, range(len(ends))))
        weights = (1 - share_of_older, share_of_older)[: len(ends)]
        distortion = float(np.dot(weights, [end.distortion for end in ends]))
        is_known = all(end.exact for end in ends)
        upper = distortion if is_known else float(self.upper_bound(age_budget))
        return Mix(
            excess_age=float(np.dot(weights, ages)),
            distortion=distortion,
            lower=min(lower, distortion),
            exact=is_known and distortion - lower <= 10 * band.rounding(self.problem),
            weights=weights,
            solutions=tuple(solved.solution for solved in found),
            upper=upper,
        )

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr} | {
            "problem": self.problem.to_dict(),
            "points": [asdict(point) for point in self.points],
        }

    def __str__(self) -> str:
        return wording.aligned(wording.frontier_lines(self.to_dict()))

    def save(self, path: files.PathLike, *, overwrite: bool = False) -> None:
        """Write the frontier as JSON, atomically. The file holds no policies.

        Args:
            path: The file, usually ending in `.json`. Missing folders are made.
            overwrite: Whether to replace a file that exists.

        Raises:
            InputError: If the file exists and may not be replaced, or cannot be written.
        """
        files.write_atomic(path, file_text(self), overwrite=overwrite)

    @classmethod
    def load(cls, path: files.PathLike) -> "Frontier":
        """Read a frontier that was saved, in this release or an earlier one.

        Args:
            path: What `save` wrote, or the folder of `agedist frontier --out`.

        Returns:
            The frontier.

        Raises:
            InputError: If the file is missing, damaged, no frontier, or from a newer release.
        """
        with files.reading(path, "frontier"):
            path = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
            record = records.read(path, "frontier", FORMAT_VERSION)
            return from_record(record)


def assembled(
    points: Sequence[Point],
    tangents: Sequence[tuple[float, float]],
    policies: Policies,
    tolerance: float,
    confidence: float | None,
) -> Frontier:
    """The frontier with these points and tangents, and all that follows from them."""
    problem = policies.prices.problem
    floor = min_distortion(problem)
    found = Band(points, tangents, floor, band.rounding(problem))
    distances, shares = found.distances()
    return Frontier(
        problem=problem,
        points=tuple(points),
        tangents=tuple(tangents),
        error=float(distances.max()),
        exact=not shares.any() and all(point.exact for point in points),
        min_distortion=floor,
        width=float(shares.max()),
        tolerance=tolerance,
        max_age=found.max_age,
        confidence=confidence,
        _policies=policies,
    )


def band_of(found: Frontier) -> Band:
    """Its band, for this package's own use."""
    return found._band


def file_text(found: Frontier) -> str:
    """The content of its file. The options are those with which `within` solves."""
    options = {name: getattr(found._policies.prices, name) for name in _OPTIONS}
    return records.text("frontier", FORMAT_VERSION, found.to_dict() | options)


def from_record(record: wording.Record) -> Frontier:
    """The frontier that a `to_dict` of any release describes."""
    points = [Point.from_dict(point) for point in record["points"]]
    tangents = [(float(eta), float(cost)) for eta, cost in record["tangents"]]
    if not np.isfinite([*tangents, *((p.excess_age, p.distortion) for p in points)]).all():
        raise ValueError("it has a figure that is no number")
    if "confidence" in record:
        confidence = record["confidence"]
    else:
        # Version 1 gave each bracket its own 99%, and kept only its lower bound.
        lowest_exact = min(point.eta for point in points if point.exact)
        sampled = sum(eta < lowest_exact for eta, _ in tangents)
        confidence = None if all(p.exact for p in points) else 1 - sampled * _RISK_OF_VERSION_1
    tolerance = record.get("tolerance", 0.0)
    aim = Aim(tolerance or DEFAULT_TOLERANCE, band.least_scale(points[0]))
    seconds, gigabytes, seed = (record.get(name, default) for name, default in _OPTIONS.items())
    prices = Prices(Problem.from_dict(record["problem"]), seconds, gigabytes, seed, aim)
    return assembled(points, tangents, Policies(prices), tolerance, confidence)
