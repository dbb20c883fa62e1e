"""Sums of regret and age in a fixed space, by batch and by how far into its episode a step came."""

import math

import numpy as np

from agedist_env.support.arrays import Bools, Floats, Ints
from agedist_env.support.kernels import inlined, kernel

STEPS, SPOKEN = range(2)  # the sums of a cell; those of an answer's first two columns follow
TOTALS = slice(2, 4)
SQUARES = slice(4, 6)
EXTRAS = slice(6, None)  # the totals of any further columns
_STAGES_TO_DOUBLE = 4
STAGE_STARTS = np.unique(
    np.append(0, np.round(2 ** np.arange(0, 48, 1 / _STAGES_TO_DOUBLE))).astype(np.int64)
)
"""The step of an episode at which each stage begins. The warm-up is chosen among these."""

_BATCHES = 32  # from this many to twice as many, where Student's t is within 4% of the normal
_SHARED_LANES = 12  # enough to serve as batches, and few since each needs all the periods
_POOLED_PERIODS = 128  # so that ten are left after the longest warm-up


@inlined
def _add_step(cells: Floats, lane: int, stage: int, spoke: bool, answers: Floats, row: int) -> None:
    cells[lane, stage, STEPS] += 1
    cells[lane, stage, SPOKEN] += spoke
    for column in range(2):
        cells[lane, stage, 2 + column] += answers[row, column]
        cells[lane, stage, 4 + column] += answers[row, column] ** 2
    for column in range(2, answers.shape[1]):
        cells[lane, stage, 4 + column] += answers[row, column]


@kernel
def _add(
    cells: Floats,
    pooled: Floats,
    progress: Ints,
    stage_starts: Ints,
    flags: tuple[Bools, Bools, Bools],
    answers: Floats,
    lanes: Ints,
) -> None:
    """Add each row's step to its cells. `progress` holds its episode's steps and stage."""
    moved, spoke, counted = flags
    for row in range(len(answers)):
        if not moved[row]:
            progress[row, 0] = progress[row, 1] = 0
            continue
        stage = progress[row, 1]
        if counted[row]:
            _add_step(cells, lanes[row], stage, spoke[row], answers, row)
            _add_step(pooled, 0, stage, spoke[row], answers, row)
        progress[row, 0] += 1
        progress[row, 1] += progress[row, 0] == stage_starts[stage + 1]


def paired(periods: Floats) -> Floats:
    """The sums of each two neighbouring periods."""
    return np.add.reduceat(periods, np.arange(0, len(periods), 2))


class _Periods:
    """Cells for a fixed number of periods, which double in length whenever they are all full."""

    def __init__(self, periods: int, lanes: int, extras: int) -> None:
        self.cells = np.zeros((periods, lanes, len(STAGE_STARTS), EXTRAS.start + extras))
        self._length = 1

    def at(self, clock: int) -> Floats:
        """The cells of the period that holds this step, the latest so far."""
        if clock == len(self.cells) * self._length:
            longer = paired(self.cells)
            self.cells[:] = 0
            self.cells[: len(longer)] = longer
            self._length *= 2
        cells: Floats = self.cells[clock // self._length]
        return cells


class Tally:
    """`cells[period, lane, stage]` holds the sums of some steps.

    - A *lane* is a group of environments. If lanes are independent, each can serve as a batch.
    - A *period* is a stretch of time. There are several only where the lanes are too few.
    - A *stage* is a range of steps within an episode, so that the warm-up can be left out later.

    `pooled` holds the same steps in one lane and many periods, in case lanes are not independent.

    With `is_shared`, the environments also run other problems, and few may run this one. So
    there are periods enough for one lane, and each that arrives takes the emptiest.
    """

    def __init__(self, count: int, extras: int = 0, is_shared: bool = False) -> None:
        lanes = min(count, 2 * _BATCHES)
        periods = 1 if lanes >= _BATCHES else 2 * math.ceil(_BATCHES / lanes)
        if is_shared:
            lanes, periods = min(count, _SHARED_LANES), 2 * _BATCHES
        self._lanes = np.arange(count) % lanes  # by environment
        self._is_shared = is_shared
        self._by_lane = _Periods(periods, lanes, extras)
        self._pooled = _Periods(_POOLED_PERIODS, 1, extras)
        self.clock = 0
        self._progress = np.zeros((count, 2), np.int64)

    @property
    def cells(self) -> Floats:
        return self._by_lane.cells

    @property
    def pooled(self) -> Floats:
        return self._pooled.cells

    def restart(self, which: Bools) -> None:
        """These environments begin an episode."""
        self._progress[which] = 0

    def _seat(self, moved: Bools) -> None:
        """Give a lane to each environment that takes the first step of an episode."""
        arriving = moved & (self._progress[:, 0] == 0)
        if arriving.any():
            taken = np.bincount(self._lanes[moved & ~arriving], minlength=self.cells.shape[1])
            for row in np.flatnonzero(arriving):
                self._lanes[row] = taken.argmin()
                taken[self._lanes[row]] += 1

    def add(self, answers: Floats, moved: Bools, spoke: Bools, counted: Bools) -> None:
        """Take one step of every environment. One that has not `moved` was reset instead."""
        if self._is_shared:
            self._seat(moved)
        cells, pooled = self._by_lane.at(self.clock), self._pooled.at(self.clock)
        flags = moved, spoke, counted
        _add(cells, pooled, self._progress, STAGE_STARTS, flags, answers, self._lanes)
        self.clock += 1
