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
from agedist_baselines.approximate.count_age.table import Table, group_rewards
from agedist_baselines.approximate.count_age.work import (
    SET_UP_SWEEPS,
    bytes_per_cell,
    finishing_seconds,
    sweep_seconds,
)
from agedist_baselines.support import anderson
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.threads import checkpoint
from agedist_baselines.values.suffix_values import NO_LIMIT, EntryInfo
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints

_UNLIKELY = 1e-9  # cells less likely than this are not fitted, and keep δ = 0
# A table reaches past the words that are sent: by a factor, and then by some packets and slots.
_STRETCH = 1.1
_EXTRA_PACKETS = 4
_EXTRA_AGES = 16
_LEAST_SWEEPS = 2  # whatever the budget


def start_of(problem: Problem, statistics: Statistics, scale: int = 1) -> Grid:
    """The first cell, for the problem in which `scale` slots are taken as one."""
    limits = -(-np.minimum(problem.age_limits, NO_LIMIT) // scale)  # rounded up
    if EntryInfo.of(problem).sporadic:  # silence adds to a word's age, and not to its cost
        limits = np.full_like(limits, NO_LIMIT)
    grid = first_cell(problem, statistics, limits)
    if problem.transition is None:
        return grid
    return grid._replace(transition=np.linalg.matrix_power(grid.transition, scale))


def fitting_grid(start: Grid, caps: Ints, max_bytes: float) -> Grid:
    """Grow `start` into the cells that are likely enough to fit, as far as memory allows."""
    return grown(start, caps, int(max_bytes / bytes_per_cell(start)), _UNLIKELY)


def _regression(problem: Problem, group: Ints, grid: Grid, eta: float) -> Regression:
    """What every sweep on this grid needs, in units of v_max/μ."""
    unit = cost_unit(problem)
    probs = problem.level_probs
    rewards, offsets = group_rewards(problem, group)
    variances = np.bincount(group, probs * offsets**2) / np.bincount(group, probs)
    # A sporadic source's ages count from its newest packet, so the silence since is repaid.
    counts_silence = (grid.keeps[0] == 1) & (grid.keeps[-1] == 0)
    moments = moments_of(grid, grid.features)
    return Regression(
        moments=moments,
        inverse=inverse_of(moments),
        rewards=rewards / unit,
        reward_variances=variances / unit**2,
        feature_rewards=eta * counts_silence,
        eta=eta,
    )


@dataclass(frozen=True)
class Fit:
    """What value iteration found on a grid, in units of v_max/μ.

    Attributes:
        group: By level, its group.
        delta: The coefficients of δ, by [group, context, feature, cell].
        means: The mean of δ over the words of each [group, context, cell].
        shares: The share of those words whose oldest packet is sent.
        probs: The probability of their tails.
        discount: The factor on G, which is 1 for the average cost.
    """

    problem: Problem
    group: Ints
    grid: Grid
    delta: Floats
    means: Floats
    shares: Floats
    probs: Floats
    discount: float

    def caps(self, factor: int = 1) -> Ints:
        """By age, a count past which no word is sent, with a margin; up to the oldest age sent.

        The result is for a problem whose ages and counts are `factor` times as large.
        """
        grid = self.grid
        ages = grid.cell_ages
        sent_probs = (self.shares * self.probs).max(axis=(0, 1))
        oldest_sent = ages[sent_probs > _UNLIKELY].max()

        # The highest count that is sent at each age or at any older one.
        highest = np.zeros(grid.ages, np.int64)
        np.maximum.at(highest, ages, grid.cell_counts * (sent_probs > 0))
        highest = np.maximum.accumulate(highest[oldest_sent::-1])[::-1]

        stretch = _STRETCH * factor
        new_ages = min(math.ceil(stretch * oldest_sent) + _EXTRA_AGES, factor * grid.ages)
        matching_ages = np.minimum(np.arange(new_ages) / stretch, oldest_sent).astype(int)
        stretched = np.ceil(stretch * highest[matching_ages]).astype(np.int64)
        return np.asarray(stretched + _EXTRA_PACKETS * grid.weights.max())

    def table(self, budget: Budget, youngest: int = 0) -> Table:
        """The finished table of δ from the age `youngest` on, with its exact G."""
        delta = self.delta * cost_unit(self.problem)
        # G is needed at every count of the younger ages, since another table's words lie there.
        caps = np.append(np.full(youngest, NO_LIMIT), self.caps()[youngest:])
        grid = grown(self.grid, caps)
        if len(grid.weights) < len(self.group):
            # Levels share groups. A last feature is the oldest packet's own reward beyond its
            # group's mean, and the slope of δ in that is the share of words that are sent.
            groups = len(grid.weights)
            grid = grid._replace(
                adds=np.hstack([grid.adds, np.zeros((groups, 1))]),
                keeps=np.hstack([grid.keeps, np.ones((groups, 1))]),
            )
            delta = np.concatenate([delta, self.shares[:, :, None]], axis=2)
        delta[..., : self.grid.starts[youngest]] = 0
        budget.charge(finishing_seconds(self.problem, grid))
        return Table(self.problem, self.group, grid, moved(delta, self.grid, grid), self.discount)

    def values(self, *tables: Table) -> TableSum:
        """The value function that sums these tables, of which the longest comes first."""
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
    discount: float = 1.0,
) -> Fit:
    """Sweep until δ settles or the time is up.

    Args:
        problem: What to fit.
        group: By level, its group.
        grid: The cells.
        start: The first δ of each [group, context, cell].
        budget: Pays for the sweeps. Enough is left of it to finish the table.
        tolerance: δ has settled when it moves by less than this many η.
        max_sweeps: A further limit on the work.
        scale: η is taken as this many times the problem's.
        beyond: What the words of another table add to G, by [group, context, cell].
        discount: A factor on G, for a discounted sum of rewards.
    """
    eta = scale * problem.eta / cost_unit(problem)
    regression = _regression(problem, group, grid, eta)
    passes = Passes.for_fitting(problem.gap_law, grid.ages)
    seconds_per_sweep = sweep_seconds(grid, passes.total)
    delta, ahead = np.zeros((2, *grid.shape))
    delta[:, :, 0] = start * (grid.cell_ages < grid.limits[:, None, None])
    shares = np.zeros(delta[:, :, 0].shape)

    # Group 0 never changes, so only the other groups are extrapolated. `anderson.iterate` expects a
    # sweep's result at the start of its scratch space, and `new_delta` is placed to put it there.
    fixed_entries = delta[0].size
    unknowns = delta[1:].reshape(-1)
    memory = np.zeros(fixed_entries + 4 * len(unknowns))
    new_delta = memory[: delta.size].reshape(grid.shape)
    scratch = memory[fixed_entries:]

    def sweep(*_views_of_delta_and_new_delta: Floats) -> None:
        checkpoint()
        budget.charge(seconds_per_sweep)
        look_ahead(grid, passes, delta, ahead)
        if discount < 1:
            np.multiply(ahead, discount**scale, out=ahead)
        if np.ndim(beyond):
            ahead[:, :, 0] += beyond
        improve(grid, regression, ahead, new_delta, shares)

    budget.charge(SET_UP_SWEEPS * seconds_per_sweep)
    affordable = int((budget.left - 2 * finishing_seconds(problem, grid)) / seconds_per_sweep)
    sweeps = max(_LEAST_SWEEPS, min(max_sweeps, affordable))
    anderson.iterate(sweep, unknowns, tolerance * eta, sweeps, scratch)
    delta[0] = new_delta[0]

    first_moments = regression.moments[:, :, :, 0]
    means = cell_means(grid, first_moments, delta)
    probs = first_moments[grid.context, :, 0]
    return Fit(problem, group, grid, delta, means, shares, probs, discount)
