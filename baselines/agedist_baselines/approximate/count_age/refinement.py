"""Richer tables, on the statistics that a first one shows to matter.

One table covers all ages. Where a good policy holds only the youngest of them, those get a second
table of their own, which can afford to be richer still.

δ is then the sum of the two tables. The statistics are measured once more on a trial table, before
the richest that the budget allows is fitted.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.fit import Fit, converge, fitting_grid, start_of
from agedist_baselines.approximate.count_age.grid import Grid, Statistics, interpolated
from agedist_baselines.approximate.count_age.statistics import Effects
from agedist_baselines.approximate.count_age.table import Table
from agedist_baselines.approximate.count_age.work import bytes_per_cell, fitting_seconds
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.threads import in_threads
from agedist_baselines.values.suffix_values import NO_LIMIT
from agedist_baselines.values.value_function import cost_unit
from agedist_env.support.arrays import Floats

# The standard deviation of the count's weights, and the number of features. The first pair that
# fits is taken. Cells grow with the one, and the work in each with the square of the other.
_SPREADS = (10, 8, 6, 5, 4, 3, 2.5, 2, 1.5, 1.5, 1, 1)
_FEATURES = (18, 14, 11, 9, 7, 6, 5, 4, 3, 2, 1, 0)
_OLD_FEATURES = 3  # each slows the reading of every packet, and few old packets are ever held
_BACKLOGS = 4.0  # the young table covers this many times the slots that a policy usually holds
_SPLIT = 3  # it is worth reading a second table only if the first is this many times as long
_QUICK_CHECK = 8  # a grid costs at least this many times what the first eighth of its ages do
_TRIAL_SHARE = 0.12  # of the time, for a table that only serves to measure the effects again
_ENOUGH_SWEEPS = 24  # from a warm start, these settle the features' coefficients
_MOST_SWEEPS = 80  # beyond these only the least likely cells still move
_TOLERANCE = 0.03  # on δ, in units of η


def _weight_moments(grid: Grid, probs: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of what one slot adds to the count."""
    mean = float(probs @ grid.weights)
    return mean, math.sqrt(probs @ (grid.weights - mean) ** 2)


def _matching_counts(old: Grid, new: Grid, probs: Floats) -> Floats:
    """For each new cell, the old count that is as many standard deviations from its mean."""
    old_mean, old_spread = _weight_moments(old, probs)
    new_mean, new_spread = _weight_moments(new, probs)
    ages = new.cell_ages
    above_mean = new.cell_counts - ages * new_mean
    return np.asarray(ages * old_mean + above_mean * old_spread / new_spread)


def _richest_grid(
    first: Fit, ages: int, effects: Effects, max_features: int, budget: Budget
) -> Grid | None:
    """The richest grid of these ages that fits the budget, if any does."""

    def fits(grid: Grid, times: int) -> bool:
        seconds = fitting_seconds(first.problem, grid, _ENOUGH_SWEEPS)
        memory = grid.cells * bytes_per_cell(grid)
        return times * seconds <= budget.left and times * memory < budget.memory

    for spread, features in zip(_SPREADS, _FEATURES, strict=True):
        start = start_of(first.problem, effects.statistics(spread, min(features, max_features)))
        same_count = np.array_equal(start.weights, first.grid.weights)
        caps = first.caps()[:ages] if same_count else np.full(ages, NO_LIMIT)
        youngest = fitting_grid(start, caps[: max(1, ages // _QUICK_CHECK)], budget.memory)
        if not fits(youngest, _QUICK_CHECK):
            continue
        grid = fitting_grid(start, caps, budget.memory)
        if fits(grid, 1):
            return grid
    return None


def _refit(first: Fit, grid: Grid, older: Table | None, budget: Budget) -> Fit:
    """Fit `grid`, starting from `first`. `older` has the words past its ages, which add to G."""
    problem = first.problem
    probs = np.bincount(first.group, problem.level_probs).astype(float)
    ages = grid.cell_ages.astype(float)
    counts = _matching_counts(first.grid, grid, probs)
    start = interpolated(first.means, first.grid, ages, counts)
    beyond: Floats | float = 0.0
    if older:
        beyond = interpolated(older.mean_ahead, older.grid, ages, counts) / cost_unit(problem)
    return converge(
        problem,
        first.group,
        grid,
        start,
        budget,
        _TOLERANCE,
        max_sweeps=_MOST_SWEEPS,
        beyond=beyond,
        discount=first.discount,
    )


def _split(
    first: Fit, values: TableSum, backlog: float, budget: Budget
) -> tuple[int, Table | None]:
    """The ages of the young table, and the first table's part past them if there is such a part."""
    young_ages = math.ceil(_BACKLOGS * backlog)
    if _SPLIT * young_ages < values.reach:
        return young_ages, first.table(budget, youngest=young_ages)
    return values.reach, None


def _grid_of(first: Fit, statistics: Statistics, ages: int, memory: float) -> Grid:
    same_count = np.array_equal(statistics.weights, first.grid.weights)
    caps = first.caps()[:ages] if same_count else np.full(ages, NO_LIMIT)
    return fitting_grid(start_of(first.problem, statistics), caps, memory)


def refined_like(
    first: Fit, values: TableSum, backlog: float, model: Sequence[Statistics], budget: Budget
) -> TableSum | None:
    """As `refined`, on the `statistics` of tables for a nearby price. None if those cost too much.

    Choosing statistics takes longer than fitting a small table, and they change little with η.
    """
    young_ages, older = _split(first, values, backlog, budget)
    grids = [_grid_of(first, model[-1], young_ages, budget.memory)]
    if older and len(model) > 1:
        grids.append(_grid_of(first, model[0], values.reach, budget.memory))
    seconds = [fitting_seconds(first.problem, grid, _ENOUGH_SWEEPS) for grid in grids]
    memory = sum(grid.cells * bytes_per_cell(grid) for grid in grids)
    if sum(seconds) > budget.left or memory >= budget.memory:
        return None
    shares = [budget.grant(own) for own in seconds]
    young = _refit(first, grids[0], older, shares[0]).table(shares[0])
    if len(grids) > 1:
        older = _refit(first, grids[1], None, shares[1]).table(shares[1], young_ages)
    return first.values(older, young) if older else first.values(young)


def refined(
    first: Fit,
    values: TableSum,
    backlog: float,
    measure: Callable[[TableSum], Effects],
    budget: Budget,
) -> TableSum:
    """Fit the richest tables that the budget allows.

    Args:
        first: The fit of a first table.
        values: Its value function, which is returned if nothing richer fits.
        backlog: The number of slots that its policy usually holds.
        measure: Finds how each packet affects F − f under a value function.
        budget: Pays for the fits.
    """
    young_ages, older = _split(first, values, backlog, budget)

    def young_table(effects: Effects, share: Budget) -> Table | None:
        grid = _richest_grid(first, young_ages, effects, max(_FEATURES), share)
        return None if grid is None else _refit(first, grid, older, share).table(share)

    def old_table(effects: Effects, share: Budget) -> Table | None:
        grid = _richest_grid(first, values.reach, effects, _OLD_FEATURES, share)
        return None if grid is None else _refit(first, grid, None, share).table(share, young_ages)

    # The first table's F − f shows only part of each packet's effect, and a richer one the rest.
    effects = measure(values)
    if trial := young_table(effects, budget.part(_TRIAL_SHARE)):
        values = first.values(older, trial) if older else first.values(trial)
        effects = measure(values)

    jobs = [young_table, old_table] if older else [young_table]
    shares = [budget.part(time=1 / len(jobs), memory=1 / len(jobs)) for _ in jobs]
    tables = in_threads(lambda number: jobs[number](effects, shares[number]), range(len(jobs)))
    young = tables[0]
    if young is None:
        return values
    return first.values(tables[1] or older, young) if older else first.values(young)
