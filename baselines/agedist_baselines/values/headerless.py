"""The headerless problem, whose state is the number of bits in the buffer.

With l bits, keeping k sends the newest of the other s = l − k. No policy sees the bits, so each
one lost costs E[V]/μ on average. The chain is written on k, the bits kept.
"""

import bisect
import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, ValueFunction, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints

TASK = "headerless policy iteration"


def delivered_bits(problem: Problem) -> Floats:
    """The mean number of bits delivered from a chunk of s = 0, 1, ...; the last entry lasts."""
    raw = np.arange((problem.bits or 0) + 1.0)
    if problem.code is None:
        return raw
    length_law = np.bincount(problem.code.lengths, problem.code.probs)
    delivered = np.cumsum(np.append(0.0, np.cumsum(length_law[::-1])[::-1][1:]))  # E min(L, s)
    return np.concatenate([raw, delivered[len(raw) :], delivered[-1:]])


def _worth(problem: Problem, chunks: Ints) -> Floats:
    delivered = delivered_bits(problem) * problem.mean_value / problem.mean_gap
    return delivered[np.clip(chunks, 0, len(delivered) - 1)]


def matrix_entries(problem: Problem) -> int:
    gaps = problem.gap_law
    return problem.buffer_size * min(problem.buffer_size, gaps.longest)


def _arrivals(problem: Problem) -> Any:
    """Sparse [bits kept, bits at the next speaking time − 1]."""
    size, gaps = problem.buffer_size, problem.gap_law
    pmf = gaps.pmf(min(size - 1, gaps.longest))
    steps = np.flatnonzero(pmf)
    to_full = gaps.at_least(size)[:0:-1].copy()
    to_full[: max(0, size - gaps.longest)] = 0
    below = sparse.csr_matrix((size, size - 1))
    if len(steps):
        below = sparse.diags(pmf[steps], steps - 1, shape=(size, size - 1), format="csr")
    return sparse.hstack([below, sparse.csr_matrix(to_full[:, None])], format="csr")


def _chain(arrivals: Any, kept: Ints) -> Any:
    size = len(kept)
    return arrivals @ sparse.csr_matrix((np.ones(size), kept, np.arange(size + 1)), (size, size))


def _bordered(chain: Any) -> Any:
    """The factors of I − P with its last column set to 1, which is regular for one closed class."""
    size = chain.shape[0]
    body = (sparse.identity(size, format="csc") - chain).tocsc()[:, :-1]
    return splu(sparse.hstack([body, np.ones((size, 1))], format="csc"), permc_spec="NATURAL")


def _limit_law(chain: Any) -> Floats:
    """The long-run law from state 0: each closed class's law, by the chance of ending in it."""
    count, label = connected_components(chain, connection="strong")
    rows, columns = chain.nonzero()
    leaky = np.zeros(count, bool)
    leaky[label[rows[label[rows] != label[columns]]]] = True
    passing, entering = np.flatnonzero(leaky[label]), np.eye(1, len(label))[0]
    if leaky[label[0]] and count - leaky.sum() > 1:
        inside = sparse.identity(len(passing), format="csc") - chain[passing][:, passing].tocsc()
        entering = splu(inside).solve(entering[passing], "T") @ chain[passing]
    elif leaky[label[0]]:
        entering = 1.0 * ~leaky[label] / (~leaky[label]).sum()
    law = np.zeros(len(label))
    for closed in np.flatnonzero(~leaky & (np.bincount(label, entering, count) > 0)):
        states = np.flatnonzero(label == closed)
        within = _bordered(chain[states][:, states]).solve(1.0 * (states == states[-1]), "T")
        law[states] = entering[states].sum() * np.maximum(within, 0)
    return law / float(law.sum())


def long_run(problem: Problem, kept: Ints) -> tuple[float, float]:
    """Distortion and excess age of keeping `kept[l − 1]` of l bits."""
    arrivals = _arrivals(problem)
    lengths = _limit_law(_chain(arrivals, kept)) @ arrivals
    sent = float(lengths @ _worth(problem, np.arange(1, len(kept) + 1) - kept))
    return max(problem.mean_value - sent, 0.0), float(lengths @ kept)


def _improve(problem: Problem, future: Floats) -> tuple[Floats, Ints]:
    """For each length, the best total and the fewest bits kept that reach it."""
    size, reach = problem.buffer_size, len(delivered_bits(problem)) - 1
    tie, lengths = TIE * cost_unit(problem), np.arange(1, size + 1)
    keeping = future - problem.eta * np.arange(size)
    record = np.append(-np.inf, np.maximum.accumulate(keeping)[:-1])
    leader = np.maximum.accumulate(np.arange(size) * (keeping > record + tie))
    kept = leader[np.maximum(lengths - reach, 0)]  # any chunk of `reach` or more delivers alike
    best = keeping[kept] + _worth(problem, lengths - kept)
    for chunk, worth in reversed(list(enumerate(_worth(problem, np.arange(min(reach, size)))))):
        other = np.maximum(lengths - chunk, 0)
        better = (chunk > 0) & (chunk <= lengths) & (keeping[other % size] + worth > best + tie)
        best[better], kept[better] = keeping[other[better]] + worth, other[better]
    return best, kept


class HeaderlessValues(ValueFunction):
    """f for each number of bits from 1 to K. More bits are worth no more."""

    kind = "headerless"

    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem, self.values = problem, values
        expected = _arrivals(problem) @ values
        self._future = expected - expected[0]
        self.base_cost = problem.mean_value - float(expected[0])
        best, self.kept = _improve(problem, self._future)
        # With bits to spare, any number may be kept and the chunk is still full. If that is no
        # better than the last value, no longer buffer would lower the cost.
        keeping = self._future - problem.eta * np.arange(len(values))
        unlimited = keeping.max() + _worth(problem, np.array(2**62)) - values[-1]
        residual = max(np.abs(best - values).max(), 0 if problem.truncated else unlimited)
        self.residual = float(residual) + TIE * cost_unit(problem)

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        lengths = np.count_nonzero(observations, axis=1)
        kept = np.arange(lengths.max(initial=1))
        future = self._future[np.minimum(kept, len(self.values) - 1)]
        chunks = lengths[:, None] - kept
        totals = _worth(self.problem, chunks) - self.problem.eta * kept + future
        values = self.values[np.minimum(lengths, len(self.values)) - 1]
        return values, np.where(chunks > 0, totals, -np.inf)

    def act(self, observations: Ints) -> Ints:
        kept: Ints = self.kept[np.count_nonzero(observations, axis=1) - 1]
        return kept

    def arrays(self) -> dict[str, Array]:
        return {"values": self.values}


def policy_iteration(problem: Problem, budget: Budget) -> HeaderlessValues:
    """Over all actions. A step raises a threshold by under N, so bisection finds the start."""
    seconds = (
        1e-3 + 2e-8 * matrix_entries(problem) + 2e-8 * problem.buffer_size * (problem.bits or 0)
    )
    budget.require(TASK, 10 * seconds, 80.0 * matrix_entries(problem))
    arrivals, lengths = _arrivals(problem), np.arange(1, problem.buffer_size + 1)

    def step(kept: Ints) -> tuple[Floats, Ints]:
        """The policy's values, and its improvement."""
        budget.spend(seconds, TASK)
        rewards = _worth(problem, lengths - kept) - problem.eta * kept
        # Unknowns in reverse, so that the state whose value is pinned to 0 is "nothing kept".
        future = _bordered(_chain(arrivals, kept)[::-1, ::-1]).solve((arrivals @ rewards)[::-1])
        future = np.append(0.0, future[-2::-1])
        values = rewards + future[kept]
        best, best_kept = _improve(problem, future)
        noise = 4 * TIE * cost_unit(problem) + 1e-13 * np.abs(values).max()
        return values, np.where(best > values + noise, best_kept, kept)

    def threshold(tau: int) -> Ints:
        return np.clip(lengths - (problem.bits or 0), 0, tau)

    def is_high_enough(tau: int) -> bool:
        return tau >= problem.buffer_size or bool(step(threshold(tau))[1][-1] <= tau)

    high = next(2**n - 1 for n in itertools.count() if is_high_enough(2**n - 1))
    kept = threshold(bisect.bisect_left(range(high), True, (high + 1) // 2, key=is_high_enough))
    while True:
        values, improved = step(kept)
        if np.array_equal(improved, kept):
            return HeaderlessValues(problem, values)
        kept = improved
