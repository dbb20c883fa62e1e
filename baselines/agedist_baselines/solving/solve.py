"""`solve`: choosing a method for a problem and a budget."""

import dataclasses

from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import GIGABYTE, Budget, BudgetError, available_memory
from agedist_baselines.support.progress import task
from agedist_env import InputError, Problem
from agedist_env.problem import useful_size
from agedist_env.support.errors import one_of, positive_number, warn, whole_number

METHODS = ("auto", "trie", "tree", "policy-iteration", "count-age", "network", "pruned-trie")
_AFTER_FAILURE = 0.25  # a bracket gets at least this share of the time, whatever was spent before


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    time_budget: float = 20.0,
    memory_budget: float = 2.0,
    width: float | None = None,
    seed: int = 0,
) -> Solution:
    """Find the least cost J* and an optimal policy, or bounds on J* if the problem is too large.

    Args:
        problem: What to solve. With a short buffer, the optimum is the truncated problem's.
        method: "auto" is exact where that fits, and a bracket otherwise. "trie", "tree" (the
            paper's Algorithms 2 and 3) and "policy-iteration" (its Algorithm 1) are exact or
            raise `BudgetError`. "count-age", "network" and "pruned-trie" give a bracket on those
            approximate values; "auto" picks among them.
        time_budget: Seconds of work on a recent core, which all cores share. Work is counted, not
            timed, so the answer depends neither on the machine's speed nor on its cores.
        memory_budget: Gigabytes; less is used if less is free.
        width: Work on a bracket until upper / lower − 1 is at most this, or the time is spent.
            `width_reached` says which. By default work ends when more would gain little.
        seed: For the sampling in a bracket.

    Returns:
        A `Solution`. Its `exact` says whether `cost` is J* itself. Either way J* lies between its
        `lower` and `upper`, with 99% confidence if those were sampled.

    Raises:
        InputError: If an argument is out of range, or the method does not suit the variant.
        BudgetError: If the method that was asked for does not fit the budgets, or the problem is
            headerless and too large.

    Examples:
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
    width = None if width is None else positive_number("width", width)
    memory = min(positive_number("memory_budget", memory_budget) * GIGABYTE, available_memory())
    budget = Budget(positive_number("time_budget", time_budget), memory)
    reason = f"method {method!r} was asked for"
    if method not in variant.bracket_methods:
        find = variant.exact_methods[methods[0] if method == "auto" else method]
        try:
            with task("Solving"):
                return _with_width_reached(find(problem, budget), width)
        except (BudgetError, MemoryError) as error:
            reason = str(error) if isinstance(error, BudgetError) else "memory ran out"
        if method != "auto" or not variant.bracket_methods or useful_size(problem) == 1:
            raise BudgetError(f"{reason}; raise time_budget, memory_budget or eta")
    rest = Budget(max(budget.left, _AFTER_FAILURE * budget.seconds), budget.memory)
    chosen = variant.bracket_methods if method == "auto" else (method,)
    try:
        found = variant.bracket(rest, seed, chosen, width)
    except BudgetError as error:
        raise BudgetError(f"{error}; raise time_budget or memory_budget, or use auto") from None
    return _with_width_reached(dataclasses.replace(found, reason=reason), width)


def _with_width_reached(found: Solution, width: float | None) -> Solution:
    """`found`, saying whether it has the width that was asked for."""
    if width is None:
        return found
    reached = found.exact or found.width <= width
    if not reached:
        warn(
            f"the budget ended with the bracket {found.width:.2g} wide, and width={width:g} was "
            "asked for; raise time_budget"
        )
    return dataclasses.replace(found, width_reached=reached)
