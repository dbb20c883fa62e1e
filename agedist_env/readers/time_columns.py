"""From a column of written times to the speaking slots. Files and arrays both come through here."""

import decimal
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from agedist_env.readers import cells, slots, time_checks, timestamps
from agedist_env.readers.cells import CellError
from agedist_env.readers.reading import NEWEST_FIRST, counted
from agedist_env.readers.slots import Positions, SlotLength
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import InputError, show, warn

Blocks = Callable[[], Iterator[list[str]]]
"""Gives a column's cells in blocks, from the start each time that it is called."""

_SAMPLED_CELLS = 200
_SMALLEST_COUNTER_BITS = 8
_SECONDS_OF_COMPACT_DATE = {8: timestamps.SECONDS_A_DAY, 12: 60}  # by its digits; 14 give seconds


class SpeakingSlots(NamedTuple):
    """What a column of times says."""

    slots: Ints  # distinct and rising
    meaning: str  # as in `Reading`
    notes: list[str]


class _Column:
    """A column of numbers or of timestamps, whichever its first cells are."""

    def __init__(self, blocks: Blocks, slot: SlotLength, source: str) -> None:
        self._blocks = blocks
        self._slot = slot
        first_block = next(blocks())
        self.last_cells: list[str] = []
        self.is_compact = _are_compact_dates(first_block[:_SAMPLED_CELLS], slot, source)
        self.kind: str | None = None  # of its timestamps
        self.day_first = True
        if self.is_compact or timestamps.looks_like_timestamp(cells.clean(first_block[0])):
            self.day_first = timestamps.is_day_first(chain.from_iterable(blocks()))
            self.kind = self._timestamp(first_block[0]).kind
        else:
            cells.check_decimal_marks(dict.fromkeys(first_block), warns=slot.length >= 1)

    def _timestamp(self, cell: str) -> timestamps.Timestamp:
        return timestamps.parse(self._expanded([cell])[0], self.day_first)

    def _expanded(self, block: list[str]) -> list[str]:
        return list(map(timestamps.expand_compact, block)) if self.is_compact else block

    def cell(self, row: int) -> str:
        """One cell, for a message."""
        return next(islice(chain.from_iterable(self._blocks()), row, None))

    def positions(self, added: list[int] | None = None) -> Positions:
        """Where every row falls, after `added` is added to each row's time."""
        parts = []
        first_row = 0
        for written in self._blocks():
            block = self._expanded(written)
            try:
                extra = added[first_row : first_row + len(block)] if added else None
                parts.append(self._place(block, extra))
            except CellError as error:
                error.row = first_row + block.index(error.cell) if error.cell in block else None
                raise
            first_row += len(block)
            self.last_cells = (self.last_cells + written[-_SAMPLED_CELLS:])[-_SAMPLED_CELLS:]
        return Positions(*map(np.concatenate, zip(*parts, strict=True)))

    def _place(self, block: list[str], added: list[int] | None) -> Positions:
        if added is None and self.kind:
            return slots.place_timestamps(block, self._slot, self.kind, self.day_first)
        if added is None:
            return slots.place_numbers(block, self._slot)
        if self.kind:
            times = slots.exact_timestamps(block, self.kind, self.day_first)
        else:
            times = slots.exact_numbers(block)
        return slots.place_exactly(list(map(slots.EXACT.add, times, added)), block, self._slot)

    @property
    def has_exponents(self) -> bool:
        """Whether the times end up written as in 1.7E+12."""
        return not self.kind and any("e" in cell.lower() for cell in self.last_cells)

    def resolution(self) -> Decimal:
        """What the last written digit stands for, at the end of the column."""
        if self.kind:
            return min(self._timestamp(cell).resolution for cell in self.last_cells)
        times = slots.exact_numbers(self.last_cells)
        if not self.has_exponents:
            return Decimal(f"1e{min(int(time.as_tuple().exponent) for time in times)}")
        # Such formats keep a fixed number of digits, so the largest time is the coarsest.
        digits = max(len(time.as_tuple().digits) for time in times)
        largest = max(times, key=Decimal.copy_abs)
        return Decimal(f"1e{largest.adjusted() - digits + 1}")


def _are_compact_dates(sample: list[str], slot: SlotLength, source: str) -> bool:
    """Whether numbers such as 20250301080000 are dates.

    Eight or twelve digits could as well be a counter, unless the slot suits a date.
    """
    try:
        for cell in sample:
            if not cells.is_number(cells.clean(cell)):
                return False
            timestamps.parse(timestamps.expand_compact(cell))
    except CellError:
        return False
    unit = _SECONDS_OF_COMPACT_DATE.get(len(cells.clean(sample[0])), 0)
    if slot.length < unit:
        warn(
            f"{source}: times such as {show(sample[0])} look like dates but were read as numbers; "
            f"to read them as dates, give the slot in seconds, as in @{unit}"
        )
    return slot.length >= unit


def _wrap_period(times: Floats, kind: str | None) -> int | None:
    """After how much these times would start again: a day, or the range of a binary counter."""
    if kind:
        is_clock = kind == timestamps.TIME_OF_DAY and times.max() < timestamps.SECONDS_A_DAY
        return timestamps.SECONDS_A_DAY if is_clock else None
    largest = int(np.abs(np.rint(times + (times < 0))).max())
    are_whole = np.abs(times - np.rint(times)).max() < 1e-3
    bits = largest.bit_length() + int(times.min() < 0)  # a signed counter needs one more
    return 2**bits if are_whole and _SMALLEST_COUNTER_BITS <= bits <= 48 else None


def _are_wraps(steps: Floats, period: int) -> Ints:
    """Which steps go backwards, and become ordinary ones when `period` is added.

    After a restart, the step would be anything up to the whole period.
    """
    ordinary = min(max(4 * steps.max(), 16, period / 256), period / 4)
    return np.asarray((steps < 0) & (steps + period <= ordinary))


def _in_order(column: _Column, slot: SlotLength) -> tuple[Positions, list[str]]:
    """The column's positions from oldest to newest, and notes on what that took."""
    positions = column.positions()
    steps = positions.steps()
    if (steps >= 0).all():
        return positions, []

    is_newest_first = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    direction = -1 if is_newest_first else 1
    notes = [NEWEST_FIRST] if is_newest_first else []
    is_backwards = direction * steps < 0
    times = (positions.slots + positions.phases) * float(slot.length) - float(slot.shift)
    period = _wrap_period(times, column.kind) if is_backwards.any() else None
    wraps = np.zeros(len(steps), bool)
    if period:
        wraps = _are_wraps(direction * np.diff(times), period).astype(bool)
    if (faults := is_backwards & ~wraps).any():
        row = int(faults.argmax()) + 1
        way = "forwards in a list with the newest first" if is_newest_first else "backwards"
        raise CellError(
            column.cell(row),
            f"goes {way}, after {show(column.cell(row - 1))}; sort the rows, or cut them where a "
            "clock or counter restarts. For interspeaking times write file:PATH, or give their "
            "cumsum",
            row,
        )
    if period and wraps.any():
        positions = column.positions([0, *(direction * period * np.cumsum(wraps)).tolist()])
        place = "midnight" if column.kind else f"{period:,}"
        notes.append(f"counted on past {place}, {counted(int(wraps.sum()), 'time')}")
    ordered = Positions(positions.slots[::direction], positions.phases[::direction])
    return ordered, notes


def speaking_slots(
    blocks: Blocks, slot: SlotLength, source: str, may_have_header: bool = False
) -> SpeakingSlots:
    """The distinct slots of a column of times, after every check that needs no other column.

    Args:
        blocks: The column's cells.
        slot: The length of a slot.
        source: The column's name, for warnings.
        may_have_header: Whether the first row may be a header of numbers.
    """
    with decimal.localcontext(slots.EXACT):
        column = _Column(blocks, slot, source)
        positions, notes = _in_order(column, slot)
        is_new = np.append(True, np.diff(positions.slots) > 0)
        distinct = positions.slots[is_new]
        time_checks.check_digits(
            source,
            positions,
            slot,
            column.resolution(),
            column.last_cells[-1],
            column.has_exponents,
        )
    if len(distinct) < 2:
        raise InputError(
            f"all its times fall in one slot of {slot}, which leaves no interspeaking time; give "
            "more times, or a shorter slot as in times:PATH@0.001"
        )
    time_checks.check_slot_edges(source, positions, slot)
    if not column.kind:
        time_checks.check_clock_digits(source, positions, slot)
        time_checks.check_day_numbers(source, positions, slot)
    time_checks.check_outliers(source, np.diff(distinct), may_have_header)

    merged = len(is_new) - len(distinct)
    notes.append(
        f"merged {counted(merged, 'row')} with another in its slot" if merged else "merged none"
    )
    unit = " s" if column.kind else ""
    meaning = f"{'dates' if column.kind else 'times'} in slots of {slot}{unit}"
    if column.kind == timestamps.TIME_OF_DAY:
        meaning = meaning.replace("dates", "times of day")
    return SpeakingSlots(distinct, meaning, notes)
