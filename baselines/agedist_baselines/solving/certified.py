"""The exact methods, each giving a certified `Solution` or raising `BudgetError`.

`exact.finite` loads scipy, which is slow, so it is imported where it is needed.
"""

from typing import TYPE_CHECKING

from agedist_baselines.exact.trie.continuation import grow_in_stages
from agedist_baselines.exact.trie.iteration import Iteration
from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.trie_values import TrieValues
from agedist_baselines.exact.trie.words import all_words
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.values.suffix_values import mean_after_gap
from agedist_baselines.values.value_function import TIE, ValueFunction, cost_unit
from agedist_env import Problem
from agedist_env.problem import resized, useful_size
from agedist_env.support.arrays import Floats
from agedist_env.variants import variant_of

if TYPE_CHECKING:
    from agedist_baselines.exact.finite.models import FiniteModel
    from agedist_baselines.exact.finite.policy_iteration import Optimum

# A solution counts as exact if its residual is below either of these shares.
_EXACT_SHARE_OF_COST = 1e-7
_EXACT_SHARE_OF_MEAN_VALUE = 1e-8
_SUBTRACTION_ERROR = 1e-14  # rounding in J = E[V] − g, as a share of E[V]
_OTHER_SOLVERS_TIE = 10 * TIE  # their δ carries the error of a linear solve


def certified_solution(
    values: ValueFunction, excess_age: float, residual: float, method: str
) -> Solution:
    """Make an exact `Solution` from what a solver found.

    Args:
        values: The optimal value function.
        excess_age: That of its greedy policy.
        residual: A bound on its Bellman residual in every buffer, and so on the error of J*.
        method: The solver's name.

    Raises:
        BudgetError: If the residual is too large to call the result exact. Solvers work to a share
            of v_max/μ, which is too coarse if a very rare value dwarfs the cost.
    """
    problem = values.problem
    allowed = max(
        _EXACT_SHARE_OF_COST * values.base_cost, _EXACT_SHARE_OF_MEAN_VALUE * problem.mean_value
    )
    if not residual <= allowed:  # written so that NaN fails too
        raise BudgetError(f"method {method!r} ended with a Bellman residual of {residual:.2g}")
    error = residual + _SUBTRACTION_ERROR * problem.mean_value
    cost = values.base_cost if values.base_cost > error else 0.0
    excess_age = max(excess_age, 0.0) if cost else 0.0
    return Solution(
        problem=problem,
        cost=cost,
        distortion=max(cost - problem.eta * excess_age, 0.0),
        excess_age=excess_age,
        lower=max(values.base_cost - error, 0.0),
        upper=max(values.base_cost + error, 0.0),
        exact=True,
        method=method,
        _values=values,
    )


def from_iteration(
    problem: Problem, iteration: Iteration, residual: float, method: str
) -> Solution:
    """The solution that a converged trie holds. `residual` is in its units, v_max/μ."""
    excess_age = mean_after_gap(problem, iteration.age_mass()) + variant_of(problem).least_age
    values = TrieValues(problem, iteration.words, iteration.delta * cost_unit(problem))
    return certified_solution(values, excess_age, residual * cost_unit(problem), method)


def by_trie(problem: Problem, budget: Budget) -> Solution:
    """Solve by policy iteration on the trie, which is the default method."""
    iteration = Iteration(ScaledProblem.of(problem), budget)
    grow_in_stages(iteration)
    return from_iteration(problem, iteration, iteration.certify(), "trie")


def _from_all_words(problem: Problem, delta: Floats, budget: Budget, method: str) -> Solution:
    """Certify the δ that another solver found for every buffer."""
    iteration = Iteration(ScaledProblem.of(problem), budget)
    words = all_words(iteration.scaled, useful_size(problem))
    iteration.adopt(words, delta / cost_unit(problem))
    iteration.break_ties(_OTHER_SOLVERS_TIE)
    return from_iteration(problem, iteration, iteration.residual(), method)


def by_tree(problem: Problem, budget: Budget) -> Solution:
    """Solve by the paper's Algorithms 2 and 3."""
    from agedist_baselines.exact.finite.tree import Tree

    delta = Tree(resized(problem, useful_size(problem)), budget).solve()
    return _from_all_words(problem, delta, budget, "tree")


def over_every_buffer(
    kind: type["FiniteModel"], problem: Problem, budget: Budget
) -> tuple["FiniteModel", "Optimum"]:
    """Run Algorithm 1 on a model of this `kind`, as far back as a packet is worth sending."""
    from agedist_baselines.exact.finite import policy_iteration

    useful = resized(problem, useful_size(problem))
    policy_iteration.require_budget(kind, useful, budget)
    model = kind(useful)
    return model, policy_iteration.policy_iteration(model, budget)


def by_policy_iteration(problem: Problem, budget: Budget) -> Solution:
    """Solve by the paper's Algorithm 1."""
    from agedist_baselines.exact.finite import models, policy_iteration

    model, optimum = over_every_buffer(models.PacketModel, problem, budget)
    delta = policy_iteration.increments(model, optimum.values)
    return _from_all_words(problem, delta, budget, "policy-iteration")
