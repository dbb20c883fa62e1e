"""Reading instants, dates or sequence numbers: `times:PATH[#COLUMN][@SLOT]`."""

import decimal
import math
import operator
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

import numpy as np

from agedist_env.readers import cells, dates, lookalikes
from agedist_env.readers.cells import CellError
from agedist_env.readers.layouts import Content, Layout
from agedist_env.readers.tables import Table, blocks, is_file, split_column
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import InputError, show

MAX_SLOT = 2**62
_FLOAT_DIGITS = 15  # two decimals of so many digits never round to the same float
# Rounding a quotient down cannot change its floor, and these digits hold any date's seconds.
_FLOORING = decimal.Context(prec=60, rounding=decimal.ROUND_FLOOR, traps=[decimal.InvalidOperation])
_WORDS = lookalikes.TIME_WORDS | lookalikes.COUNTER_WORDS | {"slot"}
_TIMES = Content(
    "give one time on each line, as a number or an ISO date",
    _WORDS,
    lambda cell: cells.is_number(cell) or dates.is_date(cell),
)


def split_slot(location: str) -> tuple[str, Decimal]:
    """The two parts of `PLACE[@SLOT]`. A file's own name may hold an '@'."""
    place, at, text = location.rpartition("@")
    if not at or is_file(location) or not is_file(split_column(place)[0]):
        is_slot = at and not is_file(location) and re.fullmatch(r"[\d.]+", text)
        return place if is_slot else location, Decimal(1)
    try:
        slot = Decimal(cells.plain_number(text))
    except decimal.InvalidOperation:
        slot = Decimal(0)
    if not slot.is_finite() or slot <= 0 or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"the slot length is {show(text)}; after '@' write a plain number above 0, in the "
            "file's unit or in seconds for dates, as in @0.001"
        )
    return place, slot


def _columns(layout: Layout, name: str | None) -> list[int]:
    """The column of times, or those of a date, its time of day and any time zone."""

    def holds(column: int, pattern: re.Pattern[str]) -> bool:
        return pattern.fullmatch(layout.sample(column)[0]) is not None

    pairs = [
        [left, right, *[right + 1] * holds(right + 1, dates.AFTER_TIME)]
        for left, right in pairwise(range(layout.width))
        if holds(left, dates.DAY) and holds(right, dates.TIME_OF_DAY)
    ]
    if name is not None:
        column = layout.chosen(name)
    else:
        filled = [i for i in layout.filled if i not in [j for pair in pairs for j in pair[1:]]]
        dated = [i for i in filled if dates.is_date(layout.sample(i)[0])]
        likely = [i for i in filled if i in dated or i in layout.named(_WORDS)]
        column = layout.only(likely or filled, "the times")
        if lookalikes.says_gaps(layout.name(column)):
            raise layout.fault(
                f"column {show(layout.name(column))} is named as gaps are; write file:PATH for "
                "gaps, or put '#COLUMN' after the path if it holds times"
            )
    return next((pair for pair in pairs if column in pair), [column])


def _number(cell: str, row: int) -> Decimal:
    try:
        time = Decimal(cells.plain_number(cell))
    except decimal.InvalidOperation:
        raise CellError(cell, cells.NOT_A_NUMBER, row) from None
    if not time.is_finite():
        raise CellError(cell, cells.NOT_A_NUMBER, row)
    return time


def _numbers(block: list[str], first_row: int) -> list[Decimal]:
    try:
        times = list(map(Decimal, block))
        if all(map(Decimal.is_finite, times)):
            return times
    except decimal.InvalidOperation:
        pass  # spelled in another way, or faulty
    return [_number(cell, row) for row, cell in enumerate(block, first_row)]


def _dates(block: list[str], first_row: int) -> list[Decimal]:
    times: list[Decimal] = []
    try:
        first_kind = dates.seconds_of(block[0])[1]
        for cell in block:
            time, kind = dates.seconds_of(cell)
            if kind != first_kind:
                raise CellError(cell, f"is {kind} and the first is {first_kind}; write all alike")
            times.append(time)
    except CellError as error:
        error.row = first_row + len(times)
        raise
    return times


def _require_order(times: list[Decimal], written: list[str], first_row: int) -> None:
    if not all(map(operator.le, times, times[1:])):
        late = next(i for i, (before, time) in enumerate(pairwise(times), 1) if time < before)
        advice = (
            f"goes backwards, after {show(written[late - 1])}; sort the rows, or cut the file "
            "where a clock or counter restarts. For a file of gaps write file:PATH"
        )
        raise CellError(written[late], advice, first_row + late)


def _quick_slots(block: list[str], slot: Decimal) -> Ints | None:
    """⌊t/`slot`⌋ for short plain numbers that are in order, and otherwise None.

    Floats order such decimals exactly, so each can be compared with the nearest slot's start.
    """
    if max(map(len, block)) > _FLOAT_DIGITS or "e" in "".join(block).lower():
        return None
    try:
        times = np.fromiter(map(float, block), float, len(block))
    except ValueError:
        return None
    if not (np.isfinite(times).all() and 10**-_FLOAT_DIGITS <= slot <= 10**_FLOAT_DIGITS):
        return None
    scale = 10 ** max(0, -int(slot.as_tuple().exponent))
    nearest = np.rint(times / float(slot))
    starts = nearest * float(slot * scale)  # whole numbers, in units of 1/scale
    if max(np.abs(starts).max(), scale) >= 10**_FLOAT_DIGITS or (np.diff(times) < 0).any():
        return None
    return np.asarray(nearest - (times < starts / scale), np.int64)


def _exact_slots(times: list[Decimal], block: list[str], first_row: int, slot: Decimal) -> Ints:
    _require_order(times, block, first_row)
    for end in (0, len(block) - 1):
        if abs(times[end] / slot) >= MAX_SLOT:
            advice = f"is too many slots of {slot} from 0; give a longer slot with @SLOT"
            raise CellError(block[end], advice, first_row + end)
    scaled = times if slot == 1 else [time / slot for time in times]
    return np.fromiter(map(math.floor, scaled), np.int64, len(block))


def _slots(rows: Iterator[str], slot: Decimal) -> Iterator[Ints]:
    """⌊t/`slot`⌋ for each row. A block starts with the row before it, to see that order too."""
    first_row, overlap = 0, list[str]()
    for fresh in blocks(rows):
        block = overlap + fresh
        if dates.is_date(cells.clean(block[0])):
            yield _exact_slots(_dates(block, first_row), block, first_row, slot)
        else:
            if (
                not overlap
                and (doubtful := cells.require_clear_marks(dict.fromkeys(block)))
                and slot >= 1
            ):
                cells.warn_of_decimals(doubtful)
            quick = _quick_slots(block, slot)
            yield (
                _exact_slots(_numbers(block, first_row), block, first_row, slot)
                if quick is None
                else quick
            )
        first_row, overlap = first_row + len(block) - 1, block[-1:]


def read_times(location: str) -> Ints:
    """The distinct slots ⌊t/SLOT⌋ of the times at `location`, the text after `times:`."""
    place, slot = split_slot(location)
    path, name = split_column(place)
    table = Table(path)
    with table.faults(), decimal.localcontext(_FLOORING):
        layout = table.layout(_TIMES, [name or ""])
        columns = _columns(layout, name)
        rows = table.rows(layout, columns, "time")
        parts = _slots(rows if len(columns) == 1 else map(" ".join, rows), slot)
        slots = np.concatenate([np.zeros(0, np.int64), *parts])
        distinct = np.append(slots[:1], slots[1:][slots[1:] > slots[:-1]])
        if len(distinct) < 2:
            raise InputError(
                f"all its times fall in one slot of {slot}, which leaves no gap; give more times, "
                "or a shorter slot as in times:PATH@0.001"
            )
    return distinct
