"""Richer tables, on the statistics that a first one shows to matter.

One table covers all ages. Where a good policy holds only the youngest of them, those get a second
table of their own, which can afford to be richer still.
"""

import math
from collections.abc import Callable

import numpy as np

from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.fit import Fit, converge, fitting_grid, start_of
from agedist_baselines.approximate.count_age.grid import Grid, interpolated
from agedist_baselines.approximate.count_age.statistics import Effects
from agedist_baselines.approximate.count_age.table import Table
from agedist_baselines.approximate.count_age.work import cost_of
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.threads import in_threads
from agedist_baselines.values.suffix_values import NO_LIMIT
from agedist_baselines.values.value_function import cost_unit
from agedist_env.support.arrays import Floats

# The standard deviation of the count's weights, and the number of features. The first pair that
# fits is taken. Cells grow with the one, and the work in each with the square of the other.
_SPREADS = (10, 8, 6, 5, 4, 3, 2.5, 2, 1.5, 1.5, 1, 1)
_FEATURES = (18, 14, 11, 9, 7, 6, 5, 4, 3, 2, 1, 0)
_BACKLOGS = 4.0  # the young table covers this many times the slots that a policy usually holds
_SPLIT = 3  # it is worth reading a second table only if the first is this many times as long
_GLIMPSE = 8  # a grid costs at least this many times what the first eighth of its ages do
_TRIAL_SHARE = 0.12  # of the time, for a table that only serves to measure the effects again
_SWEEPS = 24  # from a warm start, these settle the features' coefficients
_MOST_SWEEPS = 80  # beyond these only the least likely cells still move
_TOLERANCE = 0.03  # on δ, in units of η
_OLD_FEATURES = 3  # each slows the reading of every packet, and few old packets are ever held


def _same_standing(old: Grid, new: Grid, probs: Floats) -> Floats:
    """For each new cell, the old count that is as many standard deviations from its mean."""
    (old_mean, old_spread), (mean, spread) = (
        (probs @ grid.weights, np.sqrt(probs @ (grid.weights - probs @ grid.weights) ** 2))
        for grid in (old, new)
    )
    ages = new.cell_ages
    return np.asarray(ages * old_mean + (new.cell_counts - ages * mean) * old_spread / spread)


def _richest_grid(
    first: Fit, ages: int, effects: Effects, max_features: int, budget: Budget
) -> Grid | None:
    """The richest grid of these ages that fits the budget, if any does."""
    for spread, features in zip(_SPREADS, _FEATURES, strict=True):
        start = start_of(first.problem, effects.statistics(spread, min(features, max_features)))
        same_count = np.array_equal(start.weights, first.grid.weights)
        caps = first.caps()[:ages] if same_count else np.full(ages, NO_LIMIT)
        for part in (_GLIMPSE, 1):
            grid = fitting_grid(start, caps[: max(1, ages // part)], budget.memory)
            seconds, memory = cost_of(first.problem, grid, _SWEEPS)
            if part * seconds > budget.left or part * memory >= budget.memory:
                break
        else:
            return grid
    return None


def _refit(first: Fit, grid: Grid, older: Table | None, budget: Budget) -> Fit:
    """Fit `grid`, starting from `first`. `older` has the words past its ages, which add to G."""
    problem, group = first.problem, first.group
    probs = np.bincount(group, problem.level_probs).astype(float)
    places = grid.cell_ages.astype(float), _same_standing(first.grid, grid, probs)
    start = interpolated(first.means, first.grid, *places)
    beyond: Floats | float = 0.0
    if older:
        beyond = interpolated(older.mean_ahead, older.grid, *places) / cost_unit(problem)
    return converge(
        problem, group, grid, start, budget, _TOLERANCE, max_sweeps=_MOST_SWEEPS, beyond=beyond
    )


def refined(
    first: Fit,
    values: TableSum,
    backlog: float,
    measure: Callable[[TableSum], Effects],
    budget: Budget,
) -> TableSum:
    """From a first fit and its values, and the number of slots that their policy usually holds."""
    young = math.ceil(_BACKLOGS * backlog)
    split = _SPLIT * young < values.reach
    older = first.table(budget, young) if split else None
    young, most = young if split else values.reach, _FEATURES[0]

    def table(ages: int, max_features: int, own: Budget) -> Table | None:
        grid = _richest_grid(first, ages, effects, max_features, own)
        if grid is None:
            return None
        if ages == young:
            return _refit(first, grid, older, own).table(own)
        return _refit(first, grid, None, own).table(own, young)

    # The first table's F − f shows only part of each packet's effect, and a richer one the rest.
    effects, trial = measure(values), budget.part(_TRIAL_SHARE)
    if found := table(young, most, trial):
        values = first.values(*filter(None, (older, found)))
        effects = measure(values)
    budget.spent += trial.spent

    jobs = [(young, most), (values.reach, _OLD_FEATURES)][: 1 + split]
    shares = [budget.part(1 / len(jobs), 1 / len(jobs)) for _ in jobs]
    tables = in_threads(lambda number: table(*jobs[number], shares[number]), range(len(jobs)))
    budget.spent += sum(share.spent for share in shares)
    if tables[0] is None:
        return values
    return first.values(*([tables[1] or older] if older else []), tables[0])
