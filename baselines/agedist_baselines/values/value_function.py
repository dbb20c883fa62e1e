"""What solving and scoring ask of any value function."""

from abc import ABC, abstractmethod

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints

TIE = 1e-11  # in units of v_max/μ: a smaller advantage is a tie, and the fresher packet wins
KINDS: dict[str, type["ValueFunction"]] = {}  # every class imported so far, by its `kind`


def cost_unit(problem: Problem) -> float:
    """v_max/μ, the cost of losing the most important packet. Tolerances are relative to it."""
    return problem.values[-1] / problem.mean_gap or 1.0


def rare_event_cost(problem: Problem) -> float:
    """What one rare event can cost: the top packet, at each speaking time of a source's burst."""
    # A burst lasts about 1/(1 − λ) slots, where λ is the source's second largest eigenvalue.
    eigenvalues = np.sort(np.linalg.eigvals(problem.level_transition).real)
    slowest_rate = float((1 - eigenvalues[:-1]).min(initial=1.0))
    burst = 1 / max(slowest_rate, 1e-16) / problem.mean_gap  # in speaking times
    return cost_unit(problem) * max(1.0, burst)


class ValueFunction(ABC):
    """A relative value f, with Q(b, a) = v_sent/μ − η·age + E f(next buffer) − g.

    Whether or not f is optimal, every policy's cost is `base_cost` plus its long-run mean of
    f(b) − Q(b, a), because the terms in f telescope. Scoring and both bounds rest on this.

    If `exact_expectation` is false, Q holds only an approximation of E f(next buffer) − g. The mean
    to take is then that of f(b) − Q(b, a) − `sample_residuals`.
    """

    kind: str  # names the class in a saved solution
    problem: Problem
    base_cost: float  # E[V] − g
    exact_expectation = True

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @abstractmethod
    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        """f and Q of checked observations. Q is −∞ without a packet, and may be cut short there."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """The keyword arguments, besides the problem, from which `restore` makes this again."""

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "ValueFunction":
        return cls(problem, **arrays)  # type: ignore[call-arg]

    @property
    def reach(self) -> int:
        """The number of entries that f and the policy read."""
        return self.problem.buffer_size

    def offsets(self, observations: Ints) -> Floats:
        """What `tables` leaves out of f and Q alike."""
        return np.zeros(len(observations))

    def regrets(self, observations: Ints, entries: Ints) -> Floats:
        """f(b) − Q(b, a) for each buffer and the entry sent from it."""
        values, action_values = self.tables(observations)
        regrets: Floats = values - action_values[np.arange(len(entries)), entries]
        return regrets

    def sample_residuals(self, observations: Ints, entries: Ints, counters: Array) -> Floats:
        """For each buffer and the entry sent, an unbiased estimate of what Q is too low by.

        `counters` holds a random stream for each row, and is advanced. Every call draws anew, so
        an answer must not be stored and used again.
        """
        return np.zeros(len(observations))

    def act(self, observations: Ints) -> Ints:
        """The greedy actions for checked observations."""
        return greedy(self.tables(observations)[1], self.problem)


def greedy(action_values: Floats, problem: Problem) -> Ints:
    """The freshest of the best actions in each row."""
    margin = TIE * cost_unit(problem)
    is_best = action_values >= action_values.max(axis=1)[:, None] - margin
    freshest: Ints = is_best.argmax(axis=1)
    return freshest
