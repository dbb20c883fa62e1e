"""The (age, count) cells that arrivals can reach, and the passes over them.

Tables are indexed [level or context, context of the freshest packet, cell]. A context is a level
for Markov importance, and always 0 for independent importance.
"""

from typing import NamedTuple

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned

UNREACHED = 1e-15  # counts less likely than this are left out; they move no sum by 1e-10


class Grid(NamedTuple):
    """The cells of age n are `starts[n]` to `starts[n + 1]` − 1, for counts from `lowest[n]`."""

    weights: Ints  # what each level adds to the count
    context: Ints  # by level
    transition: Floats  # [context, level]
    starts: Ints
    lowest: Ints
    prob: Floats  # [context before, context after, cell]: of this count in the next `age` slots

    @property
    def ages(self) -> int:
        return len(self.lowest)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.weights), len(self.transition), int(self.starts[-1])


def build_grid(problem: Problem, weights: Ints, ages: int, max_cells: int) -> Grid:
    """The grid of ages below `ages`, or of fewer if they would take over `max_cells`."""
    levels, markov = len(weights), problem.transition is not None
    context = np.arange(levels) * markov
    transition = problem.level_transition[: context[-1] + 1].copy()
    rows, lowest, starts = [np.eye(len(transition))[:, :, None]], [0], [0, 1]
    while len(rows) < ages and starts[-1] < max_cells:
        width = rows[-1].shape[2]
        row = np.zeros((len(transition), len(transition), width + weights.max()))
        for level, weight in enumerate(weights):
            row[:, :, weight : weight + width] += (
                transition[:, level, None, None] * rows[-1][context[level]]
            )
        reached = np.flatnonzero(row.max(axis=(0, 1)) > UNREACHED)
        rows.append(row[:, :, reached[0] : reached[-1] + 1])
        lowest.append(lowest[-1] + int(reached[0]))
        starts.append(starts[-1] + rows[-1].shape[2])
    prob = np.concatenate(rows, axis=2)
    return Grid(weights, context, transition, np.array(starts), np.array(lowest), prob)


@inlined
def _overlap(grid: Grid, age: int, weight: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Cells of `age` and of `age` + 1 whose counts differ by `weight`: two firsts and a number."""
    low = max(grid.lowest[age], grid.lowest[age + 1] - weight)
    young = grid.starts[age] + low - grid.lowest[age]
    old = grid.starts[age + 1] + low + weight - grid.lowest[age + 1]
    count = max(0, min(grid.starts[age + 1] - young, grid.starts[age + 2] - old))
    return unsigned(young), unsigned(old), unsigned(count)


@kernel
def next_slot(
    grid: Grid, delta: Floats, now: float, later: float, ahead: Floats, oldest_first: bool
) -> None:
    """G(u) ← E[now·δ(u·V) + later·G(u·V)], in place.

    Oldest first, each row reads the finished row after it, which sums a geometric series.
    Youngest first, it reads the previous pass, which is one step of Horner's rule.
    """
    ages = len(grid.lowest)
    for first in range(1, len(grid.weights)):
        for step in range(ages - 1):
            age = ages - 2 - step if oldest_first else step
            for last in range(len(grid.transition)):
                ahead[first, last, grid.starts[age] : grid.starts[age + 1]] = 0.0
                for level in range(len(grid.weights)):
                    young, old, count = _overlap(grid, age, grid.weights[level])
                    prob, context = grid.transition[last, level], grid.context[level]
                    target = ahead[first, last, young : young + count]
                    gains = delta[first, context, old : old + count]
                    aheads = ahead[first, context, old : old + count]
                    for i in range(count):
                        target[i] += prob * (now * gains[i] + later * aheads[i])


def improve(grid: Grid, worth: Floats, eta: float, ahead: Floats, delta: Floats) -> None:
    """δ(x·r) = max(0, x/μ − η|r| + F(r) − f(r)), with F − f at its mean over the cell."""
    contexts, width = len(grid.transition), np.diff(grid.starts).max()
    _improve(grid, worth, eta, ahead, delta, np.zeros((2, contexts, contexts, width)))


@kernel
def _improve(
    grid: Grid, worth: Floats, eta: float, ahead: Floats, delta: Floats, rows: Floats
) -> None:
    levels, contexts = len(grid.weights), len(grid.transition)
    excess, before = rows[0], rows[1]
    for level in range(levels):
        delta[level, grid.context[level], 0] = worth[level]
    for age in range(1, len(grid.lowest)):
        start, stop = grid.starts[age], grid.starts[age + 1]
        for last in range(contexts):
            for context in range(contexts):
                mean = excess[context, last, : stop - start]
                mean[:] = 0.0
                for level in range(levels):
                    young, old, count = _overlap(grid, age - 1, grid.weights[level])
                    prob = grid.prob[grid.context[level], last, young : young + count]
                    rest = before[
                        grid.context[level], last, young - unsigned(grid.starts[age - 1]) :
                    ]
                    gains, aheads = delta[level, last, young:], ahead[level, last, young:]
                    target, chance = mean[old - unsigned(start) :], grid.transition[context, level]
                    for i in range(count):
                        target[i] += chance * prob[i] * (rest[i] + aheads[i] - gains[i])
                prob = grid.prob[context, last, start:stop]
                for i in range(unsigned(stop - start)):
                    mean[i] /= prob[i] + 1e-300
            for level in range(1, levels):
                mean, target = excess[grid.context[level], last], delta[level, last, start:stop]
                prob, reward = (
                    grid.prob[grid.context[level], last, start:],
                    worth[level] - eta * age,
                )
                for i in range(unsigned(stop - start)):
                    target[i] = max(0.0, reward + mean[i]) * (prob[i] > 0)
        excess, before = before, excess


def read_terms(grid: Grid, delta: Floats, ahead: Floats, buffers: Ints) -> tuple[Floats, Floats]:
    """δ and G of each buffer's suffixes, indexed by the age of their oldest packet."""
    deltas, aheads = np.zeros(buffers.shape), np.zeros(buffers.shape)
    _read_terms(grid, delta, ahead, buffers, deltas, aheads)
    return deltas, aheads


@kernel
def _read_terms(
    grid: Grid, delta: Floats, ahead: Floats, buffers: Ints, deltas: Floats, aheads: Floats
) -> None:
    for row in range(len(buffers)):
        count, last = 0, unsigned(grid.context[buffers[row, 0] - 1])
        for age in range(min(buffers.shape[1], len(grid.lowest))):
            if not buffers[row, age]:
                break
            level = unsigned(buffers[row, age] - 1)
            cell = grid.starts[age] + count - grid.lowest[age]
            inside = (cell >= grid.starts[age]) & (cell < grid.starts[age + 1])
            at = unsigned(cell * (inside & ((level > 0) | (age == 0))))  # cell 0 stays in cache
            known = (at > 0) | (age == 0)
            deltas[row, age] = delta[level, last, at] * known
            aheads[row, age] = ahead[level, last, at] * known
            count += grid.weights[level]
