"""Plain implementations of the paper's definitions, sharing no code with the product's solvers."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, settings
from scipy.optimize import linprog

from agedist_env import Problem

DATA = Path(__file__).parent / "data"
searching = settings(
    max_examples=int(os.environ.get("AGEDIST_EXAMPLES", 15)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def same_weights(first, second):
    theirs = second.policy.weights
    return all(np.array_equal(array, theirs[name]) for name, array in first.policy.weights.items())


def setting_a(size, **fields):
    return Problem(eta=3.8 / size, **fields)


def setting_b(size, **fields):
    return Problem((1, 20), (0.8, 0.2), "geometric:0.3", 5.7 / size, **fields)


def random_gaps(rng):
    low, weights = rng.integers(1, 4), rng.dirichlet(np.ones(3))
    laws = [
        f"geometric:{rng.uniform(0.2, 0.9):.2f}",
        f"fixed:{rng.integers(1, 5)}",
        f"uniform:{low},{low + rng.integers(4)}",
        f"poisson:{rng.uniform(0.3, 3):.2f}",
        f"binomial:{rng.integers(1, 7)},{rng.uniform(0.1, 0.9):.2f}",
        dict(zip((2, 4, 6), weights, strict=True)),  # periodic
        dict(zip((1, 3, 11), weights, strict=True)),
    ]
    return laws[rng.integers(len(laws))]


def random_problem(seed, markov=False, levels=None, size=None):
    """A small problem. A third have a zero value, and half have η on a tie."""
    rng = np.random.default_rng(seed)
    levels = levels or int(rng.integers(2 if markov else 1, 5))
    values = np.sort(rng.choice(np.arange(1, 21), levels, replace=False))
    values[0] *= rng.random() > 1 / 3
    law = {"probs": rng.dirichlet(np.full(levels, 2))}
    if markov:
        law = {"transition": rng.dirichlet(np.full(levels, 0.7), levels) * 0.98 + 0.02 / levels}
    problem = Problem(values, gaps=random_gaps(rng), eta=100, **law)
    size = size or rng.integers(2, {1: 4, 2: 8, 3: 6, 4: 5}[levels])
    ratio = size if rng.random() < 0.5 else size - rng.random()
    return problem.replace(eta=max(values[-1] - values[0], 1) / problem.mean_gap / ratio)


def random_sporadic(seed, size=None):
    """A small sporadic problem, with one or two real levels."""
    rng = np.random.default_rng(seed)
    values = (0, 2, 5) if seed % 2 else (0, 5)
    probs = rng.dirichlet((4, 2, 2)[: len(values)])
    problem = Problem(values, probs, random_gaps(rng), 100, variant="sporadic")
    size = size or rng.integers(1, 8)
    return problem.replace(eta=5 / problem.mean_gap / (size - rng.random() * (seed % 3 > 0)))


def gap_table(problem):
    pmf = problem.gap_law.pmf(problem.gap_law.longest)
    assert abs(pmf.sum() - 1) < 1e-12
    return pmf


def average_cost(options, tolerance=1e-12):
    """Damped relative value iteration. `options(h)` gives each state's least cost-to-go."""
    values = 0 * options(None)
    for _ in range(200_000):
        change = options(values) - values
        if np.ptp(change) < tolerance:
            return change.mean(), values
        values = values + 0.7 * (change - change[0])
    raise AssertionError("the oracle did not converge")


def over_gap(problem, slot, loss):
    """The state law and the importance lost over one gap, from those of one slot."""
    law, lost = np.zeros_like(slot), np.zeros_like(loss)
    power, so_far = np.eye(len(slot)), np.zeros_like(loss)
    for prob in gap_table(problem)[1:]:
        so_far, power = so_far + power @ loss, power @ slot
        law, lost = law + prob * power, lost + prob * so_far
    return law, lost


class Enumerated:
    """The paper's cost form with overflow, on tuples of levels listed oldest first."""

    def __init__(self, problem, size=None):
        self.problem, self.size = problem, size or problem.buffer_size
        levels, worth = range(len(problem.values)), np.array(problem.values) / problem.mean_gap
        self.buffers = [
            word for n in range(1, self.size + 1) for word in itertools.product(levels, repeat=n)
        ]
        states = [(word, word[-1]) for word in self.buffers] + [((), last) for last in levels]
        index = {state: i for i, state in enumerate(states)}
        slot, loss = np.zeros((len(states),) * 2), np.zeros(len(states))
        for (word, last), level in itertools.product(states, levels):
            longer, prob = (*word, level), problem.level_transition[last, level]
            slot[index[word, last], index[longer[-self.size :], level]] += prob
            loss[index[word, last]] += prob * worth[longer[0]] * (len(longer) > self.size)
        law, lost = over_gap(problem, slot, loss)
        self.law = law[:, : len(self.buffers)]
        self.left = np.zeros((len(self.buffers), self.size), int)
        self.lost = np.full(self.left.shape, np.inf)
        for i, word in enumerate(self.buffers):
            for age in range(len(word)):
                self.left[i, age] = index[word[len(word) - age :], word[-1]]
                skipped = worth[list(word[: len(word) - age - 1])].sum()
                self.lost[i, age] = skipped + lost[self.left[i, age]]
        self.costs = self.lost + problem.eta * np.arange(self.size)

    def observations(self):
        padded = [[x + 1 for x in w[::-1]] + [0] * (self.size - len(w)) for w in self.buffers]
        return np.array(padded)

    def totals(self, values):
        return self.costs + (0 if values is None else (self.law @ values)[self.left])

    def solve(self):
        """J*, and the relative cost h of each buffer."""
        return average_cost(lambda values: self.totals(values).min(axis=1))

    def score(self, policy):
        """Distortion and excess age, from an episode's first buffer."""
        observations, rows = self.observations(), np.arange(len(self.buffers))
        ages = np.minimum(policy(observations), np.count_nonzero(observations, axis=1) - 1)
        lazy = (np.eye(len(rows)) + self.law[self.left[rows, ages]]) / 2
        for _ in range(40):
            before = lazy
            lazy = lazy @ lazy
            lazy /= lazy.sum(axis=1, keepdims=True)
            if np.abs(lazy - before).max() < 1e-14:
                break
        law = self.problem.level_probs @ self.law[len(rows) :] @ lazy
        return law @ self.lost[rows, ages], law @ ages


def linear_program(costs, moves):
    """The least mean cost, from costs[state, action] and moves[state, action, next state]."""
    states, actions = np.nonzero(np.isfinite(costs))
    balance = np.eye(len(costs))[states] - moves[states, actions]
    # A sticky source makes some balances tiny, so each is scaled up to the solver's tolerance.
    equalities = np.vstack([1e3 * balance.T, np.ones(len(states))])
    found = linprog(costs[states, actions], A_eq=equalities, b_eq=np.eye(len(equalities))[-1])
    assert found.success
    return found.fun


def headerless_tables(problem, size):
    """The cost of keeping k of l bits, and the law of the next l, for up to `size` bits."""
    lengths, price = np.arange(size + 1), problem.mean_value / problem.mean_gap
    slot = np.eye(size + 1)[np.minimum(lengths + 1, size)]
    law, overflow = over_gap(problem, slot, price * (lengths == size))
    lost = np.maximum(lengths - problem.bits, 0.0)
    if problem.code:
        short = np.maximum(lengths[:, None] - problem.code.lengths, 0) @ problem.code.probs
        lost = short * (lengths > problem.bits)
    chunks = lengths[1:, None] - lengths
    costs = np.where(chunks > 0, price * lost[chunks] + problem.eta * lengths + overflow, np.inf)
    return costs, law[:, 1:]


def headerless_optimum(problem, size):
    """J* by value iteration over every s."""
    costs, law = headerless_tables(problem, size)
    return average_cost(
        lambda values: (costs + (0 if values is None else law @ values)).min(axis=1), 1e-11
    )[0]


def headerless_program(problem, size):
    costs, law = headerless_tables(problem, size)
    return linear_program(costs, np.broadcast_to(law, (size, *law.shape)))


def sporadic_program(problem):
    """J* on windows that end at a real packet, listed oldest first, with their silence."""
    size, probs = problem.buffer_size, problem.probs
    worth = np.array(problem.values) / problem.mean_gap

    def state(window, silence):
        window = tuple(np.trim_zeros(window, "f"))
        return index[window, min(silence, size - 1) if window else 0]

    words = (w for n in range(size) for w in itertools.product(range(len(probs)), repeat=n + 1))
    states = [((), 0)] + [(w, g) for w in words if w[0] and w[-1] for g in range(size)]
    index = {pair: i for i, pair in enumerate(states)}
    slot, loss = np.zeros((len(states),) * 2), np.zeros(len(states))
    for i, (window, silence) in enumerate(states):
        slot[i, state(window, silence + 1)] += probs[0]
        for level in range(1, len(probs)):
            longer = [*window, *[0] * silence, level]
            slot[i, state(longer[-size:], 0)] += probs[level]
            loss[i] += probs[level] * worth[longer[:-size]].sum()
    law, lost = over_gap(problem, slot, loss)
    costs, left = np.full((len(states), size), np.inf), np.zeros((len(states), size), int)
    costs[0, 0] = lost[0]
    for i, (window, silence) in enumerate(states):
        for place in np.flatnonzero(window):
            age = len(window) - 1 - place
            left[i, age] = state(window[place + 1 :], silence)
            costs[i, age] = (
                worth[list(window[:place])].sum() + problem.eta * age + lost[left[i, age]]
            )
    return linear_program(costs, law[left]) + problem.eta * probs[0] / sum(probs[1:])


def count_slots(policy, problem, slots, seed):
    """Distortion and excess age counted slot by slot from Section IV, with no buffer limit."""
    rng, size = np.random.default_rng(seed), problem.buffer_size
    cdf, level, levels = problem.level_transition.cumsum(axis=1).tolist(), 0, [0]
    for draw in rng.random(slots).tolist():
        level = sum(draw >= edge for edge in cdf[level][:-1])
        levels.append(level)
    pmf = gap_table(problem)
    times = np.cumsum(rng.choice(len(pmf), slots, p=pmf))
    sporadic, answers = problem.variant == "sporadic", {}
    delivered, newest = np.zeros(slots + 1, bool), np.zeros(slots + 2, int)
    selected = 0
    for now in times[times <= slots].tolist():
        end = now
        while sporadic and end > selected and levels[end] == 0:
            end -= 1
        if end > selected:
            window = [x + (not sporadic) for x in levels[end : max(selected, end - size) : -1]]
            seen = (*window, *[0] * (size - len(window)), *[min(now - end, size - 1)] * sporadic)
            if seen not in answers:
                answers[seen] = int(policy(np.array([seen]))[0])
            selected = end - answers[seen]
            delivered[selected] = True
        newest[now + 1] = selected
    ages = np.arange(1, slots + 1) - np.maximum.accumulate(newest)[1:-1]
    gaps = np.arange(len(pmf))
    least_age = pmf @ (gaps * (gaps + 1) / 2) / problem.mean_gap
    lost = np.array(problem.values)[levels][1:] * ~delivered[1:]
    return lost, ages - least_age


def batch_means(samples, batches=50):
    """The mean of a correlated series, and its standard error."""
    means = np.array([part.mean() for part in np.array_split(samples, batches)])
    return means.mean(), means.std(ddof=1) / np.sqrt(batches)
