"""Value functions whose one-step expectation is known exactly."""

from abc import ABC, abstractmethod

import numpy as np

from agedist_env import Problem
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel

TIE = 1e-11  # in units of v_max/μ: a smaller advantage is a tie, and the fresher packet wins


def cost_unit(problem: Problem) -> float:
    """v_max/μ, the cost of losing the most important packet. Tolerances are relative to it."""
    return problem.values[-1] / problem.mean_gap or 1.0


def rare_event_cost(problem: Problem) -> float:
    """What one rare event can cost: the top packet, at each speaking time of a source's burst."""
    rates = 1 - np.sort(np.linalg.eigvals(problem.level_transition).real)[:-1]
    burst = 1 / max(float(rates.min(initial=1.0)), 1e-16) / problem.mean_gap
    return cost_unit(problem) * max(1.0, burst)


class ValueFunction(ABC):
    """A relative value f, with Q(b, a) = v_sent/μ − η·age + E f(next buffer) − g.

    Whether or not f is optimal, every policy's cost is `base_cost` plus its long-run mean of
    f(b) − Q(b, a), because the terms in f telescope. Scoring and both bounds rest on this.
    """

    kind: str  # names the class in a saved solution
    problem: Problem
    base_cost: float  # E[V] − g
    seconds_per_entry = 5e-9  # the nominal time to act on one entry of a buffer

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

    def act(self, observations: Ints) -> Ints:
        """The greedy actions for checked observations."""
        return greedy(self.tables(observations)[1], self.problem)


def greedy(action_values: Floats, problem: Problem) -> Ints:
    """The freshest of the best actions in each row."""
    margin = TIE * cost_unit(problem)
    best: Ints = (action_values >= action_values.max(axis=1)[:, None] - margin).argmax(axis=1)
    return best


def trimmed(observations: Ints) -> Ints:
    """A batch of packet buffers without the entries that are empty in all of them."""
    low, high = 1, observations.shape[1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if observations[:, middle].any() else (low, middle)
    return np.ascontiguousarray(observations[:, :low])


@kernel
def _sum_terms(
    buffers: Ints,
    terms: tuple[Floats, Floats],
    worth: Floats,
    eta: float,
    values: Floats,
    action_values: Floats,
) -> None:
    deltas, aheads = terms
    for row in range(len(buffers)):
        future = 0.0
        for age in range(buffers.shape[1]):
            if not buffers[row, age]:
                break
            action_values[row, age] = worth[buffers[row, age] - 1] - eta * age + future
            values[row] += deltas[row, age]
            future += aheads[row, age]


def _mean_power(matrix: Floats, gaps: GapLaw, after: int) -> Floats:
    """Σ P(Z = z)·matrix^(z − after) over z > `after`."""
    if gaps.success:
        waiting = np.eye(len(matrix)) - (1 - gaps.success) * matrix
        return np.linalg.solve(waiting, gaps.pmf(after + 1)[-1] * matrix).astype(float)
    total, power, reached = np.zeros_like(matrix), np.eye(len(matrix)), after
    for gap, prob in zip(gaps.support.tolist(), gaps.probs.tolist(), strict=True):
        if gap > after:
            power, reached = power @ np.linalg.matrix_power(matrix, gap - reached), gap
            total += prob * power
    return total


class SuffixValues(ValueFunction):
    """f(b) = Σ δ(u) and E f(r·V^Z) − g = Σ G(u), over the suffixes u of a packet buffer."""

    def __init__(self, problem: Problem, mass: Floats) -> None:
        """`mass[n, i]` is Σ δ(u)·P(u | level i first) over the words of length n."""
        self.problem = problem
        self.worth = np.array(problem.values) / problem.mean_gap
        self._mass = mass
        self.base_cost = problem.mean_value - mean_after_gap(problem, mass)

    @abstractmethod
    def terms(self, buffers: Ints) -> tuple[Floats, Floats]:
        """δ and G of each buffer's suffixes, indexed by the age of their oldest packet."""

    def act(self, observations: Ints) -> Ints:
        return super().act(observations[:, : self.reach])

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        buffers = trimmed(observations)
        tables = np.zeros(len(buffers)), np.full(buffers.shape, -np.inf)
        _sum_terms(buffers, self.terms(buffers), self.worth, self.problem.eta, *tables)
        return tables

    def offsets(self, observations: Ints) -> Floats:
        """With Markov importance, the worth of the forecast that the freshest packet gives."""
        if self.problem.transition is None:
            return super().offsets(observations)
        matrix, gaps = self.problem.level_transition, self.problem.gap_law
        longest = len(self._mass) - 1
        mean, after_slots = np.zeros(len(matrix)), np.zeros(len(matrix))
        for prob, mass in zip(gaps.pmf(longest), self._mass, strict=True):
            after_slots = matrix @ (after_slots + mass)
            mean += prob * after_slots
        mean += _mean_power(matrix, gaps, longest) @ after_slots
        law = self.problem.level_probs
        poisson = np.eye(len(matrix)) - _mean_power(matrix, gaps, 0) + law
        forecast: Floats = np.linalg.solve(poisson, mean - law @ mean).astype(float)
        return forecast[observations[:, 0] - 1]


def mean_after_gap(problem: Problem, mass: Floats) -> float:
    """g = E f(V^Z) = Σ δ(u)·P(u)·P(Z ≥ |u|)."""
    return float(problem.gap_law.at_least(len(mass) - 1) @ mass @ problem.level_probs)
