"""Measurements that come as a list or an array."""

from typing import Any

import numpy as np

from agedist_env.support.arrays import Array, Ints
from agedist_env.support.errors import InputError, show


def number_array(name: str, given: Any) -> Array:
    """`given` as a flat array of at least one number."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise InputError(f"{name} is {show(given)}; give a flat sequence of one or more numbers")
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; fill them in or remove them")
    return array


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
