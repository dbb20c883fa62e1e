"""The headerless problem, whose state is the number of bits in the buffer.

With l bits in the buffer, the action is the number k to keep. The other s = l − k are the *chunk*,
whose newest bits fill the packet and whose rest is lost. No policy sees the bits, so each one that
is delivered is worth E[V]/μ on average. Bellman's equation is

    f(l) + g = max over k < l of  sent_value(l − k) − η·k + E f(k + Z)

A policy is an array `kept`, whose entry l − 1 is its k. Markov chains are written on k.
"""

import bisect
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from agedist_baselines.support import nominal_costs
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, ValueFunction, cost_unit
from agedist_env import Problem
from agedist_env.problem import resized
from agedist_env.support.arrays import Array, Floats, Ints

TASK = "headerless policy iteration"
_TYPICAL_STEPS = 10  # of policy iteration, in a whole solve
_BYTES_PER_ENTRY = 80.0  # of the transition matrix, with its factors
_SPARSE_SOLVE_ERROR = 1e-13  # what rounding leaves, as a share of the largest value
_ENDLESS_CHUNK = 2**62


def _delivered_bits(problem: Problem) -> Floats:
    """The mean number of bits delivered from a chunk of s = 0, 1, ... bits.

    The last entry also holds for every longer chunk.
    """
    raw = np.arange((problem.bits or 0) + 1.0)
    if problem.code is None:
        return raw
    # A chunk too long to go raw delivers E min(L, s), where L is the length of a Tunstall word.
    length_law = np.bincount(problem.code.lengths, problem.code.probs)
    length_at_least = np.cumsum(length_law[::-1])[::-1]
    coded = np.cumsum(np.append(0.0, length_at_least[1:]))
    return np.concatenate([raw, coded[len(raw) :], coded[-1:]])


def delivered_bits(problem: Problem, chunks: Ints) -> Floats:
    """The mean number of bits that chunks of these lengths deliver."""
    delivered = _delivered_bits(problem)
    return delivered[np.clip(chunks, 0, len(delivered) - 1)]


def sent_value(problem: Problem, chunks: Ints) -> Floats:
    """The mean importance, over μ, that chunks of these lengths deliver."""
    return delivered_bits(problem, chunks) * problem.mean_value / problem.mean_gap


def matrix_entries(problem: Problem) -> int:
    """A bound on the number of nonzero entries in the transition matrix."""
    return problem.buffer_size * min(problem.buffer_size, problem.gap_law.longest)


def arrival_matrix(problem: Problem) -> Any:
    """The sparse transition matrix [bits kept, bits at the next speaking time − 1]."""
    size = problem.buffer_size
    gaps = problem.gap_law
    pmf = gaps.pmf(min(size - 1, gaps.longest))
    possible = np.flatnonzero(pmf)
    not_full = sparse.csr_matrix((size, size - 1))
    if len(possible):
        not_full = sparse.diags(pmf[possible], possible - 1, shape=(size, size - 1), format="csr")
    full = gaps.at_least(size)[:0:-1].copy()  # P(Z ≥ K − k)
    full[: max(0, size - gaps.longest)] = 0
    return sparse.hstack([not_full, sparse.csr_matrix(full[:, None])], format="csr")


def _chain(arrivals: Any, kept: Ints) -> Any:
    """A policy's transition matrix P, [bits kept, bits kept at the next speaking time]."""
    size = len(kept)
    choices = sparse.csr_matrix((np.ones(size), kept, np.arange(size + 1)), (size, size))
    return arrivals @ choices


def evaluation_factors(chain: Any) -> Any:
    """The LU factors of I − P with its last column set to 1, for a chain with one closed class.

    Solving with them gives relative values, with the last state's pinned to 0 and g in its place.
    Solving with their transpose gives the stationary law.
    """
    size = chain.shape[0]
    other_columns = (sparse.identity(size, format="csc") - chain).tocsc()[:, :-1]
    matrix = sparse.hstack([other_columns, np.ones((size, 1))], format="csc")
    return splu(matrix, permc_spec="NATURAL")


def closed_classes(chain: Any) -> list[Ints]:
    """The sets of states that the chain never leaves, and moves about within."""
    count, label = connected_components(chain, connection="strong")
    rows, columns = chain.nonzero()
    leaves_its_class = label[rows] != label[columns]
    is_closed = np.ones(count, bool)
    is_closed[label[rows[leaves_its_class]]] = False
    return [np.flatnonzero(label == closed) for closed in np.flatnonzero(is_closed)]


def _law_within(chain: Any, states: Ints) -> Floats:
    """The stationary law of a closed class."""
    last_unit_vector = (states == states[-1]).astype(float)
    law = evaluation_factors(chain[states][:, states]).solve(last_unit_vector, "T")
    return np.asarray(np.maximum(law, 0))


def _limit_law(chain: Any) -> Floats:
    """The long-run law from state 0: each closed class's law, by the chance of ending in it."""
    size = chain.shape[0]
    classes = closed_classes(chain)
    transient = np.setdiff1d(np.arange(size), np.concatenate(classes))
    # By state, in proportion to the chance that the chain enters a closed class there.
    entering = np.eye(1, size)[0]
    if len(classes) == 1:
        entering = np.ones(size)
    elif 0 in transient:
        among_transient = chain[transient][:, transient].tocsc()
        factors = splu(sparse.identity(len(transient), format="csc") - among_transient)
        visits = factors.solve(entering[transient], "T")
        entering = visits @ chain[transient]
    law = np.zeros(size)
    for states in classes:
        if chance := entering[states].sum():
            law[states] = chance * _law_within(chain, states)
    return law / float(law.sum())


def long_run(problem: Problem, kept: Ints) -> tuple[float, float]:
    """Distortion and excess age of keeping `kept[l − 1]` of l bits."""
    arrivals = arrival_matrix(problem)
    length_law = _limit_law(_chain(arrivals, kept)) @ arrivals
    chunks = np.arange(1, len(kept) + 1) - kept
    sent = float(length_law @ sent_value(problem, chunks))
    return max(problem.mean_value - sent, 0.0), float(length_law @ kept)


def improve(problem: Problem, future: Floats) -> tuple[Floats, Ints]:
    """For each l, the best sent_value(l − k) − η·k + future(k), and the least k that gives it."""
    size = problem.buffer_size
    tie = TIE * cost_unit(problem)
    lengths = np.arange(1, size + 1)
    keeping = future - problem.eta * np.arange(size)

    # Chunks of `full` bits or more deliver alike, so among them the best `keeping` wins.
    full = len(_delivered_bits(problem)) - 1
    best_before = np.append(-np.inf, np.maximum.accumulate(keeping)[:-1])
    beats_all_before = keeping > best_before + tie
    best_up_to = np.maximum.accumulate(np.arange(size) * beats_all_before)
    kept = best_up_to[np.maximum(lengths - full, 0)]
    best = keeping[kept] + sent_value(problem, lengths - kept)

    # Each shorter chunk is tried in turn, longest first, so that ties keep the fewest bits.
    sent_values = sent_value(problem, np.arange(min(full, size)))
    for chunk in range(len(sent_values) - 1, 0, -1):
        rest = np.maximum(lengths - chunk, 0)
        totals = keeping[rest] + sent_values[chunk]
        better = (chunk <= lengths) & (totals > best + tie)
        best[better] = totals[better]
        kept[better] = rest[better]
    return best, kept


def freshest_price(problem: Problem) -> float:
    """The least η at which sending the freshest is best for every length of buffer.

    Keeping k of l bits changes what is sent now by sent_value(l − k) − sent_value(l), and at the
    next speaking time by the mean of sent_value(k + Z) − sent_value(Z). Under a Tunstall code the
    first can be a gain: a chunk just too long to go raw may deliver fewer bits than a raw one.
    """
    full = len(_delivered_bits(problem)) - 1
    size = problem.buffer_size if problem.truncated else 2 * full
    sent_values = sent_value(problem, np.arange(1, min(size, 2 * full) + 1))
    later = arrival_matrix(resized(problem, len(sent_values))) @ sent_values
    prices = []
    for kept in range(1, len(sent_values)):
        most_gained_now = (sent_values[:-kept] - sent_values[kept:]).max()
        prices.append((most_gained_now + later[kept] - later[0]) / kept)
    return float(max(prices, default=0.0))


class HeaderlessValues(ValueFunction):
    """The headerless problem's value function. A buffer of over K bits counts as one of K.

    Attributes:
        values: f, for each number of bits from 1 to K.
        kept: The greedy policy.
        residual: A bound on the Bellman residual of every buffer.
    """

    kind = "headerless"

    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem = problem
        self.values = values
        expected = arrival_matrix(problem) @ values
        self._future = expected - expected[0]
        self.base_cost = problem.mean_value - float(expected[0])
        best, self.kept = improve(problem, self._future)
        residual = np.abs(best - values).max()
        if not problem.truncated:
            # With bits to spare, any number may be kept and the chunk is still full. If that is no
            # better than the last value, no longer buffer would lower the cost.
            keeping = self._future - problem.eta * np.arange(len(values))
            best_with_spare_bits = keeping.max() + sent_value(problem, np.array(_ENDLESS_CHUNK))
            residual = max(residual, best_with_spare_bits - values[-1])
        self.residual = float(residual) + TIE * cost_unit(problem)

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        lengths = np.count_nonzero(observations, axis=1)
        kept = np.arange(lengths.max(initial=1))
        future = self._future[np.minimum(kept, len(self.values) - 1)]
        chunks = lengths[:, None] - kept
        totals = sent_value(self.problem, chunks) - self.problem.eta * kept + future
        values = self.values[np.minimum(lengths, len(self.values)) - 1]
        return values, np.where(chunks > 0, totals, -np.inf)

    def act(self, observations: Ints) -> Ints:
        kept: Ints = self.kept[np.count_nonzero(observations, axis=1) - 1]
        return kept

    def arrays(self) -> dict[str, Array]:
        return {"values": self.values}


def _with_one_class(arrivals: Any, kept: Ints, rewards: Floats) -> Ints:
    """The policy, or if it has several closed classes, one that steers into the best of them.

    Relative values exist only for one class. Several arise when a backlog can stay as it is, as it
    can with a fixed interspeaking time.
    """
    chain = _chain(arrivals, kept)
    classes = closed_classes(chain)
    if len(classes) == 1:
        return kept
    earned = arrivals @ rewards
    can_build_backlog = arrivals[0, 1:].nnz > 0  # it cannot if the sender speaks in every slot
    reachable = classes if can_build_backlog else classes[:1]
    best = max(reachable, key=lambda states: _law_within(chain, states) @ earned[states])
    steering = np.minimum(np.arange(len(kept)), best[0])
    met_within = np.asarray(arrivals[best].sum(axis=0)).ravel() > 0
    return np.where(met_within, kept, steering)


def policy_iteration(problem: Problem, budget: Budget) -> HeaderlessValues:
    """Find the optimal value function, among all policies.

    The optimum is a threshold rule, but one step of policy iteration raises a threshold by less
    than a packet's N bits. So bisection on the threshold finds the policy to start from.
    """
    entries = matrix_entries(problem)
    bits = problem.bits or 0
    work = entries + problem.buffer_size * bits
    seconds = nominal_costs.HEADERLESS_STEP + nominal_costs.HEADERLESS_ENTRY * work
    budget.require(TASK, _TYPICAL_STEPS * seconds, _BYTES_PER_ENTRY * entries)
    arrivals = arrival_matrix(problem)
    lengths = np.arange(1, problem.buffer_size + 1)

    def rewards(kept: Ints) -> Floats:
        return np.asarray(sent_value(problem, lengths - kept) - problem.eta * kept)

    def step(policy: Ints) -> tuple[Floats, Ints, Ints]:
        """The values of the policy with one closed class, that policy, and its improvement."""
        budget.spend(seconds, TASK)
        kept = _with_one_class(arrivals, policy, rewards(policy))
        # Unknowns in reverse, so that the state whose value is pinned to 0 is "nothing kept".
        equations = evaluation_factors(_chain(arrivals, kept)[::-1, ::-1])
        unknowns = equations.solve((arrivals @ rewards(kept))[::-1])
        future = np.append(0.0, unknowns[-2::-1])
        values = rewards(kept) + future[kept]
        best, best_kept = improve(problem, future)
        noise = 4 * TIE * cost_unit(problem) + _SPARSE_SOLVE_ERROR * np.abs(values).max()
        return values, kept, np.where(best > values + noise, best_kept, kept)

    def threshold(tau: int) -> Ints:
        return np.clip(lengths - bits, 0, tau)

    def is_high_enough(tau: int) -> bool:
        """Whether improving the threshold rule would not raise its threshold."""
        if tau >= problem.buffer_size:
            return True
        _, _, improved = step(threshold(tau))
        return bool(improved[-1] <= tau)

    low = high = 0
    while not is_high_enough(high):
        low = high + 1
        high = 2 * high + 1
    improved = threshold(bisect.bisect_left(range(high), True, low, key=is_high_enough))
    while True:
        values, kept, improved = step(improved)
        if np.array_equal(improved, kept):
            return HeaderlessValues(problem, values)
