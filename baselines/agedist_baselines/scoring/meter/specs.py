"""A meter's own solution in an `EnvSpec`. JSON gets its bounds, and not its value function."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution
from agedist_env import Problem
from agedist_env.support.errors import warn


@dataclass(init=False)
class SolutionInSpec:
    """`EnvSpec.to_json` writes these fields. Within a process, a spec keeps the whole solution."""

    exact: bool
    lower: float
    upper: float

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.exact = bool(solution.exact)
        self.lower = float(solution.lower)
        self.upper = float(solution.upper)

    def __deepcopy__(self, memo: dict[int, Any]) -> "SolutionInSpec":
        """Every wrapper copies the spec, and a solution can be gigabytes."""
        return self


def solution_from_spec(given: Any, problem: Problem) -> Any:
    """`given`, unless it stands for a solution in a spec. One read from JSON is solved anew."""
    if isinstance(given, SolutionInSpec):
        return given.solution
    if not (isinstance(given, Mapping) and given.keys() == {"exact", "lower", "upper"}):
        return given
    solution = solution_for(problem)
    same_bracket = (solution.lower, solution.upper) == (given["lower"], given["upper"])
    if not (same_bracket or (solution.exact and given["exact"])):
        warn(
            f"the spec's meter had a solution with J* from {given['lower']:.6g} to "
            f"{given['upper']:.6g}, which JSON does not hold; this one has the default, from "
            f"{solution.lower:.6g} to {solution.upper:.6g}, so its regret differs"
        )
    return solution
