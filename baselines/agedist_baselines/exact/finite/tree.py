"""Algorithms 2 and 3 of the paper, with the appendix's O(K·|V|^K) policy update.

This follows the paper's cost form and its symbols, with the corrections in docs/errata.md:

    h(b)      the relative cost of the buffer b, which is 0 for one packet
    C(b, s)   the cost of sending its s-th oldest packet, with E h of the next buffer
    parent    b without its oldest packet b_1
    B1        the buffers whose oldest packet is sent; elsewhere h(b) = h(parent) + b_1/μ

A table is a list with one array for each buffer length. The oldest packet is the leading digit of
the index, so repeating the array of the length before gives each buffer its parent's entry.
"""

import numpy as np

from agedist_baselines.exact.finite.models import PacketModel
from agedist_baselines.support import nominal_costs
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Bools, Floats

TASK = "the tree solver"
_LEAST_PASSES_PER_SLOT = 10  # a solve takes at least K times this many passes over the tree
_BYTES_PER_BUFFER = 120.0


class Tree:
    """Policy iteration whose linear system has an unknown only for each buffer in B1."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        if problem.transition is not None:
            raise InputError("method 'tree' is for independent importance; use 'trie'")
        self.problem = problem
        self.budget = budget
        self.size = problem.buffer_size
        self.levels = len(problem.values)

        buffers = PacketModel.count_buffers(problem)
        self.pass_seconds = (
            nominal_costs.TREE_BUFFER * buffers + nominal_costs.TREE_NUMPY_CALL * self.size**2
        )
        least_seconds = _LEAST_PASSES_PER_SLOT * self.size * self.pass_seconds
        budget.require(TASK, least_seconds, _BYTES_PER_BUFFER * buffers)

        self.gap_pmf = problem.gap_law.pmf(self.size)
        self.gap_at_least = problem.gap_law.at_least(self.size + 1)
        losses = np.array(problem.values) / problem.mean_gap
        self.oldest_loss = [np.zeros(1)]  # a table of b_1/μ
        self.oldest_loss += [np.repeat(losses, self.levels**newer) for newer in range(self.size)]
        self.in_b1: list[Bools] = [np.zeros(len(row), bool) for row in self.oldest_loss]

    def solve(self) -> Floats:
        """The optimal δ, by node of `all_words`."""
        table = self._evaluate()
        while self._improve(table):
            table = self._evaluate()
        deltas = self.oldest_loss[:2]
        for length in range(2, self.size + 1):
            # What sending b_1 saves over losing it: h(parent) + b_1/μ − h(b)
            saved = self.oldest_loss[length] + self._from_parent(table[length - 1]) - table[length]
            deltas.append(saved * self.in_b1[length])
        return np.concatenate(deltas)

    def _from_parent(self, row: Floats) -> Floats:
        """For each buffer that is one packet longer than those of `row`, its parent's entry."""
        return np.tile(row, self.levels)

    # The next three are affine in h. `constants` is 1, or 0 to leave only the linear part.

    def _relative_costs(self, on_b1: Floats, constants: float) -> list[Floats]:
        """The whole table of h, from its values on B1."""
        table = [np.zeros(1), np.zeros(self.levels)]
        used = 0
        for oldest_loss, in_b1 in zip(self.oldest_loss[2:], self.in_b1[2:], strict=True):
            count = int(in_b1.sum())
            row = self._from_parent(table[-1]) + constants * oldest_loss
            row[in_b1] = on_b1[used : used + count]
            used += count
            table.append(row)
        return table

    def _next_costs(self, table: list[Floats], constants: float) -> list[Floats]:
        """A table of E h(r followed by Z packets), for each r that is shorter than K."""
        self.budget.spend(self.pass_seconds, TASK)
        problem = self.problem
        size = self.size

        # Interspeaking times that leave the buffer short of K.
        costs = [np.zeros(len(row)) for row in table[:size]]
        when_full = [np.zeros(0)] * size  # E h(r followed by the packets that just fill it)
        for length in range(1, size + 1):
            mean = table[length]
            for kept in range(length - 1, -1, -1):
                mean = mean.reshape(-1, self.levels) @ problem.level_probs
                if length < size:
                    costs[kept] += self.gap_pmf[length - kept] * mean
                else:
                    when_full[kept] = mean

        # The longer ones, which push packets out, by the appendix's recursion for κ.
        lost_unseen = problem.mean_value / problem.mean_gap * problem.gap_law.excess(size)
        kappa = self.gap_at_least[size] * when_full[0] + constants * lost_unseen
        costs[0] += kappa
        for kept in range(1, size):
            kappa = self._from_parent(kappa) + self.gap_pmf[size - kept] * when_full[kept]
            kappa += constants * self.gap_at_least[size - kept + 1] * self.oldest_loss[kept]
            costs[kept] += kappa
        return costs

    def _right_sides(self, on_b1: Floats, constants: float) -> Floats:
        """C(b, 1) − J for each b in B1, which h(b) must equal."""
        costs = self._next_costs(self._relative_costs(on_b1, constants), constants)
        rows = []
        for kept in range(self.size):
            parents = np.flatnonzero(self.in_b1[kept + 1]) % len(costs[kept])
            rows.append(costs[kept][parents] + constants * self.problem.eta * kept)
        average_cost = costs[0]
        return np.asarray(np.concatenate(rows) - average_cost)

    def _evaluate(self) -> list[Floats]:
        """The present policy's table of h, from the system h = A·h + c on B1."""
        unknowns = sum(map(np.count_nonzero, self.in_b1))
        identity = np.eye(unknowns)
        columns = [self._right_sides(unit_vector, constants=0) for unit_vector in identity]
        linear_part = np.reshape(columns, identity.shape).T
        constant_part = self._right_sides(np.zeros(unknowns), constants=1)
        on_b1 = np.linalg.solve(identity - linear_part, constant_part)
        return self._relative_costs(on_b1.astype(float), constants=1)

    def _improve(self, table: list[Floats]) -> bool:
        """Choose B1 anew, shortest buffers first. Returns whether it changed."""
        costs = self._next_costs(table, constants=1)
        tie = TIE * cost_unit(self.problem)
        best = self._from_parent(costs[0])
        changed = False
        for length in range(2, self.size + 1):
            skipping = self._from_parent(best) + self.oldest_loss[length]
            sending = self.problem.eta * (length - 1) + self._from_parent(costs[length - 1])
            # A tie keeps the present choice, so that the iteration cannot cycle.
            sends = sending < skipping + np.where(self.in_b1[length], tie, -tie)
            sends &= np.repeat(length <= np.array(self.problem.age_limits), len(best))  # Lemma 1
            changed |= bool((sends != self.in_b1[length]).any())
            self.in_b1[length] = sends
            best = np.where(sends, sending, skipping)
        return changed
