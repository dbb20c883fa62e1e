"""The nominal time and the memory that a table takes."""

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid
from agedist_baselines.approximate.count_age.look_ahead import Passes
from agedist_baselines.support import anderson, nominal_costs
from agedist_env import Problem

SET_UP_SWEEPS = 8  # finding and inverting the moments costs as much as this many sweeps
_ROW_OVERHEAD = 30  # starting a loop over one age's cells costs as much as this many cells
_BYTES_PER_COEFFICIENT = 48 + anderson.BYTES_PER_ENTRY  # δ and G, in the fit and in its table
_BYTES_PER_MOMENT = 32  # with its entry of the inverse, and the copies made in inverting


def _pass_seconds(grid: Grid) -> float:
    """The time of looking one slot ahead."""
    groups, contexts, features, _ = grid.shape
    ages = np.minimum(grid.limits[1:], grid.ages)
    cells = float((grid.starts[ages] + _ROW_OVERHEAD * ages).sum())
    return nominal_costs.TABLE_TERM * contexts * (groups + 2) * features * cells


def sweep_seconds(grid: Grid, passes: int) -> float:
    """The time of one sweep, whose look ahead takes this many `passes`."""
    groups, contexts, features, cells = grid.shape
    entries = contexts * features * (cells + _ROW_OVERHEAD * grid.ages)
    terms_per_entry = groups * (contexts + 2) + features * (groups + 3 * contexts)
    looking_ahead = passes * _pass_seconds(grid)
    regressing = nominal_costs.TABLE_TERM * entries * terms_per_entry
    extrapolating = (
        nominal_costs.TABLE_EXTRAPOLATED_ENTRY * (groups - 1) * contexts * features * cells
    )
    return looking_ahead + regressing + extrapolating + nominal_costs.TABLE_SWEEP


def finishing_seconds(problem: Problem, grid: Grid) -> float:
    """The time of making a `Table` from a fit, which needs G under the exact law."""
    return sweep_seconds(grid, Passes.exact(problem.gap_law, grid.ages).total)


def fitting_seconds(problem: Problem, grid: Grid, sweeps: int) -> float:
    """The time of fitting a table on `grid` with this many sweeps, and of finishing it."""
    per_sweep = sweep_seconds(grid, Passes.for_fitting(problem.gap_law, grid.ages).total)
    return (sweeps + SET_UP_SWEEPS) * per_sweep + 2 * finishing_seconds(problem, grid)


def bytes_per_cell(grid: Grid) -> int:
    """The memory for fitting, and then for the finished table, whose band of counts is wider."""
    groups, contexts, features, _ = grid.shape
    coefficients = groups * contexts * features
    moments = (contexts * features) ** 2
    return _BYTES_PER_COEFFICIENT * coefficients + _BYTES_PER_MOMENT * moments
