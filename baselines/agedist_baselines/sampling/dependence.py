"""Telling whether series that should be independent move together.

The spread of independent chains gives a standard error. But chains that share a batch also share
whatever the policy draws once for a call, and chains that start together stay in phase if the
policy runs in a cycle. Their spread then says nothing about the error of their mean.
"""

import math

import numpy as np

from agedist_env.support.arrays import Array

_STANDARD_ERRORS = 4.5
_COINCIDENCES = 6  # where events are rare, a few come at once by chance; each counts twice
_ROUNDING = 1e-9  # of the largest figure


def move_together(series: Array) -> bool:
    """Whether the columns of `series[time, column]` are correlated, by more than chance allows.

    For independent columns, the variance of their sum is the sum of their variances. The excess
    over that has mean 0, and a variance that follows from the columns' autocorrelation (Bartlett's
    formula, here as a sum over frequencies).
    """
    deviations = series - series.mean(axis=0)
    if np.abs(deviations).max() <= _ROUNDING * np.abs(series).max():
        return False
    squares = np.einsum("tc,tc->c", deviations, deviations)
    excess = np.square(deviations.sum(axis=1)).sum() - squares.sum()
    excess -= _COINCIDENCES * squares.max()
    if excess <= 0:  # as for most independent columns, which saves the transform
        return False
    spectrum = np.square(np.abs(np.fft.fft(deviations, axis=0))).sum(axis=1) / len(series)
    return bool(excess > _STANDARD_ERRORS * math.sqrt(2 * spectrum @ spectrum))
