"""Solving at one price of the frontier, with no more work than its tolerance needs.

`solve` shares out a fixed budget, which suits one problem. A frontier has dozens of prices, most of
which need a tenth of a second, and each is much like its neighbours. So the work at a price starts
from the `Effort` that theirs needed.
"""

import contextlib
from dataclasses import dataclass

from agedist_baselines.solving.frontier.band import Point
from agedist_baselines.solving.frontier.orders import Aim, Effort, Order, Solved
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.solve import solve
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import GIGABYTE, Budget, BudgetError, available_memory
from agedist_env import Problem
from agedist_env.problem import resized, useful_size


@dataclass(frozen=True)
class Prices:
    """Solves at other prices with the same buffer, so that all policies fit one environment."""

    problem: Problem
    time_budget: float
    memory_budget: float
    seed: int
    aim: Aim

    def _priced(self, eta: float) -> Problem:
        priced = self.problem
        if eta != priced.eta:
            priced = resized(priced, priced.full_buffer_size).replace(eta=eta)
        return resized(priced, self.problem.buffer_size)

    def _budget(self, seconds: float) -> Budget:
        memory = min(self.memory_budget * GIGABYTE, available_memory())
        return Budget(min(seconds, self.time_budget), memory)

    def _known(self, found: Solution) -> Solved:
        effort = Effort(backlog=found.excess_age + self.problem.mean_gap)
        return Solved(found, Point.of(found), effort)

    def plainly(self, eta: float) -> Solved:
        """By `solve`, where that takes no sample."""
        seconds, gigabytes = self.time_budget, self.memory_budget
        return self._known(solve(self._priced(eta), time_budget=seconds, memory_budget=gigabytes))

    def exactly(self, eta: float, seconds: float) -> Solved | None:
        """The exact answer, if it takes at most this long."""
        problem = self._priced(eta)
        variant = baselines_of(problem)
        # With a speaking time in every slot, even a bracket is certain.
        if not variant.bracket_methods or useful_size(problem) == 1 or problem.mean_gap == 1:
            return self.plainly(eta)
        if seconds:
            find = next(iter(variant.exact_methods.values()))
            with contextlib.suppress(BudgetError, MemoryError):
                return self._known(find(problem, self._budget(seconds)))
        return None

    def __call__(self, order: Order) -> Solved:
        return self.exactly(order.eta, order.exact_seconds) or self.by_bracket(order)

    def by_bracket(self, order: Order) -> Solved:
        """A bracket. If that stays too wide, an exact method that was cut short gets more time."""
        from agedist_baselines.solving.frontier.sampled import Sampling  # loads scipy

        budget = self._budget(self.time_budget)
        found, is_narrow = Sampling(self._priced(order.eta), self.aim, order, budget).solve()
        if not is_narrow and 0 < order.exact_seconds < self.time_budget:
            return self.exactly(order.eta, self.time_budget) or found
        return found
