"""A first table: fitted at a high η, and then at half of it each time.

Value iteration needs a sweep for each packet of a backlog, which is slow on a large table. But
halving η does little more than double the ages and the counts. So each rung starts from the one
before, which also shows which cells are worth having.
"""

import math

import numpy as np

from agedist_baselines.approximate.count_age.fit import Fit, converge, fitting_grid, start_of
from agedist_baselines.approximate.count_age.grid import Grid, Statistics, interpolated
from agedist_baselines.approximate.count_age.work import cost_of
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.suffix_values import NO_LIMIT, Layout
from agedist_env import Problem
from agedist_env.problem import useful_size

_FIRST_AGES = 128  # a table this small converges from nothing in milliseconds
_ROUGH = 0.3  # the tolerance on δ, in units of η, on the rungs below the last
_RUNG_SHARE = 0.25  # of the time left, for each of those
_ENOUGH_SWEEPS = 30  # a table is kept small enough to afford these
_ANY_BUDGET = 0.01  # seconds; a table that is cut short is of little use, so this much is granted
_SHORTER = 0.9  # by this factor at a time


def _affordable(problem: Problem, grid: Grid, seconds: float) -> Grid:
    while grid.ages > 2 and cost_of(problem, grid, _ENOUGH_SWEEPS)[0] > max(seconds, _ANY_BUDGET):
        grid = grid.younger_than(int(_SHORTER * grid.ages))
    return grid


def climb(
    problem: Problem, statistics: Statistics, max_ages: int, tolerance: float, budget: Budget
) -> Fit:
    """A table of at most `max_ages`, converged to `tolerance`·η if the budget allows."""
    # An observation stops counting the silence at K − 1, so a table can read no further.
    max_ages = max(1, min(max_ages, useful_size(problem) - Layout.of(problem).holes))
    scale = 2 ** max(0, math.ceil(math.log2(max_ages / _FIRST_AGES)))
    caps, fit = np.full(_FIRST_AGES, NO_LIMIT), None
    while True:
        rung = budget.part(_RUNG_SHARE if scale > 1 else 1.0)
        grid = fitting_grid(
            start_of(problem, statistics, scale), caps[: math.ceil(max_ages / scale)], budget.memory
        )
        grid = _affordable(problem, grid, rung.seconds)
        start = (
            interpolated(fit.means, fit.grid, grid.cell_ages / 2, grid.cell_counts / 2)
            if fit
            else 0.0
        )
        own_tolerance = _ROUGH if scale > 1 else tolerance
        fit = converge(problem, statistics.group, grid, start, rung, own_tolerance, scale=scale)
        budget.spent += rung.spent
        if scale == 1:
            return fit
        caps, scale = fit.caps(2), scale // 2
