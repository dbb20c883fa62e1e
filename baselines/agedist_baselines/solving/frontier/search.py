"""`frontier`: choosing the prices, always where the two bounds are furthest apart."""

import bisect
import math
from dataclasses import dataclass, replace

from agedist_baselines.solving.extremes import max_eta, min_distortion
from agedist_baselines.solving.frontier import band
from agedist_baselines.solving.frontier.band import Band, Point
from agedist_baselines.solving.frontier.orders import (
    CONFIDENCE,
    OWN_SHARE,
    Aim,
    Effort,
    Order,
    Solved,
)
from agedist_baselines.solving.frontier.policies import Policies
from agedist_baselines.solving.frontier.prices import Prices
from agedist_baselines.solving.frontier.result import DEFAULT_TOLERANCE, Frontier, assembled
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task, unshown
from agedist_baselines.support.threads import in_threads, one_blas_thread, threads_within
from agedist_baselines.support.wording import share_up
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem
from agedist_env.support.errors import finite_number, positive_number, warn, whole_number

_QUICK = 1 / 40  # of the time budget: if the largest problem takes less, all corners are in reach
_USUAL_BRACKETS = 50  # each gets about 1 / (this + those before it) of the risk that is left
_EXACT_PER_BRACKET = 2  # an exact answer lets its neighbours lie further off, so it may cost more
_HALVING_GAIN = 4  # solving between two prices divides the distance by about this
_LEAST_GAIN = 1.5  # where the two are too wide themselves, a distance within this factor is left
_EDGE = 0.2  # of the way from one price to the next: estimated ages may point anywhere
_BEND_MARGIN = 1.5  # doubt about the ages adds to the bend, and falls more slowly
_MANY_PIECES = 1000


@dataclass(frozen=True)
class _Stretch:
    """The part of the band between two neighbouring prices. `left` has the higher."""

    left: Point
    right: Point
    furthest: float  # the price at which the bounds are furthest apart
    width: float  # by this share of the distortion
    own_width: float  # the same at its two ends, on average
    tolerance: float

    @property
    def is_open(self) -> bool:
        """Whether it is too wide, and a solve within it would help."""
        left, right = self.left, self.right
        out_of_reach = self.own_width > (1 + OWN_SHARE) / 2 * self.tolerance
        if self.width <= max(self.tolerance, _LEAST_GAIN * self.own_width * out_of_reach):
            return False
        if left.exact and right.exact and left.excess_age >= right.excess_age:
            return False
        return right.eta < self.next_price() < left.eta

    @property
    def pieces(self) -> int:
        """Into about how many it must be cut. The bend in each falls as the square of that."""
        room = self.tolerance - self.own_width
        if room <= 0:
            return _MANY_PIECES
        needed = math.ceil(math.sqrt(_BEND_MARGIN * max(self.width - self.own_width, 0) / room))
        return min(max(needed, 2), _MANY_PIECES)

    def next_price(self) -> float:
        left, right = self.left, self.right
        if left.exact and right.exact:  # their tie either finds a corner, or shows that none exists
            return band.tying_price(left, right)
        span = math.log(right.eta / left.eta)
        if self.pieces in (3, 5):  # halving would end in four pieces, or in six
            share = self.pieces // 2 / self.pieces
        else:
            share = min(max(math.log(self.furthest / left.eta) / span, _EDGE), 1 - _EDGE)
        return left.eta * math.exp(share * span)


class _Search:
    """The prices solved so far."""

    def __init__(self, prices: Prices) -> None:
        self.prices = prices
        self.policies = Policies(prices)
        self.rounding = band.rounding(prices.problem)
        self._floor = min_distortion(prices.problem)
        self._generator = generator_for(prices.seed, Purpose.LOWER_BOUND)
        self._solved: dict[float, Point] = {}  # by price
        self._rising: list[float] = []  # those prices
        self._efforts: dict[float, Effort] = {}
        self._repeats: set[float] = set()  # the prices at which no new corner was found
        self._risk = 1 - CONFIDENCE  # what the brackets so far have left of it
        self.brackets = 0

    @property
    def points(self) -> tuple[Point, ...]:
        new = [point for eta, point in self._solved.items() if eta not in self._repeats]
        return tuple(sorted(new, key=lambda point: (point.excess_age, -point.eta)))

    @property
    def tangents(self) -> tuple[tuple[float, float], ...]:
        return tuple(sorted((point.eta, point.lower) for point in self._solved.values()))

    def _is_repeat(self, point: Point) -> bool:
        """Whether an exact point is a neighbour's policy again, or only ties with two of them."""
        place = bisect.bisect(self._rising, point.eta)
        sides = [self._solved[eta] for eta in reversed(self._rising[max(place - 1, 0) : place + 1])]
        exact = [neighbour for neighbour in sides if neighbour.exact]
        if len(exact) == 2:
            return not band.is_corner(point, exact[0], exact[1], self.rounding)
        return any(abs(point.excess_age - other.excess_age) <= band.SAME_AGE for other in exact)

    def add(self, solved: Solved, risk: float = 0.0) -> None:
        point = solved.point
        if solved.solution.confidence or point.age_margin:
            self._risk -= risk
            self.brackets += 1
        if (point.exact or self.prices.problem.mean_gap == 1) and self._is_repeat(point):
            self._repeats.add(point.eta)
        else:
            self.policies.keep(solved)
        self._solved[point.eta] = point
        bisect.insort(self._rising, point.eta)
        self._efforts[point.eta] = solved.effort

    def order(self, eta: float, exact_seconds: float, effort: Effort, together: int = 1) -> Order:
        """The risks are shared out before their samples are seen, and sum to less than all."""
        risk = self._risk / (_USUAL_BRACKETS + self.brackets + together)
        return Order(eta, exact_seconds, effort, risk, self._generator.spawn(1)[0])

    def _order_within(self, stretch: _Stretch, together: int) -> Order:
        left, right = stretch.left, stretch.right
        eta = stretch.next_price()
        share = math.log(eta / left.eta) / math.log(right.eta / left.eta)
        effort = self._efforts[left.eta].towards(self._efforts[right.eta], share)
        exact_seconds = _EXACT_PER_BRACKET * (effort.refining + effort.sampling)
        if right.exact or not self.prices.aim.tolerance:
            exact_seconds = math.inf
        return self.order(eta, exact_seconds if left.exact else 0.0, effort, together)

    def open_stretches(self) -> list[_Stretch]:
        """Those in which a further solve would help, the worst first."""
        found = Band(list(self._solved.values()), self.tangents, self._floor, self.rounding)
        _, shares = found.distances()
        # Ceilings alternate, at a price and between two. The first two lie below the lowest price.
        prices, shares = found.ceilings[2:, 0].tolist(), shares[2:].tolist()
        stretches = [
            _Stretch(
                left=self._solved[prices[place + 1]],
                right=self._solved[prices[place - 1]],
                furthest=prices[place],
                width=shares[place],
                own_width=(shares[place - 1] + shares[place + 1]) / 2,
                tolerance=self.prices.aim.tolerance,
            )
            for place in range(1, len(prices), 2)
        ]
        return sorted((one for one in stretches if one.is_open), key=lambda one: -one.width)

    def orders_for(self, stretches: list[_Stretch]) -> list[Order]:
        """For the worst, and those that would come before any part of it. They can run at once."""
        due = [one for one in stretches if _HALVING_GAIN * one.width >= stretches[0].width]
        return [self._order_within(stretch, len(due)) for stretch in due]

    def solve(self, orders: list[Order]) -> None:
        orders = sorted(orders, key=lambda order: order.eta)  # the slowest start first
        memory = self.prices.memory_budget * GIGABYTE
        with unshown(), threads_within(available_memory(), memory if len(orders) > 1 else 1):
            found = in_threads(self.prices, orders)
        for order, solved in zip(orders, found, strict=True):
            self.add(solved, order.risk)


def _started(prices: Prices, tolerance: float | None) -> _Search:
    """A search that has both ends of the frontier, and its aim."""
    problem = prices.problem
    highest_price = max_eta(problem)
    if problem.eta >= highest_price:
        search = _Search(replace(prices, aim=Aim(tolerance or 0.0)))
        search.add(prices.plainly(problem.eta))
        return search
    freshest = prices.plainly(highest_price * (1 + band.SOLVER_ERROR))
    exact_seconds = math.inf if tolerance == 0 else _QUICK * prices.time_budget
    last = prices.exactly(problem.eta, exact_seconds)
    if tolerance is None:
        tolerance = 0.0 if last else DEFAULT_TOLERANCE
    search = _Search(replace(prices, aim=Aim(tolerance, band.least_scale(freshest.point))))
    search.add(freshest)
    if last:
        search.add(last)
    else:
        order = search.order(problem.eta, exact_seconds, Effort())
        search.add(search.prices.by_bracket(order), order.risk)
    return search


def frontier(
    problem: Problem,
    *,
    tolerance: float | None = None,
    max_solves: int = 400,
    time_budget: float = 20.0,
    memory_budget: float = 2.0,
    seed: int = 0,
) -> Frontier:
    """Find the least distortion at each excess age, up to that of the optimum at the problem's η.

    The result is a band: a lower and an upper bound at every age. The problem is solved at one
    price of age after another, always where those are furthest apart. It uses every core, and the
    result does not depend on how many there are.

    Args:
        problem: Its η is the lowest price that is tried, and gives the point of the highest age.
        tolerance: Work until the bounds are this close at every age, as a share of the distortion.
            0 asks for every corner. The default is 0 if the problem is quick to solve exactly, and
            0.001 otherwise.
        max_solves: The most prices to solve between the two ends.
        time_budget: The most seconds for each price, counted as in `solve`.
        memory_budget: Gigabytes for each price.
        seed: For the sampling, where an exact answer would take longer than a bracket.

    Returns:
        The `Frontier`. Its `width` says how close the bounds came.

    Raises:
        InputError: If an argument is unusable.
        BudgetError: If a headerless problem does not fit the budgets.

    Warns:
        ProblemWarning: If the budgets end before the tolerance is reached.

    Example:
        >>> found = frontier(Problem(eta=1))
        >>> found.exact
        True
        >>> round(found.within(age_budget=0.3).distortion, 4)
        4.4708
        >>> frontier(Problem(eta=3.8 / 100), tolerance=0.01).width <= 0.01
        True
    """
    if tolerance is not None and not 0 <= finite_number("tolerance", tolerance) < 1:
        raise InputError(f"tolerance is {tolerance:g}; give a share below 1, as 0.001 for 0.1%")
    solves_left = whole_number("max_solves", max_solves, 0)
    prices = Prices(
        require_problem(problem),
        positive_number("time_budget", time_budget),
        positive_number("memory_budget", memory_budget),
        whole_number("seed", seed, 0),
        Aim(),
    )
    with one_blas_thread(), task("Tracing the frontier", 1.0) as advance:
        search = _started(prices, None if tolerance is None else float(tolerance))
        done = 0
        shown = 0.0
        while solves_left and (stretches := search.open_stretches()):
            orders = search.orders_for(stretches[:solves_left])
            search.solve(orders)
            needed = min(sum(stretch.pieces - 1 for stretch in stretches), solves_left)
            progress = (done + len(orders)) / (done + needed)
            advance(max(progress - shown, 0.0))
            shown = max(shown, progress)
            done += len(orders)
            solves_left -= len(orders)

    confidence = CONFIDENCE if search.brackets else None
    aimed_at = search.prices.aim.tolerance
    found = assembled(search.points, search.tangents, search.policies, aimed_at, confidence)
    wanted = DEFAULT_TOLERANCE if tolerance is None else tolerance
    # Without a tolerance, `max_solves` is how a user says what is enough.
    if found.width > wanted and (solves_left or tolerance is not None):
        limit = "time_budget" if solves_left else "max_solves"
        warn(
            f"the frontier's bounds are {share_up(found.width)} apart, and the tolerance is "
            f"{wanted:g}; raise {limit} or tolerance"
        )
    return found
