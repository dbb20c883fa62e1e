"""The policies behind a frontier's points, for `Frontier.within`."""

import math

from agedist_baselines.solving.frontier.band import Point
from agedist_baselines.solving.frontier.orders import CONFIDENCE, Effort, Order, Solved
from agedist_baselines.solving.frontier.prices import Prices
from agedist_baselines.solving.solution import value_function
from agedist_baselines.support.budget import GIGABYTE
from agedist_baselines.support.estimates import Purpose, generator_for

_KEPT_SHARE = 0.25  # of the memory budget
_HELD_PER_STORED = 4  # a value function takes about this many times the bytes of its file
_RECENT = 2  # the two sides of an age budget


class Policies:
    """Those that the search found, as far as they fit in memory. Any other is solved again."""

    def __init__(self, prices: Prices) -> None:
        self.prices = prices
        self._room = _KEPT_SHARE * prices.memory_budget * GIGABYTE
        self._kept: dict[float, Solved] = {}
        self._recent: dict[float, Solved] = {}
        self._points: dict[float, Point] = {}

    def keep(self, solved: Solved) -> None:
        """Hold on to it for good, if there is room."""
        arrays = value_function(solved.solution).arrays()
        size = _HELD_PER_STORED * sum(array.nbytes for array in arrays.values())
        if size <= self._room:
            self._room -= size
            self._kept[solved.point.eta] = solved

    def solved(self, eta: float, exact: bool) -> Solved:
        """The solution at this price. A bracket that is solved again has figures of its own."""
        found = self._kept.get(eta) or self._recent.pop(eta, None)
        if found is None:
            generator = generator_for(self.prices.seed, Purpose.UPPER_BOUND)
            found = self.prices(
                Order(eta, math.inf if exact else 0.0, Effort(), 1 - CONFIDENCE, generator)
            )
            self.keep(found)
        self._points[eta] = found.point
        if eta not in self._kept:
            self._recent = dict([*self._recent.items(), (eta, found)][-_RECENT:])
        return found

    def exact_point(self, eta: float) -> Point:
        """The point at a price between two exact ones. Its solution need not be held."""
        return self._points.get(eta) or self.solved(eta, exact=True).point
