"""The solution that a policy is measured against."""

from functools import lru_cache

from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.solve import solve
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem, require_same_problem
from agedist_env.support.errors import show


@lru_cache(maxsize=2)
def _default_solution(problem: Problem) -> Solution:
    return solve(problem)


def solution_for(problem: Problem, solution: Solution | None = None) -> Solution:
    """`solution`, if it is of this problem; without one, `solve(problem)`, which is cached."""
    if solution is None:
        return _default_solution(require_problem(problem))
    if not isinstance(solution, Solution):
        raise InputError(f"solution is {show(solution)}; give what solve returned")
    require_same_problem("the solution", solution.problem, require_problem(problem))
    return solution
