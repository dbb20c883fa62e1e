"""A test of whether a recorded sequence depends on its own past."""

import math
from collections.abc import Iterator

import numpy as np

from agedist_env.support.arrays import Array, Floats
from agedist_env.support.errors import warn

LAGS = 8  # single earlier entries that are tried, for short memory and short periods
WINDOWS = (16, 256)  # means of earlier entries that are tried, for slow drift
LEAST_WINDOWS = 8  # in fewer, taking off the overall mean makes a correlation of its own
EVIDENCE = 5.0  # standard errors, which chance passes under once in 100,000 recordings
NOTABLE = 0.1  # a weaker correlation is not worth a warning, however sure it is


def _centred_ranks(sequence: Array) -> Floats:
    """Ranks, so that one long outage neither hides a pattern nor makes one. Ties share theirs."""
    distinct, counts = np.unique(sequence, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / len(sequence) - 0.5
    return np.asarray(ranks[np.searchsorted(distinct, sequence)])


def _predictors(ranks: Floats) -> Iterator[Floats]:
    """Summaries of the past, each aligned with the end of `ranks`."""
    for lag in range(1, LAGS + 1):
        yield ranks[:-lag]
    totals = np.append(0.0, np.cumsum(ranks[:-1]))
    for window in WINDOWS:
        if len(ranks) >= LEAST_WINDOWS * window:
            yield totals[window:] - totals[:-window]


def plain_correlation(sequence: Array) -> float | None:
    """The strongest rank correlation of an entry with its past, if it is both sure and large."""
    if len(sequence) < EVIDENCE**2:
        return None
    ranks = _centred_ranks(sequence)
    found = []
    squares = ranks**2
    for past in _predictors(ranks):
        start = len(ranks) - len(past)
        product = float(ranks[start:] @ past)
        scale = math.sqrt(squares.mean() * len(past) * (past @ past))
        if scale > 0:
            # The second error is the larger when a few rare entries happen to meet.
            error = max(scale / math.sqrt(len(past)), math.sqrt(squares[start:] @ past**2))
            if abs(product) >= max(EVIDENCE * error, NOTABLE * scale):
                found.append(product / scale)
    return max(found, key=abs, default=None)


def warn_of_dependent_gaps(correlation: float | None) -> None:
    """Warn if a recording has a `correlation`, since J* assumes independent interspeaking times."""
    if correlation is not None:
        warn(
            f"the recorded gaps are not independent (rank correlation {correlation:.2f} with "
            "earlier ones, an estimate), so J* is only the fitted model's; replay gives costs on "
            "the recording itself"
        )
