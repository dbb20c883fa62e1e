"""A simple strategy at its best parameter."""

from functools import lru_cache

import numpy as np

from agedist_baselines.policies.line import Line
from agedist_baselines.policies.line_search import best_line
from agedist_baselines.policies.strategies import STRATEGIES, Strategy
from agedist_baselines.scoring.evaluate import averages
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem
from agedist_env.problem import require_problem
from agedist_env.support.errors import one_of

_SAMPLED_STEPS = 64_000
_QUICK_TO_LIST = 8  # up to this buffer size, exact scoring is quicker than sampling
_GRID_POINTS = 9


def best_strategy(name: str, problem: Problem, *, solution: Solution | None = None) -> Strategy:
    """The strategy "s1", "s2", "s3", "line" or "threshold" at its parameters of least cost.

    A grid of parameters is refined around its best point. Without a closed form, costs are
    sampled on streams that `evaluate` never uses, so the choice may be slightly off the best.
    """
    if one_of("strategy", name, [*STRATEGIES, Line.name]) == Line.name:
        return best_line(require_problem(problem))
    kind = STRATEGIES[name]
    least = 0 if name == "threshold" else 1
    formula = kind(problem, least).closed_form() is not None and not problem.truncated

    @lru_cache
    def cost(parameter: int) -> float:
        strategy = kind(problem, parameter)
        if formula and (known := strategy.closed_form()):
            return known[0] + problem.eta * known[1]
        listed = baselines_of(problem).few_buffers or strategy.buffer_size <= _QUICK_TO_LIST
        method = "auto" if listed else "sampled"
        generator = generator_for(0, Purpose.CHOICE)
        return averages(
            strategy, solution_for(problem, solution), method, _SAMPLED_STEPS, generator
        ).cost.mean

    low, high = least, problem.buffer_size
    while True:
        grid = np.unique(
            np.geomspace(low + 1, high + 1, _GRID_POINTS).round().astype(int) - 1
        ).tolist()
        place = min(range(len(grid)), key=lambda i: cost(grid[i]))
        if high - low < _GRID_POINTS:
            return kind(problem, min(range(low, high + 1), key=cost))
        low, high = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
