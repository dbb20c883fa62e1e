"""`solve`: choosing a method for a problem and a budget."""

import dataclasses

from agedist_baselines.methods.solution import Solution
from agedist_baselines.support.budget import GIGABYTE, Budget, BudgetError, available_memory
from agedist_baselines.support.progress import task
from agedist_baselines.variants import baselines_of
from agedist_env import InputError, Problem
from agedist_env.problem import useful_size
from agedist_env.support.errors import one_of, positive_number, whole_number

METHODS = ("auto", "trie", "tree", "policy-iteration", "count-age", "pruned-trie")


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    time_budget: float = 20.0,
    memory_budget: float = 2.0,
    seed: int = 0,
) -> Solution:
    """Find J* and an optimal policy, or past the budget a bracket and a policy inside it.

    Args:
        problem: What to solve. With a short buffer, the optimum is the truncated problem's.
        method: "auto" is exact where that fits, and a bracket otherwise. "trie", "tree" (the
            paper's Algorithms 2 and 3) and "policy-iteration" (its Algorithm 1) are exact or
            raise `BudgetError`. "count-age" and "pruned-trie" give that policy's bracket.
        time_budget: Seconds of work on a recent core. Work is counted, not timed, so the
            answer does not depend on the machine's speed.
        memory_budget: Gigabytes; less is used if less is free.
        seed: For the sampling in a bracket.

    >>> round(solve(Problem(eta=3.8 / 17)).cost, 6)
    3.874411
    """
    variant = baselines_of(problem)
    methods = (*variant.exact_methods, *variant.bracket_methods)
    if one_of("method", method, dict.fromkeys(METHODS + methods)) not in ("auto", *methods):
        raise InputError(
            f"method {method!r} does not solve the {problem.variant} variant; "
            f"use auto or {', '.join(methods)}"
        )
    whole_number("seed", seed, 0)
    memory = min(positive_number("memory_budget", memory_budget) * GIGABYTE, available_memory())
    budget = Budget(positive_number("time_budget", time_budget), memory)
    reason = f"method {method!r} was asked for"
    if method not in variant.bracket_methods:
        find = variant.exact_methods[methods[0] if method == "auto" else method]
        try:
            with task("Solving"):
                return find(problem, budget)
        except (BudgetError, MemoryError) as error:
            reason = str(error) if isinstance(error, BudgetError) else "memory ran out"
        if method != "auto" or not variant.bracket_methods or useful_size(problem) == 1:
            raise BudgetError(f"{reason}; raise time_budget, memory_budget or eta")
    rest = Budget(max(budget.left, budget.seconds / 2), budget.memory)
    chosen = variant.bracket_methods if method == "auto" else (method,)
    return dataclasses.replace(variant.bracket(rest, seed, chosen), reason=reason)
