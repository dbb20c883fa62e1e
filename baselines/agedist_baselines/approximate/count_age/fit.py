"""Approximate value iteration on a (count, age) table.

It stops when its budget is spent. That can loosen the bounds built on it, never break them.
"""

import math
from dataclasses import dataclass

import numpy as np

from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.grid import (
    Grid,
    Statistics,
    first_cell,
    grown,
    moved,
)
from agedist_baselines.approximate.count_age.look_ahead import Passes, look_ahead
from agedist_baselines.approximate.count_age.regression import (
    Regression,
    cell_means,
    improve,
    inverse_of,
    moments_of,
)
from agedist_baselines.approximate.count_age.table import Table, group_worth
from agedist_baselines.approximate.count_age.work import (
    SET_UP_SWEEPS,
    bytes_per_cell,
    finishing_seconds,
    sweep_seconds,
)
from agedist_baselines.support import anderson
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.threads import checkpoint
from agedist_baselines.values.suffix_values import NO_LIMIT, Layout
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints

_UNLIKELY = 1e-9  # cells less likely than this are not fitted, and keep δ = 0
_MARGIN, _LEAST_MARGIN = 1.1, 4  # a table reaches this far past the words that are sent
_LEAST_SWEEPS = 2  # whatever the budget


def start_of(problem: Problem, statistics: Statistics, scale: int = 1) -> Grid:
    """The first cell, for the problem in which `scale` slots are taken as one."""
    limits = -(-np.minimum(problem.age_limits, NO_LIMIT) // scale)
    if Layout.of(problem).holes:  # silence adds to a word's age, and not to its cost
        limits = np.full_like(limits, NO_LIMIT)
    grid = first_cell(problem, statistics, limits)
    if problem.transition is None:
        return grid
    return grid._replace(transition=np.linalg.matrix_power(grid.transition, scale))


def fitting_grid(start: Grid, caps: Ints, max_bytes: float) -> Grid:
    return grown(start, caps, int(max_bytes / bytes_per_cell(start)), _UNLIKELY)


def _regression(problem: Problem, group: Ints, grid: Grid, eta: float) -> Regression:
    (worth, offsets), probs = group_worth(problem, group), problem.level_probs
    spread = np.bincount(group, probs * offsets**2) / np.bincount(group, probs)
    # A sporadic source's ages count from its newest packet, so the silence since is repaid.
    is_silence = (grid.keeps[0] == 1) & (grid.keeps[-1] == 0)
    moments, unit = moments_of(grid, grid.shape[2]), cost_unit(problem)
    return Regression(
        moments, inverse_of(moments), spread / unit**2, worth / unit, eta * is_silence, eta
    )


@dataclass(frozen=True)
class Fit:
    """δ on a grid, in units of v_max/μ. The other arrays are by [group, context, cell]."""

    problem: Problem
    group: Ints
    grid: Grid
    delta: Floats
    means: Floats
    shares: Floats  # as in `improve`
    probs: Floats

    def caps(self, factor: int = 1) -> Ints:
        """By age, a count past which no word is sent, with a margin; up to the oldest that is.

        They are for a problem whose ages and counts are `factor` times as large.
        """
        ages, sent = self.grid.cell_ages, (self.shares * self.probs).max(axis=(0, 1))
        highest = np.zeros(self.grid.ages, np.int64)
        np.maximum.at(highest, ages, self.grid.cell_counts * (sent > 0))
        oldest = ages[sent > _UNLIKELY].max()
        highest = np.maximum.accumulate(highest[oldest::-1])[::-1]
        stretch = _MARGIN * factor
        count = min(math.ceil(stretch * oldest) + 4 * _LEAST_MARGIN, factor * self.grid.ages)
        places = np.minimum(np.arange(count) / stretch, oldest).astype(int)
        margin = _LEAST_MARGIN * self.grid.weights.max()
        return np.asarray(np.ceil(stretch * highest[places]).astype(np.int64) + margin)

    def table(self, budget: Budget, youngest: int = 0) -> Table:
        """The part of δ from this age on, with its G exact."""
        delta, caps = self.delta * cost_unit(self.problem), self.caps()
        caps = np.append(np.full(youngest, NO_LIMIT), caps[youngest:])  # another table reads there
        grid = grown(self.grid, caps)
        if len(grid.weights) < len(self.group):
            column = np.zeros((len(grid.weights), 1))
            grid = grid._replace(
                adds=np.hstack([grid.adds, column]), keeps=np.hstack([grid.keeps, column + 1])
            )
            delta = np.concatenate([delta, self.shares[:, :, None]], axis=2)
        delta[..., : self.grid.starts[youngest]] = 0
        budget.spent += finishing_seconds(self.problem, grid)
        return Table(self.problem, self.group, grid, moved(delta, self.grid, grid))

    def values(self, *tables: Table) -> TableSum:
        limits = np.minimum(self.problem.age_limits, NO_LIMIT)
        return TableSum(self.problem, self.group, tables, limits)


def converge(
    problem: Problem,
    group: Ints,
    grid: Grid,
    start: Floats | float,
    budget: Budget,
    tolerance: float,
    *,
    max_sweeps: int = NO_LIMIT,
    scale: int = 1,
    beyond: Floats | float = 0.0,
) -> Fit:
    """Sweep from the cell means `start` until δ moves by under `tolerance`·η, or time is up.

    η is `scale` times the problem's. `beyond` is what the words of another table add to G.
    """
    eta = scale * problem.eta / cost_unit(problem)
    regression, passes = (
        _regression(problem, group, grid, eta),
        Passes.for_fitting(problem.gap_law, grid.ages),
    )
    delta, ahead = np.zeros((2, *grid.shape))
    delta[:, :, 0] = start * (grid.cell_ages < grid.limits[:, None, None])
    shares, each = np.zeros(delta[:, :, 0].shape), sweep_seconds(grid, passes.total)

    # Group 0 never changes, so only the rest of δ and of its image is extrapolated.
    fixed, point = delta[0].size, delta[1:].reshape(-1)
    scratch = np.zeros(fixed + 4 * len(point))
    image = scratch[: delta.size].reshape(grid.shape)

    def sweep(*_: Floats) -> None:
        checkpoint()
        budget.spent += each
        look_ahead(grid, passes, delta, ahead)
        if np.ndim(beyond):
            ahead[:, :, 0] += beyond
        improve(grid, regression, ahead, image, shares)

    budget.spent += SET_UP_SWEEPS * each
    affordable = int((budget.left - 2 * finishing_seconds(problem, grid)) / each)
    sweeps = max(_LEAST_SWEEPS, min(max_sweeps, affordable))
    anderson.iterate(sweep, point, tolerance * eta, sweeps, scratch[fixed:])
    delta[0], first_moments = image[0], regression.moments[:, :, :, 0]
    means, probs = cell_means(grid, first_moments, delta), first_moments[grid.context, :, 0]
    return Fit(problem, group, grid, delta, means, shares, probs)
