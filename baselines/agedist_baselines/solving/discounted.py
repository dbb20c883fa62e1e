"""`solve_discounted`: the policy that a perfect learner with a discount would find."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from agedist_baselines.exact.trie.continuation import grow_in_stages
from agedist_baselines.exact.trie.iteration import Iteration
from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.trie_values import TrieValues
from agedist_baselines.sampling.chains import Trusted, visits
from agedist_baselines.sampling.simulation import default_warmup
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import GIGABYTE, Budget, BudgetError, available_memory
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.values.discounting import Discounting
from agedist_baselines.values.suffix_values import SuffixValues, mean_power
from agedist_baselines.values.value_function import cost_unit, greedy
from agedist_env import InputError, Problem
from agedist_env.observations import checked_observations
from agedist_env.problem import require_problem, useful_size
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import positive_number, whole_number

if TYPE_CHECKING:
    from agedist_baselines.exact.discounted import Listing

_AFTER_FAILURE = 0.25  # tables get at least this share of the time, whatever the trie spent
_FIRST_TABLE = 0.3  # of that


class _Optimum(ABC):
    """H under the best policy, as `values.discounting` defines it."""

    @abstractmethod
    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        """`speaking` by [buffer, action], and `waiting`, as `in_environment` takes them."""

    @abstractmethod
    def act(self, observations: Ints) -> Ints: ...


class _Listed(_Optimum):
    def __init__(self, discounting: Discounting, budget: Budget) -> None:
        from agedist_baselines.exact.discounted import best_future  # loads scipy

        self._listing: Listing = baselines_of(discounting.speaking).listing(budget)
        listing = self._listing
        size = listing.problem.buffer_size
        ends = np.vstack([discounting.bonuses(b, size)[:, [0, -1]] for b in listing.batches()])
        bonuses = np.zeros(listing.states)
        bonuses[listing.after(0)] = ends[:, 0]  # nothing is kept
        bonuses[: listing.count] = ends[:, 1]  # all is
        self._future = best_future(listing, bonuses, discounting.discount)

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        future = self._future[self._listing.kept_states(observations)]
        return self._listing.action_rewards(observations) + future[:, :-1], future[:, -1]

    def act(self, observations: Ints) -> Ints:
        return greedy(self.tables(observations)[0], self._listing.problem)


class _BySuffixes(_Optimum):
    """`values` has δ, and a G that includes the discount."""

    def __init__(self, values: SuffixValues, discount: float) -> None:
        self._values = values
        # What keeping nothing is worth, by the freshest level: c = γ·E[f(arrivals) + c(next)].
        problem = values.problem
        over_gap = mean_power(problem.level_transition, problem.gap_law, 0)
        equations = np.eye(len(over_gap)) - discount * over_gap
        self._empty = np.linalg.solve(equations, discount * values.arrival_values())

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        empty = self._empty[np.maximum(observations[:, 0] - 1, 0)]
        _, filled = self._values.tables(observations)
        speaking = np.full((len(observations), self._values.problem.buffer_size), -np.inf)
        speaking[:, : filled.shape[1]] = filled + empty[:, None]
        return speaking, self._values.terms(observations)[1].sum(axis=1) + empty

    def act(self, observations: Ints) -> Ints:
        return self._values.act(observations)


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscountedSolution:
    """What `solve_discounted` returns: the best policy for a discounted sum, and its values.

    Attributes:
        problem: The problem that was solved.
        gamma: The discount for one step of its environment.
        reward: The environment's reward, "cost" or "sent".
        exact: Whether the policy is optimal and the values are its own, up to rounding. Otherwise
            both are approximate, and have no bounds.
        method: "trie" or "policy-iteration", which are exact, or "count-age".
        reason: Why no exact method was used, or None.

    Example:
        >>> best = solve_discounted(Problem(eta=1), 0.9, reward="sent")
        >>> best.action_values([[1, 2, 0, 0]]).round(2).tolist()
        [[-48.6, -45.8, -inf, -inf]]
    """

    problem: Problem
    gamma: float
    reward: str
    exact: bool
    method: str
    reason: str | None
    _discounting: Discounting = field(repr=False)
    _optimum: _Optimum = field(repr=False)

    def policy(self, observations: Any) -> Ints:
        """Choose an action in each buffer. Of two equally good packets, the fresher is sent.

        Args:
            observations: A batch of n default observations.

        Returns:
            The n actions.

        Raises:
            InputError: If the observations are not of this problem.
        """
        return self._optimum.act(checked_observations(observations, self.problem))

    def action_values(self, observations: Any) -> Floats:
        """Q*: the discounted sum of the environment's rewards, after each first action.

        Args:
            observations: A batch of n default observations.

        Returns:
            An array of shape (n, K), which is −∞ where the buffer has no packet.

        Raises:
            InputError: If the observations are not of this problem, or it is an erasure channel
                with memory, whose state no observation shows.
        """
        self._discounting.require_observable()
        batch = checked_observations(observations, self.problem)
        return self._discounting.in_environment(batch, *self._optimum.tables(batch))

    def values(self, observations: Any) -> Floats:
        """V*: the largest of each buffer's `action_values`.

        Args:
            observations: A batch of n default observations.

        Returns:
            The n values.

        Raises:
            InputError: As `action_values` does.
        """
        return np.asarray(self.action_values(observations).max(axis=1))


def _by_trie(problem: Problem, discount: float, budget: Budget) -> SuffixValues:
    iteration = Iteration(ScaledProblem.of(problem)._replace(discount=discount), budget)
    grow_in_stages(iteration)
    iteration.certify()
    return TrieValues(problem, iteration.words, iteration.delta * cost_unit(problem), discount)


def _by_tables(problem: Problem, discount: float, budget: Budget, seed: int) -> SuffixValues:
    """A first (count, age) table, and richer ones over the backlog that its policy holds."""
    from agedist_baselines.sampling.paths import Envelope
    from agedist_baselines.solving.brackets import candidates

    generator = generator_for(seed, Purpose.FIT)
    envelope = Envelope.survey(problem, budget, generator)
    fit, first = candidates.first_table(problem, envelope, budget.part(_FIRST_TABLE), discount)
    warmup = default_warmup(problem)
    run = islice(visits(Trusted(first.values.act), problem, generator, 16), warmup, 2 * warmup)
    backlog = float(np.mean([entries for _, entries in run])) + problem.mean_gap
    backlog = min(backlog, first.values.reach)
    return candidates.refined_tables(fit, first, backlog, budget, generator).values


def _optimum(
    discounting: Discounting, budget: Budget, seed: int
) -> tuple[_Optimum, str, str | None]:
    """With the name of its method, and the reason if that is not exact."""
    problem, discount = discounting.speaking, discounting.discount
    # A bonus makes nearly every word worth keeping, so the trie would save nothing.
    if discounting.bonus or "trie" not in baselines_of(problem).exact_methods:
        try:
            return _Listed(discounting, budget), "policy-iteration", None
        except BudgetError as error:
            fix = "raise time_budget, memory_budget or eta"
            if baselines_of(problem).bracket_methods:
                fix = f'reward="cost" needs every buffer listed, so use reward="sent", or {fix}'
            raise BudgetError(f"{error}; {fix}") from None
    try:
        return _BySuffixes(_by_trie(problem, discount, budget), discount), "trie", None
    except (BudgetError, MemoryError) as error:
        reason = str(error) if isinstance(error, BudgetError) else "memory ran out"
    if useful_size(problem) == 1:
        raise BudgetError(f"{reason}; raise time_budget or memory_budget")
    rest = Budget(max(budget.left, _AFTER_FAILURE * budget.seconds), budget.memory)
    return _BySuffixes(_by_tables(problem, discount, rest, seed), discount), "count-age", reason


def solve_discounted(
    problem: Problem,
    gamma: float,
    *,
    reward: str = "cost",
    time_budget: float = 20.0,
    memory_budget: float = 2.0,
    seed: int = 0,
) -> DiscountedSolution:
    """Find the policy that maximises a discounted sum of the environment's rewards.

    Most RL algorithms aim at this policy, while `evaluate` scores the long-run average. So its
    optimality gap is what the discount costs even a perfect learner.

    Args:
        problem: What to solve.
        gamma: The discount for one step, from 0 to below 1. On an erasure channel a step is a slot.
        reward: The environment's keyword. "sent" is solved exactly about as far as `solve` is
            exact, and approximately beyond. "cost" needs every buffer listed, unless the problem
            is headerless; by default that ends at about K = 20 with two levels.
        time_budget: Seconds of work, counted as `solve` counts them.
        memory_budget: Gigabytes; less is used if less is free.
        seed: For the sampling that an approximate solution needs.

    Returns:
        The policy, with its values and action values. `exact` says whether it is approximate.

    Raises:
        InputError: If an argument is out of range.
        BudgetError: If the reward is "cost" or the problem headerless, and it is too large.

    Example:
        >>> from agedist_baselines import evaluate
        >>> problem = Problem(eta=0.5)
        >>> for reward in ("cost", "sent"):
        ...     best = solve_discounted(problem, 0.8, reward=reward)
        ...     print(reward, f"{evaluate(best.policy, problem).gap:.2%}")
        cost 1.25%
        sent 0.02%
    """
    discounting = Discounting(require_problem(problem), gamma, reward)
    if discounting.gamma == 1:
        raise InputError("gamma is 1; give a discount below 1, or use solve for the average cost")
    if reward == "cost":
        discounting.require_observable()
    whole_number("seed", seed, 0)
    memory = min(positive_number("memory_budget", memory_budget) * GIGABYTE, available_memory())
    budget = Budget(positive_number("time_budget", time_budget), memory)
    with task("Solving"):
        optimum, method, reason = _optimum(discounting, budget, seed)
    return DiscountedSolution(
        problem=problem,
        gamma=discounting.gamma,
        reward=reward,
        exact=reason is None,
        method=method,
        reason=reason,
        _discounting=discounting,
        _optimum=optimum,
    )
