"""The numba decorators that every hot loop uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

unsigned = np.uint64
"""Wraps an index in a hot loop, which spares numba's test for a negative one."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk beside the source or else in the user's cache folder."""
    options = {"error_model": "numpy", "fastmath": {"reassoc"}}  # sums may be vectorised
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither folder is writable: compile in each process
        compiled = numba.njit(**options)(function)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile into each calling kernel, which spares hot loops the call's reference counting."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
