"""A recording of speaking times, and perhaps of importance."""

import hashlib
import math
from functools import cached_property
from typing import Any

import numpy as np

from agedist_env.laws.dependence import plain_correlation
from agedist_env.laws.fitting import nearest_levels
from agedist_env.laws.gaps import GapLaw, empirical_law
from agedist_env.readers.gaps import MAX_GAP, read_gaps
from agedist_env.readers.importance import importance_of
from agedist_env.readers.recordings import FILE_FORMS, SLOT_READERS, split_form
from agedist_env.readers.sequences import slot_array
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import InputError, finite_number, show, warn

MAX_SLOTS = MAX_GAP
_MISFIT = 0.1  # rounding to levels that moves the mean by more than this share gets a warning


class Trace:
    """When a link let the sender speak, and how important each slot's packet was.

    Args:
        times: The speaking slots, in rising order and counted from 1. Or a file:
            `times:PATH[#COLUMN][@SLOT]`, `received:PATH[#COLUMN]`, `lost:PATH[#COLUMN]`, or
            `file:PATH[#COLUMN]` with observed gaps.
        values: `values[t - 1]` is the importance that arrives in slot t: a sequence, or a file as
            `PATH[#COLUMN]`. Without it, importance is drawn from a problem's source.

    The recording ends at the last speaking slot. A `times:` file starts at its first time, which
    becomes slot 1, unless `values` reaches from slot 1 to the file's own last slot.

    >>> first, second = Trace([2, 3, 7, 8]).split(0.5)
    >>> first.times.tolist(), second.times.tolist()
    ([2, 3], [4, 5])
    """

    def __init__(self, times: Any, values: Any = None) -> None:
        measured = None if values is None else importance_of("values", values)
        if isinstance(times, str):
            times = _read_slots(times, 0 if measured is None else len(measured))
        self._times = _checked_times(times)
        if measured is not None and len(measured) < self.slots:
            raise InputError(
                f"values has {len(measured):,} entries and the last speaking slot is "
                f"{self.slots:,}; give one for every slot, not only for the speaking ones"
            )
        self._values = None if measured is None else measured[: self.slots]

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
        """The slots from each speaking time to the next, as `Problem(gaps=...)` takes them."""
        return np.diff(self._times)

    @cached_property
    def correlation(self) -> float | None:
        """An estimate of a gap's rank correlation with earlier ones; None unless it is plain."""
        return plain_correlation(self.gaps)

    def __len__(self) -> int:
        return len(self._times)

    def __repr__(self) -> str:
        importance = "without" if self._values is None else "with"
        return (
            f"<Trace of {len(self):,} speaking times in {self.slots:,} slots, {importance} values>"
        )

    def split(self, share: float = 0.5) -> tuple["Trace", "Trace"]:
        """The first `share` of the speaking times, and the rest. They have no slot in common."""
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


def _read_slots(text: str, measured_slots: int) -> Array:
    form, location = split_form(text)
    if form not in FILE_FORMS:
        raise InputError(
            f"the recording is {show(text)}; say what its file holds, as in times:PATH, "
            "received:PATH, lost:PATH, or file:PATH for observed gaps"
        )
    if form == "file":
        gaps, weights = read_gaps(location)
        if weights is not None:
            raise InputError(f"{text} is a table of weights, which has no order; give a recording")
        return np.cumsum(np.append(1.0, gaps))  # exact up to the limit, and cannot wrap past it
    slots = SLOT_READERS[form](location)
    is_numbered = form != "times" or (slots[0] >= 1 and slots[-1] <= measured_slots)
    return slots if is_numbered else slots - slots[0] + 1


def _checked_times(times: Any) -> Ints:
    slots = slot_array("times", times, MAX_SLOTS, "They are slots, and the first slot is 1")
    stalls = np.flatnonzero(np.diff(slots) <= 0)
    if len(stalls):
        late = stalls[0] + 1
        raise InputError(
            f"times[{late}] is {slots[late]}, after {slots[late - 1]}; give each speaking slot "
            "once, in rising order. For gaps, give numpy.cumsum(gaps)"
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
    return Trace(trace.times[first:last] - before, values)


def law_of(trace: Trace) -> GapLaw:
    """The law of the recording's gaps. A lone speaking time has only the gap before it."""
    return empirical_law(trace.gaps if len(trace) > 1 else trace.times)


def recorded_levels(values: Floats, levels: tuple[float, ...]) -> Array:
    """What a sender sees of recorded importance: the nearest level, counted from 1."""
    indices = nearest_levels(values, np.array(levels))
    seen, recorded = float(np.array(levels)[indices].mean()), float(values.mean())
    if not math.isclose(seen, recorded, rel_tol=_MISFIT):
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
