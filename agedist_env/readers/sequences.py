"""Measurements that come as a list, a NumPy array or a pandas object.

pandas is never imported. Its objects are known by their attributes.
"""

import datetime
from collections import Counter
from typing import Any

import numpy as np

from agedist_env.readers.columns.column_names import says_gaps
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.errors import InputError, show, warn

_NAMES_OF_COUNTS = ("count", "proportion")  # what `value_counts` calls its result


def flat_array(name: str, given: Any) -> Array:
    """`given` as a flat array with at least one entry. A table of one column will do."""
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O":  # numbers or booleans held as objects, or else dates
            array = np.asarray(array.tolist())
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} is {show(given)}; give a flat sequence of one or more numbers")
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; fill them in or remove them")
    if _is_value_counts(given):
        warn(
            f"{name} looks like the result of value_counts, but its counts were read as the "
            "measurements; give the measurements themselves, in their order"
        )
    return array


def holds_timestamps(array: Array) -> bool:
    """Whether a flat array holds dates or time differences."""
    return array.dtype.kind in "Mm" or isinstance(array[0], datetime.date | datetime.timedelta)


def number_array(name: str, given: Any) -> Array:
    """`given` as a flat array of numbers or booleans."""
    array = flat_array(name, given)
    if array.dtype.kind in "biuf":
        return array
    if holds_timestamps(array):
        raise InputError(
            f"{name} holds dates or time differences, and not numbers; give speaking times as "
            "Trace(dates, slot=SECONDS), and the differences between them as "
            "Trace(differences.cumsum(), slot=SECONDS)"
        )
    for index, entry in enumerate(array.tolist()):
        if not isinstance(entry, int | float):
            raise InputError(f"{name}[{index}] is {show(entry)}; give a number")
    raise InputError(f"{name} is {show(given)}; give numbers of ordinary size")


def slot_array(name: str, given: Any, most: int, advice: str) -> Ints:
    """`given` as a new array of whole numbers from 1 to `most`."""
    array = number_array(name, given)
    usable = (array >= 1) & (array <= np.float64(most)) & (array == np.floor(array))
    if not usable.all():
        fault = usable.argmin()
        raise InputError(
            f"{name}[{fault}] is {array[fault]}; give whole numbers from 1 to {most:,}. {advice}"
        )
    return array.astype(np.int64)


def true_slots(name: str, flags: Array, at_least: int) -> Ints:
    """The slots, from 1, in which a boolean array is true."""
    slots = np.flatnonzero(flags) + 1
    if len(slots) < at_least:
        raise InputError(
            f"{name} is True in {len(slots)} of its {len(flags):,} slots; give a recording with "
            f"at least {at_least}, in which True marks a speaking time"
        )
    return slots


def _is_series(given: Any) -> bool:
    return hasattr(given, "value_counts") and hasattr(given, "index") and hasattr(given, "name")


def _is_value_counts(given: Any) -> bool:
    """Whether `given` is what `value_counts` returns, and not just a column named `count`."""
    if not _is_series(given) or given.name not in _NAMES_OF_COUNTS:
        return False
    labels = np.asarray(given.index)
    return labels.dtype.kind in "iufm" and not np.array_equal(labels, np.arange(len(labels)))


def as_weights(given: Any) -> dict[Any, Any] | None:
    """The weight of each interspeaking time, if `given` is a table of counts or shares.

    That is a `Counter`, or a pandas Series with the interspeaking times in its index.
    """
    if isinstance(given, Counter):
        return dict(given)
    if not _is_series(given) or says_gaps(str(given.name)) or not given.index.is_unique:
        return None
    entries = np.asarray(given)
    labels = np.asarray(given.index)
    if entries.dtype.kind not in "iuf" or labels.dtype.kind not in "iufm" or len(entries) == 0:
        return None
    are_shares = len(entries) > 1 and abs(entries.sum() - 1) < 1e-6
    if _is_value_counts(given) or are_shares or says_gaps(str(given.index.name)):
        return dict(zip(labels, entries, strict=True))
    is_sorted_by_count = (np.diff(entries) <= 0).all() and not given.index.is_monotonic_increasing
    is_grouped = given.name is None and given.index.name is not None
    if is_sorted_by_count or is_grouped:
        warn(
            "gaps is a Series that may hold counts, but its values were read as interspeaking "
            "times; if those are in its index, give collections.Counter(series.to_dict())"
        )
    return None
