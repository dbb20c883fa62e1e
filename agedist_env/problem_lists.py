"""Lists of problems, for one environment or one agent that serves them all."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

from agedist_env.problem import Problem
from agedist_env.support.errors import InputError, show

Problems = tuple[Problem, ...]
Posed = Problem | Problems
"""One problem, or a list. A list of one is still a list."""


def problems_in(posed: Posed) -> Problems:
    return (posed,) if isinstance(posed, Problem) else posed


def longest_of(posed: Posed) -> Problem:
    """The problem with the longest buffer. Its spaces hold the observations and actions of all."""
    return max(problems_in(posed), key=lambda problem: problem.buffer_size)


def require_same_shape(name: str, problem: Problem, others_name: str, other: Problem) -> None:
    """Refuse a problem whose variant or number of levels differs from the other's."""
    shapes = [f"{each.variant}, with {len(each.values)} levels" for each in (problem, other)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"{name} is {shapes[0]}, and {others_name} is {shapes[1]}; give problems with the "
            "same variant and number of levels"
        )


def entries_of(given: Any) -> list[Any]:
    """What a user's list holds, if it is a list in a fixed order and is not empty."""
    if isinstance(given, str | Mapping | Set) or not isinstance(given, Iterable):
        raise InputError(f"problems is {show(given)}; give a list of problems")
    if not (entries := list(given)):
        raise InputError("the list of problems is empty; give at least one")
    return entries


def require_problems(given: Any) -> Problems:
    """A user's list of problems or of their names, if they have one shape."""
    problems = [Problem.named(one) if isinstance(one, str) else one for one in entries_of(given)]
    for index, problem in enumerate(problems):
        name = f"problem {index} of the list"
        if not isinstance(problem, Problem):
            raise InputError(f"{name} is {show(problem)}; give an agedist_env.Problem")
        require_same_shape(name, problem, "problem 0", problems[0])
    return tuple(problems)
