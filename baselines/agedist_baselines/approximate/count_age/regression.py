"""δ from G: in each cell, the regression of F − f on the features, by exact moments.

The moments of a tail follow from those of the tail one slot shorter, so nothing is sampled. They
are indexed [context before the tail, context of its freshest packet, ..., cell], and are not
divided by the cell's probability.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid, add_scaled, overlap
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import inlined, kernel, unsigned

_RIDGE = 1e-4  # added to each feature's variance: in young cells the features are collinear
_TINY = 1e-300  # stands for the probability of a cell that no tail reaches

Pair = tuple[Floats, Floats]


class Regression(NamedTuple):
    moments: Floats  # [.., .., i, j, cell]: E[B_i·B_j; cell]
    inverse: Floats  # takes E[y·B; cell] to the coefficients of y
    spread: Floats  # by group: the variance of v/μ among its levels
    worth: Floats  # by group: the mean of v/μ
    pay: Floats  # by feature: its part in the reward of sending the oldest packet
    eta: float


@inlined
def _added(grid: Grid, group: int, feature: int, age: int) -> tuple[float, bool]:
    """What a packet of this age adds to a feature, and whether only if all after it is silent."""
    silence = grid.keeps[-1, feature] != grid.keeps[0, feature]
    return grid.adds[group, feature] * grid.keeps[0, feature] ** float(age), silence


@inlined
def _prepend(grid: Grid, group: int, age: int, rows: Floats, count: int) -> None:
    """From E[y·B] of the tails of this age, make E[y·B] with a packet of `group` before them."""
    for feature in range(1, len(rows)):
        added, silence = _added(grid, group, feature, age)
        cells = min(count, int(grid.lowest[age] == 0)) if silence else count
        if added:
            add_scaled(rows[feature], 0, added, rows[0], 0, cells)


@kernel
def _find_moments(grid: Grid, moments: Floats, rows: Floats) -> None:
    contexts, _, features, columns, _ = moments.shape
    for age in range(len(grid.lowest) - 1):
        start, width = grid.starts[age], grid.starts[age + 1] - grid.starts[age]
        for group in range(len(grid.weights)):
            young, old, count = overlap(grid, age, grid.weights[group])
            for last in range(contexts):
                shorter = moments[grid.context[group], last]
                for i in range(features):
                    for j in range(columns):
                        for cell in range(width):
                            rows[i, j, cell] = shorter[i, j, start + cell]
                for i in range(features):
                    _prepend(grid, group, age, rows[i], width)
                for j in range(columns):
                    _prepend(grid, group, age, rows[:, j], width)
                for before in range(contexts):
                    prob, longer = grid.transition[before, group], moments[before, last]
                    for i in range(features):
                        for j in range(columns):
                            add_scaled(
                                longer[i, j], start + width + old, prob, rows[i, j], young, count
                            )


def moments_of(grid: Grid, columns: int) -> Floats:
    """E[B_i·B_j; cell] for j below `columns`. Column 0 holds the first moments."""
    _, contexts, features, cells = grid.shape
    moments = np.zeros((contexts, contexts, features, columns, cells))
    moments[:, :, 0, 0, 0] = np.eye(contexts)
    _find_moments(grid, moments, np.empty((features, columns, grid.width)))
    return moments


def inverse_of(moments: Floats) -> Floats:
    """The inverse of each cell's matrix of moments, by Gauss–Jordan steps on all cells at once."""
    prob = np.maximum(moments[:, :, :1, :1], _TINY)
    work = moments / prob
    features = range(work.shape[2])
    for i in features:
        work[:, :, i, i] = work[:, :, i, i] + _RIDGE if i else 1.0
    for i in features:
        pivot = work[:, :, i, i].copy()
        work[:, :, i, i] = 1.0
        work[:, :, i] /= pivot[:, :, None]
        for j in features:
            if j != i:
                factor = work[:, :, j, i].copy()
                work[:, :, j, i] = 0.0
                work[:, :, j] -= factor[:, :, None] * work[:, :, i]
    return np.asarray(work / prob)


@inlined
def _add_product(target: Floats, matrices: Floats, start: int, vectors: Floats, count: int) -> None:
    """In each cell from `start` on, add the cell's matrix times its vector."""
    for i in range(len(target)):
        for j in range(len(target)):
            row, entries, vector = target[i], matrices[i, j], vectors[j]
            for cell in range(unsigned(count)):
                row[cell] += entries[unsigned(start) + cell] * vector[cell]


@inlined
def _carry_excess(
    grid: Grid, fit: Regression, age: int, tables: Pair, excesses: Pair, scratch: Pair
) -> None:
    """E[(F − f)·B] of the tails of `age` + 1, by (F − f)(y·r) = (F − f)(r) + G(y·r) − δ(y·r)."""
    (delta, ahead), (shorter, longer), (total, term) = tables, excesses, scratch
    groups, contexts, features, _ = delta.shape
    start, width = grid.starts[age], grid.starts[age + 1] - grid.starts[age]
    for before in range(contexts):
        for last in range(contexts):
            for feature in range(features):
                for i in range(unsigned(grid.starts[age + 2] - grid.starts[age + 1])):
                    longer[before, last, feature, i] = 0.0
    for group in range(groups):
        young, old, count = overlap(grid, age, grid.weights[group])
        context = grid.context[group]
        for last in range(contexts):
            for feature in range(features):
                aheads, gains = ahead[group, last, feature], delta[group, last, feature]
                for i in range(unsigned(width)):
                    total[feature, i] = shorter[context, last, feature, i]
                for i in range(unsigned(width * (age < grid.limits[group]))):
                    term[feature, i] = aheads[unsigned(start) + i] - gains[unsigned(start) + i]
            if age < grid.limits[group]:
                _add_product(total, fit.moments[context, last], start, term, width)
            _prepend(grid, group, age, total, width)
            for before in range(contexts):
                prob, target = grid.transition[before, group], longer[before, last]
                for feature in range(features):
                    add_scaled(target[feature], old, prob, total[feature], young, count)


@inlined
def _regress(
    fit: Regression,
    contexts: tuple[int, int],
    start: int,
    width: int,
    excess: Floats,
    line: Floats,
    scratch: Floats,
) -> None:
    """The coefficients of y = F − f + pay·B in `line`, and its mean and variance in `scratch`."""
    features, moments = len(line), fit.moments[contexts]
    for i in range(features):
        for cell in range(unsigned(width)):
            scratch[i, cell], line[i, cell] = excess[i, cell], 0.0
        for j in range(features):
            if fit.pay[j]:
                add_scaled(scratch[i], 0, fit.pay[j], moments[i, j], start, width)
    _add_product(line, fit.inverse[contexts], start, scratch, width)
    for cell in range(unsigned(width)):
        scratch[features, cell] = 0.0
    for i in range(features):
        for cell in range(unsigned(width)):
            scratch[features, cell] += line[i, cell] * scratch[i, cell]
    for cell in range(unsigned(width)):
        prob = max(moments[0, 0, unsigned(start) + cell], _TINY)
        mean = scratch[0, cell] / prob
        scratch[0, cell] = mean
        scratch[1, cell] = max(scratch[features, cell] / prob - mean * mean, 0.0) * (features > 1)


@kernel
def _improve(
    grid: Grid, fit: Regression, ahead: Floats, delta: Floats, shares: Floats, rows: Floats
) -> None:
    groups, contexts, features, _ = delta.shape
    shorter, longer, line, scratch = rows[0], rows[1], rows[2, 0, 0, :features], rows[3, 0, 0]
    for age in range(1, len(grid.lowest)):
        _carry_excess(
            grid, fit, age - 1, (delta, ahead), (shorter, longer), (line, scratch[:features])
        )
        start, width = grid.starts[age], grid.starts[age + 1] - grid.starts[age]
        for last in range(contexts):
            for group in range(1, groups):
                context = grid.context[group]
                if group == 1 or contexts > 1:
                    _regress(
                        fit, (context, last), start, width, longer[context, last], line, scratch
                    )
                if age >= grid.limits[group]:
                    continue
                reward, prob = fit.worth[group] - fit.eta * age, fit.moments[context, last, 0, 0]
                table, share = delta[group, last], shares[group, last]
                for i in range(unsigned(width)):
                    # Within the cell, take reward + y as uniform on its mean ± `half`.
                    cell, mean = unsigned(start) + i, reward + scratch[0, i]
                    half = np.sqrt(3 * (scratch[1, i] + fit.spread[group])) + _TINY
                    positive = min(max(0.5 + 0.5 * mean / half, 0.0), 1.0)
                    gain = positive * positive * half + max(mean - half, 0.0)
                    share[cell] = positive * (prob[cell] > 0)
                    table[0, cell] = (gain + positive * (line[0, i] - scratch[0, i])) * (
                        prob[cell] > 0
                    )
                for feature in range(1, features):
                    for i in range(unsigned(width)):
                        cell = unsigned(start) + i
                        table[feature, cell] = share[cell] * line[feature, i]
        shorter, longer = longer, shorter


def improve(grid: Grid, fit: Regression, ahead: Floats, delta: Floats, shares: Floats) -> None:
    """δ(x·r) = max(0, x/μ − η|r| + F(r) − f(r)), as the closest line in the features.

    `shares` gets the share of each cell's words in which δ is positive, which is its slope in x/μ.
    """
    groups, contexts, features, _ = grid.shape
    delta[np.arange(groups), grid.context, 0, 0] = fit.worth
    shares[np.arange(groups), grid.context, 0] = 1.0
    rows = np.zeros((4, contexts, contexts, features + 1, grid.width))
    _improve(grid, fit, ahead, delta, shares, rows)


def cell_means(grid: Grid, first_moments: Floats, table: Floats) -> Floats:
    """A table's mean over the words of each [group, context, cell]."""
    means = np.empty(table[:, :, 0].shape)
    for group, context in enumerate(grid.context):
        moments = first_moments[context]
        means[group] = np.einsum("lfc,lfc->lc", table[group], moments) / np.maximum(
            moments[:, 0], _TINY
        )
    return means
