"""The solution that a policy is measured against.

The named problems that a suite scores on, and that have no exact answer, come with a bracket in
`references/`. It is from a longer solve than a score should wait for, by
`benchmarks/ship_references.py`.
"""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.solving.solve import solve
from agedist_baselines.solving.stored_values import restore
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem, require_same_problem
from agedist_env.support.errors import show
from agedist_env.variants import variant_of

SHIPPED = (
    *("A1000", "alarm", "sticky", "eight", "sparse", "outages"),
    *("central", "inside1", "inside2", "inside3", "inside4", "inside5"),
    *("outside1", "outside2", "outside3"),
)
TIME_BUDGET = 20.0
MEMORY_BUDGET = 2.0
"""Those of `solve`, if none is given."""
_ROUNDING = 1e-13  # relative: 3.8 / 2000 and 19 / 5 / 2000 are the same price


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name("references") / f"{name}.npz"


def _parameters(problem: Problem) -> tuple[Any, ...]:
    law = problem.gap_law  # a geometric one has no table, and is told by its mean alone
    return problem.eta, problem.values, problem.level_transition, law.mean, law.support, law.probs


def _has_same_costs(problem: Problem, named: Problem) -> bool:
    """Whether the two differ only in how they were written down, or in what counts as a step."""
    problem = variant_of(problem).speaking_problem
    if (problem.variant, problem.buffer_size) != (named.variant, named.buffer_size):
        return False
    if (problem.transition is None) != (named.transition is None):  # the values' shapes differ
        return False
    mine, theirs = _parameters(problem), _parameters(named)
    return all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=_ROUNDING, atol=0)
        for a, b in zip(mine, theirs, strict=True)
    )


def shipped(problem: Problem) -> Solution | None:
    """The reference that comes with the package for this problem, by whatever name it was made."""
    for name in SHIPPED:
        if _has_same_costs(problem, Problem.named(name)):
            found = Solution.load(shipped_path(name))
            values = value_function(found)
            if found.problem != problem:
                values = restore(problem, values.kind, values.arrays())
            reason = f"this is the reference for {name} that comes with agedist"
            return replace(found, problem=problem, reason=reason, _values=values)
    return None


def find_reference(
    problem: Problem, time_budget: float | None = None, memory_budget: float | None = None
) -> Solution:
    """The shipped reference if there is one and no budget is given; or else what `solve` finds."""
    if time_budget is None and memory_budget is None and (found := shipped(problem)):
        return found
    return solve(
        problem,
        time_budget=TIME_BUDGET if time_budget is None else time_budget,
        memory_budget=MEMORY_BUDGET if memory_budget is None else memory_budget,
    )


@lru_cache(maxsize=2)
def _default_solution(problem: Problem) -> Solution:
    return find_reference(problem)


def solution_for(problem: Problem, solution: Solution | None = None) -> Solution:
    """`solution`, if it is of this problem; without one, `find_reference`, which is cached."""
    if solution is None:
        return _default_solution(require_problem(problem))
    if not isinstance(solution, Solution):
        raise InputError(f"solution is {show(solution)}; give what solve returned")
    require_same_problem("the solution", solution.problem, require_problem(problem))
    return solution
