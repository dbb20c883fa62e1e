"""The (age, count) cells that arrivals can reach, and what a table reads of each word.

A word is its oldest packet and a *tail*, the slots after it. Tables are indexed
[group, context, feature, cell]:

    group     of the oldest packet. Neighbouring levels share a group if there are many.
    context   what the freshest packet says of the future: its level for Markov importance, and
              always 0 for independent importance.
    feature   which coefficient of δ. Feature 0 is the constant 1.
    cell      the oldest packet's age and the tail's count. The cells of one age are adjacent.
"""

from typing import NamedTuple

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Bools, Floats, Ints
from agedist_env.support.kernels import inlined, unsigned

_NEGLIGIBLE_PROB = 1e-15  # counts less likely than this are left out; they move no sum by 1e-10


class Statistics(NamedTuple):
    """What is read of a tail: a count, which picks the cell, and features B, which δ is linear in.

    A packet of group g adds `weights[g]` to the count, and turns B into `keeps[g]`·B + `adds[g]`.
    Feature 0 is the constant 1. Each other is of one of two kinds. A *fading* feature has the same
    `keeps` for all groups, and group 0 adds nothing to it. A feature of the *silence* grows only
    with group 0, and any other group, whose weight must then be positive, resets it.
    """

    group: Ints  # by level; group 0 is the lowest level alone
    weights: Ints
    adds: Floats
    keeps: Floats

    @classmethod
    def of_count(cls, weights: Ints) -> "Statistics":
        """A count alone, with a weight for each level."""
        levels = len(weights)
        return cls(np.arange(levels), weights, np.zeros((levels, 1)), np.ones((levels, 1)))

    @property
    def features(self) -> int:
        return int(self.adds.shape[1])

    def check(self, problem: Problem) -> None:
        """Stored statistics must fit their problem, since kernels check no index."""
        groups = len(self.weights)
        steps = np.diff(self.group, prepend=0)
        if not (
            len(self.group) == len(problem.values)
            and self.group[0] == 0 == self.weights[0] == self.weights.min()
            and set(steps) <= {0, 1}
            and self.group[-1] == groups - 1
            and self.adds.shape == self.keeps.shape == (groups, self.features)
        ):
            raise ValueError("its table has other levels than its problem")


class Grid(NamedTuple):
    """A table's cells, and how an arriving packet moves a word from one to another.

    Each age has a band of counts. The cells of age n are `starts[n]` to `starts[n + 1]` − 1, for
    the counts from `lowest[n]` up.
    """

    weights: Ints  # this and the next two are those of `Statistics`
    adds: Floats
    keeps: Floats
    context: Ints  # by group: the context that it leaves as the freshest packet
    transition: Floats  # [context, group]: the probability that it arrives next
    limits: Ints  # by group: δ is zero from this age on
    starts: Ints
    lowest: Ints
    caps: Ints  # by age, never rising: δ is zero for any higher count

    @property
    def ages(self) -> int:
        return len(self.lowest)

    @property
    def cells(self) -> int:
        return int(self.starts[-1])

    @property
    def width(self) -> int:
        """The most cells that one age has."""
        return int(np.diff(self.starts).max())

    @property
    def features(self) -> int:
        return int(self.adds.shape[1])

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """That of a table: groups, contexts, features and cells."""
        return len(self.weights), len(self.transition), self.features, self.cells

    @property
    def cell_ages(self) -> Ints:
        return np.repeat(np.arange(self.ages), np.diff(self.starts))

    @property
    def cell_counts(self) -> Ints:
        count_less_cell = self.lowest - self.starts[:-1]  # by age
        return np.arange(self.cells) + np.repeat(count_less_cell, np.diff(self.starts))

    def younger_than(self, ages: int) -> "Grid":
        return self._replace(
            starts=self.starts[: ages + 1], lowest=self.lowest[:ages], caps=self.caps[:ages]
        )


def first_cell(problem: Problem, statistics: Statistics, limits: Ints) -> Grid:
    """The grid of the one-packet words. `limits` are by level."""
    groups = len(statistics.weights)
    is_markov = problem.transition is not None
    context = np.arange(groups) if is_markov else np.zeros(groups, np.int64)
    contexts = context[-1] + 1
    level_in_group = np.eye(groups)[statistics.group]
    highest_level = np.searchsorted(statistics.group, np.arange(groups), side="right") - 1
    # The lowest level is sent only when it is the freshest (Lemma 1).
    group_limits = np.append(1, limits[highest_level[1:]])
    return Grid(
        weights=statistics.weights.astype(np.int64),
        adds=np.ascontiguousarray(statistics.adds),
        keeps=np.ascontiguousarray(statistics.keeps),
        context=context,
        transition=problem.level_transition[:contexts] @ level_in_group,
        limits=group_limits.astype(np.int64),
        starts=np.array([0, 1]),
        lowest=np.array([0]),
        caps=np.array([0]),
    )


def grown(grid: Grid, caps: Ints, max_cells: int = 2**62, floor: float = _NEGLIGIBLE_PROB) -> Grid:
    """`grid` with its cells laid out anew, one age for each of `caps` or until `max_cells`.

    Each age gets the counts up to its cap that are likelier than `floor`.
    """
    contexts = len(grid.transition)
    heaviest = int(grid.weights.max())
    lowest = [0]
    starts = [0, 1]
    prob = np.ones((contexts, 1))  # [context before a tail, its count − lowest[-1]]
    while len(lowest) < len(caps) and starts[-1] < max_cells:
        # The law of the count in a tail that has one more slot at its start.
        width = prob.shape[1]
        longer = np.zeros((contexts, width + heaviest))
        for group, weight in enumerate(grid.weights):
            longer[:, weight : weight + width] += (
                grid.transition[:, group, None] * prob[grid.context[group]]
            )
        cap = caps[len(lowest)]
        below_cap = longer[:, : max(0, cap - lowest[-1] + 1)]
        reached = np.flatnonzero(below_cap.max(axis=0) > floor)
        if not len(reached):
            break
        prob = longer[:, reached[0] : reached[-1] + 1]
        lowest.append(lowest[-1] + int(reached[0]))
        starts.append(starts[-1] + prob.shape[1])
    caps = caps[: len(lowest)].astype(np.int64)
    return grid._replace(starts=np.array(starts), lowest=np.array(lowest), caps=caps)


def _cells_at(grid: Grid, ages: Ints, counts: Ints) -> tuple[Ints, Bools]:
    """The nearest cell to each age and count, and whether it is that very one."""
    rows = np.minimum(ages, grid.ages - 1)
    cells = grid.starts[rows] + counts - grid.lowest[rows]
    nearest = np.clip(cells, grid.starts[rows], grid.starts[rows + 1] - 1)
    return nearest, (nearest == cells) & (rows == ages)


def moved(table: Floats, old: Grid, new: Grid) -> Floats:
    """A table of one grid on another with the same count; zero where the old one has no cell."""
    cells, known = _cells_at(old, new.cell_ages, new.cell_counts)
    return np.asarray(table.take(cells, axis=3) * known)


def interpolated(means: Floats, old: Grid, ages: Floats, counts: Floats) -> Floats:
    """Read `means`, by [group, context, cell] of `old`, at fractional ages and counts.

    The interpolation is bilinear. Outside the grid, the nearest cell stands in.
    """
    result = np.zeros((*means.shape[:2], len(ages)))
    whole_ages = ages.astype(int)
    whole_counts = np.floor(counts).astype(int)
    for older, age_share in enumerate((1 - ages % 1, ages % 1)):
        for higher, count_share in enumerate((1 - counts % 1, counts % 1)):
            share = age_share * count_share
            if share.any():
                cells, _ = _cells_at(old, whole_ages + older, whole_counts + higher)
                result += means.take(cells, axis=2) * share
    return result


@inlined
def overlap(grid: Grid, age: int, weight: int) -> tuple[int, int, int]:
    """The run of cells of `age` that a packet of this `weight` moves into cells of `age` + 1.

    Returns:
        Where the run starts among the cells of `age`, where it starts among those of `age` + 1,
        and its length.
    """
    lowest_count = max(grid.lowest[age], grid.lowest[age + 1] - weight)
    young = lowest_count - grid.lowest[age]
    old = lowest_count + weight - grid.lowest[age + 1]
    young_left = grid.starts[age + 1] - grid.starts[age] - young
    old_left = grid.starts[age + 2] - grid.starts[age + 1] - old
    return young, old, max(0, min(young_left, old_left))


@inlined
def add_scaled(
    target: Floats, at: int, scale: float, source: Floats, start: int, count: int
) -> None:
    """target[at:] += scale·source[start:], for `count` entries."""
    for i in range(unsigned(count)):
        target[unsigned(at) + i] += scale * source[unsigned(start) + i]
