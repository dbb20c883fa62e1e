"""The boundary of the achievable (excess age, distortion) region."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agedist_baselines.solving.extremes import max_eta, min_distortion
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.solve import solve
from agedist_baselines.support.progress import task
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem, resized
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import finite_number, whole_number

_SOLVER_ERROR = 1e-9  # of η_max, above what an exact solution's certificate leaves
_ROUNDING = 1e-15
_SAME_AGE = 1e-9  # slots; the tolerance to which excess ages are found


def _noise(problem: Problem) -> float:
    """The least difference in cost that is not rounding."""
    solver = _SOLVER_ERROR * max_eta(problem) + TIE * cost_unit(problem)
    return solver + _ROUNDING * problem.mean_value


@dataclass(frozen=True)
class Point:
    """The policy found at price `eta`. No policy has distortion + eta·age below `lower`."""

    excess_age: float
    distortion: float
    eta: float
    lower: float
    exact: bool
    age_stderr: float = 0.0

    @classmethod
    def of(cls, found: Solution) -> "Point":
        figures = found.excess_age, found.distortion, found.problem.eta
        return cls(
            *figures, found.cost if found.exact else found.lower, found.exact, found.age_stderr
        )


@dataclass(frozen=True)
class Mix:
    """Time-sharing: in long blocks, follow `solutions[i].policy` a share `weights[i]` of the time.

    It reaches `distortion` within the age budget, and no policy within it goes below `lower`.
    The two agree if `exact`.
    """

    excess_age: float
    distortion: float
    lower: float
    exact: bool
    weights: tuple[float, ...]
    solutions: tuple[Solution, ...]

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return vars(self) | {"solutions": [solution.to_dict() for solution in self.solutions]}


def _chord_price(left: Point, right: Point) -> float:
    """The η at which the two policies cost the same."""
    slope = (left.distortion - right.distortion) / (right.excess_age - left.excess_age)
    return min(max(slope, right.eta), left.eta)


def _doubt(left: Point, right: Point) -> float:
    """How far the chord of two points can lie above the boundary, given their tangents."""
    if right.excess_age <= left.excess_age or left.eta <= right.eta:
        return 0.0
    crossing = (left.lower - right.lower) / (left.eta - right.eta)
    age = min(max(crossing, left.excess_age), right.excess_age)
    chord = np.interp(age, (left.excess_age, right.excess_age), (left.distortion, right.distortion))
    return max(0.0, float(chord) - max(p.lower - p.eta * age for p in (left, right)))


def _is_corner(middle: Point, left: Point, right: Point, noise: float) -> bool:
    """Whether `middle`, found at the chord's price, lies below the chord."""
    inside = left.excess_age < middle.excess_age < right.excess_age
    return inside and middle.lower < left.distortion + middle.eta * left.excess_age - noise


def converse(tangents: Any, floor: float, excess_ages: Any) -> Floats:
    """The highest of `floor` and the lines J − η·age, for (η, J) in `tangents`."""
    prices, costs = np.transpose(tangents)
    lines = costs - prices * np.asarray(excess_ages, dtype=float)[..., None]
    return np.asarray(np.maximum(lines.max(axis=-1), floor))


@dataclass(frozen=True)
class Frontier:
    """Corner points by rising age. Time-sharing reaches the straight line between neighbours.

    Attributes:
        points: Exact corners, then estimates where only a bracket was in reach.
        tangents: Every (η, J) found, each the converse line distortion ≥ J − η·age.
        error: The most by which the lines between the points can exceed the true boundary.
        exact: Whether every corner up to the last was found, so that `error` is rounding.
        min_distortion: D_min.
    """

    problem: Problem
    points: tuple[Point, ...]
    tangents: tuple[tuple[float, float], ...]
    error: float
    exact: bool
    min_distortion: float
    _solve: Callable[[float], Solution] = field(repr=False, compare=False)

    def lower_bound(self, excess_ages: Any) -> Floats:
        """A distortion that no policy beats at each age; past the last point, the converse line."""
        return converse(self.tangents, self.min_distortion, excess_ages)

    def within(self, age_budget: float) -> Mix:
        """The least distortion at an excess age of at most `age_budget`, and how to reach it."""
        noise = _noise(self.problem)
        if finite_number("age_budget", age_budget) < self.points[0].excess_age - _SAME_AGE:
            raise InputError(
                f"age_budget is {age_budget:g}; give at least {self.points[0].excess_age:g}, "
                "the least excess age"
            )
        place = max(1, sum(point.excess_age <= age_budget for point in self.points))
        ends, lower = list(self.points[place - 1 : place + 1]), float(self.lower_bound(age_budget))
        while len(ends) == 2 and ends[0].exact and ends[1].exact:
            middle = Point.of(self._solve(_chord_price(*ends)))
            lower = max(lower, middle.lower - middle.eta * age_budget)
            if not (middle.exact and _is_corner(middle, ends[0], ends[1], noise)):
                break
            ends[middle.excess_age > age_budget] = middle
        ages = [end.excess_age for end in ends]
        share = float(np.interp(age_budget, ages, range(len(ends))))
        weights = (1 - share, share)[: len(ends)]
        distortion = float(np.dot(weights, [end.distortion for end in ends]))
        exact = all(end.exact for end in ends) and distortion - lower <= 10 * noise
        solutions = tuple(self._solve(end.eta) for end in ends)
        age = float(np.dot(weights, ages))
        return Mix(age, distortion, min(lower, distortion), exact, weights, solutions)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        shown = {name: value for name, value in vars(self).items() if name != "_solve"}
        return shown | {
            "problem": self.problem.to_dict(),
            "points": [asdict(p) for p in self.points],
        }


@dataclass(frozen=True)
class _SolveAt:
    """Solves at another price with the same buffer, so all policies fit one environment."""

    problem: Problem
    options: dict[str, Any]

    def __call__(self, eta: float) -> Solution:
        priced = resized(self.problem, self.problem.full_buffer_size)
        priced = self.problem if eta == self.problem.eta else priced.replace(eta=eta)
        return solve(resized(priced, self.problem.buffer_size), **self.options)


def frontier(
    problem: Problem,
    *,
    max_solves: int = 400,
    time_budget: float = 20.0,
    memory_budget: float = 2.0,
) -> Frontier:
    """The boundary from the freshest policy to the one that is optimal at the problem's η.

    Two corners are neighbours unless some policy is cheaper at the price where they tie. That is
    tested first where it could matter most, up to `max_solves` times. The budgets are each
    solve's; where they allow only a bracket, η is doubled until they allow more.
    """
    options = {"time_budget": time_budget, "memory_budget": memory_budget}
    solve_at = _SolveAt(require_problem(problem), options)
    max_solves, noise = whole_number("max_solves", max_solves, 0), _noise(problem)
    found = [Point.of(solve_at(problem.eta))]
    while not found[-1].exact and 2 * found[-1].eta < max_eta(problem):
        found.append(Point.of(solve_at(2 * found[-1].eta)))
    if problem.eta < max_eta(problem):
        found.append(Point.of(solve_at(max_eta(problem) * (1 + _SOLVER_ERROR))))
    points = [found[-1]]
    for point in found[-2::-1]:
        if point.excess_age > points[-1].excess_age + _SAME_AGE:
            points.append(point)

    order = itertools.count()
    pairs = [(-_doubt(*pair), next(order), *pair) for pair in itertools.pairwise(points)]
    error = max((-doubt for doubt, _, a, b in pairs if not (a.exact and b.exact)), default=0.0)
    pending = sorted(pair for pair in pairs if pair[2].exact and pair[3].exact)
    with task("Finding corners", max_solves) as advance:
        for _ in range(max_solves):
            if not pending:
                break
            doubt, _, left, right = heapq.heappop(pending)
            found.append(middle := Point.of(solve_at(_chord_price(left, right))))
            if not middle.exact:
                error = max(error, -doubt)
            elif _is_corner(middle, left, right, noise):
                points.append(middle)
                for pair in ((left, middle), (middle, right)):
                    heapq.heappush(pending, (-_doubt(*pair), next(order), *pair))
            advance(1)
    error = max(error, -pending[0][0] if pending else 0.0)
    return Frontier(
        problem,
        tuple(sorted(points, key=lambda point: point.excess_age)),
        tuple(sorted((point.eta, point.lower) for point in found)),
        error,
        error <= noise and all(point.exact for point in points),
        min_distortion(problem),
        solve_at,
    )
