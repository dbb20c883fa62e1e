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
from agedist_env.problem import resized
from agedist_env.support.arrays import Array, Floats, Ints

TASK = "headerless policy iteration"
_SECONDS_PER_STEP, _SECONDS_PER_ENTRY = 1e-3, 2e-8  # of evaluating and improving one policy
_TYPICAL_STEPS, _BYTES_PER_ENTRY = 10, 80.0
_ROUNDING = 1e-13  # of the largest value, in a sparse solve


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


def _closed_classes(chain: Any) -> list[Ints]:
    """The sets of states that the chain never leaves, and moves about within."""
    count, label = connected_components(chain, connection="strong")
    rows, columns = chain.nonzero()
    leaky = np.zeros(count, bool)
    leaky[label[rows[label[rows] != label[columns]]]] = True
    return [np.flatnonzero(label == closed) for closed in np.flatnonzero(~leaky)]


def _law_within(chain: Any, states: Ints) -> Floats:
    """The stationary law of a closed class."""
    law = _bordered(chain[states][:, states]).solve(1.0 * (states == states[-1]), "T")
    return np.asarray(np.maximum(law, 0))


def _limit_law(chain: Any) -> Floats:
    """The long-run law from state 0: each closed class's law, by the chance of ending in it."""
    classes, size = _closed_classes(chain), chain.shape[0]
    passing = np.setdiff1d(np.arange(size), np.concatenate(classes))
    entering = np.eye(1, size)[0]
    if len(classes) == 1:
        entering = np.ones(size)
    elif 0 in passing:
        inside = sparse.identity(len(passing), format="csc") - chain[passing][:, passing].tocsc()
        entering = splu(inside).solve(entering[passing], "T") @ chain[passing]
    law = np.zeros(size)
    for states in classes:
        if chance := entering[states].sum():
            law[states] = chance * _law_within(chain, states)
    return law / float(law.sum())


def long_run(problem: Problem, kept: Ints) -> tuple[float, float]:
    """Distortion and excess age of keeping `kept[l − 1]` of l bits."""
    arrivals = _arrivals(problem)
    lengths = _limit_law(_chain(arrivals, kept)) @ arrivals
    sent = float(lengths @ _worth(problem, np.arange(1, len(kept) + 1) - kept))
    return max(problem.mean_value - sent, 0.0), float(lengths @ kept)


def _improve(problem: Problem, future: Floats) -> tuple[Floats, Ints]:
    """For each length l, the best worth(l − k) − η·k + future(k), and the least k to give it."""
    size, tie = problem.buffer_size, TIE * cost_unit(problem)
    lengths = np.arange(1, size + 1)
    keeping = future - problem.eta * np.arange(size)

    # Chunks of `full` bits or more deliver alike, so among them the best `keeping` wins.
    full = len(delivered_bits(problem)) - 1
    best_before = np.append(-np.inf, np.maximum.accumulate(keeping)[:-1])
    is_record = keeping > best_before + tie
    best_up_to = np.maximum.accumulate(np.arange(size) * is_record)
    kept = best_up_to[np.maximum(lengths - full, 0)]
    best = keeping[kept] + _worth(problem, lengths - kept)

    # Each shorter chunk is tried in turn, longest first, so that ties keep the fewest bits.
    worths = _worth(problem, np.arange(min(full, size)))
    for chunk in range(len(worths) - 1, 0, -1):
        rest = np.maximum(lengths - chunk, 0)
        totals = keeping[rest] + worths[chunk]
        better = (chunk <= lengths) & (totals > best + tie)
        best[better] = totals[better]
        kept[better] = rest[better]
    return best, kept


def freshest_price(problem: Problem) -> float:
    """The least η at which sending the freshest is best for every length of buffer.

    Keeping k of l bits changes the worth by worth(l − k) − worth(l) now, and by the mean of
    worth(k + Z) − worth(Z) at the next speaking time. Under a Tunstall code the first can be a
    gain: a chunk just too long to go raw may deliver fewer bits than a raw one.
    """
    full = len(delivered_bits(problem)) - 1
    size = problem.buffer_size if problem.truncated else 2 * full
    worths = _worth(problem, np.arange(1, min(size, 2 * full) + 1))
    later = _arrivals(resized(problem, len(worths))) @ worths
    prices = [
        ((worths[:-kept] - worths[kept:]).max() + later[kept] - later[0]) / kept
        for kept in range(1, len(worths))
    ]
    return float(max(prices, default=0.0))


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


def _with_one_class(arrivals: Any, kept: Ints, rewards: Floats) -> Ints:
    """The policy, or if it has several closed classes, one that steers into the best of them.

    Relative values exist only for one class. Several arise when the gaps allow a backlog to stay
    as it is, as fixed gaps do.
    """
    chain = _chain(arrivals, kept)
    classes = _closed_classes(chain)
    if len(classes) == 1:
        return kept
    earned = arrivals @ rewards
    reachable = classes if arrivals[0, 1:].nnz else classes[:1]  # gaps of 1 build no backlog
    best = max(reachable, key=lambda states: _law_within(chain, states) @ earned[states])
    steering = np.minimum(np.arange(len(kept)), best[0])
    met_within = np.asarray(arrivals[best].sum(axis=0)).ravel() > 0
    return np.where(met_within, kept, steering)


def policy_iteration(problem: Problem, budget: Budget) -> HeaderlessValues:
    """Over all actions. A step raises a threshold by under N, so bisection finds the start."""
    entries, bits = matrix_entries(problem), problem.bits or 0
    seconds = _SECONDS_PER_STEP + _SECONDS_PER_ENTRY * (entries + problem.buffer_size * bits)
    budget.require(TASK, _TYPICAL_STEPS * seconds, _BYTES_PER_ENTRY * entries)
    arrivals, lengths = _arrivals(problem), np.arange(1, problem.buffer_size + 1)

    def rewards(kept: Ints) -> Floats:
        return np.asarray(_worth(problem, lengths - kept) - problem.eta * kept)

    def step(policy: Ints) -> tuple[Floats, Ints, Ints]:
        """The policy with one closed class, its values, and its improvement."""
        budget.spend(seconds, TASK)
        kept = _with_one_class(arrivals, policy, rewards(policy))
        # Unknowns in reverse, so that the state whose value is pinned to 0 is "nothing kept".
        equations = _bordered(_chain(arrivals, kept)[::-1, ::-1])
        future = equations.solve((arrivals @ rewards(kept))[::-1])
        future = np.append(0.0, future[-2::-1])
        values = rewards(kept) + future[kept]
        best, best_kept = _improve(problem, future)
        noise = 4 * TIE * cost_unit(problem) + _ROUNDING * np.abs(values).max()
        return values, kept, np.where(best > values + noise, best_kept, kept)

    def threshold(tau: int) -> Ints:
        return np.clip(lengths - bits, 0, tau)

    def is_high_enough(tau: int) -> bool:
        return tau >= problem.buffer_size or bool(step(threshold(tau))[2][-1] <= tau)

    high = next(2**n - 1 for n in itertools.count() if is_high_enough(2**n - 1))
    improved = threshold(bisect.bisect_left(range(high), True, (high + 1) // 2, key=is_high_enough))
    while True:
        values, kept, improved = step(improved)
        if np.array_equal(improved, kept):
            return HeaderlessValues(problem, values)
