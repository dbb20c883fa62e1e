"""Richer tables, on the statistics that a first one shows to matter.

One table covers all ages. Where a good policy holds only the youngest of them, those get a second
table of their own, which can afford to be richer still.
"""

import math
from collections.abc import Callable

import numpy as np

from agedist_baselines.support.budget import Budget
from agedist_baselines.support.threads import in_threads
from agedist_baselines.values.count_age.count_age_values import TableSum
from agedist_baselines.values.count_age.fit import Fit, converge, fitting_grid, start_of
from agedist_baselines.values.count_age.grid import Grid, interpolated
from agedist_baselines.values.count_age.statistics import Effects
from agedist_baselines.values.count_age.table import Table
from agedist_baselines.values.count_age.work import cost_of
from agedist_baselines.values.suffix_values import NO_LIMIT
from agedist_baselines.values.value_function import cost_unit
from agedist_env.support.arrays import Floats

# The standard deviation of the count's weights, and the number of features. The first that fits
# is taken. Cells grow with the one, and the work in each with the square of the other.
_RICHNESS = (
    (10, 18),
    (8, 14),
    (6, 11),
    (5, 9),
    (4, 7),
    (3, 6),
    (2.5, 5),
    (2, 4),
    (1.5, 3),
    (1.5, 2),
    (1, 1),
    (1, 0),
)
_BACKLOGS = 4.0  # the young table covers this many times the slots that a policy usually holds
_SPLIT = 3  # it is worth reading a second table only if the first is this many times as long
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


def _richer(
    first: Fit, ages: int, effects: Effects, max_features: int, older: Table | None, budget: Budget
) -> Fit | None:
    """The richest table of these ages that fits the budget, if any does.

    `older` is the first table's part from `ages` on, which adds to this one's G.
    """
    problem, old = first.problem, first.grid
    probs = np.bincount(first.group, problem.level_probs).astype(float)
    for spread, features in _RICHNESS:
        start = start_of(problem, effects.statistics(spread, min(features, max_features)))
        same_count = np.array_equal(start.weights, old.weights)
        caps = first.caps()[:ages] if same_count else np.full(ages, NO_LIMIT)
        # A grid that is far too large is told from its first few ages.
        if (
            cost_of(problem, fitting_grid(start, caps[: ages // 8], budget.memory), _SWEEPS)[0] * 8
            > budget.left
        ):
            continue
        grid = fitting_grid(start, caps, budget.memory)
        seconds, memory = cost_of(problem, grid, _SWEEPS)
        if seconds <= budget.left and memory < budget.memory:
            places = grid.cell_ages.astype(float), _same_standing(old, grid, probs)
            beyond = (
                interpolated(older.mean_ahead, older.grid, *places) / cost_unit(problem)
                if older
                else 0.0
            )
            means = interpolated(first.means, old, *places)
            return converge(
                problem,
                first.group,
                grid,
                means,
                budget,
                tolerance=_TOLERANCE,
                max_sweeps=_MOST_SWEEPS,
                beyond=beyond,
            )
    return None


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
    young, most = young if split else values.reach, _RICHNESS[0][1]

    def table(ages: int, max_features: int, own: Budget) -> Table | None:
        is_young = ages == young
        fit = _richer(first, ages, effects, max_features, older if is_young else None, own)
        return fit.table(own, 0 if is_young else young) if fit else None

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
