"""Reading instants, dates or sequence numbers: `times:PATH[#COLUMN][@SLOT]`, or an array."""

import decimal
import re
from calendar import isleap
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from agedist_env.readers.checks import order, other_columns, time_checks
from agedist_env.readers.columns import column_names, slots
from agedist_env.readers.columns.layouts import ColumnKind, TableLayout
from agedist_env.readers.columns.slots import Positions, SlotLength
from agedist_env.readers.columns.tables import Table, in_blocks, split_column
from agedist_env.readers.reading import NEWEST_FIRST, Reading, counted
from agedist_env.readers.text import cells, timestamps
from agedist_env.readers.text.cells import CellError
from agedist_env.readers.text.files import DataFile, as_cells, is_file
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import InputError, show, warn

Blocks = Callable[[], Iterator[list[str]]]
"""Gives a column's cells in blocks, from the start each time that it is called."""

_SAMPLED_CELLS = 200
_HOUR = 3600
_ONE_DIGIT = str.maketrans("23456789", "2" * 8)  # so that numbered messages are few
_SECONDS_OF_COMPACT_DATE = {8: timestamps.SECONDS_A_DAY, 12: 60}  # by its digits; 14 give seconds
_TIMES = ColumnKind(
    noun="time",
    advice="give one time on each line, as a number or an ISO date",
    words=column_names.CLOCK_WORDS | {"slot"},
    is_value=lambda cell: cells.is_number(cell) or timestamps.looks_like_timestamp(cell),
    is_of_deliveries=True,
)


def split_slot(location: str) -> tuple[str, SlotLength | None]:
    """The two parts of `PLACE[@SLOT]`. A file's own name may hold an '@'."""
    place, at, text = location.rpartition("@")
    if not at or is_file(location):
        return location, None
    if is_file(split_column(place)[0]):
        return place, SlotLength.parse(text)
    # Either the '@' is in the file's name, or there is no such file and the error should name it.
    return place if re.fullmatch(r"[\d.]+", text) else location, None


def _split_timestamps(layout: TableLayout) -> list[list[int]]:
    """The columns of each timestamp that is spread over several: date, time, and any zone."""

    def holds(column: int, pattern: re.Pattern[str]) -> bool:
        return pattern.fullmatch(layout.sample(column)[0]) is not None

    groups = []
    for left, right in pairwise(range(layout.width)):
        if holds(left, timestamps.DATE_PART) and holds(right, timestamps.CLOCK_PART):
            group = [left, right]
            while holds(group[-1] + 1, timestamps.ZONE_PART):
                group.append(group[-1] + 1)
            groups.append(group)
    if groups:
        return groups
    dates = [column for column in range(layout.width) if holds(column, timestamps.DATE_PART)]
    clocks = [column for column in range(layout.width) if holds(column, timestamps.CLOCK_PART)]
    return [dates + clocks] if len(dates) == len(clocks) == 1 and dates != clocks else []


def _columns(table: Table, name: str | None) -> list[int]:
    """The column of times, or the columns that make up one timestamp."""
    layout = table.layout
    groups = _split_timestamps(layout)
    if name is not None:
        column = layout.chosen(name)
    else:
        later_parts = [part for group in groups for part in group[1:]]
        candidates = [i for i in layout.value_columns if i not in later_parts]
        likely = [i for i in candidates if _is_likely(table, i)]
        without_labels = [] if table.is_log else [i for i in candidates if layout.name(i)]
        column = layout.only(likely or without_labels or candidates, "the times")
        if column_names.says_gaps(layout.name(column)):
            raise layout.fault(
                f"column {layout.label(column)} is named as interspeaking times are; write "
                "file:PATH for those, or put '#COLUMN' after the path if it holds times"
            )
    group = next((group for group in groups if column in group), [column])
    _require_the_date(table, group)
    return group


def _is_likely(table: Table, column: int) -> bool:
    """Whether a column's name, its cells or its place say that it holds times."""
    layout = table.layout
    sample = layout.sample(column)
    starts_a_log = table.is_log and column == 0 and len(set(sample)) > 1
    is_named = column in layout.named(_TIMES.words)
    return is_named or starts_a_log or timestamps.looks_like_timestamp(sample[0])


def _require_the_date(table: Table, columns: list[int]) -> None:
    """Refuse a log's time of day if it follows a year: its date is in a form that is not known."""
    column = columns[0]
    if not (
        table.is_log and column and timestamps.CLOCK_PART.fullmatch(table.layout.sample(column)[0])
    ):
        return
    before = table.layout.sample(column - 1)[0]
    if re.fullmatch(r"(.*\D)?(19|20)\d\d", before):
        raise table.layout.fault(
            f"the date that ends in {show(before)} cannot be read; write an ISO date such as "
            "2025-03-01T08:00:00Z"
        )


def read_times(location: str, slot: SlotLength | None = None) -> tuple[Ints, Reading]:
    """The speaking slots in a file, and what was read.

    Args:
        location: The text after `times:`.
        slot: The length of a slot, if `location` has no `@SLOT`. It is 1 by default.
    """
    place, own_slot = split_slot(location)
    if slot and own_slot:
        raise InputError(f"{show(location)} has a slot and slot is {slot} too; give only one")
    path, name = split_column(place)
    table = Table(DataFile(path, name is not None), _TIMES, [name or ""])
    with table.faults():
        columns = _columns(table, name)
        outcomes = other_columns.outcome_column(table, columns)
        seen: set[str] = set()

        def blocks() -> Iterator[list[str]]:
            if outcomes is None and len(columns) == 1:
                yield from table.blocks(columns)
                return
            for block in table.blocks(columns if outcomes is None else [*columns, outcomes]):
                if outcomes is not None:
                    seen.update(row[-1].translate(_ONE_DIGIT) for row in block)
                yield [" ".join(map(str.strip, row[: len(columns)])) for row in block]

        slot = slot or own_slot or SlotLength()
        found = speaking_slots(blocks, slot, str(table.path), table.may_have_header)
        other_columns.check_first_row(table, columns[0], is_ordinary=True)
        table.check_skipped_lines(rows_are_slots=False)
        is_chosen = name is not None
        if outcomes is None or not other_columns.check_outcomes(table, outcomes, seen, is_chosen):
            other_columns.check_even_times(table, columns[0], np.diff(found.slots), is_chosen)
    return found.slots, table.report(columns, found.meaning, found.notes)


def times_in(name: str, array: Array, slot: SlotLength) -> tuple[Ints, Reading]:
    """The speaking slots in a flat array of times or dates, and what was read.

    `name` is the argument's, for messages.
    """
    try:
        found = speaking_slots(lambda: in_blocks(as_cells(array)), slot, name)
    except CellError as error:
        row = list(as_cells(array)).index(error.cell) if error.row is None else error.row
        raise InputError(f"{name}[{row}]: {error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    first, last = map(show, as_cells(array[[0, -1]]))
    reading = Reading("an array", found.meaning, len(array), first, last, tuple(found.notes))
    return found.slots, reading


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
        self.calendar = timestamps.Calendar()
        first, last = cells.clean(first_block[0]), cells.clean(first_block[-1])
        is_stopwatch = timestamps.SECONDS_ALONE.fullmatch(first) and ":" in last
        if self.is_compact or is_stopwatch or timestamps.looks_like_timestamp(first):
            self.calendar = timestamps.calendar_of(lambda: chain.from_iterable(blocks()))
            self.kind = self._timestamp(first_block[0]).kind
        else:
            cells.check_decimal_marks(dict.fromkeys(first_block), warns=slot.length >= 1)

    def _timestamp(self, cell: str) -> timestamps.Timestamp:
        return timestamps.parse(self._expanded([cell])[0], self.calendar)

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
            return slots.place_timestamps(block, self._slot, self.kind, self.calendar)
        if added is None:
            return slots.place_numbers(block, self._slot)
        if self.kind:
            times = slots.exact_timestamps(block, self.kind, self.calendar)
        else:
            times = slots.exact_numbers(block)
        return slots.place_exactly(list(map(slots.EXACT.add, times, added)), block, self._slot)

    def period(self, times: Floats) -> tuple[int | None, str]:
        """After how much these times would start again, if ever, and what they would pass then."""
        if self.kind == timestamps.WITHOUT_YEAR:
            return (365 + isleap(self.calendar.year)) * timestamps.SECONDS_A_DAY, "the new year"
        if not self.kind:
            period = order.counter_period(times)
            return period, f"{period or 0:,}"
        if self.kind != timestamps.TIME_OF_DAY or times.max() >= timestamps.SECONDS_A_DAY:
            return None, ""
        if times.max() < _HOUR and self.last_cells[-1].count(":") == 1:
            return _HOUR, "the hour"
        if _HOUR <= times.min() <= times.max() < 13 * _HOUR:
            return 12 * _HOUR, "12:59:59"
        return timestamps.SECONDS_A_DAY, "midnight"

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
        for cell in map(cells.clean, sample):
            if not cells.is_number(cell) or timestamps.expand_compact(cell) == cell:
                return False
            timestamps.parse(timestamps.expand_compact(cell), timestamps.Calendar())
    except CellError:
        return False
    unit = _SECONDS_OF_COMPACT_DATE.get(len(cells.clean(sample[0])), 0)
    if slot.length < unit:
        warn(
            f"{source}: times such as {show(sample[0])} look like dates but were read as numbers; "
            f"to read them as dates, give the slot in seconds, as in @{unit}"
        )
    return slot.length >= unit


def _in_order(column: _Column, slot: SlotLength, source: str) -> tuple[Positions, list[str]]:
    """The column's positions from oldest to newest, and notes on what that took."""
    positions = column.positions()
    steps = positions.steps()
    if (steps >= 0).all():
        return positions, []

    times = positions.times(slot)
    period, place = column.period(times)
    if period and column.kind == timestamps.WITHOUT_YEAR:
        steps[np.abs(np.diff(times)) > 0.75 * period] *= -1  # 1 January follows 31 December
    direction = -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1
    notes = [NEWEST_FIRST] if direction < 0 else []
    if period and (turns := order.turns(direction * times, period)).any():
        positions = column.positions((direction * period * turns).tolist())
        notes.append(f"counted on past {place}, {counted(int(turns.max()), 'time')}")
    is_backwards = direction * positions.steps() < 0
    if not is_backwards.any():
        return positions.at(slice(None, None, direction)), notes

    row = int(is_backwards.argmax()) + 1
    way = "backwards" if direction > 0 else "forwards in a list with the newest first"
    fault = f"goes {way}, after {show(column.cell(row - 1))}"
    # Counting from the first slot keeps the digits that a float would lose.
    elapsed = (positions.slots - positions.slots[0] + positions.phases) * float(slot.length)
    if not order.are_only_late(direction * elapsed):
        advice = (
            "cut the rows where a clock or counter restarts, or sort them if none does. For "
            "interspeaking times write file:PATH, or give their cumsum"
        )
        raise CellError(column.cell(row), f"{fault}; {advice}", row)
    late = f"{counted(int(is_backwards.sum()), 'row')} out of order"
    warn(
        f"{source}: {show(column.cell(row))} {fault}. With only {late}, the rows were sorted, as "
        "for late replies; if a clock or counter was set back there, cut the rows there"
    )
    return positions.at(np.lexsort((positions.phases, positions.slots))), [*notes, f"sorted {late}"]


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
        positions, notes = _in_order(column, slot, source)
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
