"""A recording of speaking times, and perhaps of importance."""

import hashlib
import math
import os
from functools import cached_property
from typing import Any

import numpy as np

from agedist_env.laws.dependence import plain_correlation
from agedist_env.laws.fitting import nearest_levels
from agedist_env.laws.gaps import GapLaw, empirical_law
from agedist_env.readers.columns.slots import SlotLength
from agedist_env.readers.forms import FILE_FORMS, SLOT_READERS, split_form
from agedist_env.readers.gaps import MAX_GAP, read_gaps
from agedist_env.readers.importance import importance_of
from agedist_env.readers.reading import Reading
from agedist_env.readers.sequences import flat_array, holds_timestamps, slot_array, true_slots
from agedist_env.readers.times import read_times, times_in
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import InputError, finite_number, show, warn

MAX_SLOTS = MAX_GAP
_LEVEL_TOLERANCE = 0.1  # the share by which rounding to levels may move the mean unremarked


class Trace:
    """A recording: when a link let the sender speak, and how important each slot's packet was.

    Printing a trace shows what was read from its files.

    Args:
        times: The speaking times, in one of these forms.

            - Slots, in rising order and counted from 1.
            - A boolean for each slot, which is True at a speaking time.
            - Dates or elapsed times from NumPy, pandas or `datetime`; or numbers, with `slot`.
            - A file: `times:PATH[#COLUMN][@SLOT]`, `received:PATH[#COLUMN]`, `lost:PATH[#COLUMN]`,
              or `file:PATH[#COLUMN]` for interspeaking times. A `Path` is read as `times:`.
        values: The importance that arrives in each slot, starting with slot 1. It is a sequence,
            or a file as a `Path` or as `PATH[#COLUMN]`. Without it, importance is drawn from a
            problem's source.
        slot: The length of a slot: in seconds for dates, and otherwise in the unit of `times`.
            A time difference will do too. Time t falls in slot ⌊t/slot⌋, and several times in one
            slot count once. For dates and files it is 1 by default.

    The recording ends at the last speaking slot. Dates and times start at the first of them, which
    becomes slot 1, unless `values` reaches from slot 1 to their own last slot.

    Raises:
        InputError: If the times are out of order, a value is missing, or a file cannot be read.

    Example:
        >>> import numpy as np
        >>> dates = np.datetime64("2025-03-01T08:00:00.000") + np.array([0, 500, 750, 1500])
        >>> Trace(dates, slot=0.25).gaps.tolist()
        [2, 1, 3]
    """

    _readings: tuple[str, ...] = ()  # for `repr`; a trace pickled by an earlier release has none

    def __init__(self, times: Any, values: Any = None, *, slot: Any = None) -> None:
        measured = values_reading = None
        if values is not None:
            measured, values_reading = importance_of("values", values)
        measured_slots = 0 if measured is None else len(measured)
        slots, times_reading = _speaking_slots(times, slot, measured_slots)
        self._times = _checked_slots(slots)
        if measured is not None and len(measured) < self.slots:
            raise InputError(
                f"values has {len(measured):,} entries and the last speaking slot is "
                f"{self.slots:,}; give one for every slot, not only for the speaking ones"
            )
        self._values = None if measured is None else measured[: self.slots]
        self._readings = tuple(f"read {one}" for one in (times_reading, values_reading) if one)

    @property
    def times(self) -> Ints:
        """The speaking slots."""
        return _read_only(self._times)

    @property
    def values(self) -> Floats | None:
        """The importance of slots 1 to `slots`, if it was recorded."""
        return None if self._values is None else _read_only(self._values)

    @property
    def slots(self) -> int:
        """T, the last speaking slot."""
        return int(self._times[-1])

    @property
    def gaps(self) -> Ints:
        """The interspeaking times, in slots, as `Problem(gaps=...)` takes them."""
        return np.diff(self._times)

    @cached_property
    def correlation(self) -> float | None:
        """An estimate of an interspeaking time's rank correlation with earlier ones.

        It is None unless it is at least 0.1 in size, and five standard errors from 0.
        """
        return plain_correlation(self.gaps)

    def __len__(self) -> int:
        return len(self._times)

    def __repr__(self) -> str:
        importance = "without" if self._values is None else "with"
        size = f"{len(self):,} speaking times in {self.slots:,} slots"
        return "\n ".join([f"<Trace of {size}, {importance} values", *self._readings]) + ">"

    def split(self, share: float = 0.5) -> tuple["Trace", "Trace"]:
        """Cut the recording in two, as for training and testing.

        Args:
            share: The share of the speaking times that goes to the first part.

        Returns:
            The two parts. They have no slot in common, and each counts its slots from 1.

        Raises:
            InputError: If either part would be empty.

        Example:
            >>> first, second = Trace([2, 3, 7, 8]).split(0.5)
            >>> first.times.tolist(), second.times.tolist()
            ([2, 3], [4, 5])
        """
        return part_of(self, 0, share), part_of(self, share, 1)

    def to_dict(self) -> dict[str, Any]:
        """What identifies the recording, ready for JSON. It holds no path and no measurement."""
        digest = hashlib.sha256(self._times.astype("<i8").tobytes())
        if self._values is not None:
            digest.update(self._values.astype("<f8").tobytes())
        return {
            "speaking_times": len(self),
            "slots": self.slots,
            "has_values": self._values is not None,
            "correlation": self.correlation,
            "sha256": digest.hexdigest(),
        }


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _speaking_slots(times: Any, slot: Any, measured_slots: int) -> tuple[Array, Reading | None]:
    """The slots that a trace's arguments give, still unchecked, and what was read to find them."""
    length = None if slot is None else SlotLength.parse(slot)
    if isinstance(times, os.PathLike):
        times = f"times:{os.fspath(times)}"
    if isinstance(times, str):
        form, location = split_form(times)
        if form != "times":
            return _numbered_slots(times, length)
        slots, reading = read_times(location, length)
    else:
        array = flat_array("times", times)
        if array.dtype.kind == "b":
            _require_no_slot(length, "a boolean for each slot")
            return true_slots("times", array, at_least=1), None
        if length is None and not holds_timestamps(array):
            return array, None
        slots, reading = times_in("times", array, length or SlotLength())
    match_the_importance = slots[0] >= 1 and slots[-1] <= measured_slots
    return slots if match_the_importance else slots - slots[0] + 1, reading


def _numbered_slots(text: str, length: SlotLength | None) -> tuple[Array, Reading]:
    """The speaking slots in a file that is in slots already, as all forms but `times:` are."""
    form, location = split_form(text)
    if form not in FILE_FORMS:
        raise InputError(
            f"the recording is {show(text)}; say what its file holds, as in times:PATH, "
            "received:PATH, lost:PATH, or file:PATH for interspeaking times"
        )
    _require_no_slot(length, f"{form}:")
    if form in SLOT_READERS:
        return SLOT_READERS[form](location)
    gaps, weights, reading = read_gaps(location)
    if weights is not None:
        raise InputError(f"{text} is a table of weights, which has no order; give a recording")
    # Floats are exact up to the limit on slots, and unlike integers cannot wrap past it.
    return np.cumsum(np.append(1.0, gaps)), reading


def _require_no_slot(length: SlotLength | None, what: str) -> None:
    if length is not None:
        raise InputError(f"slot is {length}, but {what} is in slots already; leave slot out")


def _checked_slots(times: Array) -> Ints:
    advice = "They are slots, and the first slot is 1; for times in another unit, give slot too"
    slots = slot_array("times", times, MAX_SLOTS, advice)
    stalls = np.flatnonzero(np.diff(slots) <= 0)
    if len(stalls):
        late = stalls[0] + 1
        raise InputError(
            f"times[{late}] is {slots[late]}, after {slots[late - 1]}; give each speaking slot "
            "once, in rising order. For interspeaking times, give numpy.cumsum(gaps)"
        )
    return slots


def part_of(trace: Trace, start: float, stop: float) -> Trace:
    """The speaking times between two shares of them all, with slots counted anew."""
    shares = [finite_number("a share of the recording", share) for share in (start, stop)]
    first, last = (round(share * len(trace)) if 0 <= share <= 1 else -1 for share in shares)
    if not 0 <= first < last:
        raise InputError(
            f"the part from {start:g} to {stop:g} of {len(trace):,} speaking times is empty or "
            "outside them; give shares between 0 and 1, such as 0.5"
        )
    before = int(trace.times[first - 1]) if first else 0
    values = None if trace.values is None else trace.values[before : trace.times[last - 1]]
    part = Trace(trace.times[first:last] - before, values)
    if trace._readings:
        kept = f"kept speaking times {first + 1:,} to {last:,} of {len(trace):,}"
        part._readings = (*trace._readings, kept)
    return part


def law_of(trace: Trace) -> GapLaw:
    """The law of the interspeaking times. A lone speaking time has only the wait before it."""
    return empirical_law(trace.gaps if len(trace) > 1 else trace.times)


def recorded_levels(values: Floats, levels: tuple[float, ...]) -> Array:
    """What a sender sees of recorded importance: the nearest level, counted from 1."""
    indices = nearest_levels(values, np.array(levels))
    seen = float(np.array(levels)[indices].mean())
    recorded = float(values.mean())
    if not math.isclose(seen, recorded, rel_tol=_LEVEL_TOLERANCE):
        warn(
            f"the recorded importance has mean {recorded:.4g}, and {seen:.4g} at the problem's "
            f"nearest levels {show(levels)}, which are all that a policy sees; fit the levels to it"
        )
    return indices + np.int8(1)


def require_trace(trace: Any) -> Trace:
    """`trace`, if it is one."""
    if not isinstance(trace, Trace):
        raise InputError(f"trace is {show(trace)}; give an agedist_env.Trace")
    return trace
