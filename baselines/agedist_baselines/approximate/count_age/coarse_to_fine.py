"""A first table: fitted at a high η, and then at half of it each time.

Value iteration needs a sweep for each packet of a backlog, which is slow on a large table. But
halving η does little more than double the ages and the counts. So each stage starts from the one
before, which also shows which cells are worth having.
"""

import math

import numpy as np

from agedist_baselines.approximate.count_age.fit import Fit, converge, fitting_grid, start_of
from agedist_baselines.approximate.count_age.grid import Grid, Statistics, interpolated
from agedist_baselines.approximate.count_age.work import fitting_seconds
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.suffix_values import NO_LIMIT, EntryInfo
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats

_FIRST_AGES = 128  # a table this small converges from nothing in milliseconds
_COARSE_TOLERANCE = 0.3  # on δ, in units of η, in each stage but the last
_COARSE_SHARE = 0.25  # of the time left, for each of those stages
_ENOUGH_SWEEPS = 30  # a table is kept small enough to afford these
_LEAST_SECONDS = 0.01  # granted whatever the budget, since a table cut shorter is of little use
_SHORTENING = 0.9  # a table that costs too much keeps this share of its ages, again and again


def _affordable(problem: Problem, grid: Grid, seconds: float) -> Grid:
    """`grid` without as many of its oldest ages as it takes to be fitted in this time."""
    seconds = max(seconds, _LEAST_SECONDS)
    while grid.ages > 2 and fitting_seconds(problem, grid, _ENOUGH_SWEEPS) > seconds:
        grid = grid.younger_than(int(_SHORTENING * grid.ages))
    return grid


def fit_coarse_to_fine(
    problem: Problem,
    statistics: Statistics,
    max_ages: int,
    tolerance: float,
    budget: Budget,
    discount: float = 1.0,
) -> Fit:
    """Fit a table of at most `max_ages` ages, to within `tolerance`·η if the budget allows."""
    readable_ages = useful_size(problem)
    if EntryInfo.of(problem).sporadic:  # an observation stops counting the silence at K − 1
        readable_ages -= 1
    max_ages = max(1, min(max_ages, readable_ages))

    # Each stage takes `scale` slots as one, and so has `scale` times the problem's η.
    scale = 2 ** max(0, math.ceil(math.log2(max_ages / _FIRST_AGES)))
    caps = np.full(_FIRST_AGES, NO_LIMIT)
    fit: Fit | None = None
    while True:
        is_last = scale == 1
        share = budget.part(1.0 if is_last else _COARSE_SHARE)
        ages = math.ceil(max_ages / scale)
        grid = fitting_grid(start_of(problem, statistics, scale), caps[:ages], budget.memory)
        grid = _affordable(problem, grid, share.seconds)

        start: Floats | float = 0.0
        if fit is not None:
            start = interpolated(fit.means, fit.grid, grid.cell_ages / 2, grid.cell_counts / 2)
        own_tolerance = tolerance if is_last else _COARSE_TOLERANCE
        fit = converge(
            problem,
            statistics.group,
            grid,
            start,
            share,
            own_tolerance,
            scale=scale,
            discount=discount,
        )
        if is_last:
            return fit
        caps = fit.caps(factor=2)
        scale //= 2
