"""The second half of a sweep: δ from G.

Bellman's equation is δ(x·r) = max(0, x/μ − η|r| + (F − f)(r)). F − f depends on the whole tail r,
of which a table sees only the cell and the features B. So in each cell, F − f is replaced by its
linear regression on B, and the maximum by the line that is closest to it.

The regression uses exact moments. Those of a tail follow from those of the tail one slot shorter,
so nothing is sampled. They are indexed [context before the tail, context of its freshest packet,
..., cell]. E[y; cell] means E[y·1(the tail is in the cell)], which is not divided by its
probability.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid, add_scaled, overlap
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import inlined, kernel, unsigned

_RIDGE = 1e-4  # added to each feature's variance: in young cells the features are collinear
_TINY = 1e-300  # stands for the probability of a cell that no tail reaches


class Regression(NamedTuple):
    """What stays the same from one sweep to the next."""

    moments: Floats  # [.., .., i, j, cell]: E[B_i·B_j; cell]
    inverse: Floats  # takes E[y·B; cell] to the coefficients of y
    rewards: Floats  # by group: the mean of v/μ among its levels
    reward_variances: Floats  # by group: the variance of that
    feature_rewards: Floats  # by feature: what one unit adds to the reward of the oldest packet
    eta: float


class _Scratch(NamedTuple):
    """Room for the cells of one age, by [feature, cell] or by cell."""

    total: Floats  # E[(F − f)·B] of the tails that begin with one group
    term: Floats  # the coefficients of G − δ
    products: Floats  # E[y·B], for the y that `_regress` fits
    line: Floats  # the coefficients of the fitted y
    squares: Floats  # E[(fitted y)²]
    means: Floats  # of the fitted y, within the cell
    variances: Floats  # likewise


@inlined
def _prepend(grid: Grid, group: int, age: int, rows: Floats, count: int) -> None:
    """Turn E[y·B] of the tails of this age into E[y·B] with a packet of `group` before them."""
    for feature in range(1, len(rows)):
        added = grid.adds[group, feature] * grid.keeps[0, feature] ** float(age)
        # A feature of the silence gains only if the tail is all silent: the cell of count 0.
        is_of_silence = grid.keeps[-1, feature] != grid.keeps[0, feature]
        cells = min(count, int(grid.lowest[age] == 0)) if is_of_silence else count
        if added:
            add_scaled(rows[feature], 0, added, rows[0], 0, cells)


@kernel
def _find_moments(grid: Grid, moments: Floats, rows: Floats) -> None:
    """Fill `moments` age by age, from those of the empty tail. `rows` is scratch space."""
    contexts, _, features, columns, _ = moments.shape
    for age in range(len(grid.lowest) - 1):
        start = grid.starts[age]
        width = grid.starts[age + 1] - start
        for group in range(len(grid.weights)):
            young, old, count = overlap(grid, age, grid.weights[group])
            for last in range(contexts):
                shorter = moments[grid.context[group], last]
                # Work on a copy, since every group starts from the same shorter tails.
                for i in range(features):
                    for j in range(columns):
                        for cell in range(width):
                            rows[i, j, cell] = shorter[i, j, start + cell]
                for i in range(features):  # both factors of B_i·B_j change
                    _prepend(grid, group, age, rows[i], width)
                for j in range(columns):
                    _prepend(grid, group, age, rows[:, j], width)
                # Add them to the next age, weighted by the chance of that packet in each context.
                for before in range(contexts):
                    prob = grid.transition[before, group]
                    longer = moments[before, last]
                    target = start + width + old
                    for i in range(features):
                        for j in range(columns):
                            add_scaled(longer[i, j], target, prob, rows[i, j], young, count)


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
    work[:, :, 0, 0] = 1.0  # also in a cell that no tail reaches
    for i in features[1:]:
        work[:, :, i, i] += _RIDGE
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
            row = target[i]
            entries = matrices[i, j]
            vector = vectors[j]
            for cell in range(unsigned(count)):
                row[cell] += entries[unsigned(start) + cell] * vector[cell]


@inlined
def _extend_excess(
    grid: Grid,
    regression: Regression,
    age: int,
    delta: Floats,
    ahead: Floats,
    shorter: Floats,
    longer: Floats,
    scratch: _Scratch,
) -> None:
    """From E[(F − f)·B] of the tails of `age`, in `shorter`, write that of `age` + 1 to `longer`.

    (F − f)(x·r) = (F − f)(r) + G(x·r) − δ(x·r).
    """
    total = scratch.total
    term = scratch.term
    groups, contexts, features, _ = delta.shape
    start = grid.starts[age]
    width = grid.starts[age + 1] - start
    for before in range(contexts):
        for last in range(contexts):
            for feature in range(features):
                for i in range(unsigned(grid.starts[age + 2] - grid.starts[age + 1])):
                    longer[before, last, feature, i] = 0.0
    for group in range(groups):
        young, old, count = overlap(grid, age, grid.weights[group])
        context = grid.context[group]
        may_be_sent = age < grid.limits[group]  # otherwise its G and δ are 0
        for last in range(contexts):
            # The sum for r, and what the new oldest packet x adds to it, which is linear in B.
            for feature in range(features):
                aheads = ahead[group, last, feature]
                deltas = delta[group, last, feature]
                for i in range(unsigned(width)):
                    total[feature, i] = shorter[context, last, feature, i]
                for i in range(unsigned(width * may_be_sent)):
                    term[feature, i] = aheads[unsigned(start) + i] - deltas[unsigned(start) + i]
            if may_be_sent:
                _add_product(total, regression.moments[context, last], start, term, width)
            # B becomes that of x·r, whose cell lies `grid.weights[group]` counts further on.
            _prepend(grid, group, age, total, width)
            for before in range(contexts):
                prob = grid.transition[before, group]
                target = longer[before, last]
                for feature in range(features):
                    add_scaled(target[feature], old, prob, total[feature], young, count)


@inlined
def _regress(
    regression: Regression,
    contexts: tuple[int, int],
    start: int,
    width: int,
    excess: Floats,
    scratch: _Scratch,
) -> None:
    """Regress y = F − f + `feature_rewards`·B on B, in the `width` cells from `start` on.

    `excess` holds E[(F − f)·B]. The result is the `line`, `means` and `variances` of `scratch`.
    """
    _, _, products, line, squares, means, variances = scratch
    features = len(line)
    moments = regression.moments[contexts]

    # E[y·B_i] = E[(F − f)·B_i] + Σ_j reward_j·E[B_i·B_j]
    for i in range(features):
        for cell in range(unsigned(width)):
            products[i, cell] = excess[i, cell]
            line[i, cell] = 0.0
        for j in range(features):
            reward = regression.feature_rewards[j]
            if reward:
                add_scaled(products[i], 0, reward, moments[i, j], start, width)

    # line = E[B·Bᵀ]⁻¹·E[y·B]
    _add_product(line, regression.inverse[contexts], start, products, width)

    # E[(line·B)²] = line·E[y·B]
    for cell in range(unsigned(width)):
        squares[cell] = 0.0
    for i in range(features):
        for cell in range(unsigned(width)):
            squares[cell] += line[i, cell] * products[i, cell]

    for cell in range(unsigned(width)):
        prob = max(moments[0, 0, unsigned(start) + cell], _TINY)
        mean = products[0, cell] / prob
        variance = max(squares[cell] / prob - mean * mean, 0.0)
        means[cell] = mean
        variances[cell] = variance * (features > 1)  # a constant's variance is only rounding


@inlined
def _write_delta(
    reward: float,
    reward_variance: float,
    probs: Floats,
    start: int,
    scratch: _Scratch,
    delta: Floats,
    shares: Floats,
) -> None:
    """In the cells of `probs`, which begin at `start`, write the line closest to max(0, advantage).

    The advantage is reward + y, and is taken as uniform on its mean ± half_width in a cell. The
    closest line then has the maximum's mean, and as its slope the share in which it is positive.
    """
    line = scratch.line
    for i in range(unsigned(len(probs))):
        cell = unsigned(start) + i
        mean = reward + scratch.means[i]
        half_width = np.sqrt(3 * (scratch.variances[i] + reward_variance)) + _TINY
        positive = min(max(0.5 + 0.5 * mean / half_width, 0.0), 1.0)
        mean_delta = positive * positive * half_width + max(mean - half_width, 0.0)
        is_reached = probs[i] > 0
        shares[cell] = positive * is_reached
        intercept = mean_delta + positive * (line[0, i] - scratch.means[i])
        delta[0, cell] = intercept * is_reached
    for feature in range(1, len(line)):
        for i in range(unsigned(len(probs))):
            cell = unsigned(start) + i
            delta[feature, cell] = shares[cell] * line[feature, i]


@kernel
def _improve(
    grid: Grid,
    regression: Regression,
    ahead: Floats,
    delta: Floats,
    shares: Floats,
    excesses: Floats,
    scratch: _Scratch,
) -> None:
    """`improve` for the words of two packets or more, youngest first.

    `excesses` is room for E[(F − f)·B] of the tails of two ages in a row, and starts as zeros.
    """
    groups, contexts, _, _ = delta.shape
    for age in range(1, len(grid.lowest)):
        excess = excesses[age % 2]
        _extend_excess(
            grid, regression, age - 1, delta, ahead, excesses[1 - age % 2], excess, scratch
        )
        start = grid.starts[age]
        width = grid.starts[age + 1] - start
        for last in range(contexts):
            for group in range(1, groups):
                context = grid.context[group]
                if group == 1 or contexts > 1:  # with one context, all groups share a regression
                    _regress(
                        regression, (context, last), start, width, excess[context, last], scratch
                    )
                if age < grid.limits[group]:
                    _write_delta(
                        regression.rewards[group] - regression.eta * age,
                        regression.reward_variances[group],
                        regression.moments[context, last, 0, 0, start : start + width],
                        start,
                        scratch,
                        delta[group, last],
                        shares[group, last],
                    )


def improve(
    grid: Grid, regression: Regression, ahead: Floats, delta: Floats, shares: Floats
) -> None:
    """Write the new δ to `delta`, given G in `ahead`.

    `shares` gets the share of each cell's words in which δ is positive, which is its slope in x/μ.
    """
    groups, contexts, features, _ = grid.shape
    # A word of one packet is always sent.
    delta[np.arange(groups), grid.context, 0, 0] = regression.rewards
    shares[np.arange(groups), grid.context, 0] = 1.0
    width = grid.width
    excesses = np.zeros((2, contexts, contexts, features, width))
    scratch = _Scratch(*np.zeros((4, features, width)), *np.zeros((3, width)))
    _improve(grid, regression, ahead, delta, shares, excesses, scratch)


def cell_means(grid: Grid, first_moments: Floats, table: Floats) -> Floats:
    """A table's mean over the words of each [group, context, cell]."""
    means = np.empty(table[:, :, 0].shape)
    for group, context in enumerate(grid.context):
        moments = first_moments[context]
        totals = np.einsum("lfc,lfc->lc", table[group], moments)  # last context, feature, cell
        means[group] = totals / np.maximum(moments[:, 0], _TINY)
    return means
