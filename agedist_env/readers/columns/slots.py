"""Placing written times in slots: time t falls in slot ⌊(t + shift)/length⌋.

The floor is exact for the decimals as written. Floats and NumPy's dates are used for speed only
where they surely give the same answer.

The one exception is floats written in full, as `numpy.savetxt` writes 0.3 as
2.999999999999999889e-01. Such a time is put on a slot's edge if it misses that only by rounding
error, or by a millionth of a slot.
"""

import datetime
import decimal
import math
import numbers
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from agedist_env.readers.text import cells, clock_digits, timestamps
from agedist_env.readers.text.cells import CellError
from agedist_env.readers.text.timestamps import Calendar
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import InputError, show, warn

MAX_SLOT = 2**62

EXACT = decimal.Context(prec=60, rounding=decimal.ROUND_FLOOR, traps=[decimal.InvalidOperation])
"""The context in which to place times: rounding down keeps a floor, and 60 digits hold any date."""

_SAMPLED_CELLS = 200
_SECONDS_OF_COMPACT_DATE = {8: timestamps.SECONDS_A_DAY, 12: 60}  # by its digits; 14 give seconds
_FLOAT_DIGITS = 15  # two decimals of so many digits never round to the same float
_FLOAT_ERROR = 1e-15  # bounds the relative error of a float's quotient
_ACCUMULATED_ERROR = 1e-6  # of a slot: what adding up floats may have lost, as in cumsum(0.1)
_PLAIN_CLOCK = r"\d\d:\d\d:\d\d(?:\.\d{1,9})?"
_PLAIN_ISO = rf"(?:19|20|21)\d\d[-/]\d\d[-/]\d\d[T ]{_PLAIN_CLOCK}"


@dataclass(frozen=True)
class SlotLength:
    """How long a slot is, and what is added to each time to move it off the slots' edges."""

    length: Decimal = Decimal(1)
    shift: Decimal = Decimal(0)

    def __str__(self) -> str:
        return f"{self.length}+{self.shift}" if self.shift else str(self.length)

    @classmethod
    def parse(cls, given: Any) -> "SlotLength":
        """From a number, a time difference, or text as `LENGTH` or `LENGTH+SHIFT`."""
        text = str(given)
        if isinstance(given, datetime.timedelta):
            text = repr(given / datetime.timedelta(seconds=1))
        elif isinstance(given, np.timedelta64):
            text = str(given / np.timedelta64(1, "s"))
        elif isinstance(given, numbers.Rational) and not isinstance(given, numbers.Integral):
            text = repr(float(given))
        parts = re.split(r"(?<=\d)\+", text, maxsplit=1)
        try:
            slot = cls(*(Decimal(cells.plain_number(part)) for part in parts))
            is_usable = Decimal("1e-300") < slot.length < 1e300 and 0 <= slot.shift < 1e300
        except decimal.InvalidOperation:
            is_usable = False
        if not is_usable or re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[0]):
            raise InputError(
                f"the slot length is {show(given)}; give a plain number above 0, in the unit of "
                "the times or in seconds for dates, as in @0.001 or slot=0.001"
            )
        return slot


class Positions(NamedTuple):
    """Where some times fall."""

    slots: Ints
    phases: Floats  # how far into its slot each time is, from 0 to 1

    def steps(self) -> Floats:
        """From each time to the next, in slots."""
        return np.diff(self.slots) + np.diff(self.phases)

    def at(self, rows: slice | Ints) -> "Positions":
        """Those of some rows."""
        return Positions(self.slots[rows], self.phases[rows])

    def times(self, slot: SlotLength) -> Floats:
        """The times as written, up to a float's rounding."""
        return (self.slots + self.phases) * float(slot.length) - float(slot.shift)


class TimeColumn:
    """A column of numbers or of timestamps, whichever its first cells are.

    Args:
        blocks: Gives the cells in blocks, from the start each time that it is called.
        slot: The length of a slot.
        source: The column's name, for warnings.
    """

    def __init__(self, blocks: Callable[[], Iterator[list[str]]], slot: SlotLength, source: str):
        self._blocks = blocks
        self.slot = slot
        self.source = source
        self.last_cells: list[str] = []
        self.kind = ""  # of its timestamps, if it has those
        self.calendar = Calendar()
        head = next(blocks())
        if self._are_compact_dates(head[:_SAMPLED_CELLS]):
            self._blocks = lambda: (list(map(timestamps.expand_compact, cut)) for cut in blocks())
            head = [timestamps.expand_compact(head[0])]
        elif clock_digits.are_surely_a_clock(head):
            self._blocks = lambda: (list(map(clock_digits.with_colons, cut)) for cut in blocks())
            head = [clock_digits.with_colons(head[0])]
        first = cells.clean(head[0])
        is_stopwatch = timestamps.SECONDS_ALONE.fullmatch(first) and ":" in head[-1]
        if is_stopwatch or timestamps.looks_like_timestamp(first):
            self.calendar = timestamps.calendar_of(self.cells())
            self.kind = timestamps.parse(first, self.calendar._replace(is_leap=True)).kind
        else:
            cells.check_decimal_marks(dict.fromkeys(head), warns=slot.length >= 1)
        noun = {"": "times", timestamps.TIME_OF_DAY: "times of day"}.get(self.kind, "dates")
        self.meaning = f"{noun} in slots of {slot}{' s' if self.kind else ''}"

    def _are_compact_dates(self, sample: list[str]) -> bool:
        """Eight or twelve digits could as well be a counter, unless the slot suits a date."""
        try:
            for cell in sample:
                if (expanded := timestamps.expand_compact(cell)) == cell:
                    return False
                timestamps.parse(expanded, self.calendar)
        except CellError:
            return False
        unit = _SECONDS_OF_COMPACT_DATE.get(len(cells.clean(sample[0])), 0)
        if self.slot.length < unit:
            warn(
                f"{self.source}: times such as {show(sample[0])} look like dates but were read as "
                f"numbers; to read them as dates, give the slot in seconds, as in @{unit}"
            )
        return self.slot.length >= unit

    def cells(self) -> Iterator[str]:
        """All the cells, from the first."""
        return chain.from_iterable(self._blocks())

    def positions(self, added: Ints | None = None) -> Positions:
        """Where every row falls, after `added` is added to each row's time."""
        parts = []
        start = 0
        for block in self._blocks():
            try:
                parts.append(self._place(block, None if added is None else added[start:]))
            except CellError as error:
                if self.kind == timestamps.WITHOUT_YEAR and not self.calendar.is_leap:
                    self.calendar = self.calendar._replace(is_leap=True)  # it may be 29 February
                    return self.positions(added)
                error.row = start + block.index(error.cell) if error.cell in block else None
                raise
            start += len(block)
            self.last_cells = (self.last_cells + block[-_SAMPLED_CELLS:])[-_SAMPLED_CELLS:]
        return Positions(*map(np.concatenate, zip(*parts, strict=True)))

    def _place(self, block: list[str], added: Ints | None) -> Positions:
        exact = self._seconds if self.kind else exact_numbers
        if added is not None:
            times = map(EXACT.add, exact(block), added[: len(block)].tolist())
            return _place_exactly(list(times), block, self.slot)
        if not self.kind:
            return _place_numbers(block, self.slot)
        ticks = _nanoseconds(block)
        quick = ticks is not None and _place_ticks(exact(block[:1])[0], ticks, 9, self.slot)
        return quick or _place_exactly(exact(block), block, self.slot)

    def _seconds(self, block: list[str]) -> list[Decimal]:
        stamps = [timestamps.parse(cell, self.calendar) for cell in block]
        for cell, (_, kind, _) in zip(block, stamps, strict=True):
            if kind != self.kind:
                raise CellError(cell, f"is {kind} and the first is {self.kind}; write all alike")
        return [stamp.seconds for stamp in stamps]


def _place_exactly(times: list[Decimal], written: list[str], slot: SlotLength) -> Positions:
    """The positions of exact times. `written` are their cells, for errors."""
    quotients = [(time + slot.shift) / slot.length for time in times]
    if max(quotients) >= MAX_SLOT or min(quotients) <= -MAX_SLOT:
        far = next(i for i, quotient in enumerate(quotients) if abs(quotient) >= MAX_SLOT)
        advice = f"is too many slots of {slot} from 0; give a longer slot with @SLOT"
        raise CellError(written[far], advice)
    floors = [math.floor(quotient) for quotient in quotients]
    phases = [float(q - floor) for q, floor in zip(quotients, floors, strict=True)]
    return Positions(np.array(floors, np.int64), np.array(phases))


def exact_numbers(block: list[str]) -> list[Decimal]:
    """The numbers in cells, with all their digits."""
    with suppress(decimal.InvalidOperation):  # spelled in another way, or faulty
        times = list(map(Decimal, block))
        if all(map(Decimal.is_finite, times)) and "_" not in "".join(block):
            return times
    return [_exact_number(cell) for cell in block]


def _exact_number(cell: str) -> Decimal:
    with suppress(decimal.InvalidOperation):
        time = Decimal(cells.plain_number(cell))
        if time.is_finite() and "_" not in cell:
            return time
    raise CellError(cell, cells.NOT_A_NUMBER)


def _place_numbers(block: list[str], slot: SlotLength) -> Positions:
    """The positions of times that are written as numbers."""
    texts = block
    times = cells.plain_floats(block)
    if times is None:
        texts = list(map(str, exact_numbers(block)))
        times = np.array(texts, float)
    with np.errstate(over="ignore"):
        quotients = (times + float(slot.shift)) / float(slot.length)
    if not (np.abs(quotients) < MAX_SLOT / 2).all():
        return _place_exactly(exact_numbers(block), block, slot)

    error = _FLOAT_ERROR * (np.abs(quotients) + float(slot.shift / slot.length) + 1)
    is_short = max(map(len, texts)) <= _FLOAT_DIGITS
    if not is_short and _are_floats_in_full(texts):
        if error.max() < 0.01:
            return _floored(quotients + np.maximum(error / 2, _ACCUMULATED_ERROR))
        texts = list(map(repr, times.tolist()))  # the shortest decimals that give these floats
    if not is_short and (fixed := _place_fixed_point(texts, slot)):
        return fixed

    # Floats settle the times that are well inside a slot, and short decimals on an edge.
    positions = _floored(quotients)
    edges = np.rint(quotients)
    in_doubt = np.abs(quotients - edges) <= error
    if is_short and not slot.shift:
        on_edge = _are_on_edges(times, edges, slot.length)
        positions.slots[on_edge] = edges[on_edge]
        positions.phases[on_edge] = 0
        in_doubt &= ~on_edge
    if doubtful := [texts[row] for row in np.flatnonzero(in_doubt).tolist()]:
        exact = _place_exactly(exact_numbers(doubtful), doubtful, slot)
        positions.slots[in_doubt] = exact.slots
        positions.phases[in_doubt] = exact.phases
    return positions


def _floored(quotients: Floats) -> Positions:
    floors = np.floor(quotients)
    return Positions(floors.astype(np.int64), quotients - floors)


def _are_on_edges(times: Floats, edges: Floats, length: Decimal) -> Any:
    """Which short decimals surely equal `edges` · `length`. Their floats are then equal too."""
    decimals = max(0, -int(length.as_tuple().exponent))
    if decimals >= _FLOAT_DIGITS:
        return np.zeros(len(times), bool)
    whole = edges * float(length.scaleb(decimals, EXACT))
    return (np.abs(whole) < 10**_FLOAT_DIGITS) & (times == whole / 10**decimals)


def _are_floats_in_full(texts: list[str]) -> bool:
    """Whether cells spell out binary floats, as 2.999999999999999889e-01 does for 0.3.

    Their last digits are then rounding error, and a time a hair below an edge belongs on it.
    """
    has_noise = False
    sample = [*texts[:: len(texts) // 50 + 1], max(texts, key=len)]
    for text, written in zip(sample, exact_numbers(sample), strict=True):
        _, digits, exponent = written.as_tuple()
        in_full = f"{float(text):.{len(digits) - 1}e}"
        if written != Decimal(in_full) and written != Decimal(repr(float(text))):
            return False
        # A clock's own digits stop at nanoseconds, or for seconds since 1970 at microseconds.
        is_long = len(digits) > 16 or (len(digits) == 16 and int(exponent) < -9)
        has_noise |= is_long and int(exponent) < 0
    return has_noise


def _nanoseconds(block: list[str]) -> Ints | None:
    """For plain ISO dates or times of day that all end alike, which NumPy parses quickly."""
    text = "\n".join(block) + "\n"
    if re.fullmatch(_PLAIN_CLOCK, block[0]):
        text = "".join(f"1970-01-01T{cell}\n" for cell in block)
    first = re.match(rf"{_PLAIN_ISO}(Z|[-+]\d\d:?\d\d|)\n", text)
    if first is None:
        return None
    if not re.fullmatch(rf"(?:{_PLAIN_ISO}{re.escape(first[1])}\n)*+", text, re.ASCII):
        return None
    dates = text.replace(first[1] + "\n", "\n").replace("/", "-").splitlines()
    try:
        ticks = np.array(dates, "datetime64[ns]").astype(np.int64)
    except ValueError:
        return None
    return ticks if len(ticks) == len(block) else None


def _place_fixed_point(texts: list[str], slot: SlotLength) -> Positions | None:
    """The positions of numbers that all have the same decimals, which are whole ticks."""
    decimals = len(texts[0].partition(".")[2])
    fraction = rf"\.\d{{{decimals}}}" if decimals else ""
    text = " ".join(texts) + " "
    if not re.fullmatch(rf"(?:\d+{fraction} )*+", text, re.ASCII):
        return None
    try:
        ticks = np.fromiter(map(int, text.replace(".", "").split()), np.int64, len(texts))
    except (OverflowError, ValueError):
        return None
    return _place_ticks(Decimal(texts[0]), ticks, decimals, slot)


def _place_ticks(first: Decimal, ticks: Ints, decimals: int, slot: SlotLength) -> Positions | None:
    """The positions of times in whole ticks of 10^−`decimals`, if 64-bit integers can hold all.

    `first` is the time of the first tick. The ticks may count from any origin.
    """
    length = slot.length.scaleb(decimals, EXACT)
    start = EXACT.add(first, slot.shift).scaleb(decimals, EXACT)
    span = int(ticks.max()) - int(ticks.min())
    if max(length, abs(start) + span) >= MAX_SLOT or length != int(length) or start != int(start):
        return None
    slots, rest = np.divmod(ticks - ticks[0] + int(start), int(length))
    return Positions(slots, rest / int(length))
