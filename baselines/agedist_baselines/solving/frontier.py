"""The frontier: the least distortion at each excess age.

The optimal policy at a price η is a point (age, D) where the line D + η·age = J* touches the
frontier. No policy lies below that tangent, and time-sharing reaches the chord between any two
points. So the frontier is convex, and lies between the tangents and the chords found so far.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agedist_baselines.solving.extremes import max_eta, min_distortion
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.solve import solve
from agedist_baselines.support import wording
from agedist_baselines.support.progress import task
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem, resized
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import finite_number, whole_number

_SOLVER_ERROR = 1e-9  # of η_max, above what an exact solution's certificate leaves
_SUBTRACTION_ERROR = 1e-15  # rounding in a cost, as a share of E[V]
_SAME_AGE = 1e-9  # slots; the tolerance to which excess ages are found


def _cost_tolerance(problem: Problem) -> float:
    """The least difference in cost that is not rounding."""
    solver = _SOLVER_ERROR * max_eta(problem) + TIE * cost_unit(problem)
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
    """

    excess_age: float
    distortion: float
    eta: float
    lower: float
    exact: bool
    age_stderr: float = 0.0

    @classmethod
    def of(cls, found: Solution) -> "Point":
        return cls(
            excess_age=found.excess_age,
            distortion=found.distortion,
            eta=found.problem.eta,
            lower=found.cost if found.exact else found.lower,
            exact=found.exact,
            age_stderr=found.age_stderr,
        )


@dataclass(frozen=True)
class Mix:
    """The best way to meet an age budget: following one or two policies in long alternating blocks.

    `Frontier.within` returns it, and `print` gives a summary.

    Attributes:
        excess_age: The excess age of the mix, which is within the budget.
        distortion: Its distortion.
        lower: No policy within the budget has a lower distortion than this.
        exact: Whether `distortion` equals `lower`, up to rounding.
        weights: The share of the time for each policy.
        solutions: The solutions whose `policy` is followed.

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

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return vars(self) | {"solutions": [solution.to_dict() for solution in self.solutions]}

    def __str__(self) -> str:
        return wording.aligned(wording.mix_lines(self.to_dict()))


def _tying_price(left: Point, right: Point) -> float:
    """The η at which the two policies cost the same."""
    slope = (left.distortion - right.distortion) / (right.excess_age - left.excess_age)
    return min(max(slope, right.eta), left.eta)


def _chord_error(left: Point, right: Point) -> float:
    """How far the chord of two points can lie above the boundary, given their tangents."""
    if right.excess_age <= left.excess_age or left.eta <= right.eta:
        return 0.0
    # The chord is furthest above the tangents at the age where they cross.
    crossing = (left.lower - right.lower) / (left.eta - right.eta)
    age = min(max(crossing, left.excess_age), right.excess_age)
    chord = np.interp(age, (left.excess_age, right.excess_age), (left.distortion, right.distortion))
    tangent = max(point.lower - point.eta * age for point in (left, right))
    return max(0.0, float(chord) - tangent)


def _is_corner(middle: Point, left: Point, right: Point, tolerance: float) -> bool:
    """Whether `middle`, found at the price where the others tie, lies below their chord."""
    inside = left.excess_age < middle.excess_age < right.excess_age
    cost_on_chord = left.distortion + middle.eta * left.excess_age
    return inside and middle.lower < cost_on_chord - tolerance


def converse(tangents: Any, floor: float, excess_ages: Any) -> Floats:
    """A lower bound on the distortion: the highest of `floor` and the lines J − η·age.

    `tangents` lists the pairs (η, J).
    """
    prices, costs = np.transpose(tangents)
    lines = costs - prices * np.asarray(excess_ages, dtype=float)[..., None]
    return np.asarray(np.maximum(lines.max(axis=-1), floor))


@dataclass(frozen=True)
class Frontier:
    """The least distortion at each excess age. `frontier` returns it, and `print` gives a summary.

    It is made of corners, each the optimal policy at some price of age, and of the straight lines
    between neighbours, which time-sharing reaches.

    Attributes:
        problem: The problem whose η gives the last corner.
        points: The corners by rising age, each with `excess_age`, `distortion`, `eta` and `exact`.
            The exact ones come first, and then estimates where only bounds on J* were in reach.
        tangents: Every pair (η, J) that was found. No policy has distortion below J − η·age.
        error: The most by which the lines between the points can exceed the true boundary.
        exact: Whether every corner up to the last was found, so that `error` is rounding.
        min_distortion: D_min, below which no policy's distortion lies at any age.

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
    _solve: Callable[[float], Solution] = field(repr=False, compare=False)

    def lower_bound(self, excess_ages: Any) -> Floats:
        """A distortion that no policy beats, at each of these excess ages.

        Args:
            excess_ages: A number or an array. They may lie past the last point.

        Returns:
            The highest of the tangents and `min_distortion`, in the shape of `excess_ages`.
        """
        return converse(self.tangents, self.min_distortion, excess_ages)

    def within(self, age_budget: float) -> Mix:
        """Find the least distortion at an excess age of at most `age_budget`.

        This solves the problem a few more times, to find the corners on either side of the budget.

        Args:
            age_budget: The most excess age that is allowed, in slots.

        Returns:
            That distortion, with the policies that reach it.

        Raises:
            InputError: If the budget is below the least excess age that any policy has.
        """
        least_age = self.points[0].excess_age
        if finite_number("age_budget", age_budget) < least_age - _SAME_AGE:
            raise InputError(
                f"age_budget is {age_budget:g}; give at least {least_age:g}, the least excess age"
            )
        tolerance = _cost_tolerance(self.problem)
        lower = float(self.lower_bound(age_budget))

        # The points on either side of the budget, or the last point alone if it is past them all.
        points_within = max(1, sum(point.excess_age <= age_budget for point in self.points))
        ends = list(self.points[points_within - 1 : points_within + 1])
        while len(ends) == 2 and ends[0].exact and ends[1].exact:
            left, right = ends
            middle = Point.of(self._solve(_tying_price(left, right)))
            lower = max(lower, middle.lower - middle.eta * age_budget)
            if not (middle.exact and _is_corner(middle, left, right, tolerance)):
                break
            ends = [left, middle] if middle.excess_age > age_budget else [middle, right]

        ages = [end.excess_age for end in ends]
        share_of_older = float(np.interp(age_budget, ages, range(len(ends))))
        weights = (1 - share_of_older, share_of_older)[: len(ends)]
        distortion = float(np.dot(weights, [end.distortion for end in ends]))
        return Mix(
            excess_age=float(np.dot(weights, ages)),
            distortion=distortion,
            lower=min(lower, distortion),
            exact=all(end.exact for end in ends) and distortion - lower <= 10 * tolerance,
            weights=weights,
            solutions=tuple(self._solve(end.eta) for end in ends),
        )

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        shown = {name: value for name, value in vars(self).items() if name != "_solve"}
        return shown | {
            "problem": self.problem.to_dict(),
            "points": [asdict(point) for point in self.points],
        }

    def __str__(self) -> str:
        return wording.aligned(wording.frontier_lines(self.to_dict()))


@dataclass(frozen=True)
class _SolveAt:
    """Solves at another price with the same buffer, so all policies fit one environment."""

    problem: Problem
    options: dict[str, Any]

    def __call__(self, eta: float) -> Solution:
        priced = self.problem
        if eta != priced.eta:
            priced = resized(priced, priced.full_buffer_size).replace(eta=eta)
        return solve(resized(priced, self.problem.buffer_size), **self.options)


@dataclass(frozen=True, order=True)
class _Chord:
    """Two neighbouring points, between which a corner may lie. The largest error sorts first."""

    priority: tuple[float, int]
    left: Point = field(compare=False)
    right: Point = field(compare=False)

    @property
    def error(self) -> float:
        return -self.priority[0]


def _outermost_points(problem: Problem, solve_at: _SolveAt) -> list[Point]:
    """The optimum at the problem's η and, last, at η_max.

    Between them, η is doubled for as long as the budget allows only a bracket.
    """
    highest_price = max_eta(problem)
    points = [Point.of(solve_at(problem.eta))]
    while not points[-1].exact and 2 * points[-1].eta < highest_price:
        points.append(Point.of(solve_at(2 * points[-1].eta)))
    if problem.eta < highest_price:
        points.append(Point.of(solve_at(highest_price * (1 + _SOLVER_ERROR))))
    return points


def frontier(
    problem: Problem,
    *,
    max_solves: int = 400,
    time_budget: float = 20.0,
    memory_budget: float = 2.0,
) -> Frontier:
    """Find the least distortion at each excess age, up to that of the optimum at the problem's η.

    Two corners are neighbours unless some policy is cheaper at the price where they tie. So the
    problem is solved at that price, first for the pair where a further corner could matter most.

    Args:
        problem: Its η is the lowest price that is tried, and gives the corner of the highest age.
        max_solves: The most problems to solve in search of corners. If they run out, the result's
            `error` says how much may be missing.
        time_budget: Seconds for each solve, as in `solve`. Where that allows only bounds on J*,
            the point is an estimate, and η is doubled until an exact answer fits.
        memory_budget: Gigabytes for each solve.

    Returns:
        The corners, with a lower bound at every age.

    Raises:
        InputError: If an argument is unusable.
        BudgetError: If a headerless problem does not fit the budgets.

    Example:
        >>> found = frontier(Problem(eta=1))
        >>> found.exact
        True
        >>> round(found.within(age_budget=0.3).distortion, 4)
        4.4708
    """
    options = {"time_budget": time_budget, "memory_budget": memory_budget}
    solve_at = _SolveAt(require_problem(problem), options)
    max_solves = whole_number("max_solves", max_solves, 0)
    tolerance = _cost_tolerance(problem)

    solved = _outermost_points(problem, solve_at)  # each gives a tangent, corner or not
    corners = [solved[-1]]
    for point in reversed(solved[:-1]):
        if point.excess_age > corners[-1].excess_age + _SAME_AGE:
            corners.append(point)

    untested: list[_Chord] = []  # a heap
    order = itertools.count()
    error = 0.0  # the largest of the chords that cannot be tested

    def add_chord(left: Point, right: Point) -> None:
        heapq.heappush(untested, _Chord((-_chord_error(left, right), next(order)), left, right))

    for left, right in itertools.pairwise(corners):
        if left.exact and right.exact:
            add_chord(left, right)
        else:
            error = max(error, _chord_error(left, right))

    with task("Finding corners", max_solves) as advance:
        for _ in range(max_solves):
            if not untested:
                break
            chord = heapq.heappop(untested)
            middle = Point.of(solve_at(_tying_price(chord.left, chord.right)))
            solved.append(middle)
            if not middle.exact:
                error = max(error, chord.error)
            elif _is_corner(middle, chord.left, chord.right, tolerance):
                corners.append(middle)
                add_chord(chord.left, middle)
                add_chord(middle, chord.right)
            advance(1)
    if untested:
        error = max(error, untested[0].error)

    return Frontier(
        problem=problem,
        points=tuple(sorted(corners, key=lambda point: point.excess_age)),
        tangents=tuple(sorted((point.eta, point.lower) for point in solved)),
        error=error,
        exact=error <= tolerance and all(point.exact for point in corners),
        min_distortion=min_distortion(problem),
        _solve=solve_at,
    )
