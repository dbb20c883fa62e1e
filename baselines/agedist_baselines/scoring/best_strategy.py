"""A simple strategy at its best parameters."""

from collections.abc import Callable
from typing import Any, TypeGuard

from agedist_baselines.policies.strategies import STRATEGIES, Strategy
from agedist_baselines.scoring.evaluate import averages
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem
from agedist_env.problem import require_problem
from agedist_env.support.errors import one_of

_SAMPLED_STEPS = 64_000  # for the cost of one candidate
_QUICK_TO_LIST = 8  # up to this buffer size, exact scoring is quicker than sampling


def best_strategy(
    name: str | type[Strategy], problem: Problem, *, solution: Solution | None = None
) -> Strategy:
    """Tune a simple strategy: find its parameters of least cost on a problem.

    Where no formula gives a candidate's cost, it is estimated by simulation, so the choice may be
    slightly off the best. Those simulations never use the arrivals that `evaluate` scores on.

    For a subclass of your own, `Strategy.search` says which parameters are tried.

    Args:
        name: "s1", "s2", "s3", "line" or "threshold", or your own subclass of `Strategy`.
        problem: The problem to tune it for.
        solution: Its values make the estimates more precise. By default as in `evaluate`.

    Returns:
        The strategy, which is a policy.

    Raises:
        InputError: If the name is unknown, or the strategy does not suit the problem's variant.

    Example:
        >>> best_strategy("s1", Problem(eta=0.25)).window
        6
    """
    kind = name if is_strategy_class(name) else STRATEGIES[one_of("strategy", name, STRATEGIES)]
    return tuned(kind, require_problem(problem), lambda: solution)


def is_strategy_class(candidate: Any) -> TypeGuard[type[Strategy]]:
    return isinstance(candidate, type) and issubclass(candidate, Strategy)


def tuned(
    kind: type[Strategy], problem: Problem, solved: Callable[[], Solution | None]
) -> Strategy:
    """`best_strategy`, which calls `solved` only if the search asks for a candidate's cost."""

    def cost(strategy: Strategy) -> float:
        solution = solved()
        formula = None if problem.truncated else strategy.closed_form()
        if formula:
            distortion, excess_age = formula
            return distortion + problem.eta * excess_age
        is_small = baselines_of(problem).few_buffers or strategy.buffer_size <= _QUICK_TO_LIST
        method = "auto" if is_small else "sampled"
        generator = generator_for(0, Purpose.CHOICE)  # the same arrivals for every candidate
        reference = solution_for(problem, solution)
        return averages(strategy, reference, method, _SAMPLED_STEPS, generator).cost.mean

    return kind.search(problem, cost)
