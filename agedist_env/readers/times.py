"""Reading instants, dates or sequence numbers: `times:PATH[#COLUMN][@SLOT]`, or an array."""

import decimal
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from agedist_env.readers.checks import order, other_columns, time_checks
from agedist_env.readers.columns import column_names
from agedist_env.readers.columns.layouts import ColumnKind, TableLayout
from agedist_env.readers.columns.slots import EXACT, SlotLength, TimeColumn
from agedist_env.readers.columns.tables import Table, in_blocks, split_column
from agedist_env.readers.reading import Reading, counted
from agedist_env.readers.text import cells, timestamps
from agedist_env.readers.text.cells import CellError
from agedist_env.readers.text.files import DataFile, as_cells, is_file
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.errors import InputError, show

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
    first = layout.sample(group[0])[0]
    before = layout.sample(group[0] - 1)[0] if table.is_log and group[0] else ""
    if timestamps.CLOCK_PART.fullmatch(first) and re.fullmatch(r"(.*\D)?(19|20)\d\d", before):
        raise layout.fault(
            f"the date that ends in {show(before)} cannot be read; write an ISO date such as "
            "2025-03-01T08:00:00Z"
        )
    return group


def _is_likely(table: Table, column: int) -> bool:
    """Whether a column's name, its cells or its place say that it holds times."""
    layout = table.layout
    sample = layout.sample(column)
    starts_a_log = table.is_log and column == 0 and len(set(sample)) > 1
    is_named = column in layout.named(_TIMES.words)
    return is_named or starts_a_log or timestamps.looks_like_timestamp(sample[0])


def read_times(location: str, slot: SlotLength | None = None) -> tuple[Ints, Reading]:
    """The speaking slots in the file after `times:`, and what was read. `slot` is for `@SLOT`."""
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
                    seen.update(row[-1] for row in block)
                yield [" ".join(map(str.strip, row[: len(columns)])) for row in block]

        column = TimeColumn(blocks, slot or own_slot or SlotLength(), str(table.path))
        slots, notes = _speaking_slots(column, table.may_have_header)
        other_columns.check_first_row(table, columns[0])
        table.check_skipped_lines(rows_are_slots=False)
        is_chosen = name is not None
        if outcomes is None or not other_columns.check_outcomes(table, outcomes, seen, is_chosen):
            other_columns.check_attempts(table, columns, np.diff(slots), is_chosen)
    return slots, table.report(columns, column.meaning, notes)


def times_in(name: str, array: Array, slot: SlotLength) -> tuple[Ints, Reading]:
    """The speaking slots in the argument `name`, a flat array of times, and what was read."""
    try:
        column = TimeColumn(lambda: in_blocks(as_cells(array)), slot, name)
        slots, notes = _speaking_slots(column)
    except CellError as error:
        row = list(as_cells(array)).index(error.cell) if error.row is None else error.row
        raise InputError(f"{name}[{row}]: {error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    first, last = map(show, as_cells(array[[0, -1]]))
    return slots, Reading("an array", column.meaning, len(array), first, last, tuple(notes))


def _speaking_slots(column: TimeColumn, may_have_header: bool = False) -> tuple[Ints, list[str]]:
    """The distinct slots in order, after every check that needs no other column; and notes."""
    with decimal.localcontext(EXACT):
        positions, notes = order.in_order(column)
        time_checks.check_digits(column, positions)
    slots = positions.slots[np.append(True, np.diff(positions.slots) > 0)]
    if len(slots) < 2:
        raise InputError(
            f"all its times fall in one slot of {column.slot}, which leaves no interspeaking time; "
            "give more times, or a shorter slot as in times:PATH@0.001"
        )
    time_checks.check_slot_edges(column, positions)
    time_checks.check_plain_numbers(column, positions)
    time_checks.check_outliers(column.source, np.diff(slots), may_have_header)
    merged = len(positions.slots) - len(slots)
    rows = f"{counted(merged, 'row')} with another in its slot" if merged else "none"
    return slots, [*notes, f"merged {rows}"]
