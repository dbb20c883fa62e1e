"""The maps of an explanation: where a policy sends, and where it departs from the best one."""

import math
from typing import Any, NamedTuple

import numpy as np

from agedist_baselines.policies.line import Line
from agedist_baselines.scoring.watching import Sample
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints

_MOST_ROWS = 32
_MOST_COLUMNS = 48
_SHARE_SHOWN = 0.999  # of the packets have a cell of their own; the last cells take in the rest


class _Packets(NamedTuple):
    """The packets of one level in a sample, from whose buffers no older packet was sent."""

    counts: Ints
    ages: Ints
    was_sent: Array


def chances(sent: Any, met: Any, least: int = 1) -> Floats:
    """`sent` over `met`, and NaN in the cells that were met fewer than `least` times."""
    return np.where(np.asarray(met) >= least, np.asarray(sent) / np.maximum(met, 1), np.nan)


def _packets(sample: Sample, level: int, problem: Problem) -> _Packets:
    rows, ages = np.nonzero(sample.buffers >= level)
    if Line.suits(problem):  # a packet's count is its rank among those of its row
        counts = np.arange(len(rows)) - np.searchsorted(rows, rows)
    else:  # it is the length of its row
        counts = np.bincount(rows)[rows]
    actions = sample.actions[rows]
    shown = (sample.buffers[rows, ages] == level) & (ages >= actions)
    return _Packets(counts[shown], ages[shown], (ages == actions)[shown])


def _bins(numbers_by_policy: list[Ints], most: int) -> Ints:
    """The least number in each bin, for bins of one width that suit every policy."""
    ends = [np.quantile(numbers, _SHARE_SHOWN) for numbers in numbers_by_policy if len(numbers)]
    span = 1 + math.ceil(max(ends, default=0))
    return np.arange(0, span, math.ceil(span / most))


def _tally(packets: _Packets, counts: Ints, ages: Ints) -> tuple[Ints, Ints]:
    """How many packets were met in each cell, and how many were sent."""
    edges = [np.append(counts, np.inf), np.append(ages, np.inf)]
    met = np.histogram2d(packets.counts, packets.ages, edges)[0]
    sent = np.histogram2d(packets.counts, packets.ages, edges, weights=packets.was_sent)[0]
    return met.astype(int), sent.astype(int)


def sending_cells(own: Sample, optimal: Sample, level: int, problem: Problem) -> dict[str, Ints]:
    """An `Explanation`'s tables for the chance of sending, by their names."""
    own_packets = _packets(own, level, problem)
    optimal_packets = _packets(optimal, level, problem)
    counts = _bins([own_packets.counts, optimal_packets.counts], _MOST_ROWS)
    ages = _bins([own_packets.ages, optimal_packets.ages], _MOST_COLUMNS)
    cells = {"counts": counts, "ages": ages}
    cells["met"], cells["sent"] = _tally(own_packets, counts, ages)
    cells["optimal_met"], cells["optimal_sent"] = _tally(optimal_packets, counts, ages)
    return cells


class DepartureCells(NamedTuple):
    """Departures, summed by [the age sent, the best age]. The last cells take in older ages.

    Attributes:
        edges: Of the cells, on either axis.
        shares: Of speaking times.
        gaps: What they cost, as a share of J*.
    """

    edges: Floats
    shares: Floats
    gaps: Floats

    @classmethod
    def of(cls, departures: Any, optimum: float) -> "DepartureCells":
        """From the rows of `Explanation.departures`."""
        best, sent, share, cost = np.asarray(departures, float).T
        oldest = np.quantile(
            np.maximum(best, sent), _SHARE_SHOWN, weights=share, method="inverted_cdf"
        )
        step = math.ceil((oldest + 1) / _MOST_ROWS)
        edges = np.arange(0, oldest + step + 1, step) - 0.5
        ages = sent.clip(max=oldest), best.clip(max=oldest)
        shares, gaps = (
            np.histogram2d(*ages, (edges, edges), weights=np.nan_to_num(part) * (best != sent))[0]
            for part in (share, cost / (optimum or 1.0))
        )
        return cls(edges, shares, gaps)
