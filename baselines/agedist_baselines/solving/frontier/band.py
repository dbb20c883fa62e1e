"""Both bounds on the frontier, from the policies and the bounds on J* at some prices.

The frontier and J* determine each other: D(age) = max over η of J*(η) − η·age. So a bound on J* at
every price is a bound on D at every age, and each bound is the highest of some lines J − η·age.

Below, those are the *tangents*: the lower bounds on J* at the prices that were solved.

Above, J*(η) is at most what any policy that was found would cost at η. That is its cost at its own
price, plus the change in price times its age. Where the age is an estimate, the end of its interval
that costs more is taken. The corners of the least such cost are the *ceilings*. If all policies are
known exactly, the ceilings are the chords between them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from agedist_baselines.solving.extremes import max_eta
from agedist_baselines.solving.solution import Solution
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats

SOLVER_ERROR = 1e-9  # of η_max, above what an exact solution's certificate leaves
SAME_AGE = 1e-9  # slots; the tolerance to which excess ages are found
_SUBTRACTION_ERROR = 1e-15  # rounding in a cost, as a share of E[V]
_MOST_ENTRIES = 2**18
_EXCUSED_AGE = 0.1  # see `excused_age`
_LEAST_SCALE = 0.01  # see `least_scale`


def rounding(problem: Problem) -> float:
    """The largest difference in cost that may be rounding."""
    solver = SOLVER_ERROR * max_eta(problem) + TIE * cost_unit(problem)
    return solver + _SUBTRACTION_ERROR * problem.mean_value


@dataclass(frozen=True)
class Point:
    """One point of a `Frontier`: the policy that was found at one price of age.

    Attributes:
        excess_age: The policy's excess age.
        distortion: Its distortion.
        eta: The price at which it was found.
        lower: No policy has distortion + eta·age below this. If `exact`, it is J*.
        exact: Whether the policy is certified optimal at that price.
        age_stderr: The standard error of `excess_age`; 0 unless that is an estimate.
        upper: The policy's distortion + eta·age is at most this; None if no bound was stored.
        age_margin: Its true excess age is within this of `excess_age`.
    """

    excess_age: float
    distortion: float
    eta: float
    lower: float
    exact: bool
    age_stderr: float = 0.0
    upper: float | None = None
    age_margin: float = 0.0

    @classmethod
    def of(cls, found: Solution, age_margin: float = 0.0) -> "Point":
        return cls(
            excess_age=found.excess_age,
            distortion=found.distortion,
            eta=found.problem.eta,
            lower=found.cost if found.exact else found.lower,
            exact=found.exact,
            age_stderr=found.age_stderr,
            upper=found.cost if found.exact else found.upper,
            age_margin=age_margin,
        )

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Point":
        """A stored point. Version 1 has no `upper`, which only an exact point can do without."""
        known = {"upper": record["lower"] if record["exact"] else None, **record}
        return cls(**{f.name: known[f.name] for f in fields(cls) if f.name in known})


def tying_price(left: Point, right: Point) -> float:
    """The η at which the two policies cost the same. `left` is the fresher."""
    slope = (left.distortion - right.distortion) / (right.excess_age - left.excess_age)
    return min(max(slope, right.eta), left.eta)


def is_corner(middle: Point, left: Point, right: Point, rounding: float) -> bool:
    """Whether `middle`, found at the price where the others tie, lies below their chord."""
    inside = left.excess_age < middle.excess_age < right.excess_age
    cost_on_chord = left.distortion + middle.eta * left.excess_age
    return inside and middle.lower < cost_on_chord - rounding


def excused_age(point: Point) -> float:
    """How far short of a point's age the band's width may end, if that point is the last.

    A sampled age is far less certain than a sampled cost. That hardly matters between two points,
    since an error moves a point along the frontier. But the last may have stopped short.
    """
    return min(point.age_margin, _EXCUSED_AGE * point.excess_age)


def least_scale(freshest: Point) -> float:
    """A width is a share of the distortion, or of this if that is less: it may fall to 0."""
    return _LEAST_SCALE * freshest.distortion


def _in_parts(work: Callable[[Floats], Array], rows: Floats, columns: int) -> Array:
    """`work` on a few rows at a time. With thousands of corners, a whole matrix takes gigabytes."""
    parts = np.array_split(rows, 1 + len(rows) * columns // _MOST_ENTRIES)
    return np.concatenate([work(part) for part in parts])


def highest(lines: Floats, excess_ages: Any) -> Floats:
    """At each age, the highest of the lines J − η·age, which are rows (η, J)."""
    ages = np.asarray(excess_ages, dtype=float)
    prices, costs = lines.T
    column = ages.reshape(-1, 1)
    found = _in_parts(lambda part: (costs - prices * part).max(axis=1), column, len(lines))
    return found.reshape(ages.shape)


def _bends(lines: Floats) -> list[float]:
    """The ages at which the highest of the lines changes."""
    kept: list[tuple[float, float, float]] = []  # η, J, and the age from which it is the highest
    for price, cost in sorted(lines.tolist(), key=lambda line: (-line[0], -line[1])):
        if kept and price == kept[-1][0]:
            continue
        while kept and (age := (kept[-1][1] - cost) / (kept[-1][0] - price)) <= kept[-1][2]:
            kept.pop()
        kept.append((price, cost, age if kept else -math.inf))
    return [age for _, _, age in kept[1:]]


class Band:
    """The bounds that some points and tangents give. One point must be from η_max or above.

    Attributes:
        tangents: The lines of the lower bound, with the `floor`, D_min, as one of price 0.
        prices: 0, and then the points' prices in rising order.
        ceilings: The lines of the upper bound: one at each of `prices`, and one between each two.
        least_age: No policy has a lower excess age.
        max_age: The age up to which `distances` are measured.
    """

    def __init__(
        self, points: Sequence[Point], tangents: Any, floor: float, rounding: float
    ) -> None:
        self._rounding = rounding
        self.tangents = np.vstack([(0.0, floor), tangents])
        self.prices = np.unique([0.0, *(point.eta for point in points)])
        freshest = max(points, key=lambda point: point.eta)
        self.least_age = freshest.excess_age
        self._least_scale = max(least_scale(freshest), rounding)
        bounded = [point for point in points if point.upper is not None]
        self.max_age = max(point.excess_age - excused_age(point) for point in bounded)
        self._own_prices, self._costs, ages, margins = np.transpose(
            [(point.eta, point.upper, point.excess_age, point.age_margin) for point in bounded]
        )
        self._youngest = np.maximum(ages - margins, self.least_age)
        self._oldest = ages + margins
        self.ceilings = self._ceilings()

    def _costs_at(self, prices: Floats, policies: Array | slice) -> Floats:
        """The most that these policies can cost at these prices."""
        rise = prices - self._own_prices[policies]
        ages = np.where(rise > 0, self._oldest[policies], self._youngest[policies])
        return np.asarray(self._costs[policies] + rise * ages)

    def _best_at(self, prices: Floats) -> Array:
        """The policy that costs least at each price. A price's own policy wins a tie."""
        is_own = prices[:, None] == self._own_prices
        costs = self._costs_at(prices[:, None], slice(None)) - self._rounding * is_own
        return np.asarray(costs.argmin(axis=1))

    def _ceilings(self) -> Floats:
        """Between two prices each policy's cost is a line. Follow the best one in from each end."""
        low, high = self.prices[:-1], self.prices[1:]
        best = _in_parts(self._best_at, self.prices, len(self._costs))
        older, fresher = best[:-1], best[1:]
        older_start, older_end = self._costs_at(low, older), self._costs_at(high, older)
        fresher_start, fresher_end = self._costs_at(low, fresher), self._costs_at(high, fresher)

        # The share of the way at which the two lines cross.
        lead = np.maximum(fresher_start - older_start, 0)
        lag = np.maximum(older_end - fresher_end, 0)
        share = np.divide(lead, lead + lag, out=np.zeros_like(lead), where=lead > 0)
        lines = np.empty((2 * len(low) + 1, 2))
        lines[1::2, 0] = low + share * (high - low)
        lines[1::2, 1] = older_start + share * (older_end - older_start)
        # A price belongs to the stretch on either side of it, so it takes the higher of their ends.
        lines[::2, 0] = self.prices
        lines[::2, 1] = np.maximum(
            np.append(np.minimum(older_start, fresher_start), -np.inf),
            np.append(-np.inf, np.minimum(older_end, fresher_end)),
        )
        return lines

    def lower(self, excess_ages: Any) -> Floats:
        return highest(self.tangents, excess_ages)

    def upper(self, excess_ages: Any) -> Floats:
        ages = np.asarray(excess_ages, dtype=float)
        bound = np.maximum(highest(self.ceilings, ages), self.lower(ages))  # if only by rounding
        return np.where(ages < self.least_age - SAME_AGE, np.inf, bound)

    def widths(self, excess_ages: Floats) -> Floats:
        """How far apart the bounds are at these ages, as shares."""
        lower = self.lower(excess_ages)
        return (self.upper(excess_ages) - lower) / np.maximum(lower, self._least_scale)

    def distances(self) -> tuple[Floats, Floats]:
        """For each ceiling, the most that it lies above the lower bound: as it is, and as a share.

        The share leaves out rounding. Both are largest where the lower bound bends, or at an end.
        """
        scales = np.vstack([self.tangents, (0.0, self._least_scale)])
        bends = [self.least_age, self.max_age, *_bends(self.tangents), *_bends(scales)]
        ages = np.unique(np.clip(bends, self.least_age, self.max_age))
        lower, scale = self.lower(ages), highest(scales, ages)

        def largest(lines: Floats) -> Floats:
            above = lines[:, 1:] - lines[:, :1] * ages - lower
            shares = (above - self._rounding) / scale
            return np.column_stack([above.max(axis=1), shares.max(axis=1)])

        distances, shares = np.maximum(_in_parts(largest, self.ceilings, len(ages)), 0).T
        return distances, shares
