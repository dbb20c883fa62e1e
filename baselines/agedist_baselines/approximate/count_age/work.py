"""The nominal time and the memory that a table takes."""

import numpy as np

from agedist_baselines.approximate.count_age.grid import (
    Grid,
)
from agedist_baselines.approximate.count_age.look_ahead import Passes
from agedist_baselines.support import anderson
from agedist_env import Problem

_SECONDS_PER_TERM, _SECONDS_PER_ENTRY, _SECONDS_PER_SWEEP = 0.45e-9, 5e-9, 5e-5
_ROW_OVERHEAD = 30  # starting a loop over one age's cells costs as much as this many cells
SET_UP_SWEEPS = 8  # finding and inverting the moments costs as much as this many sweeps


def pass_seconds(grid: Grid) -> float:
    """The nominal time of looking one slot ahead."""
    groups, contexts, features, _ = grid.shape
    ages = np.minimum(grid.limits[1:], grid.ages)
    cells = float((grid.starts[ages] + _ROW_OVERHEAD * ages).sum())
    return _SECONDS_PER_TERM * contexts * (groups + 2) * features * cells


def sweep_seconds(grid: Grid, passes: int) -> float:
    groups, contexts, features, cells = grid.shape
    rows = contexts * features * (cells + _ROW_OVERHEAD * grid.ages)
    regressing = (
        _SECONDS_PER_TERM * rows * (groups * (contexts + 2) + features * (groups + 3 * contexts))
    )
    extrapolating = _SECONDS_PER_ENTRY * (groups - 1) * contexts * features * cells
    return passes * pass_seconds(grid) + regressing + extrapolating + _SECONDS_PER_SWEEP


def bytes_per_cell(grid: Grid) -> int:
    """While fitting, and then for the finished table, whose band of counts is wider."""
    groups, contexts, features, _ = grid.shape
    return (48 + anderson.BYTES_PER_ENTRY) * groups * contexts * features + 32 * (
        contexts * features
    ) ** 2


def finishing_seconds(problem: Problem, grid: Grid) -> float:
    return sweep_seconds(grid, Passes.exact(problem.gap_law, grid.ages).total)


def cost_of(problem: Problem, grid: Grid, sweeps: int) -> tuple[float, float]:
    """The seconds and the bytes that it takes to fit and finish a table on `grid`."""
    each = sweep_seconds(grid, Passes.for_fitting(problem.gap_law, grid.ages).total)
    seconds = (sweeps + SET_UP_SWEEPS) * each + 2 * finishing_seconds(problem, grid)
    return seconds, grid.cells * bytes_per_cell(grid)
