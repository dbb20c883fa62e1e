"""Checks of recorded times against common sense. Each names what looks wrong, and the fix."""

import math
from decimal import Decimal

import numpy as np

from agedist_env.readers.columns.slots import Positions, TimeColumn, exact_numbers
from agedist_env.readers.text import clock_digits, timestamps
from agedist_env.readers.text.cells import CellError, clean
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import show, warn

_CHECKED_ROWS = 200_000  # enough to see a pattern that runs through the whole recording
_DAY_NUMBERS = range(36_526, 62_502)  # 2000 in a spreadsheet, to 2030 as a Modified Julian Date
_NEAR_EDGE = 0.02  # of a slot
_COARSE_SLOTS = 10  # a clock whose ticks are this many slots apart is too coarse for the slot


def check_digits(column: TimeColumn, positions: Positions) -> None:
    """Warn if the times are coarser than the slot, and refuse if rounding has merged some."""
    source, slot, last = column.source, column.slot, column.last_cells
    has_exponents = not column.kind and any("e" in cell.lower() for cell in last)
    if column.kind:
        resolution = min(timestamps.parse(cell, column.calendar).resolution for cell in last)
    elif has_exponents:  # 1.7E+12 keeps a fixed number of digits, so the largest is the coarsest
        digits = max(len(time.as_tuple().digits) for time in exact_numbers(last))
        resolution = Decimal(f"1e{max(exact_numbers(last), key=abs).adjusted() - digits + 1}")
    else:
        resolution = Decimal(f"1e{min(time.as_tuple().exponent for time in exact_numbers(last))}")
    steps = positions.steps()[:_CHECKED_ROWS]
    if resolution > slot.length:
        fault = (
            f"has too few digits for slots of {slot}: it gives the time only to {resolution:f}. "
            "Export the times with all their digits, or give a slot of at least that"
        )
        if has_exponents and (steps == 0).any():
            raise CellError(last[-1], fault)
        warn(f"{source}: {show(clean(last[-1]))} {fault}")
        return
    # Rounded times may be padded with zeros. Repeats and a common factor give them away.
    moves = steps[steps > 0]
    if not 2 <= len(moves) < 0.75 * len(steps):
        return
    tick = moves.min()
    if tick >= _COARSE_SLOTS and np.allclose(moves / tick, np.rint(moves / tick)):
        warn(
            f"{source}: many times repeat, and all are a multiple of {tick:,.0f} slots apart, "
            f"as if they had been rounded to too few digits for slots of {slot}. Export them with "
            "all their digits, or give a longer slot"
        )


def check_slot_edges(column: TimeColumn, positions: Positions) -> None:
    """Warn if a little noise decides the slots, which makes losses where there were none."""
    slot = column.slot
    first_rows = positions.at(slice(_CHECKED_ROWS))
    misplaced = _misplaced_by_jitter(first_rows) or _crowding_the_edges(first_rows)
    if not misplaced:
        return
    # Move the edges to where the fewest times are: by half a slot, if that is as good as any.
    shifts = sorted(np.arange(1, 20) / 20, key=lambda shift: abs(shift - 0.5))
    shift = min(shifts, key=lambda by: np.sum(np.abs((first_rows.phases + by) % 1 - 0.5) > 0.4))
    moved = first_rows.phases + shift
    shifted = Positions(first_rows.slots + (moved >= 1), moved % 1)
    total = (slot.shift + Decimal(f"{shift:.2f}") * slot.length).normalize()
    fix = (
        f"Move the times to the middle of their slots with @{slot.length}+{total:f}, or in Python "
        f"slot='{slot.length}+{total:f}'"
    )
    if 2 * _misplaced_by_jitter(shifted) > misplaced:
        fix = "The clock drifts against the slots; give its exact period, or sequence numbers"
    warn(
        f"{column.source}: the times sit on the edges of the slots of {slot}, so that a little "
        f"jitter puts some in the wrong slot and makes false losses. {fix}"
    )


def _misplaced_by_jitter(positions: Positions) -> int:
    """For times that keep the slots' rhythm, the steps whose whole slots the floor gets wrong."""
    steps = positions.steps()
    moves = steps[steps > 0.5]
    if len(moves) < 2:
        return 0
    # This is 1 for steps of whole slots, and 0 ± 1/√(2n) for n steps that ignore the slots.
    rhythm = np.cos(2 * np.pi * moves).mean()
    if rhythm < min(0.98, max(0.5, 2.4 / math.sqrt(2 * len(moves)))):
        return 0
    whole = np.rint(steps)
    is_nearly_whole = np.abs(steps - whole) < 0.25
    return int(np.sum(is_nearly_whole & (np.diff(positions.slots) != whole)))


def _crowding_the_edges(positions: Positions) -> int:
    """The times just before an edge, if both sides of the edges hold far more than their share."""
    phases = positions.phases[np.append(True, positions.steps() > 0)]
    expected = _NEAR_EDGE * len(phases)
    before = int(np.sum(phases > 1 - _NEAR_EDGE))
    after = int(np.sum(phases < _NEAR_EDGE))
    return before if min(before, after) > 3 * expected + 4 * math.sqrt(expected) + 2 else 0


def check_outliers(source: str, gaps: Ints, may_have_header: bool = False) -> None:
    """Warn if one interspeaking time dwarfs the others, as a stray row or a clock change makes it.

    Links do have outages, so this takes far more in the middle of a recording than at its ends.
    It takes least if the first row may be the header `0` that pandas writes.
    """
    if len(gaps) < 2:
        return
    index = int(gaps.argmax())
    next_longest = int(np.delete(gaps, index).max())
    place = {0: "first", len(gaps) - 1: "last"}.get(index)
    factor = 10 if len(gaps) > 3 else 100
    if place is None:
        factor = 1000
    if index == 0 and may_have_header and len(gaps) > 2:
        factor = 2
    if gaps[index] <= factor * next_longest:
        return
    advice = "if the clock was set there or two recordings were joined, cut the file there"
    if place:
        advice = "if a header or a stray row was read as a time, remove it"
    if index == 0 and may_have_header:
        advice = "the first row, 0, may be the header that pandas writes; if so, remove it"
    which = f"the {place} interspeaking time" if place else f"interspeaking time {index + 1:,}"
    warn(
        f"{source}: {which} is {gaps[index]:,} slots, and no other is above {next_longest:,}; "
        f"{advice}"
    )


def check_plain_numbers(column: TimeColumn, positions: Positions) -> None:
    """Warn if numbers may be a clock's digits, or count days as a spreadsheet's dates do."""
    if column.kind:
        return
    times = positions.at(slice(_CHECKED_ROWS)).times(column.slot)
    if clock_digits.jump_like_a_clock(times):
        warn(
            f"{column.source}: the numbers jump as the digits of a clock do, from 59 to 00, but "
            "were read as plain numbers; write them as 09:59:59, or with the date as 20250301095959"
        )
    may_be_days = _DAY_NUMBERS.start <= times[0] < _DAY_NUMBERS.stop and column.slot.length >= 1
    if may_be_days and np.mean(np.diff(positions.slots) == 0) >= 0.5 and any(positions.steps() % 1):
        warn(
            f"{column.source}: times such as {times[0]:.5f} may count days, as a spreadsheet's "
            f"dates do, and a slot would then be {column.slot.length} days; if so, export them as "
            "ISO dates"
        )
