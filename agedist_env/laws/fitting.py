"""A source of importance, fitted to measurements."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_env.laws.dependence import plain_correlation
from agedist_env.laws.source import MAX_LEVELS
from agedist_env.readers.importance import importance_of
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import InputError, show, warn, whole_number

DEFAULT_LEVELS = 2
_SEARCHED_CUTS = 512  # places between values among which the best are found; the work is its square
_MAX_REFINEMENTS = 10_000  # each lowers the error, and a few hundred are usual


@dataclass(frozen=True)
class FittedSource:
    """What `fit_source` returns: levels of importance, their law, and what rounding to them lost.

    Attributes:
        values: The importance of each level, in rising order.
        probs: The share of the measurements at each level; None for a Markov source.
        transition: P(next level | this level) for a Markov source; otherwise None.
        count: The number of measurements.
        rms_error: The root mean square of a measurement minus its level. The mean of that is 0.
        max_error: The largest distance between a measurement and its level.
        variance_lost: The share of the measurements' variance that the levels do not have.

    Example:
        >>> source = fit_source([1, 2, 3, 20], levels=2)
        >>> round(source.variance_lost, 3)
        0.008
        >>> Problem(**source.fields, eta=0.1).values
        (2.0, 20.0)
    """

    values: tuple[float, ...]
    probs: tuple[float, ...] | None
    transition: tuple[tuple[float, ...], ...] | None
    count: int
    rms_error: float
    max_error: float
    variance_lost: float

    @property
    def fields(self) -> dict[str, Any]:
        """The source as keywords: `Problem(**source.fields, eta=0.1)`."""
        return {"values": self.values, "probs": self.probs, "transition": self.transition}

    def __str__(self) -> str:
        fitted = f"{len(self.values)} levels from {self.count:,} measurements"
        if not self.max_error:
            return f"{fitted}; rounding lost nothing"
        return (
            f"{fitted}; rounding keeps their mean and loses {100 * self.variance_lost:.3g}% of "
            f"their variance (rms error {self.rms_error:.4g}, largest {self.max_error:.4g}; exact)"
        )


def nearest_levels(values: Floats, levels: Floats) -> Array:
    """The index of the level nearest to each value; the lower one at a tie."""
    return np.searchsorted((levels[:-1] + levels[1:]) / 2, values).astype(np.int8)


def _candidate_cuts(distinct: Floats, mass: Floats) -> Ints:
    """Every place between values, or else places spread evenly by value and by probability."""
    if len(distinct) <= _SEARCHED_CUTS:
        return np.arange(len(distinct) + 1)
    shares = np.linspace(0, 1, _SEARCHED_CUTS // 2)
    by_value = np.searchsorted(distinct, distinct[0] + shares * np.ptp(distinct))
    by_mass = np.searchsorted(mass, shares * mass[-1])
    by_rank = (shares[::2] * len(distinct)).astype(int)
    return np.unique(np.concatenate([by_value, by_mass, by_rank, [len(distinct)]]))


def _best_cuts(cuts: Ints, mass: Floats, moment: Floats, groups: int) -> Ints:
    """The `groups` + 1 of `cuts` with the least squared error, by dynamic programming.

    That error is a constant less the sum over groups of (Σx)²/n.
    """
    counts = mass[cuts] - mass[cuts, None]  # [first, last]
    sums = moment[cuts] - moment[cuts, None]
    gains = np.where(counts > 0, sums**2 / np.maximum(counts, 1), -np.inf)
    best = gains[0]  # for each last cut, the most gain with the groups so far
    starts = []
    for _ in range(groups - 1):
        totals = best[:, None] + gains
        starts.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    chosen = [len(cuts) - 1]
    for start in reversed(starts):
        chosen.append(start[chosen[-1]])
    return cuts[[0, *reversed(chosen)]]


def _levels(measured: Floats, count: int) -> Floats:
    """At most `count` levels, each the mean of the measurements nearest to it (Lloyd, 1982)."""
    distinct, counts = np.unique(measured, return_counts=True)
    if len(distinct) <= count:
        return distinct
    centred = distinct - measured.mean()
    # The count and the sum of the measurements below each cut.
    mass = np.append(0.0, np.cumsum(counts))
    moment = np.append(0.0, np.cumsum(counts * centred))
    cuts = _best_cuts(_candidate_cuts(distinct, mass), mass, moment, count)
    for _ in range(_MAX_REFINEMENTS):
        means = np.diff(moment[cuts]) / np.diff(mass[cuts])
        inner = np.searchsorted(centred, (means[:-1] + means[1:]) / 2, side="right")
        refined = np.unique([0, *inner, len(distinct)])
        if np.array_equal(refined, cuts):
            break
        cuts = refined
    return np.asarray(np.add.reduceat(counts * distinct, cuts[:-1]) / np.diff(mass[cuts]))


def _transition(indices: Array, size: int) -> tuple[tuple[float, ...], ...]:
    """The transition matrix of levels, counted with the first measurement following the last.

    The chain is then irreducible, and its stationary law is the measured share of each level.
    """
    pairs = indices.astype(np.int64) * size + np.roll(indices, -1)
    counts = np.bincount(pairs, minlength=size**2).reshape(size, size)
    return tuple(map(tuple, (counts / counts.sum(axis=1, keepdims=True)).tolist()))


def fit_source(
    importance: Any, levels: int = DEFAULT_LEVELS, *, markov: bool = False
) -> FittedSource:
    """Round measured importance to a few levels, and count how often each occurs.

    Each level is the mean of the measurements nearest to it. With at most 512 different
    measurements the levels have the least squared error, and with more they are close to that.

    Args:
        importance: A number for each slot, in order. It is a list, an array or a pandas Series,
            or a file as a `Path` or as `PATH[#COLUMN]`.
        levels: How many to keep. Fewer distinct measurements than that are kept as they are.
        markov: Fit a transition matrix in place of probabilities. The first measurement is taken to
            follow the last, so that the chain can reach every level. Without this, measurements
            that are plainly not independent get a warning.

    Returns:
        The levels with their law, and what rounding to them lost. Pass its `fields` to `Problem`.

    Raises:
        InputError: If a measurement is missing or negative, or the file cannot be read.

    Example:
        >>> source = fit_source([1, 2, 3, 20], levels=2)
        >>> source.values, source.probs, source.max_error
        ((2.0, 20.0), (0.75, 0.25), 1.0)
    """
    count = whole_number("levels", levels, 1, MAX_LEVELS)
    if not isinstance(markov, bool | np.bool_):
        raise InputError(f"markov is {show(markov)}; give true or false")
    measured, _ = importance_of("importance", importance)
    values = _levels(measured, count)
    indices = nearest_levels(measured, values)
    errors = measured - values[indices]
    if not markov and (correlation := plain_correlation(indices)) is not None:
        warn(
            f"the measured importance is not independent (rank correlation {correlation:.2f} with "
            "earlier slots, an estimate), so J* is only the fitted model's; try a Markov source"
        )
    shares = np.bincount(indices, minlength=len(values)) / len(measured)
    squared_error = float(np.mean(errors**2))
    return FittedSource(
        values=tuple(values.tolist()),
        probs=None if markov else tuple(shares.tolist()),
        transition=_transition(indices, len(values)) if markov else None,
        count=len(measured),
        rms_error=math.sqrt(squared_error),
        max_error=float(np.abs(errors).max()),
        variance_lost=squared_error / float(measured.var()) if squared_error else 0.0,
    )
