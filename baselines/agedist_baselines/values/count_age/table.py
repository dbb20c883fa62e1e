"""(count, age) values, and the iteration that fits them."""

import numpy as np

from agedist_baselines.support.budget import Budget
from agedist_baselines.values import anderson
from agedist_baselines.values.count_age.grid import Grid, build_grid, improve, next_slot, read_terms
from agedist_baselines.values.value_function import SuffixValues, cost_unit
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Array, Floats, Ints

_FIRST_AGES = 128
_SECONDS_PER_TERM = 0.45e-9


def _look_ahead(problem: Problem, grid: Grid, delta: Floats, ahead: Floats) -> None:
    gaps = problem.gap_law
    if gaps.success:
        next_slot(grid, delta, gaps.success, 1 - gaps.success, ahead, True)
        return
    ahead[:] = 0
    for prob in gaps.pmf(min(gaps.longest, grid.ages))[:0:-1]:
        next_slot(grid, delta, prob, 1.0, ahead, False)


class CountAgeTable(SuffixValues):
    """δ by [oldest level, context, cell] on `grid`, and zero elsewhere."""

    kind = "count-age"

    def __init__(self, problem: Problem, grid: Grid, delta: Floats) -> None:
        self.grid, self.delta, self.ahead = grid, delta, np.zeros(grid.shape)
        _look_ahead(problem, grid, delta, self.ahead)
        by_cell = [
            (part * grid.prob[c]).sum(axis=0) for part, c in zip(delta, grid.context, strict=True)
        ]
        mass = np.add.reduceat(np.transpose(by_cell), grid.starts[:-1])
        super().__init__(problem, np.vstack([np.zeros(len(delta)), mass]))

    def terms(self, buffers: Ints) -> tuple[Floats, Floats]:
        return read_terms(self.grid, self.delta, self.ahead, buffers)

    @property
    def reach(self) -> int:
        return self.grid.ages

    def arrays(self) -> dict[str, Array]:
        grid = self.grid
        return {
            "weights": grid.weights,
            "starts": grid.starts,
            "lowest": grid.lowest,
            "delta": self.delta,
        }

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "CountAgeTable":
        grid = build_grid(problem, arrays["weights"], len(arrays["lowest"]), 2**62)
        if len(grid.weights) != len(problem.values):
            raise ValueError("its table has other levels than its problem")
        # Rounding on another machine may move the edge of the band, so copy by count.
        delta, starts = np.zeros(grid.shape), arrays["starts"]
        for age, low in enumerate(arrays["lowest"]):
            row = delta[:, :, grid.starts[age] : grid.starts[age + 1]]
            saved = arrays["delta"][:, :, starts[age] : starts[age + 1]]
            shift = low - grid.lowest[age]
            row, saved = row[:, :, max(shift, 0) :], saved[:, :, max(-shift, 0) :]
            row[:, :, : saved.shape[2]] = saved[:, :, : row.shape[2]]
        return cls(problem, grid, delta)


def count_weights(problem: Problem) -> list[Ints]:
    """Ways to count packets that are worth trying. Two levels have one: count the important."""
    levels = np.arange(len(problem.values))
    if len(levels) <= 2:
        return [levels]
    share_above = np.cumsum(problem.level_probs[::-1])[::-1]
    marginal = max(1, int((share_above >= 1 / problem.mean_gap).sum()) - 1)
    weights: list[Ints] = [
        1 * (levels >= least) for least in (marginal, marginal + 1) if least < len(levels)
    ]
    spread = np.array(problem.values) - problem.values[0]
    weights.append(np.ceil(3 * spread / spread[-1] - 1e-9).astype(np.int64))
    return weights


def _sweep_seconds(problem: Problem, grid: Grid) -> float:
    levels, contexts, cells = grid.shape
    passes = 1 if problem.gap_law.success else min(problem.gap_law.longest, grid.ages)
    terms = levels * contexts * (passes * (levels - 1) + contexts + 2) * (cells + 60 * grid.ages)
    return _SECONDS_PER_TERM * terms + 3e-5


def fit_count_age(problem: Problem, weights: Ints, budget: Budget) -> CountAgeTable:
    """Approximate value iteration, on twice as many ages each time the oldest are still sent.

    It stops when the budget is spent. That can loosen the bounds built on it, never break them.
    """
    levels = len(weights)
    contexts = levels if problem.transition else 1
    max_cells = int(
        budget.memory / ((24 + anderson.BYTES_PER_ENTRY) * levels + 16 * contexts) / contexts
    )
    unit = cost_unit(problem)
    worth, eta = np.array(problem.values) / problem.mean_gap / unit, problem.eta / unit
    longest = useful_size(problem)

    def fit(grid: Grid, start: Floats, tolerance: float, seconds: float) -> Floats:
        delta, ahead = np.zeros(grid.shape), np.zeros(grid.shape)
        delta[:, :, : start.shape[2]] = start
        each = _sweep_seconds(problem, grid)

        def sweep(point: Floats, image: Floats) -> None:
            budget.spent += each
            _look_ahead(problem, grid, point.reshape(grid.shape), ahead)
            improve(grid, worth, eta, ahead, image.reshape(grid.shape))

        sweeps = max(2, int(seconds / each))
        anderson.iterate(sweep, delta.ravel(), tolerance, sweeps)
        return delta

    grid = build_grid(problem, weights, min(_FIRST_AGES, longest), max_cells)
    delta = np.zeros((levels, contexts, 1))
    while grid.ages < longest:
        larger = build_grid(problem, weights, min(2 * grid.ages, longest), max_cells)
        if larger.ages == grid.ages or 4 * _sweep_seconds(problem, larger) > budget.left:
            break
        delta = fit(grid, delta, eta, budget.left / 20)
        oldest = slice(grid.starts[-2], None)
        if (delta[:, :, oldest].max(axis=0) * grid.prob[:, :, oldest]).max() < 1e-9 * eta:
            break
        grid = larger
    return CountAgeTable(problem, grid, fit(grid, delta, 1e-3 * eta, budget.left) * unit)
