"""Discounted values on a list of every buffer: those of a given policy, and the best ones.

They solve the equation for H in `values.discounting`. A *state* is what a step leaves: one of the
buffers, which come first, or an empty one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from agedist_baselines.exact import headerless
from agedist_baselines.exact.finite import policy_iteration
from agedist_baselines.exact.finite.chain import solve_linear
from agedist_baselines.exact.finite.models import FiniteModel
from agedist_baselines.exact.sporadic import window_rewards
from agedist_baselines.support import nominal_costs
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints

_ERROR_PER_EQUATION = 1e-13  # what a linear solve may leave, as a share of the largest reward
_BATCH_ENTRIES = 2**20
_BYTES_PER_MATRIX_ENTRY = 80.0


def _solve(
    apply: Callable[[Floats], Floats], target: Floats, start: Floats, scale: float
) -> Floats:
    return solve_linear(apply, target, start, _ERROR_PER_EQUATION * scale * np.sqrt(len(target)))


class Listing(ABC):
    """The buffers of a problem, numbered from 0 to `count` − 1, and the moves between them."""

    problem: Problem
    count: int
    states: int
    budget: Budget | None = None  # pays for the work, if there is one

    @abstractmethod
    def batches(self) -> Iterator[Ints]:
        """All the observations, a few at a time."""

    @abstractmethod
    def kept_states(self, observations: Ints) -> Ints:
        """[observation, n]: the state that holds its n freshest entries, for n from 0 to K."""

    @abstractmethod
    def after(self, ages: Ints | int) -> Ints:
        """The state that each buffer is left in by this action."""

    @abstractmethod
    def rewards(self, ages: Ints | int) -> Floats:
        """v_sent/μ − η·a of this action in each buffer."""

    @abstractmethod
    def action_rewards(self, observations: Ints) -> Floats:
        """The same by [observation, action], and −∞ where there is no packet."""

    @abstractmethod
    def expected(self, values: Floats) -> Floats:
        """E values(next buffer), from each state."""

    @abstractmethod
    def greedy(self, future: Floats) -> tuple[Floats, Ints]:
        """Each buffer's best reward + `future` of the state left, and the least age that has it."""

    def _scale(self, rewards: Floats) -> float:
        largest = max(cost_unit(self.problem), float(np.abs(rewards).max()))
        return largest * math.sqrt(self.problem.buffer_size)

    def discounted(self, ages: Ints, rewards: Floats, discount: float, start: Floats) -> Floats:
        """Solve H = rewards + discount·E H(next buffer), from the guess `start`."""
        kept = self.after(ages)

        # H grows as 1/(1 − γ). So the unknown is x = H − x[0]/(1 − γ), which stays small.
        def left_side(values: Floats) -> Floats:
            return np.asarray(values + values[0] - discount * self.expected(values)[kept])

        guess = start - start[0] / (2 - discount)
        small = _solve(left_side, rewards, guess, self._scale(rewards))
        return np.asarray(small + small[0] / (1 - discount))

    def relative(self, ages: Ints, rewards: Floats) -> tuple[Floats, Floats]:
        """The long-run mean reward from each buffer, and the sum of the rewards beyond that.

        GMRES moves only along differences that the chain produces. So the first solve finds the
        part of the rewards that dies out, also if the chain is periodic or has several classes.
        """
        kept = self.after(ages)
        scale = self._scale(rewards)

        def change(values: Floats) -> Floats:
            return np.asarray(values - self.expected(values)[kept])

        passing = _solve(change, change(rewards), np.zeros(self.count), scale / 100)
        return rewards - passing, _solve(change, passing, np.zeros(self.count), 1e4 * scale)


class BufferListing(Listing):
    """Packets, as a `FiniteModel` numbers them."""

    def __init__(
        self, kind: type[FiniteModel], problem: Problem, budget: Budget | None = None
    ) -> None:
        if budget:
            policy_iteration.require_budget(kind, problem, budget)
        self.problem = problem
        self.budget = budget
        self._model = model = kind(problem)
        self.count = model.count
        self.states = len(model.start)

    def batches(self) -> Iterator[Ints]:
        return self._model.batches()

    def kept_states(self, observations: Ints) -> Ints:
        return self._model.kept_states(observations)

    def after(self, ages: Ints | int) -> Ints:
        return self._model.after(ages)

    def rewards(self, ages: Ints | int) -> Floats:
        return self._model.sent_value(ages) - self.problem.eta * ages

    def action_rewards(self, observations: Ints) -> Floats:
        return window_rewards(self.problem, observations[:, : self.problem.buffer_size])

    def expected(self, values: Floats) -> Floats:
        if self.budget:
            seconds = policy_iteration.gap_seconds(type(self._model), self.problem)
            self.budget.spend(seconds, policy_iteration.TASK)
        return policy_iteration.expected_values(self._model, values)

    def greedy(self, future: Floats) -> tuple[Floats, Ints]:
        tie = TIE * cost_unit(self.problem)
        best = self.rewards(0) + future[self.after(0)]
        best_ages = np.zeros(self.count, np.int64)
        # Unlike the average cost, a bonus can make any packet the one to send.
        for age in range(1, self.problem.buffer_size):
            totals = self.rewards(age) + future[self.after(age)]
            better = (self._model.entry(slice(None), age) > 0) & (totals > best + tie)
            best[better] = totals[better]
            best_ages[better] = age
        return best, best_ages


class LengthListing(Listing):
    """Headerless packets. Buffer l − 1 holds l bits, and the last state none."""

    def __init__(self, problem: Problem, budget: Budget | None = None) -> None:
        entries = headerless.matrix_entries(problem)
        self._seconds = nominal_costs.HEADERLESS_STEP + nominal_costs.HEADERLESS_ENTRY * entries
        if budget:
            budget.require(headerless.TASK, self._seconds, _BYTES_PER_MATRIX_ENTRY * entries)
        self.problem = problem
        self.budget = budget
        self.count = size = problem.buffer_size
        self.states = size + 1
        self._lengths = np.arange(1, size + 1)

    @cached_property
    def _arrivals(self) -> Any:
        """[state, next buffer]. A full buffer leads where one of K − 1 bits does."""
        kept = np.minimum(np.roll(np.arange(self.states), -1), self.count - 1)
        return headerless.arrival_matrix(self.problem)[kept]

    def batches(self) -> Iterator[Ints]:
        size = self.count
        for lengths in np.array_split(self._lengths, min(size, 1 + size**2 // _BATCH_ENTRIES)):
            yield (np.arange(size) < lengths[:, None]).astype(np.int64)

    def kept_states(self, observations: Ints) -> Ints:
        kept = np.pad(observations.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.asarray((kept - 1) % self.states)

    def after(self, ages: Ints | int) -> Ints:
        return np.asarray((np.broadcast_to(ages, self.count) - 1) % self.states)

    def rewards(self, ages: Ints | int) -> Floats:
        return headerless.sent_value(self.problem, self._lengths - ages) - self.problem.eta * ages

    def action_rewards(self, observations: Ints) -> Floats:
        kept = np.arange(self.count)
        chunks = observations.sum(axis=1)[:, None] - kept
        rewards = headerless.sent_value(self.problem, chunks) - self.problem.eta * kept
        return np.where(chunks > 0, rewards, -np.inf)

    def expected(self, values: Floats) -> Floats:
        return np.asarray(self._arrivals @ values)

    def greedy(self, future: Floats) -> tuple[Floats, Ints]:
        return headerless.improve(self.problem, np.roll(future, 1)[:-1])

    # A backlog of bits can mix too slowly for GMRES, and its matrix is small enough to factor.

    def discounted(self, ages: Ints, rewards: Floats, discount: float, start: Floats) -> Floats:
        if self.budget:
            self.budget.spend(self._seconds, headerless.TASK)
        matrix = sparse.identity(self.count) - discount * self._arrivals[self.after(ages)]
        return np.asarray(splu(matrix.tocsc(), permc_spec="NATURAL").solve(rewards))

    def relative(self, ages: Ints, rewards: Floats) -> tuple[Floats, Floats]:
        chain = self._arrivals[self.after(ages)]
        if len(headerless.closed_classes(chain)) > 1:
            return super().relative(ages, rewards)
        unknowns = headerless.evaluation_factors(chain).solve(rewards)
        return np.full(self.count, unknowns[-1]), np.append(unknowns[:-1], 0.0)


def best_future(listing: Listing, bonuses: Floats, discount: float) -> Floats:
    """Policy iteration. By state, the bonus and discount·E H(next buffer) under the best policy."""
    ages = np.zeros(listing.count, np.int64)
    values = np.zeros(listing.count)
    while True:
        rewards = listing.rewards(ages) + bonuses[listing.after(ages)]
        values = listing.discounted(ages, rewards, discount, values)
        future = bonuses + discount * listing.expected(values)
        best, best_ages = listing.greedy(future)
        # A policy changes only for a gain beyond rounding, so ties cannot cycle.
        noise = 4 * TIE * cost_unit(listing.problem) + _ERROR_PER_EQUATION * np.abs(values).max()
        improved = (best > values + noise) & (best_ages != ages)
        if not improved.any():
            return future
        ages = np.where(improved, best_ages, ages)
