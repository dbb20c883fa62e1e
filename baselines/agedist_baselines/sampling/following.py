"""Following one path: reading f on its buffers, a few at a time, and moving the senders."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.grid import Grid
from agedist_baselines.approximate.count_age.table import Reading, Scratch, Table, read_table
from agedist_baselines.sampling.paths import Path, Steps
from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.sampling.senders import Block, Senders, speak
from agedist_baselines.support.threads import checkpoint
from agedist_baselines.values.suffix_values import Buffers, SuffixValues, Terms
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import kernel

_BLOCK_ENTRIES = 2**15  # the terms of so many stay in the cache
_LEAST_ROWS = 64  # long buffers make a block larger, so that it has this many rows
_MOST_ENTRIES = 2**21  # but no larger than this
_KERNEL_ROWS = 16  # the rows of a block, where a block costs no call from Python
_KERNEL_ENTRIES = 2**24  # a tenth of a second's worth, after which Ctrl-C is heard
_KERNEL_TABLES = 2  # a tuple of another length would be compiled anew


@dataclass(frozen=True)
class Penalty:
    """An f for the clairvoyant, which reads no entry from `reach` on."""

    problem: Problem
    read_terms: Callable[[Buffers, Terms], None]
    base_cost: float
    reach: int
    sent_below: Ints | None = None
    """For its greedy policy, as in `SuffixValues`; None to leave that policy out."""
    tables: tuple[Table, ...] = ()
    """What `read_terms` sums, if that is all it does."""
    read_residuals: Callable[[Block, Floats], None] | None = None
    """For values whose expectation over a whole interspeaking time is not known exactly.

    It fills `residuals[row, kept]`, for `kept` from 0 to `block.kept_before[row]`, with the sum of
    the one-slot Bellman residuals of a sender that kept so many entries, over the slots that led up
    to that row's speaking time. Those slots are the row's first `block.shifts[row]` entries.
    Every policy's cost is then `base_cost` plus its mean of f − Q less this sum.
    """

    @classmethod
    def of(cls, values: SuffixValues) -> "Penalty":
        def read_residuals(block: Block, residuals: Floats) -> None:
            values.read_residuals(block.shown, block.shifts, block.kept_before, residuals)

        return cls(
            problem=values.problem,
            read_terms=values.read_terms,
            base_cost=values.base_cost,
            reach=values.reach,
            sent_below=values.sent_below,
            tables=values.parts if isinstance(values, TableSum) else (),
            read_residuals=None if values.exact_expectation else read_residuals,
        )


def _block(steps: Steps, shown: Ints, reach: int, part: slice) -> Block:
    buffers = Buffers(steps.entries, steps.starts[part], shown[part], steps.silences[part])
    kept_before = np.minimum(steps.kept_before[part], reach)
    return Block(buffers, steps.lengths[part], steps.shifts[part], kept_before, steps.gaps[part])


@kernel
def _speak(senders: Senders, block: Block, terms: Terms, residuals: Floats, sums: Floats) -> None:
    speak(senders, block, terms, residuals, sums)


def _follow_any(penalty: Penalty, senders: Senders, steps: Steps, sums: Floats) -> None:
    shown = np.minimum(steps.lengths, penalty.reach + 1)
    first = 0
    usual = int(shown.mean() + 1)
    rows = max(_LEAST_ROWS, _BLOCK_ENTRIES // usual)
    room = np.empty((2, min(4 * rows * usual, _MOST_ENTRIES) + penalty.reach))
    while first < len(shown):
        checkpoint()
        width = max(1, shown[first : first + rows].max())
        part = slice(first, first + min(rows, room.shape[1] // width))
        block = _block(steps, shown, penalty.reach, part)
        deltas, aheads = room[:, : len(block.lengths) * width].reshape(2, -1, width)
        penalty.read_terms(block.shown, (deltas, aheads))
        residuals = np.zeros((0, 0))
        if penalty.read_residuals:
            residuals = np.zeros((len(block.lengths), block.kept_before.max() + 1))
            penalty.read_residuals(block, residuals)
        _speak(senders, block, (deltas, aheads), residuals, sums)
        first = part.stop


@kernel
def _read_and_speak(
    tables: tuple[tuple[Grid, Reading], ...],
    count: int,
    senders: Senders,
    block: Block,
    room: tuple[Terms, Ints, Scratch],
    sums: Floats,
) -> None:
    """As `TableSum.read_terms` on the first `count` tables, and then `speak`."""
    entries, starts, shown, silences = block.shown
    terms, spare, scratch = room
    for first in range(0, len(starts), len(spare)):
        part = slice(first, first + len(spare))
        lengths = shown[part]
        for number in range(count):
            grid, table = tables[number]
            buffers = Buffers(entries, starts[part], spare if number else lengths, silences[part])
            read_table(grid, table, buffers, terms, number == 0, scratch)
            for row, length in enumerate(lengths):  # only the first table may shorten them
                spare[row] = length
        buffers = Buffers(entries, starts[part], lengths, silences[part])
        rows = Block(
            buffers,
            block.lengths[part],
            block.shifts[part],
            block.kept_before[part],
            block.gaps[part],
        )
        speak(senders, rows, terms, terms[0][:0], sums)


def _follow_tables(penalty: Penalty, senders: Senders, steps: Steps, sums: Floats) -> None:
    """`_follow_any` in long calls, so that threads seldom wait for the interpreter."""
    shown = np.minimum(steps.lengths, penalty.reach + 1)
    tables = tuple((table.grid, table.reading) for table in penalty.tables)
    padded = (tables * _KERNEL_TABLES)[:_KERNEL_TABLES]
    width = max(1, shown.max())
    features = max(grid.shape[2] for grid, _ in tables)
    deltas, aheads = np.empty((2, _KERNEL_ROWS, width))
    scratch = Scratch.empty(width, features)
    room = (deltas, aheads), np.empty(_KERNEL_ROWS, np.int64), scratch
    rows = _KERNEL_ENTRIES // width
    for first in range(0, len(shown), rows):
        checkpoint()
        block = _block(steps, shown, penalty.reach, slice(first, first + rows))
        _read_and_speak(padded, len(tables), senders, block, room, sums)


def follow_path(
    penalty: Penalty,
    senders: Senders,
    path: Path,
    gaps: GapStream,
    count: int,
    advance: Callable[[float], None] = lambda done: None,
) -> tuple[float, Floats]:
    """Move the senders over the path's next `count` speaking times, telling `advance` of each part.

    Returns:
        The clairvoyant's sum of f − Q, and the greedy senders' sums by [sender, REGRET or AGE].
    """
    has_residuals = penalty.read_residuals is not None
    only_tables = 0 < len(penalty.tables) <= _KERNEL_TABLES and not has_residuals
    follow = _follow_tables if only_tables else _follow_any
    clairvoyant = 0.0
    sums = np.zeros((len(senders.kept), 2))
    for done in range(0, count, path.chunk):
        drawn = gaps.draw(min(path.chunk, count - done))
        follow(penalty, senders, path.walk(drawn, every_slot=has_residuals), sums)
        clairvoyant -= senders.take_lead()
        advance(len(drawn))
    return clairvoyant, sums
