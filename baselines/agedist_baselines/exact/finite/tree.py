"""Algorithms 2 and 3 of the paper, with the appendix's O(K·|V|^K) policy update.

This follows the paper's cost form, with the corrections in docs/errata.md. A table is a list
with an array for each buffer length; the oldest packet is the leading digit of the index, so a
buffer's parent (itself without that packet) is found by tiling the row before.
"""

import numpy as np

from agedist_baselines.exact.finite.models import PacketModel
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Bools, Floats

TASK = "the tree solver"
_SECONDS_PER_BUFFER = 1e-8  # of one pass over the tree
_SECONDS_PER_ROW = 2e-6  # a pass has K² NumPy calls
_PASSES_PER_SLOT, _BYTES_PER_BUFFER = 10, 120.0  # the least that a solve takes


class Tree:
    """Policy iteration whose linear system has an unknown only for each buffer in B1."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        if problem.transition is not None:
            raise InputError("method 'tree' is for independent importance; use 'trie'")
        buffers = PacketModel.count_buffers(problem)
        self.pass_seconds = (
            _SECONDS_PER_BUFFER * buffers + _SECONDS_PER_ROW * problem.buffer_size**2
        )
        budget.require(
            TASK,
            _PASSES_PER_SLOT * problem.buffer_size * self.pass_seconds,
            _BYTES_PER_BUFFER * buffers,
        )
        self.problem, self.budget = problem, budget
        self.size, self.levels = problem.buffer_size, len(problem.values)
        self.probs = problem.level_probs
        self.pmf, self.tail = (
            problem.gap_law.pmf(self.size),
            problem.gap_law.at_least(self.size + 1),
        )
        worth = np.array(problem.values) / problem.mean_gap
        self.oldest = [np.zeros(1)] + [np.repeat(worth, self.levels**n) for n in range(self.size)]
        self.in_b1: list[Bools] = [np.zeros(len(row), bool) for row in self.oldest]

    def _from_parent(self, row: Floats) -> Floats:
        return np.tile(row, self.levels)

    def _relative_costs(self, on_b1: Floats, losses: float) -> list[Floats]:
        """h from its values on B1: elsewhere h(b) = h(parent) + `losses`·b_1/μ."""
        table, used = [np.zeros(1), np.zeros(self.levels)], 0
        for oldest, chosen in zip(self.oldest[2:], self.in_b1[2:], strict=True):
            row, count = self._from_parent(table[-1]) + losses * oldest, int(chosen.sum())
            row[chosen], used = on_b1[used : used + count], used + count
            table.append(row)
        return table

    def _next_costs(self, table: list[Floats], losses: float) -> list[Floats]:
        """E h(r followed by Z packets) for each r shorter than K, through the appendix's κ."""
        self.budget.spend(self.pass_seconds, TASK)
        size = self.size
        costs, filled = [np.zeros(len(row)) for row in table[:size]], [np.zeros(0)] * size
        for length in range(1, size + 1):
            mean = table[length]
            for kept in range(length - 1, -1, -1):
                mean = mean.reshape(-1, self.levels) @ self.probs
                if length < size:
                    costs[kept] += self.pmf[length - kept] * mean
                else:
                    filled[kept] = mean
        unseen = self.problem.mean_value / self.problem.mean_gap * self.problem.gap_law.excess(size)
        kappa = self.tail[size] * filled[0] + losses * unseen
        costs[0] += kappa
        for kept in range(1, size):
            kappa = self._from_parent(kappa) + self.pmf[size - kept] * filled[kept]
            kappa += losses * self.tail[size - kept + 1] * self.oldest[kept]
            costs[kept] += kappa
        return costs

    def _equations(self, on_b1: Floats, losses: float) -> Floats:
        """C(b, 1) − J on B1. The part that is linear in h has `losses` = 0."""
        costs = self._next_costs(self._relative_costs(on_b1, losses), losses)
        rows = [
            costs[kept][np.flatnonzero(self.in_b1[kept + 1]) % len(costs[kept])]
            + losses * self.problem.eta * kept
            for kept in range(self.size)
        ]
        return np.asarray(np.concatenate(rows) - costs[0])

    def _evaluate(self) -> list[Floats]:
        identity = np.eye(sum(map(np.count_nonzero, self.in_b1)))
        linear = np.reshape([self._equations(column, 0) for column in identity], identity.shape)
        on_b1 = np.linalg.solve(identity - linear.T, self._equations(np.zeros(len(identity)), 1))
        return self._relative_costs(on_b1.astype(float), 1)

    def _update(self, table: list[Floats]) -> bool:
        """Improve the policy, shortest buffers first; whether it changed."""
        costs, tie = self._next_costs(table, 1), TIE * cost_unit(self.problem)
        best, changed = self._from_parent(costs[0]), False
        for length in range(2, self.size + 1):
            skipping = self._from_parent(best) + self.oldest[length]
            sending = self.problem.eta * (length - 1) + self._from_parent(costs[length - 1])
            chosen = sending < skipping + np.where(self.in_b1[length], tie, -tie)
            chosen &= np.repeat(length <= np.array(self.problem.age_limits), len(best))
            changed |= bool((chosen != self.in_b1[length]).any())
            best, self.in_b1[length] = np.where(chosen, sending, skipping), chosen
        return changed

    def solve(self) -> Floats:
        """The optimal δ on `all_words`."""
        table = self._evaluate()
        while self._update(table):
            table = self._evaluate()
        longer = [
            (self.oldest[n] + self._from_parent(table[n - 1]) - table[n]) * self.in_b1[n]
            for n in range(2, self.size + 1)
        ]
        return np.concatenate([*self.oldest[:2], *longer])
