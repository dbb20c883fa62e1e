"""Checks of recorded times against common sense. Each names what looks wrong, and the fix."""

import math
from decimal import Decimal

import numpy as np

from agedist_env.readers.columns.slots import Positions, SlotLength
from agedist_env.readers.text.cells import CellError, clean
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import show, warn

_CHECKED_ROWS = 200_000  # enough to see a pattern that runs through the whole recording
_DAY_NUMBERS = (
    36_526,
    62_502,
)  # from 2000 in a spreadsheet, to 2030 as a Modified Julian Date
_NEAR_EDGE = 0.02  # of a slot
_COARSE_SLOTS = 10  # a clock whose ticks are this many slots apart is too coarse for the slot


def check_digits(
    source: str,
    positions: Positions,
    slot: SlotLength,
    resolution: Decimal,
    example: str,
    has_exponents: bool,
) -> None:
    """Warn if the times are coarser than the slot, and refuse if rounding has merged some.

    Args:
        source: The column's name.
        positions: Of its times, in order.
        slot: The length of a slot.
        resolution: What the last written digit stands for.
        example: A cell that has this resolution.
        has_exponents: Whether cells are written as 1.7E+12, which rounds to a number of digits.
    """
    steps = positions.steps()[:_CHECKED_ROWS]
    has_repeats = bool((steps == 0).any())
    if resolution > slot.length:
        fault = (
            f"has too few digits for slots of {slot}: it gives the time only to {resolution:f}. "
            "Export the times with all their digits, or give a slot of at least that"
        )
        if has_exponents and has_repeats:
            raise CellError(example, fault)
        warn(f"{source}: {show(clean(example))} {fault}")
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


def check_slot_edges(source: str, positions: Positions, slot: SlotLength) -> None:
    """Warn if a little noise decides the slots, which makes losses where there were none."""
    first_rows = Positions(positions.slots[:_CHECKED_ROWS], positions.phases[:_CHECKED_ROWS])
    misplaced = _misplaced_by_jitter(first_rows) or _crowding_the_edges(first_rows)
    if not misplaced:
        return
    shift = _shift_off_the_edges(first_rows)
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
        f"{source}: the times sit on the edges of the slots of {slot}, so that a little jitter "
        f"puts some in the wrong slot and makes false losses. {fix}"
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


def _shift_off_the_edges(positions: Positions) -> float:
    """The share of a slot that moves the edges to where the fewest times are; a half if it can."""
    shifts = sorted(np.arange(1, 20) / 20, key=lambda shift: abs(shift - 0.5))

    def near_edges(shift: float) -> int:
        return int(np.sum(np.abs((positions.phases + shift) % 1 - 0.5) > 0.4))

    return float(min(shifts, key=near_edges))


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


def check_clock_digits(source: str, positions: Positions, slot: SlotLength) -> None:
    """Warn if numbers count as a clock's digits do, where 095959 is followed by 100000."""
    times = (positions.slots[:_CHECKED_ROWS] + positions.phases[:_CHECKED_ROWS]) * float(
        slot.length
    )
    if not 1000 <= times[0] <= times[-1] < 1e14:
        return
    hundreds, seconds = np.divmod(np.floor(times + 1e-6), 100)
    if seconds.max() >= 60 or (hundreds % 100).max() >= 60:
        return
    steps = np.diff(times)
    passes_a_minute = np.diff(hundreds) > 0
    # A real counter would land on 60 to 99 too, unless its steps are long.
    if passes_a_minute.any() and np.count_nonzero(steps[~passes_a_minute]) > 1:
        usual = steps[~passes_a_minute].max()
        if usual <= 10 and np.diff(seconds)[passes_a_minute].min() + 60 <= 2 * usual:
            warn(
                f"{source}: the numbers jump as the digits of a clock do, from 59 to 00, but were "
                "read as plain numbers; write them as 09:59:59, or with the date as 20250301095959"
            )


def check_day_numbers(source: str, positions: Positions, slot: SlotLength) -> None:
    """Warn if numbers may count days, as a spreadsheet's dates do, and a slot merges most rows."""
    first = (positions.slots[0] + positions.phases[0]) * float(slot.length)
    merges_most = np.mean(np.diff(positions.slots) == 0) >= 0.5
    are_fractional = (positions.steps() % 1 > 0).any()
    if (
        _DAY_NUMBERS[0] <= first < _DAY_NUMBERS[1]
        and slot.length >= 1
        and merges_most
        and are_fractional
    ):
        warn(
            f"{source}: times such as {first:.5f} may count days, as a spreadsheet's dates do, and "
            f"a slot would then be {slot.length} days; if so, export them as ISO dates"
        )
